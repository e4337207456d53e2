"""Everything that the guard will hold a vehicle behind, so that the schedule can reserve it all."""

from collections.abc import Callable, Sequence
from math import inf

from ocbf_traci.control.orders import Merge
from ocbf_traci.coordination.slot.bookings import Motion, Predecessor
from ocbf_traci.coordination.slot.windows import NARROWEST_M
from ocbf_traci.coordination.yields import LANE_CHANGE, Users, note_user, yields_of
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import Vehicle

LOOK_BACK = 40  # places in the order; those further ahead are long gone, or hidden by others
MOST_ON_A_LANE = 3
JOIN_MARGIN_M = 0.2  # a barrier only approaches zero, and a lane change needs it above


def predecessors(
    agent: Agent, earlier: Sequence[Agent], through: Users, motion: Callable[[Vehicle], Motion]
) -> list[Predecessor]:
    earlier = earlier[-LOOK_BACK:]
    users = dict(through)
    for other in earlier:
        note_user(users, other, other.trip.links)
    found = [
        Predecessor(
            owed.vehicle,
            motion(owed.vehicle),
            owed.shift,
            owed.body,
            owed.line,
            owed.until,
            point=owed.point,
            name=owed.name,
        )
        for owed in yields_of(agent, users, {})
    ]
    for leg in agent.trip.legs:
        for lane in leg.lanes:
            if agent.trip.distance_to(lane, 0.0) is not None:
                found += _on_lane(agent, lane, earlier, motion)
    leader = agent.vehicle.ahead
    if leader and not any(each.vehicle is leader for each in found):
        body, shift = (
            leader.build.length + agent.ability.clearance,
            agent.vehicle.base - leader.base,
        )
        end = (
            _stretch(agent, agent.vehicle.queue.lane)[1]
            if agent.orders.changes and agent.vehicle.queue
            else inf
        )
        found.append(Predecessor(leader, motion(leader), shift, body, -inf, end))
    return found


def meet(agent: Agent, other: Agent) -> bool:
    """Whether two vehicles share a lane or a conflict, so that their order matters."""
    links = {link for link, _ in other.trip.links}
    return not agent.trip.path.places.keys().isdisjoint(other.trip.path.places) or any(
        conflict.other in links
        for link, _ in agent.trip.links
        for conflict in (*link.conflicts, *link.swept_conflicts)
    )


def merges_for(agent: Agent, ahead: Sequence[Predecessor], speed: float) -> list[Merge]:
    """The QP's merge constraints, each from where the reservation has the full headway ready."""
    merges = []
    for other in ahead:
        if other.point > -inf:
            point, since = (
                other.point,
                other.point - agent.ability.safe_set.need(speed, 0.0, 0.0, 0.0),
            )
            until = other.point
        elif other.name:
            point = since = max(
                other.start, other.its_start + other.shift - agent.ability.safe_set.headway * speed
            )
            until = min(other.end, since + agent.ability.horizon)
        else:
            continue
        shift = other.shift - (JOIN_MARGIN_M if other.lane else 0.0)
        merges.append(Merge(other.vehicle, shift, other.name, point, until, since=since))
    return merges


def _on_lane(
    agent: Agent, lane: Lane, earlier: Sequence[Agent], motion: Callable[[Vehicle], Motion]
) -> list[Predecessor]:
    """The last earlier users of a lane, back to one that is on it for as long as we are."""
    number, lane_start = agent.trip.path.places[lane]
    leg, (start, end) = agent.trip.path.legs[number], _stretch(agent, lane)
    line = agent.trip.origin + leg.line
    found: list[Predecessor] = []
    for other in reversed(earlier):
        if lane not in other.trip.path.places or other.trip.distance_to(lane, 0.0) is None:
            continue
        its_number, its_lane_start = other.trip.path.places[lane]
        shift = agent.trip.origin + lane_start - other.trip.origin - its_lane_start
        its_start, its_end = _stretch(other, lane, hopeful=True)
        if leg.link is not other.trip.path.legs[its_number].link:
            parting = leg.link.parting + other.vehicle.build.length if leg.link else 0.0
            its_end = min(its_end, line - shift + parting)
        elif number + 1 < len(agent.trip.path.legs):  # the next leg has predecessors of its own
            its_end = min(its_end, line - shift + agent.ability.horizon)
        joins = any(
            change.target is lane for change in (*agent.orders.changes, *other.orders.changes)
        )
        name = LANE_CHANGE if joins else ""
        body = other.vehicle.build.length + agent.ability.clearance
        found.append(
            Predecessor(
                other.vehicle,
                motion(other.vehicle),
                shift,
                body,
                start,
                end,
                its_start,
                its_end,
                lane=lane,
                name=name,
            )
        )
        covers = its_start + shift <= start and its_end + shift >= min(
            end, line + agent.ability.horizon / 2
        )
        if covers or len(found) == MOST_ON_A_LANE:
            break
    return found


def _stretch(agent: Agent, lane: Lane, hopeful: bool = False) -> tuple[float, float]:
    """Where a vehicle will come onto a lane, and where it will change out of it."""
    number, lane_start = agent.trip.path.places[lane]
    start = agent.trip.origin + lane_start if number > agent.trip.leg else -inf
    end = inf
    for change in agent.orders.changes:
        if change.target is lane:
            start = max(change.earliest, change.point - NARROWEST_M)
        elif change.source is lane:
            end = min(change.point, change.earliest + NARROWEST_M) if hopeful else change.point
    return start, end
