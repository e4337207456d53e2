"""What giving way at a merging or crossing point asks of a vehicle."""

from math import inf

from ocbf_traci.control.orders import Yield
from ocbf_traci.road.model import Conflict, Link
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import Vehicle

CORNER_M = 2.0  # bodies that merge at an angle touch sooner than those in line
LINE_MARGIN_M = 0.2  # a vehicle that stops for a line stays this far short of it
LONG_M = 7.0  # a longer body sweeps the links beside its own


def at_conflict(
    link: Link, conflict: Conflict, line: float, other: Vehicle, other_line: float, clearance: float
) -> Yield:
    point, length = line + conflict.at, other.build.length
    shift = point - other_line - conflict.other_at
    if conflict.merges:
        body, cleared = length + clearance + CORNER_M, inf
        until = point + conflict.other.length - conflict.other_at
    else:
        across = conflict.at - conflict.enter + conflict.other_leave - conflict.other_at
        body, cleared = length + clearance + across, other_line + conflict.other_leave + length
        until = point
    return Yield(
        other,
        shift,
        point,
        line - link.setback - LINE_MARGIN_M,
        body,
        cleared,
        until,
        conflict.point.name,
    )


def is_kept(agent: Agent, owed: Yield, gently: bool) -> bool:
    """Whether a vehicle is in the safe set for one yield."""
    vehicle, other, safe_set = agent.vehicle, owed.vehicle, agent.ability.safe_set
    gap = other.x + owed.shift - vehicle.x
    if gap >= safe_set.need(vehicle.v, other.v, other.build, owed.body):
        return True
    if not agent.can_stop(owed.line + LINE_MARGIN_M / 2, gently):
        return False
    return owed.makes_room or owed.point - vehicle.x >= safe_set.need_to_stop(vehicle.v)
