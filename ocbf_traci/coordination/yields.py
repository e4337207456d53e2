"""Whom the guard makes a vehicle give way to: every conflict, whatever the tables say."""

from collections.abc import Iterable
from math import inf

from ocbf_traci.control.orders import Change, Yield
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LONG_M, at_conflict
from ocbf_traci.traffic.vehicle import Vehicle

ROOM_TO_JOIN_M = 2.0
LANE_CHANGE = "lane change"

# Who of a link's earlier users matters: the last in the order, the last long one, and one that
# is earlier still but further from the link, as can happen in a group of junctions.
LAST, LAST_LONG, FURTHEST = range(3)
Users = dict[tuple[Link, int], tuple[Vehicle, float]]  # with its odometer at the stop line
Joiners = dict[Lane, tuple[Agent, Change, float]]  # a lane's last joiner, and the longest one


def note_user(users: Users, agent: Agent, links: Iterable[tuple[Link, float]]) -> None:
    """Record an agent as the last so far on some links, each given with its stop line."""
    vehicle = agent.vehicle
    for link, line in links:
        if agent.trip.zone.is_group:
            furthest = line - vehicle.x
            for before in (users.get((link, LAST)), users.pop((link, FURTHEST), None)):
                if before and before[1] - before[0].x > furthest:
                    users[link, FURTHEST], furthest = before, before[1] - before[0].x
        users[link, LAST] = (vehicle, line)
        if vehicle.build.length > LONG_M:
            users[link, LAST_LONG] = (vehicle, line)


def note_agent(agent: Agent, users: Users, joiners: Joiners) -> None:
    """Record an agent as the last so far on each of its links and lane changes."""
    note_user(users, agent, agent.trip.links)
    for change in agent.orders.changes:
        longest = joiners[change.target][2] if change.target in joiners else 0.0
        joiners[change.target] = (agent, change, max(longest, agent.vehicle.build.length))


def yields_of(agent: Agent, users: Users, joiners: Joiners) -> list[Yield]:
    """What an agent owes to the last earlier vehicle on each link or lane that it meets."""
    found, x, clearance = [], agent.vehicle.x, agent.ability.clearance
    usual = (LAST, FURTHEST) if agent.trip.zone.is_group else (LAST,)
    for link, line in agent.trip.links:
        for conflict in (*link.conflicts, *link.swept_conflicts):
            only_long = conflict in link.swept_conflicts and agent.vehicle.build.length <= LONG_M
            for which in (LAST_LONG,) if only_long else usual:
                if (conflict.other, which) not in users:
                    continue
                other, other_line = users[conflict.other, which]
                if other.x - other_line - conflict.other_at < SIGHT_M:
                    found.append(at_conflict(link, conflict, line, other, other_line, clearance))
    for lane, (joiner, change, longest) in joiners.items():
        distance = agent.trip.distance_to(lane, 0.0)
        if distance is not None:
            shift = x + distance - change.start
            room = clearance + ROOM_TO_JOIN_M + _one_step_of(agent)
            line = change.deadline + shift - longest - room
            body = joiner.vehicle.build.length + room
            found.append(
                Yield(
                    joiner.vehicle, shift, line, line, body, inf, inf, LANE_CHANGE, makes_room=True
                )
            )
    return [each for each in found if x < each.until]


def make_way_for_committed(agents: list[Agent], first: int) -> None:
    """Whatever the order says, one that is nearer a point and can no longer stop goes first.

    The order can say otherwise after a reroute, or when a vehicle in a junction is moved back.
    """
    for place in range(max(first, 1), len(agents)):
        agent = agents[place]
        link, line = agent.trip.legs[0].link, agent.trip.origin + agent.trip.legs[0].line
        speed, safe_set = agent.vehicle.v, agent.ability.safe_set
        least = max(0.0, speed * speed / (2 * safe_set.braking) - speed * safe_set.step)
        if link is None or agent.vehicle.x + least <= line:
            continue
        for earlier in agents[:place]:
            _reverse_if_behind(earlier, agent, link, line)


def _reverse_if_behind(earlier: Agent, committed: Agent, link: Link, line: float) -> None:
    first = committed.vehicle
    for its_link, its_line in earlier.trip.links:
        for conflict in (each for each in its_link.conflicts if each.other is link):
            owed = at_conflict(its_link, conflict, its_line, first, line, earlier.ability.clearance)
            if earlier.vehicle.x < min(first.x + owed.shift, owed.until):
                others = [
                    y for y in earlier.orders.yields if (y.vehicle, y.point) != (first, owed.point)
                ]
                earlier.orders.yields = [*others, owed]
                committed.orders.yields = [
                    y
                    for y in committed.orders.yields
                    if y.vehicle is not earlier.vehicle or y.line > line
                ]


def _one_step_of(agent: Agent) -> float:
    """The gap that a joiner needs to a standing vehicle which might set off in this very step."""
    safe_set = agent.ability.safe_set
    speed = agent.ability.u_max * safe_set.step
    return (
        safe_set.stopping_distance(speed)
        + safe_set.standstill_gap
        + (speed + 2 * safe_set.drift) * safe_set.step
    )
