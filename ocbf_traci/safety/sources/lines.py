"""The lines that a CAV knows of by itself: a lane's end, its stop, and those after the zone."""

from math import inf

from ocbf_traci.safety.sources.signals import SIGNAL, red_may_catch
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, StopAt

HALT_MARGIN_M = 1.0  # where SUMO's driver would stop
STOP_MARGIN_M = 0.02  # SUMO counts a stop as reached within 0.1 m


def lines(traversal: Traversal, scene: Scene) -> Finding:
    trip, change, safe_set = traversal.trip, traversal.assignment.change, traversal.limits.safe_set
    found, due_s = [], scene.next_review_s if scene.has_obstacles or trip.signal else inf
    if change and change.required:
        end = change.last
        if change.roll_m and (traversal.vehicle.heading or traversal.vehicle.is_slanted):
            end, due_s = end + change.roll_m, NEXT_STEP
        found.append(StopAt(end, "lane end", safe_set.headway, safe_set.braking))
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
            must_stop = not link.is_green or red_may_catch(traversal, link, traversal.vehicle.v)
            is_near = line - traversal.vehicle.x < 2 * traversal.limits.horizon
            if link.is_green and is_near and red_may_catch(traversal, link):
                due_s = NEXT_STEP
        if must_stop:
            cause = SIGNAL if link and link.signal else "after the zone"
            # Just after a zone it gives up some of the margin, so that it can leave the zone.
            margin = min(HALT_MARGIN_M, (line - trip.end) / 2) if line > trip.end else HALT_MARGIN_M
            found.append(traversal.stop_at(cause, line - margin))
            break
    return Finding(found, (), due_s) if found or due_s < inf else NOTHING
