"""The closed-form trajectories against numerical optima."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from ocbf_traci import Settings
from ocbf_traci.control.paper.optimal import empty_road, optimum
from ocbf_traci.control.slot.arcs import Arc, least_energy

STEPS = 150


def numerical_energy(distance, duration, speed, v_max=1e3, end_speed=None):
    step, v = duration / STEPS, cp.Variable(STEPS + 1)
    limits = [v[0] == speed, cp.sum(v[1:] + v[:-1]) * step / 2 == distance, v >= 0, v <= v_max]
    if end_speed is not None:
        limits.append(v[-1] == end_speed)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(v)) / step / 2), limits).solve("CLARABEL")


def numerical_optimum(distance, speed, weight, v_max):
    return minimize_scalar(
        lambda time: weight * time + numerical_energy(distance, time, speed, v_max),
        bounds=(distance / min(v_max, 45) + 0.2, 60),
        options={"xatol": 1e-3},
    )


@pytest.mark.parametrize(("alpha", "speed"), [(0.01, 15), (0.25, 17.5), (0.4, 20), (0.25, 0)])
def test_the_unconstrained_optimum_is_the_numerical_one(alpha, speed):
    weight = Settings(alpha=alpha).time_weight
    plan, best = optimum(407, speed, weight), numerical_optimum(407, speed, weight, 1e3)
    assert plan.duration == pytest.approx(best.x, abs=0.01)
    assert weight * plan.duration + plan.energy == pytest.approx(best.fun, rel=1e-4)
    assert plan.state(0)[:2] == (0, speed)
    assert plan.state(plan.duration)[::2] == pytest.approx((407, 0))


def test_the_empty_road_keeps_the_speed_limit():
    weight = Settings(alpha=0.4).time_weight
    time, energy = empty_road(407, 17.5, 30, weight)
    best = numerical_optimum(407, 17.5, weight, 30)
    assert time > optimum(407, 17.5, weight).duration + 0.1
    assert weight * time + energy == pytest.approx(best.fun, rel=1e-4)


def test_free_time_means_constant_speed():
    assert empty_road(400, 16, 30, 0.0) == pytest.approx((25, 0))


@pytest.mark.parametrize(
    ("alpha", "time", "energy", "objective"),
    [
        (0.01, 22.6763, 6.7674, 8.4458),
        (0.25, 16.1588, 9.6914, 38.3694),
        (0.4, 14.482, 14.6545, 53.3915),
    ],
)
def test_the_objective_is_that_of_table_one(alpha, time, energy, objective):
    assert Settings(alpha=alpha).objective(time, energy) == pytest.approx(objective, abs=2e-3)


@pytest.mark.parametrize(
    ("duration", "speed", "end_speed"),
    [(18, 17, 26), (14.6, 18, 29), (14.5, 20, 24), (90, 17, 12), (40, 0, 10)],
    ids=["free", "at the limit", "back from the limit", "with a stop", "from rest"],
)
def test_an_arc_has_the_least_energy(duration, speed, end_speed):
    arc = Arc(*least_energy(407, duration, speed, end_speed, 30))
    assert arc.state(duration)[:2] == pytest.approx((407, end_speed))
    assert arc.energy == pytest.approx(
        numerical_energy(407, duration, speed, 30, end_speed), rel=2e-3
    )
    speeds = [arc.state(t)[1] for t in np.linspace(0, duration, 30)]
    assert -1e-9 < min(speeds) <= max(speeds) < 30 + 1e-9


def test_there_is_no_arc_faster_than_the_limit_allows():
    assert least_energy(407, 13, 20, 30, 30) is None
