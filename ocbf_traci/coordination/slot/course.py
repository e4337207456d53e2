"""The road ahead of a vehicle as the scheduler sees it: a goal to aim at, and the rest."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import sqrt

from ocbf_traci.control.slot.arcs import Tail
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent

NEAREST_GOAL_M = 5.0
SPEEDING_UP = 2.0  # m/s² beyond the goal
TAIL_SAMPLES = 10  # inside the zone
AFTER_ZONE_M = (10.0, 25.0, 45.0, 80.0, 150.0)
SPEED_GRID_MPS = 0.25


@dataclass(slots=True)
class Course:
    """A vehicle flies one arc to the goal: the next lower speed limit, or the zone's end.

    Beyond the goal it is taken to speed up to each limit. Distances are from the goal.
    """

    fastest: float  # before the goal
    before: tuple[tuple[float, float], ...]  # rising limits up to it, if there are several
    limits: tuple[tuple[float, float], ...]  # from the goal on
    rest: float  # from the goal to the zone's end
    speeding_up: float
    top: float = field(init=False)  # at the goal
    _tails: dict[float, Tail] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.top = min(self.fastest, self.allowed(0.0))

    def allowed(self, distance: float) -> float:
        here = self.fastest
        for start, limit in self.limits:
            if start <= distance:
                here = limit
            else:
                here = min(here, sqrt(limit**2 + 2 * COMFORTABLE_BRAKING * (start - distance)))
        return here

    @property
    def samples_inside(self) -> int:
        return TAIL_SAMPLES if self.rest else 0

    def tail(self, speed: float) -> Tail:
        speed = round(speed / SPEED_GRID_MPS) * SPEED_GRID_MPS
        if speed not in self._tails:
            inside = self.samples_inside
            marks = [self.rest * ((i + 1) / inside) ** 1.5 for i in range(inside)]
            tail = self._tails[speed] = Tail([0.0], [0.0], [speed])
            for mark in marks + [self.rest + each for each in AFTER_ZONE_M]:
                length, before = mark - tail.positions[-1], tail.speeds[-1]
                after = min(self.allowed(mark), sqrt(before**2 + 2 * self.speeding_up * length))
                tail.times.append(tail.times[-1] + 2 * length / (before + after))
                tail.positions.append(mark)
                tail.speeds.append(after)
        return self._tails[speed]


class Courses:
    """Vehicles of one kind on one path share a course, and its tails."""

    def __init__(self) -> None:
        self._known: dict[object, Course] = {}

    def ahead_of(self, agent: Agent) -> tuple[float, Course]:
        """The goal on the vehicle's odometer, and the course."""
        limits, x = agent.limits(), agent.vehicle.x
        drops = (at for (_, was), (at, limit) in pairwise(limits) if limit < was)
        goal = next(
            (at for at in drops if x + NEAREST_GOAL_M < at < agent.trip.end), agent.trip.end
        )
        fastest = max(limit for at, limit in limits if at < goal or at <= x)
        marks = [(round(at - goal, 2), limit) for at, limit in limits]
        before = (marks[0], *(mark for mark in marks[1:] if mark[0] < 0))
        later = tuple(mark for mark in marks[1:] if mark[0] >= 0)
        key = (
            fastest,
            before if len(before) > 1 else (),
            later,
            round(agent.trip.end - goal, 2),
            min(SPEEDING_UP, agent.ability.u_max),
        )
        if key not in self._known:
            self._known[key] = Course(*key)
        return goal, self._known[key]
