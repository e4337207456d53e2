"""Fly the reserved trajectory, under the paper's barriers."""

from math import sqrt

from ocbf_traci.control.paper.ocbf import Ocbf, along
from ocbf_traci.control.view import View

BARRIER_GAIN = 2.0  # 1/s; a reservation is tight, and a cubic γ would hold the vehicle off it
# With no plan, m/s²:
SPEEDING_UP, SLOWING_DOWN = 2.2, 2.0
QUEUE_GAP_M = 2.5


class Slot(Ocbf):
    _linear_gain = BARRIER_GAIN
    _opens_gaps = False  # its plan does

    def reference(self, view: View) -> tuple[float, float]:
        """With no plan, as in a queue or after the zone, it follows the road and its leader."""
        if view.plan:
            return along(view.plan, view)
        speed, leader, time = (
            view.speed + view.lag * view.acceleration,
            view.leader,
            max(view.step, 1.0),
        )
        u = min(SPEEDING_UP, (view.speed_limit - speed) / time)
        if leader and leader.speed < speed:
            room = leader.gap - max(leader.length + QUEUE_GAP_M, leader.headway * leader.speed)
            closing = sqrt(2 * SLOWING_DOWN * max(0.0, room))
            u = min(
                u,
                max(
                    (leader.speed + closing - speed) / time
                    - SLOWING_DOWN * (speed - leader.speed) / max(closing, 1.0),
                    -SLOWING_DOWN,
                ),
            )
        return u, speed
