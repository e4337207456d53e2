"""The road that a body sweeps in a junction, and where two bodies can touch there.

A body is a rectangle from its front towards the place where its rear is on the lane, as SUMO
draws it. So it cuts inside a bend and swings out behind. Each table is worked out when it is first
asked for, for the two sizes that meet. Places are those of a front bumper, from its own stop line.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from ocbf_traci.road.conflicts import Floats, places_along
from ocbf_traci.road.model import Conflict, Lane, Link, Network

SAMPLE_M = 0.4  # bodies are lengthened by half of this at each end, so none slips between two
SIDE_ROOM_M = 0.1  # for a car; SUMO's drawing of a longer body is less exact
BEFORE_THE_LINE_M = 12.0  # and half a body: no sweep reaches further back
AFTER_THE_EXIT_M = 4.0  # nor further than this along the road beyond
CAR = (5.0, 1.8)

Size = tuple[float, float]  # length and width


def size_of(length: float, width: float) -> Size:
    """Rounded up, so that a fleet of many lengths needs few tables."""
    grain = 0.5 if length <= 6 else 2.0
    return ceil(length / grain - 1e-6) * grain, ceil(width * 5 - 1e-6) / 5


class Overlap(NamedTuple):
    """Two bodies cannot touch while either is short of its ``enter`` or past its ``leave``, or
    while the other is ``lead`` further past its line than this one."""

    enter: float
    leave: float
    other_enter: float
    other_leave: float
    lead: float
    conflict: Conflict | None  # None where only the bodies meet, and not the centre lines


class _Poses(NamedTuple):
    along: Floats
    centre: Floats
    heading: Floats
    half_length: float
    half_width: float


class Sweeps:
    def __init__(self, network: Network) -> None:
        self.largest = CAR  # the greatest length and width that have been seen
        self._network = network
        self._poses: dict[tuple[Link | Lane, Size], _Poses] = {}
        self._overlaps: dict[tuple[Link, Size, Link, Size], Overlap | None] = {}
        self._foes: dict[tuple[Link, Size], tuple[Link, ...]] = {}
        self._setbacks: dict[tuple[Lane, Size], float] = {}

    def allow_for(self, size: Size) -> None:
        largest = (max(size[0], self.largest[0]), max(size[1], self.largest[1]))
        if largest != self.largest:
            self.largest = largest
            self._foes.clear()
            self._setbacks.clear()

    def overlap(self, link: Link, size: Size, other: Link, its_size: Size) -> Overlap | None:
        key = (link, size, other, its_size)
        if key not in self._overlaps:
            conflict = next((each for each in link.conflicts if each.other is other), None)
            spans = _touching(self._poses_on(link, size), self._poses_on(other, its_size))
            if conflict and not link.via:  # SUMO jumps over the place where the two meet
                jump = (0.0, size[0], 0.0, its_size[0], its_size[0])
                ways = (min, max, min, max, max)
                spans = [way(*two) for way, *two in zip(ways, jump, spans or jump, strict=True)]
            self._overlaps[key] = Overlap._make((*spans, conflict)) if spans else None
        return self._overlaps[key]

    def foes(self, link: Link, size: Size) -> tuple[Link, ...]:
        """The links from other lanes on which some vehicle could touch this one."""
        if (link, size) not in self._foes:
            self._foes[link, size] = tuple(
                other
                for other in self._network.junctions[link.junction].links
                if other.source is not link.source and self.overlap(link, size, other, self.largest)
            )
        return self._foes[link, size]

    def setback(self, lane: Lane, size: Size) -> float:
        """How far before the end of its lane a vehicle waits, to be in nobody's way."""
        if (lane, size) not in self._setbacks:
            links = self._network.junctions[self._network.edges[lane.edge].end].links
            waiting = self._poses_on(lane, size)
            touches = (
                _touching(waiting, self._poses_on(link, self.largest))
                for link in links
                if link.source is not lane
            )
            self._setbacks[lane, size] = max(
                [lane.stop_offset, *(-spans[0] for spans in touches if spans)]
            )
        return self._setbacks[lane, size]

    def _poses_on(self, way: Link | Lane, size: Size) -> _Poses:
        if (way, size) not in self._poses:
            length, width = size
            lanes = (way,) if isinstance(way, Lane) else (way.source, *way.via, way.target)
            end = 0.0 if isinstance(way, Lane) else way.length + length + AFTER_THE_EXIT_M
            first = ceil((BEFORE_THE_LINE_M + length / 2) / SAMPLE_M)
            along = SAMPLE_M * np.arange(-first, ceil(end / SAMPLE_M) + 1, dtype=np.float64)
            # The least step back keeps a front that is at its line on its own lane.
            front, rear = (
                places_along(lanes, lanes[0].length + along - back - 1e-6) for back in (0, length)
            )
            heading = (front - rear) / np.maximum(np.hypot(*(front - rear).T), 1e-9)[:, None]
            # Vehicles in lanes that merely run side by side do not meet, however narrow those are.
            half_width = min(
                width / 2 + SIDE_ROOM_M * sqrt(length / CAR[0]),
                lanes[0].width / 2 - SIDE_ROOM_M / 2,
            )
            centre = front - heading * length / 2
            self._poses[way, size] = _Poses(
                along, centre, heading, (length + SAMPLE_M) / 2, half_width
            )
        return self._poses[way, size]


def _touching(one: _Poses, other: _Poses) -> list[float] | None:
    """An overlap's five distances. Two rectangles touch unless one of their axes parts them."""
    east, north = (one.centre[:, None, axis] - other.centre[:, axis] for axis in (0, 1))
    reach = one.half_length + one.half_width + other.half_length + other.half_width
    i, j = np.nonzero(east * east + north * north < reach * reach)
    east, north, ours, theirs = east[i, j], north[i, j], one.heading[i].T, other.heading[j].T
    cosine = np.abs(ours[0] * theirs[0] + ours[1] * theirs[1])
    sine = np.abs(ours[0] * theirs[1] - ours[1] * theirs[0])
    touch = np.ones(len(i), dtype=bool)
    for own, its, (x, y) in ((one, other, ours), (other, one, theirs)):
        lengthwise = own.half_length + its.half_length * cosine + its.half_width * sine
        sideways = own.half_width + its.half_length * sine + its.half_width * cosine
        touch &= (np.abs(east * x + north * y) < lengthwise) & (
            np.abs(east * y - north * x) < sideways
        )
    if not touch.any():
        return None
    at, its_at = one.along[i[touch]], other.along[j[touch]]
    spans = (at.min(), at.max(), its_at.min(), its_at.max(), (its_at - at).max())
    return [
        float(span) + SAMPLE_M / 2 * side
        for span, side in zip(spans, (-1, 1, -1, 1, 2), strict=True)
    ]
