"""The vehicles ahead: the leader, the last on each later lane, and those that have turned off."""

from ocbf_traci.road.model import Link
from ocbf_traci.safety.agent import REVIEW_S, Agent, Scene
from ocbf_traci.safety.constraint import (
    LINE_MARGIN_M,
    RESTORING,
    WHOLE_WITHIN_M,
    Constraint,
    stop_at,
)
from ocbf_traci.safety.giving_way import CROSSING_CLEARANCE
from ocbf_traci.traffic.vehicle import Departed, LaneQueue, Vehicle

AHEAD = LEADER, LANE_AHEAD, TURNING_OFF = "leader", "lane ahead", "turning off"
SPACING_MPS = 5.0  # below this a driver's spacing is not turned into a headway
QUEUE, QUEUE_MPS = "queue", 5.0


def constraints(agent: Agent, scene: Scene) -> list[Constraint]:
    found, vehicle = _vehicles_ahead(agent, scene), agent.vehicle
    for each in tuple(found):  # the queue's lines are added to it
        other = each.vehicle
        assert other is not None
        each.swing = each.body - other.build.length - agent.ability.clearance
        # After the zone its own driver has to stop for a queue, and wants more room for that.
        if other.v < QUEUE_MPS and other.v < vehicle.v + 1 and other.x < each.cleared:
            stopping = other.v**2 / (2 * other.build.braking)
            line = other.x + each.shift - other.build.length + stopping - vehicle.build.min_gap
            if line > agent.trip.end and (agent.is_released or not other.commanded):
                found.append(stop_at(QUEUE, line - LINE_MARGIN_M))
                agent.is_alert |= not agent.can_stop(
                    line - (vehicle.v + QUEUE_MPS) * REVIEW_S, gently=True
                )
    return found


def _vehicles_ahead(agent: Agent, scene: Scene) -> list[Constraint]:
    trip, vehicle, found = agent.trip, agent.vehicle, []
    leader, own = trip.leader, vehicle.queue
    if leader is not None:
        found.append(behind(agent, scene, LEADER, leader, vehicle.x + trip.gap))
    reach, agent.watched = sight(agent, scene), ()
    if own is None or (vehicle.base + own.lane.length > reach and not own.lane.internal):
        return found
    lanes = trip.in_view
    agent.watched = [queue for queue, start in lanes if start <= reach]
    for index, (queue, start) in enumerate(lanes):
        if start > reach:
            break
        # The leader may turn off before this lane.
        if index and queue.vehicles and (last := queue.vehicles[-1]) not in (leader, vehicle):
            found.append(behind(agent, scene, LANE_AHEAD, last, start + last.position))
        if queue.departed:
            found += _turned_off(agent, scene, queue, start + queue.lane.length, lanes)
    if (link := own.lane.link) and link.source in scene.queues:
        line = vehicle.base - sum(lane.length for lane in link.via[: link.via.index(own.lane)])
        found += _turned_off(agent, scene, scene.queues[link.source], line, lanes)
    return found


def sight(agent: Agent, scene: Scene) -> float:
    """No front beyond this place can matter before the next review."""
    ability = agent.ability
    return (
        agent.vehicle.x + ability.horizon + REVIEW_S * ability.top_speed + scene.sweeps.largest[0]
    )


def behind(agent: Agent, scene: Scene, name: str, other: Vehicle, place: float) -> Constraint:
    """Follow a vehicle whose front is now at a place."""
    vehicle, ability, build = agent.vehicle, agent.ability, other.build
    body = build.length + ability.clearance
    for link, _ in agent.trip.links:  # in a bend its rear swings out towards the follower
        if overlap := scene.sweeps.overlap(link, vehicle.build.size, link, build.size):
            body = max(body, overlap.lead - build.size[0] + build.length)
    headway = agent.headway_to_follow(other)
    if agent.is_released and not ability.is_everywhere:  # the gap that its own driver likes
        spacing = build.length + vehicle.build.min_gap
        headway = vehicle.build.time_gap + spacing / max(vehicle.v, SPACING_MPS)
    found = Constraint(name, other, place - other.x, body, headway)
    for _, its_link, its_line, _ in other.came_by if other.queue is not vehicle.queue else ():
        if other.x - its_line - its_link.length < body:
            # Its rear is still on another link, where it is a partner at a merge and not a leader.
            for link, line in agent.trip.links:
                if link.target is its_link.target and link is not its_link:
                    found.line, found.point = line - LINE_MARGIN_M, place
    if agent.is_released:
        is_short = True
    elif name is LEADER:
        is_short = agent.trip.short_gap > 0
    else:
        need = ability.safe_set.least_need(vehicle.v, other.v, build, body, headway)
        is_short = place - vehicle.x < need - WHOLE_WITHIN_M or headway > agent.headway_behind(
            other
        )
    if is_short:
        found.braking = RESTORING
    return found


def _turned_off(
    agent: Agent, scene: Scene, queue: LaneQueue, line: float, lanes: list[tuple[LaneQueue, float]]
) -> list[Constraint]:
    """Those that have left a lane and its own way, with a rear that is still in that way."""
    vehicle, found = agent.vehicle, []
    for departed in queue.overhanging():
        other = departed.vehicle
        is_ahead = other.x - departed.line > vehicle.x - line
        if is_ahead and all(other.queue is not each for each, _ in lanes):
            link = _link_from(queue, lanes) or departed.link
            found.append(_clear_of(agent, scene, link, line, departed))
    return found


def _link_from(queue: LaneQueue, lanes: list[tuple[LaneQueue, float]]) -> Link | None:
    ahead = {each.lane for each, _ in lanes}
    return next((link for link in queue.lane.links if link.target in ahead), None)


def _clear_of(
    agent: Agent, scene: Scene, link: Link, line: float, departed: Departed
) -> Constraint:
    other, its_link, its_line, _ = departed
    overlap = scene.sweeps.overlap(link, agent.vehicle.build.size, its_link, other.build.size)
    assert overlap is not None  # they come from one lane
    clearance = agent.ability.clearance
    body = max(overlap.lead + CROSSING_CLEARANCE * clearance, other.build.length + clearance)
    cleared = its_line + max(overlap.other_leave, other.build.length)
    return Constraint(TURNING_OFF, other, line - its_line, body, cleared=cleared)
