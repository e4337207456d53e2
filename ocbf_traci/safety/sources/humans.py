"""The humans that a CAV lets go first at the junctions ahead: it looks for the first good gap."""

from collections.abc import Iterator
from math import inf

from ocbf_traci.control.profiles import Profile
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.constraint import LINE_MARGIN_M, RESTORING, Constraint
from ocbf_traci.safety.drivers import Encounter, goes_first, wait_for
from ocbf_traci.safety.giving_way import can_keep, give_way
from ocbf_traci.safety.traversal import REVIEW_S, Scene, Traversal
from ocbf_traci.traffic.vehicle import STANDING_MPS, LaneQueue, Vehicle, lanes_before

HUMAN = "human"
LOOK_AHEAD_S = 12.0  # at the limit; a gap that is further off cannot be foreseen, but at a zipper
WATCHFUL_M = 10.0


def constraints(traversal: Traversal, scene: Scene) -> list[Constraint]:
    trip, vehicle, limits = traversal.trip, traversal.vehicle, traversal.limits
    if trip.zone not in scene.mixed:
        return []
    soon = min(vehicle.v + limits.u_max * REVIEW_S, max(vehicle.v, limits.top_speed))
    near = (
        vehicle.x
        + limits.safe_set.need_to_stop(soon, WATCHFUL_M)
        + (REVIEW_S + limits.safe_set.step) * soon
    )
    found: list[Constraint] = []
    motion, delay = None, 0.0
    for link, line in trip.links:
        if link.state != "Z" and line > max(near, vehicle.x + LOOK_AHEAD_S * limits.top_speed):
            break
        if scene.sweeps.foes(link, vehicle.vtype.size):
            traversal.is_alert |= line < near
            if meetings := encounters(traversal, scene, link, line):
                motion = motion or traversal.unhindered(scene.now)
                delay = max(delay, _queue_delay(traversal, motion, line, scene.now))
                if link is trip.links[0][0] and vehicle.x < line:
                    delay = max(delay, traversal.assignment.after_cavs - motion.passing(line)[0])
                first, delay = first_gap(meetings, motion, delay, scene.now)
                found += _giving_way(traversal, line, first)
    return found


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


def encounters(traversal: Traversal, scene: Scene, link: Link, line: float) -> list[Encounter]:
    """One for each human whose body could meet the CAV's on a link."""
    vehicle, sweeps, safe_set = traversal.vehicle, scene.sweeps, traversal.limits.safe_set
    found: list[Encounter] = []
    approaching: dict[Lane, list[tuple[Vehicle, float]] | None] = {}  # None with no human near
    for its_link in sweeps.foes(link, vehicle.vtype.size):
        source = its_link.source
        if source not in approaching:
            queue = scene.queues.get(source)
            is_near = queue and not scene.human_lanes().isdisjoint(_around(scene, queue))
            approaching[source] = (
                _approaching(traversal, scene, link, line, queue) if queue and is_near else None
            )
        if (on_their_way := approaching[source]) is None:
            continue
        coming = _on_the_link(scene, its_link)
        for each in on_their_way:
            if _takes(scene, each[0], its_link):
                coming.append(each)
        for human, past_line in coming:
            overlap = sweeps.overlap(link, vehicle.vtype.size, its_link, human.vtype.size)
            if overlap and past_line < overlap.other_leave and vehicle.x < line + overlap.leave:
                soon = (
                    past_line > 0 and human.v <= STANDING_MPS and is_being_passed(scene, its_link)
                )
                found.append(
                    Encounter(
                        vehicle,
                        link,
                        line,
                        traversal.can_stop(line),
                        overlap,
                        human,
                        its_link,
                        past_line,
                        soon,
                        safe_set.step,
                        safe_set.euler_s,
                    )
                )
    return found


def _around(scene: Scene, source: LaneQueue) -> frozenset[Lane]:
    if not source.around:
        lane = source.lane
        before = lanes_before(scene.queues, lane, SIGHT_M - lane.length)
        source.in_sight = ((source, 0.0), *before)
        through = [each for link in lane.links for each in link.via]
        source.around = frozenset([*(queue.lane for queue, _ in source.in_sight), *through])
    return source.around


def _on_the_link(scene: Scene, link: Link) -> list[tuple[Vehicle, float]]:
    """The humans in a junction, each with how far it is past the line."""
    queues, start, found = scene.queues, 0.0, []
    for lane in link.via:
        for other in queues[lane].vehicles:
            if not other.commanded:
                found.append((other, start + other.position))
        start += lane.length
    for other, its_link, its_line, _ in queues[link.source].overhanging():
        if its_link is link and not other.commanded and other.x - its_line > start:
            found.append((other, other.x - its_line))
    return found


def _approaching(
    traversal: Traversal, scene: Scene, own: Link, line: float, source: LaneQueue
) -> list[tuple[Vehicle, float]]:
    """The same for those on their way to the end of a lane, which they are short of."""
    length = source.lane.length
    found: list[tuple[Vehicle, float]] = []
    sight = max(SIGHT_M, line - traversal.vehicle.x + 2 * traversal.limits.horizon)
    for queue, start in source.in_sight:
        for other in queue.vehicles:
            past_line = start + other.position - length
            if past_line < -sight:
                break
            if not other.commanded:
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


def is_being_passed(scene: Scene, link: Link) -> bool:
    """Whether a vehicle with the right of way over a link is moving through the junction."""
    return any(
        each.link is first and each.vehicle.v > STANDING_MPS
        for first in link.yields_to
        if first.source in scene.queues
        for each in scene.queues[first.source].overhanging()
    )


def _takes(scene: Scene, human: Vehicle, link: Link) -> bool:
    turn = scene.turns_of(human).get(link.source.edge)
    return turn == link.target.edge and human.vtype.vehicle_class in link.classes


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
    return other.assignment.turns.get(link, inf) >= traversal.assignment.turns.get(own, inf)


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


def _giving_way(traversal: Traversal, line: float, first: list[Encounter]) -> Iterator[Constraint]:
    """To the last of each size on each link: whoever is behind that one is behind the rest."""
    last = {
        (each.its_link, each.human.vtype.size): each
        for each in sorted(first, key=lambda each: -each.its_past_line)
    }
    for each in last.values():
        human, wait_at = each.human, line - each.link.source.stop_offset - LINE_MARGIN_M
        owed = give_way(
            traversal, each.link, line, wait_at, each.overlap, human, human.x - each.its_past_line
        )
        if owed.name == "crossing":  # no driver keeps a headway there, or leaves room for one
            owed.headway = 0.0
        owed.name, owed.partner_from = (
            HUMAN,
            -inf if owed.headway else inf,
        )
        owed.early = each.its_link in each.link.yields_to and each.link.state != "Z"
        # A turn at a zipper can be planned for. Elsewhere a human's time is too much of a guess.
        owed.is_unplanned = each.link.state != "Z"
        if not can_keep(traversal, owed):
            stopping = traversal.vehicle.v**2 / (2 * traversal.vehicle.vtype.hardest_braking)
            if each.lead > 0 and traversal.vehicle.x + stopping > line + each.overlap.enter:
                continue  # it is first after all, and braking would keep it in the way
            owed.braking = RESTORING
        yield owed
