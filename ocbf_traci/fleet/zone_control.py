"""A CAV in a zone: it hears a coordinator, and the run's controller asks for its acceleration."""

from collections.abc import Callable
from math import inf
from time import perf_counter
from typing import Any

from ocbf_traci.control.paper.ocbf import Cbf, Ocbf
from ocbf_traci.control.plugins import BUILT_IN, UserCode, failure_of, finite
from ocbf_traci.control.qp import INFEASIBLE
from ocbf_traci.control.slot.controller import Slot
from ocbf_traci.control.view import View
from ocbf_traci.fleet.cav import Cav, Shared, greatest_acceleration
from ocbf_traci.fleet.radio import Radio
from ocbf_traci.fleet.trigger import Trigger
from ocbf_traci.fleet.view_builder import ViewBuilder
from ocbf_traci.road.zones import RING
from ocbf_traci.safety.giving_way import HUMAN
from ocbf_traci.safety.sources.obstacles import PERSON
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import Constraint, Follow, RegainGap, SpeedCap, StopAt, cause_of

ROUNDING_MPS = 1e-6
TIMED_EVERY = 20  # vehicles, under a built-in controller: to time all would slow a run
CONTROLLERS = {"ocbf": Ocbf, "cbf": Cbf, "slot": Slot}

Controller = Callable[[View], Any]


class ZoneControl:
    """Connects one CAV to its controller, for one passage through a zone."""

    def __init__(
        self, traversal: Traversal, shared: Shared, before: "ZoneControl | None" = None
    ) -> None:
        """``before`` is that of a passage that has just ended."""
        settings, scene, name = shared.settings, shared.scene, shared.settings.controller
        self.traversal = traversal
        self.radio = None
        if shared.uses_radio:
            self.radio = Radio(traversal, scene, shared.board, settings, shared.totals)
        self.cav = cav = Cav(traversal, shared, self.radio)
        cav.is_guarded = settings.guard
        self.view_builder = ViewBuilder(traversal, scene, self.radio, cav.perception, settings)
        self._made: Controller
        if name in BUILT_IN:
            self._made = CONTROLLERS[name]()
        elif before and traversal.trip.zone.kind == RING and not isinstance(before._made, Ocbf):
            self._made = before._made  # it remembers its earlier laps; an optimum is for one lap
        else:
            self._made = UserCode(name, settings.params).function
        self.controller = self._made  # a learning environment puts its own here
        self.view_builder.view._barrier_records = shared.totals.barriers
        is_timed = name not in BUILT_IN or cav.vehicle.number % TIMED_EVERY == 0
        self._stopwatch = shared.totals.computing["controller"] if is_timed else None
        self.asked = 0.0  # by the controller in the last step, m/s²
        self.binding = ""  # what set the last acceleration
        self._totals = shared.totals
        self._name = name
        self._trigger = Trigger(settings) if settings.trigger == "event" else None
        self._looked_s = -inf

    def look(self, now: float) -> View:
        """What the controller sees. Looking again in the same step changes nothing."""
        builder = self.view_builder
        if self._looked_s == now:
            return builder.view
        self._looked_s, cav = now, self.cav
        told = self.radio.receive(now) if self.radio else self.traversal.assignment
        cav.look(now, told.duties)
        if cav.constraints is not builder.details.constraints:
            builder.relist(cav.constraints, self.traversal.sensed, told.duties)
        if cav.powertrain:
            builder.view.resistance = cav.powertrain.resistance
        if cav.vehicle.vtype.power or cav.vehicle.vtype.feels_slopes:
            builder.view.u_max = greatest_acceleration(self.traversal)
        return builder.update(now, cav.allowed, told.plan)

    def control(self, now: float) -> None:
        """The first half of the CAV's step: the next speed that it would like."""
        view, trigger, controller = self.look(now), self._trigger, self.controller
        if trigger and not trigger.fires(view):
            u = trigger.held
        else:
            started = perf_counter() if self._stopwatch else 0.0
            try:
                if isinstance(controller, Ocbf):
                    u = controller.__call__(view)  # by name, which is quicker
                    self.binding = controller.binding
                    self._totals.qps += 1
                    if self.binding is INFEASIBLE:
                        self._totals.infeasible_qps += 1
                else:
                    u, self.binding = controller(view), ""
            except Exception as error:
                raise failure_of(self._name, error) from error
            if self._stopwatch:
                self._stopwatch.add(perf_counter() - started)
            if type(u) is not float or u - u != 0.0:
                u = finite(self._name, u)
            if trigger:
                limits = self.traversal.limits
                trigger.hold(view, min(max(u, limits.u_min), limits.u_max))
        self.asked = u
        self.cav.ask_for(u)

    def note_intervention(self, speed: float) -> None:
        """Count it if the guard's speed is lower than the controller's."""
        if speed < self.cav.wanted - ROUNDING_MPS:
            self._totals.guard_interventions += 1
            self.binding = "guard:" + _kind_of(self.cav.held_by)


def _kind_of(constraint: Constraint | None) -> str:
    """The guard's reasons, as a run's files have them."""
    if constraint is None or isinstance(constraint, SpeedCap):
        return "speed_limit"
    if (cause := cause_of(constraint).partition(":")[0]) in (HUMAN, PERSON):
        return cause
    kinds = {StopAt: "stop_line", RegainGap: "recovery", Follow: "leader"}
    return kinds.get(type(constraint), "conflict")
