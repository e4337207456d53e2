"""The speed that the road ahead allows."""

from math import sqrt

from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.safety.traversal import Traversal

EASING = 1.0  # m/s², for a vehicle taken over above the limit
HEEDING = 3.0  # m/s², for one whose limit has been lowered
FIRM_BRAKING = 4.0  # m/s², for one taken over too near a lower limit


class SpeedLimits:
    """The limit of each lane on a path, with comfortable braking for the lower ones ahead."""

    __slots__ = ("_braking", "_easing", "_firm", "_step", "ahead", "here", "is_lowered")

    def __init__(
        self, traversal: Traversal, lowered: bool = False, wish: tuple[float, float] | None = None
    ) -> None:
        """``wish`` is a place with the speed that the vehicle wants there."""
        (_, self.here), *self.ahead = traversal.trip.speed_limits(traversal.limits.speed_cap)
        self.is_lowered = lowered
        if wish:
            self.ahead = [*(mark for mark in self.ahead if mark[0] < wish[0]), wish]
        self._braking = min(COMFORTABLE_BRAKING, traversal.limits.safe_set.braking)
        self._easing = min(HEEDING, traversal.limits.safe_set.braking) if lowered else EASING
        self._firm = min(FIRM_BRAKING, traversal.limits.safe_set.braking)
        self._step = traversal.limits.safe_set.step

    def next_speed(self, x: float, speed: float) -> float:
        """The greatest speed allowed one step from now."""
        while self.ahead and self.ahead[0][0] <= x:
            self.here = self.ahead.pop(0)[1]
        allowed = max(self.here, speed - self._easing * self._step)
        for start, limit in self.ahead:
            if limit < allowed:
                allowed = min(allowed, self.slowing(start - x, speed, limit))
        return allowed

    def slowing(self, distance: float, speed: float, limit: float) -> float:
        """The next speed from which comfortable braking reaches ``limit`` within ``distance``."""
        loss = self._braking * self._step
        room = loss * loss + limit * limit + 2 * self._braking * max(0.0, distance)
        return max(sqrt(room) - loss, limit, speed - self._firm * self._step)
