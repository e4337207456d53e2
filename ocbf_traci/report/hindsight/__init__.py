"""The best trajectories in hindsight, against which a short run is measured."""

from ocbf_traci.report.hindsight.yardstick import hindsight, solve_hindsight

__all__ = ["hindsight", "solve_hindsight"]
