"""With a lag, the guard and the powertrain together keep the headway, whatever the leader does."""

from dataclasses import replace
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_roads import MAIN, merge
from staged import CAR, Stage

from ocbf_traci.fleet.perception import Perception
from ocbf_traci.fleet.powertrain import Powertrain
from ocbf_traci.safety.control_limits import LimitsTable, Physics
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import Follow
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import Driver

BODY_M, TOP_MPS, SPELL_S = 6.0, 35.0, 2.0
SPEEDS = st.floats(0, TOP_MPS)
# As shares of the hardest braking, each for a spell. Those below zero speed the leader up.
BRAKING = st.lists(st.sampled_from([1, 1, 0.4, 0, -0.3]), min_size=5, max_size=5)


@cache
def stage():
    return Stage(merge())


def put(speed, hardest, run, physics):
    traversal = stage().put(MAIN, 380, speed, vtype=replace(CAR, hardest_braking=hardest))
    traversal.limits = LimitsTable(run, physics).of(traversal.trip)
    return traversal, Powertrain(traversal, run, stage().totals)


@pytest.mark.parametrize("leader_lags", [True, False])
@pytest.mark.parametrize("ballistic", [True, False])
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    lag=st.floats(0.05, 2),
    headway=st.sampled_from([0.6, 0.9, 1.8]),
    step=st.sampled_from([0.1, 0.2, 0.5, 1.0]),
    speeds=st.tuples(SPEEDS, SPEEDS),
    hardest=st.tuples(st.floats(4.5, 9), st.floats(4.5, 9)),
    braking=BRAKING,
)
def test_full_throttle_behind_a_hostile_leader_keeps_the_headway_and_never_touches(
    lag, headway, step, ballistic, speeds, hardest, leader_lags, braking
):
    stage().clear()
    run, physics = Settings(lag=lag, headway=headway), Physics(step, ballistic, False, False)
    (traversal, powertrain), (other, its_powertrain) = (
        put(*each, run, physics) for each in zip(speeds, hardest, strict=True)
    )
    own, leader, safe_set = traversal.vehicle, other.vehicle, traversal.limits.safe_set
    leader.driver = Driver.IN_ZONE if leader_lags else Driver.SUMO
    leader.x = own.x + safe_set.need(own.v, leader.v, leader.vtype, BODY_M)
    leader.x += safe_set.lag_room(own.v, 0.0, leader, BODY_M)
    perception = Perception(traversal, radio=None, scripted=False)
    following = [Follow(leader, 0.0, BODY_M, safe_set.headway, "leader")]

    for share in (each for each in braking for _ in range(round(SPELL_S / step))):
        its_speed = leader.v + leader.pending - share * leader.vtype.hardest_braking * step
        its_speed = min(max(its_speed, 0.0), TOP_MPS)
        settling = own.v + own.pending
        x, speed, known = perception.perceive(following, ())
        speed, _ = guard(safe_set, x, speed, min(settling + 2.6 * step, TOP_MPS), known)
        speed = powertrain.respond(max(speed, settling - own.vtype.hardest_braking * step, 0.0))
        powertrain.settle()
        if leader_lags:
            its_speed = its_powertrain.respond(its_speed)
            its_powertrain.settle()
        for vehicle, new in ((own, speed), (leader, its_speed)):
            vehicle.x += safe_set.travel(vehicle.v, new)
            vehicle.last_v, vehicle.v = vehicle.v, new
        assert leader.x - own.x > max(BODY_M, headway * own.v) - 0.005


@pytest.mark.parametrize("ballistic", [True, False])
def test_a_short_lag_adds_little_room_behind_a_human_however_sumo_steps(ballistic):
    stage().clear()
    run, physics = Settings(lag=0.3), Physics(1.0, ballistic, False, False)
    (traversal, _), (other, _) = (put(25.0, 9.0, run, physics) for _ in range(2))
    other.vehicle.driver = Driver.SUMO
    assert traversal.limits.safe_set.lag_room(25.0, 0.0, other.vehicle, BODY_M) < 1.0
