"""Causes of deadlocks, collisions and impossible braking at junctions, each from a few vehicles."""

import libsumo
import pytest
from small_roads import (
    CALM,
    EAST,
    NORTH,
    WEST,
    built,
    car,
    crossroads,
    drive,
    lane_drop,
    merge,
    parked,
    weave,
)
from staged import CAR, Stage, owed
from test_close_calls import judged

from ocbf_traci import Settings
from ocbf_traci.cosim.commands import IGNORED_FOES, Commands
from ocbf_traci.traffic.vehicle import Vehicle
from testbed.generated_networks import Plan

KINDS = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/>'
LEFT_TURN, SOUTH = "e-x x-s", "n-x x-s"


def stream(name, edges, kind, until_s, period_s):
    return (
        f'<flow id="{name}" type="{kind}" end="{until_s}" period="{period_s}" departSpeed="max">'
        f'<route edges="{edges}"/></flow>'
    )


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize("edges", [SOUTH, "n-x x-e"])
def test_a_cav_stays_out_of_a_junction_in_which_a_human_waits_to_turn(controller, edges):
    routes = KINDS + stream("oncoming", EAST, "human", 14, 2)
    routes += car("turning", LEFT_TURN, 3, type="human")
    routes += car("v", edges, 3, type="cav", departLane=1)
    run = drive(crossroads("priority", 2), routes, cav_types=["cav"], controller=controller)
    waiting_s = [each.time for each in run.on(":", "turning") if each.speed < 0.1]
    assert len(waiting_s) > 4
    assert run.on(":")[0].time > waiting_s[-1]
    assert run.summary["safety"]["deadlocks_undone"] == 0


def test_a_driver_who_is_waved_on_passes_a_cav_that_stands_just_short_of_its_way():
    api, cav = libsumo.vehicle, Vehicle("v", 0, CAR, automated=True)
    human, commands = Vehicle("driver", 1, CAR, automated=False), []

    def stage(time):
        if time == 0.25:
            api.setSpeed("v", 0)
            api.moveTo("v", libsumo.lane.getLinks("w-x_0")[1][4], 7.2)
            commands.append(Commands(libsumo, Settings(), 0.25, False, True, False, print))
        elif time == 40:
            commands[0].wave_on(human, [cav])
        elif time == 50:
            commands[0].wave_on(human, [])
            assert api.getParameter("driver", IGNORED_FOES) == "somebody"
            api.setSpeed("v", -1)

    own = f'<param key="{IGNORED_FOES}" value="somebody"/>'
    routes = car("v", EAST, departSpeed=0) + car("driver", NORTH, inner=own)
    run = drive(crossroads(), routes, plain=True, each_step=stage)
    assert 40 < run.on("x-n", "driver")[0].time < 50


def test_cavs_let_in_a_driver_who_has_waited_long_for_a_gap():
    routes = KINDS + stream("main", EAST, "cav", 200, 2) + car("v", NORTH, 5, type="human")
    run = drive(crossroads(), routes, step=0.5, cav_types=["cav"])
    assert 90 < run.arrival_s() < 150


def bends():
    """Two lanes that zigzag slightly, and then a ramp."""
    plan = Plan()
    corners = [(-320, 5), (-240, 0), (-160, 5), (-80, 0), (0, 0), (150, 0)]
    for name, corner in zip("abcdjk", corners, strict=True):
        plan.node(name, *corner)
    plan.node("r", -140, -90)
    plan.edge("r", "j", 1, 20)
    for start, end in ("ab", "bc", "cd", "dj", "jk"):
        plan.edge(start, end, 2, 20, 2)
    return built(plan)


def test_a_lorry_at_a_bend_does_not_wait_for_the_cars_behind_it():
    lorry = f'<vType id="lorry" {CALM} vClass="truck" length="17" width="2.55"/>'
    main = "a-b b-c c-d d-j j-k"
    routes = (
        KINDS
        + lorry
        + "".join(parked(f"standing{lane}", "j-k", 20, 40, lane, type="human") for lane in (0, 1))
    )
    for k in range(60):
        routes += car(f"m{k}", main, k, type="lorry" if k % 9 == 3 else "cav", departLane=k % 2)
    run = drive(bends(), routes, step=1, cav_types=["cav", "lorry"])
    assert run.summary["safety"]["deadlocks_undone"] == run.summary["control"]["handovers"] == 0


TOO_NEAR = [
    (0, NORTH, "cav", {"departPos": 70}),
    *[(4 + k / 4, edges, "cav", {"departPos": -14}) for k, edges in enumerate((EAST, WEST))],
]


def test_a_departure_speed_is_lowered_before_sumo_writes_it_down(tmp_path):
    result = judged(tmp_path, crossroads(), TOO_NEAR)
    assert result.summary["control"]["entry_speed_cuts"] > 0


def test_under_a_script_a_cav_that_departs_too_fast_brakes_within_its_means():
    routes = KINDS + "".join(
        car(f"v{k}", edges, depart, type=kind, **more)
        for k, (depart, edges, kind, more) in enumerate(TOO_NEAR)
    )
    run = drive(crossroads(), routes, allow=["emergency_braking"])
    assert 4.6 < max(map(run.braking, run.seen)) <= 9.01
    assert run.summary["control"]["entry_speed_cuts"] == 0


def test_a_car_does_not_depart_where_a_passing_lorry_sweeps_the_end_of_its_lane(tmp_path):
    lorry = (0, "a-j j-k", "human-long", {"departLane": 0, "departPos": 110})
    beside = (3, "a-j j-k", "cav", {"departLane": 1, "departPos": -0.2, "departSpeed": 0})
    judged(tmp_path, lane_drop(), [lorry, beside])


@pytest.mark.parametrize(("length_m", "standstill_gap"), [(0.2, 0), (6, 7.5)])
def test_a_cav_changes_lane_on_an_edge_shorter_than_its_room_to_wait(length_m, standstill_gap):
    plan = Plan()
    for name, x, y in (("a", -150, 0), ("j", 0, 0), ("k", 25, 0), ("c", 150, 0), ("d", 60, 120)):
        plan.node(name, x, y)
    plan.node("b", -60, -120)
    for start, end, lanes in (("a", "j", 1), ("b", "j", 1), ("k", "c", 1), ("k", "d", 1)):
        plan.edge(start, end, lanes, 14)
    plan.edge("j", "k", 2, 14)
    plan.edges[-1]["length"] = length_m
    for start, end, lanes in (("a-j", "j-k", (0, 1)), ("b-j", "j-k", (0, 0))):
        plan.connect(start, end, [lanes])
    plan.connect("j-k", "k-c", [(0, 0)])
    plan.connect("j-k", "k-d", [(1, 0)])
    run = drive(built(plan), car("v", "b-j j-k k-d"), standstill_gap=standstill_gap)
    assert run.arrival_s() < 60
    assert run.summary["control"]["handovers"] == 0


def test_noise_does_not_keep_a_cav_that_stands_at_its_lanes_end_from_changing():
    routes = car("v", "j-k k-c", departLane=0, departPos=-1, departSpeed=0)
    assert drive(weave(), routes, step=1, noise=True).arrival_s() < 60


def test_a_gap_that_was_short_beside_a_slow_lane_changer_is_still_opened_gently_behind_it():
    routes = car("changing", "j-k k-c", departLane=0, departPos=40, departSpeed=15)
    behind = {"departLane": 1, "departPos": 60, "departSpeed": 15, "insertionChecks": "none"}
    run = drive(weave(400), routes + car("v", "j-k k-c", 2, **behind), "--lanechange.duration=5")
    assert 0.5 < run.braking() < 4.51


def test_a_short_gap_allows_for_the_sensors_next_error(tmp_path):
    queue = [(k, "a-j j-k k-c", "cav", {"departPos": 150}) for k in range(14)]
    standing = (0, "a-j j-k k-c", "human-slow", {"departPos": 250, "departSpeed": 0})
    errors = {"sensor_gap_error": 1.0, "sensor_speed_error": 0.5}
    judged(tmp_path, merge(), [standing, *queue], step=0.5, **errors)


@pytest.mark.parametrize(("after_s", "counted"), [(10, 1), (70, 0)])
def test_a_collision_soon_after_a_handover_is_the_plugins(after_s, counted):
    def run_into_it(time):
        if time == after_s:
            libsumo.vehicle.setSpeedMode("behind", 0)
            libsumo.vehicle.setSpeed("behind", 3)
        elif time == after_s + 10:
            libsumo.vehicle.remove("behind")

    stop = '<stop lane="a-j_0" endPos="200" duration="100"/>'
    routes = KINDS + car("v", inner=stop, type="cav", departPos=190, departSpeed=0)
    routes += car("behind", type="human", departPos=170, departSpeed=0)
    run = drive(
        merge(), routes, each_step=run_into_it, allow=["collisions"], cav_types=["cav"], noise=True
    )
    assert run.summary["handover_reasons"] == {"stop": 1}
    assert run.summary["safety"]["cav_collisions"] == 1
    assert run.summary["safety"]["controlled_collisions"] == counted


def test_after_its_zone_a_cav_leaves_the_gap_that_its_own_driver_will_want(tmp_path):
    slow = (0, "j-k k-c", "human-slow", {"departPos": 20, "departSpeed": 0})
    kinds = ("cav-lorry", "cav", "cav", "cav")
    platoon = [(k, "a-j j-k k-c", kind, {"departPos": 250}) for k, kind in enumerate(kinds)]
    real = {"lag": 0.2, "platoon_headway": 0.6, "controller": "full_throttle"}
    judged(tmp_path, merge(), [slow, *platoon], step=0.5, **real)


@pytest.mark.parametrize(("stood_s", "goes_first"), [(5, False), (30, True)])
def test_the_first_in_a_queue_is_not_passed_over_for_ever(stood_s, goes_first):
    stage = Stage(crossroads(), controller="slot", alpha=0.01)
    waiting = stage.put(NORTH, 30, 0)
    stage.review(stood_s)
    passing = stage.put(EAST, 70, 14)
    stage.review()
    assert bool(owed(passing)) == goes_first != bool(owed(waiting))


def test_a_cav_does_not_jump_a_junction_together_with_a_driver_who_stands_at_it():
    stage = Stage(crossroads("allway_stop", 1, "--no-internal-links"))
    human, cav = stage.put("w-x x-s", 0.1, 0, human=True), stage.put(SOUTH, 1, 1)
    stage.review()
    assert owed(cav) == {human.vehicle}


def test_a_platoon_whose_trips_end_soon_after_the_zone_is_not_handed_back_for_lack_of_sight():
    routes = KINDS + car("slow", "a-j j-k", type="human", arrivalSpeed=3)
    routes += "".join(car(f"v{k}", "a-j j-k", 1 + k, type="cav") for k in range(3))
    run = drive(merge(25, 110), routes, headway=0.6, cav_types=["cav"])
    assert max(run.braking(f"v{k}") for k in range(3)) < 4.51


@pytest.mark.parametrize(("stood_s", "lets_in"), [(5, True), (40, False)])
def test_a_cav_that_stands_does_not_let_in_one_from_behind_after_another(stood_s, lets_in):
    stage = Stage(weave(), controller="slot", alpha=0.01)
    standing = stage.put("j-k k-c", 100, 0, lane=1)
    stage.review(stood_s)
    joiner = stage.put("j-k k-c", 180, 20, lane=0)
    stage.review()
    assert (joiner.vehicle in owed(standing)) == lets_in


@pytest.mark.parametrize(("length", "warns"), [(18.75, False), (25, True)])
def test_a_body_that_roads_are_not_built_for_is_warned_of(length, warns):
    routes = f'<vType id="lorry" vClass="truck" length="{length}"/>' + car("v", EAST, type="lorry")
    warnings = drive(crossroads(), routes, step=1).summary["warnings"]
    assert any("longer than 18.75 m" in each for each in warnings) == warns


def test_a_cav_sees_a_driver_through_whom_its_leader_has_driven():
    api = libsumo.vehicle

    def stage(time):
        if time == 1:
            api.setSpeedMode("through", 0)
            api.setSpeed("through", 20)

    routes = KINDS + '<vType id="slow" maxSpeed="2"/>'
    routes += car("slow", "j-k k-c", type="slow", departPos=60)
    routes += car("through", "j-k k-c", type="human", departSpeed=0) + car(
        "v", type="cav", departPos=250
    )
    settings = {"cav_types": ["cav"], "automated": "everywhere", "allow": ["collisions"]}
    run = drive(merge(after_m=150), routes, step=1, each_step=stage, **settings)
    assert run.arrival_s() > run.arrival_s("slow")
