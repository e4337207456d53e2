"""The cheapest trajectory for one vehicle that the guard will let it fly behind those before it.

Candidates are least-energy arcs over a grid of arrival times and speeds. Each is tested, at a
number of instants, against the same conditions as the guard's.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.control.arcs import Arc, Plan, least_energy
from ocbf_traci.control.optimal import empty_road
from ocbf_traci.coordination.course import Course
from ocbf_traci.coordination.traffic import Vehicle
from ocbf_traci.coordination.trip import COMFORTABLE_BRAKING, Merge, Trip
from ocbf_traci.road.zones import SIGHT_M

Floats = NDArray[np.float64]
import os
P = lambda n, d: float(os.environ.get(n, d))

LATER_S = (0.0, 0.04, 0.1, 0.2, 0.4, 0.7, 1.2, 2.0, 3.5, 6.0)  # than the earliest that might do
FASTER_MPS = (0.0, 1.0, 2.2, 4.0, 8.0)  # than the end speed that costs least
# Instants along an arc, closer together near its end, where the conflicts are.
_EVEN = np.linspace(1, 0, 15)[1:]
FRACTIONS = 1 - (0.3 * _EVEN + 0.7 * _EVEN**2)
FRACTIONS[0] = 0.07
# The cost of a metre of missing gap. Early on, the barriers can still put it right cheaply.
SHORTFALL_COST = P("K0", 0.1) + P("K1", 3) * FRACTIONS**3
HARSH_COST = 5.0  # for each m/s² of braking beyond the comfortable
FAR_S = FAR_M = 1e4
GUESSED_S = np.array([0, 1, 2, 4, 6, 9, 12, 16, 20, 30, FAR_S])
GUESSED_ACCELERATION = P('GA',1.0)  # m/s²


@dataclass(frozen=True, slots=True)
class Motion:
    """Where a vehicle is expected to be: samples on its own odometer."""

    times: Floats
    positions: Floats
    speeds: Floats

    @staticmethod
    def guessed(vehicle: Vehicle, now: float) -> "Motion":
        """For a vehicle with no reservation. Hope is the better guess: the guard covers a wrong one,
        whereas planning for a queue that has gone would make a new one."""
        top = max(vehicle.v, vehicle.queue.lane.speed if vehicle.queue else 0.0)
        top = min(top, vehicle.build.top_speed)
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
    point: float  # for a conflict: being able to stop for this will do. Otherwise −∞.
    start: float  # the stretch, on our odometer
    end: float
    its_start: float = -inf  # and on its own
    its_end: float = inf
    name: str = ""  # of the conflict point, or of a lane change by either vehicle


@dataclass(slots=True)
class Booking:
    plan: Plan
    motion: Motion
    cost: float  # β·(time of leaving) + energy still to spend + any shortfall
    exit_time: float
    behind: Vehicle | None  # the predecessor that makes it later than it would like
    delay: float  # s
    made_at: float
    merges: list[Merge] = field(default_factory=list)
    promised: list[tuple[Vehicle, float]] = field(default_factory=list)  # predecessors' exits


def book(
    trip: Trip,
    goal: float,
    course: Course,
    ahead: list[Predecessor],
    now: float,
    weights: tuple[float, float, float],
    margin: float,
) -> Booking:
    """``weights`` are β, a further price on time, and a reward for the speed at the goal."""
    time_weight, time_price, speed_reward = weights
    x, speed = trip.vehicle.x, trip.vehicle.v
    distance, fastest = max(goal - x, 0.1), max(course.fastest, speed)
    top = min(course.fastest, course.allowed(0.0))
    liked = empty_road(distance, speed, fastest, time_weight + time_price)[0]
    earliest, behind = _earliest(trip, goal, course, ahead, now, margin, top)
    first = max(liked, earliest) if behind else liked
    arcs: list[Arc] = []
    ends: list[float] = []
    for later in LATER_S:
        duration = first + later
        cheapest = max(0.5, 1.5 * distance / duration - speed / 2 + speed_reward * duration / 4)
        for faster in FASTER_MPS:
            end_speed = min(top, cheapest + faster)
            arc = least_energy(distance, duration, speed, end_speed, 0.0, fastest)
            if arc and arc.cruise_from <= arc.cruise_to and max(arc.u, arc.end_u) <= trip.u_max:
                arcs.append(arc)
                ends.append(end_speed)
            if end_speed == top:
                break
    if not arcs:  # it is all but there: go on, and leave the rest to the guard
        return _booking(trip, x, Arc(speed, 0, 0, 0, 0, 0, 0, 0), speed, course, now, time_weight * now, None, 0.0)

    table, end_speeds = np.array(arcs), np.array(ends)
    times, positions, speeds = _sample(table)
    times += now
    positions += x
    exits, prices = times[:, -1], SHORTFALL_COST
    costs = table[:, 6] + HARSH_COST * np.maximum(0, -table[:, (1, 7)].min(axis=1) - COMFORTABLE_BRAKING)
    for (_, limit), (rises_at, _) in pairwise(trip.limits()):
        if limit < course.fastest and rises_at < goal:
            costs += HARSH_COST * ((speeds - max(limit, speed)) * (positions < rises_at)).max(axis=1, initial=0)
    if inside := course.samples_inside:
        tails = [course.tail(end) for end in ends]
        beyond = np.array([(t.times, t.positions, t.speeds) for t in tails])[:, :, 1 : inside + 1]
        times = np.hstack((times, exits[:, None] + beyond[:, 0]))
        positions = np.hstack((positions, goal + beyond[:, 1]))
        speeds = np.hstack((speeds, beyond[:, 2]))
        exits, prices = times[:, -1], np.concatenate((prices, np.full(inside, prices[-1])))
        costs += course.speeding_up / 2 * np.maximum(0, speeds[:, -1] - end_speeds)
    if ahead:
        costs += _shortfall(trip, ahead, times, positions, speeds, margin, prices).max(axis=1)
    costs += time_weight * exits
    best = int(np.argmin(costs + time_price * exits - speed_reward * end_speeds))
    delay = arcs[best].duration - liked
    behind = behind if earliest > liked else None
    return _booking(trip, goal, arcs[best], ends[best], course, now, float(costs[best]), behind, delay)


def _earliest(
    trip: Trip, goal: float, course: Course, ahead: list[Predecessor], now: float, margin: float, top: float
) -> tuple[float, Vehicle | None]:
    """No arc shorter than this can be a headway behind every predecessor."""
    guard, tail = trip.guard, course.tail(top)
    earliest, behind = 0.0, None
    for other in ahead:
        place = min(trip.end, other.end, other.its_end + other.shift)
        at = place - other.shift + guard.standstill_gap + margin
        motion = other.motion
        if at < motion.positions[-1] and place > trip.vehicle.x:
            time = float(np.interp(at, motion.positions, motion.times)) + guard.headway - now
            if place > goal:
                time -= float(np.interp(place - goal, tail.positions, tail.times))
            else:
                time += (goal - place) / course.fastest
            if other.name and other.point == -inf:  # the gap is needed from the lane change on
                place = max(other.start, other.its_start + other.shift - guard.headway * top)
                if trip.vehicle.x < place < goal:
                    ready = float(np.interp(place - other.shift + margin, motion.positions, motion.times))
                    time = max(time, ready + guard.headway - now + (goal - place) / course.fastest)
            if time > earliest:
                earliest, behind = time, other.vehicle
    return earliest, behind


def _sample(table: Floats) -> tuple[Floats, Floats, Floats]:
    """``Arc.state`` for many arcs at once."""
    speed, u, jerk, cruise_from, cruise_to, duration = table.T[:6, :, None]
    t = duration * FRACTIONS
    a, b = np.maximum(t - cruise_from, 0), np.maximum(t - cruise_to, 0)
    t2, a2, b2 = t * t, a * a, b * b
    positions = speed * t + u / 2 * t2 + jerk / 6 * (t2 * t - a2 * a + b2 * b)
    return t, positions, speed + u * t + jerk / 2 * (t2 - a2 + b2)


def _shortfall(
    trip: Trip, ahead: list[Predecessor], times: Floats, positions: Floats, speeds: Floats, margin: float, prices: Floats
) -> Floats:
    """By how many metres each instant of each candidate is outside the guard's safe set."""
    guard = trip.guard
    braking, drift = guard.braking, guard.drift
    headway_gap = guard.standstill_gap + margin + guard.headway * speeds
    headway_stop = headway_gap + np.maximum(speeds + (drift - guard.headway * braking), 0) ** 2 / (2 * braking)
    body_stop = (speeds + drift) ** 2 / (2 * braking)
    worst = np.zeros_like(times)
    for other in ahead:
        motion = other.motion
        its_position = np.interp(times, motion.times, motion.positions)
        its_speed = np.interp(times, motion.times, motion.speeds) - drift
        its_stop = its_speed * its_speed / (2 * max(braking, other.vehicle.build.hardest_braking))
        need = np.maximum(headway_stop, body_stop + other.body) - its_stop
        short = np.maximum(np.maximum(need, headway_gap), other.body) + positions - its_position - other.shift
        if other.point > -inf:
            short = np.minimum(short, np.maximum(headway_stop, body_stop + other.point - other.start) + positions - other.point)
        if other.end < trip.end or other.its_end < trip.end - other.shift + SIGHT_M:
            over = (positions > other.end) | (its_position > other.its_end)
            short[:, 1:][over[:, :-1]] = -FAR_M
        if other.point == -inf and (other.start > trip.vehicle.x or other.its_start > -inf):
            _from_start(short, np.maximum(other.start - positions, other.its_start - its_position))
        # A lane change that is not ready in time cannot be put right later.
        np.maximum(worst, short * (prices[-1] if other.name else prices), out=worst)
    return worst


def _from_start(short: Floats, to_go: Floats) -> None:
    """Count a shortfall only from where ``to_go`` reaches zero, which is between two instants."""
    before = to_go[:, :-1] > 0
    last_before = before & (to_go[:, 1:] <= 0)
    share = to_go[:, :-1][last_before] / -np.diff(to_go)[last_before]
    at_start = short[:, :-1][last_before] + share * np.diff(short)[last_before]
    short[to_go > 0] = -FAR_M
    short[:, :-1][last_before] = at_start


def _booking(
    trip: Trip, goal: float, arc: Arc, end_speed: float, course: Course, now: float, cost: float, behind: Vehicle | None, delay: float
) -> Booking:
    plan = Plan(now, trip.vehicle.x, goal, arc, course.tail(end_speed))
    exit_time = plan.goal_time + plan.tail.times[course.samples_inside]
    return Booking(plan, motion_of(plan), cost, exit_time, behind, delay, now)


_SAMPLED = np.linspace(0, 1, 25)[:-1].tolist()


def motion_of(plan: Plan) -> Motion:
    arc, tail = plan.arc, plan.tail
    rows = [(t, *arc.state(t)[:2]) for t in (arc.duration * each for each in _SAMPLED)]
    offset = plan.goal - plan.start
    rows += [(arc.duration + t, offset + x, v) for t, x, v in zip(tail.times, tail.positions, tail.speeds, strict=True)]
    t, x, v = rows[-1]
    rows.append((t + FAR_S, x + v * FAR_S, v))
    times, positions, speeds = np.array(rows).T.copy()
    return Motion(times + plan.start_time, positions + plan.start, speeds)
