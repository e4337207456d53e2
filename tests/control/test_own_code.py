"""A user's code in the forms in which people write it."""

import copy
import functools
import math
import pickle
from importlib.util import find_spec

import numpy as np
import pytest

import ocbf_traci
from ocbf_traci import Barrier, Ocbf

SOLVERS = ["exact", *filter(find_spec, ["ecos", "clarabel"])]


class Cruise:
    def __init__(self, speed=30.0):
        self.speed = speed

    def __call__(self, view):
        return self.speed - view.speed


def time_s(controller, **settings):
    result = ocbf_traci.run("single-lane", controller=controller, duration=15, step=0.5, **settings)
    return result.summary["mean"]["travel_time_s"]


def test_a_class_takes_its_parameters_from_a_partial_or_from_params():
    slow = time_s(functools.partial(Cruise, speed=12))
    assert slow > 1.5 * time_s(Cruise)
    assert time_s(Cruise, params={"speed": 12}) == slow == time_s(Cruise, **{"params.speed": "12"})


def test_a_parameter_that_nothing_takes_is_named():
    with pytest.raises(ocbf_traci.InputError, match=r"params\.sped"):
        time_s(Cruise, params={"sped": 12})


def test_an_array_of_one_number_is_an_answer():
    assert time_s(lambda view: np.array([0.5])) == time_s(lambda view: 0.5)


QUICK = {"duration": 12, "step": 0.5}
BRIEF = {"duration": 3, "step": 1}


class Slow(Ocbf):
    def __init__(self, limit=22.0, class_k=None):
        self.limit, self.form = limit, class_k

    def barriers(self, view):
        own = Barrier("slow", self.limit - view.speed, drift=0.0, gain=-1.0, class_k=self.form)
        return [*super().barriers(view), own]


def top_speed(result):
    return max(row["speed_mps"] for row in result.steps)


def test_the_class_an_instance_and_a_wrapper_are_the_built_in_controller():
    class Wrapper:
        def __init__(self):
            self.inner = Ocbf()

        def __call__(self, view):
            return self.inner(view)

    usual = ocbf_traci.run(controller="ocbf", **QUICK).vehicles
    for controller in (Ocbf, Ocbf(), Wrapper):
        assert ocbf_traci.run(controller=controller, **QUICK).vehicles == usual


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_keeps_an_added_barrier(solver):
    result = ocbf_traci.run(controller=Slow, solver=solver, log=True, **BRIEF)
    assert top_speed(result) == pytest.approx(22, abs=0.3)
    assert "slow" in {row["binding"] for row in result.steps}


def test_a_barrier_is_replaced_or_removed_and_the_guard_stays():
    class Wider(Ocbf):
        def barriers(self, view):
            own = super().barriers(view)
            return [b._replace(value=b.value - 10) if b.name == "rear_end" else b for b in own]

    class Blind(Ocbf):
        def barriers(self, view):
            return [each for each in super().barriers(view) if each.name.startswith("v_")]

    usual, wider, blind = (
        ocbf_traci.run(controller=each, log=True, **QUICK) for each in (Ocbf, Wider, Blind)
    )
    assert wider.summary["mean"]["travel_time_s"] > usual.summary["mean"]["travel_time_s"]
    assert "rear_end" in {row["binding"] for row in usual.steps}
    assert "rear_end" not in {row["binding"] for row in blind.steps}
    assert blind.summary["safety"]["headway_violations"] == 0
    assert blind.summary["control"]["guard_interventions"] > 0


def test_the_class_k_function_and_the_reference_are_the_users():
    class Lazy(Slow):
        def class_k(self, value):
            return 0.1 * value

    class Steady(Ocbf):
        def reference(self, view):
            return 0.0, 21.0

    def steps(controller):
        return ocbf_traci.run("single-lane", controller=controller, log=True, **QUICK).steps

    for controller in (Lazy, Slow(class_k=lambda value: 0.1 * value)):
        bound = [row for row in steps(controller) if row["binding"] == "slow"]
        wanted = [0.1 * (22 - row["speed_mps"]) for row in bound]
        assert [row["asked_mps2"] for row in bound] == pytest.approx(wanted, abs=1e-5)
        assert bound
    assert steps(Steady)[-1]["speed_mps"] == pytest.approx(21, abs=0.5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_of_rows_that_cannot_all_be_met_the_slowest_is_kept(solver):
    class Torn(Ocbf):
        def barriers(self, view):
            torn = [Barrier("brake", 0, -1, -1), Barrier("hurry", 0, -1, 1)]
            return torn if view.position < 50 else []

    result = ocbf_traci.run(controller=Torn, solver=solver, log=True, **BRIEF)
    assert (result.steps[0]["asked_mps2"], result.steps[0]["binding"]) == (-1, "infeasible")
    assert result.summary["control"]["infeasible_qps"] > 0


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("listed", "told"),
    [
        ([Barrier("mine", math.nan, 0, 1)], "'mine' has value=nan"),
        ([Barrier("mine", 1, None, 1)], "'mine' has drift=None"),
        ([Barrier("mine", 1, 0, "1")], "'mine' has gain='1'"),
        ([Barrier("mine", 1, 0, 1, 2.0)], "'mine' has class_k=2.0"),
        ([Barrier("mine", -1, 0, 1, lambda value: value**0.5)], "'mine' has a class_k"),
        ([("mine", 1, 0, 1)], "must be a Barrier"),
        (None, "list of Barrier"),
    ],
)
def test_a_malformed_barrier_is_named(listed, told, log):
    controller = type("Mine", (Ocbf,), {"barriers": lambda self, view: listed})
    with pytest.raises(ocbf_traci.RunError, match=told):
        ocbf_traci.run(controller=controller, log=log, **BRIEF)


def test_a_neighbours_acceleration_and_plan_come_by_the_link():
    def heard(**link):
        own, told = {}, []

        class Listen(Ocbf):
            def __call__(self, view):
                own[view.id, view.time] = view.acceleration
                for each in filter(None, [view.leader, *view.merges]):
                    told.append((each.id, view.time, each.acceleration, each.plan))
                return super().__call__(view)

        def on_time(zone):
            return ocbf_traci.Schedule(times={each.id: each.expected_time for each in zone.cavs})

        ocbf_traci.run("single-lane", controller=Listen, coordinator=on_time, **QUICK, **link)
        return own, [row for row in told if (row[0], row[1] - 2) in own and row[:2] in own]

    own, told = heard()
    assert all(u == own[name, time] for name, time, u, _ in told)
    assert any(plan for *_, plan in told)
    own, told = heard(delay=0.5)  # up to the coordinator, and down again
    assert all(u in (0, own[name, time - 1]) for name, time, u, _ in told)
    assert any(u for _, _, u, _ in told)
    _, told = heard(blackouts=[(0, 15)])
    assert {(u, plan) for _, time, u, plan in told if time < 15} == {(0, None)}


def test_a_view_can_be_kept_and_writing_to_it_moves_no_limit():
    kept = []

    def vandal(view):
        if view.leader and view.merges:
            kept.append((pickle.dumps(view), copy.deepcopy(view), view.speed, view.constraints))
        for each in filter(None, [view.leader, *view.merges]):
            each.gap, each.speed, each.headway, each.length = 1e3, 99, 0, 0
        view.merges.clear()
        view.constraints.clear()
        view.headway = view.standstill_gap = view.speed = view.position = 0
        view.u_max = view.speed_limit = 99
        return 99

    written = ocbf_traci.run(controller=vandal, **QUICK).vehicles
    assert written == ocbf_traci.run(controller=lambda view: 99, **QUICK).vehicles
    packed, copied, speed, constraints = kept[0]
    for view in (pickle.loads(packed), copied):
        assert (view.speed, view.constraints) == (speed, constraints)


def test_cacc_opens_the_gaps_without_the_guard():
    summary = ocbf_traci.run("single-lane", controller="cacc", duration=40, step=0.2).summary
    assert summary["safety"]["collisions"] == summary["safety"]["headway_violations"] == 0
    assert summary["control"]["guard_interventions"] < 0.01 * summary["control"]["decisions"]


def test_feasibility_constraints_leave_fewer_qps_without_a_solution():
    def infeasible(controller):
        result = ocbf_traci.run("single-lane", controller=controller, duration=60, step=0.2)
        return result.summary["control"]["infeasible_qps"]

    assert infeasible("feasible") < infeasible("ocbf") / 2


def test_a_bad_parameter_gets_one_line():
    with pytest.raises(ocbf_traci.InputError, match=r"\Aparams\.speed = \[1\][^\n]*\Z"):
        time_s(Cruise, params={"speed": [1]})
    with pytest.raises(ocbf_traci.RunError, match=r"params\.kp = 'high'"):
        time_s("cacc", params={"kp": "high"})
