"""Fly the reserved trajectory, under the paper's barriers."""

from ocbf_traci.control.paper.ocbf import Ocbf, along
from ocbf_traci.control.view import View
from ocbf_traci.settings import Settings
from ocbf_traci.step.laws import closing_up, cruising

BARRIER_GAIN = 2.0  # 1/s; a reservation is tight, and a cubic γ would hold the vehicle off it


class Slot(Ocbf):
    """Tracks its plan. With none, as in a queue, it follows the road and its leader."""

    def reference(self, view: View) -> tuple[float, float]:
        if view.plan:
            return along(view.plan, view)
        speed, leader = view.speed + view.lag * view.acceleration, view.leader
        u = cruising(speed, view.speed_limit, view.step)
        if leader and leader.speed < speed:
            gap, headway = leader.gap, leader.headway
            u = min(u, closing_up(speed, gap, leader.speed, leader.length, headway, view.step))
        return u, speed

    def _usual_class_k(self, settings: Settings) -> tuple[str, float]:
        return "linear", BARRIER_GAIN
