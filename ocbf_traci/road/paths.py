"""The ways through a zone: where a lane leads, and where a route makes a vehicle leave it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ocbf_traci.road.model import Edge, Lane, Link, Network
from ocbf_traci.road.zones import Zone, sight_m

EDGES_AHEAD = 4  # at least this much of the route after the zone decides the exit lane
FAR_AHEAD_M = 400.0  # a change that can wait this long after the zone is no concern of the zone's
SHORT_EDGE_M = 25.0  # a change is planned on a shorter edge only if it must be...
SHORT_BLOCK_M = 60.0  # ...or on a shorter one between two junctions, as in a roundabout
BETWEEN_DEADLINES_M = 25.0  # so that one who waits to change twice does not block the second
NO_WAY = 1e3  # the trouble of a route that cannot be driven after the zone
WRONG_ARRIVAL = 4.0  # that of ending a trip in another lane than was asked for
# A trip that ends this soon after the zone has its lane changes in the zone, if it can...
ARRIVING_M = 150.0
LATE_CHANGE = 0.5  # ...because this is the trouble of each that is left
ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Leg:
    """A path's lane on one edge, and the link on which it leaves."""

    lane: Lane
    start: float
    link: Link | None  # None where the lane or the route ends

    @property
    def line(self) -> float:
        """Where the stop line is."""
        return self.start + self.lane.length


class Turn(NamedTuple):
    """The next lane change that a route needs inside the zone."""

    leg: int  # the last on which it can be made
    side: int  # 1 for the left, −1 for the right
    deadline: float


class Destination(NamedTuple):
    """The lane in which a trip is to end, and the position there."""

    lane: Lane
    position: float


class Halt(NamedTuple):
    """A line after the zone: a signal, a junction with others, or where its lane must be left."""

    line: float
    link: Link | None
    lane: Lane  # that ends there


@dataclass(frozen=True, eq=False, slots=True)
class Path:
    """Where a vehicle goes if it keeps its lane. Distances are from the start of its first edge.

    If the lane ends in the zone, ``end`` and ``exit`` are those of the plainest way on.
    """

    legs: tuple[Leg, ...]
    end: float
    exit: Lane
    places: dict[Lane, tuple[int, float]]  # each lane's leg, and where the lane starts
    onward: tuple[tuple[Lane, float], ...]  # the lanes after the zone, and where they start
    halts: tuple[Halt, ...]  # where it may have to stop after the zone
    changes: int  # those that the route still needs, in the zone or soon after it
    turn: Turn | None
    crossings: int
    route: Route = field(repr=False)
    first_edge: int  # of the route's

    def beside(self, leg: int, side: int) -> tuple[Path, ...]:
        """The paths from the next lane on one side of a leg; none if it may not change there."""
        lane = self.route.neighbour(self.first_edge + leg, self.legs[leg].lane, side)
        return self.route.paths(self.first_edge + leg, lane) if lane else ()

    def speed_limits(self) -> Iterator[tuple[float, float]]:
        """Where each lane starts, and its speed limit."""
        vehicle_class = self.route.vehicle_class
        for lane, (_, start) in self.places.items():
            yield start, lane.speed_for(vehicle_class)
        for lane, start in self.onward:
            yield start, lane.speed_for(vehicle_class)


class _Value(NamedTuple):
    """How good a lane is for a route. A lower one is better."""

    trouble: float  # of changes on short edges; infinite if there is no way
    changes: int
    haste: float  # minus the distance from the lane's start to the next deadline
    side: int = 0  # to which it must be left on this edge


class Route:
    """Some edges through a zone and a few after it, for one class of vehicle."""

    def __init__(
        self,
        network: Network,
        zone: Zone,
        edges: list[Edge],
        inside: int,
        vehicle_class: str,
        destination: Destination | None = None,
        is_whole: bool = False,
    ) -> None:
        """If it ``is_whole`` the trip ends on the last of the edges, perhaps at a destination."""
        self.is_whole = is_whole
        self.vehicle_class = vehicle_class
        self.edges = edges
        self._network = network
        self._inside = inside
        self._paths: dict[tuple[int, Lane], tuple[Path, ...]] = {}
        self._values: list[dict[Lane, _Value]] = [{} for _ in edges]
        self._destination = destination
        lengths = [each.length for each in edges]  # as far as they are driven
        if destination:
            lengths[-1] = destination.position
        arrives_soon = destination and sum(lengths[inside:]) < ARRIVING_M
        for number in reversed(range(len(edges))):
            edge = edges[number]
            usable = lengths[number] - (zone.starts[edge.id] if number < inside else 0.0)
            matters = sum(lengths[inside : number + 1]) <= FAR_AHEAD_M
            is_block = all(network.junctions[each].has_conflicts for each in (edge.start, edge.end))
            short_m = SHORT_BLOCK_M if is_block else SHORT_EDGE_M
            trouble = max(0.0, short_m / max(usable, 1.0) - 1)
            trouble += LATE_CHANGE if arrives_soon and number >= inside else 0.0
            self._value_lanes(number, trouble, int(matters))

    def neighbour(self, number: int, lane: Lane, side: int) -> Lane | None:
        lanes, index = self.edges[number].lanes, lane.index + side
        if 0 <= index < len(lanes) and lane.may_change_to(lanes[index], self.vehicle_class):
            return lanes[index]
        return None

    def paths(self, number: int, lane: Lane) -> tuple[Path, ...]:
        """A path to each exit lane that suits the route equally well, the plainest first."""
        if (number, lane) not in self._paths:
            found: dict[Lane, Path] = {}
            if self._values[number][lane].trouble < inf:
                ways = [self._path(number, legs) for legs in self._ways(number, lane, 0.0)]
                for path in sorted(ways, key=lambda path: (path.turn is not None, path.end)):
                    found.setdefault(path.exit, path)
            self._paths[number, lane] = tuple(found.values())
        return self._paths[number, lane]

    def open_road(self, lane: Lane) -> Path:
        """For a route with no edge in a zone: a lane of its first edge, and what is in sight."""
        if (0, lane) not in self._paths:
            (_, *onward), halts = self._after(lane, 0.0, lane.length + sight_m(lane))
            legs, places = (Leg(lane, 0.0, None),), {lane: (0, 0.0)}
            path = Path(legs, lane.length, lane, places, tuple(onward), halts, 0, None, 0, self, 0)
            self._paths[0, lane] = (path,)
        return self._paths[0, lane][0]

    def _value_lanes(self, number: int, trouble: float, count: int) -> None:
        """A lane is kept for as long as that leads anywhere, unless only short edges follow."""
        values, lanes = self._values[number], self.edges[number].lanes
        for lane in lanes:
            if number + 1 == len(self.edges):
                is_wrong = self._destination and lane is not self._destination.lane
                values[lane] = _Value(WRONG_ARRIVAL if is_wrong else 0.0, 0, -inf)
            else:
                stuck = _Value(inf if number < self._inside else NO_WAY, 0, 0.0)
                ways = (self._by(number, link) for link in self._links(number, lane))
                values[lane] = min(ways, default=stuck)
        for side, sweep in ((-1, lanes), (1, lanes[::-1])):
            for lane in sweep:
                if beside := self.neighbour(number, lane, side):
                    its, own = values[beside], values[lane]
                    reach = -its.haste - min(BETWEEN_DEADLINES_M, -its.haste / 3)
                    reach = min(reach, lane.length)
                    if self._destination and number + 1 == len(self.edges):
                        reach = min(reach, self._destination.position)
                    new = _Value(its.trouble + trouble, its.changes + count, -reach, side)
                    if new.trouble < own.trouble - ROUNDING or (own.side and new < own):
                        values[lane] = new

    def _links(self, number: int, lane: Lane) -> list[Link]:
        if number + 1 == len(self.edges):
            return []
        edge = self.edges[number + 1].id
        return [
            each
            for each in lane.links
            if each.target.edge == edge and self.vehicle_class in each.classes
        ]

    def _by(self, number: int, link: Link) -> _Value:
        trouble, changes, haste, _ = self._values[number + 1][link.target]
        return _Value(trouble, changes, haste - link.source.length - link.length)

    def _ways(self, number: int, lane: Lane, start: float) -> list[tuple[Leg, ...]]:
        links = self._links(number, lane)
        fewest = min((self._by(number, link)[:2] for link in links), default=None)
        ways: dict[Lane, tuple[Leg, ...]] = {}
        for link in links:
            if self._by(number, link)[:2] == fewest:
                leg = Leg(lane, start, link)
                last = number + 1 == self._inside
                for rest in (
                    [()] if last else self._ways(number + 1, link.target, leg.line + link.length)
                ):
                    final = (leg, *rest)[-1]
                    ways.setdefault(final.link.target if final.link else final.lane, (leg, *rest))
        return list(ways.values()) or [(Leg(lane, start, None),)]

    def _path(self, first: int, legs: tuple[Leg, ...]) -> Path:
        places: dict[Lane, tuple[int, float]] = {}
        turn, crossings = None, 0
        for number, leg in enumerate(legs):
            places[leg.lane], start = (number, leg.start), leg.line
            for lane in leg.link.via if leg.link else ():
                places[lane] = (number, start)
                start += lane.length
            crossings += sum(not each.merges for each in leg.link.conflicts) if leg.link else 0
            _, _, haste, side = self._values[first + number][leg.lane]
            if side and turn is None:
                turn = Turn(number, side, leg.start - haste)
        last, changes = legs[-1], self._values[first][legs[0].lane].changes
        onward: tuple[tuple[Lane, float], ...] = ()
        halts: tuple[Halt, ...] = ()
        end, exit_lane = last.line, last.lane
        if last.link:
            end, exit_lane = end + last.link.length, last.link.target
            onward, halts = self._after(exit_lane, end, end)
        elif turn:
            beside = self.neighbour(first + turn.leg, legs[turn.leg].lane, turn.side)
            assert beside is not None
            way_on = self.paths(first + turn.leg, beside)[0]
            end, exit_lane = legs[turn.leg].start + way_on.end, way_on.exit
        return Path(
            legs, end, exit_lane, places, onward, halts, changes, turn, crossings, self, first
        )

    def _after(
        self, lane: Lane, end: float, sight: float
    ) -> tuple[tuple[tuple[Lane, float], ...], tuple[Halt, ...]]:
        """The lanes in sight after the zone, and the lines there that may stop a vehicle."""
        onward, line, halts = [(lane, end)], end + lane.length, []
        for number in range(self._inside, len(self.edges) - 1):
            link = min(
                self._links(number, lane), key=lambda each: self._by(number, each), default=None
            )
            if link is None or link.foes or self._network.junctions[link.junction].left_to_sumo:
                halts.append(Halt(line, link, lane))
            if link is None or line > max(sight, end + sight_m(lane)):
                break
            for lane in (*link.via, link.target):
                onward.append((lane, line))
                line += lane.length
        else:
            if self._destination and self._values[-1][lane].side:
                halts.append(Halt(line - lane.length + self._destination.position, None, lane))
        return tuple(onward), tuple(halts)


class PathFinder:
    """Finds and remembers the paths of one zone."""

    def __init__(self, network: Network, zone: Zone) -> None:
        self._network = network
        self._zone = zone
        self._routes: dict[tuple[tuple[str, ...], str, Destination | None, bool], Route] = {}

    def forget(self) -> None:
        """Permissions have changed."""
        self._routes.clear()

    def paths(
        self,
        lane: Lane,
        route: Sequence[str],
        vehicle_class: str,
        destination: Destination | None = None,
    ) -> tuple[Path, ...]:
        """``route`` starts with the lane's edge. There are none if it cannot be driven."""
        inside = 1
        while (
            inside < len(route)
            and self._zone.starts.get(route[inside]) == 0
            and route[inside] not in route[:inside]
        ):
            inside += 1
        return self._route(lane, route, inside, vehicle_class, destination).paths(0, lane)

    def open_road(
        self,
        lane: Lane,
        route: Sequence[str],
        vehicle_class: str,
        destination: Destination | None = None,
    ) -> Path:
        """The way on from a lane outside the zones. ``route`` starts with the lane's edge."""
        return self._route(lane, route, 0, vehicle_class, destination).open_road(lane)

    def _route(
        self,
        lane: Lane,
        route: Sequence[str],
        inside: int,
        vehicle_class: str,
        destination: Destination | None,
    ) -> Route:
        known, seen_m = max(inside, 1), 0.0
        while known < len(route) and (known < inside + EDGES_AHEAD or seen_m < sight_m(lane)):
            known, seen_m = known + 1, seen_m + self._network.edges[route[known]].length
        is_whole = known == len(route)
        key = (tuple(route[:known]), vehicle_class, destination if is_whole else None, is_whole)
        if key not in self._routes:
            edges = [self._network.edges[name] for name in key[0]]
            self._routes[key] = Route(self._network, self._zone, edges, inside, *key[1:])
        return self._routes[key]
