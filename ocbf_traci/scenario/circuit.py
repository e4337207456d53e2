"""Cars that start at rest on a closed route, and drive laps of it."""

from functools import lru_cache
from itertools import pairwise
from math import ceil
from random import Random
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Edge, Network
from ocbf_traci.scenario.drivers import LENGTH_M, MIN_GAP_M
from ocbf_traci.settings import Settings

PREFIX = "circuit."  # of the cars' ids
TIME_GAP_S = 1.0  # between bodies, in the even flow by which the laps are counted
SLOWEST_MPS = 1.0
SHIFT_M = 2.0  # at most, by which the seed sets a car back
MOST_EDGES = 1_000_000  # in all routes together


class Start(NamedTuple):
    """Where a car stands, and the edges that it will drive."""

    id: str
    lane: str
    position_m: float
    route: str


def count_of(settings: Settings) -> int:
    return max(1, round(settings.circuit_vehicles * settings.demand_scale))


def starts_of(settings: Settings, network: Network) -> list[Start]:
    """About evenly spaced, in the right-hand lane. All drive the same number of laps, so a quicker
    method has shorter trips. That is as many as would fill the duration in an even flow."""
    edges, count = _edges(settings.circuit or "", network), count_of(settings)
    lap_m, least_m = sum(edge.length for edge in edges), LENGTH_M + MIN_GAP_M
    spacing_m = (lap_m - settings.circuit_gap) / count
    if spacing_m < least_m:
        raise InputError(
            f"{count} cars need {count * least_m:.0f} m, and the circuit has {lap_m:.0f} m with a "
            f"circuit_gap of {settings.circuit_gap:g}. Lower circuit_vehicles or demand_scale."
        )
    speed_mps = min(settings.v_max, max(SLOWEST_MPS, (lap_m / count - LENGTH_M) / TIME_GAP_S))
    laps = ceil((settings.duration or 0.0) * speed_mps / lap_m)
    if laps * len(edges) * min(count, len(edges)) > MOST_EDGES:
        raise InputError(f"{laps:,} laps of the circuit are too many. Lower duration.")
    starts, index, start_m = [], 0, 0.0
    random = Random(f"circuit {settings.seed}")
    for number in range(count):
        place_m = LENGTH_M + number * spacing_m
        place_m -= random.uniform(0.0, min(SHIFT_M, spacing_m - least_m))
        while place_m > start_m + edges[index].length:
            index, start_m = index + 1, start_m + edges[index].length
        # Its first edge once more, or the last lap would end short of where it began.
        lap = [edge.id for edge in (*edges[index:], *edges[:index])]
        route, lane = " ".join([*lap * laps, lap[0]]), edges[index].lanes[0]
        starts.append(Start(f"{PREFIX}{number}", lane.id, round(place_m - start_m, 2), route))
    return starts


def is_automated(settings: Settings, vehicle_id: str) -> bool:
    """Exactly the run's share is, spread round the circuit. A CAV at one share is a CAV at every
    higher one: the cars are ranked by their numbers' bits in reverse."""
    count = count_of(settings)
    rank = _ranks(count)[int(vehicle_id.removeprefix(PREFIX))]
    return rank < round(settings.penetration * count)


@lru_cache(maxsize=1)
def _ranks(count: int) -> dict[int, int]:
    ranked = sorted(range(count), key=lambda number: f"{number:020b}"[::-1])
    return {number: rank for rank, number in enumerate(ranked)}


def _edges(circuit: str, network: Network) -> list[Edge]:
    names = circuit.split()
    if unknown := [name for name in names if name not in network.edges]:
        raise InputError(
            f"circuit: the network has no edge {unknown[0]!r}. "
            f"Use some of {', '.join(list(network.edges)[:30])}."
        )
    for before, after in pairwise([*names, *names[:1]]):
        if all(link.target.edge != after for link in network.edges[before].links):
            raise InputError(
                f"circuit: {after!r} does not follow {before!r}. List the edges of one lap in "
                "order, separated by spaces, so that the last leads to the first."
            )
    return [network.edges[name] for name in names]
