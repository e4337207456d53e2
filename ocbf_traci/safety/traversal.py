"""A vehicle on its way: what was observed of it, what it can do, and what it has been told."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ocbf_traci.control.profiles import Acceleration, Profile
from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Path
from ocbf_traci.road.sweeps import Overlap, Size, Sweeps
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING, ControlLimits
from ocbf_traci.step.constraints import Constraint, Follow, StopAt
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import ROUNDING_S, Driver, LaneQueue, Queues, Vehicle

REVIEW_S = 1.0  # a decision that can go stale without an event is looked at again this often...
SETTLED_REVIEW_S = 4.0  # ...and any other this often, as a safety net
NEXT_STEP = -inf  # as a time at which something is due again
NEARLY_M = 0.1  # a vehicle that creeps up to a place may never get nearer than this
ROLLING_LENGTHS = 2.0  # of its own, in which a body follows its front into a new lane
NO_LANES: Set[Lane] = frozenset()


@dataclass(eq=False, slots=True)
class LaneChange:
    """The next lane change. It is made at the first good gap on a stretch of one or more edges."""

    path: Path  # after it
    origin: float  # where that path starts
    targets: dict[Lane, Lane]  # for each lane of the stretch, the lane to change to
    lane: Lane  # the last of those
    earliest: float
    point: float  # the gap is to be ready by here
    last: float  # the end of the stretch
    required: bool  # the vehicle stops at the end rather than go on in the wrong lane
    line: float = inf  # one that is not required is given up in time to stop here
    roll_m: float = 0.0  # one that takes time may go on for so far beyond the last place
    spare_m: float = 0.0  # of the lane beyond that, left free for a driver to pull ahead in
    due_s: float = NEXT_STEP  # when its gap is next looked at

    def pull_ahead(self) -> None:
        """Get clear of a vehicle alongside: on the spare road, or else on that kept to roll on."""
        if self.spare_m:
            self.last, self.spare_m = self.last + self.spare_m, 0.0
        else:
            self.last, self.roll_m = self.last + self.roll_m, 0.0


class Partner(NamedTuple):
    """A vehicle to fall in behind by some point. It is advice, for a controller or a planner."""

    follow: Follow
    point: float
    place: str = ""  # the name of the point
    line: float = -inf  # where the guard stops the CAV, if it is not behind by then
    seen_from: float = inf  # from here on the controller has it among its merges
    is_planned: bool = True  # its time at the point can be foreseen


class Duties(NamedTuple):
    """Constraints for the guard, and the partners that help a controller to keep them smoothly."""

    constraints: tuple[Constraint, ...] = ()
    partners: tuple[Partner, ...] = ()
    plan_opens_gaps: bool = False  # at junctions, so the controller is not shown those partners


NO_DUTIES = Duties()


class Oncoming(NamedTuple):
    """A human on a way that meets a CAV's."""

    human: Vehicle
    link: Link
    line: float  # on the human's odometer
    overlap: Overlap


class Finding(NamedTuple):
    """What one source of constraints has found, and what makes it look again before the review."""

    constraints: Sequence[Constraint] = ()
    partners: Sequence[Partner] = ()
    due_s: float = inf  # infinite if only an event can change it
    lanes: Set[Lane] = NO_LANES  # any vehicle that comes onto one of these, or leaves it
    human_lanes: Set[Lane] = NO_LANES  # the same, for a vehicle that SUMO drives


NOTHING = Finding()


@dataclass(eq=False, slots=True)
class Assignment:
    """What a CAV's coordinator has decided for it. Only the coordinator writes it."""

    change: LaneChange | None = None
    duties: Duties = NO_DUTIES  # replaced only when they change
    plan: PlannedTrajectory | None = None
    is_leading: bool = False  # it is paced or held, for the sake of the humans behind it
    ranks: dict[Link, int] = field(default_factory=dict)  # its place in the passing order at each
    delay: tuple[float, float] | None = None  # expected of that place: seconds, and by where
    after_cavs: float = -inf  # when the CAVs before it let it past its next stop line, s
    order_awaits: Vehicle | None = None  # for whom it waits, while it has no place
    wait_at: float = inf  # where it stops, if it has not heard of its place
    void_before: float = -inf  # a message that is older gives no right to enter a junction, s


@dataclass(eq=False, slots=True)
class Traversal:
    """One vehicle's passage through one zone, or over one stretch of the open road."""

    vehicle: Vehicle
    trip: Trip
    limits: ControlLimits
    assignment: Assignment = field(default_factory=Assignment)
    stop: float = inf  # where its next scheduled stop is
    speeding_up: Acceleration = field(default=lambda speed, limit: 1.0)
    # What its own sensors have found; see ``safety.sources``.
    sensed: Duties = NO_DUTIES  # replaced only when they change
    findings: list[Finding] = field(default_factory=list)  # by source
    due_s: float = NEXT_STEP  # when the first source is due again...
    review_s: float = NEXT_STEP  # ...and when all are
    watched: Set[Lane] = NO_LANES
    watched_for_humans: Set[Lane] = NO_LANES
    following: Follow | None = None  # its leader
    is_regaining: bool = True  # it was given a short gap, which has not yet been safe
    speeds_beside: tuple[float, Mapping[Vehicle, float]] = (-inf, {})  # of humans, with the time
    # The humans at each of its links, and when to look for others.
    oncoming: dict[Link, tuple[float, Sequence[Oncoming]]] = field(default_factory=dict)
    blocked_by: tuple[Constraint, ...] = ()  # standing bodies in its way, on other lanes
    came_first: set[Vehicle] = field(default_factory=set)  # humans in a junction before it
    # To undo a deadlock: humans told that it will wait, and those who did not move even so.
    waved_on: Set[Vehicle] = frozenset()
    stuck: Set[Vehicle] = frozenset()
    _speed_limits: list[tuple[float, float]] = field(default_factory=list)
    _speed_limits_basis: tuple[Path, float, LaneChange | None] | None = None

    def look_again(self) -> None:
        """Something has happened that may change any of the constraints that it senses."""
        self.due_s = self.review_s = NEXT_STEP
        self.oncoming.clear()

    def look_for_humans(self) -> None:
        """The same, for those sources alone that look out for humans."""
        self.due_s = NEXT_STEP
        self.oncoming.clear()
        for index, finding in enumerate(self.findings):
            if finding.human_lanes:
                self.findings[index] = finding._replace(due_s=NEXT_STEP)

    def reassess(self, limits: ControlLimits) -> None:
        """Its type has changed, or the speed limits have."""
        self.limits, self._speed_limits_basis = limits, None
        self.look_again()

    def can_stop(self, line: float, gently: bool = False) -> bool:
        safe_set, x, speed = self.limits.safe_set, self.vehicle.x, self.vehicle.v
        if safe_set.lag:
            lead, speed = safe_set.settling(speed, self.vehicle.pending)
            x += lead
        if gently and x + speed * speed / (2 * COMFORTABLE_BRAKING) > line:
            return False
        return x + (safe_set.stopping_distance(speed) if speed else 0.0) <= line

    def stop_at(self, cause: str, line: float, until: float = inf) -> StopAt:
        """For a line that is no vehicle, and so is worth no more than ordinary braking."""
        limits = self.limits
        return StopAt(line, cause, 0.0, limits.safe_set.braking, until, limits.comfortable_decel)

    def speed_limits(self) -> list[tuple[float, float]]:
        """Each place on its way where the speed limit changes, with the new limit."""
        change, trip, known = self.assignment.change, self.trip, self._speed_limits
        basis = (trip.path, trip.origin, change)
        if basis != self._speed_limits_basis or (len(known) > 1 and known[1][0] <= self.vehicle.x):
            then = (change.path, change.origin) if change else None
            self._speed_limits = trip.speed_limits(self.limits.speed_cap, then)
            self._speed_limits_basis = basis
        return self._speed_limits

    def unhindered(self, now: float) -> Profile:
        return Profile(now, self.vehicle.x, self.vehicle.v, self.speed_limits(), self.speeding_up)

    @property
    def is_released(self) -> bool:
        """Whether it is past its zone, and is driven only until its own driver can go on."""
        return self.vehicle.driver is Driver.OPEN_ROAD and not self.limits.is_everywhere

    def headway_behind(self, other: Vehicle) -> float:
        limits = self.limits
        is_cav = other.driver.sets_speed or (other.automated and limits.is_everywhere)
        return limits.platoon_headway if is_cav else limits.safe_set.headway

    def headway_to_follow(self, other: Vehicle) -> float:
        """On its own lanes, the shorter headway needs the messages to keep coming."""
        if self.vehicle.is_in_touch:
            return self.headway_behind(other)
        return self.limits.safe_set.headway


class Foes(NamedTuple):
    """The links on which a vehicle could touch a CAV on some link."""

    links: tuple[tuple[LaneQueue, list[Link]], ...]  # by the lane that they come from
    around: frozenset[Lane]  # all the lanes on which such a vehicle can be seen


@dataclass(eq=False, slots=True)
class Scene:
    """What there is to see around the vehicles."""

    queues: Queues
    sweeps: Sweeps
    vehicles: Mapping[str, Vehicle]
    # For each edge that a vehicle will soon be on, the one after it: what its indicator will show.
    turns_of: Callable[[Vehicle], Mapping[str, str]]
    traversals: dict[Vehicle, Traversal] = field(default_factory=dict)  # of all in a zone
    open_road: dict[Vehicle, Traversal] = field(default_factory=dict)  # of the CAVs guarded outside
    now: float = 0.0
    mixed: set[Zone] = field(default_factory=set)  # where SUMO's drivers may be met
    has_obstacles: bool = False  # persons, or vehicles in two lanes or off a lane's centre
    has_sublanes: bool = False
    foes: dict[tuple[Link, Size], Foes] = field(default_factory=dict)  # as far as worked out
    _human_lanes: set[Lane] | None = None

    @property
    def next_review_s(self) -> float:
        return self.now + REVIEW_S - ROUNDING_S

    def human_lanes(self) -> set[Lane]:
        """The lanes that SUMO's drivers are on, or have just left."""
        if self._human_lanes is None:
            self._human_lanes = set()
            for vehicle in self.vehicles.values():
                if vehicle.queue and not vehicle.driver.sets_speed:
                    self._human_lanes.add(vehicle.queue.lane)
                    self._human_lanes.update([each.link.source for each in vehicle.came_by])
        return self._human_lanes

    def forget_human_lanes(self) -> None:
        self._human_lanes = None

    def note_mix(self, zone: Zone, is_mixed: bool) -> None:
        if not is_mixed:
            self.mixed.discard(zone)
        elif zone not in self.mixed:
            self.mixed.add(zone)
            for each in (*self.traversals.values(), *self.open_road.values()):
                if each.trip.zone is zone:
                    each.look_again()

    def note_lanes(self, changed: Set[Lane], by_humans: Set[Lane]) -> None:
        """Vehicles have come onto these lanes or left them, or have changed their drivers there."""
        for table in (self.traversals, self.open_road):
            for each in table.values():
                if not changed.isdisjoint(each.watched):
                    each.look_again()
                elif by_humans and not by_humans.isdisjoint(each.watched_for_humans):
                    each.look_for_humans()

    def find_leaders(self) -> None:
        """After each of SUMO's steps."""
        for table in (self.traversals, self.open_road):
            for each in table.values():
                trip = each.trip
                if (leader := trip.find_leader()) is not trip.leader:
                    trip.leader = leader
                    each.look_again()
