"""Traffic lights. A CAV stops for red or amber if it can, and passes if it cannot."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, StopAt
from ocbf_traci.step.laws import QUEUE_GAP_M

SIGNAL = "signal"
ALWAYS_PASSES_MPS = 4.0  # or a signal that gives no warning could never be passed


def signals(traversal: Traversal, scene: Scene) -> Finding:
    """Those in its zone."""
    vehicle, limits, due_s = traversal.vehicle, traversal.limits, inf
    for link, line in traversal.trip.links if traversal.trip.zone.has_signal else ():
        if link.signal is None or line < vehicle.x:
            continue
        if link.is_closed and traversal.can_stop(line):
            stops = [stop_for_a_signal(traversal, line - LINE_MARGIN_M)]
            if not traversal.assignment.aims_at_green:
                stops += _behind_the_queue(traversal, line)
            return Finding(stops, (), min(due_s, scene.next_review_s))
        if link.is_closed or red_may_catch(traversal, link):
            is_near = line - vehicle.x < 2 * limits.horizon
            due_s = min(due_s, NEXT_STEP if is_near else scene.next_review_s)
            if cannot_beat_red(traversal, link, scene.now) and traversal.can_stop(line):
                stop = StopAt(line - LINE_MARGIN_M, SIGNAL, 0.0, limits.safe_set.braking)
                return Finding([stop], (), due_s)
    return Finding((), (), due_s) if due_s < inf else NOTHING


def stop_for_a_signal(traversal: Traversal, line: float) -> StopAt:
    if traversal.assignment.aims_at_green:
        return StopAt(line, SIGNAL, 0.0, traversal.limits.safe_set.braking)
    return traversal.stop_at(SIGNAL, line)


def is_too_near_to_stop(traversal: Traversal) -> bool:
    """Whether it has to pass a signal that is against it."""
    x = traversal.vehicle.x
    ahead = (line for link, line in traversal.trip.links if link.is_closed and line >= x)
    return not traversal.can_stop(next(ahead, inf))


def may_be_caught_by_red(traversal: Traversal) -> bool:
    """Whether its own driver, who does not allow for that, could be caught at the next signal."""
    link = traversal.trip.signal
    if link is None or not traversal.can_stop(traversal.trip.halt):
        return False
    return red_may_catch(traversal, link)


def red_may_catch(traversal: Traversal, link: Link) -> bool:
    """Whether its amber is so short that, at the highest speed that the CAV may have, it could be
    too near to stop and yet too far to pass before red."""
    speed = max(traversal.vehicle.v, min(traversal.limits.top_speed, link.source.speed))
    return _warning_needed_s(traversal, link, speed) > link.amber_s


def cannot_beat_red(traversal: Traversal, link: Link, now: float) -> bool:
    """Whether red could come before it is past the line, if it gave up stopping now."""
    speed, warning_s, outlook = traversal.vehicle.v, link.amber_s, link.outlook
    # A script may switch at any time. But with no amber at all, the program is all there is.
    if link.timing and (link.timing.is_certain or not warning_s):
        warning_s = max(warning_s, outlook.earliest_red - now)
    if speed <= ALWAYS_PASSES_MPS and (link.amber_s or not outlook.is_fixed):
        return False
    return _warning_needed_s(traversal, link, speed) > warning_s


def _warning_needed_s(traversal: Traversal, link: Link, speed: float) -> float:
    safe_set, at_the_line = traversal.limits.safe_set, (*link.via, link.target)[0].speed
    passing_s = 2 * safe_set.stopping_distance(speed) / max(speed + min(speed, at_the_line), 0.1)
    return passing_s + safe_set.step + safe_set.lag


def _behind_the_queue(traversal: Traversal, line: float) -> list[StopAt]:
    """It slows gently for the queue that will form, though those ahead may still be moving."""
    limits, end = traversal.limits, line
    for other, place in traversal.trip.ahead():
        if place > line:
            break
        if place + other.v**2 / (2 * other.vtype.braking) <= line:
            end -= max(other.vtype.length + QUEUE_GAP_M, limits.safe_set.standstill_gap)
    decel = limits.comfortable_decel
    return [StopAt(end - LINE_MARGIN_M, SIGNAL, 0.0, decel, inf, decel)] if end < line else []
