"""The safe set is invariant, whatever the controller asks and the leader does, and costs little."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.vehicle import UNANNOUNCED, VehicleType

BODY_M = 6.0
STEPS = [0.05, 0.1, 0.2, 0.5, 1.0]


def vtype(braking, hardest):
    return VehicleType(5.0, "passenger", 50.0, 3.0, braking, 1.0, hardest)


def random_brakes(draw):
    braking = draw.uniform(2, 8)
    return braking, braking + draw.choice([0, draw.uniform(0, 5)])


def random_set(draw, drifts=(0.0, 2.0)):
    braking, hardest = random_brakes(draw)
    return SafeSet(
        headway=draw.choice([0.0, 0.6, 1.8, 3.0]),
        standstill_gap=draw.choice([0.0, 8.0]),
        braking=braking,
        hardest_braking=hardest,
        step=draw.choice(STEPS),
        drift=draw.choice(drifts),
        ballistic=draw.random() < 0.5,
    )


def chase(draw, safe_set, leader, its_braking):
    """Full throttle behind a leader that brakes at random. Gives each step's gap and speeds."""
    step, tells = safe_set.step, draw.choice([0, 0.5, 1])
    speed, ahead, u = draw.uniform(0, 35), draw.uniform(0, 35), 0.0
    gap = safe_set.need(speed, ahead, leader, BODY_M)
    for _ in range(200):
        u = draw.choice([-its_braking, -its_braking, 0, 3]) if draw.random() < 0.1 else u
        its_new = min(35.0, max(0.0, ahead + u * step))
        told = its_new if draw.random() < tells else UNANNOUNCED
        allowed = safe_set.limit(
            min(40, speed + 4 * step), speed, gap, ahead, told, leader, BODY_M, safe_set.headway
        )
        new = max(allowed, speed - safe_set.hardest_braking * step, 0.0)
        # The worst that noise can do: carry the follower on, and hold the leader back.
        gap -= safe_set.travel(speed, new) + min(safe_set.drift, speed, new) * step
        gap += safe_set.travel(ahead, its_new) - min(safe_set.drift, ahead, its_new) * step
        yield gap, speed, new
        speed, ahead = new, its_new


SPEEDS, SHARES = st.floats(0, 40), st.floats(0, 1)
BRAKES = st.tuples(st.floats(0.3, 8), st.floats(0, 8)).map(lambda two: (two[0], sum(two)))


@st.composite
def safe_sets(draw):
    braking, hardest = draw(BRAKES)
    return SafeSet(
        headway=draw(st.floats(0, 3)),
        standstill_gap=draw(st.floats(0, 10)),
        braking=braking,
        hardest_braking=hardest,
        step=draw(st.sampled_from(STEPS)),
        drift=draw(st.sampled_from([0.0, 2.0])),
        ballistic=draw(st.booleans()),
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(safe_sets(), BRAKES, SPEEDS, SPEEDS, SHARES, st.floats(0, 20), st.booleans())
def test_one_step_from_a_safe_state_ends_in_a_safe_state(
    safe_set, its_brakes, speed, ahead, share, spare_m, tells
):
    leader, step = vtype(*its_brakes), safe_set.step
    gap = safe_set.least_need(speed, ahead, leader, BODY_M) + spare_m
    its_new = max(0.0, ahead + step * (3 - share * (3 + leader.hardest_braking)))
    told = its_new if tells else UNANNOUNCED
    allowed = safe_set.limit(
        speed + 4 * step, speed, gap, ahead, told, leader, BODY_M, safe_set.headway
    )
    new = max(allowed, speed - safe_set.hardest_braking * step, 0.0)
    gap -= safe_set.travel(speed, new) + min(safe_set.drift, speed, new) * step
    gap += safe_set.travel(ahead, its_new) - min(safe_set.drift, ahead, its_new) * step
    assert gap > safe_set.least_need(new, its_new, leader, BODY_M) - 1e-6


def test_full_throttle_behind_a_hostile_leader_keeps_the_headway_and_never_touches():
    draw, least = random.Random(0), 1e9
    for _ in range(200):
        safe_set, leader = random_set(draw), vtype(*random_brakes(draw))
        for gap, _, speed in chase(draw, safe_set, leader, leader.hardest_braking):
            margin = gap - safe_set.headway * speed - safe_set.standstill_gap
            assert margin > -1e-6
            assert gap > BODY_M - 1e-6
            least = min(least, margin)
    assert least < 1e-3, "the guard is looser than it need be, or the test never pressed it"


def test_only_the_leaders_emergency_needs_emergency_braking():
    draw, car, hardest = random.Random(5), vtype(4.5, 9.0), 0.0
    for _ in range(200):
        step, ballistic = draw.choice(STEPS), draw.random() < 0.5
        safe_set = SafeSet(
            headway=1.8,
            standstill_gap=0,
            braking=4.5,
            hardest_braking=9,
            step=step,
            ballistic=ballistic,
        )
        speed = ahead = draw.uniform(5, 35)
        gap = safe_set.need(speed, ahead, car, BODY_M)
        for _ in range(100):
            told = max(0.01, ahead + draw.choice([-4.5, -4.5, 2]) * step)
            new = safe_set.limit(speed + 2 * step, speed, gap, ahead, told, car, BODY_M, 1.8)
            hardest = max(hardest, (speed - new) / step)
            gap += safe_set.travel(ahead, told) - safe_set.travel(speed, max(new, 0))
            speed, ahead = max(new, 0), told
    assert 4 < hardest < 4.5 + 1e-6


@pytest.mark.parametrize("ballistic", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_a_steady_platoon_needs_no_more_than_the_headway(step, ballistic):
    draw = random.Random(2)
    for _ in range(200):
        braking, hardest = random_brakes(draw)
        safe_set = SafeSet(
            headway=1.8,
            standstill_gap=0,
            braking=braking,
            hardest_braking=hardest,
            step=step,
            ballistic=ballistic,
        )
        speed = draw.uniform(5, 45)
        kept = safe_set.limit(
            50, speed, 1.8 * speed, speed, speed, vtype(braking, hardest), BODY_M, 1.8
        )
        assert kept == pytest.approx(speed)


def test_the_limit_is_the_fastest_speed_that_is_still_safe():
    draw, pressed = random.Random(9), 0
    for _ in range(2000):
        safe_set, leader = random_set(draw, drifts=[0.0]), vtype(*random_brakes(draw))
        speed, ahead = draw.uniform(14, 35), draw.uniform(14, 35)
        gap = safe_set.need(speed, ahead, leader, BODY_M) + draw.uniform(0, 1)
        told = ahead + draw.uniform(-2, 2) * safe_set.step
        new = safe_set.limit(60.0, speed, gap, ahead, told, leader, BODY_M, safe_set.headway)
        gap += safe_set.travel(ahead, told) - safe_set.travel(speed, new)
        if new < 60:
            pressed += 1
            assert gap == pytest.approx(safe_set.need(new, told, leader, BODY_M))
    assert pressed > 1000


def test_a_leader_that_announces_a_stop_has_no_emergency():
    safe_set = SafeSet(headway=0.6, standstill_gap=0, braking=4.5, hardest_braking=9, step=1.0)
    car = vtype(4.5, 9.0)
    gap = safe_set.need(7.0, 3.7, car, BODY_M) + 1e-6
    assert safe_set.limit(7.0, 7.0, gap, 3.7, 0.0, car, BODY_M, 0.6) >= 7.0 - 4.5 - 1e-6


def test_the_need_is_the_headway_until_the_speeds_differ_by_phi_times_braking():
    safe_set = SafeSet(headway=1.8, standstill_gap=0, braking=5.886, hardest_braking=0, step=0.1)
    assert safe_set.need(30, 20, vtype(5.886, 5.886), BODY_M) == pytest.approx(54)
    assert safe_set.need_to_stop(30) == pytest.approx(900 / 11.772 + 1.8**2 * 5.886 / 2)
    assert safe_set.need(30, 20, vtype(4.5, 9.0), BODY_M) > 54
