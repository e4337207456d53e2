"""Where nobody has an emergency, no CAV brakes harder than its decel."""

from dataclasses import replace
from math import inf

import libsumo
import pytest
from small_roads import CALM, MAIN, car, drive, merge
from staged import CAR, STEP_S, Stage

from ocbf_traci.safety.constraint import GENTLE, RESTORING, Constraint, stop_at
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.passing import Passing
from ocbf_traci.safety.safe_set import SafeSet

WEAK = replace(CAR, braking=1.5, hardest_braking=2.5)
BODY_M = 6.0


def braking(agent, constraints, guard=None):
    speed = agent.vehicle.v
    return (speed - (guard or Guard(agent)).limit(speed, constraints)) / STEP_S


def test_a_leader_that_promises_to_stop_has_no_emergency():
    safe_set = SafeSet(headway=0.6, standstill_gap=0, braking=4.5, hardest_braking=9, step=1.0)
    gap = safe_set.need(7.0, 3.7, CAR, BODY_M) + 1e-6
    assert safe_set.limit(7.0, 7.0, gap, 3.7, 0.0, CAR, BODY_M, 0.6) >= 7.0 - 4.5 - 1e-6


@pytest.mark.parametrize("its_braking", [0.0, 9.0])
def test_one_that_is_taken_over_close_behind_brakes_fully_only_for_an_emergency(its_braking):
    stage = Stage(merge(), noise=True, speed_noise=0.05, position_noise=4)
    agent, other = stage.put(MAIN, 380, 10.0), stage.vehicle("a-j_0", 372, 10.0)
    other.last_v += its_braking * STEP_S
    hardest = braking(agent, [Constraint("leader", other, 0.0, BODY_M, 1.8, braking=RESTORING)])
    assert (hardest > 4.5) == bool(its_braking)


def test_weak_brakes_are_not_asked_for_comfortable_braking():
    agent = Stage(merge()).put(MAIN, 380, 10.0, build=WEAK)
    other = Stage(merge()).vehicle("a-j_0", 400, 0.0)
    for distance in range(34, 60):
        line = replace(stop_at("human", agent.vehicle.x + distance), vehicle=other, braking=0)
        assert braking(agent, [line]) <= 1.5 + 1e-9
    agent.vehicle.v = 3.0
    line.line = agent.vehicle.x + 3.0
    assert braking(agent, [line]) <= 1.5 + 1e-9


@pytest.mark.parametrize(("its_speed", "is_emergency"), [(20.0, False), (0.0, True)])
def test_silence_is_an_emergency_only_if_the_sensors_agree(its_speed, is_emergency):
    stage = Stage(merge())
    agent, other = stage.put(MAIN, 380, 20.0), stage.vehicle("a-j_0", 342, its_speed)
    guard = Guard(agent, lambda vehicle, settled: (vehicle.x - 10, 0.0))
    partner = Constraint("merge", other, 0.0, BODY_M, 1.8, by_radio=True)
    hardest = braking(agent, [partner], guard)
    assert hardest > 6 if is_emergency else hardest == pytest.approx(4.5)


def test_a_worse_reading_of_the_same_gap_is_no_emergency():
    stage = Stage(merge(), sensor_gap_error=0.5, sensor_speed_error=0.3)
    agent, other = stage.put(MAIN, 380, 20.0), stage.vehicle("a-j_0", 360, 20.0)
    guard, vehicle, following = (
        Guard(agent),
        agent.vehicle,
        [Constraint("leader", other, 0, 6, 0.6)],
    )
    guard.misread, agent.trip.leader = (0.0, 0.0), other
    other.promised = other.v
    for _ in range(300):
        speed = guard.limit(vehicle.v + 0.5, following)
        vehicle.x, vehicle.v = vehicle.x + (vehicle.v + speed) / 2 * STEP_S, speed
        other.x += other.v * STEP_S
    assert vehicle.v == pytest.approx(20, abs=0.1)
    guard.misread = (-1.0, -0.6)
    assert braking(agent, following, guard) <= 4.5 + 1e-9


def test_a_gap_for_a_distant_lane_change_lets_a_noisy_vehicle_set_off():
    stage = Stage(merge(), noise=True)
    agent, other = stage.put(MAIN, 380, 0.0), stage.vehicle("a-j_0", 355, 0.0)
    gap = Constraint("change", other, 0, BODY_M, 0.9, point=370, braking=GENTLE, partner_from=-inf)
    noise_mps = stage.settings.speed_noise * STEP_S
    assert Guard(agent).limit(1.0, [gap]) - noise_mps > 0.1


def test_passing_a_queue_leaves_the_noise_its_share_of_the_brakes():
    stage = Stage(merge(lanes=2), noise=True)
    agent = stage.put(MAIN, 380, 25.0)
    stage.vehicle("a-j_1", 360, 0.0)
    slowed = 25.0 - Passing(agent.vehicle).limit(25.0, 0.0, agent.ability.safe_set)
    assert slowed / STEP_S == pytest.approx(4.5 - stage.settings.speed_noise)


@pytest.mark.parametrize("amber_at_m", [30, 45, 60])
def test_weak_brakes_are_not_caught_by_a_red_light(amber_at_m):
    amber = []

    def switch(time):
        api = libsumo.vehicle
        is_near = "v" in api.getIDList() and api.getLaneID("v") == "j-k_0"
        if not amber and is_near and api.getLanePosition("v") > 100 - amber_at_m:
            amber.append(time)
        since_s = time - amber[0] if amber else -1
        state = "y" if 0 <= since_s < 3 else "r" if 3 <= since_s < 20 else "G"
        libsumo.trafficlight.setRedYellowGreenState("k", state)

    routes = f'<vType id="weak" {CALM} decel="1.5" emergencyDecel="2.5"/>' + car("v", type="weak")
    run = drive(merge(14, 100, then="signal"), routes, each_step=switch)
    assert run.braking() <= 1.5 + 1e-6
