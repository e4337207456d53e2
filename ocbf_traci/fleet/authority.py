"""Who drives each CAV. Every change of driver goes through ``ControlAuthority._pass``.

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
from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.safety.short_gaps import needs_promises
from ocbf_traci.safety.sources.lines import may_be_caught_by_red
from ocbf_traci.safety.speed_limits import SpeedLimits
from ocbf_traci.safety.traversal import Traversal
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
    traversal: Traversal
    reason: str
    until: float  # it is taken back here at the soonest


def release_m(traversal: Traversal) -> float:
    """How far after its zone a CAV is driven at least. The one behind it, which is still in the
    zone, can so count on its promises, and does not have it cut in."""
    safe_set, top = traversal.limits.safe_set, traversal.limits.top_speed
    headway = safe_set.standstill_gap + (safe_set.headway + safe_set.step) * top
    # Half of the road is left for the lane changes that its route may need.
    return min(
        max(SHORTEST_RELEASE_M, headway + SPARE_M),
        (min(traversal.trip.halt, traversal.stop) - traversal.trip.end) / 2,
    )


class ControlAuthority:
    def __init__(
        self,
        coordinators: Mapping[Zone, Coordinator],
        shared: Shared,
        itineraries: Itineraries,
        commands: Actuators,
    ) -> None:
        self.cavs: dict[Vehicle, Cav] = {}
        self.releasing: dict[Vehicle, Cav] = {}
        self.handed_over: dict[Vehicle, Handover] = {}
        self.barred: Mapping[Vehicle, str] = {}  # not ours to command for now, with the reasons
        self.routes: dict[Vehicle, str] = {}  # the id of the route that each was last seen to have
        self._coordinators = coordinators
        self._shared = shared
        self._scene = shared.scene
        self._itineraries = itineraries
        self._commands = commands

    def driver_of(self, vehicle: Vehicle) -> Driver:
        if vehicle in self.cavs:
            return Driver.PLUGIN
        if vehicle in self.releasing:
            return Driver.RELEASING
        return Driver.HANDED_OVER if vehicle in self.handed_over else Driver.SUMO

    def begin(self, traversal: Traversal, paths: Sequence[Path]) -> None:
        """A vehicle has come into a zone, or its path there no longer holds."""
        traversal.trip.follow(paths[0], self._scene.queues)
        if not traversal.vehicle.automated or traversal.vehicle in self.handed_over:
            self._coordinators[traversal.trip.zone].watch(traversal)
        elif reason := self._hindrance(traversal, paths[0]) or self._take(traversal, paths):
            self.hand_over(traversal, reason)

    def end(self, traversal: Traversal, completed: bool) -> None:
        """A vehicle has left its zone, at the end or otherwise."""
        self._coordinators[traversal.trip.zone].leave(traversal, completed)
        goes_on = completed and traversal.vehicle in self.cavs and traversal.trip.path.onward
        self._pass(traversal, Driver.RELEASING if goes_on else Driver.SUMO)

    def hand_over(self, traversal: Traversal, reason: str, distance: float = 0.0) -> None:
        """Leave a CAV to its own driver for at least a distance; after its zone, for good."""
        if traversal.is_released:
            self._pass(traversal, Driver.SUMO)
            return
        self._coordinators[traversal.trip.zone].watch(traversal)
        self._pass(
            traversal,
            Driver.HANDED_OVER,
            Handover(traversal, reason, traversal.vehicle.x + distance),
        )
        totals = self._shared.totals
        totals.handovers += 1
        totals.handover_reasons[reason] = totals.handover_reasons.get(reason, 0) + 1

    def give_up(self, vehicle: Vehicle, reason: str, distance: float = 0.0) -> None:
        """Hand a vehicle over, if the plugin is driving it."""
        if cav := self.cavs.get(vehicle) or self.releasing.get(vehicle):
            self.hand_over(cav.traversal, reason, distance)

    def retake(self) -> None:
        for vehicle, handover in list(self.handed_over.items()):
            traversal, trip = handover.traversal, handover.traversal.trip
            last_chance = min(trip.next_line, trip.origin + trip.path.legs[-1].line)
            if vehicle.x >= handover.until and traversal.can_stop(last_chance, gently=True):
                paths = self._itineraries.paths(vehicle, trip.zone)
                if (
                    paths
                    and not self._hindrance(traversal, paths[0])
                    and self._take(traversal, paths)
                ):
                    self._coordinators[trip.zone].watch(traversal)

    def hand_back(self) -> None:
        """Those after a zone go to their own drivers once these need only ordinary braking."""
        for vehicle, cav in tuple(self.releasing.items()):
            traversal = cav.traversal
            if cav.speed_limits.is_lowered:  # perhaps by the last step's call
                self.refit(traversal)
            reach = vehicle.x + 2 * vehicle.v * traversal.limits.safe_set.step
            # Where its lane is blocked, its driver may change lane to pass.
            if vehicle.queue and reach < cav.due and not vehicle.queue.lane.blocked:
                continue
            last = min(
                traversal.trip.halt,
                traversal.stop,
                traversal.trip.origin + _end_of_sight(traversal),
            )
            if (
                last == traversal.trip.halt and traversal.trip.signal
            ):  # its driver has no lane to change
                is_stopping = vehicle.v > CRAWL_MPS / 2 and traversal.can_stop(last)
                reach = -inf if is_stopping else (vehicle.x + reach) / 2
            gentle = min(COMFORTABLE_BRAKING, HAND_BACK_SHARE * vehicle.vtype.braking)
            if reach >= last - LAST_HAND_BACK_M:
                self._pass(traversal, Driver.SUMO)
            elif self._itineraries.driver_would_brake(vehicle) <= gentle:
                if not (may_be_caught_by_red(traversal) or self._is_counted_on(vehicle)):
                    self._pass(traversal, Driver.SUMO)
            elif not (cav.guard.binding and cav.guard.binding.vehicle):
                # It is not dropping back behind anybody, so it is simply too fast.
                self.refit(traversal, lowered=True)
                cav.speed_limits.here = min(cav.speed_limits.here, CRAWL_MPS)

    def refit(self, traversal: Traversal, lowered: bool = False) -> None:
        """A CAV's path, or the limits on it, have changed."""
        vehicle = traversal.vehicle
        if cav := self.cavs.get(vehicle) or self.releasing.get(vehicle):
            lowered |= cav.speed_limits.is_lowered
            cav.speed_limits = SpeedLimits(
                traversal, lowered, self._itineraries.arrival_wish(traversal.trip)
            )
            traversal.is_stale = True
        if vehicle in self.cavs:
            self.steer(traversal)
            self._commands.paint(vehicle, (traversal.assignment.change or traversal.trip).path.exit)

    def steer(self, traversal: Traversal) -> None:
        queue = traversal.vehicle.queue
        self._commands.steer(
            traversal.vehicle,
            None if queue and queue.lane.internal else traversal.trip.legs[0].link,
        )

    def _is_counted_on(self, leader: Vehicle) -> bool:
        """Whether one in a zone follows a vehicle too closely to do without its promises."""
        return any(
            cav.traversal.trip.leader is leader and needs_promises(cav.traversal, leader)
            for cav in self.cavs.values()
        )

    def _hindrance(self, traversal: Traversal, path: Path) -> str:
        """Why a vehicle is not ours to command, if so."""
        vehicle = traversal.vehicle
        if not self._commands.may_take(vehicle):
            return "script"
        if path.route.vehicle_class != vehicle.vtype.vehicle_class:
            return "closed_road"
        traversal.trip.follow(path, self._scene.queues)
        return self.barred.get(vehicle) or self.note_stop(traversal)

    def note_stop(self, traversal: Traversal) -> str:
        """Find a vehicle's next stop. Gives a reason if that is one for its own driver to make."""
        traversal.stop, is_plain = self._itineraries.next_stop(traversal.trip)
        can_make = (
            is_plain
            and not self._shared.settings.noise
            and traversal.can_stop(traversal.stop + 0.1)
        )
        return "stop" if traversal.stop < traversal.trip.end and not can_make else ""

    def _take(self, traversal: Traversal, paths: Sequence[Path]) -> str:
        """Command a vehicle, or give the reason why not."""
        vehicle, coordinator = traversal.vehicle, self._coordinators[traversal.trip.zone]
        entry = coordinator.admit(traversal, paths)
        if not coordinator.can_comply(entry):
            if (
                self._itineraries.departure_s(vehicle)
                < self._scene.now - traversal.limits.safe_set.step / 2
            ):
                return "too_near"
            # SUMO chose its departure speed by a right of way that CAVs do not keep.
            while vehicle.v and not coordinator.can_comply(entry):
                vehicle.v = vehicle.last_v = max(0.0, vehicle.v - SPEED_CUT_MPS)
            self._commands.slow_at_departure(vehicle)
            self._shared.totals.entry_speed_cuts += 1
        self._pass(traversal, Driver.PLUGIN)
        self.refit(traversal)
        vtype, totals = vehicle.vtype, self._shared.totals
        own_s = vtype.time_gap + (vtype.length + vtype.min_gap) / max(
            traversal.limits.top_speed, 1.0
        )
        totals.drivers_headway_s = max(totals.drivers_headway_s, own_s)
        if -traversal.limits.u_min < WEAK_BRAKES:
            warning = (
                f"Some CAVs have a decel below {WEAK_BRAKES:g} m/s². That is their ordinary "
                "braking, so they keep long gaps and may slow the traffic. Raise their decel."
            )
            if warning not in totals.warnings:
                totals.warnings.append(warning)
        return ""

    def _pass(self, traversal: Traversal, to: Driver, handover: Handover | None = None) -> None:
        vehicle, commands = traversal.vehicle, self._commands
        was, present = self.driver_of(vehicle), self._itineraries.is_present(vehicle)
        cav = self.cavs.pop(vehicle, None)
        if vehicle.commanded and to in (Driver.SUMO, Driver.HANDED_OVER):
            vehicle.followed_closely_to = vehicle.x + DROPPING_BACK_S * max(vehicle.v, CRAWL_MPS)
        for table in (self.releasing, self.handed_over, self.routes, self._shared.board):
            table.pop(vehicle, None)
        if to is Driver.PLUGIN:
            commands.take(vehicle)
            self.cavs[vehicle] = Cav(traversal, self._shared)
        elif to is Driver.RELEASING:
            assert cav is not None
            commands.steer(vehicle, None)
            cav.release(traversal.trip.end + release_m(traversal))
            self.releasing[vehicle] = cav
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


def _end_of_sight(traversal: Traversal) -> float:
    """Beyond this on its path, it could not stop within the road that it can see."""
    lane, start = traversal.trip.path.onward[-1]
    stopping = traversal.limits.safe_set.stopping_distance(traversal.vehicle.v)
    return start + lane.length - stopping if lane.links else inf
