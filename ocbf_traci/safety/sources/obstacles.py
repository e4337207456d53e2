"""Persons on the road, and vehicles that are in two lanes."""

from collections.abc import Iterator
from math import inf

from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent, Scene
from ocbf_traci.safety.constraint import ORDINARY, Constraint
from ocbf_traci.safety.sources.ahead import behind, sight
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Shadow, Vehicle, Walker

CAR_WIDTH_M = 1.8
WALKER_ROOM_M = 0.05  # SUMO's driver passes a person with no room at all
WALKER_GAP_M = 2.5
WALKER_HEADWAY_S = 1.0


def constraints(agent: Agent, scene: Scene) -> list[Constraint]:
    if not scene.has_obstacles:
        return []
    agent.is_alert = True
    vehicle, reach = agent.vehicle, sight(agent, scene)
    lanes = [(queue, start, vehicle.offset) for queue, start in agent.trip.in_view]
    others: list[Shadow] = []  # placed on its own odometer, and beside its own centre
    if vehicle.second_lane:  # then it has a leader in both lanes
        queue, shadow = vehicle.second_lane
        for each, start in _from(scene.queues, queue, vehicle.x - shadow.position, reach):
            lanes.append((each, start, shadow.offset))
            ahead = [other for other in each.vehicles if start + other.position > vehicle.x]
            others += [
                Shadow(other, start + other.position, other.offset - shadow.offset)
                for other in ahead[-2:]
            ]
    walker_gap, found = inf, []
    for queue, start, own_offset in lanes:
        others += [
            Shadow(other, start + position, offset - own_offset)
            for other, position, offset in queue.shadows
        ]
        if queue.walkers:
            walker_gap = min(walker_gap, gap_to_walker(vehicle, queue, start))
    for other, place, offset in others:
        # One that is alongside and clear of it would only be kept there by braking.
        beside = place - vehicle.x < other.build.length and vehicle.is_clear_of(other, offset)
        if other is not vehicle and vehicle.x < place < reach and not beside:
            found.append(behind(agent, scene, "two lanes", other, place))
            if not other.commanded:  # SUMO's driver moves in only if this much is left behind it
                room = other.build.length + vehicle.build.min_gap + agent.ability.clearance
                found.append(
                    Constraint("two lanes", other, place - other.x, room, braking=ORDINARY)
                )
    if walker_gap < inf:
        line = vehicle.x + walker_gap - WALKER_GAP_M
        found.append(Constraint("person", headway=WALKER_HEADWAY_S, line=line, early=True))
    return found


def in_the_way(walker: Walker, width: float) -> bool:
    return walker.aside < width / 2 + WALKER_ROOM_M


def gap_to_walker(vehicle: Vehicle, queue: LaneQueue, start: float) -> float:
    """To the nearest person in its way on a lane. One who comes towards it is met sooner."""
    gap, width = inf, vehicle.build.width + 2 * abs(vehicle.offset)
    stopping_s = WALKER_HEADWAY_S + vehicle.v / COMFORTABLE_BRAKING
    for walker in queue.walkers:
        distance = start + walker.position - vehicle.x
        if distance > -vehicle.build.length and in_the_way(walker, width):
            gap = min(gap, distance + min(0.0, walker.speed) * stopping_s)
    return gap


def _from(
    queues: Queues, queue: LaneQueue, start: float, reach: float
) -> Iterator[tuple[LaneQueue, float]]:
    """A lane, and every way on from it that begins within reach."""
    yield queue, start
    end = start + max(queue.lane.length, 0.1)
    for lane in queue.lane.onward if end < reach else ():
        if lane in queues:
            yield from _from(queues, queues[lane], end, reach)
