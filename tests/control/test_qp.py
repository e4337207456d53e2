"""The barrier rows, and the closed form against cvxpy."""

import random
from dataclasses import replace
from importlib.util import find_spec

import pytest

from ocbf_traci import Neighbour, Settings, View
from ocbf_traci.control.paper.ocbf import Cbf, merge_barrier
from ocbf_traci.control.qp import INFEASIBLE, Problem, solve_exact, solver_named

VIEW = View("i", 0.1, 1.8, 0.0, -5.886, 3.924, 0.0, 18.0, 407.0, 5.0, 100.0, 22.0, 30.0)


def random_problem(draw):
    error = draw.choice([0.0, draw.gauss(0, 0.3), draw.gauss(0, 5)])
    rows = [
        (
            f"row{i}",
            draw.choice([0.0, 1.0, -1.0, 1.8, draw.uniform(-2, 2)]),
            draw.gauss(1, 1.3) ** 3,
        )
        for i in range(draw.randint(0, 5))
    ]
    weight = draw.choice([0.1, 1.0, 10.0])
    return Problem(-5.886, 3.924, weight, draw.gauss(0, 3), 2 * error, 10 * error**2, rows)


@pytest.mark.parametrize("name", ["clarabel", "ecos"])
def test_the_closed_form_agrees_with_cvxpy(name):
    if find_spec(name) is None:
        pytest.skip(f"{name} has no wheel for this Python")
    reference, draw, outcomes = solver_named(name), random.Random(1), []
    for _ in range(600):
        problem = random_problem(draw)
        (u, binding), (expected, status) = solve_exact(problem), reference(problem)
        assert (binding == INFEASIBLE) == (status == INFEASIBLE), problem
        assert u == pytest.approx(expected, abs=2e-3), problem
        outcomes.append(binding[:3])
    assert min(outcomes.count(kind) for kind in ("", "inf", "row", "u_m")) > 20


@pytest.mark.parametrize("standstill_gap", [0.0, 6.0])
def test_the_merge_rows_derivative_is_the_barriers(standstill_gap):
    view, u, dt = replace(VIEW, standstill_gap=standstill_gap), -1.3, 1e-6
    partner = Neighbour("j", 12.0, 25.0, 5.0, "M2", distance=300.0, ramp=400.0, handicap=3.0)
    value, headway, drift = merge_barrier(view, partner)
    moved = replace(partner, gap=12.0 + (25.0 - 22.0) * dt, distance=300.0 - 22.0 * dt)
    later = merge_barrier(replace(view, speed=22.0 + u * dt), moved)[0]
    assert (later - value) / dt == pytest.approx(drift - headway * u, abs=1e-4)


def test_phi_runs_from_no_gap_at_entry_to_the_headway_at_the_point():
    view = replace(VIEW, standstill_gap=6.0, speed=18.0)
    partner = Neighbour("j", 0.0, 18.0, 5.0, "M2", distance=400.0, ramp=400.0)
    assert merge_barrier(view, partner)[:2] == pytest.approx((0, -6 / 18))
    assert merge_barrier(view, replace(partner, distance=0.0))[1] == 1.8


@pytest.mark.parametrize(("class_k", "allowed"), [("cubic", 8.0), ("linear", 2.0)])
def test_the_rear_end_row_binds_by_its_class_k_function(class_k, allowed):
    view = replace(VIEW, leader=Neighbour("p", 1.8 * 22 + 2, 17.0, 5.0))
    view.settings, law = Settings(class_k=class_k), Cbf()
    assert (law(view), law.binding) == (pytest.approx((allowed - 5) / 1.8), "rear_end")
