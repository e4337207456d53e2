"""The speed that the road ahead allows."""

from math import inf, sqrt

from ocbf_traci.coordination.trip import COMFORTABLE_BRAKING, Trip

EASING = 1.0  # m/s², for a vehicle taken over above the limit
FIRM_BRAKING = 4.0  # m/s², for one taken over too near a lower limit


class SpeedLimits:
    """The limit of each lane on a path, with comfortable braking for the lower ones ahead."""

    __slots__ = ("_braking", "_firm", "_step", "ahead", "here")

    def __init__(self, trip: Trip, halt: float = inf) -> None:
        (_, self.here), *self.ahead = trip.limits()
        halt = min(halt, trip.origin + trip.path.halt)
        if halt < inf:  # SUMO's driver, or the next zone, may have to stop there
            self.ahead.append((max(halt - 1.0, trip.end + 1.0), 0.0))
        self._braking = min(COMFORTABLE_BRAKING, trip.guard.braking)
        self._firm = min(FIRM_BRAKING, trip.guard.braking)
        self._step = trip.guard.step

    def next_speed(self, x: float, speed: float) -> float:
        """The greatest speed allowed one step from now."""
        while self.ahead and self.ahead[0][0] <= x and self.ahead[0][1]:
            self.here = self.ahead.pop(0)[1]
        allowed = max(self.here, speed - EASING * self._step)
        for start, limit in self.ahead:
            if limit < allowed:
                allowed = min(allowed, self.slowing(start - x, speed, limit))
        return allowed

    def slowing(self, distance: float, speed: float, limit: float) -> float:
        """The next speed from which comfortable braking reaches ``limit`` within ``distance``."""
        loss = self._braking * self._step
        room = loss * loss + limit * limit + 2 * self._braking * max(0.0, distance)
        return max(sqrt(room) - loss, limit, speed - self._firm * self._step)
