"""Where the links of a junction merge, cross and part, from their shapes."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.road.model import XY, Conflict, Junction, Lane, Link, Point

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

SAMPLE_M = 0.1
MOST_SAMPLES = 250
CAR_REACH_M = 2.0  # centre lines closer than this put two cars side to side
LORRY_REACH_M = 2.9  # the same for the widest road vehicles
SWEPT_REACH_M = 3.05  # with the swing of a rear end
LORRY_LENGTH_M = 12.0
SAME_POINT_M = 1.0
# A long body that turns also sweeps the road before the stop line.
BEFORE_THE_LINE_M = np.linspace(-LORRY_LENGTH_M / 2, 0, 13)[:-1]
JUMP_SAMPLES_M = np.linspace(0, LORRY_LENGTH_M, 9)


class _Curve:
    """Sampled places, kept so that one matrix product gives the squared distances to another's."""

    def __init__(self, xy: Floats, origin: Floats) -> None:
        self.xy = xy
        local = xy - origin  # map coordinates are large, and their squares would lose precision
        squares, ones = (local * local).sum(axis=1), np.ones(len(xy))
        self._as_rows = np.column_stack((local, squares, ones))
        self._as_columns = np.vstack((-2 * local.T, ones, squares))
        self._left, self._bottom = local.min(axis=0).tolist()
        self._right, self._top = local.max(axis=0).tolist()

    def within(self, reach: float, other: "_Curve") -> Flags | None:
        """Which pairs of samples are nearer than ``reach``; None if none are."""
        gap_x = max(0.0, self._left - other._right, other._left - self._right)
        gap_y = max(0.0, self._bottom - other._top, other._bottom - self._top)
        if math.hypot(gap_x, gap_y) >= reach:
            return None
        near = self._as_rows @ other._as_columns < reach * reach
        return near if near.any() else None


@dataclass(slots=True)
class _Line:
    """A link's course, sampled by distance from the stop line."""

    along: Floats
    centre: _Curve
    cut: _Curve  # the middle of a long, straight body, which cuts inside the bends
    rear: _Curve  # and its rear end, which swings outside them


class PointIndex:
    """The conflict points of a zone, in a grid, so that finding one does not go through all."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._cells: dict[tuple[int, int], list[int]] = defaultdict(list)

    def at(self, xy: XY, kind: str, junction: str) -> Point:
        """The first point that lies there, or a new one."""
        column, row = (math.floor(each / SAME_POINT_M) for each in xy)
        around = product((column - 1, column, column + 1), (row - 1, row, row + 1))
        for number in sorted(each for cell in around for each in self._cells.get(cell, ())):
            point = self.points[number]
            if math.dist(point.xy, xy) < SAME_POINT_M:
                point.kind = "merge" if "merge" in (kind, point.kind) else kind
                return point
        self._cells[column, row].append(len(self.points))
        self.points.append(Point(f"{junction}.{len(self.points) + 1}", kind, xy))
        return self.points[-1]


def find_conflicts(junction: Junction, points: PointIndex) -> None:
    """Fill in each link's conflicts and parting. New points are added to ``points``."""
    links = junction.links
    if not links:
        return
    origin = np.array(links[0].source.shape[-1])
    lines = {link: _line(link, origin) for link in links}
    for link in lines:
        link.conflicts.clear()
        link.swept_conflicts.clear()
    for a, b in combinations(lines, 2):
        one, other = lines[a], lines[b]
        beside = _lanes_apart(a.source, b.source) - SAMPLE_M
        near = _near(min(LORRY_REACH_M, beside), (one.centre, one.cut), (other.centre, other.cut))
        if a.source is b.source:
            span_a, span_b = _spans(one, other, near)
            a.parting, b.parting = max(a.parting, span_a[1]), max(b.parting, span_b[1])
        elif (b in a.foes and (near is not None or a.target is b.target or not a.via)) or (
            a.via and one.centre.within(CAR_REACH_M, other.centre) is not None
        ):
            ours, theirs = _meet(a, b, lines, near, points)
            a.conflicts.append(ours)
            b.conflicts.append(theirs)
        elif (in_sweep := _swung(min(SWEPT_REACH_M, beside), one, other)) is not None:
            ours, theirs = _meet(a, b, lines, in_sweep, PointIndex())
            a.swept_conflicts.append(ours)
            b.swept_conflicts.append(theirs)
    for link in lines:
        link.conflicts.sort(key=lambda conflict: conflict.at)
        link.setback = max(
            [0.0, *(-each.enter for each in (*link.conflicts, *link.swept_conflicts))]
        )
    for lane in (lane for edge in junction.incoming for lane in edge.lanes):
        lane.swept = _swept(lane, lines, origin)
        for link in lane.links:
            if not link.via and (link.conflicts or link.swept_conflicts):
                link.setback = lane.swept


def _near(reach: float, ours: tuple[_Curve, ...], theirs: tuple[_Curve, ...]) -> Flags | None:
    """The pairs of samples at which any curve of one link is within reach of any of another's."""
    near = None
    for one, other in product(ours, theirs):
        if (pairs := one.within(reach, other)) is not None:
            near = pairs if near is None else near | pairs
    return near


def _swung(reach: float, one: _Line, other: _Line) -> Flags | None:
    """Where two links' long bodies are within reach, counting the swing of their rear ends."""
    ours, theirs = (one.centre, one.cut), (other.centre, other.cut)
    near = _near(reach, (*ours, one.rear), (*theirs, other.rear))
    return None if near is None or _near(LORRY_LENGTH_M / 2, ours, theirs) is None else near


def _swept(lane: Lane, lines: dict[Link, _Line], origin: Floats) -> float:
    """This holds for a vehicle that takes none of the lane's links, as before a lane change."""
    end = _Curve(_beyond(lane.shape[:-3:-1], -BEFORE_THE_LINE_M[:, None]), origin)
    touched = np.zeros(len(BEFORE_THE_LINE_M), dtype=bool)
    for link, line in lines.items():
        if link.source is not lane:
            reach = min(SWEPT_REACH_M, _lanes_apart(lane, link.source) - SAMPLE_M)
            for curve in (line.cut, line.rear):
                if (near := end.within(reach, curve)) is not None:
                    touched |= near.any(axis=1)
    return -float(BEFORE_THE_LINE_M[touched].min(initial=0.0))


def _lanes_apart(a: Lane, b: Lane) -> float:
    """The distance between centre lines that merely run side by side."""
    return (a.width + b.width) / 2


def _line(link: Link, origin: Floats) -> _Line:
    if not link.via:
        return _jump(link, origin)
    marks, corners, start = [], [], 0.0
    for lane in link.via:
        shape = np.array(lane.shape)
        drawn = np.concatenate(([0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))))
        marks.append(start + drawn * lane.length / max(drawn[-1], 1e-9))
        corners.append(shape)
        start += lane.length
    half = LORRY_LENGTH_M / 2
    before, after = (
        _beyond(link.source.shape[:-3:-1], 2 * half),
        _beyond(link.target.shape[:2], 2 * half),
    )
    mark = np.concatenate([[-2 * half], *marks, [start + 2 * half]])
    corner = np.concatenate([[before], *corners, [after]])

    def at(distance: Floats) -> Floats:
        return np.stack([np.interp(distance, mark, axis) for axis in corner.T], axis=1)

    inside = np.linspace(0, start, min(MOST_SAMPLES, int(start / SAMPLE_M) + 2))
    along = np.concatenate((BEFORE_THE_LINE_M, inside))
    xy, front = at(along), at(along + 2 * half)
    chord = xy - front
    rear = front + chord * 2 * half / np.maximum(np.hypot(*chord.T), 1e-9)[:, None]
    cut = (at(along - half) + at(along + half)) / 2
    return _Line(along, _Curve(xy, origin), _Curve(cut, origin), _Curve(rear, origin))


def _jump(link: Link, origin: Floats) -> _Line:
    """Without internal lanes, all of a junction is at the stop line. A body that spans it is
    drawn straight from its front toward its rear."""
    bodies = []
    for past in JUMP_SAMPLES_M:
        front = _beyond(link.target.shape[:2], past)
        chord = _beyond(link.source.shape[:-3:-1], LORRY_LENGTH_M - past) - front
        bodies.append(front + JUMP_SAMPLES_M[:, None] * chord / max(math.hypot(*chord), 1e-9))
    covered = np.concatenate(bodies)
    middle = (np.array(link.source.shape[-1]) + link.target.shape[0]) / 2
    centre, body = _Curve(np.tile(middle, (len(covered), 1)), origin), _Curve(covered, origin)
    return _Line(np.zeros(len(covered)), centre, body, body)


def _beyond(segment: tuple[XY, ...], distance: float | Floats) -> Floats:
    """The place at a distance from a segment's first point, toward its second."""
    first, second = np.array(segment)
    return np.asarray(first + (second - first) * distance / max(math.dist(first, second), 1e-9))


def _distances(a: Floats, b: Floats) -> Floats:
    # As one matrix product, because a large network has many thousands of these.
    a, b = a - a[0], b - a[0]
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.sqrt(np.maximum(squares, 0.0)))


def _spans(one: _Line, other: _Line, near: Flags | None) -> list[tuple[float, float]]:
    """The stretch of each link that is near the other; the whole link if nothing is."""
    if near is None:
        return [(0.0, float(line.along[-1])) for line in (one, other)]
    stretches = (one.along[near.any(axis=1)], other.along[near.any(axis=0)])
    return [(float(along[0]), float(along[-1])) for along in stretches]


def _meet(
    a: Link, b: Link, lines: dict[Link, _Line], near: Flags | None, points: PointIndex
) -> tuple[Conflict, Conflict]:
    line_a, line_b = lines[a], lines[b]
    apart = _distances(line_a.centre.xy, line_b.centre.xy)
    merges = a.target is b.target
    if merges:  # the point is where the two lines become one
        separate = np.flatnonzero(apart.min(axis=1) > max(SAMPLE_M, b.length / MOST_SAMPLES))
        i = min(int(separate[-1]) + 1, len(line_a.along) - 1) if separate.size else 0
        shared = min(a.length - float(line_a.along[i]), a.length, b.length)
        at_a, at_b = a.length - shared, b.length - shared
    else:
        i, j = divmod(int(apart.argmin()), apart.shape[1])
        at_a, at_b = max(0.0, float(line_a.along[i])), max(0.0, float(line_b.along[j]))
    xy = (float(line_a.centre.xy[i, 0]), float(line_a.centre.xy[i, 1]))
    point = points.at(xy, "merge" if merges else "cross", a.junction)
    span_a, span_b = _spans(line_a, line_b, near)
    return (
        Conflict(b, point, merges, at_a, *span_a, at_b, *span_b),
        Conflict(a, point, merges, at_b, *span_b, at_a, *span_a),
    )


def name_points(points: list[Point], names: dict[str, XY]) -> None:
    """Give a scenario's names to the points at those places."""
    for name, xy in names.items():
        for point in points:
            if math.dist(point.xy, xy) < 2 * SAME_POINT_M:
                point.name = name
