"""A reservation, and the expected motion by which others plan around it."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.control.arcs import Plan
from ocbf_traci.coordination.traffic import Vehicle
from ocbf_traci.coordination.trip import Merge
from ocbf_traci.road.model import Lane

Floats = NDArray[np.float64]

FAR_S = 1e4
ALONG_AN_ARC = np.linspace(0, 1, 25)[:-1]
GUESSED_S = np.array([0, 1, 2, 4, 6, 9, 12, 16, 20, 30, FAR_S])
GUESSED_ACCELERATION = 1.0  # m/s²


def sample_arcs(arcs: Floats, fractions: Floats) -> tuple[Floats, Floats, Floats]:
    """``Arc.state`` for a table of arcs: times, positions and speeds, a row for each."""
    speed, u, jerk, cruise_from, cruise_to, duration = arcs.T[:6, :, None]
    t = duration * fractions
    a, b = np.maximum(t - cruise_from, 0), np.maximum(t - cruise_to, 0)
    t2, a2, b2 = t * t, a * a, b * b
    positions = speed * t + u / 2 * t2 + jerk / 6 * (t2 * t - a2 * a + b2 * b)
    return t, positions, speed + u * t + jerk / 2 * (t2 - a2 + b2)


@dataclass(frozen=True, slots=True)
class Motion:
    """Where a vehicle is expected to be: samples on its own odometer."""

    times: Floats
    positions: Floats
    speeds: Floats

    @staticmethod
    def planned(plan: Plan) -> Motion:
        tail = plan.tail
        times, positions, speeds = sample_arcs(np.array([plan.arc]), ALONG_AN_ARC)
        beyond = [*tail.positions, tail.positions[-1] + tail.speeds[-1] * FAR_S]
        later = [*tail.times, tail.times[-1] + FAR_S]
        return Motion(
            np.concatenate((times[0] + plan.start_time, np.add(later, plan.goal_time))),
            np.concatenate((positions[0] + plan.start, np.add(beyond, plan.goal))),
            np.concatenate((speeds[0], tail.speeds, tail.speeds[-1:])),
        )

    @staticmethod
    def guessed(vehicle: Vehicle, now: float) -> Motion:
        """For a vehicle with no reservation, hope is the better guess: the guard covers a wrong
        one, whereas planning for a queue that has gone would make a new queue."""
        top = min(vehicle.queue.lane.speed if vehicle.queue else 0.0, vehicle.build.top_speed)
        rising = np.minimum(GUESSED_S, max(0.0, top - vehicle.v) / GUESSED_ACCELERATION)
        speeds = vehicle.v + GUESSED_ACCELERATION * rising
        positions = vehicle.x + speeds * GUESSED_S - GUESSED_ACCELERATION * rising**2 / 2
        return Motion(now + GUESSED_S, positions, speeds)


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
