"""The two choices made for an arriving vehicle, which users can replace: its lane and its turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import STANDING_MPS

USUAL_SPEED_SHARE = 0.8  # of the limit


@dataclass(frozen=True, slots=True)
class Entrant:
    """A CAV that has just come into a zone."""

    id: str
    zone: str
    time: float  # s
    lane: str  # SUMO's id
    speed: float  # m/s
    length: float  # m
    vehicle_class: str
    expected_time: float  # when it would reach its first junction at the zone's usual speed, s


@dataclass(frozen=True, slots=True)
class LaneOption:
    """An exit lane that suits the vehicle's route."""

    lane: str
    queue_length: int  # the CAVs in the zone that are heading for it
    lane_changes: int
    distance: float  # m


# Gives a priority: a lower one goes first, wherever that is still safe.
OrderRule = Callable[[Entrant], float]
# Picks one of the options. The first of them is the plainest.
LaneRule = Callable[[Entrant, Sequence[LaneOption]], LaneOption]


def first_come(entrant: Entrant) -> float:
    """First in, first out, with an allowance for approaches of different lengths."""
    return entrant.expected_time


def shortest_queue(entrant: Entrant, options: Sequence[LaneOption]) -> LaneOption:
    return min(options, key=lambda option: option.queue_length)


def entrant_of(traversal: Traversal, now: float) -> Entrant:
    vehicle, trip, vtype = traversal.vehicle, traversal.trip, traversal.vehicle.vtype
    line, expected, limits = min(trip.next_line, trip.end), now, traversal.speed_limits()
    for (start, limit), (end, _) in zip(limits, [*limits[1:], (inf, 0.0)], strict=True):
        length = min(end, line) - max(start, vehicle.x)
        expected += max(0.0, length) / (USUAL_SPEED_SHARE * max(limit, STANDING_MPS))
    return Entrant(
        vehicle.id,
        trip.zone.id,
        now,
        vehicle.lane_id,
        vehicle.v,
        vtype.length,
        vtype.vehicle_class,
        expected,
    )
