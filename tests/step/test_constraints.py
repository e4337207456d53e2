"""Each kind of constraint gives one speed, whatever the others give, and keeps its promise."""

from dataclasses import replace
from itertools import permutations
from math import inf
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from point_masses import BODY_M, CAR, following, vehicle

from ocbf_traci.step.constraints import (
    LINE_MARGIN_M,
    Follow,
    GiveWay,
    OpenGap,
    RegainGap,
    SpeedCap,
    StopAt,
    announcer_of,
)
from ocbf_traci.step.guard import guard
from ocbf_traci.step.laws import GENTLE_BRAKING
from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.vehicle import UNANNOUNCED

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
TOP_MPS, ROUNDING = 35.0, 1e-6
SPEEDS = st.floats(0, TOP_MPS)
# Hypothesis prefers round and extreme numbers. These tests need many states near a boundary.
DRAWS = st.integers(0, 2**32).map(Random)
STATES_PER_DRAW = 40


def random_set(draw, drifts=(0.0, 2.0)):
    braking = draw.uniform(2, CAR.braking)
    return SafeSet(
        headway=draw.choice([0.6, 1.8]),
        standstill_gap=draw.choice([0.0, 8.0]),
        braking=braking,
        hardest_braking=braking + draw.choice([0, 4.5]),
        step=draw.choice([0.1, 0.2, 0.5, 1.0]),
        drift=draw.choice(drifts),
        ballistic=draw.random() < 0.5,
    )


def random_place(draw):
    return draw.uniform(-5, draw.choice([20, 80, 300]))


def random_speed(draw):
    return draw.uniform(0, draw.choice([0, 5, TOP_MPS, TOP_MPS]))


def random_follow(draw):
    speed = random_speed(draw)
    announced = draw.choice([UNANNOUNCED, max(0.0, speed + draw.uniform(-1, 0.5))])
    leader = vehicle(random_place(draw), speed, announced)
    min_gap, headway = draw.uniform(-3, 20), draw.choice([0.0, 0.6, 1.8])
    max_decel, cleared = draw.choice([2.0, 4.5, inf]), draw.choice([inf, inf, -inf])
    return Follow(leader, 0.0, min_gap, headway, "test", max_decel, inf, cleared)


def random_stop(draw):
    headway, max_decel = draw.choice([0.0, 1.8]), draw.choice([2.0, 4.5, inf])
    return StopAt(random_place(draw), "test", headway, max_decel, inf, draw.choice([0.0, 2.0]))


def random_give_way(draw):
    follow, stop = random_follow(draw), random_stop(draw)._replace(headway=0.0)
    if stop.max_decel < inf:  # as for room to join: no point, and one limit for both
        return GiveWay(follow._replace(max_decel=stop.max_decel), stop)
    behind = draw.choice([follow, RegainGap(follow)])
    return GiveWay(behind, stop, stop.line + draw.uniform(0, 15), follow.headway)


KINDS = {
    "Follow": random_follow,
    "RegainGap": lambda draw: RegainGap(random_follow(draw)),
    "OpenGap": lambda draw: OpenGap(random_follow(draw), random_place(draw)),
    "StopAt": random_stop,
    "SpeedCap": lambda draw: SpeedCap(random_place(draw), random_speed(draw), 2.0, 4.0, "test"),
    "GiveWay": random_give_way,
}
EACH_KIND = pytest.mark.parametrize("kind", KINDS)


def states(draw):
    """Safe sets, each with the speed of a CAV at 0 m and a next speed that is within its powers."""
    for _ in range(STATES_PER_DRAW):
        safe_set, speed = random_set(draw), random_speed(draw)
        u = draw.uniform(-safe_set.hardest_braking, 4)
        yield safe_set, speed, max(0.0, speed + u * safe_set.step)


def driven(safe_set, speed, next_speed):
    """Speeds that are beyond the brakes all have the same effect."""
    return max(next_speed, speed - safe_set.hardest_braking * safe_set.step, 0.0)


@SEEDED
@given(DRAWS)
def test_the_guard_gives_the_least_of_the_constraints_own_speeds_in_any_order(draw):
    for safe_set, speed, wanted in states(draw):
        listed = [make(draw) for make in draw.choices(list(KINDS.values()), k=3)]
        own = [each.safe_speed(safe_set, 0.0, speed, wanted, inf) for each in listed]
        least = driven(safe_set, speed, min(wanted, *own))
        for order in permutations(listed):
            safe, binding = guard(safe_set, 0.0, speed, wanted, order)
            assert driven(safe_set, speed, safe) == pytest.approx(least, abs=ROUNDING)
            assert (binding is None) == (safe == wanted)


@EACH_KIND
@SEEDED
@given(DRAWS)
def test_no_constraint_gives_more_than_is_wanted(kind, draw):
    for safe_set, speed, wanted in states(draw):
        assert KINDS[kind](draw).safe_speed(safe_set, 0.0, speed, wanted, inf) <= wanted


def max_decel_of(constraint, safe_set):
    if isinstance(constraint, OpenGap):
        return min(GENTLE_BRAKING, safe_set.braking)
    if isinstance(constraint, GiveWay | RegainGap):
        return max_decel_of(constraint.follow, safe_set)
    return constraint.max_decel


@EACH_KIND
@SEEDED
@given(DRAWS)
def test_no_constraint_brakes_beyond_its_max_decel(kind, draw):
    for safe_set, speed, wanted in states(draw):
        constraint = KINDS[kind](draw)
        slowest = min(wanted, speed - max_decel_of(constraint, safe_set) * safe_set.step)
        assert constraint.safe_speed(safe_set, 0.0, speed, wanted, inf) >= slowest - ROUNDING


@EACH_KIND
@SEEDED
@given(DRAWS)
def test_skipping_what_is_out_of_reach_changes_no_speed(kind, draw):
    for safe_set, speed, wanted in states(draw):
        constraint = KINDS[kind](draw)
        exact = min(wanted, constraint.safe_speed(safe_set, 0.0, speed, wanted, inf))
        assert guard(safe_set, 0.0, speed, wanted, [constraint])[0] == pytest.approx(exact)


def renamed(constraint, cause):
    fields = constraint._asdict()
    parts = {key: renamed(fields[key], cause) for key in ("follow", "stop") if key in fields}
    return constraint._replace(**parts or {"cause": cause})


@EACH_KIND
@settings(SEEDED, max_examples=10)
@given(DRAWS)
def test_the_cause_changes_no_speed(kind, draw):
    causes = ("leader", "human", "merge:M1", "lane end", "signal", "speed limit", "")
    for safe_set, speed, wanted in states(draw):
        constraint = KINDS[kind](draw)
        named = [renamed(constraint, cause) for cause in causes]
        assert len({guard(safe_set, 0.0, speed, wanted, [each])[0] for each in named}) == 1


def full_throttle(safe_set, speed, constraint, leader=None, its_u=lambda: 0.0, seconds=30):
    """From 0 m. Gives the place, the speed and the braking after each step."""
    x, step = 0.0, safe_set.step
    for _ in range(round(seconds / step)):
        wanted = min(TOP_MPS, speed + CAR.acceleration * step)
        new = driven(safe_set, speed, guard(safe_set, x, speed, wanted, [constraint])[0])
        x += safe_set.travel(speed, new)
        if leader:
            its_new = min(TOP_MPS, max(0.0, leader.v + its_u() * step))
            leader.x += safe_set.travel(leader.v, its_new)
            leader.last_v, leader.v = leader.v, its_new
        yield x, new, (speed - new) / step
        speed = new


def erratic(draw, braking):
    return lambda: draw.choice([-braking, -braking, 0.0, 3.0, 3.0, 3.0])


@SEEDED
@given(DRAWS, SPEEDS, SPEEDS)
def test_follow_keeps_the_headway_and_the_bodies_apart(draw, speed, its_speed):
    safe_set = random_set(draw, drifts=[0.0])
    leader = vehicle(safe_set.least_need(speed, its_speed, CAR, BODY_M), its_speed)
    follow, its_u = following(leader, headway=safe_set.headway), erratic(draw, CAR.hardest_braking)
    for x, v, _ in full_throttle(safe_set, speed, follow, leader, its_u):
        assert leader.x - x > max(BODY_M, safe_set.standstill_gap + safe_set.headway * v) - ROUNDING


@SEEDED
@given(DRAWS, st.floats(15, TOP_MPS), st.floats(0.6, 0.9))
def test_regain_gap_restores_the_headway_with_ordinary_braking(draw, speed, share):
    safe_set = random_set(draw, drifts=[0.0])
    least = safe_set.need_unheard(speed, speed, CAR, BODY_M, 0.0)
    leader = vehicle(max(least, share * (safe_set.standstill_gap + 1.8 * speed)), speed)
    rows = list(full_throttle(safe_set, speed, RegainGap(following(leader)), leader))
    x, v, _ = rows[-1]
    assert leader.x - x > 0.99 * (safe_set.standstill_gap + 1.8 * v)
    assert max(braking for _, _, braking in rows) < safe_set.braking + ROUNDING


@SEEDED
@given(DRAWS, st.floats(10, 25), st.floats(0, 30), st.floats(300, 500))
def test_open_gap_has_the_headway_nearly_whole_by_its_place(draw, speed, gap, by):
    safe_set, leader = random_set(draw, drifts=[0.0]), vehicle(gap, speed)
    for x, v, braking in full_throttle(
        safe_set, speed, OpenGap(following(leader), by), leader, seconds=90
    ):
        assert braking < GENTLE_BRAKING + ROUNDING
        if x >= by:
            assert leader.x - x > 0.9 * (safe_set.standstill_gap + 1.8 * v)
            return
    pytest.fail("It never reached the place.")


@SEEDED
@given(DRAWS, SPEEDS, st.floats(0, 100), st.sampled_from([0.0, 2.0]))
def test_stop_at_comes_to_rest_at_its_line_with_ordinary_braking(draw, speed, spare_m, early_decel):
    safe_set = random_set(draw, drifts=[0.0])
    line = safe_set.stopping_distance(speed) + spare_m
    stop = StopAt(line, "test", early_decel=early_decel)
    rows = list(full_throttle(safe_set, speed, stop, seconds=45))
    x, v, _ = rows[-1]
    assert line - 0.1 < x < line + LINE_MARGIN_M
    assert v < 0.01
    assert max(braking for _, _, braking in rows) < safe_set.braking + ROUNDING


@SEEDED
@given(DRAWS, SPEEDS, st.floats(3, 30), st.floats(0, 100))
def test_speed_cap_is_met_where_it_starts_and_used_in_full(draw, speed, cap, spare_m):
    safe_set = random_set(draw, drifts=[0.0])
    start = max(0.0, speed**2 - cap**2) / (2 * 2.0) + speed * safe_set.step + spare_m
    rows = list(full_throttle(safe_set, speed, SpeedCap(start, cap, 2.0, 4.0, "test"), seconds=40))
    first, *later = [v for x, v, _ in rows if x >= start]
    assert first < cap + 2.0 * safe_set.step / 2  # a ballistic step covers more than v·Δt
    assert max(later) == pytest.approx(cap)
    assert max(braking for _, _, braking in rows) < 2.0 + ROUNDING


@SEEDED
@given(DRAWS, SPEEDS, SPEEDS, st.floats(-80, 40), st.floats(0, 60))
def test_give_way_passes_its_line_only_behind_the_other(draw, speed, its_speed, its_x, spare_m):
    safe_set, other = random_set(draw, drifts=[0.0]), vehicle(its_x, its_speed)
    line = safe_set.stopping_distance(speed) + spare_m
    either = GiveWay(following(other, headway=0.0), StopAt(line, "test"))
    for x, _, _ in full_throttle(safe_set, speed, either, other, erratic(draw, 4.5)):
        assert x < line + LINE_MARGIN_M or other.x - x > BODY_M - ROUNDING
    assert x > line + LINE_MARGIN_M or other.x < line + 100


def test_nobody_waits_for_the_announcement_of_one_that_is_behind_it():
    """That one waits for those ahead of it, so the first of them would have to go without."""
    ahead, behind = (following(vehicle(x, 10.0)) for x in (30.0, -30.0))
    stop = StopAt(50.0, "room to join")
    assert announcer_of(GiveWay(ahead, stop), 0.0) is ahead.leader
    assert announcer_of(GiveWay(behind, stop), 0.0) is None
    assert announcer_of(OpenGap(ahead, 100.0), 0.0) is None


def test_a_short_gap_is_enough_behind_a_leader_that_keeps_braking_fully():
    safe_set = SafeSet(headway=1.2, standstill_gap=0, braking=1.5, hardest_braking=9, step=0.1)
    leader, x, speed = vehicle(8.4, 29.0), 0.0, 27.5
    leader.vtype = replace(CAR, braking=1.5)
    constraint = RegainGap(following(leader, headway=1.2))
    while speed:
        later = max(0.0, speed - 0.9, guard(safe_set, x, speed, speed, [constraint])[0])
        leader.last_v, leader.v = leader.v, max(0.0, leader.v - 0.9)
        leader.x += safe_set.travel(leader.last_v, leader.v)
        x, speed = x + safe_set.travel(speed, later), later if later > 0.01 else 0.0
    assert leader.x - x > BODY_M - 0.2
