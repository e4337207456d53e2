"""Pass slow humans in the next lane with care: one of them may pull out at any moment."""

from math import inf, sqrt

from ocbf_traci.safety.traversal import NOTHING, Finding, Scene, Traversal
from ocbf_traci.step.constraints import SpeedCap
from ocbf_traci.traffic.vehicle import Vehicle

# Up to this much faster than a standing driver, a CAV can brake for the shortest gap that an
# assertive one takes. Those gaps grow with the driver's own speed.
PASSING_MPS, PASSING_SHARE = 9.0, 0.2
NEAREST_CUT_IN_M = 30.0
PASSING_BRAKING = 1.5  # m/s²
CATCHING_UP_S = 1.0  # a CAV that finds itself too fast brakes harder, to mend that in this time
LOOK_ASIDE_S = 0.45
SLOWING = 1.0  # m/s²; a driver who brakes harder is expected to go on doing so...
FORESEEN_S = (1.5, 3.0, 4.5)  # ...and is looked at for these times ahead too


def humans_beside(traversal: Traversal, scene: Scene) -> Finding:
    vehicle, own, now = traversal.vehicle, traversal.vehicle.queue, scene.now
    if traversal.trip.zone not in scene.mixed or own is None or not own.beside:
        return NOTHING
    then, before = traversal.speeds_beside
    allowed, speeds = inf, {}
    for queue in own.beside if vehicle.v >= PASSING_MPS - 1 else ():
        for other in queue.vehicles:
            if other.position < vehicle.position:
                break
            may_pull_out = queue.lane.may_change_to(own.lane, other.vtype.vehicle_class)
            if may_pull_out and not other.driver.sets_lane:
                speeds[other] = other.v
                braking = (before.get(other, other.v) - other.v) / max(now - then, LOOK_ASIDE_S)
                allowed = min(allowed, _speed_beside(vehicle, other, braking))
    if now >= then + LOOK_ASIDE_S:
        traversal.speeds_beside = (now, speeds)
    due_s = traversal.speeds_beside[0] + LOOK_ASIDE_S
    if allowed >= max(vehicle.v, traversal.limits.top_speed):
        return Finding((), (), due_s)
    decel = max(PASSING_BRAKING, (vehicle.v - allowed) / CATCHING_UP_S)
    decel = min(decel, traversal.limits.safe_set.braking)
    return Finding((SpeedCap(-inf, allowed, decel, decel, "passing"),), (), due_s)


def _speed_beside(vehicle: Vehicle, other: Vehicle, its_braking: float) -> float:
    """The speed to slow to now, for a human ahead in the next lane."""
    ahead, speed = other.position - vehicle.position, other.v
    allowed = _passing_speed(ahead, speed)
    for time in FORESEEN_S if its_braking > SLOWING else ():
        later = max(0.0, speed - its_braking * time)
        gap = ahead + (speed * speed - later * later) / (2 * its_braking)
        gap -= (vehicle.v - PASSING_BRAKING * time / 2) * time
        if gap > 0:
            allowed = min(allowed, _passing_speed(gap, later) + PASSING_BRAKING * time)
    return allowed


def _passing_speed(gap: float, its_speed: float) -> float:
    closing = PASSING_MPS + PASSING_SHARE * its_speed
    return its_speed + sqrt(
        closing * closing + 2 * PASSING_BRAKING * max(0.0, gap - NEAREST_CUT_IN_M)
    )
