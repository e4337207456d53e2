"""The vehicles ahead: the leader, the last on each later lane, and those that have turned off."""

from ocbf_traci.road.model import Link
from ocbf_traci.safety.constraint import (
    LINE_MARGIN_M,
    RESTORING,
    WHOLE_WITHIN_M,
    Constraint,
    stop_at,
)
from ocbf_traci.safety.giving_way import CROSSING_CLEARANCE
from ocbf_traci.safety.traversal import REVIEW_S, Scene, Traversal
from ocbf_traci.traffic.vehicle import Departed, LaneQueue, Vehicle

AHEAD = LEADER, LANE_AHEAD, TURNING_OFF = "leader", "lane ahead", "turning off"
SPACING_MPS = 5.0  # below this a driver's spacing is not turned into a headway
QUEUE, QUEUE_MPS = "queue", 5.0


def constraints(traversal: Traversal, scene: Scene) -> list[Constraint]:
    found, vehicle = _vehicles_ahead(traversal, scene), traversal.vehicle
    for each in tuple(found):  # the queue's lines are added to it
        other = each.vehicle
        assert other is not None
        each.swing = each.body - other.vtype.length - traversal.limits.clearance
        # After the zone its own driver has to stop for a queue, and wants more room for that.
        if other.v < QUEUE_MPS and other.v < vehicle.v + 1 and other.x < each.cleared:
            stopping = other.v**2 / (2 * other.vtype.braking)
            line = other.x + each.shift - other.vtype.length + stopping - vehicle.vtype.min_gap
            if line > traversal.trip.end and (traversal.is_released or not other.commanded):
                found.append(stop_at(QUEUE, line - LINE_MARGIN_M))
                traversal.is_alert |= not traversal.can_stop(
                    line - (vehicle.v + QUEUE_MPS) * REVIEW_S, gently=True
                )
    return found


def _vehicles_ahead(traversal: Traversal, scene: Scene) -> list[Constraint]:
    trip, vehicle, found = traversal.trip, traversal.vehicle, []
    leader, own = trip.leader, vehicle.queue
    if leader is not None:
        found.append(behind(traversal, scene, LEADER, leader, vehicle.x + trip.gap))
    reach, traversal.watched = sight(traversal, scene), ()
    if own is None or (vehicle.base + own.lane.length > reach and not own.lane.internal):
        return found
    lanes = trip.in_view
    traversal.watched = [queue for queue, start in lanes if start <= reach]
    for index, (queue, start) in enumerate(lanes):
        if start > reach:
            break
        # The leader may turn off before this lane.
        if index and queue.vehicles and (last := queue.vehicles[-1]) not in (leader, vehicle):
            found.append(behind(traversal, scene, LANE_AHEAD, last, start + last.position))
        if queue.departed:
            found += _turned_off(traversal, scene, queue, start + queue.lane.length, lanes)
    if (link := own.lane.link) and link.source in scene.queues:
        line = vehicle.base - sum(lane.length for lane in link.via[: link.via.index(own.lane)])
        found += _turned_off(traversal, scene, scene.queues[link.source], line, lanes)
    return found


def sight(traversal: Traversal, scene: Scene) -> float:
    """No front beyond this place can matter before the next review."""
    limits = traversal.limits
    return (
        traversal.vehicle.x + limits.horizon + REVIEW_S * limits.top_speed + scene.sweeps.largest[0]
    )


def behind(
    traversal: Traversal, scene: Scene, name: str, other: Vehicle, place: float
) -> Constraint:
    """Follow a vehicle whose front is now at a place."""
    vehicle, limits, vtype = traversal.vehicle, traversal.limits, other.vtype
    body = vtype.length + limits.clearance
    for link, _ in traversal.trip.links:  # in a bend its rear swings out towards the follower
        if overlap := scene.sweeps.overlap(link, vehicle.vtype.size, link, vtype.size):
            body = max(body, overlap.lead - vtype.size[0] + vtype.length)
    headway = traversal.headway_to_follow(other)
    if traversal.is_released and not limits.is_everywhere:  # the gap that its own driver likes
        spacing = vtype.length + vehicle.vtype.min_gap
        headway = vehicle.vtype.time_gap + spacing / max(vehicle.v, SPACING_MPS)
    found = Constraint(name, other, place - other.x, body, headway)
    for _, its_link, its_line, _ in other.came_by if other.queue is not vehicle.queue else ():
        if other.x - its_line - its_link.length < body:
            # Its rear is still on another link, where it is a partner at a merge and not a leader.
            for link, line in traversal.trip.links:
                if link.target is its_link.target and link is not its_link:
                    found.line, found.point = line - LINE_MARGIN_M, place
    if traversal.is_released:
        is_short = True
    elif name is LEADER:
        is_short = traversal.trip.short_gap > 0
    else:
        need = limits.safe_set.least_need(vehicle.v, other.v, vtype, body, headway)
        is_short = place - vehicle.x < need - WHOLE_WITHIN_M or headway > traversal.headway_behind(
            other
        )
    if is_short:
        found.braking = RESTORING
    return found


def _turned_off(
    traversal: Traversal,
    scene: Scene,
    queue: LaneQueue,
    line: float,
    lanes: list[tuple[LaneQueue, float]],
) -> list[Constraint]:
    """Those that have left a lane and its own way, with a rear that is still in that way."""
    vehicle, found = traversal.vehicle, []
    for departed in queue.overhanging():
        other = departed.vehicle
        is_ahead = other.x - departed.line > vehicle.x - line
        if is_ahead and all(other.queue is not each for each, _ in lanes):
            link = _link_from(queue, lanes) or departed.link
            found.append(_clear_of(traversal, scene, link, line, departed))
    return found


def _link_from(queue: LaneQueue, lanes: list[tuple[LaneQueue, float]]) -> Link | None:
    ahead = {each.lane for each, _ in lanes}
    return next((link for link in queue.lane.links if link.target in ahead), None)


def _clear_of(
    traversal: Traversal, scene: Scene, link: Link, line: float, departed: Departed
) -> Constraint:
    other, its_link, its_line, _ = departed
    overlap = scene.sweeps.overlap(link, traversal.vehicle.vtype.size, its_link, other.vtype.size)
    assert overlap is not None  # they come from one lane
    clearance = traversal.limits.clearance
    body = max(overlap.lead + CROSSING_CLEARANCE * clearance, other.vtype.length + clearance)
    cleared = its_line + max(overlap.other_leave, other.vtype.length)
    return Constraint(TURNING_OFF, other, line - its_line, body, cleared=cleared)
