"""The lines that a CAV knows of by itself: a lane's end, its stop, and those after the zone."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.safety.agent import Agent, Scene
from ocbf_traci.safety.constraint import LINE_MARGIN_M, ORDINARY, Constraint, stop_at

HALT_MARGIN_M = 1.0  # where SUMO's driver would stop
LEAST_AMBER_MPS = 4.0
STOP_MARGIN_M = 0.02  # SUMO counts a stop as reached within 0.1 m


def constraints(agent: Agent, scene: Scene) -> list[Constraint]:
    trip, change, found = agent.trip, agent.orders.change, []
    if change and change.required:
        headway = agent.ability.safe_set.headway
        found.append(
            Constraint("lane end", None, headway=headway, line=change.last, braking=ORDINARY)
        )
    if agent.stop < inf:
        found.append(stop_at("stop", agent.stop - STOP_MARGIN_M))
    if agent.vehicle.second_lane and agent.can_stop(line := trip.next_line):
        found.append(stop_at("between lanes", line - LINE_MARGIN_M))
    for line, link in trip.path.halts:
        line += trip.origin
        is_due = link is None or link.signal is None
        if link and not is_due and agent.can_stop(line):  # or else it passes on amber
            is_due = not link.is_green or agent.vehicle.v > amber_speed(agent, link)
            if link.is_green and amber_speed(agent, link) < agent.ability.top_speed:
                agent.is_alert |= line - agent.vehicle.x < 2 * agent.ability.horizon
        if is_due:
            name = "signal" if link and link.signal else "after the zone"
            found.append(stop_at(name, max(line - HALT_MARGIN_M, (trip.end + line) / 2)))
            break
    return found


def amber_speed(agent: Agent, link: Link) -> float:
    """Any faster, and it could be too near to stop for an amber light, yet too far to pass."""
    safe_set = agent.ability.safe_set
    return max(
        LEAST_AMBER_MPS, 2 * safe_set.braking * (link.amber_s - safe_set.step - safe_set.lag)
    )


def may_be_caught_by_red(agent: Agent) -> bool:
    """Whether its own driver, who does not allow for that, could be caught so at the next line."""
    link = agent.trip.signal
    if link is None or not agent.can_stop(agent.trip.halt):
        return False
    return amber_speed(agent, link) < link.source.speed
