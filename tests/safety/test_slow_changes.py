"""Lane changes that take time, and neighbours within one lane."""

from dataclasses import replace

import libsumo
import pytest
from small_roads import car, crossroads, drive, lane_drop, weave
from staged import CAR, Stage, constraints

from ocbf_traci.coordination.lane_order import ROOM_TO_JOIN
from ocbf_traci.coordination.queue_entry import PATIENCE_S
from ocbf_traci.cosim import options
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.route_files import NO_FILES
from ocbf_traci.safety.lane_change import WAITING_TO_ROLL_S, GapCheck
from ocbf_traci.safety.sources import in_lane
from ocbf_traci.safety.traversal import Duties
from ocbf_traci.step.constraints import cause_of, follow_of
from ocbf_traci.traffic.vehicle import Shadow, Vehicle

SUBLANES = "--lateral-resolution=0.8"
SLOW_CHANGES = (SUBLANES, "--lanechange.duration=3")
BICYCLE = replace(CAR, length=1.6, width=0.65, vehicle_class="bicycle")
RIGHT_TURN = "w-x x-s"


def greatest_slant(net, routes, option):
    """Of the vehicle v on the road from the west, in degrees."""
    api, slants = libsumo.vehicle, []

    def note(time):
        if "v" in api.getIDList() and api.getRoadID("v") == "w-x":
            slants.append(abs(api.getAngle("v") - 90))

    drive(net, routes, option, each_step=note, cav_types=["DEFAULT_VEHTYPE"])
    return max(slants)


@pytest.mark.parametrize("option", SLOW_CHANGES)
def test_a_cav_rolls_as_it_changes_lane_from_a_standstill(option):
    routes = car("v", RIGHT_TURN, departLane=1, departPos=-12, departSpeed=0)
    assert greatest_slant(crossroads("priority", 2), routes, option) < 17


def test_a_cav_that_has_rolled_to_the_end_of_its_lane_still_changes():
    stage = Stage(crossroads("priority", 2))
    cav = stage.put(RIGHT_TURN, 30, 0.0, lane=1, vtype=replace(CAR, change_s=2.0))
    change, vehicle = cav.assignment.change, cav.vehicle
    vehicle.x += 27
    cav.assignment.duties = Duties((cav.stop_at("no turn", vehicle.x + 2),))
    gaps = GapCheck(stage.network, stage.scene, knows_commands=True)
    assert gaps.target(cav, change) is None
    stage.scene.now += WAITING_TO_ROLL_S + 1
    assert gaps.target(cav, change).index == 0


@pytest.mark.parametrize("option", SLOW_CHANGES)
def test_two_that_stand_in_each_others_lanes_get_past_each_other(option):
    routes = "".join(
        car(name, edges, departLane=lane, departPos=-14, departSpeed=0)
        for name, edges, lane in (("v", "j-k k-c", 0), ("w", "j-k k-d", 1))
    )
    run = drive(weave(), routes, option)
    assert max(run.on("k-", name)[0].time for name in "vw") < 18


def test_a_cav_that_stands_at_the_very_end_of_the_wrong_lane_changes_there():
    routes = car("v", RIGHT_TURN, departLane=1, departPos=-0.05, departSpeed=0)
    assert drive(crossroads("priority", 2), routes, SUBLANES).on("x-s")[0].time < 15


@pytest.mark.parametrize(("stood_s", "has_room"), [(1, False), (PATIENCE_S + 1, True)])
def test_a_driver_who_has_stood_long_at_the_end_of_its_lane_is_left_room(stood_s, has_room):
    stage = Stage(lane_drop(), penetration=0.5)
    stage.put("a-j j-k", 1, 0.0, lane=1, human=True)
    cav = stage.put("a-j j-k", 60, 5.0)
    stage.review(stood_s)
    assert (ROOM_TO_JOIN in map(cause_of, constraints(cav))) is has_room


def beside_a_bicycle(stage, edges, to_go, speed, ahead_m, offset, lane=0):
    stage.scene.has_sublanes = True
    cav = stage.put(edges, to_go, speed, lane)
    bicycle = stage.vehicle(cav.vehicle.lane_id, to_go - ahead_m, 5.0, BICYCLE)
    cav.vehicle.offset, bicycle.offset = -0.5 * offset, offset
    return cav, bicycle


@pytest.mark.parametrize(("offset", "is_in_the_way"), [(-1.27, True), (1.27, False)])
def test_no_lane_change_begins_across_a_bicycle_in_the_same_lane(offset, is_in_the_way):
    stage = Stage(crossroads("priority", 2))
    cav, bicycle = beside_a_bicycle(stage, RIGHT_TURN, 80, 8.0, 1, offset, lane=1)
    change = cav.assignment.change
    found = GapCheck(stage.network, stage.scene, True).obstacle(cav, change, change.lane)
    assert (found is bicycle) is is_in_the_way


def test_a_bicycle_that_is_only_moving_towards_a_cav_is_worth_no_emergency():
    stage = Stage(crossroads())
    cav, bicycle = beside_a_bicycle(stage, "w-x x-e", 100, 13.0, 5, -1.27)
    bicycle.drift = 1.0
    stage.decide()
    follows = [each for each in map(follow_of, constraints(cav)) if each]
    assert follows
    assert all(each.max_decel <= CAR.braking for each in follows)


@pytest.mark.parametrize(("heading", "is_clear"), [(1, True), (-1, False)])
def test_a_change_away_from_a_bicycle_keeps_clear_of_it(heading, is_clear):
    cav, bicycle = beside_a_bicycle(Stage(crossroads()), "w-x x-e", 100, 13.0, 5, -1.27)
    cav.vehicle.heading = heading
    assert cav.vehicle.is_clear_of(bicycle, bicycle.offset - cav.vehicle.offset) is is_clear


@pytest.mark.parametrize(("edges", "passes"), [("w-x x-e", True), (RIGHT_TURN, False)])
def test_a_cav_does_not_pass_a_bicycle_if_it_must_first_slow_for_a_turn(edges, passes):
    stage = Stage(crossroads())
    cav, bicycle = beside_a_bicycle(stage, edges, 24, 10.0, 2, -1.27)
    assert (bicycle in in_lane.plan(cav, stage.scene)[1]) is passes


def test_a_cav_at_its_line_lets_by_a_bicycle_that_is_coming_up_beside_it():
    stage = Stage(crossroads())
    cav, _ = beside_a_bicycle(stage, RIGHT_TURN, 0.2, 0.0, -8, -1.27)
    found = in_lane.constraints(cav, stage.scene, cav.vehicle.x + 50)
    assert [each.line for each in found] == [cav.trip.next_line]


def test_a_cav_whose_rear_is_in_the_lane_already_is_kept_out_by_nobody_who_stands_behind():
    stage = Stage(crossroads("priority", 2))
    cav, _ = stage.put(RIGHT_TURN, 10, 0.0, lane=1), stage.put(RIGHT_TURN, 16, 0.0)
    change, vehicle = cav.assignment.change, cav.vehicle
    queue, shadow = stage.queues[change.lane], Shadow(vehicle, vehicle.position, 3.2)
    queue.shadows, vehicle.rear_lanes = (shadow,), ((queue, shadow),)
    assert GapCheck(stage.network, stage.scene, True).obstacle(cav, change, change.lane) is None


def test_in_sublanes_a_bicycle_is_taken_to_sweep_its_whole_lane():
    """It rides at the edge, 1.3 m nearer to a CAV from the side road than the lane's centre."""
    stage, sizes = Stage(crossroads()), []

    def read(time):
        if time == 0.25:
            for sublanes in (False, True):
                lateral = options.lateral(libsumo.simulation.getOption)._replace(sublanes=sublanes)
                observer = Observer(libsumo, {}, False, identify, lateral, NO_FILES)
                sizes.append(observer.read(time).appeared[0].vtype.size)

    def identify(name, vtype):
        return Vehicle(name, 0, vtype, automated=False)

    routes = car("v", "w-x x-e", type="DEFAULT_BIKETYPE")
    drive(crossroads(), routes, SUBLANES, plain=True, each_step=read)
    links = stage.link("s-x_0", "x-n"), stage.link("w-x_0", "x-e")
    centred, anywhere = (stage.sweeps.overlap(links[0], CAR.size, links[1], e).enter for e in sizes)
    assert centred - anywhere > 1.0
