"""The flow out of a standing queue, from when vehicles left a zone and how long they were held.

A vehicle is held while it crawls. One that left at t after being held for d is counted as queued
from t - d to t, when it would have been gone but for the queue. Its wait to enter the network
counts only if the zone then held it up too: a queue at the entry alone shows how fast SUMO inserts
vehicles, and not what the zone can pass.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ocbf_traci.records import Exits

CRAWLING_SHARE = 0.3  # of the speed limit
# As in the Highway Capacity Manual's field method: queues of eight, after the fourth vehicle.
SHORTEST_QUEUE = 8
STARTING_VEHICLES = 4
LEAST_QUEUED = 3  # with fewer left, a lane may be running dry
ENOUGH_HEADWAYS = 30
HELD_S = 1.0
HELD_UP_SHARE = 1.3  # of the time at the speed limits
GENTLE_START_MPS2 = 1.0


def discharge(exits: Exits, start_s: float, last_arrival_s: float) -> dict[str, Any] | None:
    """The vehicles that left a zone's standing queue, and the time that they took."""
    if max(exits.held_s, default=0.0) <= HELD_S:
        return None
    order = np.argsort(exits.times_s, kind="stable")
    times_s, held_s, lanes = (
        np.array(each)[order] for each in (exits.times_s, exits.held_s, exits.lanes)
    )
    saturated = np.zeros(len(times_s), dtype=bool)  # the headway that ends with this exit
    for first, last in _queues(times_s, held_s):
        saturated[first + STARTING_VEHICLES : last + 1] = True
    saturated[1:] &= times_s[:-1] >= start_s
    # After the last arrival, one approach after another runs empty.
    fed = saturated & (times_s <= last_arrival_s)
    counted = np.flatnonzero(fed if fed.sum() >= ENOUGH_HEADWAYS else saturated)
    time_s = float((times_s[counted] - times_s[counted - 1]).sum())
    if time_s <= 0:
        return None
    return {"lanes": len(set(lanes[counted].tolist())), "vehicles": len(counted), "time_s": time_s}


def is_held_up(time_s: float, free_s: float, free_mps: float, entry_mps: float) -> bool:
    """Whether a zone slowed a vehicle, beyond what speeding up from its entry takes."""
    start_up_s = max(0.0, free_mps - entry_mps) ** 2 / (2 * GENTLE_START_MPS2 * free_mps)
    return time_s > HELD_UP_SHARE * free_s + start_up_s


def _queues(times_s: np.ndarray, held_s: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first and last exit of each spell in which a long queue stood."""
    joined_s = times_s - held_s
    # At each exit, those that have joined the queue and have not left before.
    queued = np.searchsorted(np.sort(joined_s), times_s, side="right") - np.arange(len(times_s))
    standing = np.concatenate(([False], queued >= LEAST_QUEUED, [False]))
    for begin, end in np.flatnonzero(np.diff(standing)).reshape(-1, 2).tolist():
        if queued[begin:end].max() >= SHORTEST_QUEUE:
            # Until a held vehicle leaves, the queue is blocked and does not discharge.
            yield begin + int(np.argmax(held_s[begin:end] > HELD_S)), end - 1
