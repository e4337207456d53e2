"""A reservation, and the expected motion by which others plan around it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.control.orders import Merge
from ocbf_traci.control.slot.arcs import Plan
from ocbf_traci.road.model import Lane
from ocbf_traci.traffic.vehicle import Vehicle

Floats = NDArray[np.float64]

FAR_S = 1e4
ALONG_AN_ARC = [k / 24 for k in range(24)]
GUESSED_S = np.array([0, 1, 2, 4, 6, 9, 12, 16, 20, 30, FAR_S])
GUESSED_ACCELERATION = 1.0  # m/s²


def sample_arcs(arcs: Floats, fractions: Floats) -> tuple[Floats, Floats, Floats]:
    """``Arc.state`` for a table of arcs: times, positions and speeds, a row for each."""
    # Small arrays are much quicker to combine when they all have one shape.
    spread = arcs.T[:6].repeat(len(fractions), axis=1).reshape(6, len(arcs), -1)
    speed, u, jerk, cruise_from, cruise_to, duration = spread
    t = duration * fractions
    before, after = np.minimum(t, cruise_from), t - np.minimum(t, cruise_to)
    # The change of speed that the jerk makes before the cruise, and after it.
    half = 0.5 * jerk
    early, late = half * before * before, half * after * after
    pushed = u * before
    cruising = speed + pushed + early
    positions = cruising * t - before * (0.5 * pushed + early / 1.5) + late * after / 3.0
    return t, positions, cruising + late


def between(at: float, marks: Sequence[float], values: Sequence[float]) -> float:
    """``np.interp`` for one number, which numpy takes ten times as long over."""
    index = bisect_right(marks, at)
    if not 0 < index < len(marks):
        return values[index and -1]
    mark, value = marks[index - 1], values[index - 1]
    return value + (values[index] - value) / (marks[index] - mark) * (at - mark)


class Motion:
    """Where a vehicle is expected to be: samples on its own odometer."""

    __slots__ = ("_states", "_times", "positions", "times")

    def __init__(self, times: list[float], positions: list[float], speeds: list[float]) -> None:
        self.times, self.positions = times, positions
        self._times = np.array(times)
        # As complex numbers, both are looked up in one search.
        self._states = np.array(list(map(complex, positions, speeds)))

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Positions and speeds."""
        states = np.interp(times, self._times, self._states)
        return states.real, states.imag

    @staticmethod
    def planned(plan: Plan) -> Motion:
        arc, tail, times, positions, speeds = plan.arc, plan.tail, [], [], []
        for fraction in ALONG_AN_ARC:
            t = fraction * arc.duration
            position, speed, _ = arc.state(t)
            times.append(plan.start_time + t)
            positions.append(plan.start + position)
            speeds.append(speed)
        goal, goal_time = plan.goal, plan.goal_time
        times += [goal_time + t for t in (*tail.times, tail.times[-1] + FAR_S)]
        furthest = tail.positions[-1] + tail.speeds[-1] * FAR_S
        positions += [goal + position for position in (*tail.positions, furthest)]
        return Motion(times, positions, [*speeds, *tail.speeds, tail.speeds[-1]])

    @staticmethod
    def guessed(vehicle: Vehicle, now: float) -> Motion:
        """For a vehicle with no reservation, hope is the better guess: the guard covers a wrong
        one, whereas planning for a queue that has gone would make a new queue."""
        top = min(vehicle.queue.lane.speed if vehicle.queue else 0.0, vehicle.build.top_speed)
        rising = np.minimum(GUESSED_S, max(0.0, top - vehicle.v) / GUESSED_ACCELERATION)
        speeds = vehicle.v + GUESSED_ACCELERATION * rising
        positions = vehicle.x + speeds * GUESSED_S - GUESSED_ACCELERATION * rising**2 / 2
        return Motion((now + GUESSED_S).tolist(), positions.tolist(), speeds.tolist())


@dataclass(slots=True)
class Predecessor:
    """A vehicle to be behind while both are on some stretch of road."""

    vehicle: Vehicle
    motion: Motion
    shift: float  # the gap is its position + shift − ours
    body: float
    start: float  # the stretch, on our odometer; for a conflict it starts at the stop line
    end: float
    its_start: float = -inf  # and on its own
    its_end: float = inf
    point: float = -inf  # for a conflict: being able to stop for this will do instead
    lane: Lane | None = None  # that the two share
    name: str = ""  # of the conflict point, or of a lane change by either vehicle


@dataclass(slots=True)
class Booking:
    plan: Plan
    cost: float  # β·(time of leaving) + the energy to get there + a price on any shortfall
    exit_time: float
    made_at: float
    behind: Vehicle | None = None  # the predecessor that makes it later than it would like
    delay: float = 0.0  # s
    ahead: list[Predecessor] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    promised: list[tuple[Vehicle, float]] = field(default_factory=list)  # predecessors' exit times
    sampled: Motion | None = None

    @property
    def motion(self) -> Motion:
        if self.sampled is None:
            self.sampled = Motion.planned(self.plan)
        return self.sampled
