"""Traffic lights. A CAV stops for red or amber if it can, and passes if it cannot."""

from math import inf

from ocbf_traci.road.model import Link
from ocbf_traci.safety.traversal import NEXT_STEP, NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, StopAt
from ocbf_traci.step.laws import QUEUE_GAP_M

SIGNAL = "signal"
ALWAYS_PASSES_MPS = 4.0  # however short the amber is


def signals(traversal: Traversal, scene: Scene) -> Finding:
    """Those in its zone."""
    vehicle, limits, due_s = traversal.vehicle, traversal.limits, inf
    for link, line in traversal.trip.links if limits.is_everywhere else ():
        if link.signal is None or line < vehicle.x:
            continue
        if link.is_closed and traversal.can_stop(line):
            stops = [traversal.stop_at(SIGNAL, line - LINE_MARGIN_M)]
            stops += _behind_the_queue(traversal, line)
            return Finding(stops, (), min(due_s, scene.next_review_s))
        if link.is_closed or red_may_catch(traversal, link):
            is_near = line - vehicle.x < 2 * limits.horizon
            due_s = min(due_s, NEXT_STEP if is_near else scene.next_review_s)
            if red_may_catch(traversal, link, vehicle.v) and traversal.can_stop(line):
                stop = StopAt(line - LINE_MARGIN_M, SIGNAL, 0.0, limits.safe_set.braking)
                return Finding([stop], (), due_s)
    return Finding((), (), due_s) if due_s < inf else NOTHING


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


def red_may_catch(traversal: Traversal, link: Link, speed: float | None = None) -> bool:
    """Whether it could be too near to stop for amber, yet too far to pass before red: at some
    speed, or else at the highest that it may have."""
    if speed is None:
        speed = max(traversal.vehicle.v, min(traversal.limits.top_speed, link.source.speed))
    if speed <= ALWAYS_PASSES_MPS:
        return False
    safe_set, at_the_line = traversal.limits.safe_set, (*link.via, link.target)[0].speed
    passing_s = 2 * safe_set.stopping_distance(speed) / (speed + min(speed, at_the_line))
    return passing_s > link.amber_s - safe_set.step - safe_set.lag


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
