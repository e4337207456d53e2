"""One CAV's step: look, ask the controller, and let the guard have the last word."""

from collections.abc import Callable
from itertools import pairwise
from math import inf
from typing import Any

from ocbf_traci.control.paper.ocbf import Cbf, Ocbf
from ocbf_traci.control.plugins import BUILT_IN, UserCode, failure_of, finite
from ocbf_traci.control.qp import INFEASIBLE
from ocbf_traci.control.slot.controller import Slot
from ocbf_traci.control.view import Trajectory, View
from ocbf_traci.fleet.powertrain import Powertrain
from ocbf_traci.fleet.radio import Board, Radio
from ocbf_traci.fleet.trigger import Trigger
from ocbf_traci.fleet.view_builder import ViewBuilder
from ocbf_traci.records import Totals
from ocbf_traci.safety.constraint import RESTORING, Constraint
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.passing import Passing
from ocbf_traci.safety.sources import sense
from ocbf_traci.safety.speed_limits import SpeedLimits
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

ROUNDING_MPS = 1e-6
CONTROLLERS = {"ocbf": Ocbf, "cbf": Cbf, "slot": Slot}

Controller = Callable[[View], Any]


class Shared:
    """What the cavs of a run share."""

    def __init__(
        self, settings: Settings, scene: Scene, totals: Totals, decide: Callable[[Vehicle], None]
    ) -> None:
        self.decide = decide
        self.settings = settings
        self.scene = scene
        self.totals = totals
        self.uses_radio = not settings.has_instant_messages
        self.board: Board = {}

    def new_controller(self) -> Controller:
        name = self.settings.controller
        return (
            CONTROLLERS[name]()
            if name in BUILT_IN
            else UserCode(name, self.settings.params).function
        )


class Cav:
    def __init__(self, traversal: Traversal, shared: Shared) -> None:
        settings, scene = shared.settings, shared.scene
        self.traversal = traversal
        self.radio = (
            Radio(traversal, scene, shared.board, settings, shared.totals)
            if shared.uses_radio
            else None
        )
        self.powertrain = (
            Powertrain(traversal, settings, shared.totals) if settings.has_real_vehicles else None
        )
        self.guard = Guard(traversal, self.radio.worst_case if self.radio else None)
        self.guard.ask = None if self.radio else shared.decide
        self.view_builder = ViewBuilder(traversal, scene, self.guard, self.radio, settings)
        self.speed_limits = SpeedLimits(traversal)
        self.controller = shared.new_controller()
        self.asked = 0.0  # by the controller in the last step, m/s²
        self.binding = ""  # what set the last acceleration
        self.due = inf  # after its zone: from here on it may be handed back
        self._scene = scene
        self._totals = shared.totals
        self._name = settings.controller
        self._guarded = settings.guard
        self._trigger = Trigger(settings) if settings.trigger == "event" else None
        self._passing = Passing(traversal.vehicle)
        self._sensed: list[Constraint] | None = None
        self._told: list[Constraint] | None = None
        self._plan: Trajectory | None = None
        self._looked = -inf
        self._allowed = 0.0

    def release(self, due: float) -> None:
        """It has left its zone. From here it only follows the road, until it is handed back."""
        self.traversal.is_released = self.traversal.is_stale = self._guarded = True
        self.due = due
        self.controller, self.radio, self._trigger = Slot(), None, None
        self.guard.misread = None
        self._totals = Totals()  # the counts are of control in zones

    def look(self, now: float) -> View:
        """Bring the constraints and the view up to date, once in a step."""
        traversal, view_builder, limits = self.traversal, self.view_builder, self.speed_limits
        if self._looked == now:
            return view_builder.view
        self._looked, vehicle = now, traversal.vehicle
        if traversal.is_stale or traversal.is_alert:
            sense(traversal, self._scene)
        told = self.radio.receive(now) if self.radio else traversal.assignment
        if traversal.sensed is not self._sensed or told.constraints is not self._told:
            self._sensed, self._told = traversal.sensed, told.constraints
            view_builder.relist(traversal.sensed + told.constraints)
        if told.plan is not self._plan:
            self._plan = told.plan
            view_builder.show_plan(told.plan)
        allowed, x, speed = limits.here, vehicle.x, vehicle.v
        if self.powertrain:
            lead, speed = traversal.limits.safe_set.settling(speed, vehicle.pending)
            x += lead + speed * self.powertrain.build_up_s / 2
            view_builder.view.resistance = self.powertrain.resistance
        if limits.ahead or speed > allowed:
            allowed = limits.next_speed(x, speed)
        self._allowed = allowed
        view_builder.view.u_min, view_builder.view.u_max = (
            traversal.limits.u_min,
            self._u_max() if vehicle.vtype.power else traversal.limits.u_max,
        )
        return view_builder.look(now, allowed)

    def decide(self, now: float) -> float:
        """The speed to have after the coming step; with a lag, the one to settle at."""
        view, traversal, trigger = self.look(now), self.traversal, self._trigger
        vehicle, limits = traversal.vehicle, traversal.limits
        speed, step = vehicle.v + vehicle.pending, limits.safe_set.step
        if trigger and not trigger.fires(view):
            u = trigger.held
        else:
            try:
                u = self.controller(view)
            except Exception as error:
                raise failure_of(self._name, error) from error
            if type(u) is not float or u - u != 0.0:
                u = finite(self._name, u)
            self.binding = ""
            if isinstance(self.controller, Ocbf):
                self.binding = self.controller.binding
                self._totals.qps += 1
                if self.binding is INFEASIBLE:
                    self._totals.infeasible_qps += 1
            if trigger:
                trigger.hold(view, min(max(u, limits.u_min), limits.u_max))
        self.asked = u
        u_max = self._u_max() if vehicle.vtype.power else limits.u_max
        wanted = speed + (u_max if u > u_max else u if u > limits.u_min else limits.u_min) * step
        if self.powertrain:
            wanted = self._within_its_powers(self.powertrain, wanted, speed)
        if wanted < 0.0:
            wanted = 0.0
        if not self._guarded:
            return wanted
        # The guard bounds the speed that will come about, which noise may add to.
        safe = asked = wanted + limits.noise_mps
        if safe > self._allowed:
            safe = self._allowed
        if traversal.trip.zone in self._scene.mixed and vehicle.queue and vehicle.queue.beside:
            safe = self._passing.limit(safe, now, limits.safe_set)
        safe = self.guard.limit(safe, self.view_builder.constraints)
        if safe >= asked:
            return wanted
        safe = max(safe - limits.noise_mps, speed - vehicle.vtype.hardest_braking * step, 0.0)
        if safe < wanted - ROUNDING_MPS:
            self._totals.guard_interventions += 1
            self.binding = _named(self.guard.binding)
        return safe if safe < wanted else wanted

    def _within_its_powers(self, powertrain: Powertrain, wanted: float, speed: float) -> float:
        """Resistance takes its part. Under a jerk limit, it brakes before the guard needs it."""
        safe_set = self.traversal.limits.safe_set
        wanted = max(
            wanted - powertrain.resistance * safe_set.step, speed - safe_set.braking * safe_set.step
        )
        if self._guarded and (after_s := powertrain.build_up_s):
            later = max(
                0.0,
                min(speed + (wanted - speed) * after_s / safe_set.step, max(speed, self._allowed)),
            )
            excess = later - max(
                0.0, self.guard.limit(later, self.view_builder.constraints, after_s)
            )
            if excess > 0:
                u = max((later - speed - 2 * excess) / after_s, -safe_set.braking)
                wanted = min(wanted, speed + u * safe_set.step)
        return powertrain.smooth(wanted, self._allowed)

    def _u_max(self) -> float:
        """From its type's table of accelerations by speed."""
        vehicle = self.traversal.vehicle
        table, most = vehicle.vtype.power, vehicle.vtype.power[-1][1]
        for (low, at_low), (high, at_high) in pairwise(table):
            if vehicle.v < high:
                most = at_low + (at_high - at_low) * max(0.0, vehicle.v - low) / (high - low)
                break
        return min(most, self.traversal.limits.u_max)


def _named(constraint: Constraint | None) -> str:
    """The guard's reasons, as a run's files have them."""
    if constraint is None:
        return "guard:speed_limit"
    if constraint.name in ("human", "person"):
        return "guard:" + constraint.name
    if constraint.vehicle is None:
        return "guard:stop_line"
    if constraint.place or constraint.line > -inf:
        return "guard:conflict"
    return "guard:recovery" if constraint.braking == RESTORING else "guard:leader"
