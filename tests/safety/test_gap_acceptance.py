"""The gaps that a CAV takes: among humans at a junction, and in the next lane."""

import pytest
from small_roads import EAST, MAIN, NORTH, WEST, crossroads, merge, weave
from staged import LORRY, Stage, owed

from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.sources import sense
from ocbf_traci.traffic.vehicle import Driver

LEFT_TURN = "e-x x-s"


def gives_way(stage, cav, human):
    """Each is (edges, metres to its line, speed)."""
    stage.clear()
    traversal, other = stage.put(*cav), stage.put(*human, human=True)
    stage.review()
    return other.vehicle in owed(traversal)


@pytest.fixture(scope="module")
def junction():
    return Stage(crossroads())


def test_from_a_side_road_it_takes_long_gaps_and_no_short_ones(junction):
    distances = range(5, 140, 5)
    waits = [gives_way(junction, (NORTH, 1, 0), (EAST, to_go, 14)) for to_go in distances]
    assert waits == sorted(waits, reverse=True)
    shortest_s = distances[waits.index(False)] / 14
    assert 3 < shortest_s < 8  # a car needs 3 s to clear the lane from a standstill


def test_a_lorry_needs_a_longer_gap_than_a_car(junction):
    def refused(*vtype):
        cav = (NORTH, 1, 0, 0, *vtype)
        return sum(gives_way(junction, cav, (EAST, to_go, 14)) for to_go in range(5, 140, 5))

    assert refused(LORRY) > refused()


def test_on_the_main_road_it_yields_only_to_a_driver_who_cannot_stop(junction):
    assert not gives_way(junction, (EAST, 40, 14), (NORTH, 30, 10))
    assert gives_way(junction, (EAST, 40, 14), (NORTH, 5, 14))


def test_it_minds_an_oncoming_driver_only_when_it_turns_across(junction):
    assert not gives_way(junction, (WEST, 20, 8), (EAST, 30, 14))
    assert gives_way(junction, (LEFT_TURN, 20, 8), (EAST, 30, 14))


def test_a_driver_who_has_the_right_of_way_but_stands_far_back_is_not_waited_for(junction):
    junction.clear()
    traversal, other = junction.put(NORTH, 1, 0), junction.put(EAST, 25, 0, human=True)
    for _ in range(3):
        junction.review()
    assert other.vehicle not in owed(traversal)


def test_a_driver_in_the_junction_who_has_been_given_way_to_keeps_it_when_it_stops(junction):
    junction.clear()
    traversal, other = junction.put(NORTH, -0.5, 0), junction.put(EAST, -0.5, 4, human=True)
    junction.review()
    assert other.vehicle in owed(traversal)
    other.vehicle.v = other.vehicle.last_v = 0.0
    junction.review()
    assert other.vehicle in owed(traversal)


def test_making_the_order_hides_no_driver_from_the_guard(junction):
    """The driver follows a CAV that goes first, and so could be there soon after."""
    junction.clear()
    junction.put(EAST, 10, 12)
    traversal, other = junction.put(NORTH, 12, 5), junction.put(EAST, 35, 12, human=True)
    junction.review()
    traversal.look_again()
    junction.coordinator.review_all()
    junction.coordinator.decide()
    sense(traversal, junction.scene)
    assert other.vehicle in owed(traversal)


def test_a_cav_that_is_well_into_the_junction_counts_on_having_been_seen():
    stage, crossing = Stage(crossroads("priority", 2), step=1.0), (NORTH, -4.3, 4.2)
    assert not gives_way(stage, crossing, (WEST, 26, 10))
    assert gives_way(stage, crossing, (WEST, 10, 10))


def obstacle(stage, other, speed=15.0, urgent=True, human=False):
    """Whether a change to the left is refused, with another (metres ahead, speed) over there."""
    stage.clear()
    traversal = stage.put("j-k k-c", 120, speed, lane=0)
    neighbour = stage.put("j-k k-c", 120 - other[0], other[1], lane=1, human=human)
    stage.review()
    change, gaps = (
        traversal.assignment.change,
        GapCheck(stage.network, stage.scene, knows_commands=True),
    )
    change.point = traversal.vehicle.x + (-1 if urgent else 1)
    return gaps.obstacle(traversal, change, gaps.target(traversal, change)) is neighbour.vehicle


@pytest.fixture(scope="module")
def lanes():
    return Stage(weave())


@pytest.mark.parametrize("side", [1, -1], ids=["ahead", "behind"])
def test_among_cavs_a_change_needs_the_headway_and_little_more(lanes, side):
    assert all(obstacle(lanes, (side * gap, 15)) for gap in (0, 10, 1.8 * 15 - 0.5))
    assert not obstacle(lanes, (side * (1.8 * 15 + 1), 15))


def test_a_faster_follower_and_a_slower_leader_need_more_room(lanes):
    assert obstacle(lanes, (-30, 20))
    assert obstacle(lanes, (30, 0))
    assert not obstacle(lanes, (60, 0))


def test_a_human_is_left_room_to_brake_and_more_while_there_is_no_hurry(lanes):
    def shortest(urgent):
        gaps = range(5, 70)
        return next(gap for gap in gaps if not obstacle(lanes, (-gap, 20), 15, urgent, human=True))

    assert 5 + (20**2 - 15**2) / (2 * 4.5) < shortest(urgent=True) < shortest(urgent=False)


def test_a_follower_on_the_edge_before_counts(lanes):
    lanes.clear()
    length = lanes.network.lanes["j-k_0"].length
    traversal, other = lanes.put("j-k k-c", length - 8, 10), lanes.put(MAIN, 5, 20)
    lanes.review()
    change, gaps = (
        traversal.assignment.change,
        GapCheck(lanes.network, lanes.scene, knows_commands=True),
    )
    assert gaps.obstacle(traversal, change, gaps.target(traversal, change)) is other.vehicle


def test_a_human_on_the_far_side_may_take_the_same_gap():
    stage = Stage(merge(lanes=3), lane_choice=lambda _, options: options[-1])
    traversal = stage.put(MAIN, 380, 20)
    other = stage.put(MAIN, 378, 20, lane=2, human=True)
    change, gaps = (
        traversal.assignment.change,
        GapCheck(stage.network, stage.scene, knows_commands=True),
    )
    target = stage.network.lanes["a-j_1"]
    assert gaps.obstacle(traversal, change, target) is other.vehicle
    other.vehicle.driver = Driver.LANE_HELD
    assert gaps.obstacle(traversal, change, target) is None


def test_no_change_is_made_where_sumo_has_yet_to_insert_a_vehicle(lanes):
    lanes.clear()
    traversal = lanes.put("j-k k-c", 150, 10)
    change, gaps = (
        traversal.assignment.change,
        GapCheck(lanes.network, lanes.scene, knows_commands=True),
    )
    target = gaps.target(traversal, change)
    lanes.queues[target].entering_m = traversal.vehicle.position + 10
    assert gaps.target(traversal, change) is None


@pytest.mark.parametrize(("stood_s", "is_refused"), [(4, True), (20, False)])
def test_a_gap_that_a_standing_driver_has_left_is_taken_in_the_end(lanes, stood_s, is_refused):
    lanes.clear()
    traversal = lanes.put("j-k k-c", 20, 0)
    other = lanes.put("j-k k-c", 27.5, 0, lane=1, human=True)
    lanes.review(stood_s)
    change, gaps = traversal.assignment.change, GapCheck(lanes.network, lanes.scene, True)
    found = gaps.obstacle(traversal, change, gaps.target(traversal, change))
    assert (found is other.vehicle) == is_refused


def test_vehicles_that_stand_need_no_room_for_noise():
    noisy, calm = (Stage(weave(), step=1.0, noise=noise) for noise in (True, False))

    def shortest(stage):
        return next(gap for gap in range(5, 20) if not obstacle(stage, (gap, 0), speed=0))

    assert shortest(noisy) <= shortest(calm) + 1
