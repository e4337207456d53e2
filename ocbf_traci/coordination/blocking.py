"""Vehicles that cannot go although it is their turn, and that must not hold up the rest."""

from math import inf

from ocbf_traci.coordination.order import NEAR_M
from ocbf_traci.coordination.traffic import Queues
from ocbf_traci.coordination.trip import LINE_MARGIN_M, Trip
from ocbf_traci.road.paths import Path

SLOW_MPS = 2.0
QUEUE_GAP_M = 2.5


def hold_for_room(trips: list[Trip], queues: Queues) -> None:
    """Keep a vehicle at its stop line while the road after the zone has no room for it."""
    room: dict[object, float] = {}
    for trip in trips:
        path, length = trip.path, trip.vehicle.build.length
        if path.exit not in room:
            room[path.exit] = _room(path, queues)
        held = trip.hold < inf
        trip.hold = inf
        if room[path.exit] < length:
            line = next((leg.line for leg in path.legs if leg.link and leg.link.conflicts), inf)
            line += trip.origin
            near = line - trip.vehicle.x < trip.horizon + NEAR_M
            if near and (trip.can_stop(line) or (held and trip.vehicle.x < line)):
                trip.hold = line - LINE_MARGIN_M
                continue
        room[path.exit] -= length + QUEUE_GAP_M


def _room(path: Path, queues: Queues) -> float:
    """The free length after the zone, once the vehicles now moving there have closed up."""
    taken, empty = 0.0, True
    for lane, start in path.onward:
        for vehicle in reversed(queues[lane].vehicles if lane in queues else ()):
            if vehicle.v < SLOW_MPS:
                rear = start - path.end + vehicle.position - vehicle.build.length
                return rear - taken - QUEUE_GAP_M
            taken += vehicle.build.length + QUEUE_GAP_M
            empty = False
    # A road too short for even one vehicle must still take one at a time.
    return max(path.halt - path.end - taken, 0.0 if not empty else _ONE_VEHICLE_M)


_ONE_VEHICLE_M = 20.0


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
