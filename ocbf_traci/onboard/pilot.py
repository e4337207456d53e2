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
from ocbf_traci.onboard.lookout import Lookout
from ocbf_traci.onboard.powertrain import Powertrain
from ocbf_traci.onboard.radio import Board, Radio
from ocbf_traci.onboard.trigger import Trigger
from ocbf_traci.records import Totals
from ocbf_traci.safety.agent import Agent, Scene
from ocbf_traci.safety.constraint import RESTORING, Constraint
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.safety.passing import Passing
from ocbf_traci.safety.sources import sense
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

ROUNDING_MPS = 1e-6
CONTROLLERS = {"ocbf": Ocbf, "cbf": Cbf, "slot": Slot}

Controller = Callable[[View], Any]


class Shared:
    """What the pilots of a run share."""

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


class Pilot:
    def __init__(self, agent: Agent, shared: Shared) -> None:
        settings, scene = shared.settings, shared.scene
        self.agent = agent
        self.radio = (
            Radio(agent, scene, shared.board, settings, shared.totals)
            if shared.uses_radio
            else None
        )
        self.powertrain = (
            Powertrain(agent, settings, shared.totals) if settings.has_real_vehicles else None
        )
        self.guard = Guard(agent, self.radio.worst_case if self.radio else None)
        self.guard.ask = None if self.radio else shared.decide
        self.lookout = Lookout(agent, scene, self.guard, self.radio, settings)
        self.limits = SpeedLimits(agent)
        self.controller = shared.new_controller()
        self.asked = 0.0  # by the controller in the last step, m/s²
        self.binding = ""  # what set the last acceleration
        self.due = inf  # after its zone: from here on it may be handed back
        self._scene = scene
        self._totals = shared.totals
        self._name = settings.controller
        self._guarded = settings.guard
        self._trigger = Trigger(settings) if settings.trigger == "event" else None
        self._passing = Passing(agent.vehicle)
        self._sensed: list[Constraint] | None = None
        self._told: list[Constraint] | None = None
        self._plan: Trajectory | None = None
        self._looked = -inf
        self._allowed = 0.0

    def release(self, due: float) -> None:
        """It has left its zone. From here it only follows the road, until it is handed back."""
        self.agent.is_released = self.agent.is_stale = self._guarded = True
        self.due = due
        self.controller, self.radio, self._trigger = Slot(), None, None
        self.guard.misread = None
        self._totals = Totals()  # the counts are of control in zones

    def look(self, now: float) -> View:
        """Bring the constraints and the view up to date, once in a step."""
        agent, lookout, limits = self.agent, self.lookout, self.limits
        if self._looked == now:
            return lookout.view
        self._looked, vehicle = now, agent.vehicle
        if agent.is_stale or agent.is_alert:
            sense(agent, self._scene)
        told = self.radio.receive(now) if self.radio else agent.orders
        if agent.sensed is not self._sensed or told.constraints is not self._told:
            self._sensed, self._told = agent.sensed, told.constraints
            lookout.relist(agent.sensed + told.constraints)
        if told.plan is not self._plan:
            self._plan = told.plan
            lookout.show_plan(told.plan)
        allowed, x, speed = limits.here, vehicle.x, vehicle.v
        if self.powertrain:
            lead, speed = agent.ability.safe_set.settling(speed, vehicle.pending)
            x += lead + speed * self.powertrain.build_up_s / 2
            lookout.view.resistance = self.powertrain.resistance
        if limits.ahead or speed > allowed:
            allowed = limits.next_speed(x, speed)
        self._allowed = allowed
        lookout.view.u_min, lookout.view.u_max = (
            agent.ability.u_min,
            self._u_max() if vehicle.build.power else agent.ability.u_max,
        )
        return lookout.look(now, allowed)

    def decide(self, now: float) -> float:
        """The speed to have after the coming step; with a lag, the one to settle at."""
        view, agent, trigger = self.look(now), self.agent, self._trigger
        vehicle, ability = agent.vehicle, agent.ability
        speed, step = vehicle.v + vehicle.pending, ability.safe_set.step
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
                trigger.hold(view, min(max(u, ability.u_min), ability.u_max))
        self.asked = u
        u_max = self._u_max() if vehicle.build.power else ability.u_max
        wanted = speed + (u_max if u > u_max else u if u > ability.u_min else ability.u_min) * step
        if self.powertrain:
            wanted = self._within_its_powers(self.powertrain, wanted, speed)
        if wanted < 0.0:
            wanted = 0.0
        if not self._guarded:
            return wanted
        # The guard bounds the speed that will come about, which noise may add to.
        safe = asked = wanted + ability.noise_mps
        if safe > self._allowed:
            safe = self._allowed
        if agent.trip.zone in self._scene.mixed and vehicle.queue and vehicle.queue.beside:
            safe = self._passing.limit(safe, now, ability.safe_set)
        safe = self.guard.limit(safe, self.lookout.constraints)
        if safe >= asked:
            return wanted
        safe = max(safe - ability.noise_mps, speed - vehicle.build.hardest_braking * step, 0.0)
        if safe < wanted - ROUNDING_MPS:
            self._totals.guard_interventions += 1
            self.binding = _named(self.guard.binding)
        return safe if safe < wanted else wanted

    def _within_its_powers(self, powertrain: Powertrain, wanted: float, speed: float) -> float:
        """Resistance takes its part. Under a jerk limit, it brakes before the guard needs it."""
        safe_set = self.agent.ability.safe_set
        wanted = max(
            wanted - powertrain.resistance * safe_set.step, speed - safe_set.braking * safe_set.step
        )
        if self._guarded and (after_s := powertrain.build_up_s):
            later = max(
                0.0,
                min(speed + (wanted - speed) * after_s / safe_set.step, max(speed, self._allowed)),
            )
            excess = later - max(0.0, self.guard.limit(later, self.lookout.constraints, after_s))
            if excess > 0:
                u = max((later - speed - 2 * excess) / after_s, -safe_set.braking)
                wanted = min(wanted, speed + u * safe_set.step)
        return powertrain.smooth(wanted, self._allowed)

    def _u_max(self) -> float:
        """From its type's table of accelerations by speed."""
        vehicle = self.agent.vehicle
        table, most = vehicle.build.power, vehicle.build.power[-1][1]
        for (low, at_low), (high, at_high) in pairwise(table):
            if vehicle.v < high:
                most = at_low + (at_high - at_low) * max(0.0, vehicle.v - low) / (high - low)
                break
        return min(most, self.agent.ability.u_max)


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
