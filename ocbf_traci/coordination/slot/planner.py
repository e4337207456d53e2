"""The cheapest trajectory for one vehicle that the guard will let it fly behind those before it.

Candidates are least-energy arcs over a grid of arrival times and speeds. Each is tested, at a
number of instants, against the same conditions as the guard's.
"""

from itertools import pairwise, starmap
from math import inf
from struct import Struct
from typing import NamedTuple

import numpy as np

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.control.slot.arcs import Arc, ArcFields, Plan, least_energy
from ocbf_traci.coordination.slot.bookings import Booking, Floats, Predecessor, between, sample_arcs
from ocbf_traci.coordination.slot.course import Course
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import Vehicle

LATER_S = (0.0, 0.04, 0.1, 0.2, 0.4, 0.7, 1.2, 2.0, 3.5, 6.0)  # than the earliest that might do
FASTER_MPS = (0.0, 1.0, 2.2, 4.0, 8.0)  # than the end speed that costs least
LONGEST_DELAY_S = 60.0  # in a longer queue it is better to close up than to wait far back
SLOWEST_END_MPS = 0.5
U, ENERGY, END_U = map(Arc._fields.index, ("u", "energy", "end_u"))
# Instants along an arc, closer together near its end, where the conflicts are.
_TO_GO = np.linspace(1, 0, 15)[1:]
FRACTIONS = 1 - (0.3 * _TO_GO + 0.7 * _TO_GO**2)
FRACTIONS[0] = 0.07
# The cost of a metre of missing gap. Early on, the barriers can still put it right cheaply.
SHORTFALL_COST = 0.1 + 3 * FRACTIONS**3
HARSH_COST = 5.0  # for each m/s² beyond comfortable braking, and each m/s beyond a lane's limit
LONG_QUEUE_S = 4.0  # from this delay on, more vehicles stand to gain from a brisk exit
GREATEST_SPEED_REWARD = 1.0
NO_SHORTFALL_M = -1e4
_ARC = Struct(f"{len(Arc._fields)}d")  # the quickest way into an array


class Prices(NamedTuple):
    time_weight: float  # β
    time_price: float  # what others stand to lose for each second
    speed_reward: float  # and to gain for each m/s at the goal
    margin: float  # m beyond the guard's need


def book(
    agent: Agent, goal: float, course: Course, ahead: list[Predecessor], now: float, prices: Prices
) -> Booking:
    x, speed = agent.vehicle.x, agent.vehicle.v
    distance, fastest = max(goal - x, 0.1), max(course.fastest, speed)
    liked = empty_road(distance, speed, fastest, prices.time_weight + prices.time_price)[0]
    earliest, behind = _earliest(agent, goal, course, ahead, prices.margin)
    first = max(liked, min(earliest - now, liked + LONGEST_DELAY_S))
    reward = prices.speed_reward * min(2.0, max(1.0, (first - liked) / LONG_QUEUE_S))
    reward = min(reward, GREATEST_SPEED_REWARD)
    if earliest - now > first:  # roll up to the queue, and let the guard stop it there
        reward, ahead = 0.0, []
    arcs, ends = _candidates(agent, distance, course, first, reward)
    if not arcs:  # all but there, or in more haste than u_max allows: go, under the guard
        plan = Plan(now, x, x, Arc(speed, 0, 0, 0, 0, 0, 0, 0), course.tail(speed))
        exit_time = now + plan.tail.times[course.samples_inside]
        return Booking(plan, prices.time_weight * exit_time, exit_time, now)

    table = np.frombuffer(b"".join(starmap(_ARC.pack, arcs))).reshape(len(arcs), -1)
    end_speeds = np.array(ends)
    times, positions, speeds = sample_arcs(table, FRACTIONS)
    times += now
    positions += x
    hardest = np.minimum(np.minimum(table[:, U], table[:, END_U]), -COMFORTABLE_BRAKING)
    costs = table[:, ENERGY] - HARSH_COST * (hardest + COMFORTABLE_BRAKING)
    for (_, limit), (rises_at, _) in pairwise(course.before):
        over = (speeds - max(limit, speed)) * (positions < goal + rises_at)
        costs += HARSH_COST * over.max(axis=1, initial=0)
    weights = SHORTFALL_COST
    if inside := course.samples_inside:
        tails = [course.tail(end) for end in ends]
        beyond = np.array([(t.times, t.positions, t.speeds) for t in tails])[:, :, 1 : inside + 1]
        times = np.hstack((times, times[:, -1:] + beyond[:, 0]))
        positions = np.hstack((positions, goal + beyond[:, 1]))
        speeds = np.hstack((speeds, beyond[:, 2]))
        weights = np.concatenate((weights, np.full(inside, weights[-1])))
        costs += course.speeding_up / 2 * np.maximum(0, speeds[:, -1] - end_speeds)
    if ahead:
        states = (times, positions, speeds)
        costs += _shortfall(agent, ahead, states, prices.margin, weights).max(axis=1)
    exits = times[:, -1]
    costs += prices.time_weight * exits
    best = int((costs + prices.time_price * exits - reward * end_speeds).argmin())
    plan = Plan(now, x, goal, Arc(*arcs[best]), course.tail(ends[best]))
    behind, delay = behind if first > liked else None, plan.arc.duration - liked
    return Booking(plan, float(costs[best]), float(exits[best]), now, behind, delay)


def _candidates(
    agent: Agent, distance: float, course: Course, first: float, reward: float
) -> tuple[list[ArcFields], list[float]]:
    """Arcs that keep the speed and control limits, and their end speeds."""
    speed, u_max, top = agent.vehicle.v, agent.ability.u_max, course.top
    fastest = max(course.fastest, speed)
    arcs, ends = [], []
    for later in LATER_S:
        duration = first + later
        cheapest = 1.5 * distance / duration - 0.5 * speed + 0.25 * reward * duration
        if cheapest < SLOWEST_END_MPS:
            cheapest = SLOWEST_END_MPS
        for faster in FASTER_MPS:
            end_speed = cheapest + faster if cheapest + faster < top else top
            arc = least_energy(distance, duration, speed, end_speed, fastest)
            if arc and arc[U] <= u_max >= arc[END_U]:
                arcs.append(arc)
                ends.append(end_speed)
            if end_speed == top:
                break
    return arcs, ends


def _earliest(
    agent: Agent, goal: float, course: Course, ahead: list[Predecessor], margin: float
) -> tuple[float, Vehicle | None]:
    """No vehicle at the goal before this time can be a headway behind every predecessor."""
    safe_set, tail = agent.ability.safe_set, course.tail(course.top)
    earliest, behind = -inf, None
    for other in ahead:
        places = [min(agent.trip.end, other.end, other.its_end + other.shift)]
        if other.lane and other.name:  # the gap is needed from the lane change on
            places.append(
                max(other.start, other.its_start + other.shift - safe_set.headway * course.top)
            )
        motion = other.motion
        for place in places:
            at = place - other.shift + safe_set.standstill_gap + margin
            if place > agent.vehicle.x and at < motion.positions[-1]:
                time = between(at, motion.positions, motion.times) + safe_set.headway
                if place > goal:
                    time -= between(place - goal, tail.positions, tail.times)
                else:
                    time += (goal - place) / course.fastest
                if time > earliest:
                    earliest, behind = time, other.vehicle
    return earliest, behind


def _shortfall(
    agent: Agent,
    ahead: list[Predecessor],
    states: tuple[Floats, Floats, Floats],
    margin: float,
    weights: Floats,
) -> Floats:
    """The price of being outside the guard's safe set, at each instant of each candidate."""
    times, positions, speeds = states
    safe_set = agent.ability.safe_set
    braking, drift = safe_set.braking, safe_set.drift
    # How far ahead a leader must be now, and where it must come to a stop: ``SafeSet.need``.
    clear = positions + safe_set.headway * speeds + (safe_set.standstill_gap + margin)
    excess = np.maximum(speeds + (drift - safe_set.headway * braking), 0.0)
    clear_stop = clear + excess * excess / (2 * braking)
    own_stop = positions + np.square(speeds + drift) / (2 * braking)
    worst = np.zeros(times.shape)
    body = None
    for other in ahead:
        if other.body != body:
            body = other.body
            stop, now = np.maximum(clear_stop, own_stop + body), np.maximum(clear, positions + body)
        its_position, its_speed = other.motion.at(times)
        its_braking = max(braking, other.vehicle.build.hardest_braking)
        short = np.maximum(stop - np.square(its_speed - drift) / (2 * its_braking), now)
        short -= its_position + other.shift
        if other.point > -inf:
            np.minimum(
                short, np.maximum(clear_stop - other.point, own_stop - other.start), out=short
            )
        if other.end < agent.trip.end or other.its_end + other.shift < agent.trip.end + SIGHT_M:
            over = (positions > other.end) | (its_position > other.its_end)
            short[:, 1:][over[:, :-1]] = NO_SHORTFALL_M
        if other.lane and (other.start > agent.vehicle.x or other.its_start > -inf):
            _from_start(short, np.maximum(other.start - positions, other.its_start - its_position))
        # A conflict or a lane change that is not ready in time cannot be put right later.
        np.maximum(worst, short * (weights[-1] if other.name else weights), out=worst)
    return worst


def _from_start(short: Floats, to_go: Floats) -> None:
    """Count a shortfall only from where ``to_go`` reaches zero, which is between two instants."""
    before = to_go > 0
    rows, last = np.nonzero(before[:, :-1] > before[:, 1:])
    near, far = to_go[rows, last], to_go[rows, last + 1]
    at_start = (short[rows, last + 1] * near - short[rows, last] * far) / (near - far)
    short[before] = NO_SHORTFALL_M
    short[rows, last] = at_start
