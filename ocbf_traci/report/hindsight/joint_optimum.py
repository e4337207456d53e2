"""The least-cost speeds of many vehicles together, by sequential convex programming.

A vehicle's way is cut into equal segments of length h. The unknowns are its speeds at the nodes,
and its acceleration is constant between two of them. With speeds a and b at a segment's ends:

    time = 2h / (a + b)      u = (b² − a²) / 2h      energy = (b − a)² (a + b) / 4h

    minimise    Σ time_cost · time + (1 − α) · energy
    subject to  the limits on speed and on u, and for each place that two vehicles pass in turn
                follower's time there ≥ leader's time at max(φv + δ, body) beyond it

Exit times are free, and the last row is not convex. Each round solves a QP in which the rows are
linear about the present speeds, so the result is a local optimum.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from ocbf_traci.report.tracks import Floats, Integers
from ocbf_traci.settings import Settings

_LEAST_NODE_SPEED_MPS = 0.05  # a segment at speed zero would take for ever
_MOST_ROUNDS = 40
_LATE_TOLERANCE_S = 0.002
# Entry times are fixed, and one segment cannot always copy how the run got out of a tight entry.
_ENTRY_TOLERANCE_S = 0.05
_CONTROL_TOLERANCE_MPS2 = 0.005
_COST_TOLERANCE = 1e-4
_PENALTY = 200.0  # price of a second inside the headway, in seconds of travel


@dataclass(frozen=True)
class Problem:
    """Arrays by vehicle, by vehicle and node, and by headway row."""

    settings: Settings
    segment_m: Floats
    entry_s: Floats
    entry_speed_mps: Floats
    top_speed_mps: Floats
    follower: Integers
    follower_m: Floats
    leader: Integers
    leader_m: Floats
    body_m: Floats  # the leader's length and the clearance
    allowance_m: Floats  # how far inside the headway the follower may be


@dataclass(frozen=True)
class _Passing:
    """When and how fast vehicles pass given places, with derivatives by the flattened speeds."""

    time_s: Floats
    speed_mps: Floats
    node: Integers  # the flattened index of the node before each place
    time_slope: tuple[Floats, Floats]  # by the speeds at that node and the next
    speed_slope: tuple[Floats, Floats]


def _durations(problem: Problem, speeds: Floats) -> Floats:
    return 2 * problem.segment_m[:, None] / (speeds[:, :-1] + speeds[:, 1:])


def _controls(problem: Problem, speeds: Floats) -> Floats:
    return np.diff(speeds**2) / (2 * problem.segment_m[:, None])


def times_and_energies(problem: Problem, speeds: Floats) -> tuple[Floats, Floats]:
    """Each vehicle's travel time and ∫½u²dt, exactly."""
    durations = _durations(problem, speeds)
    return durations.sum(axis=1), (durations * _controls(problem, speeds) ** 2 / 2).sum(axis=1)


def _passing(problem: Problem, speeds: Floats, vehicle: Integers, place_m: Floats) -> _Passing:
    segments = speeds.shape[1] - 1
    length_m = problem.segment_m[vehicle]
    segment = np.clip(place_m // length_m, 0, segments - 1).astype(np.intp)
    share = np.clip(place_m / length_m - segment, 0, 1)
    beyond_m = np.maximum(place_m - segments * length_m, 0)  # driven at the exit speed
    a, b = speeds[vehicle, segment], speeds[vehicle, segment + 1]
    speed = np.maximum(np.sqrt((1 - share) * a**2 + share * b**2), _LEAST_NODE_SPEED_MPS)
    by_a, by_b = (1 - share) * a / speed, share * b / speed
    durations = _durations(problem, speeds)
    node_s = problem.entry_s[vehicle] + (durations.cumsum(axis=1) - durations)[vehicle, segment]
    within_s = 2 * share * length_m / (a + speed)
    rate = -within_s / (a + speed)
    return _Passing(
        node_s + within_s + beyond_m / b,
        speed,
        vehicle * (segments + 1) + segment,
        (rate * (1 + by_a), rate * by_b - beyond_m / b**2),
        (by_a, by_b),
    )


def _passings(problem: Problem, speeds: Floats) -> tuple[_Passing, _Passing, Floats]:
    """Each row's follower at its place, its leader a gap beyond, and the gap's slope by speed."""
    settings = problem.settings
    follower = _passing(problem, speeds, problem.follower, problem.follower_m)
    headway_m = settings.headway * follower.speed_mps + settings.standstill_gap
    gap_m = np.maximum(headway_m, problem.body_m) - problem.allowance_m
    leader = _passing(problem, speeds, problem.leader, problem.leader_m + gap_m)
    return follower, leader, np.where(headway_m > problem.body_m, settings.headway, 0.0)


def lateness_s(problem: Problem, speeds: Floats) -> Floats:
    """For each headway row, how long after the follower's arrival its leader is clear."""
    follower, leader, _ = _passings(problem, speeds)
    return leader.time_s - follower.time_s


def _headway_change(
    problem: Problem, speeds: Floats, change: cp.Variable, delay: cp.Variable
) -> cp.Expression:
    """The first-order change in lateness_s, given changes in the nodes' speeds and times."""
    follower, leader, gap_slope = _passings(problem, speeds)
    rows = np.arange(len(gap_slope))

    def matrix(*terms: tuple[Integers, Floats]) -> sparse.csr_array:
        nodes, values = (np.concatenate(part) for part in zip(*terms, strict=True))
        shape = (len(rows), speeds.size)
        return sparse.csr_array((values, (np.tile(rows, len(terms)), nodes)), shape=shape)

    through_gap = gap_slope / leader.speed_mps
    by_speed = matrix(
        *((leader.node + k, leader.time_slope[k]) for k in (0, 1)),
        *(
            (follower.node + k, through_gap * follower.speed_slope[k] - follower.time_slope[k])
            for k in (0, 1)
        ),
    )
    by_time = matrix((leader.node, np.ones(len(rows))), (follower.node, -np.ones(len(rows))))
    return cp.Constant(by_speed) @ cp.vec(change, "C") + cp.Constant(by_time) @ cp.vec(delay, "C")


def _step(problem: Problem, speeds: Floats, reach: float) -> Floats | None:
    """The best change of speeds, each by at most the share `reach`, in the local model."""
    settings = problem.settings
    change, delay = cp.Variable(speeds.shape), cp.Variable(speeds.shape)
    length_m = problem.segment_m[:, None]
    a, b = speeds[:, :-1], speeds[:, 1:]
    total, rise = a + b, b - a
    total_change, rise_change = change[:, 1:] + change[:, :-1], change[:, 1:] - change[:, :-1]
    time_slope = -2 * length_m / total**2
    weight = (1 - settings.alpha) / (4 * length_m)
    cost = cp.sum(
        cp.multiply(settings.time_cost * time_slope + weight * rise**2, total_change)
        + cp.multiply(2 * weight * rise * total, rise_change)
    )
    cost += cp.sum_squares(cp.multiply(np.sqrt(weight * total), rise_change))
    curvature = -settings.time_cost * time_slope / total
    cost += cp.sum_squares(cp.multiply(np.sqrt(curvature), total_change))

    control = _controls(problem, speeds) + (
        cp.multiply(b / length_m, change[:, 1:]) - cp.multiply(a / length_m, change[:, :-1])
    )
    room = reach * np.maximum(speeds, 2)
    floor = np.minimum(
        max(_LEAST_NODE_SPEED_MPS, settings.v_min), np.maximum(speeds, _LEAST_NODE_SPEED_MPS)
    )
    overshoot = cp.Variable(total.shape, nonneg=True)
    rows = [
        change[:, 0] == 0,
        delay[:, 0] == 0,
        delay[:, 1:] - delay[:, :-1] == cp.multiply(time_slope, total_change),
        change[:, 1:] <= np.minimum(room, problem.top_speed_mps - speeds)[:, 1:],
        change[:, 1:] >= np.maximum(-room, floor - speeds)[:, 1:],
        control <= settings.u_max + overshoot,
        control >= settings.u_min - overshoot,
    ]
    # Rows may be broken at a price, so that the search can start where they do not hold.
    price = _PENALTY * max(settings.time_cost, 1.0)
    cost += price * cp.sum(overshoot)
    if problem.follower.size:
        late = lateness_s(problem, speeds) + _headway_change(problem, speeds, change, delay)
        cost += price * cp.sum(cp.pos(late))
    with warnings.catch_warnings():
        # An inaccurate step does no harm: solve_jointly checks the true rows.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            cp.Problem(cp.Minimize(cost), rows).solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return None if change.value is None else np.asarray(change.value)


def _within_limits(problem: Problem, speeds: Floats) -> bool:
    controls, settings = _controls(problem, speeds), problem.settings
    overshoot = max(controls.max() - settings.u_max, settings.u_min - controls.min())
    entering = problem.follower_m <= problem.segment_m[problem.follower]
    on_time = lateness_s(problem, speeds) <= np.where(
        entering, _ENTRY_TOLERANCE_S, _LATE_TOLERANCE_S
    )
    return bool(overshoot <= _CONTROL_TOLERANCE_MPS2 and on_time.all())


def solve_jointly(problem: Problem) -> Floats | None:
    """Speeds by vehicle and node that keep every limit; None if the search finds none."""
    speeds = np.minimum(np.maximum(problem.entry_speed_mps, 5)[:, None], problem.top_speed_mps)
    speeds[:, 0] = problem.entry_speed_mps
    reach, last_cost, last_step = 0.5, np.inf, np.zeros_like(speeds)
    for _ in range(_MOST_ROUNDS):
        step = _step(problem, speeds, reach)
        if step is None:
            return None
        speeds[:, 1:] += step[:, 1:]
        times_s, energies = times_and_energies(problem, speeds)
        cost = problem.settings.objective(times_s.mean(), energies.mean())
        if abs(cost - last_cost) <= _COST_TOLERANCE * (1 + cost) and _within_limits(
            problem, speeds
        ):
            return speeds
        if np.vdot(step, last_step) < 0:  # It overshot, so the local model needs shorter steps.
            reach *= 0.6
        last_cost, last_step = cost, step
    return None
