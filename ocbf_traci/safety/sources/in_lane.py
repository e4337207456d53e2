"""In sublanes: where a CAV drives across its lane, and whom it passes there.

It keeps to the centre, except to pass a bicycle or the like where the lane is wide enough. It moves
into line with a vehicle only once the gap between the two is safe, whichever of them leads.
"""

from collections.abc import Iterator
from math import inf

from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.safety.drivers import human_need
from ocbf_traci.safety.sources.ahead import (
    LANE_AHEAD,
    behind,
    following,
    is_short,
    need_behind,
    sight,
)
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.step.constraints import Constraint, SpeedCap, StopAt
from ocbf_traci.traffic.vehicle import CENTRED_M, LaneQueue, Queues, Shadow, Vehicle, lanes_before

# Between the sides of two vehicles:
WANTED_ROOM_M = 1.0  # what it leaves to one that it passes, if the lane allows
PASSING_ROOM_M = 0.6  # the least with which it sets out to pass, as SUMO's drivers do
LEAST_ROOM_M = 0.3  # and with which it goes on
EDGE_M = 0.05  # to the edge of the lane
SLOWER_MPS = 1.5  # than the CAV may drive, to be worth passing
SPEEDING_UP_MPS = 4.0  # that it counts on gaining while it passes
MOVING_OVER_S = 2.0
LETTING_BY_S = 3.0  # before a junction
COMING_UP_S = 1.5  # one that will be alongside so soon is let by too
BACK_IN_LINE_M = 5.0  # at least, between the end of a pass and the next junction
GAP_SLACK_M = 0.1  # a headway that is being regained is only ever approached


def plan(traversal: Traversal, scene: Scene) -> tuple[float, frozenset[Vehicle]]:
    """The offset to move to, and the vehicles ahead that are passed and not followed."""
    vehicle, around = traversal.vehicle, list(_around(traversal, scene))
    aim, passed = 0.0, []
    for other, place, offset in around:
        if place > vehicle.x and other.vtype.vehicle_class in NOT_MOTORS and offset == other.offset:
            needed = _offset_to_pass(traversal, other, place)
            if needed is None:
                continue
            spare = place - vehicle.x - _need(traversal, scene, other, leads=True)
            run_up = MOVING_OVER_S * max(vehicle.v - other.v, SLOWER_MPS)
            safe_set = traversal.limits.safe_set  # one step of speeding up lengthens its headway
            run_up += traversal.limits.u_max * safe_set.step * (safe_set.headway + safe_set.step)
            if spare < 2 * run_up:
                aim = max(aim, needed)
            if spare > run_up or vehicle.is_clear_of(other, offset - vehicle.offset, LEAST_ROOM_M):
                passed.append(other)
    least, most = -inf, inf
    for other, place, offset in around:
        apart, touching = offset - vehicle.offset, (vehicle.vtype.width + other.vtype.width) / 2
        if abs(apart) < touching:
            continue  # they are in line already
        need = _need(traversal, scene, other, leads=place > vehicle.x)
        if abs(place - vehicle.x) < need - GAP_SLACK_M:
            nearest = abs(apart) - max(0.0, other.drift if apart < 0 else -other.drift)
            free = max(0.0, nearest - touching - PASSING_ROOM_M)
            least, most = (least, min(most, free)) if apart > 0 else (max(least, -free), most)
    return vehicle.offset + min(most, max(least, aim - vehicle.offset)), frozenset(passed)


def constraints(traversal: Traversal, scene: Scene, reach: float) -> list[Constraint]:
    return [*_beyond_the_leader(traversal, scene, reach), *_letting_by(traversal)]


def _beyond_the_leader(traversal: Traversal, scene: Scene, reach: float) -> list[Constraint]:
    """A leader that is narrower than the CAV, or off to one side, does not brake for everything
    in the CAV's way."""
    vehicle, trip = traversal.vehicle, traversal.trip
    found: list[Constraint] = []
    covered_from = inf
    for other, place in trip.ahead():
        if place > reach or place - other.vtype.length > covered_from:
            break
        if other in trip.passing:
            continue
        if other is not trip.leader:
            follow = following(traversal, scene, LANE_AHEAD, other, place)
            found += behind(traversal, scene, follow, is_short(traversal, follow))
        aside = abs(other.offset - vehicle.offset) + abs(other.drift - vehicle.drift)
        if aside + (vehicle.vtype.width - other.vtype.width) / 2 < CENTRED_M:
            covered_from = min(covered_from, place)
    return found


def _letting_by(traversal: Traversal) -> Iterator[SpeedCap | StopAt]:
    """A body cuts across its lane in a turn. So a bicycle that would still be alongside goes first.
    One that stands is not waited for: it may itself be waiting."""
    vehicle = traversal.vehicle
    for other in vehicle.queue.vehicles if vehicle.queue else ():
        lead_m = vehicle.position - other.position
        if other.vtype.vehicle_class not in NOT_MOTORS or other.v <= 2 * SLOWER_MPS or lead_m < 0:
            continue
        line = _single_file_from(traversal)
        left_s = (line - vehicle.x) / max(vehicle.v, other.v)
        if left_s >= LETTING_BY_S:
            continue
        if lead_m < vehicle.vtype.length:
            if lead_m + (vehicle.v - other.v) * left_s <= vehicle.vtype.length:
                decel = traversal.limits.comfortable_decel
                yield SpeedCap(-inf, other.v - 2 * SLOWER_MPS, decel, decel, "passing")
        elif lead_m + (vehicle.v - other.v) * COMING_UP_S < vehicle.vtype.length:
            can_come_by = vehicle.is_clear_of(other, other.offset - vehicle.offset)
            if can_come_by and traversal.can_stop(line):
                yield traversal.stop_at("passing", line)


def _around(traversal: Traversal, scene: Scene) -> Iterator[Shadow]:
    """The others in and over its lanes, ahead and behind, placed on its own odometer."""
    vehicle, reach = traversal.vehicle, sight(traversal, scene)
    before = _lanes_behind(vehicle, scene.queues, reach - vehicle.x)
    for queue, start in (*traversal.trip.in_view, *before):
        own = (Shadow(each, each.position, each.offset) for each in queue.vehicles)
        for other, position, offset in (*own, *queue.shadows) if start < reach else ():
            if other is not vehicle and abs(start + position - vehicle.x) < reach - vehicle.x:
                yield Shadow(other, start + position, offset)


def _lanes_behind(
    vehicle: Vehicle, queues: Queues, distance_m: float
) -> Iterator[tuple[LaneQueue, float]]:
    """Those that lead to its own, with their starts."""
    assert vehicle.queue is not None
    lane, start = vehicle.queue.lane, vehicle.base
    if link := lane.link:
        for each in reversed((link.source, *link.via[: link.via.index(lane)])):
            lane, start = each, start - each.length
            if lane in queues:
                yield queues[lane], start
    for queue, at in lanes_before(queues, lane, distance_m - (vehicle.x - start)):
        yield queue, start + at


def _need(traversal: Traversal, scene: Scene, other: Vehicle, leads: bool) -> float:
    """The gap, front to front, at which the two can be in line."""
    vehicle = traversal.vehicle
    rear = traversal if leads else scene.traversals.get(other) or scene.open_road.get(other)
    if rear is None or not rear.vehicle.driver.sets_speed:
        return human_need(other, other.v, vehicle.v, vehicle.vtype.length)
    leader = other if leads else vehicle
    announces = leader.driver.sets_speed and rear.limits.hears_announcements
    return need_behind(rear, leader, rear.headway_to_follow(leader), announces)


def _offset_to_pass(traversal: Traversal, other: Vehicle, place: float) -> float | None:
    """None unless there is room beside the other, and the time to get past it."""
    vehicle, change = traversal.vehicle, traversal.assignment.change
    assert vehicle.queue is not None and other.queue is not None
    lanes, width = (vehicle.queue.lane, other.queue.lane), vehicle.vtype.width
    furthest = (min(lane.width for lane in lanes) - width) / 2 - EDGE_M
    touching = other.offset + max(0.0, other.drift) + (other.vtype.width + width) / 2
    room = LEAST_ROOM_M if other in traversal.trip.passing else PASSING_ROOM_M
    limit = min(traversal.limits.speed_cap, lanes[1].speed)
    closing = min(limit, max(vehicle.v, other.v) + SPEEDING_UP_MPS) - other.v
    if touching + room > furthest or closing < SLOWER_MPS:
        return None
    lead_m = vehicle.vtype.length + other.vtype.min_gap
    past = place + lead_m + other.v * (place - vehicle.x + lead_m) / closing
    last = min(traversal.stop, change.earliest if change and change.required else inf)
    in_line = min(last, _single_file_from(traversal)) - BACK_IN_LINE_M
    if past <= in_line < vehicle.x + traversal.limits.horizon:  # it may have to slow for a turn
        past = place + lead_m + other.v * traversal.unhindered(0.0).passing(in_line)[0]
    if past > in_line:
        return None
    return min(furthest, touching + WANTED_ROOM_M)


def _single_file_from(traversal: Traversal) -> float:
    """The next place where ways meet, part or turn. Swept areas there are those of the centre."""
    for queue, start in traversal.trip.in_view:
        lane = queue.lane
        links = [e for e in (lane.link.source if lane.link else lane).links if not e.turns_round]
        turns = any(via.speed < min(e.source.speed, e.target.speed) for e in links for via in e.via)
        if turns or len(links) > 1 or any(each.foes for each in links):
            return start if lane.internal else start + lane.length
    return inf
