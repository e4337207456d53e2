"""The ways through a zone: which lanes and links a route can use, and where it changes lane."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ocbf_traci.road.model import Edge, Lane, Link, Network
from ocbf_traci.road.zones import SIGHT_M, Zone

ROOM_TO_CHOOSE_M = 150.0  # a lane change that the route does not need wants this much road
EDGES_AHEAD = 4  # how much of the route after the zone decides the exit lane


@dataclass(frozen=True, slots=True)
class Leg:
    """A path's part on one edge, and the link on which it leaves."""

    lanes: tuple[Lane, ...]  # from the lane it comes in on to the one it leaves on
    start: float
    link: Link | None  # None where the route ends

    @property
    def line(self) -> float:
        """Where the stop line is."""
        return self.start + self.lanes[-1].length


@dataclass(frozen=True, eq=False, slots=True)
class Path:
    """A way through a zone. Distances are in metres from the start of its first edge."""

    legs: tuple[Leg, ...]
    end: float
    exit: Lane
    places: dict[Lane, tuple[int, float]]  # each lane's leg, and where the lane starts
    onward: tuple[tuple[Lane, float], ...]  # the lanes after the zone, and where they start
    halt: float  # where the vehicle may have to stop after the zone; infinite if nowhere
    changes: int

    @property
    def crossings(self) -> int:
        links = (leg.link for leg in self.legs if leg.link)
        return sum(not conflict.merges for link in links for conflict in link.conflicts)


@dataclass(frozen=True, slots=True)
class _Partial:
    cost: float
    legs: tuple[Leg, ...]
    start: float


class PathFinder:
    """Finds and remembers the paths of one zone."""

    def __init__(self, network: Network, zone: Zone) -> None:
        self._network = network
        self._zone = zone
        self._known: dict[tuple[Lane, tuple[str, ...], str], tuple[Path, ...]] = {}

    def paths(self, lane: Lane, route: Sequence[str], vehicle_class: str) -> tuple[Path, ...]:
        """A path to each exit lane worth taking, the plainest first.

        ``route`` starts with the lane's edge. There is none if the route cannot be driven.
        """
        inside = 1
        while (
            inside < len(route)
            and self._zone.starts.get(route[inside]) == 0
            and route[inside] not in route[:inside]
        ):
            inside += 1
        key = (lane, tuple(route[: inside + EDGES_AHEAD]), vehicle_class)
        if key not in self._known:
            edges = [self._network.edges[name] for name in key[1]]
            self._known[key] = self._find(lane, edges[:inside], edges[inside:], vehicle_class)
        return self._known[key]

    def _find(
        self, lane: Lane, inside: list[Edge], after: list[Edge], vehicle_class: str
    ) -> tuple[Path, ...]:
        best = {lane: _Partial(0.0, (), 0.0)}
        for edge, following in zip(inside, [*inside[1:], *after[:1]], strict=False):
            best = _extend(best, edge, following, vehicle_class)
        if not after:
            best = {
                last: _Partial(
                    part.cost,
                    (*part.legs, Leg((last,), part.start, None)),
                    part.start + last.length,
                )
                for last, part in best.items()
            }
        # Changes left for after the zone count too, so that vehicles leave in a useful lane.
        later = {last: _cost_onward(last, after, vehicle_class) for last in best}
        ranked = sorted(best, key=lambda last: (best[last].cost + later[last], best[last].start))
        paths = [self._path(best[last], last, after, vehicle_class) for last in ranked]
        return tuple(
            path
            for path in paths
            if path is paths[0]
            or (later[path.exit] <= later[paths[0].exit] and _is_easy(path, paths[0]))
        )

    def _path(self, part: _Partial, last: Lane, after: list[Edge], vehicle_class: str) -> Path:
        places: dict[Lane, tuple[int, float]] = {}
        for number, leg in enumerate(part.legs):
            places.update(dict.fromkeys(leg.lanes, (number, leg.start)))
            start = leg.line
            for lane in leg.link.via if leg.link else ():
                places[lane] = (number, start)
                start += lane.length
        onward = [(last, part.start)] if after else []
        halt, lane, line = float("inf"), last, part.start + last.length
        for edge in after[1:]:
            link = next(iter(_links(lane, edge, vehicle_class)), None)
            if link is None or link.foes or self._network.junctions[link.junction].left_to_sumo:
                halt = line
            if link is None or line > part.start + SIGHT_M or halt == line:
                break
            for lane in (*link.via, link.target):
                onward.append((lane, line))
                line += lane.length
        changes = sum(len(leg.lanes) - 1 for leg in part.legs)
        return Path(part.legs, part.start, last, places, tuple(onward), halt, changes)


def _links(lane: Lane, edge: Edge, vehicle_class: str) -> list[Link]:
    return [
        link for link in lane.links if link.target.edge == edge.id and vehicle_class in link.classes
    ]


def _extend(
    best: dict[Lane, _Partial], edge: Edge, following: Edge, vehicle_class: str
) -> dict[Lane, _Partial]:
    """The cheapest way to each lane of the following edge. Short edges make changes dear."""
    extended: dict[Lane, _Partial] = {}
    for lane, part in best.items():
        for lanes in _sideways(lane, edge, vehicle_class):
            cost = part.cost + (len(lanes) - 1) * (1 + 50 / max(edge.length, 1.0))
            for link in _links(lanes[-1], following, vehicle_class):
                if link.target not in extended or cost < extended[link.target].cost:
                    leg = Leg(lanes, part.start, link)
                    extended[link.target] = _Partial(
                        cost, (*part.legs, leg), leg.line + link.length
                    )
    return extended


def _sideways(lane: Lane, edge: Edge, vehicle_class: str) -> list[tuple[Lane, ...]]:
    """Every run of allowed lane changes from a lane, the empty one first."""
    runs: list[tuple[Lane, ...]] = [(lane,)]
    for side in (edge.lanes[: lane.index][::-1], edge.lanes[lane.index + 1 :]):
        run: tuple[Lane, ...] = (lane,)
        for neighbour in side:
            if not run[-1].may_change_to(neighbour, vehicle_class):
                break
            run = (*run, neighbour)
            runs.append(run)
    return runs


def _cost_onward(lane: Lane, after: list[Edge], vehicle_class: str) -> float:
    best = {lane: _Partial(0.0, (), 0.0)}
    for edge, following in pairwise(after):
        best = _extend(best, edge, following, vehicle_class)
    return min((part.cost for part in best.values()), default=1e6)


def _is_easy(path: Path, plainest: Path) -> bool:
    """Whether a path asks for at most one more lane change, with room to make it."""
    if path.changes <= plainest.changes:
        return True
    roomy = all(len(leg.lanes) == 1 or leg.lanes[0].length >= ROOM_TO_CHOOSE_M for leg in path.legs)
    return roomy and path.changes == plainest.changes + 1
