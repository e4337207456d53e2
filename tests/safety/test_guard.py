"""The guard on hand-made constraints, against a controller that always asks for full throttle."""

import runpy
from math import inf

import pytest
from small_roads import MAIN, car, drive, merge
from staged import CAR, STEP_S, Stage

from ocbf_traci.safety import sources
from ocbf_traci.safety.constraint import (
    ADVISORY,
    EMERGENCY,
    GENTLE,
    ORDINARY,
    RESTORING,
    Constraint,
    stop_at,
)
from ocbf_traci.safety.guard import Guard

BODY_M, HEADWAY_S = 6.0, 1.8


@pytest.fixture
def stage():
    return Stage(merge())


def pair(stage, gap, speed=20.0, its_speed=20.0):
    return stage.put(MAIN, 380, speed), stage.vehicle("a-j_0", 380 - gap, its_speed)


def following(other, **more):
    return Constraint("test", other, 0.0, BODY_M, HEADWAY_S, **more)


def chase(traversal, constraints, other=None, its_u=0.0, seconds=30):
    """Gives its place, speed and acceleration after each step, and the gap to the other."""
    guard, vehicle, travel, rows = (
        Guard(traversal),
        traversal.vehicle,
        traversal.limits.safe_set.travel,
        [],
    )
    for _ in range(round(seconds / STEP_S)):
        speed = guard.limit(min(25.0, vehicle.v + 2.6 * STEP_S), constraints)
        speed = max(speed, vehicle.v - CAR.hardest_braking * STEP_S, 0.0)
        u = (speed - vehicle.v) / STEP_S
        vehicle.x, vehicle.v = vehicle.x + travel(vehicle.v, speed), speed
        if other:
            its_speed = max(0.0, other.v + its_u * STEP_S)
            other.x, other.v = other.x + travel(other.v, its_speed), its_speed
        rows.append((vehicle.x, speed, u, other.x - vehicle.x if other else inf))
    return tuple(zip(*rows, strict=True))


def test_it_stops_at_a_line_with_comfortable_braking(stage):
    places, speeds, accelerations, _ = chase(stage.put(MAIN, 380, 25.0), [stop_at("line", 250.0)])
    assert 249 < places[-1] <= 250
    assert speeds[-1] < 0.01
    assert min(accelerations) > -3.5


def test_a_line_that_comes_too_late_is_not_worth_emergency_braking(stage):
    traversal = stage.put(MAIN, 380, 25.0)
    assert min(chase(traversal, [stop_at("line", traversal.vehicle.x + 20)])[2]) == pytest.approx(
        -4.5
    )


def test_it_keeps_its_headway_behind_an_emergency_stop(stage):
    traversal, other = pair(stage, 40)
    _, speeds, _, gaps = chase(traversal, [following(other)], other, its_u=-9)
    assert all(gap >= HEADWAY_S * speed - 1e-6 for gap, speed in zip(gaps, speeds, strict=True))
    assert BODY_M <= gaps[-1] < BODY_M + 0.5


def test_a_short_headway_grows_back_gently_unless_it_is_an_emergency(stage):
    hardest = {}
    for braking in (RESTORING, ORDINARY, EMERGENCY):
        stage.clear()
        traversal, other = pair(stage, 22)
        _, speeds, accelerations, gaps = chase(
            traversal, [following(other, braking=braking)], other
        )
        assert gaps[-1] > 0.99 * HEADWAY_S * speeds[-1]
        hardest[braking] = -min(accelerations)
    assert hardest[RESTORING] < 2.6
    assert (hardest[ORDINARY], hardest[EMERGENCY]) == pytest.approx((4.5, 9))


def test_bodies_are_kept_apart_while_a_headway_grows_back(stage):
    traversal, other = pair(stage, 16)
    gaps = chase(traversal, [following(other, braking=RESTORING)], other, its_u=-4.5)[3]
    assert min(gaps) >= BODY_M - 1e-6


def test_a_gap_that_is_due_at_a_point_is_opened_by_then(stage):
    traversal, other = pair(stage, 2)
    due = following(other, braking=GENTLE, point=300.0, partner_from=-inf)
    rows = zip(*chase(traversal, [due], other), strict=True)
    before = [row for row in rows if row[0] <= 300]
    assert before[-1][3] > 0.9 * HEADWAY_S * before[-1][1]
    assert min(u for _, _, u, _ in before) > -2.5


def test_with_a_vehicle_and_a_line_either_will_do(stage):
    traversal, other = pair(stage, -5, its_speed=0.0)
    either = following(other, line=200.0, point=210.0)
    assert 195 < chase(traversal, [either], other)[0][-1] <= 200
    other.x, other.v = 260.0, 25.0
    assert chase(traversal, [either], other, seconds=5)[0][-1] > 220


@pytest.mark.parametrize(
    "idle", [{"braking": ADVISORY}, {"until": 0.0}, {"cleared": 0.0, "headway": 0.0}]
)
def test_advice_and_what_has_lapsed_do_not_bind(stage, idle):
    traversal, other = pair(stage, 10)
    assert Guard(traversal).limit(20.5, [Constraint("test", other, body=BODY_M)]) < 20.5
    assert Guard(traversal).limit(20.5, [Constraint("test", other, body=BODY_M, **idle)]) == 20.5


def test_the_tightest_binds_and_is_named_in_any_order(stage):
    traversal, other = pair(stage, 37)
    near, far = stop_at("near", traversal.vehicle.x + 50), following(other)
    alone = Guard(traversal).limit(20.5, [near])
    for constraints in ([near, far], [far, near]):
        guard = Guard(traversal)
        assert guard.limit(20.5, constraints) == alone < 20.5
        assert guard.binding is near


@pytest.mark.parametrize("speed", [0.0, 3.0, 12.0, 25.0])
def test_skipping_what_is_far_changes_no_answer(stage, speed):
    traversal, other = pair(stage, 10, speed, 0.0)
    safe_set, wanted = traversal.limits.safe_set, speed + 0.5
    for gap in range(6, 160):
        other.x = traversal.vehicle.x + gap
        exact = safe_set.limit(
            wanted, speed, gap, 0.0, other.announced_speed, CAR, BODY_M, HEADWAY_S
        )
        assert Guard(traversal).limit(wanted, [following(other)]) == pytest.approx(exact)


TOLL_BOOTH = """
from ocbf_traci.safety.constraint import stop_at

def constraints(traversal, scene):
    return [stop_at("toll booth", 200.0)] if scene.now < 30 else []
"""


def test_a_new_kind_of_constraint_is_one_module(tmp_path, monkeypatch):
    (tmp_path / "toll_booth.py").write_text(TOLL_BOOTH, encoding="utf-8")
    shown = set()

    def law(view):
        shown.update(each.name for each in view.constraints)
        return view.u_max

    # The package finds its modules as it is imported, so it is run again with one folder more.
    folders = {"__path__": [*sources.__path__, str(tmp_path)]}
    found = runpy.run_path(sources.__file__, folders, run_name=sources.__name__)["_SOURCES"]
    monkeypatch.setattr(sources, "_SOURCES", found)
    run = drive(merge(), car("v"), controller=law)
    assert "toll booth" in shown
    waiting = next(each for each in run.seen["v"] if each.time == 29)
    assert waiting.speed < 0.01
    assert waiting.position == pytest.approx(205, abs=1)  # its odometer started 5 m in
    assert run.arrival_s() > 30
