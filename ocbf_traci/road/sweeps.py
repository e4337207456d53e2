"""The road that a body sweeps in a junction, and where two bodies can touch there.

A body is a rectangle from its front towards the place where its rear is on the lane, as SUMO
draws it. So it cuts inside a bend and swings out behind. Each table is worked out when it is first
asked for, for the two sizes that meet. Places are those of a front bumper, from its own stop line.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil, hypot, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.road.conflicts import Floats, places_along
from ocbf_traci.road.model import Conflict, Lane, Link, Network

SAMPLE_M = 0.4  # bodies are lengthened by half of this at each end, so none slips between two
SIDE_ROOM_M = 0.1  # for a car; SUMO's drawing of a longer body is less exact
BEFORE_THE_LINE_M = 12.0  # and half a body: no car's sweep reaches further back
AFTER_THE_EXIT_M = 4.0  # nor further than this along the road beyond
SHAPE_PER_M = 1000  # ways that agree to a millimetre are the same
CAR = (5.0, 1.8)

Size = tuple[float, float]  # length and width
Spans = list[float]
Singles = NDArray[np.float32]  # exact to well under a millimetre, and twice as quick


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


@dataclass(eq=False, slots=True)
class _Poses:
    """A body at each sample of its way. Coordinates are from a corner of its junction."""

    along: Floats
    centre: Singles  # rows of x, y and 1
    lengthwise: Singles  # such a row times one of these is its distance along the body...
    sideways: Singles  # ...and across it
    half_length: float
    half_width: float


class Sweeps:
    """Works out where bodies of given sizes can touch, when first asked, and remembers it."""

    def __init__(self, network: Network) -> None:
        self.largest = CAR  # the greatest length and width that have been seen
        self._network = network
        self._poses: dict[tuple[Link | Lane, Size, float, float], _Poses] = {}
        # Junctions of one shape, as in a grid, share their poses, and so the work on them.
        self._shapes: dict[tuple[bytes, float, float, float], _Poses] = {}
        self._touching = cache(_touching)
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
        try:
            return self._overlaps[key]
        except KeyError:
            after = link.target is not other.target  # or else one simply follows the other there
        both = self._touching(
            self._poses_on(link, size, its_size[0], its_size[0] * after),
            self._poses_on(other, its_size, size[0], size[0] * after),
        )
        self._overlaps[other, its_size, link, size] = _overlap(
            other, its_size, link, size, both and both[1]
        )
        self._overlaps[key] = _overlap(link, size, other, its_size, both and both[0])
        return self._overlaps[key]

    def foes(self, link: Link, size: Size) -> tuple[Link, ...]:
        """The links from other lanes on which some vehicle could touch this one."""
        if (foes := self._foes.get((link, size))) is None:
            foes = self._foes[link, size] = tuple(
                other
                for other in self._network.junctions[link.junction].links
                if other.source is not link.source and self.overlap(link, size, other, self.largest)
            )
        return foes

    def setback(self, lane: Lane, size: Size) -> float:
        """How far before the end of its lane a vehicle waits, to be in nobody's way."""
        if (lane, size) not in self._setbacks:
            links = self._network.junctions[self._network.edges[lane.edge].end].links
            waiting = self._poses_on(lane, size, self.largest[0], 0.0)
            touches = (
                self._touching(waiting, self._poses_on(link, self.largest, size[0], size[0]))
                for link in links
                if link.source is not lane
            )
            self._setbacks[lane, size] = max(
                [lane.stop_offset, *(-both[0][0] for both in touches if both)]
            )
        return self._setbacks[lane, size]

    def _poses_on(self, way: Link | Lane, size: Size, before_m: float, after_m: float) -> _Poses:
        """Another body can reach as far along the roads before and after as it is long."""
        length, width = size
        before_m = max(BEFORE_THE_LINE_M + length / 2, before_m + AFTER_THE_EXIT_M)
        after_m = reach_after_m(after_m)
        key = (way, size, before_m, after_m)
        if key not in self._poses:
            lanes = (way,) if isinstance(way, Lane) else (way.source, *way.via, way.target)
            end = 0.0 if isinstance(way, Lane) else way.length + length + after_m
            first, last = ceil(before_m / SAMPLE_M), ceil(end / SAMPLE_M)
            along = SAMPLE_M * np.arange(-first, last + 1, dtype=np.float64)
            # The least step back keeps a front that is at its line on its own lane.
            fronts = lanes[0].length + along - 1e-6
            junction = self._network.junctions[self._network.edges[lanes[0].edge].end]
            corner = min(edge.lanes[0].shape[-1] for edge in junction.incoming)
            places = places_along(lanes, np.concatenate((fronts, fronts - length))) - corner
            front, rear = places[: len(along)], places[len(along) :]
            heading = (front - rear) / np.maximum(np.hypot(*(front - rear).T), 1e-9)[:, None]
            # Vehicles in lanes that merely run side by side do not meet, however narrow those are.
            half_width = min(
                width / 2 + SIDE_ROOM_M * sqrt(length / CAR[0]),
                lanes[0].width / 2 - SIDE_ROOM_M / 2,
            )
            (x, y), (east, north) = (front - heading * length / 2).T, heading.T
            rows = np.array(
                [
                    (x, y, np.ones(len(x))),
                    (east, north, -x * east - y * north),
                    (north, -east, y * east - x * north),
                ],
                dtype=np.float32,
            ).transpose(0, 2, 1)
            poses = _Poses(along, rows[0], rows[1], rows[2], (length + SAMPLE_M) / 2, half_width)
            shape = (np.rint(places * SHAPE_PER_M).astype(int).tobytes(), first, length, half_width)
            self._poses[key] = self._shapes.setdefault(shape, poses)
        return self._poses[key]


def reach_after_m(length: float) -> float:
    """How far along the road beyond a junction a body of this length can sweep."""
    return max(AFTER_THE_EXIT_M, length - 1.0)


def _overlap(
    link: Link, size: Size, other: Link, its_size: Size, spans: Spans | None
) -> Overlap | None:
    conflict = next((each for each in link.conflicts if each.other is other), None)
    if conflict and not link.via:  # SUMO jumps over the place where the two meet
        jump = [0.0, size[0], 0.0, its_size[0], its_size[0]]
        ways = (min, max, min, max, max)
        spans = [way(*two) for way, *two in zip(ways, jump, spans or jump, strict=True)]
    return Overlap._make((*spans, conflict)) if spans else None


def _touching(one: _Poses, other: _Poses) -> tuple[Spans, Spans] | None:
    """An overlap's five distances, as each of the two sees them. Two rectangles touch unless one
    of their four axes parts them."""
    one, other = _near(one, other), _near(other, one)
    if not (len(one.along) and len(other.along)):
        return None
    heading = other.lengthwise[:, :2].T
    cosine, sine = np.abs(one.lengthwise[:, :2] @ heading), np.abs(one.sideways[:, :2] @ heading)
    touch = np.ones(cosine.shape, dtype=bool)
    for own, its, lengthwise, sideways in (
        (one, other, one.lengthwise @ other.centre.T, one.sideways @ other.centre.T),
        (other, one, one.centre @ other.lengthwise.T, one.centre @ other.sideways.T),
    ):
        touch &= (
            np.abs(sideways) < own.half_width + its.half_length * sine + its.half_width * cosine
        )
        touch &= (
            np.abs(lengthwise) < own.half_length + its.half_length * cosine + its.half_width * sine
        )
        if not touch.any():
            return None
    rows = touch.any(axis=1)
    at, touch = one.along[rows], touch[rows]
    first, last = (
        other.along[touch.argmax(axis=1)],
        other.along[::-1][touch[:, ::-1].argmax(axis=1)],
    )
    own_span = [float(at[0]) - SAMPLE_M / 2, float(at[-1]) + SAMPLE_M / 2]
    its_span = [float(first.min()) - SAMPLE_M / 2, float(last.max()) + SAMPLE_M / 2]
    return (
        [*own_span, *its_span, float((last - at).max()) + SAMPLE_M],
        [*its_span, *own_span, float((at - first).max()) + SAMPLE_M],
    )


def _near(poses: _Poses, other: _Poses) -> _Poses:
    """The stretch of some poses that comes within reach of the box around the others."""
    reach = hypot(poses.half_length, poses.half_width) + hypot(other.half_length, other.half_width)
    low, high = other.centre.min(axis=0) - reach, other.centre.max(axis=0) + reach
    near = np.flatnonzero(((poses.centre > low) & (poses.centre < high)).all(axis=1))
    part = slice(near[0], near[-1] + 1) if len(near) else slice(0)
    rows = (poses.centre[part], poses.lengthwise[part], poses.sideways[part])
    return _Poses(poses.along[part], *rows, poses.half_length, poses.half_width)
