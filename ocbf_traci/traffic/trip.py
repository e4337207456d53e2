"""One vehicle's passage through one zone, as observed. Places are on its odometer."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle

# Why a CAV is inside its headway through no fault of its own.
INHERITED, CUT_IN, HANDED_OVER = 1, 2, 3


@dataclass(eq=False, slots=True)
class Trip:
    vehicle: Vehicle
    zone: Zone
    start: float  # where it entered
    entry_time: float
    entry_speed: float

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
    short_gap: int = 0  # INHERITED or CUT_IN, until the gap is first safe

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
            for each in (leg.lane, *(leg.link.via if leg.link else ())):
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
        return self.origin + place[1] + position - self.vehicle.x

    def limits(
        self, speed_cap: float, then: tuple[Path, float] | None = None
    ) -> list[tuple[float, float]]:
        """Each place where the speed limit changes, with the new limit. The first is behind.

        ``then`` is a path that it will change to, with that path's origin.
        """
        marks = [(self.origin + at, speed) for at, speed in self.path.limits()]
        if then:
            path, origin = then
            marks = [mark for mark in marks if mark[0] < origin - 1e-6]
            marks += [(origin + at, speed) for at, speed in path.limits()]
        limits: list[tuple[float, float]] = []
        for at, speed in marks:
            limit = min(speed, speed_cap)
            if at <= self.vehicle.x or not limits:
                limits = [(at, limit)]
            elif limit != limits[-1][1]:
                limits.append((at, limit))
        return limits
