"""Vehicles that cannot go although it is their turn, and that must not hold up the rest."""

from collections.abc import Set
from math import inf

from ocbf_traci.coordination.order import NEAR_M
from ocbf_traci.coordination.traffic import Queues
from ocbf_traci.coordination.trip import LINE_MARGIN_M, Trip
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path

SLOW_MPS = 2.0
QUEUE_GAP_M = 2.5
SPARE_PLACE_M = 15.0
STALLED_S = 10.0


def hold_for_room(trips: list[Trip], queues: Queues, fringe: Set[str]) -> None:
    """Keep a vehicle at its stop line while the road after the zone has no room for it.

    One that comes from the ``fringe`` of the network also leaves a spare place there. That keeps
    a ring of junctions from filling up and locking.
    """
    room: dict[Lane, tuple[float, bool]] = {}
    for trip in trips:
        path, length = trip.path, trip.vehicle.build.length
        free, empty = room.get(path.exit) or _room(path, queues)
        spare = SPARE_PLACE_M if path.halt < inf and path.legs[0].lanes[0].edge in fringe else 0.0
        held, trip.hold = trip.hold < inf, inf
        # A road too short for even one vehicle must still take one at a time.
        if free < length + spare and not empty:
            line = next(
                (
                    leg.line - leg.link.setback
                    for leg in path.legs
                    if leg.link and leg.link.conflicts
                ),
                inf,
            )
            line += trip.origin
            near = line - trip.vehicle.x < trip.horizon + NEAR_M
            if near and (trip.can_stop(line) or (held and trip.vehicle.x < line)):
                trip.hold = line - LINE_MARGIN_M
        if trip.hold == inf:
            free, empty = free - length - QUEUE_GAP_M, False
        room[path.exit] = (free, empty)


def _room(path: Path, queues: Queues) -> tuple[float, bool]:
    """The free length after the zone once all there have closed up, and whether it is empty."""
    taken = 0.0
    for lane, start in path.onward:
        for vehicle in reversed(queues[lane].vehicles if lane in queues else ()):
            if vehicle.v < SLOW_MPS:
                rear = start - path.end + vehicle.position - vehicle.build.length
                return rear - taken - QUEUE_GAP_M, False
            taken += vehicle.build.length + QUEUE_GAP_M
    return path.halt - path.end - taken, not taken


def blocked(trips: list[Trip]) -> set[Trip]:
    """Those that wait for something outside the order: room, or a vehicle that keeps no order."""
    found = set()
    for trip in trips:
        vehicle, leader = trip.vehicle, trip.leader
        behind_human = (
            leader is not None
            and not leader.commanded
            and vehicle.v < SLOW_MPS
            and vehicle.x + trip.gap < trip.end
        )
        if trip.hold < inf or behind_human:
            found.add(trip)
    return found


def drop_stalled_partners(trips: list[Trip], now: float) -> None:
    """The merging barrier makes a vehicle stand, wherever it is, for a partner that is further
    back. That one may be waiting for it to clear a junction. The guard still keeps their order."""
    for trip in trips:
        kept = [
            merge
            for merge in trip.merges
            if now - merge.vehicle.moved_at < STALLED_S
            or merge.vehicle.x + merge.shift >= trip.vehicle.x
        ]
        if len(kept) < len(trip.merges):
            trip.merges = kept


def free_to_go(trips: list[Trip]) -> list[Trip]:
    """Standing vehicles with room ahead, the ones inside a junction first."""
    free = [
        trip
        for trip in trips
        if trip.vehicle.v < SLOW_MPS
        and trip.hold == inf
        and (trip.leader is None or trip.gap > trip.leader.build.length + 2 * QUEUE_GAP_M)
    ]
    return sorted(free, key=lambda trip: not trip.is_inside)


def tangled(trips: list[Trip]) -> set[Trip]:
    """Slow vehicles that find a later one in their way, as after a reroute or a takeover."""
    places = {trip.vehicle: place for place, trip in enumerate(trips)}
    found = set()
    for place, trip in enumerate(trips):
        if trip.vehicle.v < SLOW_MPS and trip.leader and places.get(trip.leader, -1) > place:
            found.add(trip)
        elif trip.vehicle.v < SLOW_MPS and trip.changes:
            target, start = trip.changes[0].target, trip.changes[0].start
            for other in trips[place + 1 :]:
                if other.vehicle.queue and other.vehicle.queue.lane is target:
                    rear = start + other.vehicle.position
                    if rear > trip.changes[0].deadline - trip.vehicle.build.length - 1:
                        found.add(trip)
    return found
