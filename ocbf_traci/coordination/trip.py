"""One vehicle's passage through one zone. Places are given on that vehicle's odometer."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

from ocbf_traci.control.arcs import Plan
from ocbf_traci.control.guard import Guard
from ocbf_traci.coordination.traffic import LaneQueue, Queues, Vehicle
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import Zone

LINE_MARGIN_M = 0.2  # a vehicle that stops for a line stays this far short of it
COMFORTABLE_BRAKING = 2.5  # m/s²
INHERITED, CUT_IN = 1, 2  # why a CAV is inside its headway through no fault of its own


@dataclass(eq=False, slots=True)
class Yield:
    """A vehicle that goes first at a shared place: be safely behind it, or able to stop."""

    vehicle: Vehicle
    shift: float  # the gap to it is vehicle.x + shift − x
    point: float
    line: float  # where to stop if it is not safely ahead
    body: float  # the least gap at which the two cannot touch
    cleared: float  # beyond this on its own odometer, it is out of the way
    until: float
    name: str
    makes_room: bool = False  # for its lane change; a headway to the point is not needed


@dataclass(eq=False, slots=True)
class Merge:
    """A partner in the QP: the paper's safe-merging constraint."""

    vehicle: Vehicle
    shift: float
    name: str
    point: float
    until: float
    ramp: float = 0.0
    handicap: float = 0.0
    since: float = -inf


@dataclass(eq=False, slots=True)
class Change:
    """A lane change still to be made."""

    source: Lane
    target: Lane
    start: float  # of the lanes
    first: float  # before this, part of the vehicle is still on the edge before
    earliest: float  # it is made at the first safe moment from here
    point: float  # the paper's M_i,1: the gap is to be ready by here
    latest: float  # after this it must brake for the deadline
    deadline: float  # the vehicle stops here rather than go on in the wrong lane


@dataclass(eq=False, slots=True)
class Trip:
    vehicle: Vehicle
    zone: Zone
    start: float  # where it entered
    entry_time: float
    entry_speed: float
    guard: Guard
    speed_cap: float  # its own and the run's; lanes may allow less
    u_max: float
    u_min: float
    clearance: float  # the least room that it leaves to a body ahead
    deadline_room: float = 0.0  # left free at the end of a lane that it must change out of
    horizon: float = 0.0  # nothing further ahead than this can make the guard brake

    path: Path = field(init=False)
    origin: float = 0.0  # where the path starts
    end: float = inf
    leg: int = 0
    legs: tuple[Leg, ...] = ()  # those not yet left behind
    links: list[tuple[Link, float]] = field(default_factory=list)  # theirs, with the stop lines
    lane_end: float = inf
    upcoming: list[tuple[LaneQueue, float]] = field(default_factory=list)  # with their starts
    in_view: list[tuple[LaneQueue, float]] = field(default_factory=list)  # its own lane too

    leader: Vehicle | None = None
    gap: float = inf
    excuse: int = 0

    # What the coordinator tells a CAV. The lists are replaced, never changed in place.
    changes: list[Change] = field(default_factory=list)
    yields: list[Yield] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    plan: Plan | None = None
    hold: float = inf  # a line to wait at, because there is no room beyond it
    cleared: bool = True  # over an imperfect link: its place in the order is final
    revoked_at: float = -inf  # when it last gave up a place that was final, s

    priority: float = 0.0
    passed_over: int = 0

    def follow(self, path: Path, queues: Queues) -> None:
        """Take a path that includes the vehicle's lane."""
        self.path = path
        self.locate(queues)

    def locate(self, queues: Queues) -> None:
        """Find the vehicle's present lane on its path."""
        assert self.vehicle.queue is not None
        lane, path = self.vehicle.queue.lane, self.path
        self.leg, start = path.places[lane]
        self.origin = origin = self.vehicle.base - start
        self.end, self.lane_end = origin + path.end, self.vehicle.base + lane.length
        self.legs, self.links = path.legs[self.leg :], []
        ahead: list[tuple[Lane, float]] = []
        for leg in self.legs:
            if leg.link:
                self.links.append((leg.link, origin + leg.line))
            for each in (leg.lanes[0], *(leg.link.via if leg.link else ())):
                ahead.append((each, path.places[each][1]))
        self.upcoming = [
            (queues[each], origin + at)
            for each, at in (*ahead, *path.onward)
            if at > start and each in queues
        ]
        self.in_view = [(self.vehicle.queue, self.vehicle.base), *self.upcoming]

    @property
    def is_inside(self) -> bool:
        """Whether it is past a stop line, and not yet on the next edge."""
        return self.vehicle.x > self.origin + self.path.legs[self.leg].line

    def next_line(self, swept: bool = True) -> float:
        """The stop line of the next junction at which it meets others, or is meeting them."""
        for link, line in self.links:
            if link.conflicts or (swept and link.swept_conflicts):
                return line - link.setback
        return inf

    def waiting_line(self, swept: bool = True) -> float:
        """The first line that it must not cross without knowing whom to give way to."""
        return min(self.next_line(swept), self.origin + self.path.legs[-1].line)

    def distance_to(self, lane: Lane, position: float) -> float | None:
        """How far ahead a place is, if the vehicle is on that lane or has still to use it."""
        place = self.path.places.get(lane)
        if place is None or place[0] < self.leg or self.vehicle.queue is None:
            return None
        own = self.vehicle.queue.lane
        if place[0] == self.leg and not lane.internal and lane is not own:
            lanes = self.path.legs[self.leg].lanes
            if own not in lanes or lanes.index(lane) < lanes.index(own):
                return None
        return self.origin + place[1] + position - self.vehicle.x

    def is_behind(self, other: Vehicle) -> bool:
        """Whether this vehicle will have to drive over the place where the other one is."""
        if other.queue is None:
            return False
        distance = self.distance_to(other.queue.lane, other.position)
        return distance is not None and distance > 0

    def can_stop(self, line: float, gently: bool = False) -> bool:
        speed = self.vehicle.v
        needed = self.guard.stopping_distance(speed) if speed else 0.0
        if gently:
            needed = max(needed, speed * speed / (2 * COMFORTABLE_BRAKING))
        return self.vehicle.x + needed <= line

    def limits(self, path: Path | None = None) -> list[tuple[float, float]]:
        """Each place where the speed limit changes, with the new limit. The first is behind."""
        path = path or self.path
        origin = self.origin if path is self.path else self.vehicle.base
        marks: list[tuple[float, float]] = []
        for leg in path.legs:
            marks.append((leg.start, min(lane.speed for lane in leg.lanes)))
            marks += [
                (path.places[lane][1], lane.speed) for lane in (leg.link.via if leg.link else ())
            ]
        marks += [(at, lane.speed) for lane, at in path.onward]
        limits: list[tuple[float, float]] = []
        for at, speed in marks:
            limit = min(speed, self.speed_cap)
            if origin + at <= self.vehicle.x:
                limits = [(origin + at, limit)]
            elif not limits or limit != limits[-1][1]:
                limits.append((origin + at, limit))
        return limits
