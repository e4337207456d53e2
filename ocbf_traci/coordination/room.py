"""Keep a junction clear: a vehicle enters only when the road beyond has room for it."""

from collections.abc import Sequence, Set
from math import inf

from ocbf_traci.coordination.party import Party
from ocbf_traci.coordination.precedence import NEAR_M
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.conflicts import LINE_MARGIN_M
from ocbf_traci.traffic.vehicle import Queues

SLOW_MPS = 2.0
QUEUE_GAP_M = 2.5
SPARE_PLACE_M = 15.0


def hold_for_room(parties: Sequence[Party], queues: Queues, fringe: Set[str]) -> None:
    """Keep a CAV at its stop line while the road after the zone has no room for it.

    One that comes from the ``fringe`` of the network also leaves a spare place there. That keeps
    a ring of junctions from filling up and locking.
    """
    room: dict[Lane, tuple[float, bool]] = {}
    for party in parties:
        path, vehicle, orders = party.trip.path, party.vehicle, party.orders
        if party.human:
            continue
        held, orders.hold, length = orders.hold < inf, inf, vehicle.build.length
        if not path.onward:
            continue
        free, empty = room.get(path.exit) or _room(path, queues)
        spare = SPARE_PLACE_M if path.halt < inf and path.legs[0].lane.edge in fringe else 0.0
        # A road too short for even one vehicle must still take one at a time.
        if free < length + spare and not empty:
            lines = (
                leg.line - leg.link.setback for leg in path.legs if leg.link and leg.link.conflicts
            )
            line = party.trip.origin + next(lines, inf)
            near = line - vehicle.x < party.agent.ability.horizon + NEAR_M
            if near and (party.agent.can_stop(line) or (held and vehicle.x < line)):
                orders.hold = line - LINE_MARGIN_M
        if orders.hold == inf:
            free, empty = free - length - QUEUE_GAP_M, False
        room[path.exit] = (free, empty)


def _room(path: Path, queues: Queues) -> tuple[float, bool]:
    """The free length after the zone once all there have closed up, and whether it is empty."""
    taken = 0.0
    for lane, start in path.onward:
        for vehicle in reversed(
            queues[lane].vehicles if lane in queues and start < path.halt else ()
        ):
            if vehicle.v < SLOW_MPS:
                rear = start - path.end + vehicle.position - vehicle.build.length
                return rear - taken - QUEUE_GAP_M, False
            taken += vehicle.build.length + QUEUE_GAP_M
    return path.halt - path.end - taken, not taken
