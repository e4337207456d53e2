"""The guard's safe set is invariant, whatever the controller asks and the leader does."""

import random

import pytest

from ocbf_traci.safety.safe_set import SafeSet

BODY_M = 6.0


def random_guard(draw, drifts=(0.0, 2.0)):
    return SafeSet(
        headway=draw.choice([0.0, 0.6, 1.8, 3.0]),
        standstill_gap=draw.choice([0.0, 8.0]),
        braking=draw.uniform(2, 8),
        step=draw.choice([0.05, 0.1, 0.5, 1.0]),
        drift=draw.choice(drifts),
        ballistic=draw.random() < 0.5,
    )


@pytest.mark.parametrize("seed", range(4))
def test_full_throttle_behind_a_hostile_leader_keeps_the_headway_and_never_touches(seed):
    draw, least = random.Random(seed), 1e9
    for _ in range(150):
        guard = random_guard(draw)
        step, hardest = guard.step, draw.uniform(2, 10)
        speed, ahead, u = draw.uniform(0, 35), draw.uniform(0, 35), 0.0
        gap = guard.need(speed, ahead, hardest, BODY_M)
        for _ in range(200):
            allowed = guard.limit(min(40, speed + 4 * step), speed, gap, ahead, hardest, BODY_M)
            new = max(allowed, speed - guard.braking * step, 0.0)
            u = draw.choice([-hardest, -hardest, 0, 3]) if draw.random() < 0.1 else u
            its_new = min(35.0, max(0.0, ahead + u * step))
            # The worst that noise can do: carry the follower on, and hold the leader back.
            gap -= guard.travel(speed, new) + min(guard.drift, speed, new) * step
            gap += guard.travel(ahead, its_new) - min(guard.drift, ahead, its_new) * step
            speed, ahead = new, its_new
            margin = gap - (guard.headway - guard.lag) * speed - guard.standstill_gap
            # Stopping takes a whole step, so δ alone can be missed by the overrun.
            assert margin > -1e-6 - (guard.overrun if speed == 0 else 0)
            assert gap > BODY_M - 1e-6
            least = min(least, margin)
    assert least < 1e-3, "the guard is looser than it need be, or the test never pressed it"


def test_the_limit_is_the_fastest_speed_that_is_still_safe():
    draw, pressed = random.Random(9), 0
    for _ in range(2000):
        guard = random_guard(draw, drifts=[0.0])
        hardest = max(guard.braking, draw.uniform(2, 10))
        speed, ahead = draw.uniform(10, 35), draw.uniform(11, 35)
        gap = guard.need(speed, ahead, hardest, BODY_M) + draw.uniform(0, 1)
        new = guard.limit(60.0, speed, gap, ahead, hardest, BODY_M)
        its_new = ahead - hardest * guard.step
        gap += guard.travel(ahead, its_new) - guard.travel(speed, new)
        assert new >= speed - guard.braking * guard.step - 1e-9
        if new < 60:
            pressed += 1
            assert gap == pytest.approx(guard.need(new, its_new, hardest, BODY_M))
    assert pressed > 1000


def test_the_need_is_the_headway_until_the_speeds_differ_by_phi_times_braking():
    guard = SafeSet(headway=1.8, standstill_gap=0.0, braking=5.886, step=0.1)
    assert guard.need(30, 20, 5.886, BODY_M) == pytest.approx(54)
    assert guard.need(30, 0, 5.886, BODY_M) == pytest.approx(900 / 11.772 + 1.8**2 * 5.886 / 2)
    assert guard.need(30, 20, 9.0, BODY_M) > 54
