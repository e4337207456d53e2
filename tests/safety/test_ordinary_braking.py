"""Where nobody has an emergency, no CAV brakes harder than its decel."""

from dataclasses import replace
from math import inf
from types import SimpleNamespace

import libsumo
import pytest
from small_roads import CALM, MAIN, car, drive, merge
from staged import CAR, STEP_S, Stage, guarded

from ocbf_traci.safety.sources.passing import humans_beside
from ocbf_traci.step.constraints import Follow, GiveWay, OpenGap, RegainGap, StopAt

WEAK = replace(CAR, braking=1.5, hardest_braking=2.5)
BODY_M = 6.0


def braking(traversal, sensed=(), **known):
    speed = traversal.vehicle.v
    return (speed - guarded(traversal, speed, sensed, **known)) / STEP_S


@pytest.mark.parametrize("its_braking", [0.0, 9.0])
def test_one_that_is_taken_over_close_behind_brakes_fully_only_for_an_emergency(its_braking):
    stage = Stage(merge(), noise=True, speed_noise=0.05, position_noise=4)
    traversal, other = stage.put(MAIN, 380, 10.0), stage.vehicle("a-j_0", 372, 10.0)
    other.last_v += its_braking * STEP_S
    hardest = braking(traversal, [RegainGap(Follow(other, 0.0, BODY_M, 1.8, "leader"))])
    assert (hardest > 4.5) == bool(its_braking)


def test_weak_brakes_are_not_asked_for_comfortable_braking():
    traversal = Stage(merge()).put(MAIN, 380, 10.0, vtype=WEAK)
    other = Stage(merge()).vehicle("a-j_0", 400, 0.0)

    def giving_way(distance):
        stop = traversal.stop_at("human", traversal.vehicle.x + distance)._replace(max_decel=inf)
        return [GiveWay(Follow(other, 0.0, 0.0, 0.0, "human"), stop)]

    for distance in range(34, 60):
        assert braking(traversal, giving_way(distance)) <= 1.5 + 1e-9
    traversal.vehicle.v = 3.0
    assert braking(traversal, giving_way(3.0)) <= 1.5 + 1e-9


@pytest.mark.parametrize(("its_speed", "is_emergency"), [(20.0, False), (0.0, True)])
def test_silence_is_an_emergency_only_if_the_sensors_agree(its_speed, is_emergency):
    stage = Stage(merge())
    traversal, other = stage.put(MAIN, 380, 20.0), stage.vehicle("a-j_0", 342, its_speed)
    radio = SimpleNamespace(worst_case=lambda vehicle: (vehicle.x - 10, 0.0, 0.0))
    too_late = traversal.vehicle.x
    partner = GiveWay(Follow(other, 0.0, BODY_M, 1.8, "merge"), StopAt(too_late, "merge"), too_late)
    hardest = braking(traversal, heard=[partner], radio=radio)
    assert hardest > 6 if is_emergency else hardest == pytest.approx(4.5)


def test_a_worse_reading_of_the_same_gap_is_no_emergency():
    stage = Stage(merge(), sensor_gap_error=0.5, sensor_speed_error=0.3)
    traversal, other = stage.put(MAIN, 380, 20.0), stage.vehicle("a-j_0", 360, 20.0)
    vehicle, following = traversal.vehicle, [Follow(other, 0, 6, 0.6, "leader")]
    traversal.trip.leader, other.announced_speed = other, other.v
    for _ in range(300):
        speed = guarded(traversal, vehicle.v + 0.5, following)
        vehicle.x, vehicle.v = vehicle.x + (vehicle.v + speed) / 2 * STEP_S, speed
        other.x += other.v * STEP_S
    assert vehicle.v == pytest.approx(20, abs=0.1)
    assert braking(traversal, following, misread=(-1.0, -0.6)) <= 4.5 + 1e-9


def test_a_gap_for_a_distant_lane_change_lets_a_noisy_vehicle_set_off():
    stage = Stage(merge(), noise=True)
    traversal, other = stage.put(MAIN, 380, 0.0), stage.vehicle("a-j_0", 355, 0.0)
    gap = OpenGap(Follow(other, 0, BODY_M, 0.9, "change"), by=370)
    noise_mps = stage.settings.speed_noise * STEP_S
    assert guarded(traversal, 1.0, [gap]) - noise_mps > 0.1


def test_passing_a_queue_leaves_the_noise_its_share_of_the_brakes():
    stage = Stage(merge(lanes=2), noise=True)
    traversal = stage.put(MAIN, 380, 25.0)
    stage.vehicle("a-j_1", 360, 0.0)
    stage.scene.mixed.add(stage.zone)
    caps = humans_beside(traversal, stage.scene).constraints
    assert braking(traversal, caps) == pytest.approx(4.5 - stage.settings.speed_noise)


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
