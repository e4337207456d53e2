"""Fly the reserved trajectory, with gentle feedback, under the paper's barriers."""

from ocbf_traci.control.controller import Controller
from ocbf_traci.control.orders import Trajectory
from ocbf_traci.control.paper.barriers import BarrierTracker
from ocbf_traci.control.qp import Solution
from ocbf_traci.control.view import View
from ocbf_traci.settings import Settings

BARRIER_GAIN = 2.0  # 1/s; a reservation is tight, and a cubic γ would hold the vehicle off it
CATCH_UP_RATE = 0.25  # 1/s: the speed added for each metre behind a reservation
GREATEST_CATCH_UP_MPS = 0.5
SPEED_RATE = 0.8  # 1/s


class Slot(Controller):
    def __init__(self, at_entry: View, settings: Settings) -> None:
        self._tracker = BarrierTracker(at_entry, settings, linear_gain=BARRIER_GAIN)

    def control(self, view: View, plan: Trajectory | None, x: float) -> Solution:
        if plan is None:  # no message has come yet
            return self._tracker.track(view, 0.0, view.speed)
        position, speed, u = plan.state(view.time)
        extra = CATCH_UP_RATE * (position - x)
        if not -GREATEST_CATCH_UP_MPS < extra < GREATEST_CATCH_UP_MPS:
            extra = GREATEST_CATCH_UP_MPS if extra > 0 else -GREATEST_CATCH_UP_MPS
        speed += extra
        return self._tracker.track(view, u + SPEED_RATE * (speed - view.speed), speed)
