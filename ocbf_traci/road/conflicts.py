"""Where the links of a junction merge, cross and part, from their shapes."""

import math
from dataclasses import dataclass
from itertools import combinations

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


@dataclass(slots=True)
class _Line:
    """A link's centre line, sampled by distance from the stop line."""

    along: Floats
    xy: Floats
    cut: Floats  # the middle of a long, straight body, which cuts inside the bends
    rear: Floats  # and its rear end, which swings outside them


def find_conflicts(junction: Junction, points: list[Point]) -> None:
    """Fill in each link's conflicts and parting. New points are added to ``points``."""
    lines = {link: _line(link) for link in junction.links}
    for link in lines:
        link.conflicts.clear()
        link.swept_conflicts.clear()
    for a, b in combinations(lines, 2):
        one, other = lines[a], lines[b]
        apart = _distances(one.xy, other.xy)
        swept = np.minimum(apart, _distances(one.cut, other.cut))
        swept = np.minimum(
            swept, np.minimum(_distances(one.xy, other.cut), _distances(one.cut, other.xy))
        )
        beside = _lanes_apart(a.source, b.source) - SAMPLE_M
        near = swept < min(LORRY_REACH_M, beside)
        if a.source is b.source:
            a.parting = max(a.parting, _span(one, near)[1])
            b.parting = max(b.parting, _span(other, near.T)[1])
        elif (b in a.foes and (near.any() or a.target is b.target or not a.via)) or (
            a.via and apart.min() < CAR_REACH_M
        ):
            ours, theirs = _meet(a, b, lines, apart, near, points)
            a.conflicts.append(ours)
            b.conflicts.append(theirs)
        elif (in_sweep := _swung(one, other, swept) < min(SWEPT_REACH_M, beside)).any():
            ours, theirs = _meet(a, b, lines, apart, in_sweep, [])
            a.swept_conflicts.append(ours)
            b.swept_conflicts.append(theirs)
    for link in lines:
        link.conflicts.sort(key=lambda conflict: conflict.at)
        link.setback = max(
            [0.0, *(-each.enter for each in (*link.conflicts, *link.swept_conflicts))]
        )
    for lane in (lane for edge in junction.incoming for lane in edge.lanes):
        lane.swept = _swept(lane, lines)
        for link in lane.links:
            if not link.via and (link.conflicts or link.swept_conflicts):
                link.setback = lane.swept


def _swung(one: _Line, other: _Line, swept: Floats) -> Floats:
    """The distances between two links' long bodies, counting the swing of their rear ends."""
    if swept.min() > LORRY_LENGTH_M / 2:
        return swept
    pairs = [(one.rear, each) for each in (other.xy, other.cut, other.rear)]
    for pair in (*pairs, (one.xy, other.rear), (one.cut, other.rear)):
        swept = np.minimum(swept, _distances(*pair))
    return swept


def _swept(lane: Lane, lines: dict[Link, _Line]) -> float:
    """This holds for a vehicle that takes none of the lane's links, as before a lane change."""
    end = np.array([_beyond(lane.shape[:-3:-1], -along) for along in BEFORE_THE_LINE_M])
    touched = np.zeros(len(end), dtype=bool)
    for link, line in lines.items():
        if link.source is not lane:
            reach = min(SWEPT_REACH_M, _lanes_apart(lane, link.source) - SAMPLE_M)
            touched |= _distances(end, np.concatenate((line.cut, line.rear))).min(axis=1) < reach
    return -float(BEFORE_THE_LINE_M[touched].min(initial=0.0))


def _lanes_apart(a: Lane, b: Lane) -> float:
    """The distance between centre lines that merely run side by side."""
    return (a.width + b.width) / 2


def _line(link: Link) -> _Line:
    if not link.via:
        return _jump(link)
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
    return _Line(along, xy, (at(along - half) + at(along + half)) / 2, rear)


def _jump(link: Link) -> _Line:
    """Without internal lanes, all of a junction is at the stop line. A body that spans it is
    drawn straight from its front toward its rear."""
    bodies = []
    for past in JUMP_SAMPLES_M:
        front = _beyond(link.target.shape[:2], past)
        chord = _beyond(link.source.shape[:-3:-1], LORRY_LENGTH_M - past) - front
        bodies.append(front + JUMP_SAMPLES_M[:, None] * chord / max(math.hypot(*chord), 1e-9))
    covered = np.concatenate(bodies)
    middle = (np.array(link.source.shape[-1]) + link.target.shape[0]) / 2
    return _Line(np.zeros(len(covered)), np.tile(middle, (len(covered), 1)), covered, covered)


def _beyond(segment: tuple[XY, ...], distance: float) -> Floats:
    """The place at a distance from a segment's first point, toward its second."""
    first, second = np.array(segment)
    return np.asarray(first + (second - first) * distance / max(math.dist(first, second), 1e-9))


def _distances(a: Floats, b: Floats) -> Floats:
    # As one matrix product, because a large network has many thousands of these.
    a, b = a - a[0], b - a[0]
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.sqrt(np.maximum(squares, 0.0)))


def _span(line: _Line, near: Flags) -> tuple[float, float]:
    along = line.along[near.any(axis=1)]
    return (float(along[0]), float(along[-1])) if along.size else (0.0, float(line.along[-1]))


def _meet(
    a: Link, b: Link, lines: dict[Link, _Line], apart: Floats, near: Flags, points: list[Point]
) -> tuple[Conflict, Conflict]:
    line_a, line_b = lines[a], lines[b]
    merges = a.target is b.target
    if merges:  # the point is where the two lines become one
        separate = np.flatnonzero(apart.min(axis=1) > max(SAMPLE_M, b.length / MOST_SAMPLES))
        i = min(int(separate[-1]) + 1, len(line_a.along) - 1) if separate.size else 0
        shared = min(a.length - float(line_a.along[i]), a.length, b.length)
        at_a, at_b = a.length - shared, b.length - shared
    else:
        i, j = divmod(int(apart.argmin()), apart.shape[1])
        at_a, at_b = max(0.0, float(line_a.along[i])), max(0.0, float(line_b.along[j]))
    xy = (float(line_a.xy[i, 0]), float(line_a.xy[i, 1]))
    point = _point_at(xy, "merge" if merges else "cross", a.junction, points)
    span_a, span_b = _span(line_a, near), _span(line_b, near.T)
    return (
        Conflict(b, point, merges, at_a, *span_a, at_b, *span_b),
        Conflict(a, point, merges, at_b, *span_b, at_a, *span_a),
    )


def _point_at(xy: XY, kind: str, junction: str, points: list[Point]) -> Point:
    for point in points:
        if math.dist(point.xy, xy) < SAME_POINT_M:
            point.kind = "merge" if "merge" in (kind, point.kind) else kind
            return point
    points.append(Point(f"{junction}.{len(points) + 1}", kind, xy))
    return points[-1]


def name_points(points: list[Point], names: dict[str, XY]) -> None:
    """Give a scenario's names to the points at those places."""
    for name, xy in names.items():
        for point in points:
            if math.dist(point.xy, xy) < 2 * SAME_POINT_M:
                point.name = name
