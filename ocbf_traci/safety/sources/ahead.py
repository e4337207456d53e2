"""The vehicles ahead: the leader, the last on each later lane, and those that have turned off."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.road.zones import OPEN_ROAD
from ocbf_traci.safety.giving_way import CROSSING_CLEARANCE
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, REVIEW_S, Finding, Scene, Traversal
from ocbf_traci.step.constraints import (
    LINE_MARGIN_M,
    WHOLE_WITHIN_M,
    Constraint,
    Follow,
    GiveWay,
    RegainGap,
    StopAt,
)
from ocbf_traci.step.laws import GENTLE_BRAKING
from ocbf_traci.traffic.vehicle import Departed, Driver, LaneQueue, Vehicle

AHEAD = LEADER, LANE_AHEAD, TURNING_OFF = "leader", "lane ahead", "turning off"
SPACING_MPS = 5.0  # below this a driver's spacing is not turned into a headway
QUEUE, QUEUE_MPS = "queue", 5.0
ROUNDING_M = 1e-6


def leader(traversal: Traversal, scene: Scene) -> Finding:
    trip, before = traversal.trip, traversal.following
    if (other := trip.leader) is None:
        traversal.following, traversal.is_regaining = None, False
        return NOTHING
    follow = following(traversal, scene, LEADER, other, traversal.vehicle.x + trip.gap)
    traversal.following = follow
    if traversal.is_released or not traversal.vehicle.driver.sets_speed:
        traversal.is_regaining, due_s = True, scene.next_review_s
    else:
        traversal.is_regaining = _was_given_a_short_gap(traversal, follow, before, scene.now)
        due_s = NEXT_STEP if traversal.is_regaining else inf
    found = behind(traversal, scene, follow, traversal.is_regaining)
    if traversal.is_regaining and not (traversal.vehicle.is_in_touch or traversal.is_released):
        least = traversal.headway_behind(other)  # a platoon that opens up still keeps this much
        found += behind(traversal, scene, follow._replace(headway=least), is_short=True)
    if not (other.driver.sets_speed and isinstance(found[0], Follow)):
        due_s = min(due_s, scene.next_review_s)
    return Finding(found, (), min(due_s, _stop_for_a_queue(traversal, follow, found)))


def _was_given_a_short_gap(
    traversal: Traversal, follow: Follow, before: Follow | None, now: float
) -> bool:
    """From a takeover, a cut-in or the loss of its messages, until the gap is first safe."""
    vehicle, limits, other = traversal.vehicle, traversal.limits, follow.leader
    is_new = before is None or before.leader is not other
    was_short = traversal.is_regaining or bool(before and follow.headway > before.headway)
    was_short = was_short or (is_new and _regains_behind(traversal, other))
    came_in = other.came_in_at == now
    if not (was_short or (is_new and (came_in or not other.automated))):
        return False
    gap, min_gap = traversal.trip.gap + ROUNDING_M, other.vtype.length + limits.clearance
    if was_short or came_in:
        announces = other.driver.sets_speed and limits.hears_announcements
        return gap < need_behind(traversal, other, follow.headway, announces)
    return gap < limits.safe_set.least_need(
        vehicle.v, other.v, other.vtype, min_gap, follow.headway
    )


def _regains_behind(traversal: Traversal, other: Vehicle) -> bool:
    """A gap that was short while the other was beside it is no less so once that one leads."""
    parts = (
        each.follow if isinstance(each, GiveWay) else each for each in traversal.sensed.constraints
    )
    return any(isinstance(each, RegainGap) and each.follow.leader is other for each in parts)


def need_behind(traversal: Traversal, other: Vehicle, headway: float, announces: bool) -> float:
    """The gap from which it can follow a vehicle with no emergency of its own making."""
    vehicle, limits = traversal.vehicle, traversal.limits
    safe_set, min_gap = limits.safe_set, other.vtype.length + limits.clearance
    need = safe_set.need if announces else safe_set.need_unheard
    ahead = max(0.0, other.v - limits.speed_error_mps)
    lag_m = safe_set.lag_room(vehicle.v, vehicle.pending, other, min_gap, headway)
    return need(vehicle.v, ahead, other.vtype, min_gap, headway) + lag_m + limits.gap_error_m


def lanes_ahead(traversal: Traversal, scene: Scene) -> Finding:
    """The leader may turn off, and so show another. And a rear may overhang a junction."""
    trip, vehicle = traversal.trip, traversal.vehicle
    own, reach = vehicle.queue, sight(traversal, scene)
    if own is None:
        return NOTHING
    if (end := vehicle.base + own.lane.length) > reach and not own.lane.internal:
        return Finding((), (), time_to_come(traversal, scene, end - reach))
    lanes, watched, due_s = trip.in_view, set(), inf
    found: list[Constraint] = []
    ends = []  # the lanes that vehicles have left, each with the place of its end
    for queue, start in lanes:
        if start > reach:
            due_s = min(due_s, time_to_come(traversal, scene, start - reach))
            break
        watched.add(queue.lane)
        last = queue.vehicles[-1] if queue.vehicles and queue is not own else vehicle
        if last is not vehicle and last is not trip.leader and last not in trip.passing:
            follow = following(traversal, scene, LANE_AHEAD, last, start + last.position)
            found += behind(traversal, scene, follow, is_short(traversal, follow))
            due_s = min(due_s, _stop_for_a_queue(traversal, follow, found))
        if queue.departed:
            ends.append((queue, start + queue.lane.length))
    if (link := own.lane.link) and link.source in scene.queues:
        line = vehicle.base - sum(lane.length for lane in link.via[: link.via.index(own.lane)])
        ends.append((scene.queues[link.source], line))
    for queue, line in ends:
        for follow in _turned_off(traversal, scene, queue, line, lanes):
            aside = follow.leader.offset - vehicle.offset
            if aside and vehicle.is_clear_of(follow.leader, aside):  # it has come by in one lane
                follow = follow._replace(max_decel=traversal.limits.safe_set.braking)
            found += _in_a_bend(traversal, follow)
            due_s = min(due_s, _stop_for_a_queue(traversal, follow, found))
    return Finding(found, (), min(due_s, scene.next_review_s) if found else due_s, watched)


def sight(traversal: Traversal, scene: Scene) -> float:
    """No front beyond this place can matter before the next review."""
    limits = traversal.limits
    ahead_m = limits.horizon + REVIEW_S * limits.top_speed + scene.sweeps.largest[0]
    return traversal.vehicle.x + ahead_m


def time_to_come(traversal: Traversal, scene: Scene, distance: float) -> float:
    """When to look again at something that is so far out of sight."""
    return scene.next_review_s + distance / max(
        traversal.limits.top_speed, traversal.vehicle.v, 1.0
    )


def following(
    traversal: Traversal, scene: Scene, cause: str, other: Vehicle, place: float
) -> Follow:
    """Behind a vehicle whose front is now at a place."""
    vehicle, vtype = traversal.vehicle, other.vtype
    min_gap = vtype.length + traversal.limits.clearance
    trip = traversal.trip
    links = trip.links
    if trip.zone is OPEN_ROAD:
        links = [(queue.lane.link, at) for queue, at in trip.in_view if queue.lane.link]
    for link, _ in links:  # in a bend its rear swings out towards the follower
        if overlap := scene.sweeps.overlap(link, vehicle.vtype.size, link, vtype.size):
            min_gap = max(min_gap, overlap.lead - vtype.size[0] + vtype.length)
    if traversal.is_released:  # the gap that its own driver likes
        spacing = vtype.length + vehicle.vtype.min_gap
        min_gap = max(min_gap, spacing)
        headway = vehicle.vtype.time_gap + spacing / max(vehicle.v, SPACING_MPS)
    else:
        headway = traversal.headway_to_follow(other)
    # Rounded, so that the same pair gives an equal constraint at every look.
    return Follow(other, round(place - other.x, 8), min_gap, headway, cause)


def is_short(traversal: Traversal, follow: Follow) -> bool:
    """Whether a vehicle that has just come into view is nearer than the headway allows."""
    vehicle, other = traversal.vehicle, follow.leader
    if traversal.is_released or follow.headway > traversal.headway_behind(other):
        return True
    safe_set = traversal.limits.safe_set
    need = safe_set.least_need(vehicle.v, other.v, other.vtype, follow.min_gap, follow.headway)
    return other.x + follow.shift - vehicle.x < need - WHOLE_WITHIN_M


def behind(traversal: Traversal, scene: Scene, follow: Follow, is_short: bool) -> list[Constraint]:
    """The constraints that keep a CAV behind a vehicle on its own lanes."""
    vehicle, other = traversal.vehicle, follow.leader
    aside = other.offset - vehicle.offset
    if is_short and aside and vehicle.is_clear_of(other, aside):  # abreast, in one wide lane
        decel = min(GENTLE_BRAKING, traversal.limits.safe_set.braking)
        return [RegainGap(follow._replace(max_decel=decel))]
    if aside and vehicle.is_yet_to_cut_in(other, aside):
        follow = follow._replace(max_decel=traversal.limits.safe_set.braking)
    parts = _in_a_bend(traversal, follow)
    # Past its zone it owes no headway. One that was kept against a leader's full braking would be
    # longer by a step, and so make a bottleneck of the place where leaders are handed back.
    tolerance_m = -inf if traversal.is_released else WHOLE_WITHIN_M
    found = [RegainGap(each, tolerance_m) if is_short else each for each in parts]
    for _, its_link, its_line, _ in other.came_by if other.queue is not vehicle.queue else ():
        if other.x - its_line - its_link.length < follow.min_gap:
            # Its rear is still on another link, where it is a partner at a merge and not a leader.
            for link, line in traversal.trip.links:
                if link.target is its_link.target and link is not its_link:
                    size, its_size = vehicle.vtype.size, other.vtype.size
                    overlap = scene.sweeps.overlap(link, size, its_link, its_size)
                    line += max(0.0, overlap.enter) if overlap else 0.0
                    stop = StopAt(line - LINE_MARGIN_M, follow.cause)
                    point, headway = other.x + follow.shift, 0.0 if is_short else follow.headway
                    return [GiveWay(each, stop, point, headway) for each in found]
    return [*found]


def _in_a_bend(traversal: Traversal, follow: Follow) -> tuple[Follow, ...]:
    """The room for a swinging rear is worth ordinary braking, but no emergency."""
    limits = traversal.limits
    other, shift, min_gap, headway, cause, max_decel, until, cleared = follow
    straight = other.vtype.length + limits.clearance
    if min_gap <= straight:
        return (follow,)
    return (
        Follow(other, shift, min_gap, headway, cause, limits.safe_set.braking, until, cleared),
        Follow(other, shift, straight, headway, cause, max_decel, until, cleared),
    )


def _stop_for_a_queue(traversal: Traversal, follow: Follow, found: list[Constraint]) -> float:
    """After the zone its own driver has to stop for a queue, and wants more room for that. This
    adds the line to ``found``, and gives the time at which to look again."""
    vehicle, other = traversal.vehicle, follow.leader
    if other.v >= QUEUE_MPS or other.v >= vehicle.v + 1 or other.x >= follow.cleared:
        return inf
    stopping = other.v**2 / (2 * other.vtype.braking)
    line = other.x + follow.shift - other.vtype.length + stopping - vehicle.vtype.min_gap
    is_outside = vehicle.driver is Driver.OPEN_ROAD or line > traversal.trip.end
    if not (is_outside and (traversal.is_released or not other.driver.sets_speed)):
        return inf
    found.append(traversal.stop_at(QUEUE, line - LINE_MARGIN_M))
    is_far = traversal.can_stop(line - (vehicle.v + QUEUE_MPS) * REVIEW_S, gently=True)
    return inf if is_far else NEXT_STEP


def _turned_off(
    traversal: Traversal,
    scene: Scene,
    queue: LaneQueue,
    line: float,
    lanes: list[tuple[LaneQueue, float]],
) -> list[Follow]:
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
) -> Follow:
    other, its_link, its_line, _ = departed
    overlap = scene.sweeps.overlap(link, traversal.vehicle.vtype.size, its_link, other.vtype.size)
    assert overlap is not None  # they come from one lane
    clearance = traversal.limits.clearance
    min_gap = max(overlap.lead + CROSSING_CLEARANCE * clearance, other.vtype.length + clearance)
    cleared = its_line + max(overlap.other_leave, other.vtype.length)
    return Follow(other, line - its_line, min_gap, 0.0, TURNING_OFF, cleared=cleared)
