"""The unconstrained optimal trajectory: the least β·T + ∫½u²dt over a distance."""

import math
from dataclasses import dataclass

CRAWL_MPS = 1.0


@dataclass(frozen=True, slots=True)
class Optimum:
    """u(t) = jerk·(t − duration), with t from entry. After its end the speed is held."""

    entry_speed: float
    duration: float
    jerk: float

    def state(self, t: float) -> tuple[float, float, float]:
        """Position, speed and acceleration at time ``t``."""
        duration, jerk, held_s = self.duration, self.jerk, 0.0
        if t > duration:
            t, held_s = duration, t - duration
        speed = self.entry_speed + jerk * t * (0.5 * t - duration)
        position = t * (self.entry_speed + jerk * t * (t / 6.0 - 0.5 * duration))
        return position + speed * held_s, speed, jerk * (t - duration)

    @property
    def energy(self) -> float:
        return self.jerk**2 * self.duration**3 / 6


def optimum(
    distance_m: float, speed_mps: float, time_weight: float, least_end_mps: float = CRAWL_MPS
) -> Optimum:
    """Solve the paper's five equations.

    They reduce to 2·w·(w − v₀)·(v₀ + 2w)² = 9·β·L² in the exit speed w. The left side is convex
    and rising beyond v₀, so Newton's method from above converges to the one root.
    """
    distance_m = max(distance_m, 1e-3)
    target = 9 * time_weight * distance_m**2
    end = speed_mps + (target / 8) ** 0.25
    for _ in range(50):
        total, gain = speed_mps + 2 * end, end - speed_mps
        excess = 2 * end * gain * total**2 - target
        if excess <= 1e-12 * target:
            break
        end -= excess / (2 * total * ((end + gain) * total + 4 * end * gain))
    end = max(end, least_end_mps)  # with β = 0, a standing vehicle's optimum is never to leave
    duration = 3 * distance_m / (speed_mps + 2 * end)
    return Optimum(speed_mps, duration, -2 * (end - speed_mps) / duration**2)


def empty_road(
    distance_m: float, speed_mps: float, v_max: float, time_weight: float
) -> tuple[float, float]:
    """Time and energy of the best trajectory of a lone vehicle that keeps to ``v_max``."""
    free = optimum(distance_m, speed_mps, time_weight)
    v_max = max(v_max, speed_mps)
    if time_weight == 0 or free.state(free.duration)[1] <= v_max:
        return free.duration, free.energy
    # The control falls linearly to zero just as the limit is reached; then it cruises.
    gain = v_max - speed_mps
    rise = math.sqrt(2 * v_max * gain / time_weight)
    energy = 2 * gain**2 / (3 * rise) if rise else 0.0
    return (distance_m + gain * rise / 3) / v_max, energy
