"""The least-energy way to cover a distance in a given time, ending at a given speed.

The control is linear in time. Where that would break a speed limit, a cruise at the limit is
spliced in at the moment when the control is zero.
"""

from dataclasses import dataclass, field
from math import sqrt

from ocbf_traci.control.profiles import Profile


@dataclass(slots=True)
class Arc:
    """A control that is linear in time, but for a cruise."""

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
        speed, u, jerk = self.speed, self.u, self.jerk
        first, second, third = t, t * t, t * t * t
        if t > self.cruise_from:
            a, b = t - self.cruise_from, t - self.cruise_to if t > self.cruise_to else 0.0
            first, second = first - a + b, second - a * a + b * b
            third = third - a * a * a + b * b * b
        return (
            t * (speed + 0.5 * u * t) + jerk * third / 6.0,
            speed + u * t + 0.5 * jerk * second,
            u + jerk * first,
        )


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


@dataclass(eq=False, slots=True)
class PlannedTrajectory:
    """A trajectory: an arc to a goal on the vehicle's odometer, and the motion beyond it."""

    start_time: float
    start: float
    arc: Arc | None  # None for a vehicle that sets off on its tail at once
    tail: Profile
    # Places with the times before which it will not be let past them, whatever the arc says.
    slots: list[tuple[float, float]] = field(default_factory=list)
    is_whole: bool = True  # it meets those slots by itself, with no need of a later plan

    def state(self, time: float) -> tuple[float, float, float]:
        t = time - self.start_time
        if self.arc and t < self.arc.duration:
            position, speed, u = self.arc.state(t)
            return self.start + position, speed, u
        return self.tail.state(time)

    def passing(self, place: float) -> tuple[float, float]:
        """The time and the speed at a place."""
        arc, goal = self.arc, self.tail.positions[0]
        if arc is None or place >= goal:
            time, speed = self.tail.passing(place)
        elif place <= self.start:
            return self.start_time + (place - self.start) / max(arc.speed, 0.5), arc.speed
        else:
            time, speed = _passing(arc, place - self.start, goal - self.start)
            time += self.start_time
        for at, slot in self.slots:
            if place >= at:
                time = max(time, slot + (place - at) / self.tail.speeds[-1])
        return time, speed


def _passing(arc: Arc, distance: float, length: float) -> tuple[float, float]:
    """Newton's method, kept inside a bracket because an arc can come to a stop."""
    low, high = 0.0, arc.duration
    t, speed = high * distance / length, arc.speed
    for _ in range(12):
        position, speed, _ = arc.state(t)
        short = distance - position
        if -0.02 < short < 0.02:
            break
        low, high = (t, high) if short > 0 else (low, t)
        t = t + short / speed if speed > 0.1 else -1.0
        if not low < t < high:
            t = (low + high) / 2
    return t, speed
