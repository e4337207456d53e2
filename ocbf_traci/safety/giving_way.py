"""What it asks of a vehicle to let another go first, where their bodies could touch."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.road.sweeps import Overlap
from ocbf_traci.safety.constraint import LINE_MARGIN_M, Constraint
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import Vehicle

SWEEP = "sweep"
CROSSING_CLEARANCE = 0.5  # of the clearance: an overlap has a margin of its own


def give_way(
    traversal: Traversal,
    link: Link,
    line: float,
    wait_at: float,
    overlap: Overlap,
    other: Vehicle,
    its_line: float,
) -> Constraint:
    """Be behind the other vehicle, each measured from the point where the two meet, or be able to
    stop: at ``wait_at``, or short of the overlap if it is too late for that."""
    enter, leave, _, its_leave, lead, conflict = overlap
    clearance, stop = traversal.limits.clearance, line + enter - LINE_MARGIN_M
    if wait_at < stop and traversal.can_stop(wait_at + LINE_MARGIN_M / 2):
        stop = wait_at
    body, cleared = lead + CROSSING_CLEARANCE * clearance, its_line + its_leave
    sweep = None
    # Where two ways cross at a shallow angle, or a body is long, they can touch beyond the point.
    if conflict is None or (not conflict.merges and its_leave > conflict.at + lead):
        sweep = Constraint(
            SWEEP, other, line - its_line, body, 0.0, stop, inf, line + leave, cleared
        )
        if conflict is None or traversal.vehicle.x >= line + conflict.at:
            return sweep
    point, body = line + conflict.at, body + conflict.at - conflict.other_at
    name, until = "crossing", point
    if conflict.merges:
        name, until, cleared = "merge", line + link.length, inf
        body = max(body, other.vtype.length + clearance)
    shift, headway = point - its_line - conflict.other_at, traversal.headway_behind(other)
    found = Constraint(name, other, shift, body, headway, stop, point, until, cleared)
    found.place, found.then = conflict.point.name, sweep
    return found


def can_keep(traversal: Traversal, constraint: Constraint, gently: bool = False) -> bool:
    """Whether a vehicle is in the safe set of a constraint."""
    vehicle, other, safe_set = traversal.vehicle, constraint.vehicle, traversal.limits.safe_set
    if other:
        body = constraint.body if other.x < constraint.cleared else 0.0
        need = safe_set.need(vehicle.v, other.v, other.vtype, body, constraint.headway)
        need += safe_set.lag_room(vehicle.v, vehicle.pending, other, body, constraint.headway)
        if other.x + constraint.shift - vehicle.x >= need:
            return True
    return traversal.can_stop(constraint.line + LINE_MARGIN_M / 2, gently) and (
        constraint.point - vehicle.x - safe_set.lag * vehicle.v
        >= safe_set.need_to_stop(vehicle.v, 0.0, constraint.headway)
    )
