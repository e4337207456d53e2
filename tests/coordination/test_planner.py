"""A plan meets its slot, within the vehicle's limits and with no jump."""

import numpy as np
import pytest

from ocbf_traci.control.profiles import optimal_acceleration
from ocbf_traci.coordination.slot.planner import TrajectoryPlanner

NOW, END, U_MAX = 10.0, 400.0, 2.6
LEVEL, TURN = [(0.0, 25.0)], [(0.0, 25.0), (300.0, 8.0), (320.0, 25.0)]


def planner(speed, limits=LEVEL, time_weight=2.0):
    acceleration = optimal_acceleration(time_weight, U_MAX)
    return TrajectoryPlanner(NOW, 0.0, speed, END, limits, U_MAX, time_weight, acceleration)


def motion(plan):
    times = np.linspace(NOW, plan.passing(END)[0], 400)
    return times, *np.array([plan.state(time) for time in times]).T


def assert_can_be_driven(plan, speed):
    times, places, speeds, accelerations = motion(plan)
    assert (places[0], speeds[0]) == pytest.approx((0, speed))
    assert np.diff(places) / np.diff(times) == pytest.approx(
        (speeds[1:] + speeds[:-1]) / 2, abs=0.1
    )
    assert -1e-6 <= speeds.min() <= speeds.max() <= 25.02
    assert -2.51 <= accelerations.min() <= accelerations.max() <= U_MAX + 1e-6


@pytest.mark.parametrize("speed", [0.0, 12.0, 25.0])
def test_on_an_empty_road_it_slows_for_a_turn_and_for_nothing_else(speed):
    level, turning = (planner(speed, limits).unhindered() for limits in (LEVEL, TURN))
    for plan in (level, turning):
        assert_can_be_driven(plan, speed)
    assert motion(level)[3].min() > -0.1
    _, places, speeds, _ = motion(turning)
    assert speeds[(places >= 300) & (places <= 320)] == pytest.approx(8, abs=0.05)


def test_the_dearer_time_is_the_sooner_it_arrives():
    times = [planner(10, time_weight=each).unhindered().passing(END)[0] for each in (0.1, 1, 10)]
    assert times[0] > times[1] > times[2]


def test_a_slot_that_is_met_anyway_changes_nothing():
    plans = planner(20)
    free = plans.unhindered()
    assert plans.no_sooner(free, 300, free.passing(300)[0] - 0.1, 25) is free


@pytest.mark.parametrize("speed", [10.0, 25.0])
@pytest.mark.parametrize("delay_s", [0.5, 3.0, 15.0])
def test_a_later_slot_is_met_by_the_motion_itself_and_on_time(speed, delay_s):
    plans = planner(speed)
    slot = plans.unhindered().passing(300)[0] + delay_s
    plan = plans.no_sooner(plans.unhindered(), 300, slot, 18)
    assert_can_be_driven(plan, speed)
    place, passing_speed, _ = plan.state(slot)
    assert place == pytest.approx(300, abs=0.1)
    assert passing_speed > 1, "it would have to set off from the point"


def test_a_slot_beyond_a_turn_is_not_passed_early():
    plans = planner(20, TURN)
    slot = plans.unhindered().passing(360)[0] + 4
    plan = plans.no_sooner(plans.unhindered(), 360, slot, 25)
    assert_can_be_driven(plan, 20)
    assert 350 < plan.state(slot)[0] < 361
