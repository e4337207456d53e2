"""The interface of a controller. Each CAV has one of its own, for one zone."""

from abc import ABC, abstractmethod

from ocbf_traci.control.orders import Trajectory
from ocbf_traci.control.qp import Solution
from ocbf_traci.control.view import View


class Controller(ABC):
    # One that tracks under barriers is not shown a leader whose gap is short through no fault of
    # its own: a barrier that starts broken would brake fully.
    solves_qp = True

    @abstractmethod
    def control(self, view: View, plan: Trajectory | None, x: float) -> Solution:
        """The acceleration, and the name of what set it. ``x`` is the odometer of the plan."""
