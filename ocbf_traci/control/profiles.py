"""The motion of an unhindered vehicle: it speeds up to each limit, and brakes for the next."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from math import sqrt

BRAKING = 1.5  # m/s², for a lower limit
LEAST_SPEED_MPS = 0.5
BEYOND_M = 300.0  # after the last limit; from there the speed is held
SHORTEST_M = 1e-6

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
        self.times, self.positions, self.speeds = times, positions, speeds = [time], [x], [speed]
        for end, limit, leaving in _stretches(x, limits):
            marks = []  # places, each with the speed there
            if speed < limit:
                rate = speeding_up(speed, limit)
                # It may have to brake before it has reached the limit.
                reached = speed * speed + 2 * rate * (end - x)
                turning = (rate * leaving * leaving + BRAKING * reached) / (rate + BRAKING)
                peak = turning if turning < reached else reached
                peak = peak if peak < limit * limit else limit * limit
                marks.append((x + (peak - speed * speed) / (2 * rate), sqrt(peak)))
            elif speed > limit:
                marks.append((min(end, x + (speed * speed - limit * limit) / (2 * BRAKING)), limit))
            top = marks[0][1] if marks and marks[0][0] - x > SHORTEST_M else speed
            if top > leaving:
                marks.append((end - (top * top - leaving * leaving) / (2 * BRAKING), top))
            marks.append((end, leaving if top > leaving else top))
            for place, then in marks:
                if place - x > SHORTEST_M:
                    time += 2 * (place - x) / (speed + then if speed + then > 0.01 else 0.01)
                    x, speed = place, then
                    times.append(time)
                    positions.append(x)
                    speeds.append(speed)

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
            speed = speeds[0]
            return self.times[0] + (place - positions[0]) / max(speed, LEAST_SPEED_MPS), speed
        distance, before = place - positions[index], speeds[index]
        speed = before
        if index + 1 < len(positions):
            share, after = distance / (positions[index + 1] - positions[index]), speeds[index + 1]
            speed = sqrt(before * before + share * (after * after - before * before))
        both = before + speed
        return self.times[index] + 2 * distance / (both if both > 0.01 else 0.01), speed


def _stretches(x: float, limits: Sequence[tuple[float, float]]) -> list[tuple[float, float, float]]:
    """The road beyond ``x``. Each stretch has its end, its limit and the top speed at its end."""
    found, leaving = [], limits[-1][1]
    end = (x if x > limits[-1][0] else limits[-1][0]) + BEYOND_M
    for start, limit in reversed(limits):
        limit = limit if limit > LEAST_SPEED_MPS else LEAST_SPEED_MPS
        found.append((end, limit, leaving if leaving > LEAST_SPEED_MPS else LEAST_SPEED_MPS))
        if start <= x:
            break
        entering = sqrt(leaving * leaving + 2 * BRAKING * (end - start))
        end, leaving = start, limit if limit < entering else entering
    return found[::-1]


def optimal_acceleration(time_weight: float, u_max: float) -> Acceleration:
    """The constant acceleration that loses as much time as the least β·T + ∫½u²dt does."""

    def acceleration(speed: float, limit: float) -> float:
        u = 1.5 * sqrt(time_weight * (limit - speed) / (2 * limit))
        return u_max if u > u_max else u if u > 0.05 else 0.05

    return acceleration
