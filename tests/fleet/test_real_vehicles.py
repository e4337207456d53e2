"""Lag, a jerk limit and resistance, as SUMO's trajectories show them."""

from itertools import pairwise
from math import exp

import pytest
from small_roads import CALM, MAIN, car, drive, merge, parked

import ocbf_traci
from ocbf_traci import Barrier, Ocbf

STEP_S = 0.1
TYPE = f'<vType id="DEFAULT_VEHTYPE" {CALM}/>'


def alone(controller, speed=10, **settings):
    """The states of one CAV while it is commanded in the zone."""
    run = drive(
        merge(), TYPE + car("v", departSpeed=speed), step=STEP_S, controller=controller, **settings
    )
    return [state for state in run.on("a-j") if state.commanded], run.summary


def step_up(view):
    return 2.0 if 2 <= view.time < 6 else 0.0


def rising(states):
    """The accelerations from the first step in which the vehicle gains speed."""
    accelerations = [(b.speed - a.speed) / STEP_S for a, b in pairwise(states)]
    return accelerations[next(k for k, u in enumerate(accelerations) if u > 1e-6) :]


@pytest.mark.parametrize("lag", [0.3, 0.8])
def test_the_acceleration_follows_the_command_with_the_lag(lag):
    expected = [2 * (1 - exp(-k * STEP_S / lag)) for k in range(1, 31)]
    assert rising(alone(step_up, lag=lag)[0])[:30] == pytest.approx(expected, abs=1e-6)


def test_the_acceleration_changes_no_faster_than_the_jerk_limit():
    states, summary = alone(step_up, jerk_limit=2)
    accelerations = rising(states)
    assert accelerations[:12] == pytest.approx([min(2, 0.2 * k) for k in range(1, 13)])
    assert max(abs(b - a) for a, b in pairwise(accelerations)) < 2 * STEP_S + 1e-6
    assert summary["control"]["jerk_exceeded"] == 0


def test_resistance_slows_a_coasting_cav():
    def loss(**settings):
        states, _ = alone(lambda view: 0.0, speed=25, **settings)
        return states[0].speed - states[10].speed

    assert loss() == 0
    assert loss(resistance=True) == pytest.approx((0.1 + 5 * 25 + 0.25 * 25**2) / 1650, rel=0.02)


def test_a_plant_error_is_a_force_within_its_bound():
    states, _ = alone(lambda view: 0.0, speed=20, plant_error=0.2)
    assert 0 < abs(states[10].speed - states[0].speed) <= 0.2


@pytest.mark.parametrize("lag", [0.5, 1.5])
def test_a_lagging_cav_at_full_throttle_stops_behind_a_standing_vehicle(lag):
    routes = TYPE + parked("p", MAIN, 300, 25) + car("v")
    run = drive(merge(), routes, controller=lambda view: 9.0, lag=lag, plant_error=0.2)
    waiting = [state for state in run.seen["v"] if state.time < 24]
    assert 285 < waiting[-1].position < 295
    assert run.braking() < 4.5 + 1e-6
    assert run.summary["safety"]["headway_violations"] == 0


@pytest.mark.parametrize("lag", [0, 0.5])
def test_a_second_order_barrier_keeps_a_bound_on_the_position(lag):
    class Held(Ocbf):
        def barriers(self, view):
            line = Barrier.second_order("line", 200 - view.position, -view.speed, 0.0, -1.0, k=0.2)
            return [*super().barriers(view), *[line] * (view.time < 30)]

    states, _ = alone(Held, lag=lag)
    furthest = max(state.position for state in states if state.time <= 30) - states[0].position
    assert 185 < furthest <= 200


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("lag", -0.1),
        ("lag", 5),
        ("jerk_limit", 0),
        ("resistance", "some"),
        ("plant_error", 1),
        ("platoon_headway", -1),
        ("platoon_headway", 2.5),
        ("automated", "nowhere"),
    ],
)
def test_a_value_out_of_range_is_refused_by_name(key, value):
    with pytest.raises(ocbf_traci.InputError, match=key) as refused:
        ocbf_traci.run(**{key: value})
    assert str(value) in str(refused.value)


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_switched_off_they_change_nothing(controller):
    def vehicles(**settings):
        return ocbf_traci.run(controller=controller, duration=15, step=0.25, **settings).vehicles

    off = {"lag": 0, "jerk_limit": None, "resistance": False, "plant_error": 0}
    assert vehicles(**off, platoon_headway=1.8, automated="everywhere") == vehicles()
    assert vehicles(lag=0.5) != vehicles()


def test_under_a_jerk_limit_a_cav_that_stands_short_of_a_queue_closes_up():
    routes = f'<vType id="cav" {CALM}/>' + parked("ahead", MAIN, 100, 40)
    routes += car("v", type="cav", departPos=86, departSpeed=0)
    real = {"jerk_limit": 1, "lag": 0.2}
    run = drive(merge(), routes, step=1, cav_types=["cav"], controller="slot", **real)
    assert run.seen["v"][30].position > 91
