"""The lines that a CAV knows of by itself: a lane's end, its stop, and those after the zone."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.safety.sources.signals import SIGNAL
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, StopAt

HALT_MARGIN_M = 1.0  # where SUMO's driver would stop
LEAST_AMBER_MPS = 4.0
STOP_MARGIN_M = 0.02  # SUMO counts a stop as reached within 0.1 m


def lines(traversal: Traversal, scene: Scene) -> Finding:
    trip, change, safe_set = traversal.trip, traversal.assignment.change, traversal.limits.safe_set
    found, due_s = [], scene.next_review_s if scene.has_obstacles or trip.signal else inf
    if change and change.required:
        found.append(StopAt(change.last, "lane end", safe_set.headway, safe_set.braking))
    if traversal.stop < inf:
        found.append(traversal.stop_at("stop", traversal.stop - STOP_MARGIN_M))
    # It waits to be in one lane, unless a neighbour keeps it from getting there.
    is_crossing = traversal.vehicle.second_lane and (
        traversal.vehicle.drift or not scene.has_sublanes
    )
    if is_crossing and traversal.can_stop(line := trip.next_line):
        found.append(traversal.stop_at("between lanes", line - LINE_MARGIN_M))
    for line, link, _ in trip.path.halts:
        line += trip.origin
        must_stop = link is None or link.signal is None or link.is_driven_at_its_signal
        if link and not must_stop and traversal.can_stop(line):  # or else it passes on amber
            fastest = amber_speed(traversal, link)
            must_stop = not link.is_green or traversal.vehicle.v > fastest
            is_near = line - traversal.vehicle.x < 2 * traversal.limits.horizon
            if link.is_green and is_near and fastest < traversal.limits.top_speed:
                due_s = NEXT_STEP
        if must_stop:
            cause = SIGNAL if link and link.signal else "after the zone"
            # Just after a zone it gives up some of the margin, so that it can leave the zone.
            margin = min(HALT_MARGIN_M, (line - trip.end) / 2) if line > trip.end else HALT_MARGIN_M
            found.append(traversal.stop_at(cause, line - margin))
            break
    return Finding(found, (), due_s) if found or due_s < inf else NOTHING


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
