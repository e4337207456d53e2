"""The humans that a CAV lets go first at the junctions ahead: it looks for the first good gap."""

from math import inf

from ocbf_traci.control.profiles import Profile
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.sweeps import Size
from ocbf_traci.road.zones import SIGHT_M, sight_m
from ocbf_traci.safety.drivers import (
    Encounter,
    edging_line,
    goes_first,
    may_stand_in_the_junction,
    wait_for,
)
from ocbf_traci.safety.giving_way import HUMAN, can_keep, give_way
from ocbf_traci.safety.traversal import (
    NEXT_STEP,
    NO_LANES,
    NOTHING,
    REVIEW_S,
    Finding,
    Foes,
    Oncoming,
    Partner,
    Scene,
    Traversal,
)
from ocbf_traci.step.constraints import (
    LINE_MARGIN_M,
    Constraint,
    Follow,
    GiveWay,
    RegainGap,
    StopAt,
)
from ocbf_traci.traffic.vehicle import STANDING_MPS, LaneQueue, Vehicle, lanes_before

LOOK_AHEAD_S = 12.0  # at the limit; a gap that is further off cannot be foreseen, but at a zipper
WATCHFUL_M = 10.0
LOOK_AROUND_S = 0.45  # for humans that have come into sight, or out from behind one who stood


def humans_first(traversal: Traversal, scene: Scene) -> Finding:
    """A human's braking is no event, so near a junction that has one it looks at every step."""
    trip, vehicle, limits = traversal.trip, traversal.vehicle, traversal.limits
    if trip.zone not in scene.mixed or not trip.links:
        return NOTHING
    constraints: list[Constraint] = []
    partners: list[Partner] = []
    motion, delay, due_s, watched = None, 0.0, inf, NO_LANES
    foreseen, human_lanes = vehicle.x + LOOK_AHEAD_S * limits.top_speed, scene.human_lanes()
    for link, line in trip.links:
        if line > foreseen and link.state != "Z" and not _is_near(traversal, line):
            due_s = min(due_s, scene.next_review_s)
            break
        around = foes_by_lane(scene, link, vehicle.vtype.size).around
        watched = watched | around if watched else around
        if human_lanes.isdisjoint(around):
            continue
        meetings = encounters(traversal, scene, link, line)
        if not _is_near(traversal, line):
            due_s = min(due_s, scene.next_review_s)
        else:
            due_s = NEXT_STEP if meetings else min(due_s, traversal.oncoming[link][0])
        if not meetings:
            continue
        if link is trip.links[-1][0] and None not in [each.by_rule for each in meetings]:
            first = [each for each in meetings if not each.by_rule]
        else:  # what it loses here counts at the next link too
            motion = motion or traversal.unhindered(scene.now)
            delay = max(delay, _queue_delay(traversal, motion, line, scene.now))
            if link is trip.links[0][0] and vehicle.x < line:
                delay = max(delay, traversal.assignment.after_cavs - motion.passing(line)[0])
            first, delay = first_gap(meetings, motion, delay, scene.now)
        edge = min([edging_line(each) for each in meetings if each not in first], default=inf)
        if edge < inf:
            braking = limits.safe_set.braking
            constraints.append(StopAt(edge - LINE_MARGIN_M, HUMAN, 0.0, braking, line + 0.01))
        if first:
            _give_way_to(traversal, scene, first, constraints, partners)
    return Finding(constraints, partners, due_s, NO_LANES, watched)


def _is_near(traversal: Traversal, line: float) -> bool:
    """Whether it may have to brake for a line before its next review."""
    speed, limits = traversal.vehicle.v, traversal.limits
    if speed < limits.top_speed:
        speed = min(speed + limits.u_max * REVIEW_S, limits.top_speed)
    reach = (REVIEW_S + limits.safe_set.step) * speed + limits.safe_set.stopping_distance(speed)
    return line - traversal.vehicle.x < reach + WATCHFUL_M


def first_gap(
    meetings: list[Encounter], motion: Profile, delay: float, now: float
) -> tuple[list[Encounter], float]:
    """Those who go before the CAV, and how much later than its unhindered motion it then is."""
    first: list[Encounter] = []
    while later := [each for each in meetings if not goes_first(each, motion, delay, now)]:
        first += later
        meetings = [each for each in meetings if each not in later]
        delay = max(delay, *(wait_for(each, motion, now) for each in later))
    return first, delay


def encounters(
    traversal: Traversal, scene: Scene, link: Link, line: float, is_estimate: bool = False
) -> list[Encounter]:
    """One for each human whose body could meet the CAV's on a link.

    An estimate is made for an order that is still unfinished, and which humans are hidden behind
    other CAVs depends on that order. So what it finds is not kept for the guard.
    """
    due_s, oncoming = traversal.oncoming.get(link) or (NEXT_STEP, ())
    if is_estimate and due_s == NEXT_STEP:
        oncoming = _oncoming(traversal, scene, link, line)
    elif scene.now >= due_s and not is_estimate:
        oncoming = _oncoming(traversal, scene, link, line)
        traversal.oncoming[link] = (scene.now + LOOK_AROUND_S, oncoming)
    if not oncoming:
        return []
    vehicle, safe_set, found = traversal.vehicle, traversal.limits.safe_set, []
    can_wait, step, euler_s = traversal.can_stop(line), safe_set.step, safe_set.euler_s
    for human, its_link, its_line, overlap in oncoming:
        past_line = human.x - its_line
        if past_line < overlap.other_leave and vehicle.x < line + overlap.leave:
            waits_inside = past_line > 0 and human.v <= STANDING_MPS
            is_about_to_go = waits_inside and is_being_passed(scene, its_link)
            can_stop = can_wait and (overlap.enter >= 0 or traversal.can_stop(line + overlap.enter))
            if past_line > 0 and vehicle.x <= line:
                traversal.came_first.add(human)
            came_first = past_line > 0 and human in traversal.came_first
            its = (human, its_link, past_line, is_about_to_go, step, euler_s, scene.now)
            told = (came_first, human in traversal.waved_on, human in traversal.stuck)
            found.append(Encounter(vehicle, link, line, can_stop, overlap, *its, *told))
    return found


def _oncoming(traversal: Traversal, scene: Scene, link: Link, line: float) -> list[Oncoming]:
    size, human_lanes, found = traversal.vehicle.vtype.size, scene.human_lanes(), []
    for source, links in foes_by_lane(scene, link, size).links:
        if human_lanes.isdisjoint(source.around):
            continue
        coming = _in_the_junction(scene, source, links)
        for human, past_line in _approaching(traversal, scene, link, line, source):
            turn = scene.turns_of(human).get(source.lane.edge)
            for its_link in links:
                if its_link.target.edge == turn and human.vtype.vehicle_class in its_link.classes:
                    coming.append((human, its_link, past_line))
        for human, its_link, past_line in coming:
            if overlap := scene.sweeps.overlap(link, size, its_link, human.vtype.size):
                found.append(Oncoming(human, its_link, human.x - past_line, overlap))
    return found


def foes_by_lane(scene: Scene, link: Link, size: Size) -> Foes:
    if (foes := scene.foes.get((link, size))) is None:
        by_source: dict[LaneQueue, list[Link]] = {}
        for each in scene.sweeps.foes(link, size):
            if each.source in scene.queues:
                by_source.setdefault(scene.queues[each.source], []).append(each)
        around = frozenset().union(*[_around(scene, source) for source in by_source])
        foes = scene.foes[link, size] = Foes(tuple(by_source.items()), around)
    return foes


def _around(scene: Scene, source: LaneQueue) -> frozenset[Lane]:
    if not source.around:
        lane = source.lane
        before = lanes_before(scene.queues, lane, sight_m(lane) - lane.length)
        source.in_sight = ((source, 0.0), *before)
        through = [each for link in lane.links for each in link.via]
        source.around = frozenset([*(queue.lane for queue, _ in source.in_sight), *through])
    return source.around


def _in_the_junction(
    scene: Scene, source: LaneQueue, links: list[Link]
) -> list[tuple[Vehicle, Link, float]]:
    """The humans on some links from one lane, each with how far it is past the line."""
    found = []
    for link in links:
        start = 0.0
        for lane in link.via:
            for other in scene.queues[lane].vehicles:
                if not other.driver.sets_speed:
                    found.append((other, link, start + other.position))
            start += lane.length
    for other, link, line, clear_at in source.departed:
        is_leaving = line + link.length < other.x <= clear_at
        if is_leaving and not other.driver.sets_speed and link in links:
            found.append((other, link, other.x - line))
    return found


def _approaching(
    traversal: Traversal, scene: Scene, own: Link, line: float, source: LaneQueue
) -> list[tuple[Vehicle, float]]:
    """The humans on their way to the end of a lane, each with its place from there (negative)."""
    length = source.lane.length
    found: list[tuple[Vehicle, float]] = []
    sight = max(line - traversal.vehicle.x + 2 * traversal.limits.horizon, sight_m(source.lane))
    for queue, start in source.in_sight:
        if not queue.vehicles:
            continue
        for other in queue.vehicles:
            past_line = start + other.x - other.base - length
            if past_line < -sight:
                break
            if not other.driver.sets_speed:
                found.append((other, past_line))
            elif _comes_after(traversal, scene, own, other, queue is source):
                return found  # and so do all behind it
            if other.v < STANDING_MPS:
                break  # those queued behind it cannot come sooner
        else:
            continue
        if queue is source:
            break
    return found


def stands_in_the_way(traversal: Traversal, human: Vehicle) -> bool:
    """Whether a human could touch a CAV where that stands, by driving on."""
    return any(
        each.overlap.enter < traversal.vehicle.x - line < each.overlap.leave
        for link, line in traversal.trip.links
        for each in traversal.oncoming.get(link, (0.0, ()))[1]
        if each.human is human
    )


def is_being_passed(scene: Scene, link: Link) -> bool:
    """Whether a vehicle with the right of way over a link is moving through the junction."""
    return any(
        each.link is first and each.vehicle.v > STANDING_MPS
        for first in link.yields_to
        if first.source in scene.queues
        for each in scene.queues[first.source].overhanging()
    )


def _comes_after(
    traversal: Traversal, scene: Scene, own: Link, cav: Vehicle, on_the_lane: bool
) -> bool:
    """Whether a CAV at the head of some humans gives way to this one."""
    other = scene.traversals.get(cav)
    if other is None or not on_the_lane or other.assignment.change or not other.trip.links:
        return False
    link = other.trip.links[0][0]
    if not scene.sweeps.overlap(own, traversal.vehicle.vtype.size, link, cav.vtype.size):
        return False
    return other.assignment.ranks.get(link, inf) >= traversal.assignment.ranks.get(own, inf)


def _queue_delay(traversal: Traversal, motion: Profile, line: float, now: float) -> float:
    """How much later its leader makes it at the line, if that one sets off at once."""
    leader, trip = traversal.trip.leader, traversal.trip
    if leader is None or trip.gap > line - traversal.vehicle.x + traversal.limits.horizon:
        return 0.0
    its_motion = Profile(
        now,
        traversal.vehicle.x + trip.gap,
        leader.v,
        traversal.speed_limits(),
        traversal.speeding_up,
    )
    time, speed = motion.passing(line)
    spacing = max(
        leader.vtype.length + traversal.limits.clearance,
        traversal.headway_behind(leader) * min(speed, its_motion.passing(line)[1]),
    )
    return max(0.0, its_motion.passing(line + spacing)[0] - time)


def _waiting_place(traversal: Traversal, scene: Scene, link: Link, line: float) -> float:
    """Where it is in nobody's way, if it can still stop there. With no room between two
    junctions, that is before the first."""
    vtype, place = traversal.vehicle.vtype, line - link.source.stop_offset - LINE_MARGIN_M
    clear = inf
    for each, at in reversed(traversal.trip.links):
        if at > line or not (each is link or each.crosses):
            continue
        if each is not link and at + each.length < clear - vtype.length:
            break
        clear = at - scene.sweeps.setback(each.source, vtype.size) - LINE_MARGIN_M
        if not traversal.can_stop(clear + LINE_MARGIN_M / 2):
            break
        place = clear
    return place


def _give_way_to(
    traversal: Traversal,
    scene: Scene,
    first: list[Encounter],
    constraints: list[Constraint],
    partners: list[Partner],
) -> None:
    """To the last of each size on each link: whoever is behind that one is behind the rest."""
    vehicle = traversal.vehicle
    last = {
        (each.its_link, each.human.vtype.size): each
        for each in sorted(first, key=lambda each: -each.its_past_line)
    }
    traversal.came_first.update([e.human for e in first if e.its_past_line > 0 and not e.merges])
    for each in last.values():
        link, line, is_zipper = each.link, each.line, each.link.state == "Z"
        yields = each.its_link in link.yields_to and not is_zipper
        wait_at = _waiting_place(traversal, scene, link, line)
        found = give_way(
            traversal,
            link,
            line,
            wait_at,
            each.overlap,
            each.human,
            round(each.human.x - each.its_past_line, 8),  # the same at every look
            to_a_human=True,
            early_decel=traversal.limits.comfortable_decel if yields else 0.0,
        )
        follow, stop, point, headway = found[0]
        assert isinstance(follow, Follow)
        if stop.line <= wait_at and each.can_wait and may_stand_in_the_junction(each):
            # To roll in behind it would be to stand there too, in the way of others.
            constraints.append(GiveWay(follow._replace(min_gap=SIGHT_M, headway=0.0), stop))
        if is_in_time := can_keep(traversal, found[0]):
            constraints += found
        elif line + each.overlap.enter < vehicle.x < line and traversal.can_stop(line):
            # It is on road that a long body sweeps. Harder braking would not get it out of there.
            here = stop._replace(max_decel=traversal.limits.safe_set.braking)
            constraints += [
                part._replace(stop=here._replace(until=part.stop.until)) for part in found
            ]
        else:
            stopping = vehicle.v**2 / (2 * vehicle.vtype.hardest_braking)
            if each.lead > 0 and vehicle.x + stopping > line + each.overlap.enter:
                continue  # it is first after all, and braking would keep it in the way
            constraints += (GiveWay(RegainGap(follow), stop), *found[1:])
        if point < inf and each.overlap.conflict:
            # A place at a zipper can be planned for. Elsewhere a human's time is only a guess.
            place, seen_from = each.overlap.conflict.point.name, -inf if headway else inf
            is_planned = is_zipper and is_in_time
            partners.append(Partner(follow, point, place, stop.line, seen_from, is_planned))
