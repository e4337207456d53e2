"""Fly the reserved trajectory, under the paper's barriers."""

from ocbf_traci.control.paper.ocbf import SPEED_RATE, Ocbf, along
from ocbf_traci.control.view import View

BARRIER_GAIN = 2.0  # 1/s; a reservation is tight, and a cubic γ would hold the vehicle off it
UNPLANNED = 1.5  # m/s²


class Slot(Ocbf):
    _linear_gain = BARRIER_GAIN

    def reference(self, view: View) -> tuple[float, float]:
        """With no plan, as far back in a queue or after the zone, it eases up to the limit."""
        if view.plan:
            return along(view.plan, view)
        return min(UNPLANNED, SPEED_RATE * (view.speed_limit - view.speed)), view.speed
