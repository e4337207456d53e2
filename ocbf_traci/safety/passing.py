"""Pass slow humans in the next lane with care: one of them may pull out at any moment."""

from math import inf, sqrt

from ocbf_traci.safety.safe_set import SafeSet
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


class Passing:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._allowed, self._looked = inf, -inf
        self._speeds: dict[Vehicle, float] = {}  # as they were at the last look

    def limit(self, wanted: float, now: float, safe_set: SafeSet) -> float:
        if now >= self._looked + LOOK_ASIDE_S:
            self._allowed, self._looked = self._look(now - self._looked), now
        allowed, vehicle = self._allowed, self._vehicle
        if wanted <= allowed:
            return wanted
        braking = min(safe_set.braking, max(PASSING_BRAKING, (vehicle.v - allowed) / CATCHING_UP_S))
        return min(wanted, max(allowed, vehicle.v - braking * safe_set.step))

    def _look(self, elapsed_s: float) -> float:
        """The speed to slow to now, for the humans ahead in the lanes beside the vehicle."""
        vehicle, before, allowed = self._vehicle, self._speeds, inf
        own, self._speeds = vehicle.queue, {}
        if own is None or vehicle.v < PASSING_MPS - 1:
            return allowed
        for queue in own.beside:
            for other in queue.vehicles:
                ahead = other.position - vehicle.position
                if ahead < 0:
                    break
                if other.steered or not queue.lane.may_change_to(
                    own.lane, other.vtype.vehicle_class
                ):
                    continue
                self._speeds[other] = speed = other.v
                allowed = min(allowed, _passing_speed(ahead, speed))
                braking = (before.get(other, speed) - speed) / elapsed_s
                for time in FORESEEN_S if braking > SLOWING else ():
                    later = max(0.0, speed - braking * time)
                    gap = ahead + (speed * speed - later * later) / (2 * braking)
                    gap -= (vehicle.v - PASSING_BRAKING * time / 2) * time
                    if gap > 0:
                        allowed = min(allowed, _passing_speed(gap, later) + PASSING_BRAKING * time)
        return allowed


def _passing_speed(gap: float, its_speed: float) -> float:
    closing = PASSING_MPS + PASSING_SHARE * its_speed
    return its_speed + sqrt(
        closing * closing + 2 * PASSING_BRAKING * max(0.0, gap - NEAREST_CUT_IN_M)
    )
