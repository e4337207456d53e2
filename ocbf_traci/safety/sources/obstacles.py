"""Persons on the road, and vehicles that are in two lanes or side by side in one."""

from collections.abc import Iterator
from math import inf

from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.safety.sources import in_lane
from ocbf_traci.safety.sources.ahead import behind, following, is_short, sight
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import Follow, StopAt
from ocbf_traci.traffic.vehicle import LaneQueue, Pedestrian, Queues, Shadow, Vehicle

TWO_LANES, PERSON = "two lanes", "person"
CAR_WIDTH_M = 1.8
PEDESTRIAN_ROOM_M = 0.05  # SUMO's driver passes a person with no room at all
PEDESTRIAN_GAP_M = 2.5
PEDESTRIAN_HEADWAY_S = 1.0


def obstacles(traversal: Traversal, scene: Scene) -> Finding:
    if not scene.has_obstacles:
        return NOTHING
    limits = traversal.limits
    vehicle, reach = traversal.vehicle, sight(traversal, scene)
    lanes = [(queue, start, vehicle.offset) for queue, start in traversal.trip.in_view]
    others: list[Shadow] = []  # placed on its own odometer, and beside its own centre
    second, rear = vehicle.second_lane, vehicle.x - vehicle.vtype.length
    for queue, shadow in (second, *vehicle.rear_lanes) if second else vehicle.rear_lanes:
        is_front_in = second is not None and queue is second[0]  # then it has a leader there too
        for each, start in _from(scene.queues, queue, vehicle.x - shadow.position, reach):
            lanes.append((each, start, shadow.offset))
            ahead = [other for other in each.vehicles if start + other.position > vehicle.x]
            others += [
                Shadow(other, start + other.position, other.offset - shadow.offset)
                for other in ahead[-2:]
                if is_front_in
                or not vehicle.is_clear_of(
                    other,
                    other.offset - shadow.offset,
                    to_go_m=start + other.position - other.vtype.length - rear,
                )
            ]
    pedestrian_gap = inf
    found = in_lane.constraints(traversal, scene, reach) if scene.has_sublanes else []
    for queue, start, own_offset in lanes:
        others += [
            Shadow(other, start + position, offset - own_offset)
            for other, position, offset in queue.shadows
        ]
        if queue.pedestrians:
            pedestrian_gap = min(pedestrian_gap, gap_to_pedestrian(vehicle, queue, start))
    for other, place, offset in others:
        # One that is alongside and clear of it would only be kept there by braking.
        beside = place - vehicle.x < other.vtype.length and vehicle.is_clear_of(other, offset)
        if other is not vehicle and vehicle.x < place < reach and not beside:
            follow = following(traversal, scene, TWO_LANES, other, place)
            if vehicle.is_yet_to_cut_in(other, offset):
                follow = follow._replace(max_decel=limits.safe_set.braking)
            found += behind(traversal, scene, follow, is_short(traversal, follow))
            if not other.driver.sets_speed:  # SUMO's driver moves in only with this much behind it
                room = other.vtype.length + vehicle.vtype.min_gap + limits.clearance
                found.append(
                    Follow(other, follow.shift, room, 0.0, TWO_LANES, limits.safe_set.braking)
                )
    if pedestrian_gap < inf:
        line = vehicle.x + pedestrian_gap - PEDESTRIAN_GAP_M
        found.append(
            StopAt(line, PERSON, PEDESTRIAN_HEADWAY_S, early_decel=limits.comfortable_decel)
        )
    return Finding(found, (), NEXT_STEP)


def in_the_way(pedestrian: Pedestrian, width: float) -> bool:
    return pedestrian.aside < width / 2 + PEDESTRIAN_ROOM_M


def gap_to_pedestrian(vehicle: Vehicle, queue: LaneQueue, start: float) -> float:
    """To the nearest person in its way on a lane. One who comes towards it is met sooner."""
    gap, width = inf, vehicle.vtype.width + 2 * abs(vehicle.offset)
    stopping_s = PEDESTRIAN_HEADWAY_S + vehicle.v / COMFORTABLE_BRAKING
    for pedestrian in queue.pedestrians:
        distance = start + pedestrian.position - vehicle.x
        if distance > -vehicle.vtype.length and in_the_way(pedestrian, width):
            gap = min(gap, distance + min(0.0, pedestrian.speed) * stopping_s)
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
