"""Simple driving laws. Each gives an acceleration, in m/s². Gaps are front to front."""

from math import sqrt

GENTLE_BRAKING = 2.0  # m/s²: the hardest that is asked for, to open a gap
SHORTEST_LOOK_S = 2.5  # a gap that is due sooner, or is overdue, still gets this long
SLOWEST_MPS = 5.0
OPENING_MARGIN_M = 1.0
SPEEDING_UP, SLOWING_DOWN = 2.2, 2.0  # m/s², of a vehicle that has no plan
QUEUE_GAP_M = 2.5  # between bodies, in a queue


def opening(gap: float, speed: float, its_speed: float, headway: float, to_go: float) -> float:
    """The constant acceleration that has the headway ready after a distance, if the other vehicle
    holds its speed. ``gap`` is what there is beyond δ."""
    time = max(to_go / max(speed, SLOWEST_MPS), SHORTEST_LOOK_S)
    spare = gap - headway * speed - OPENING_MARGIN_M
    u = (spare + (its_speed - speed) * time) / (time * (time / 2 + headway))
    return max(u, -GENTLE_BRAKING)


def cruising(speed: float, limit: float, step: float) -> float:
    """Towards the speed limit, within about a second."""
    u = (limit - speed) / (step if step > 1.0 else 1.0)
    return u if u < SPEEDING_UP else SPEEDING_UP


def closing_up(
    speed: float, gap: float, its_speed: float, its_length: float, headway: float, step: float
) -> float:
    """Towards a slower leader, so as to reach its speed at the headway with comfortable braking."""
    room = gap - max(its_length + QUEUE_GAP_M, headway * its_speed)
    closing = sqrt(2 * SLOWING_DOWN * max(0.0, room))
    u = (its_speed + closing - speed) / max(step, 1.0)
    return max(u - SLOWING_DOWN * (speed - its_speed) / max(closing, 1.0), -SLOWING_DOWN)
