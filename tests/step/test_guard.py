"""The guard on hand-made constraints, against a controller that always asks for full throttle."""

from math import inf

import pytest
from point_masses import BODY_M, CAR, HEADWAY_S, SAFE_SET, STEP_S, following, vehicle

from ocbf_traci.step.constraints import GiveWay, OpenGap, RegainGap, StopAt
from ocbf_traci.step.guard import guard

START_M = 8.37


def pair(gap, speed=20.0, its_speed=20.0):
    return vehicle(START_M, speed), vehicle(START_M + gap, its_speed)


def stop_at(cause, line):
    return StopAt(line, cause, max_decel=CAR.braking, early_decel=2.5)


def limit(own, wanted, constraints):
    return guard(SAFE_SET, own.x, own.v, wanted, constraints)[0]


def chase(own, constraints, other=None, its_u=0.0, seconds=30):
    """Gives its place, speed and acceleration after each step, and the gap to the other."""
    travel, rows = SAFE_SET.travel, []
    for _ in range(round(seconds / STEP_S)):
        speed = limit(own, min(25.0, own.v + 2.6 * STEP_S), constraints)
        speed = max(speed, own.v - CAR.hardest_braking * STEP_S, 0.0)
        u = (speed - own.v) / STEP_S
        own.x, own.v = own.x + travel(own.v, speed), speed
        if other:
            its_speed = max(0.0, other.v + its_u * STEP_S)
            other.x, other.v = other.x + travel(other.v, its_speed), its_speed
        rows.append((own.x, speed, u, other.x - own.x if other else inf))
    return tuple(zip(*rows, strict=True))


def test_it_stops_at_a_line_with_comfortable_braking():
    places, speeds, accelerations, _ = chase(vehicle(START_M, 25.0), [stop_at("line", 250.0)])
    assert 249 < places[-1] <= 250
    assert speeds[-1] < 0.01
    assert min(accelerations) > -3.5


def test_a_line_that_comes_too_late_is_not_worth_emergency_braking():
    own = vehicle(START_M, 25.0)
    assert min(chase(own, [stop_at("line", own.x + 20)])[2]) == pytest.approx(-4.5)


def test_it_keeps_its_headway_behind_an_emergency_stop():
    own, other = pair(40)
    _, speeds, _, gaps = chase(own, [following(other)], other, its_u=-9)
    assert all(gap >= HEADWAY_S * speed - 1e-6 for gap, speed in zip(gaps, speeds, strict=True))
    assert BODY_M <= gaps[-1] < BODY_M + 0.5


def test_a_short_headway_grows_back_gently_unless_it_is_an_emergency():
    def hardest(constraint_for):
        own, other = pair(22)
        _, speeds, accelerations, gaps = chase(own, [constraint_for(other)], other)
        assert gaps[-1] > 0.99 * HEADWAY_S * speeds[-1]
        return -min(accelerations)

    assert hardest(lambda other: RegainGap(following(other))) < 2.6
    assert hardest(lambda other: following(other, max_decel=4.5)) == pytest.approx(4.5)
    assert hardest(following) == pytest.approx(9)


def test_bodies_are_kept_apart_while_a_headway_grows_back():
    own, other = pair(16)
    gaps = chase(own, [RegainGap(following(other))], other, its_u=-4.5)[3]
    assert min(gaps) >= BODY_M - 1e-6


def test_a_gap_that_is_due_at_a_point_is_opened_by_then():
    own, other = pair(2)
    due = OpenGap(following(other), by=300.0)
    rows = zip(*chase(own, [due], other), strict=True)
    before = [row for row in rows if row[0] <= 300]
    assert before[-1][3] > 0.9 * HEADWAY_S * before[-1][1]
    assert min(u for _, _, u, _ in before) > -2.5


def test_with_a_vehicle_and_a_line_either_will_do():
    own, other = pair(-5, its_speed=0.0)
    either = GiveWay(following(other), StopAt(200.0, "test"), 210.0, HEADWAY_S)
    assert 195 < chase(own, [either], other)[0][-1] <= 200
    other.x, other.v = 260.0, 25.0
    assert chase(own, [either], other, seconds=5)[0][-1] > 220


@pytest.mark.parametrize("lapsed", [{"until": 0.0}, {"cleared": 0.0}])
def test_what_has_lapsed_does_not_bind(lapsed):
    own, other = pair(10)
    assert limit(own, 20.5, [following(other, headway=0.0)]) < 20.5
    assert limit(own, 20.5, [following(other, headway=0.0, **lapsed)]) == 20.5


def test_the_tightest_binds_and_is_named_in_any_order():
    own, other = pair(37)
    near, far = stop_at("near", own.x + 50), following(other)
    alone = limit(own, 20.5, [near])
    for constraints in ([near, far], [far, near]):
        speed, binding = guard(SAFE_SET, own.x, own.v, 20.5, constraints)
        assert speed == alone < 20.5
        assert binding is near


@pytest.mark.parametrize("speed", [0.0, 3.0, 12.0, 25.0])
def test_skipping_what_is_far_changes_no_answer(speed):
    own, other = pair(10, speed, 0.0)
    safe_set, wanted = SAFE_SET, speed + 0.5
    for gap in range(6, 160):
        other.x = own.x + gap
        exact = safe_set.limit(
            wanted, speed, gap, 0.0, other.announced_speed, CAR, BODY_M, HEADWAY_S
        )
        assert limit(own, wanted, [following(other)]) == pytest.approx(exact)
