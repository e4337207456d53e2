"""The motion of an unhindered vehicle: it speeds up to each limit, and brakes for the next."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from math import sqrt

BRAKING = 1.5  # m/s², for a lower limit
LEAST_SPEED_MPS = 0.5
BEYOND_M = 300.0  # after the last limit; from there the speed is held

# The acceleration of a vehicle at some speed below some limit, m/s².
Acceleration = Callable[[float, float], float]


class Profile:
    """Stretches of constant acceleration. Before and after them the speed is held."""

    __slots__ = ("positions", "speeds", "times")

    def __init__(
        self,
        time: float,
        x: float,
        speed: float,
        limits: Sequence[tuple[float, float]],
        speeding_up: Acceleration,
    ) -> None:
        """``limits`` has each place where the limit changes. The first is behind ``x``."""
        self.times, self.positions, self.speeds = [time], [x], [speed]
        ends = [(max(x, limits[-1][0]) + BEYOND_M, limits[-1][1], limits[-1][1])]
        for index in range(len(limits) - 1, 0, -1):
            start, (end, limit, leaving) = limits[index][0], ends[-1]
            if start <= x:
                break
            entering = min(limit, sqrt(leaving * leaving + 2 * BRAKING * (end - start)))
            ends.append((start, limits[index - 1][1], entering))
        for end, limit, leaving in reversed(ends):
            x, speed = self.positions[-1], self.speeds[-1]
            limit, leaving = max(limit, LEAST_SPEED_MPS), max(leaving, LEAST_SPEED_MPS)
            if speed < limit:
                rate = speeding_up(speed, limit)
                # It may have to brake before it has reached the limit.
                both = rate * leaving**2 + BRAKING * (speed**2 + 2 * rate * (end - x))
                peak = min(limit**2, both / (rate + BRAKING), speed**2 + 2 * rate * (end - x))
                self._add(x + (peak - speed**2) / (2 * rate), sqrt(peak))
            elif speed > limit:
                self._add(min(end, x + (speed**2 - limit**2) / (2 * BRAKING)), limit)
            speed = self.speeds[-1]
            if speed > leaving:
                self._add(end - (speed**2 - leaving**2) / (2 * BRAKING), speed)
            self._add(end, min(speed, leaving))

    def _add(self, x: float, speed: float) -> None:
        distance = x - self.positions[-1]
        if distance > 1e-6:
            both = self.speeds[-1] + speed
            self.times.append(self.times[-1] + 2 * distance / (both if both > 0.01 else 0.01))
            self.positions.append(x)
            self.speeds.append(speed)

    def state(self, time: float) -> tuple[float, float, float]:
        """Position, speed and acceleration."""
        times, speeds = self.times, self.speeds
        index = bisect_right(times, time, 1) - 1
        t, speed, u = time - times[index], speeds[index], 0.0
        if index + 1 < len(times):
            u = (speeds[index + 1] - speed) / (times[index + 1] - times[index])
        return self.positions[index] + t * (speed + 0.5 * u * t), speed + u * t, u

    def passing(self, place: float) -> tuple[float, float]:
        """The time and the speed at a place."""
        positions, speeds = self.positions, self.speeds
        index = bisect_right(positions, place) - 1
        if index < 0:
            return self.times[0] + (place - positions[0]) / max(speeds[0], LEAST_SPEED_MPS), speeds[
                0
            ]
        distance, before = place - positions[index], speeds[index]
        speed = before
        if index + 1 < len(positions):
            share, after = distance / (positions[index + 1] - positions[index]), speeds[index + 1]
            speed = sqrt(before * before + share * (after * after - before * before))
        both = before + speed
        return self.times[index] + 2 * distance / (both if both > 0.01 else 0.01), speed


def optimal_acceleration(time_weight: float, u_max: float) -> Acceleration:
    """The constant acceleration that loses as much time as the least β·T + ∫½u²dt does."""

    def acceleration(speed: float, limit: float) -> float:
        return min(u_max, max(0.05, 1.5 * sqrt(time_weight * (limit - speed) / (2 * limit))))

    return acceleration
