"""The paper's two controllers. Each gives the barrier QP an acceleration and a speed to track."""

from ocbf_traci.control.controller import Controller
from ocbf_traci.control.orders import Trajectory
from ocbf_traci.control.paper.barriers import BarrierTracker
from ocbf_traci.control.paper.optimal import optimum
from ocbf_traci.control.qp import Solution
from ocbf_traci.control.view import View
from ocbf_traci.settings import Settings

RUN_UP_M = 20.0  # added to x* and to x, so that x*/x is 1 at entry
LEAST_END_MPS = 8.0  # when time is nearly free, a crawling vehicle would still block the road
GREATEST_RATIO = 1.5  # x*/x grows without bound for a vehicle that is held up


class Ocbf(Controller):
    """The unconstrained optimum, scaled by x*/x for position feedback."""

    def __init__(self, at_entry: View, settings: Settings) -> None:
        least = min(LEAST_END_MPS, at_entry.speed_limit)
        self._optimum = optimum(
            at_entry.zone_length, at_entry.entry_speed, settings.time_weight, least
        )
        self._tracker = BarrierTracker(at_entry, settings)

    def control(self, view: View, plan: Trajectory | None, x: float) -> Solution:
        position, speed, u = self._optimum.state(view.time - view.entry_time)
        ratio = (position + RUN_UP_M) / (view.position + RUN_UP_M)
        if ratio > GREATEST_RATIO:
            ratio = GREATEST_RATIO
        return self._tracker.track(view, ratio * u, ratio * speed)


class Cbf(Controller):
    """No optimum, only the speed limit."""

    def __init__(self, at_entry: View, settings: Settings) -> None:
        self._tracker = BarrierTracker(at_entry, settings)

    def control(self, view: View, plan: Trajectory | None, x: float) -> Solution:
        return self._tracker.track(view, 0.0, view.speed_limit)
