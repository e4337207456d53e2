"""The least-energy way to cover a distance in a given time, ending at a given speed.

The control is linear in time. Where that would break a speed limit, a cruise at the limit is
spliced in at the moment when the control is zero.
"""

from bisect import bisect_right
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple


class Arc(NamedTuple):
    speed: float  # at the start
    u: float  # at the start
    jerk: float
    cruise_from: float  # s
    cruise_to: float
    duration: float
    energy: float
    end_u: float

    def state(self, t: float) -> tuple[float, float, float]:
        """Position, speed and acceleration at time ``t``."""
        speed, u, jerk, cruise_from, cruise_to, _, _, _ = self
        first, second, third = t, t * t, t * t * t
        if t > cruise_from:
            a, b = t - cruise_from, t - cruise_to if t > cruise_to else 0.0
            first, second = first - a + b, second - a * a + b * b
            third = third - a * a * a + b * b * b
        return (
            t * (speed + 0.5 * u * t) + jerk * third / 6.0,
            speed + u * t + 0.5 * jerk * second,
            u + jerk * first,
        )

    def spent(self, t: float) -> float:
        """The energy used by time ``t``."""
        first, last = min(t, self.cruise_from), max(0.0, min(t, self.duration) - self.cruise_to)
        u = self.u + self.jerk * first
        return first * (self.u**2 + self.u * u + u**2) / 6 + self.jerk**2 * last**3 / 6


# An arc's fields. Most arcs are only candidates, and a plain tuple is much quicker to make.
ArcFields = tuple[float, float, float, float, float, float, float, float]


def least_energy(
    distance: float, duration: float, speed: float, end_speed: float, fastest: float
) -> ArcFields | None:
    """None if no trajectory between standstill and ``fastest`` can do it."""
    gain = end_speed - speed
    u = (6.0 * (distance / duration - speed) - 2.0 * gain) / duration
    end_u = 2.0 * gain / duration - u
    jerk = (end_u - u) / duration
    if u * end_u < 0.0:
        peak = speed - u * u / (2.0 * jerk)
        if not 0.0 <= peak <= fastest:
            return _with_cruise(distance, duration, speed, end_speed, fastest if u > 0 else 0.0)
    energy = duration * (u * u + u * end_u + end_u * end_u) / 6.0
    return speed, u, jerk, duration, duration, duration, energy, end_u


def _with_cruise(
    distance: float, duration: float, speed: float, end_speed: float, limit: float
) -> ArcFields | None:
    before, after = limit - speed, limit - end_speed
    spare = limit * duration - distance
    if before * spare < 0 or after * spare < 0 or spare == 0 or before == after == 0:
        return None
    root_before, root_after = sqrt(abs(before)), sqrt(abs(after))
    scale = 3 * abs(spare) / (root_before**3 + root_after**3)
    rise, fall = scale * root_before, scale * root_after
    if rise + fall > duration:
        return None
    jerk = (-2 if spare > 0 else 2) / scale**2
    energy = jerk * jerk * (rise**3 + fall**3) / 6
    return speed, -jerk * rise, jerk, rise, duration - fall, duration, energy, jerk * fall


@dataclass(frozen=True, slots=True)
class Tail:
    """The motion after an arc's end, sampled: seconds, metres and m/s from there."""

    times: list[float]
    positions: list[float]
    speeds: list[float]

    def state(self, t: float) -> tuple[float, float, float]:
        index = bisect_right(self.times, t) - 1
        t -= self.times[index]
        speed, u = self.speeds[index], 0.0
        if index + 1 < len(self.times):
            u = (self.speeds[index + 1] - speed) / (self.times[index + 1] - self.times[index])
        return self.positions[index] + t * (speed + 0.5 * u * t), speed + u * t, u


@dataclass(frozen=True, slots=True)
class Plan:
    """A reservation: an arc to a goal on the vehicle's odometer, and the motion beyond it."""

    start_time: float
    start: float
    goal: float
    arc: Arc
    tail: Tail

    @property
    def goal_time(self) -> float:
        return self.start_time + self.arc.duration

    def state(self, time: float) -> tuple[float, float, float]:
        t = time - self.start_time
        if t < self.arc.duration:  # a plan with no arc sets off at once
            position, speed, u = self.arc.state(t)
            return self.start + position, speed, u
        position, speed, u = self.tail.state(t - self.arc.duration)
        return self.goal + position, speed, u
