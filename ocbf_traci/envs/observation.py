"""A vehicle's `View` as an array of fixed length, in metres and seconds."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ocbf_traci.control.view import View

Observation = NDArray[np.float32]

MERGES_SHOWN = 3
_MOST_M, _MOST_MPS, _MOST_S, _MOST_MPS2 = 10_000.0, 100.0, 3600.0, 15.0
_DISTANCE, _OFFSET, _SPEED = (0.0, _MOST_M), (-_MOST_M, _MOST_M), (0.0, _MOST_MPS)
_OWN = {
    "position": _OFFSET,
    "remaining": _OFFSET,
    "speed": _SPEED,
    "speed_limit": _SPEED,
    "entry_speed": _SPEED,
    "elapsed": (0.0, _MOST_S),
    "u_min": (-_MOST_MPS2, 0.0),
    "u_max": (0.0, _MOST_MPS2),
}
_LEADER = {"present": (0.0, 1.0), "gap": _OFFSET, "speed": _SPEED, "length": _DISTANCE}
_MERGE = _LEADER | {"distance": _OFFSET, "ramp": _DISTANCE, "handicap": _OFFSET}
_RANGES = {
    **_OWN,
    **{f"leader_{name}": limits for name, limits in _LEADER.items()},
    **{
        f"merge{number + 1}_{name}": limits
        for number in range(MERGES_SHOWN)
        for name, limits in _MERGE.items()
    },
}
OBSERVATION_NAMES = tuple(_RANGES)
_LOW, _HIGH = np.array(list(_RANGES.values()), dtype=np.float32).T.copy()
_NO_LEADER = (0.0,) * len(_LEADER)
_GAP = attrgetter("gap")


def observation_space() -> "Box[Any]":
    return Box(_LOW, _HIGH, dtype=np.float32)


def observe(view: View) -> Observation:
    """What the environments show of a view. With it, a trained policy can be a controller."""
    observation: Observation = observe_all([view])[0]
    return observation


def observe_all(views: Iterable[View]) -> Observation:
    """A row for each view. Making one array for all is much quicker than one for each."""
    rows = [_values(view) for view in views]
    table = np.zeros((len(rows), len(_RANGES)), dtype=np.float32)
    for index, values in enumerate(rows):
        table[index, : len(values)] = values
    np.minimum(np.maximum(table, _LOW, out=table), _HIGH, out=table)
    return table


def _values(view: View) -> list[float]:
    leader = view.leader
    values = [
        view.position,
        view.zone_length - view.position,
        view.speed,
        view.speed_limit,
        view.entry_speed,
        view.time - view.entry_time,
        view.u_min,
        view.u_max,
        *((1.0, leader.gap, leader.speed, leader.length) if leader else _NO_LEADER),
    ]
    for each in sorted(view.merges, key=_GAP)[:MERGES_SHOWN]:
        values += (1.0, each.gap, each.speed, each.length, each.distance, each.ramp, each.handicap)
    return values
