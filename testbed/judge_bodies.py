"""Vehicles and persons as rectangles, and where these overlap."""

from typing import NamedTuple

import numpy as np

from testbed.judge_input import Floats, Ints, Persons, Trajectories
from testbed.judge_road import Road

OVERLAP_TOLERANCE_M = 0.02


class Boxes(NamedTuple):
    """Rectangles at steps, by their centres and headings."""

    step: Ints
    x: Floats
    y: Floats
    east: Floats
    north: Floats
    half_length: Floats
    half_width: Floats

    def at(self, rows: Ints) -> "Boxes":
        return Boxes(*(column[rows] for column in self))


def all_boxes(rows: Trajectories, road: Road) -> Boxes:
    """Those of the vehicles' rows, and after them those of the persons'."""
    # SUMO maps a lane's length onto its shape, and with it the part of a body that lies on it.
    on_lane = np.minimum(rows.position, rows.length)
    stretch = on_lane * ((road.drawn_lengths / road.lengths)[rows.lane] - 1)
    parts = _boxes(rows, rows.length + stretch), _boxes(rows.persons, rows.persons.length)
    return Boxes(*map(np.concatenate, zip(*parts, strict=True)))


def _boxes(rows: Trajectories | Persons, length: Floats) -> Boxes:
    east, north = np.sin(np.radians(rows.angle)), np.cos(np.radians(rows.angle))
    x, y = rows.x - length / 2 * east, rows.y - length / 2 * north
    return Boxes(rows.step, x, y, east, north, length / 2, rows.width / 2)


def depth_m(one: Boxes, two: Boxes) -> Floats:
    """Two rectangles overlap unless one of their four axes separates them."""
    cosine = np.abs(one.east * two.east + one.north * two.north)
    sine = np.abs(one.east * two.north - one.north * two.east)
    dx, dy = one.x - two.x, one.y - two.y
    depth = np.full(len(dx), np.inf)
    for own, other in ((one, two), (two, one)):
        along = own.half_length + other.half_length * cosine + other.half_width * sine
        across = own.half_width + other.half_length * sine + other.half_width * cosine
        depth = np.minimum(depth, along - np.abs(dx * own.east + dy * own.north))
        depth = np.minimum(depth, across - np.abs(dx * own.north - dy * own.east))
    return depth


def touches(boxes: Boxes) -> list[tuple[int, int, float]]:
    """The pairs of rows that overlap, the lower first, and how deeply. In order of time."""
    radius = np.hypot(boxes.half_length, boxes.half_width)
    first, second = np.sort(_near_pairs(boxes.step, boxes.x, boxes.y, radius), axis=0)
    depth = depth_m(boxes.at(first), boxes.at(second))
    touching = np.flatnonzero(depth > OVERLAP_TOLERANCE_M)
    touching = touching[np.argsort(boxes.step[first[touching]], kind="stable")]
    return list(zip(*(each[touching].tolist() for each in (first, second, depth)), strict=True))


def _near_pairs(step: Ints, x: Floats, y: Floats, radius: Floats) -> tuple[Ints, Ints]:
    """Rows of one step whose enclosing circles meet, by a sweep along one oblique axis."""
    along = 0.8 * x + 0.6 * y
    reach = 2 * radius.max()
    key = along + step * (np.ptp(along) + 2 * reach)
    order = np.argsort(key)
    key = key[order]
    firsts, seconds = [order[:0]], [order[:0]]
    active, offset = np.arange(len(key)), 0
    while len(active):
        offset += 1
        active = active[active + offset < len(key)]
        active = active[key[active + offset] - key[active] < reach]
        a, b = order[active], order[active + offset]
        near = np.hypot(x[a] - x[b], y[a] - y[b]) < radius[a] + radius[b]
        firsts.append(a[near])
        seconds.append(b[near])
    return np.concatenate(firsts), np.concatenate(seconds)
