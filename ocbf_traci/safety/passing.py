"""Pass slow humans in the next lane with care: one of them may pull out at any moment."""

from math import inf, sqrt

from ocbf_traci.traffic.vehicle import Vehicle

# Up to this much faster than a standing driver, a CAV can brake for the shortest gap that an
# assertive one takes. Those gaps grow with the driver's own speed.
PASSING_MPS, PASSING_SHARE = 9.0, 0.2
NEAREST_CUT_IN_M = 30.0
EASING = 1.5  # m/s²
CATCHING_UP_S = 1.0


def passing_speed(vehicle: Vehicle) -> float:
    """The speed to slow to now, for the humans ahead in the lanes beside a vehicle."""
    own, allowed = vehicle.queue, inf
    if own is None or vehicle.v < PASSING_MPS - 1:
        return allowed
    for queue in own.beside:
        for other in queue.vehicles:
            ahead = other.position - vehicle.position
            if ahead < 0:
                break
            if not other.steered and queue.lane.may_change_to(own.lane, other.build.vehicle_class):
                closing = (PASSING_MPS + PASSING_SHARE * other.v) ** 2 + 2 * EASING * max(
                    0.0, ahead - NEAREST_CUT_IN_M
                )
                allowed = min(allowed, other.v + sqrt(closing))
    return allowed


def easing(vehicle: Vehicle, allowed: float) -> float:
    """The braking for that speed. It is firmer when a human has slowed down, or has come late."""
    return min(vehicle.build.braking, max(EASING, (vehicle.v - allowed) / CATCHING_UP_S))
