"""Bodies as rectangles in the plane, for what the lanes and a junction's own tables do not show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbf_traci.road.conflicts import Floats, places_along
from ocbf_traci.road.model import Lane


class Body(NamedTuple):
    """A rectangle, by its centre and its heading."""

    x: float
    y: float
    east: float
    north: float
    half_length: float
    half_width: float


def depths_m(
    lanes: Sequence[Lane], fronts: Floats, length: float, width: float, bodies: Sequence[Body]
) -> Floats:
    """How deeply a vehicle would overlap each body (rows) with its front at each place (columns).

    The places are from the first lane's start. A depth below zero is a gap.
    """
    places = places_along(lanes, np.concatenate((fronts, fronts - length)))
    front, rear = places[: len(fronts)].T, places[len(fronts) :].T
    east, north = heading = (front - rear) / np.maximum(np.hypot(*(front - rear)), 1e-9)
    its_x, its_y, its_east, its_north, its_length, its_width = np.array(bodies).T[:, :, None]
    x, y = front - heading * length / 2
    dx, dy = its_x - x, its_y - y
    cosine = np.abs(east * its_east + north * its_north)
    sine = np.abs(east * its_north - north * its_east)
    length, width = length / 2, width / 2
    on_each_axis = (
        length + its_length * cosine + its_width * sine - np.abs(dx * east + dy * north),
        width + its_length * sine + its_width * cosine - np.abs(dx * north - dy * east),
        its_length + length * cosine + width * sine - np.abs(dx * its_east + dy * its_north),
        its_width + length * sine + width * cosine - np.abs(dx * its_north - dy * its_east),
    )
    return np.asarray(np.minimum.reduce(on_each_axis))
