"""Which controller a run's settings ask for."""

from collections.abc import Callable

from ocbf_traci.control.controller import Controller
from ocbf_traci.control.orders import Trajectory
from ocbf_traci.control.paper.controllers import Cbf, Ocbf
from ocbf_traci.control.plugins import BUILT_IN, UserCode
from ocbf_traci.control.qp import Solution
from ocbf_traci.control.slot.controller import Slot
from ocbf_traci.control.view import View
from ocbf_traci.settings import Settings

Maker = Callable[[View, Settings], Controller]  # from a vehicle's view as it enters
_MAKERS: dict[str, Maker] = {"ocbf": Ocbf, "slot": Slot}


class Own(Controller):
    """A user's function or class."""

    solves_qp = False

    def __init__(self, code: UserCode) -> None:
        self._ask = code.number

    def control(self, view: View, plan: Trajectory | None, x: float) -> Solution:
        return min(max(self._ask(view), view.u_min), view.u_max), ""


def maker_for(settings: Settings) -> Maker:
    name = settings.controller
    if name in BUILT_IN:
        return _MAKERS.get(name, Cbf)
    return lambda view, settings: Own(UserCode(name, settings.params))
