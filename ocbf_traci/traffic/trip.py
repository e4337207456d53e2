"""Where a vehicle is going, and whom it follows, as observed. Places are on its odometer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle


@dataclass(eq=False, slots=True)
class Trip:
    """A vehicle's way through a zone, or along one edge of the open road and what follows it."""

    vehicle: Vehicle
    zone: Zone  # OPEN_ROAD, outside them all
    start: float  # where it entered
    entry_time: float
    entry_speed: float

    path: Path = field(init=False)
    origin: float = 0.0  # where the path starts
    end: float = inf
    leg: int = 0
    stood_before: int = 0  # the vehicle's stood_steps when it entered
    legs: tuple[Leg, ...] = ()  # those not yet left behind
    links: list[tuple[Link, float]] = field(default_factory=list)  # theirs, with the stop lines
    upcoming: list[tuple[LaneQueue, float]] = field(default_factory=list)  # with their starts

    leader: Vehicle | None = None
    gap: float = inf  # to the leader, front to front
    passing: frozenset[Vehicle] = frozenset()  # ahead, but beside its way in a wide lane

    def follow(self, path: Path, queues: Queues) -> None:
        """Take a path that includes the vehicle's lane."""
        self.path = path
        self.locate(queues)

    def locate(self, queues: Queues) -> None:
        """Find the vehicle's present lane on its path."""
        assert self.vehicle.queue is not None
        path = self.path
        self.leg, start = path.places[self.vehicle.queue.lane]
        self.origin = origin = self.vehicle.base - start
        self.end, self.legs = origin + path.end, path.legs[self.leg :]
        self.links = [(leg.link, origin + leg.line) for leg in self.legs if leg.link]
        lanes = [(lane, at) for lane, (_, at) in path.places.items() if at > start]
        self.upcoming = [
            (queues[lane], origin + at) for lane, at in (*lanes, *path.onward) if lane in queues
        ]

    def leave_the_zone(self) -> bool:
        """Follow the vehicle onto a lane after the zone, if that is one of its path's."""
        for index, (queue, _) in enumerate(self.upcoming):
            if queue is self.vehicle.queue:
                self.links, self.upcoming = [], self.upcoming[index + 1 :]
                return True
        return False

    def find_leader(self) -> Vehicle | None:
        """The next vehicle along its lanes. This sets the gap to it too."""
        vehicle = self.vehicle
        if self.passing:
            return self._find_leader_beyond()
        if ahead := vehicle.ahead:
            self.gap = ahead.x - ahead.base - vehicle.x + vehicle.base
            if self.gap < 0.0 and vehicle.queue:  # they have passed each other in one lane
                vehicle.queue.sort()
            return ahead
        for queue, start in self.upcoming:
            if queue.vehicles and (leader := queue.vehicles[-1]) is not vehicle:
                self.gap = start + leader.x - leader.base - vehicle.x
                return leader
        self.gap = inf
        return None

    def _find_leader_beyond(self) -> Vehicle | None:
        for other, place in self.ahead():
            if other not in self.passing:
                self.gap = place - self.vehicle.x
                return other
        self.gap = inf
        return None

    def ahead(self) -> Iterator[tuple[Vehicle, float]]:
        """All that are ahead on its lanes, the nearest first, with the places of their fronts."""
        vehicle = self.vehicle
        other = vehicle.ahead
        while other:
            yield other, vehicle.base + other.position
            other = other.ahead
        for queue, start in self.upcoming:
            for other in reversed(queue.vehicles):
                if other is not vehicle:
                    yield other, start + other.position

    @property
    def in_view(self) -> list[tuple[LaneQueue, float]]:
        """Its own lane and those ahead, with their starts."""
        queue = self.vehicle.queue
        return [(queue, self.vehicle.base), *self.upcoming] if queue else []

    @property
    def is_inside(self) -> bool:
        """Whether it is past a stop line, and not yet on the next edge."""
        return self.vehicle.x > self.origin + self.path.legs[self.leg].line

    @property
    def next_line(self) -> float:
        """The stop line of the next junction at which it meets others, or is meeting them."""
        return next((line for link, line in self.links if link.conflicts), inf)

    @property
    def halt(self) -> float:
        """The first place after the zone at which it may have to stop."""
        return self.origin + self.path.halts[0].line if self.path.halts else inf

    @property
    def signal(self) -> Link | None:
        """Its link at that place, if a signal rules it."""
        link = self.path.halts[0].link if self.path.halts else None
        return link if link and link.signal else None

    def distance_to(self, lane: Lane, position: float) -> float | None:
        """How far ahead a place is, if the vehicle is on that lane or has still to use it."""
        place = self.path.places.get(lane)
        if place is None or place[0] < self.leg or self.vehicle.queue is None:
            return None
        return self.origin + place[1] + position - self.vehicle.x

    def speed_limits(
        self, speed_cap: float, then: tuple[Path, float] | None = None
    ) -> list[tuple[float, float]]:
        """Each place where the speed limit changes, with the new limit. The first is behind.

        ``then`` is a path that it will change to, with that path's origin.
        """
        marks = [(self.origin + at, speed) for at, speed in self.path.speed_limits()]
        if then:
            path, origin = then
            marks = [mark for mark in marks if mark[0] < origin - 1e-6]
            marks += [(origin + at, speed) for at, speed in path.speed_limits()]
        limits: list[tuple[float, float]] = []
        for at, speed in marks:
            limit = min(speed, speed_cap)
            if at <= self.vehicle.x or not limits:
                limits = [(at, limit)]
            elif limit != limits[-1][1]:
                limits.append((at, limit))
        return limits
