"""Who drives each CAV. Every change of driver goes through ``Custody._pass``.

SUMO ──▶ PLUGIN ──▶ RELEASING ──▶ SUMO
  │        ▲│           └──▶ PLUGIN, where the next zone begins
  ▼        │▼
  HANDED_OVER: SUMO's driver, a script or a device has it in a zone, for a counted reason
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from math import inf

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.safety.short_gaps import needs_promises
from ocbf_traci.safety.sources.lines import may_be_caught_by_red
from ocbf_traci.traffic.vehicle import Vehicle

RETAKE_AFTER_M = 15.0
SPEED_CUT_MPS = 0.5
CRAWL_MPS = 1.0
SHORTEST_RELEASE_M, SPARE_M = 70.0, 16.0
LAST_HAND_BACK_M = 3.0  # before a line that is its own driver's business
DROPPING_BACK_S = 3.0  # for those behind a vehicle that stops promising its next speed
HAND_BACK_SHARE = 0.6  # of its decel, at most, that its driver needs at once
WEAK_BRAKES = 1.5  # m/s²
FREE_TO_CHANGE_LANE = ("oncoming_lane", "blue_light", "take_over")


class Driver(Enum):
    SUMO = 1
    PLUGIN = 2
    RELEASING = 3  # the plugin, just after a zone, until the vehicle's own driver can go on
    HANDED_OVER = 4


@dataclass(slots=True)
class Handover:
    agent: Agent
    reason: str
    until: float  # it is taken back here at the soonest


def release_m(agent: Agent) -> float:
    """How far after its zone a CAV is driven at least. The one behind it, which is still in the
    zone, can so count on its promises, and does not have it cut in."""
    safe_set, top = agent.ability.safe_set, agent.ability.top_speed
    headway = safe_set.standstill_gap + (safe_set.headway + safe_set.step) * top
    # Half of the road is left for the lane changes that its route may need.
    return min(
        max(SHORTEST_RELEASE_M, headway + SPARE_M),
        (min(agent.trip.halt, agent.stop) - agent.trip.end) / 2,
    )


class Custody:
    def __init__(
        self,
        coordinators: Mapping[Zone, Coordinator],
        shared: Shared,
        itineraries: Itineraries,
        commands: Actuators,
    ) -> None:
        self.pilots: dict[Vehicle, Pilot] = {}
        self.releasing: dict[Vehicle, Pilot] = {}
        self.handed_over: dict[Vehicle, Handover] = {}
        self.barred: Mapping[Vehicle, str] = {}  # not ours to command for now, with the reasons
        self.routes: dict[Vehicle, str] = {}  # the id of the route that each was last seen to have
        self._coordinators = coordinators
        self._shared = shared
        self._scene = shared.scene
        self._itineraries = itineraries
        self._commands = commands

    def driver_of(self, vehicle: Vehicle) -> Driver:
        if vehicle in self.pilots:
            return Driver.PLUGIN
        if vehicle in self.releasing:
            return Driver.RELEASING
        return Driver.HANDED_OVER if vehicle in self.handed_over else Driver.SUMO

    def begin(self, agent: Agent, paths: Sequence[Path]) -> None:
        """A vehicle has come into a zone, or its path there no longer holds."""
        agent.trip.follow(paths[0], self._scene.queues)
        if not agent.vehicle.automated or agent.vehicle in self.handed_over:
            self._coordinators[agent.trip.zone].watch(agent)
        elif reason := self._hindrance(agent, paths[0]) or self._take(agent, paths):
            self.hand_over(agent, reason)

    def end(self, agent: Agent, completed: bool) -> None:
        """A vehicle has left its zone, at the end or otherwise."""
        self._coordinators[agent.trip.zone].leave(agent, completed)
        goes_on = completed and agent.vehicle in self.pilots and agent.trip.path.onward
        self._pass(agent, Driver.RELEASING if goes_on else Driver.SUMO)

    def hand_over(self, agent: Agent, reason: str, distance: float = 0.0) -> None:
        """Leave a CAV to its own driver for at least a distance; after its zone, for good."""
        if agent.is_released:
            self._pass(agent, Driver.SUMO)
            return
        self._coordinators[agent.trip.zone].watch(agent)
        self._pass(agent, Driver.HANDED_OVER, Handover(agent, reason, agent.vehicle.x + distance))
        totals = self._shared.totals
        totals.handovers += 1
        totals.handover_reasons[reason] = totals.handover_reasons.get(reason, 0) + 1

    def give_up(self, vehicle: Vehicle, reason: str, distance: float = 0.0) -> None:
        """Hand a vehicle over, if the plugin is driving it."""
        if pilot := self.pilots.get(vehicle) or self.releasing.get(vehicle):
            self.hand_over(pilot.agent, reason, distance)

    def retake(self) -> None:
        for vehicle, handover in list(self.handed_over.items()):
            agent, trip = handover.agent, handover.agent.trip
            last_chance = min(trip.next_line, trip.origin + trip.path.legs[-1].line)
            if vehicle.x >= handover.until and agent.can_stop(last_chance, gently=True):
                paths = self._itineraries.paths(vehicle, trip.zone)
                if paths and not self._hindrance(agent, paths[0]) and self._take(agent, paths):
                    self._coordinators[trip.zone].watch(agent)

    def hand_back(self) -> None:
        """Those after a zone go to their own drivers once these need only ordinary braking."""
        for vehicle, pilot in tuple(self.releasing.items()):
            agent = pilot.agent
            if pilot.limits.is_lowered:  # perhaps by the last step's call
                self.refit(agent)
            reach = vehicle.x + 2 * vehicle.v * agent.ability.safe_set.step
            # Where its lane is blocked, its driver may change lane to pass.
            if vehicle.queue and reach < pilot.due and not vehicle.queue.lane.blocked:
                continue
            last = min(agent.trip.halt, agent.stop, agent.trip.origin + _end_of_sight(agent))
            if last == agent.trip.halt and agent.trip.signal:  # its driver has no lane to change
                is_stopping = vehicle.v > CRAWL_MPS / 2 and agent.can_stop(last)
                reach = -inf if is_stopping else (vehicle.x + reach) / 2
            gentle = min(COMFORTABLE_BRAKING, HAND_BACK_SHARE * vehicle.build.braking)
            if reach >= last - LAST_HAND_BACK_M:
                self._pass(agent, Driver.SUMO)
            elif self._itineraries.driver_would_brake(vehicle) <= gentle:
                if not (may_be_caught_by_red(agent) or self._is_counted_on(vehicle)):
                    self._pass(agent, Driver.SUMO)
            elif not (pilot.guard.binding and pilot.guard.binding.vehicle):
                # It is not dropping back behind anybody, so it is simply too fast.
                self.refit(agent, lowered=True)
                pilot.limits.here = min(pilot.limits.here, CRAWL_MPS)

    def refit(self, agent: Agent, lowered: bool = False) -> None:
        """A CAV's path, or the limits on it, have changed."""
        vehicle = agent.vehicle
        if pilot := self.pilots.get(vehicle) or self.releasing.get(vehicle):
            lowered |= pilot.limits.is_lowered
            pilot.limits = SpeedLimits(agent, lowered, self._itineraries.arrival_wish(agent.trip))
            agent.is_stale = True
        if vehicle in self.pilots:
            self.steer(agent)
            self._commands.paint(vehicle, (agent.orders.change or agent.trip).path.exit)

    def steer(self, agent: Agent) -> None:
        queue = agent.vehicle.queue
        self._commands.steer(
            agent.vehicle, None if queue and queue.lane.internal else agent.trip.legs[0].link
        )

    def _is_counted_on(self, leader: Vehicle) -> bool:
        """Whether one in a zone follows a vehicle too closely to do without its promises."""
        return any(
            pilot.agent.trip.leader is leader and needs_promises(pilot.agent, leader)
            for pilot in self.pilots.values()
        )

    def _hindrance(self, agent: Agent, path: Path) -> str:
        """Why a vehicle is not ours to command, if so."""
        vehicle = agent.vehicle
        if not self._commands.may_take(vehicle):
            return "script"
        if path.route.vehicle_class != vehicle.build.vehicle_class:
            return "closed_road"
        agent.trip.follow(path, self._scene.queues)
        return self.barred.get(vehicle) or self.note_stop(agent)

    def note_stop(self, agent: Agent) -> str:
        """Find a vehicle's next stop. Gives a reason if that is one for its own driver to make."""
        agent.stop, is_plain = self._itineraries.next_stop(agent.trip)
        can_make = is_plain and not self._shared.settings.noise and agent.can_stop(agent.stop + 0.1)
        return "stop" if agent.stop < agent.trip.end and not can_make else ""

    def _take(self, agent: Agent, paths: Sequence[Path]) -> str:
        """Command a vehicle, or give the reason why not."""
        vehicle, coordinator = agent.vehicle, self._coordinators[agent.trip.zone]
        booking = coordinator.admit(agent, paths)
        if not coordinator.can_comply(booking):
            if (
                self._itineraries.departure_s(vehicle)
                < self._scene.now - agent.ability.safe_set.step / 2
            ):
                return "too_near"
            # SUMO chose its departure speed by a right of way that CAVs do not keep.
            while vehicle.v and not coordinator.can_comply(booking):
                vehicle.v = vehicle.last_v = max(0.0, vehicle.v - SPEED_CUT_MPS)
            self._commands.slow_at_departure(vehicle)
            self._shared.totals.entry_speed_cuts += 1
        self._pass(agent, Driver.PLUGIN)
        self.refit(agent)
        build, totals = vehicle.build, self._shared.totals
        own_s = build.time_gap + (build.length + build.min_gap) / max(agent.ability.top_speed, 1.0)
        totals.drivers_headway_s = max(totals.drivers_headway_s, own_s)
        if -agent.ability.u_min < WEAK_BRAKES:
            warning = (
                f"Some CAVs have a decel below {WEAK_BRAKES:g} m/s². That is their ordinary "
                "braking, so they keep long gaps and may slow the traffic. Raise their decel."
            )
            if warning not in totals.warnings:
                totals.warnings.append(warning)
        return ""

    def _pass(self, agent: Agent, to: Driver, handover: Handover | None = None) -> None:
        vehicle, commands = agent.vehicle, self._commands
        was, present = self.driver_of(vehicle), self._itineraries.is_present(vehicle)
        pilot = self.pilots.pop(vehicle, None)
        if vehicle.commanded and to in (Driver.SUMO, Driver.HANDED_OVER):
            vehicle.followed_closely_to = vehicle.x + DROPPING_BACK_S * max(vehicle.v, CRAWL_MPS)
        for table in (self.releasing, self.handed_over, self.routes, self._shared.board):
            table.pop(vehicle, None)
        if to is Driver.PLUGIN:
            commands.take(vehicle)
            self.pilots[vehicle] = Pilot(agent, self._shared)
        elif to is Driver.RELEASING:
            assert pilot is not None
            commands.steer(vehicle, None)
            pilot.release(agent.trip.end + release_m(agent))
            self.releasing[vehicle] = pilot
        elif to is Driver.HANDED_OVER:
            assert handover is not None
            commands.hand_over(vehicle, any_lane=handover.reason in FREE_TO_CHANGE_LANE)
            if handover.reason == "blue_light":
                commands.make_way(vehicle)
            self.handed_over[vehicle] = handover
        elif present and was is Driver.HANDED_OVER:
            commands.end_handover(vehicle)
        elif present and was is not Driver.SUMO:
            commands.hand_back(vehicle)


def _end_of_sight(agent: Agent) -> float:
    """Beyond this on its path, it could not stop within the road that it can see."""
    lane, start = agent.trip.path.onward[-1]
    stopping = agent.ability.safe_set.stopping_distance(agent.vehicle.v)
    return start + lane.length - stopping if lane.links else inf
