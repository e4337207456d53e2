"""What is in a CAV's way besides its leader: persons, and vehicles that are in two lanes."""

from collections.abc import Iterable
from math import inf, sqrt

from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import LaneQueue, Obstacles, Queues, Shadow, Vehicle, Walker

CAR_WIDTH_M = 1.8
SIDE_ROOM_M = 0.05  # SUMO's driver passes a person with no room at all
WALKER_GAP_M = 2.5
WALKER_HEADWAY_S = 1.0

View = Iterable[tuple[LaneQueue, float]]  # lanes, with the vehicle's odometer at their starts


def find_obstacles(agent: Agent, view: View, queues: Queues) -> Obstacles | None:
    vehicle, horizon = agent.vehicle, agent.ability.horizon
    lanes = [(queue, start, vehicle.offset) for queue, start in view]
    others: list[Shadow] = []
    if vehicle.second_lane:
        queue, shadow = vehicle.second_lane
        for each, start in _from(queues, queue, vehicle.x - shadow.position, vehicle.x + horizon):
            lanes.append((each, start, shadow.offset))
            ahead = [other for other in each.vehicles if start + other.position > vehicle.x]
            others += [
                Shadow(other, start + other.position, other.offset - shadow.offset)
                for other in ahead[-2:]
            ]
    walker_gap = inf
    for queue, start, own_offset in lanes:
        others += [
            Shadow(other, start + position, offset - own_offset)
            for other, position, offset in queue.shadows
        ]
        if queue.walkers:
            walker_gap = min(walker_gap, gap_to_walker(vehicle, queue, start))
    ahead_of_it = tuple(
        (other, place - vehicle.x)
        for other, place, offset in others
        if other is not vehicle
        and 0 < place - vehicle.x < horizon
        # One that is alongside and clear of it would only be kept there by braking.
        and not (place - vehicle.x < other.build.length and vehicle.is_clear_of(other, offset))
    )
    if ahead_of_it or walker_gap < inf or vehicle.second_lane:
        return Obstacles(ahead_of_it, walker_gap)
    return None


def in_the_way(walker: Walker, width: float) -> bool:
    return walker.aside < width / 2 + SIDE_ROOM_M


def gap_to_walker(vehicle: Vehicle, queue: LaneQueue, start: float) -> float:
    """To the nearest person in its way on a lane. One who comes towards it is met sooner."""
    gap, width = inf, vehicle.build.width + 2 * abs(vehicle.offset)
    stopping_s = WALKER_HEADWAY_S + vehicle.v / COMFORTABLE_BRAKING
    for walker in queue.walkers:
        distance = start + walker.position - vehicle.x
        if distance > -vehicle.build.true_length and in_the_way(walker, width):
            gap = min(gap, distance + min(0.0, walker.speed) * stopping_s)
    return gap


def behind_walker(agent: Agent, wanted: float, gap: float) -> float:
    """The next speed, up to ``wanted``, that stops a vehicle short of a person."""
    safe_set, speed, room = agent.ability.safe_set, agent.vehicle.v, gap - WALKER_GAP_M
    braking = min(COMFORTABLE_BRAKING, safe_set.braking)
    lag = braking * (WALKER_HEADWAY_S + safe_set.step)
    gentle = max(
        sqrt(lag * lag + 2 * braking * max(0.0, room)) - lag, speed - braking * safe_set.step
    )
    return safe_set.limit_to_stop(min(wanted, gentle), speed, room)


def _from(queues: Queues, queue: LaneQueue, start: float, reach: float) -> View:
    """A lane, and every way on from it that begins within reach."""
    yield queue, start
    end = start + max(queue.lane.length, 0.1)
    for lane in queue.lane.onward if end < reach else ():
        if lane in queues:
            yield from _from(queues, queues[lane], end, reach)
