"""The lines that a CAV knows of by itself: a lane's end, its stop, and those after the zone."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.safety.constraint import LINE_MARGIN_M, ORDINARY, Constraint, stop_at
from ocbf_traci.safety.traversal import Scene, Traversal

HALT_MARGIN_M = 1.0  # where SUMO's driver would stop
LEAST_AMBER_MPS = 4.0
STOP_MARGIN_M = 0.02  # SUMO counts a stop as reached within 0.1 m


def constraints(traversal: Traversal, scene: Scene) -> list[Constraint]:
    trip, change, found = traversal.trip, traversal.assignment.change, []
    if change and change.required:
        headway = traversal.limits.safe_set.headway
        found.append(
            Constraint("lane end", None, headway=headway, line=change.last, braking=ORDINARY)
        )
    if traversal.stop < inf:
        found.append(stop_at("stop", traversal.stop - STOP_MARGIN_M))
    if traversal.vehicle.second_lane and traversal.can_stop(line := trip.next_line):
        found.append(stop_at("between lanes", line - LINE_MARGIN_M))
    for line, link in trip.path.halts:
        line += trip.origin
        is_due = link is None or link.signal is None
        if link and not is_due and traversal.can_stop(line):  # or else it passes on amber
            is_due = not link.is_green or traversal.vehicle.v > amber_speed(traversal, link)
            if link.is_green and amber_speed(traversal, link) < traversal.limits.top_speed:
                traversal.is_alert |= line - traversal.vehicle.x < 2 * traversal.limits.horizon
        if is_due:
            name = "signal" if link and link.signal else "after the zone"
            found.append(stop_at(name, max(line - HALT_MARGIN_M, (trip.end + line) / 2)))
            break
    return found


def amber_speed(traversal: Traversal, link: Link) -> float:
    """Any faster, and it could be too near to stop for an amber light, yet too far to pass."""
    safe_set = traversal.limits.safe_set
    return max(
        LEAST_AMBER_MPS, 2 * safe_set.braking * (link.amber_s - safe_set.step - safe_set.lag)
    )


def may_be_caught_by_red(traversal: Traversal) -> bool:
    """Whether its own driver, who does not allow for that, could be caught so at the next line."""
    link = traversal.trip.signal
    if link is None or not traversal.can_stop(traversal.trip.halt):
        return False
    return amber_speed(traversal, link) < link.source.speed
