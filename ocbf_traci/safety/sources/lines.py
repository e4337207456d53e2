"""The lines that a CAV knows of by itself: a lane's end, its stop, and those after the zone."""

from math import inf

from ocbf_traci.safety.agent import Agent, Scene
from ocbf_traci.safety.constraint import LINE_MARGIN_M, ORDINARY, Constraint, stop_at

HALT_MARGIN_M = 1.0  # where SUMO's driver would stop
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
        # Like SUMO's driver, it passes an amber light that it cannot stop for.
        if link is None or link.signal is None or (not link.is_green and agent.can_stop(line)):
            name = "signal" if link and link.signal else "after the zone"
            found.append(stop_at(name, max(line - HALT_MARGIN_M, (trip.end + line) / 2)))
            break
    return found
