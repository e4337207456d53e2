"""Where the links of a junction merge, cross and part, from their shapes."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.road.model import XY, Conflict, Junction, Link, Point

Floats = NDArray[np.float64]

SAMPLE_M = 0.1
MOST_SAMPLES = 400
CAR_REACH_M = 2.0  # centre lines closer than this put two cars side to side
LORRY_REACH_M = 2.7  # the same for the widest road vehicles
LORRY_LENGTH_M = 12.0
SAME_POINT_M = 1.0


@dataclass(slots=True)
class _Line:
    """A link's centre line, sampled by distance from the stop line."""

    along: Floats
    xy: Floats
    sweep_m: float  # how far a long, straight body cuts inside its bends


def find_conflicts(junction: Junction, points: list[Point]) -> None:
    """Fill in each link's conflicts and parting. New points are added to ``points``."""
    lines = {link: _line(link) for link in junction.links}
    for link in lines:
        link.conflicts.clear()
    for a, b in combinations(lines, 2):
        apart = np.hypot(*(lines[a].xy[:, None] - lines[b].xy[None]).transpose(2, 0, 1))
        reach = LORRY_REACH_M + lines[a].sweep_m + lines[b].sweep_m
        if a.source is b.source:
            a.parting = max(a.parting, _span(lines[a], apart, reach)[1])
            b.parting = max(b.parting, _span(lines[b], apart.T, reach)[1])
        elif b in a.foes and (apart.min() < reach or a.target is b.target or not a.via):
            _meet(a, b, lines, apart, reach, points)
        elif a.via and apart.min() < CAR_REACH_M and a.source.edge != b.source.edge:
            _meet(a, b, lines, apart, CAR_REACH_M, points)
    for link in lines:
        link.conflicts.sort(key=lambda conflict: conflict.at)


def _line(link: Link) -> _Line:
    if not link.via:  # SUMO jumps over the junction, so all of it is at the stop line
        middle = (np.array(link.source.shape[-1]) + link.target.shape[0]) / 2
        return _Line(np.zeros(1), middle[None], 0.0)
    marks, corners, start = [], [], 0.0
    for lane in link.via:
        shape = np.array(lane.shape)
        drawn = np.concatenate(([0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))))
        marks.append(start + drawn * lane.length / max(drawn[-1], 1e-9))
        corners.append(shape)
        start += lane.length
    mark, corner = np.concatenate(marks), np.concatenate(corners)

    def at(distance: Floats) -> Floats:
        return np.stack([np.interp(distance, mark, axis) for axis in corner.T], axis=1)

    along = np.linspace(0, start, min(MOST_SAMPLES, int(start / SAMPLE_M) + 2))
    half = min(LORRY_LENGTH_M, start) / 2
    middles = np.linspace(half, start - half, 20)
    sweep = np.hypot(*((at(middles - half) + at(middles + half)) / 2 - at(middles)).T).max()
    return _Line(along, at(along), float(sweep))


def _span(line: _Line, apart: Floats, reach: float) -> tuple[float, float]:
    near = line.along[apart.min(axis=1) < reach]
    return (float(near[0]), float(near[-1])) if near.size else (0.0, float(line.along[-1]))


def _meet(
    a: Link, b: Link, lines: dict[Link, _Line], apart: Floats, reach: float, points: list[Point]
) -> None:
    line_a, line_b = lines[a], lines[b]
    merges = a.target is b.target
    if merges:  # the point is where the two lines become one
        separate = np.flatnonzero(apart.min(axis=1) > SAMPLE_M)
        i = min(int(separate[-1]) + 1, len(line_a.along) - 1) if separate.size else 0
        shared = min(a.length - float(line_a.along[i]), b.length)
        at_a, at_b = a.length - shared, b.length - shared
    else:
        i, j = divmod(int(apart.argmin()), apart.shape[1])
        at_a, at_b = float(line_a.along[i]), float(line_b.along[j])
    xy = (float(line_a.xy[i, 0]), float(line_a.xy[i, 1]))
    point = _point_at(xy, "merge" if merges else "cross", a.junction, points)
    span_a, span_b = _span(line_a, apart, reach), _span(line_b, apart.T, reach)
    a.conflicts.append(Conflict(b, point, merges, at_a, *span_a, at_b, *span_b))
    b.conflicts.append(Conflict(a, point, merges, at_b, *span_b, at_a, *span_a))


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
