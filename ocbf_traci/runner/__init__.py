"""One run, from its settings to its files: at once, or step by step."""

from ocbf_traci.runner.lifecycle import run_settings
from ocbf_traci.runner.result import Result

__all__ = ["Result", "run_settings"]
