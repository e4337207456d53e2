"""Vehicles that cannot go although it is their turn, and that must not hold up the rest."""

from collections.abc import Set
from math import inf

from ocbf_traci.coordination.order import NEAR_M
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LINE_MARGIN_M
from ocbf_traci.traffic.vehicle import Queues

SLOW_MPS = 2.0
QUEUE_GAP_M = 2.5
SPARE_PLACE_M = 15.0
STALLED_S = 10.0


def hold_for_room(agents: list[Agent], queues: Queues, fringe: Set[str]) -> None:
    """Keep a vehicle at its stop line while the road after the zone has no room for it.

    One that comes from the ``fringe`` of the network also leaves a spare place there. That keeps
    a ring of junctions from filling up and locking.
    """
    room: dict[Lane, tuple[float, bool]] = {}
    for agent in agents:
        path, length = agent.trip.path, agent.vehicle.build.length
        free, empty = room.get(path.exit) or _room(path, queues)
        spare = SPARE_PLACE_M if path.halt < inf and path.legs[0].lanes[0].edge in fringe else 0.0
        held, agent.orders.hold = agent.orders.hold < inf, inf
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
            line += agent.trip.origin
            near = line - agent.vehicle.x < agent.ability.horizon + NEAR_M
            if near and (agent.can_stop(line) or (held and agent.vehicle.x < line)):
                agent.orders.hold = line - LINE_MARGIN_M
        if agent.orders.hold == inf:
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


def blocked(agents: list[Agent]) -> set[Agent]:
    """Those that wait for something outside the order: room, or a vehicle that keeps no order."""
    found = set()
    for agent in agents:
        vehicle, leader = agent.vehicle, agent.trip.leader
        behind_human = (
            leader is not None
            and not leader.commanded
            and vehicle.v < SLOW_MPS
            and vehicle.x + agent.trip.gap < agent.trip.end
        )
        if agent.orders.hold < inf or behind_human:
            found.add(agent)
    return found


def drop_stalled_partners(agents: list[Agent], now: float) -> None:
    """The merging barrier makes a vehicle stand, wherever it is, for a partner that is further
    back. That one may be waiting for it to clear a junction. The guard still keeps their order."""
    for agent in agents:
        kept = [
            merge
            for merge in agent.orders.merges
            if now - merge.vehicle.moved_at < STALLED_S
            or merge.vehicle.x + merge.shift >= agent.vehicle.x
        ]
        if len(kept) < len(agent.orders.merges):
            agent.orders.merges = kept


def free_to_go(agents: list[Agent]) -> list[Agent]:
    """Standing vehicles with room ahead, the ones inside a junction first."""
    free = [
        agent
        for agent in agents
        if agent.vehicle.v < SLOW_MPS
        and agent.orders.hold == inf
        and (
            agent.trip.leader is None
            or agent.trip.gap > agent.trip.leader.build.length + 2 * QUEUE_GAP_M
        )
    ]
    return sorted(free, key=lambda agent: not agent.trip.is_inside)


def out_of_order(agents: list[Agent]) -> set[Agent]:
    """Slow vehicles that find a later one in their way, as after a reroute or a takeover."""
    places = {agent.vehicle: place for place, agent in enumerate(agents)}
    found = set()
    for place, agent in enumerate(agents):
        if (
            agent.vehicle.v < SLOW_MPS
            and agent.trip.leader
            and places.get(agent.trip.leader, -1) > place
        ):
            found.add(agent)
        elif agent.vehicle.v < SLOW_MPS and agent.orders.changes:
            target, start = agent.orders.changes[0].target, agent.orders.changes[0].start
            for other in agents[place + 1 :]:
                if other.vehicle.queue and other.vehicle.queue.lane is target:
                    rear = start + other.vehicle.position
                    if rear > agent.orders.changes[0].deadline - agent.vehicle.build.length - 1:
                        found.add(agent)
    return found
