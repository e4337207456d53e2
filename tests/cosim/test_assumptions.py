"""What the engine could wrongly assume about SUMO, the network or the vehicles."""

from math import dist

import pytest
from small_roads import (
    CALM,
    EAST,
    MAIN,
    NORTH,
    SIDE,
    built,
    car,
    crossroads,
    drive,
    merge,
    merge_plan,
    parked,
)

from testbed.generated_networks import Plan

BOTH = pytest.mark.parametrize("controller", ["ocbf", "slot"])
UNUSED = '<vType id="unused" actionStepLength="2"/>'


def full_throttle(view):
    return view.u_max


def two_streams(count=8, routes=(MAIN, SIDE), begin_s=0, **given):
    return "".join(
        car(f"v{begin_s}.{k}.{number}", edges, begin_s + 2 * k, departSpeed=12, **given)
        for k in range(count)
        for number, edges in enumerate(routes)
    )


def assert_kept_apart(run):
    assert run.summary["vehicles"]["controlled"] == len(run.seen)
    assert run.summary["safety"]["headway_violations"] == 0
    assert run.summary["handover_reasons"] == {}


@pytest.mark.parametrize(
    ("types", "options"),
    [(UNUSED, ()), ("", ("--default.action-step-length=1", "--step-method.ballistic=false"))],
    ids=["ballistic for an unused type", "Euler in spite of an action step"],
)
def test_the_stepping_method_is_not_the_one_that_the_options_suggest(types, options):
    routes = types + two_streams()
    assert_kept_apart(drive(merge(), routes, *options, step=1, controller=full_throttle))


@pytest.mark.parametrize("loaded_s", [17, 20])
def test_the_stepping_method_changes_while_cavs_brake_for_a_queue(loaded_s):
    cars = "".join(car(f"v{k}", depart=2 * k, departSpeed=15) for k in range(5))
    # SUMO reads no further than the next departure, so the type comes in the middle of the run.
    late = car("late", SIDE, loaded_s) + UNUSED + car("last", SIDE, 60)
    routes = parked("broken", MAIN, 380, 40) + cars + late
    run = drive(merge(), routes, "--route-steps=1", step=1, controller=full_throttle)
    assert_kept_apart(run)


@BOTH
@pytest.mark.parametrize(("length", "speed"), [(30, 8), (90, 14)])
@pytest.mark.parametrize(("edges", "front"), [(MAIN, 300), ("j-k k-c", 100), ("k-c", 5)])
def test_a_cav_stops_behind_a_very_long_vehicle(controller, length, speed, edges, front):
    long = f'<vType id="long" vClass="bus" length="{length}"/>'
    stop = f'<stop lane="{edges[:3]}_0" endPos="{front}" duration="40"/>'
    routes = long + car("long", inner=stop, type="long", departPos=200) + car("v", depart=5)
    run = drive(
        merge(speed, 120), routes, step=0.5, controller=controller, cav_types=["DEFAULT_VEHTYPE"]
    )
    assert min(each.speed for each in run.seen["v"]) < 0.5
    assert run.braking() <= 4.51


def nearest_m(run, one, other):
    places = {each.time: each.xy for each in run.seen[one]}
    return min(dist(each.xy, places[each.time]) for each in run.seen[other] if each.time in places)


def test_one_way_roads_that_cross_with_no_rule_are_a_zone():
    plan = Plan()
    plan.node("x", 0, 0, "unregulated")
    for start, end, degrees in (("w", "e", 0), ("s", "n", 90)):
        plan.polar(start, 150, degrees + 180)
        plan.polar(end, 150, degrees)
        plan.connect(plan.edge(start, "x", 1, 14), plan.edge("x", end, 1, 14), [(0, 0)])
    run = drive(built(plan), car("one", EAST, departSpeed=14) + car("other", NORTH, departSpeed=14))
    assert_kept_apart(run)
    assert nearest_m(run, "one", "other") > 5


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("unregulated", ()),
        ("unregulated", ("--lefthand",)),
        ("priority", ("--lefthand",)),
        ("allway_stop", ()),
        ("left_before_right", ()),
        ("priority", ("--no-internal-links",)),
    ],
)
def test_cavs_from_all_sides_keep_apart_under_any_rule(rule, options):
    ways = (EAST, NORTH, "e-x x-s", "n-x x-e")
    routes = two_streams(2, ways, speedFactor=1)
    run = drive(crossroads(rule, 1, *options), routes, controller=full_throttle)
    assert_kept_apart(run)
    assert min(nearest_m(run, a, b) for a in run.seen for b in run.seen if a < b) > 2.5


def test_a_signal_with_no_rule_is_left_to_sumo():
    net, routes = crossroads("traffic_light_unregulated"), car("one", EAST) + car("other", NORTH)
    assert drive(net, routes).seen == drive(net, routes, plain=True).seen


@BOTH
@pytest.mark.parametrize("lengths", [(150, 700), (900, 130)])
def test_lanes_may_be_longer_or_shorter_than_they_are_drawn(controller, lengths):
    plan = merge_plan(14)
    plan.edges[0]["length"], plan.edges[1]["length"] = lengths
    plan.edges[2]["length"] = 40
    assert_kept_apart(drive(built(plan), two_streams(5), step=0.5, controller=controller))


def test_a_controller_cannot_widen_its_limits_by_writing_to_its_view():
    def law(view):
        view.u_min, view.u_max, view.headway, view.speed_limit, view.step = -50, 50, 0, 99, 1e-3
        if view.leader:
            view.leader.gap = 1e3
        return -50 if view.id == "v0" and 8 < view.time < 12 else 50

    cars = "".join(car(f"v{k}", depart=2 * k, departSpeed=10, speedFactor=1) for k in range(3))
    run = drive(merge(), cars, controller=law, headway=0.9)
    assert_kept_apart(run)
    assert 4 < run.braking("v0") <= 4.51
    assert max(each.acceleration for each in run.seen["v0"]) <= 2.61
    assert max(each.speed for each in run.seen["v0"]) <= 25.01


def test_a_teleport_is_no_driving():
    routes = '<vType id="human"/>' + parked("broken", MAIN, 200, 50, type="human") + car("v")
    waited, jumped = (
        drive(merge(), routes, f"--time-to-teleport={limit}", cav_types=["DEFAULT_VEHTYPE"]).summary
        for limit in (-1, 5)
    )
    assert (waited["safety"]["teleports"], jumped["safety"]["teleports"]) == (0, 1)
    assert (jumped["by_kind"]["cav"]["mean"]["energy"] or 0) < waited["by_kind"]["cav"]["mean"][
        "energy"
    ]


@BOTH
def test_a_cav_does_not_brake_for_a_follower_that_leaves_its_lane_in_the_same_step(controller):
    """SUMO lists the follower first."""
    plan = merge_plan(25, 200)
    plan.edges[2]["numLanes"] = 2
    plan.connect("a-j", "j-k", [(0, 1)])
    plan.connect("b-j", "j-k", [(0, 0)])
    plan.connect("j-k", "k-c", [(1, 0)])
    net, together = built(plan), 0
    given = {"departSpeed": 25, "speedFactor": 1, "insertionChecks": "none"}
    for position in (100, 112):
        routes = f'<vType id="close" tau="0.1" minGap="1" {CALM}/>'
        routes += car("a", departPos=position, type="close", **given)
        routes += car("b", departPos=position + 10, **given)
        run = drive(net, routes, step=1, controller=controller, cav_types=["DEFAULT_VEHTYPE"])
        together += run.on("a-j", "a")[-1].time == run.on("a-j", "b")[-1].time
        assert min(each.speed for each in run.seen["b"]) > 20
    assert together


def test_a_cav_waits_at_the_stop_offset_of_its_lane():
    net = built(merge_plan(14))
    text = net.read_text(encoding="utf-8")
    start = text.index("/>", text.index('<lane id="b-j_0"'))
    offset = '><stopOffset value="8"/></lane>'
    net.write_text(text[:start] + offset + text[start + 2 :], encoding="utf-8")
    stream = f'<vType id="human" {CALM}/><flow id="f" type="human" from="a-j" to="k-c" end="30" '
    routes = stream + 'period="1.75" departSpeed="max"/>' + car("v", SIDE, 4)
    ours, own = (
        drive(net, routes, plain=plain, cav_types=["DEFAULT_VEHTYPE"], controller=full_throttle)
        for plain in (False, True)
    )
    waits = [[each.position for each in run.on("b-j") if each.speed < 0.1] for run in (ours, own)]
    assert max(waits[0]) < max(waits[1]) + 1
