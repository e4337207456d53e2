"""CAVs among humans neither wait for those who wait for them, nor start a jam."""

from itertools import cycle, pairwise

import pytest
from small_roads import (
    CALM,
    EAST,
    MAIN,
    SIDE,
    built,
    car,
    crossroads,
    drive,
    long_zipper,
    merge,
    parked,
    zipper,
)
from staged import CAR, Stage

import ocbf_traci
from ocbf_traci.safety.drivers import Encounter, goes_first
from testbed.generated_networks import Plan

BOTH = pytest.mark.parametrize("controller", ["ocbf", "slot"])
TYPES = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/>'


def mixed(net, routes, *options, types=TYPES, **given):
    return drive(net, types + routes, *options, cav_types=["cav"], **given)


def slowest(run):
    return min(each.speed for states in run.seen.values() for each in states)


@BOTH
@pytest.mark.parametrize("later_s", [0.5, 1.5])
def test_a_cav_drives_past_a_left_turner_who_waits_for_it(controller, later_s):
    routes = car("turner", "e-x x-s", type="human") + car(
        "v", EAST, later_s, type="cav", departLane=0
    )
    ours = mixed(crossroads("priority", 2), routes, controller=controller)
    own = mixed(crossroads("priority", 2), routes, plain=True)
    assert ours.summary["handover_reasons"] == {}
    assert all(ours.arrival_s(name) < 1.1 * own.arrival_s(name) for name in own.seen)


@BOTH
def test_left_turners_from_all_sides_do_not_lock_a_junction(controller):
    ways = ["e-x x-s", "w-x x-n", "n-x x-e", "s-x x-w", EAST, "e-x x-w"]
    kinds = cycle(["human", "cav", "cav", "human", "cav"])
    routes = "".join(car(f"v{k}", ways[k % 6], k // 4, type=next(kinds)) for k in range(12))
    run = mixed(crossroads(), routes, controller=controller)
    assert run.summary["handover_reasons"] == {}
    assert max(map(run.arrival_s, run.seen)) < 70


@BOTH
def test_a_ring_of_short_blocks_does_not_lock(controller):
    """Every stream goes half-way round one block, so each waits for room on the next one's road."""
    plan = Plan(options=["--grid", "--grid.number=2", "--grid.length=28"])
    plan.options.append("--grid.attach-length=100")
    ring, ends = ["A0", "B0", "B1", "A1"], ["left0", "bottom1", "right1", "top0"]
    ways = []
    for k in range(4):
        nodes = [ends[k], *(ring[(k + i) % 4] for i in range(3)), ends[(k + 2) % 4]]
        ways.append(" ".join(a + b for a, b in pairwise(nodes)))
    kinds = cycle(["human", "human", "cav"])
    routes = "".join(car(f"v{k}", ways[k % 4], 3 * (k // 4), type=next(kinds)) for k in range(20))
    net = built(plan)
    ours = mixed(net, routes, step=1, controller=controller)
    own = mixed(net, routes, step=1, plain=True)
    assert max(map(ours.arrival_s, ours.seen)) < 1.25 * max(map(own.arrival_s, own.seen))


@BOTH
@pytest.mark.parametrize("ahead_m", [-4, 0, 4])
def test_a_cav_that_is_level_with_a_human_starts_no_jam_at_a_zipper(controller, ahead_m):
    routes = car("v", SIDE, type="cav", departPos=20 + ahead_m)
    routes += "".join(car(f"h{k}", MAIN, 3 * k, type="human", departPos=20) for k in range(3))
    assert slowest(mixed(zipper(), routes, controller=controller)) > 10


@pytest.mark.parametrize("stands_s", [11, 12.5, 14, 15.5])
def test_a_cav_gives_way_to_a_human_who_sets_off_beside_it_at_a_zipper(stands_s):
    types = TYPES.replace('id="human"', 'id="human" carFollowModel="EIDM"')
    routes = parked("h", MAIN, 375, stands_s, type="human") + car("v", SIDE, type="cav")
    run = mixed(zipper(), routes, types=types, controller="slot")
    assert run.summary["safety"]["headway_violations"] == 0
    assert max(map(run.arrival_s, run.seen)) < 60


def test_a_cav_passes_a_queue_slowly_enough_to_brake_for_one_who_pulls_out():
    queue = "".join(parked(f"h{k}", MAIN, 300 - 8 * k, 25, type="human") for k in range(4))
    run = mixed(merge(lanes=2), queue + car("v", type="cav", departLane=1))
    alongside = [each.speed for each in run.on("a-j") if 250 < each.position < 295]
    assert 5 < min(alongside) <= max(alongside) < 10


def test_a_cav_starts_no_jam_to_change_into_a_platoon_of_humans():
    platoon = "".join(
        car(f"h{k}", depart=1.5 * k, type="human", departLane=1, departPos=5) for k in range(6)
    )
    routes = car("v", type="cav", departLane=0, departPos=30, departSpeed=17) + platoon
    run = mixed(merge(lanes=2), routes, lane_choice=lambda _, options: options[-1])
    assert slowest(run) > 14


def test_cavs_relieve_a_merge_that_humans_jam():
    def cost(**more):
        summary = ocbf_traci.run(driver="idm", seed=1, duration=150, step=0.2, **more).summary
        return summary["mean"]["objective_with_wait"]

    assert cost(controller="slot", penetration=0.3) < 0.9 * cost(controller="human")


@pytest.mark.parametrize(("beyond_m", "goes"), [(-0.5, True), (0.3, False)])
def test_a_human_who_stands_just_inside_a_crossing_is_not_passed(beyond_m, goes):
    stage = Stage(crossroads())
    cav, human = stage.put(EAST, 0, 0), stage.put("s-x x-n", 0, 0, human=True)
    (link, line), its_link = cav.trip.links[0], human.trip.links[0][0]
    overlap = stage.sweeps.overlap(link, CAR.size, its_link, CAR.size)
    at = overlap.other_enter + beyond_m
    cav.vehicle.x += 1
    meeting = Encounter(
        cav.vehicle, link, line, False, overlap, human.vehicle, its_link, at, False, 1, 0, 5.0
    )
    assert goes_first(meeting, cav.unhindered(5.0), 0.0, 5.0) == goes


def standing(net, way, its_way, past_line, its_past_line):
    """A CAV and a driver who came into the junction first, and has stood for five seconds."""
    stage = Stage(net)
    cav, human = stage.put(way, 0, 0), stage.put(its_way, 0, 0, human=True)
    (link, line), its_link = cav.trip.links[0], human.trip.links[0][0]
    overlap = stage.sweeps.overlap(link, CAR.size, its_link, CAR.size)
    cav.vehicle.x = line + past_line(overlap)
    its = (human.vehicle, its_link, its_past_line(overlap), False, 1, 0, 5.0, True)
    meeting = Encounter(cav.vehicle, link, line, False, overlap, *its)
    return goes_first(meeting, cav.unhindered(5.0), 0.0, 5.0)


@pytest.mark.parametrize(("its_short_m", "goes"), [(3.0, True), (1.5, False)])
def test_a_driver_waits_for_a_cav_whose_nose_is_in_its_lane_unless_it_is_as_far_in(
    its_short_m, goes
):
    def nose(overlap):
        return overlap.conflict.at - 1.5

    def its_nose(overlap):
        return overlap.conflict.other_at - its_short_m

    assert standing(crossroads(), EAST, "s-x x-n", nose, its_nose) == goes


def test_a_driver_who_stands_a_length_behind_a_cav_at_a_merge_waits_for_it():
    assert standing(long_zipper(), MAIN, SIDE, lambda overlap: overlap.enter, lambda _: 1.0)


@pytest.mark.parametrize("ahead_m", [4.5, 5.5])
def test_a_cav_does_not_give_way_to_a_driver_who_keeps_pace_just_behind_it(ahead_m):
    """W99 matches the speed of a car beside it, so the two would stop together."""
    types = TYPES.replace('id="human"', 'id="human" carFollowModel="W99"')
    routes = car("v", SIDE, type="cav", departPos=300 + ahead_m) + car(
        "h", type="human", departPos=300
    )
    assert slowest(mixed(long_zipper(), routes, types=types, controller="slot", step=0.1)) > 12
