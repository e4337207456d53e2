"""What a CAV does not know makes it slower, and only what it does know makes it brake fully."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_roads import CALM, MAIN, SIDE, car, drive, merge
from staged import STEP_S, Stage, guarded

from ocbf_traci.fleet.radio import Radio, Report
from ocbf_traci.step.constraints import Follow, GiveWay, StopAt
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import Driver

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
SPEEDS, SHARES = st.floats(0, 25), st.floats(0, 1)
BODY_M, ROUNDING = 6.0, 1e-6
GAP_ERROR_M, SPEED_ERROR_MPS = 1.0, 0.5


@cache
def stage_with(**settings):
    return Stage(merge(), **settings)


def pair(stage, speed, gap, its_speed, its_way=MAIN):
    stage.clear()
    own, other = stage.put(MAIN, 380, speed), stage.put(its_way, 300, its_speed).vehicle
    other.x = own.vehicle.x + gap
    own.trip.leader = other if its_way == MAIN else None
    return own, other, Follow(other, 0.0, BODY_M, 1.8, "test")


def truthful(traversal, wanted, constraint):
    vehicle = traversal.vehicle
    return guard(traversal.limits.safe_set, vehicle.x, vehicle.v, wanted, [constraint])[0]


def after_silence(speed, gap, its_speed, silent_s, to_line):
    """The next speeds for a partner at a merge: when last heard of a while ago, and as it is."""
    stage = stage_with(delay=0.2)
    own, other, follow = pair(stage, speed, gap, its_speed, SIDE)
    radio, line = Radio(own, stage.scene, {}, stage.settings, stage.totals), own.vehicle.x + to_line
    radio.message.reports[other] = Report(-silent_s, other.x - its_speed * silent_s, its_speed, 0.0)
    partner = GiveWay(follow, StopAt(line, "test"), line + 10, 1.8)
    return guarded(own, speed, heard=[partner], radio=radio), truthful(own, speed, partner)


@SEEDED
@given(SPEEDS, st.floats(0, 80), SPEEDS, st.floats(0, 10), st.floats(0, 60))
def test_silence_is_worth_ordinary_braking_and_only_the_sensors_more(
    speed, gap, its_speed, silent_s, to_line
):
    unheard, seen = after_silence(speed, gap, its_speed, silent_s, to_line)
    assert min(seen, speed - 4.5 * STEP_S) - ROUNDING <= unheard <= seen + ROUNDING


def test_a_silent_partner_is_taken_to_have_stopped():
    assert after_silence(20, 45, 20, 0, 20) == (20, 20)
    assert after_silence(20, 45, 20, 5, 20) == (pytest.approx(20 - 4.5 * STEP_S), 20)


@SEEDED
@given(SPEEDS, st.floats(BODY_M, 80), SPEEDS, SHARES, SHARES)
def test_sensor_error_never_gives_a_higher_speed_than_the_truth(speed, gap, its_speed, a, b):
    stage = stage_with(sensor_gap_error=GAP_ERROR_M, sensor_speed_error=SPEED_ERROR_MPS)
    own, _, follow = pair(stage, speed, gap, its_speed)
    misread, wanted = (-2 * a * GAP_ERROR_M, -2 * b * SPEED_ERROR_MPS), speed + 0.5
    assert (
        guarded(own, wanted, [follow], misread=misread) <= truthful(own, wanted, follow) + ROUNDING
    )


def test_the_guard_gets_the_least_gap_that_a_reading_allows():
    stage = stage_with(sensor_gap_error=GAP_ERROR_M, sensor_speed_error=SPEED_ERROR_MPS)
    own, other, follow = pair(stage, 20, 36, 20)
    misread = guarded(own, 20.5, [follow], misread=(-2.0, 0.0))
    other.x -= 2.0
    assert misread == pytest.approx(truthful(own, 20.5, follow))


@pytest.mark.parametrize("automated", ["zones", "everywhere"])
def test_the_first_noisy_reading_in_a_zone_is_no_emergency(automated):
    types = f'<vType id="DEFAULT_VEHTYPE" {CALM}/><vType id="slow" {CALM} maxSpeed="15"/>'
    routes = types + car("leader", type="slow") + car("v", depart=3)
    errors = {"sensor_gap_error": GAP_ERROR_M, "sensor_speed_error": SPEED_ERROR_MPS}
    run = drive(
        merge(), routes, step=0.1, zone_length=100, headway=0.9, automated=automated, **errors
    )
    assert run.braking() <= 4.5 + ROUNDING


@pytest.mark.parametrize("driver", [Driver.IN_ZONE, Driver.SUMO])
@SEEDED
@given(st.sampled_from([0.3, 1.0]), SPEEDS, st.floats(BODY_M, 120), SHARES)
def test_closing_in_with_a_lag_never_gives_a_higher_speed_than_without(
    driver, lag, speed, gap, share
):
    own, other, follow = pair(stage_with(lag=lag), speed, gap, share * speed)
    other.driver = driver
    for each in (follow, StopAt(other.x, "test")):
        lagging, prompt = guarded(own, speed + 0.5, [each]), truthful(own, speed + 0.5, each)
        assert lagging <= max(prompt, 0.0) + ROUNDING


def test_a_lag_makes_it_brake_sooner_for_a_line():
    own, _, _ = pair(stage_with(lag=1.0), 20, 300, 20)
    stop = StopAt(own.vehicle.x + 60, "test")
    assert guarded(own, 20, [stop]) < truthful(own, 20, stop) == 20
