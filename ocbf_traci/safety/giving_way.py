"""What it asks of a vehicle to let another go first, where their bodies could touch."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.road.sweeps import Overlap
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, Follow, GiveWay, StopAt, follow_of
from ocbf_traci.traffic.vehicle import Vehicle

SWEEP, HUMAN = "sweep", "human"
CROSSING_CLEARANCE = 0.5  # of the clearance: an overlap has a margin of its own


def give_way(
    traversal: Traversal,
    link: Link,
    line: float,
    wait_at: float,
    overlap: Overlap,
    other: Vehicle,
    its_line: float,
    *,
    to_a_human: bool = False,
    early_decel: float = 0.0,
) -> tuple[GiveWay, ...]:
    """Be behind the other vehicle, each measured from the point where the two meet, or be able to
    stop: at ``wait_at``, or short of the overlap if it is too late for that.

    Where the bodies can still touch beyond the point, a second constraint lasts until they cannot.
    """
    enter, leave, _, its_leave, lead, conflict = overlap
    clearance, stop = traversal.limits.clearance, line + enter - LINE_MARGIN_M
    if wait_at < stop and traversal.can_stop(wait_at + LINE_MARGIN_M / 2):
        stop = wait_at
    min_gap, cleared = lead + CROSSING_CLEARANCE * clearance, its_line + its_leave
    cause, found = HUMAN if to_a_human else SWEEP, []
    # That is so where two ways cross at a shallow angle, or a body is long.
    sweeps = conflict is None or (not conflict.merges and its_leave > conflict.at + lead)
    if conflict and not (sweeps and traversal.vehicle.x >= line + conflict.at):
        point, offset = line + conflict.at, conflict.at - conflict.other_at
        kind = HUMAN if to_a_human else "merge" if conflict.merges else "crossing"
        cause, shift = f"{kind}:{conflict.point.name}", line - its_line + offset
        headway = traversal.headway_behind(other)
        if conflict.merges:
            behind = max(min_gap + offset, other.vtype.length + clearance)
            follow = Follow(other, shift, behind, headway, cause, inf, line + link.length)
        else:
            if to_a_human:  # no driver keeps a headway at a crossing, or leaves room for one
                headway = 0.0
            follow = Follow(other, shift, min_gap + offset, headway, cause, inf, point, cleared)
        or_stop = StopAt(stop, cause, 0.0, inf, follow.until, early_decel)
        found.append(GiveWay(follow, or_stop, point, headway))
    if sweeps:
        follow = Follow(other, line - its_line, min_gap, 0.0, cause, inf, line + leave, cleared)
        found.append(GiveWay(follow, StopAt(stop, cause, 0.0, inf, follow.until, early_decel)))
    return tuple(found)


def is_behind(traversal: Traversal, follow: Follow, headway: float) -> bool:
    """Whether a vehicle is in the safe set behind another, at some headway."""
    vehicle, other, safe_set = traversal.vehicle, follow.leader, traversal.limits.safe_set
    min_gap = follow.min_gap if other.x < follow.cleared else 0.0
    need = safe_set.need(vehicle.v, other.v, other.vtype, min_gap, headway)
    need += safe_set.lag_room(vehicle.v, vehicle.pending, other, min_gap, headway)
    return other.x + follow.shift - vehicle.x >= need


def can_keep(
    traversal: Traversal, constraint: GiveWay, gently: bool = False, line: float = inf
) -> bool:
    """Whether a vehicle can give way. With a ``line``, it may not wait beyond that."""
    vehicle, safe_set, follow = traversal.vehicle, traversal.limits.safe_set, follow_of(constraint)
    assert follow is not None
    if is_behind(traversal, follow, follow.headway):
        return True
    return traversal.can_stop(min(line, constraint.stop.line) + LINE_MARGIN_M / 2, gently) and (
        constraint.point - vehicle.x - safe_set.lag * vehicle.v
        >= safe_set.need_to_stop(vehicle.v, 0.0, constraint.headway)
    )
