"""Who drives each CAV. ``ControlAuthority._pass`` is the only writer of ``Vehicle.driver``.

SUMO ──▶ IN_ZONE ◀──▶ OPEN_ROAD ──▶ SUMO
  │         ▲│           ▲│
  ▼         │▼           │▼
  CAPPED: SUMO's driver has it for now, held to its headway where that is possible
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.fleet.departures import Departures
from ocbf_traci.fleet.open_road import end_of_sight, left_to_sumo_from, release_m
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import OPEN_ROAD, Zone
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING, LimitsTable
from ocbf_traci.safety.sources.ahead import need_behind
from ocbf_traci.safety.sources.signals import may_be_caught_by_red
from ocbf_traci.safety.traversal import Assignment, Traversal
from ocbf_traci.step.constraints import follow_of
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import STANDING_MPS, Driver, Vehicle

RETAKE_AFTER_M = 15.0
WORTH_RETAKING_S = 2.0  # outside the zones, a CAV is not taken back for less
CRAWL_MPS = 1.0
LANE_HELD_STANDING_S = 10.0
LANE_FREE_S = 12.0  # before a line, a driver who has its CAV back may change lane at once
LAST_HAND_BACK_M = 3.0  # before a line that is its own driver's business
DROPPING_BACK_S = 3.0  # for those behind a vehicle that stops announcing its next speed
HAND_BACK_SHARE = 0.6  # of its decel, at most, that its driver needs at once
WEAK_BRAKES = 1.5  # m/s²
WEAK_BRAKES_WARNING = (
    f"Some CAVs have a decel below {WEAK_BRAKES:g} m/s². That is their ordinary braking, so they "
    "keep long gaps and may slow the traffic. Raise their decel."
)
# The ordinary hand-back outside the zones, and what a user's script or device asks for.
NOT_CHOSEN = ("", "script", "take_over")
# Who has a CAV that is handed over, where that is not Driver.CAPPED.
DRIVER_BY_REASON = {
    "script": Driver.SUMO,
    "take_over": Driver.SUMO,
    "oncoming_lane": Driver.CAPPED_ANY_LANE,
    "blue_light": Driver.CAPPED_ANY_LANE,
}


@dataclass(slots=True)
class Handover:
    """A CAV that the plugin will take back when it can."""

    traversal: Traversal
    reason: str  # empty for a stretch of open road that is always left to SUMO
    until: float  # it is taken back here at the soonest


class ControlAuthority:
    """Takes CAVs over, hands them over when it must, and hands them back."""

    def __init__(
        self,
        coordinators: Mapping[Zone, Coordinator],
        shared: Shared,
        limits: LimitsTable,
        itineraries: Itineraries,
        commands: Actuators,
    ) -> None:
        self.in_zones: dict[Vehicle, ZoneControl] = {}
        self.on_open_road: dict[Vehicle, Cav] = {}
        self._cavs: list[Cav] | None = None
        self.handovers: dict[Vehicle, Handover] = {}
        self.handed_back: set[Vehicle] = set()  # since the fleet last looked
        self.barred: Mapping[Vehicle, str] = {}  # not ours to drive for now, with the reasons
        self.held_by_script: Container[str] = ()  # the ids of the vehicles that a script drives now
        self.left_to_script: set[int] = set()  # the numbers of the CAVs that it drove in a zone
        self.departures = Departures(shared, limits, commands)
        self._coordinators = coordinators
        self._shared = shared
        self._scene = shared.scene
        self._is_everywhere = shared.settings.is_everywhere and shared.settings.is_controlled
        self._limits = limits
        self._itineraries = itineraries
        self._commands = commands
        self.lanes_held_to: dict[Vehicle, float] = {}
        self._moved_outside: dict[Vehicle, None] = {}  # in this step: out of a zone, or to a lane

    @property
    def cavs(self) -> list[Cav]:
        """All that the plugin drives. A change of driver leaves this list as it is."""
        if self._cavs is None:
            in_zones = [each.cav for each in self.in_zones.values()]
            self._cavs = [*self.on_open_road.values(), *in_zones]
        return self._cavs

    def cav_of(self, vehicle: Vehicle) -> Cav | None:
        control = self.in_zones.get(vehicle)
        return control.cav if control else self.on_open_road.get(vehicle)

    def may_take(self, vehicle: Vehicle) -> bool:
        return vehicle.id not in self.held_by_script

    def enter(self, traversal: Traversal, paths: Sequence[Path]) -> None:
        """A vehicle has come into a zone, or its path there no longer holds."""
        vehicle = traversal.vehicle
        if traversal.trip.path is not paths[0]:
            traversal.trip.follow(paths[0], self._scene.queues)
        if not self._shared.settings.is_controlled:
            return  # under a baseline, its passage is only measured
        if before := self._scene.open_road.pop(vehicle, None):
            _carry_on(before, traversal)
            self.handovers.pop(vehicle, None)
        if not vehicle.automated or vehicle in self.handovers:
            self._coordinators[traversal.trip.zone].watch(traversal)
        elif reason := self._hindrance(traversal, paths[0]) or self._take(traversal, paths):
            self._hand_over(traversal, reason)

    def leave(self, traversal: Traversal, completed: bool) -> None:
        """A vehicle has left its zone, at the end or otherwise."""
        vehicle = traversal.vehicle
        self._coordinators[traversal.trip.zone].leave(traversal, completed)
        goes_on = completed and vehicle.driver is Driver.IN_ZONE and traversal.trip.path.onward
        if goes_on:  # who drives it is settled later in this step, since another zone may begin
            self._scene.open_road[vehicle] = traversal
            self._moved_outside[vehicle] = None
        else:
            self.release(vehicle)
            self.moved_outside(vehicle)

    def moved_outside(self, vehicle: Vehicle) -> None:
        """A vehicle that is in no zone has come onto a lane."""
        if traversal := self._scene.open_road.get(vehicle):
            traversal.look_again()
            if not traversal.trip.leave_the_zone() and not (
                self._is_everywhere and vehicle.queue and not vehicle.queue.lane.internal
            ):
                self.give_up(vehicle, "")  # it has taken a way that was not foreseen
                traversal.trip.upcoming = []
        if self._is_everywhere and vehicle.automated:
            self._moved_outside[vehicle] = None

    def settle_outside(self) -> None:
        """Call it once all who enter a zone in this step have done so."""
        for vehicle in self._moved_outside:
            traversal, queue = self._scene.open_road.get(vehicle), vehicle.queue
            if vehicle in self._scene.traversals or queue is None:
                continue
            path = None
            if self._is_everywhere and not queue.lane.internal:
                path = self._itineraries.open_road(vehicle, queue.lane)
            if path:
                self._drive_on(vehicle, path)
            elif traversal and vehicle.driver is Driver.IN_ZONE:
                self._pass(vehicle, Driver.OPEN_ROAD, traversal)
        self._moved_outside.clear()

    def give_up(self, vehicle: Vehicle, reason: str, distance: float = 0.0) -> None:
        """Leave a CAV that the plugin drives to its own driver, for at least a distance."""
        if cav := self.cav_of(vehicle):
            self._hand_over(cav.traversal, reason, distance)

    def stand_back(self, vehicle: Vehicle, reason: str) -> None:
        """A script or a device wants a vehicle, whoever has it now. It gets the driver that suits
        the reason at once, so that a script's command finds the vehicle as it left it."""
        self.lanes_held_to.pop(vehicle, None)
        handover = self.handovers.get(vehicle)
        if vehicle.driver.sets_speed:
            self.give_up(vehicle, reason)
        elif handover is None:
            self.release(vehicle)
        elif handover.reason != reason and self._bar(vehicle) == reason:
            self._wait_to_retake(Handover(handover.traversal, reason, handover.until))

    def reroute_outside(self, vehicle: Vehicle) -> None:
        """The way of a CAV that is in no zone may no longer hold."""
        if self._is_everywhere:
            self._moved_outside[vehicle] = None
        else:
            self.release(vehicle)

    def release(self, vehicle: Vehicle, for_good: bool = False) -> None:
        """SUMO's driver has a vehicle, and the plugin does not wait to take it back."""
        if for_good:
            self.lanes_held_to.pop(vehicle, None)
        self._scene.open_road.pop(vehicle, None)
        self._pass(vehicle, Driver.SUMO)

    def hold_lane(self, vehicle: Vehicle, distance: float) -> None:
        """Keep a CAV in its lane for a distance, whoever sets its speed."""
        if self.may_take(vehicle) and not self._has_stood_long(vehicle):
            self.lanes_held_to[vehicle] = vehicle.x + distance
            if vehicle.driver is Driver.SUMO and vehicle not in self.handovers:
                self._pass(vehicle, Driver.SUMO)

    def is_lane_held(self, vehicle: Vehicle) -> bool:
        return vehicle in self.lanes_held_to

    def free_lanes(self, everyone: bool = False) -> None:
        for vehicle, end in tuple(self.lanes_held_to.items()):
            is_blocked = vehicle.queue and vehicle.queue.lane.blocked
            if everyone or vehicle.x >= end or is_blocked or self._has_stood_long(vehicle):
                del self.lanes_held_to[vehicle]
                if vehicle.driver is Driver.LANE_HELD:
                    self._pass(vehicle, Driver.SUMO)

    def retake(self) -> None:
        for vehicle, handover in list(self.handovers.items()):
            traversal, trip = handover.traversal, handover.traversal.trip
            if vehicle.x < handover.until:
                continue
            if vehicle in self._scene.open_road:
                self._retake_outside(handover)
                continue
            last_chance = min(trip.next_line, trip.origin + trip.path.legs[-1].line)
            if traversal.can_stop(last_chance, gently=True):
                paths = self._itineraries.paths(vehicle, trip.zone)
                may_try = paths and not self._hindrance(traversal, paths[0])
                if may_try and self._take(traversal, paths):
                    self._coordinators[trip.zone].watch(traversal)

    def hand_back(self) -> None:
        """Give those that are due outside the zones to SUMO's driver, once it can take them."""
        for vehicle, cav in tuple(self.on_open_road.items()):
            traversal, trip = cav.traversal, cav.traversal.trip
            if cav.speed_limit == CRAWL_MPS:  # perhaps by the last step's call
                self.refit(traversal)
            reach = vehicle.x + 2 * vehicle.v * traversal.limits.safe_set.step
            # Where its lane is blocked, its driver may change lane to pass.
            if vehicle.queue and reach < cav.hand_back_from and not vehicle.queue.lane.blocked:
                continue
            last = min(trip.halt, traversal.stop, end_of_sight(traversal))
            if last == trip.halt and trip.signal:  # its driver has no lane to change
                is_stopping = vehicle.v > CRAWL_MPS / 2 and traversal.can_stop(last)
                reach = -inf if is_stopping else (vehicle.x + reach) / 2
                if vehicle.v <= STANDING_MPS:  # noise or a slow powertrain has it stop short
                    reach += LAST_HAND_BACK_M
            gentle = min(COMFORTABLE_BRAKING, HAND_BACK_SHARE * vehicle.vtype.braking)
            if reach >= last - LAST_HAND_BACK_M:
                self._hand_over(traversal, "", RETAKE_AFTER_M)
            elif self._itineraries.driver_would_brake(vehicle) <= gentle:
                if not (may_be_caught_by_red(traversal) or self._is_counted_on(vehicle)):
                    self._hold_lane_while_settling(vehicle, last)
                    self._hand_over(traversal, "", RETAKE_AFTER_M)
            elif not (cav.held_by and follow_of(cav.held_by)):
                # It is not dropping back behind anybody, so it is simply too fast.
                self.refit(traversal, lowered=True, ceiling=CRAWL_MPS)

    def refit(self, traversal: Traversal, lowered: bool = False, ceiling: float = inf) -> None:
        """A CAV's path, or the speed limits on it, have changed."""
        vehicle, trip = traversal.vehicle, traversal.trip
        if (cav := self.cav_of(vehicle)) is None:
            return
        marks = trip.speed_limits(min(traversal.limits.speed_cap, ceiling))
        if wish := self._itineraries.arrival_wish(trip):
            marks[1:] = [*(mark for mark in marks[1:] if mark[0] < wish[0]), wish]
        cav.is_limit_lowered |= lowered
        cav.set_speed_limits(marks)
        cav.relist()
        self.steer(traversal)
        if vehicle.driver is Driver.IN_ZONE:
            self._commands.paint(vehicle, (traversal.assignment.change or trip).path.exit)
        else:
            self.plan_hand_back(cav)

    def plan_hand_back(self, cav: Cav) -> None:
        traversal = cav.traversal
        if traversal.trip.zone is OPEN_ROAD:
            cav.hand_back_from = left_to_sumo_from(traversal, self._itineraries)
        elif cav.hand_back_from == inf:
            trip = traversal.trip
            cav.hand_back_from = min(trip.end + release_m(traversal), trip.halt - LAST_HAND_BACK_M)

    def steer(self, traversal: Traversal) -> None:
        vehicle, trip = traversal.vehicle, traversal.trip
        is_ours = vehicle.driver is Driver.IN_ZONE or trip.zone is OPEN_ROAD
        self._commands.steer(vehicle, trip.upcoming if is_ours and vehicle.queue else ())

    def note_stop(self, traversal: Traversal) -> str:
        """Find a vehicle's next stop. Gives a reason if that is one for its own driver to make."""
        traversal.stop, is_plain = self._itineraries.next_stop(traversal.trip)
        if traversal.stop >= traversal.trip.end or traversal.trip.zone is OPEN_ROAD:
            return ""
        is_exact = is_plain and not self._shared.settings.noise
        return "" if is_exact and traversal.can_stop(traversal.stop + 0.1) else "stop"

    def _hand_over(self, traversal: Traversal, reason: str, distance: float = 0.0) -> None:
        vehicle, totals = traversal.vehicle, self._shared.totals
        is_in_a_zone = vehicle not in self._scene.open_road
        if reason not in NOT_CHOSEN:
            vehicle.handed_over_at = self._scene.now
        if is_in_a_zone:
            self._coordinators[traversal.trip.zone].watch(traversal)
            totals.handovers += 1
            totals.handover_reasons[reason] = totals.handover_reasons.get(reason, 0) + 1
        if is_in_a_zone or self._is_everywhere:
            self._wait_to_retake(Handover(traversal, reason, vehicle.x + distance))
        else:
            self.release(vehicle)

    def _wait_to_retake(self, handover: Handover) -> None:
        traversal, reason, vehicle = handover.traversal, handover.reason, handover.traversal.vehicle
        driver = DRIVER_BY_REASON.get(reason, Driver.CAPPED)
        makes_way = reason == "blue_light" and self._commands.has_sublanes
        self._pass(vehicle, Driver.CAPPED if makes_way else driver, traversal, handover)
        if makes_way:
            self._commands.make_way(vehicle)

    def _drive_on(self, vehicle: Vehicle, path: Path) -> None:
        """A CAV that is automated everywhere has come onto a lane of the open road."""
        scene, before = self._scene, self._scene.open_road.get(vehicle)
        trip = Trip(vehicle, OPEN_ROAD, vehicle.x, scene.now, vehicle.v)
        trip.follow(path, scene.queues)
        trip.leader = trip.find_leader()
        traversal = scene.open_road[vehicle] = Traversal(vehicle, trip, self._limits.of(trip))
        if before:
            _carry_on(before, traversal)
            if before.trip.zone is not OPEN_ROAD:  # it may still be behind one that merged
                traversal.assignment = Assignment(duties=before.assignment.duties)
        if vehicle.driver.sets_speed:
            self.note_stop(traversal)
            self._pass(vehicle, Driver.OPEN_ROAD, traversal)
            return
        # SUMO's driver takes the whole body out of a junction.
        out = vehicle.base + vehicle.vtype.length if vehicle.came_by else vehicle.x
        if vehicle.x < out or not self._retake_outside(Handover(traversal, "", out)):
            self._hand_over(traversal, self._bar(vehicle), out - vehicle.x)
        elif self._shared.settings.own_traffic and self._has_just_departed(traversal):
            self.departures.begin(traversal)

    def _retake_outside(self, handover: Handover) -> bool:
        traversal, vehicle = handover.traversal, handover.traversal.vehicle
        if self._bar(vehicle):
            return False
        handover.until = vehicle.x + RETAKE_AFTER_M
        lane = vehicle.queue.lane if vehicle.queue else None
        if lane is None or lane.blocked or lane not in traversal.trip.path.places:
            return False
        if (path := self._itineraries.open_road(vehicle, lane)) is None:
            return False
        traversal.trip.follow(path, self._scene.queues)  # its route may have changed
        self.note_stop(traversal)
        soon = vehicle.x + WORTH_RETAKING_S * vehicle.v + RETAKE_AFTER_M
        if soon >= left_to_sumo_from(traversal, self._itineraries):
            return False
        self._pass(vehicle, Driver.OPEN_ROAD, traversal)
        return True

    def _hold_lane_while_settling(self, vehicle: Vehicle, next_halt: float) -> None:
        """The drivers who have just had their CAVs back are braking to their own speeds. One who
        cut in now would leave the next too little braking. A change for the route comes first."""
        has_time = vehicle.x + LANE_FREE_S * vehicle.v < next_halt
        if has_time and vehicle.queue and vehicle.queue.beside and not self._shared.scripted:
            self.hold_lane(vehicle, DROPPING_BACK_S * vehicle.v)

    def _is_counted_on(self, leader: Vehicle) -> bool:
        """Whether one in a zone follows a vehicle too closely to do without its announcements."""
        for control in self.in_zones.values():
            each, follow = control.traversal, control.traversal.following
            if follow and follow.leader is leader and each.limits.hears_announcements:
                need = need_behind(each, leader, follow.headway, announces=False)
                if each.trip.gap < need:
                    return True
        return False

    def _has_just_departed(self, traversal: Traversal) -> bool:
        vehicle, just_now = traversal.vehicle, self._scene.now - traversal.limits.safe_set.step / 2
        return vehicle.came_in_at > just_now and self._itineraries.departure_s(vehicle) > just_now

    def _has_stood_long(self, vehicle: Vehicle) -> bool:
        """Then its driver may need another lane, to get going at all."""
        return self._scene.now - vehicle.moved_at > LANE_HELD_STANDING_S

    def _bar(self, vehicle: Vehicle) -> str:
        return self.barred.get(vehicle, "") if self.may_take(vehicle) else "script"

    def _hindrance(self, traversal: Traversal, path: Path) -> str:
        """Why a vehicle in a zone is not ours to drive, if so."""
        vehicle = traversal.vehicle
        if not self.may_take(vehicle):
            return "script"
        if path.route.vehicle_class != vehicle.vtype.vehicle_class:
            return "closed_road"
        if path is not traversal.trip.path or traversal.trip.leg:
            traversal.trip.follow(path, self._scene.queues)
        return self._bar(vehicle) or self.note_stop(traversal)

    def _take(self, traversal: Traversal, paths: Sequence[Path]) -> str:
        """Drive a vehicle in its zone, or give the reason why not."""
        vehicle, coordinator = traversal.vehicle, self._coordinators[traversal.trip.zone]
        limits, vtype, totals = traversal.limits, vehicle.vtype, self._shared.totals
        if is_new := self._has_just_departed(traversal):
            self.departures.begin(traversal)
        entry = coordinator.admit(traversal, paths)
        if not coordinator.can_comply(entry):
            if is_new:
                self.departures.slow(entry, coordinator)
            # SUMO's driver would not stop for a long body. The guard at least tries.
            elif not coordinator.is_late_for_a_sweep(entry):
                return "too_near"
        self._pass(vehicle, Driver.IN_ZONE, traversal)
        own_s = vtype.time_gap + (vtype.length + vtype.min_gap) / max(limits.top_speed, 1.0)
        totals.drivers_headway_s = max(totals.drivers_headway_s, own_s)
        if -limits.u_min < WEAK_BRAKES and WEAK_BRAKES_WARNING not in totals.warnings:
            totals.warnings.append(WEAK_BRAKES_WARNING)
        return ""

    def _pass(
        self,
        vehicle: Vehicle,
        driver: Driver,
        traversal: Traversal | None = None,
        handover: Handover | None = None,
    ) -> None:
        was, before, control = vehicle.driver, self.cav_of(vehicle), self.in_zones.get(vehicle)
        for table in (self.in_zones, self.on_open_road, self.handovers, self._shared.board):
            table.pop(vehicle, None)
        self._cavs = None
        if handover:
            self.handovers[vehicle] = handover
            if handover.reason == "script" and vehicle in self._scene.traversals:
                self.left_to_script.add(vehicle.number)
        elif driver is Driver.SUMO and vehicle in self.lanes_held_to:
            driver = Driver.LANE_HELD
        vehicle.driver, vehicle.is_in_touch = driver, True
        if was.sets_speed != driver.sets_speed:
            self._scene.forget_human_lanes()
        if was.sets_speed and not driver.sets_speed:
            vehicle.pending = 0.0
            vehicle.followed_closely_to = vehicle.x + DROPPING_BACK_S * max(vehicle.v, CRAWL_MPS)
            self.handed_back.add(vehicle)
        if driver is not was and self._scene.vehicles.get(vehicle.id) is vehicle:
            self._commands.set_driver(vehicle, was)
        if traversal and driver.sets_speed:
            if not was.sets_speed:
                traversal.is_regaining = True
            if driver is Driver.IN_ZONE:
                self.in_zones[vehicle] = ZoneControl(traversal, self._shared, control)
                cav = self.in_zones[vehicle].cav
            else:
                cav = self.on_open_road[vehicle] = Cav(traversal, self._shared)
            cav.route_id = self._itineraries.route_id(vehicle.id)
            is_slowing = bool(before and before.is_limit_lowered and vehicle.v > before.speed_limit)
            self.refit(traversal, lowered=is_slowing)


def _carry_on(before: Traversal, traversal: Traversal) -> None:
    """A gap that was safe a step ago is no short gap that the CAV has been given."""
    traversal.following, traversal.is_regaining = before.following, before.is_regaining
