"""Where the links of a junction merge and cross, from their shapes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.road.model import XY, Conflict, Junction, Lane, Link, Point

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

LINE_SAMPLE_M = 0.1
MOST_SAMPLES = 250
CAR_REACH_M = 2.0  # centre lines closer than this put two cars side to side
LORRY_REACH_M = 2.9  # the same for the widest road vehicles
FAR_M = 1000.0  # beyond the end of any body
SAME_POINT_M = 1.0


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
    """Fill in each link's conflicts. New points are added to ``points``."""
    links = junction.links
    if not links:
        return
    origin = np.array(links[0].source.shape[-1])
    lines = {link: _line(link, origin) for link in links}
    for link in lines:
        link.conflicts.clear()
    for a, b in combinations(lines, 2):
        one, other = lines[a].centre, lines[b].centre
        if a.source is b.source:
            continue
        near = one.within(
            min(LORRY_REACH_M, _lanes_apart(a.source, b.source) - LINE_SAMPLE_M), other
        )
        if (b in a.foes and (near is not None or a.target is b.target or not a.via)) or (
            a.via and one.within(CAR_REACH_M, other) is not None
        ):
            ours, theirs = _meet(a, b, lines, near, points)
            a.conflicts.append(ours)
            b.conflicts.append(theirs)
    for link in lines:
        link.conflicts.sort(key=lambda conflict: conflict.at)
        link.crosses = not all(each.merges for each in link.conflicts)


def _lanes_apart(a: Lane, b: Lane) -> float:
    """The distance between centre lines that merely run side by side."""
    return (a.width + b.width) / 2


def _line(link: Link, origin: Floats) -> _Line:
    if not link.via:  # without internal lanes, all of a junction is at the stop line
        middle = (np.array([link.source.shape[-1]]) + link.target.shape[0]) / 2
        return _Line(np.zeros(1), _Curve(middle, origin))
    along = np.linspace(0, link.length, min(MOST_SAMPLES, int(link.length / LINE_SAMPLE_M) + 2))
    return _Line(along, _Curve(places_along(link.via, along), origin))


def places_along(lanes: Sequence[Lane], distances: Floats) -> Floats:
    """The points at some distances from the first lane's start. The two ends go straight on."""
    marks, corners, start = [], [], 0.0
    for lane in lanes:
        shape = np.array(lane.shape)
        drawn = np.concatenate(([0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))))
        marks.append(start + drawn * lane.length / max(drawn[-1], 1e-9))
        corners.append(shape)
        start += lane.length
    before, after = _beyond(lanes[0].shape[1::-1]), _beyond(lanes[-1].shape[-2:])
    mark = np.concatenate([[-FAR_M], *marks, [start + FAR_M]])
    corner = np.concatenate([[before], *corners, [after]])
    return np.stack([np.interp(distances, mark, axis) for axis in corner.T], axis=1)


def _beyond(segment: tuple[XY, ...]) -> Floats:
    first, second = np.array(segment[0]), np.array(segment[-1])
    return np.asarray(second + (second - first) * FAR_M / max(math.hypot(*(second - first)), 1e-9))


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
        separate = np.flatnonzero(apart.min(axis=1) > max(LINE_SAMPLE_M, b.length / MOST_SAMPLES))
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
