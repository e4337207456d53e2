"""The vehicle model: what a command does to the speed. Every command of a CAV passes through it.

The acceleration follows the command with a first-order lag. Then the speed at which the vehicle
would settle, v + τ·a, follows the command at once, and that is the speed that the guard decides.
"""

from math import sqrt
from random import Random

from ocbf_traci.records import Totals
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings

AT_REST_MPS = 1e-3
EXPECTED_BRAKING = 3.0  # m/s², that a jerk limit must leave time to build up
ROUNDING_MPS = 1e-9


class Powertrain:
    """One CAV's lag, jerk limit, resistance and unknown load."""

    def __init__(self, traversal: Traversal, settings: Settings, totals: Totals) -> None:
        vehicle, safe_set = traversal.vehicle, traversal.limits.safe_set
        self._traversal = traversal
        self._totals = totals
        self._step, self._lag = safe_set.step, safe_set.lag
        self._jerk = settings.jerk_limit
        self._resists = settings.resistance
        # What the controller does not know of: a slope, the wind, or a load.
        self._error = (
            Random(f"{settings.seed}:plant:{vehicle.id}").uniform(-1, 1) * settings.plant_error
        )
        self._acceleration = (vehicle.v - vehicle.last_v) / self._step
        self.settle()

    @property
    def resistance(self) -> float:
        """What the road and the air take of the force at the wheels, m/s²."""
        vehicle = self._traversal.vehicle
        rolling, linear, drag = vehicle.vtype.resistance
        return (
            (rolling + vehicle.v * (linear + drag * vehicle.v)) / vehicle.vtype.mass
            if self._resists
            else 0.0
        )

    @property
    def build_up_s(self) -> float:
        """How far ahead the guard must look, for braking to begin within the jerk limit."""
        return max(self._acceleration + EXPECTED_BRAKING, 1.0) / self._jerk if self._jerk else 0.0

    def smooth(self, wanted: float, allowed: float) -> float:
        """The nearest settling speed that keeps the jerk limit, now and on the way to rest or to
        the speed that is allowed."""
        if not self._jerk:
            return wanted
        speed, change, span = (
            self._traversal.vehicle.v,
            self._jerk * self._step,
            self._step + self._lag,
        )
        most, least = (
            sqrt(change * change + 2 * self._jerk * max(0.0, room)) - change
            for room in (allowed - speed, speed)
        )
        acceleration = min(max((wanted - speed) / span, -least - change / 2), most + change / 2)
        acceleration = min(
            max(acceleration, self._acceleration - change), self._acceleration + change
        )
        return max(0.0, speed + acceleration * span)

    def respond(self, settling: float) -> float:
        """The speed after the coming step."""
        speed, step = self._traversal.vehicle.v, self._step
        settling = max(0.0, settling + self._error * step) if settling else 0.0  # brakes hold it
        acceleration = (settling - speed) / (step + self._lag)
        if not settling and speed + acceleration * step < AT_REST_MPS:
            acceleration = -speed / step
        if (
            self._jerk
            and abs(acceleration - self._acceleration)
            > (self._jerk + abs(self._error) / (step + self._lag)) * step + ROUNDING_MPS
        ):
            self._totals.jerk_exceeded += 1
        self._acceleration = acceleration
        return max(0.0, speed + acceleration * step)

    def settle(self) -> None:
        """Once all have decided: what is still to come of the command, for the next step."""
        self._traversal.vehicle.pending = self._lag * self._acceleration
