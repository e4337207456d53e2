"""What imported maps have and drawn ones lack: very short edges, shared lanes, little room."""

import functools

import pytest
from small_roads import CALM, MAIN, SIDE, built, car, crossroads, drive, merge, merge_plan

from ocbf_traci.cli.main import main
from testbed.generated_networks import Plan

SUBLANES = "--lateral-resolution=0.8"
SLOW_CHANGES = ("--lanechange.duration=3", SUBLANES)


@functools.cache
def widening():
    """One lane becomes two at p and, 3 m on, three at q. Only the leftmost leads to n."""
    plan = Plan()
    for name, x, y in (("a", -120, 0), ("p", 0, 0), ("q", 9, 0), ("x", 60, 0), ("e", 160, 0)):
        plan.node(name, x, y)
    plan.node("n", 60, 100)
    plan.node("s", 60, -100)
    for ends, lanes in (("ap", 1), ("pq", 2), ("qx", 3), ("xe", 2), ("xn", 1), ("sx", 1)):
        plan.edge(*ends, lanes, 14, 1 + (ends != "sx"))
    plan.nodes[1]["radius"] = plan.nodes[2]["radius"] = 1
    plan.edges[1]["length"] = 3
    plan.connect("a-p", "p-q", [(0, 0), (0, 1)])
    plan.connect("p-q", "q-x", [(0, 0), (1, 1), (1, 2)])
    plan.connect("q-x", "x-e", [(0, 0), (1, 1)])
    plan.connect("q-x", "x-n", [(2, 0)])
    return built(plan)


@pytest.mark.parametrize("route", ["a-p p-q q-x x-e", "a-p p-q q-x x-n", "a-p p-q"])
def test_an_edge_that_is_shorter_than_a_step_stops_nobody(route):
    """They set off from different places, so that their steps fall differently."""
    routes = "".join(car(f"v{i}", route, 8 * i, departPos=5 + 2 * i) for i in range(7))
    run = drive(widening(), routes, step=1)
    assert run.summary["handover_reasons"] == {}
    for name in run.seen:
        assert run.braking(name) < 4.51
        assert len({each.lane for each in run.on("q-x", name)}) <= 1


@pytest.mark.parametrize("option", SLOW_CHANGES)
@pytest.mark.parametrize("left_m", [6, 18])
def test_two_slow_changes_just_before_the_line_end_in_the_turn(option, left_m):
    routes = car("v", "w-x x-s", departLane=2, departPos=-left_m, departSpeed=0)
    run = drive(crossroads("priority", 3), routes, option)
    assert run.summary["handover_reasons"] == {}
    assert run.on("x-s")[0].time < 20


@functools.cache
def bridge(width_m=3.2):
    """Both directions share the lane from p to q. A side road joins at j, before it."""
    plan = Plan()
    for name, x in (("a", -260), ("j", -70), ("p", -30), ("q", 50), ("c", 250)):
        plan.node(name, x, 0)
    plan.node("b", -200, -90)
    plan.edge("b", "j", 1, 14)
    for ends in ("aj", "jp", "pq", "qc"):
        for start, end in (ends, ends[::-1]):
            plan.edge(start, end, 1, 14, 2)
            if ends == "pq":
                plan.edges[-1] |= {"spreadType": "center", "bidi": "true", "width": width_m}
    return built(plan)


@pytest.mark.parametrize("automated", ["zones", "everywhere"])
@pytest.mark.parametrize(("width_m", "options"), [(3.2, ()), (5, (SUBLANES,))])
def test_cavs_get_past_each_other_on_a_lane_that_both_directions_share(automated, width_m, options):
    routes = f'<vType id="t" {CALM}/>' + "".join(
        car(f"e{i}", "a-j j-p p-q q-c", 13 * i, type="t")
        + car(f"w{i}", "c-q q-p p-j j-a", 13 * i + 3 * (i + 1), type="t")
        for i in range(3)
    )
    run = drive(bridge(width_m), routes, *options, step=0.5, automated=automated)
    assert any(each.commanded for each in run.seen["e0"])
    assert max(map(run.arrival_s, run.seen)) < 130


def test_inspect_says_why_the_ends_of_a_shared_lane_are_no_zones(capsys):
    assert main(["inspect", "--net", str(bridge())]) == 0
    assert "both directions share, and left to SUMO: p, q" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("edges", "position", "automated"),
    [("a-j", 350, "zones"), ("a-j j-k", 15, "zones"), ("a-j j-k", 280, "everywhere")],
)
def test_a_cav_drives_itself_to_its_arrival_lane(edges, position, automated):
    routes = "".join(
        car(f"v{i}", edges, i, departLane=i % 2, arrivalLane=lane, arrivalPos=position)
        for i, lane in enumerate((1, "first", 0, 1, 1))
    )
    run = drive(merge(lanes=2), routes, automated=automated)
    assert [run.seen[f"v{i}"][-1].lane[-1] for i in range(5)] == list("10011")
    assert run.summary["handover_reasons"] == {}
    assert all(each.commanded for name in run.seen for each in run.on("a-j", name)[1:])


@functools.cache
def wide_merge(width_m):
    plan = merge_plan(14, 100)
    for edge in plan.edges:
        edge["width"] = width_m
    return built(plan)


NARROW = (
    f'<vType id="car" latAlignment="right" minGapLat="0.2" {CALM}/>'
    f'<vType id="moto" vClass="motorcycle" latAlignment="left" minGapLat="0.2" {CALM}/>'
    f'<vType id="bike" vClass="bicycle" {CALM}/>'
)


@pytest.mark.parametrize(("lead_m", "other_m"), [(-2, 100), (3, 95)])
def test_two_that_are_abreast_just_before_a_merge_come_into_line_safely(lead_m, other_m):
    routes = NARROW + "".join(
        car(name, SIDE, type=name, departPos=place, departPosLat=side, departSpeed=13)
        for name, place, side in (("car", -100, "right"), ("moto", lead_m - 100, "left"))
    )
    routes += car("other", departPos=-other_m, departSpeed=13)
    run = drive(wide_merge(3.6), routes, SUBLANES, step=0.1, zone_length=30)
    assert all(each.commanded for name in run.seen for each in run.on(":j", name))


def test_a_cav_brakes_for_a_car_that_the_motorcycle_ahead_of_it_passes():
    stop = '<stop lane="a-j_0" endPos="250" duration="25" posLat="-0.9"/>'
    routes = NARROW + '<vType id="cav"/>'
    routes += car(
        "car", MAIN, 0, stop, type="car", departPos=240, departSpeed=0, departPosLat="right"
    )
    routes += car("moto", type="moto", departPos=130, departPosLat="left")
    routes += car("v", type="cav", departPos=100)
    run = drive(wide_merge(3.6), routes, SUBLANES, cav_types=["cav"])
    assert run.arrival_s("moto") < run.arrival_s("car") < run.arrival_s("v")


@pytest.mark.parametrize(("width_m", "passes"), [(3.2, True), (4.5, True), (2.8, False)])
def test_a_cav_passes_a_bicycle_in_its_lane_if_there_is_room(width_m, passes):
    routes = NARROW + car("bike", type="bike", departPos=120, departPosLat="right") + car("v")
    run = drive(wide_merge(width_m), routes, SUBLANES)
    assert (run.on("j-k")[0].time < 35) == passes
    bike = {each.time: each for each in run.on("a-j", "bike")}
    for ours in run.on("a-j"):
        if (its := bike.get(ours.time)) and -2 < ours.position - its.position < 5:
            assert ours.xy[1] - its.xy[1] - (1.8 + 0.65) / 2 > 0.59
    assert run.summary["by_kind"]["cav"]["safety"]["headway_violations"] == 0


@pytest.mark.parametrize("option", SLOW_CHANGES)
def test_two_that_stand_side_by_side_near_the_line_change_in_turn(option):
    routes = "".join(
        car(to, f"w-x x-{to}", departLane=lane, departPos=-10, departSpeed=0)
        for lane, to in enumerate("ns")
    )
    run = drive(crossroads("priority", 2), routes, option, step=1)
    assert max(map(run.arrival_s, run.seen)) < 45


@pytest.mark.parametrize("bike_m", [85, 90, 95, 100])
def test_a_cav_does_not_pass_a_bicycle_that_may_be_about_to_cross_its_way(bike_m):
    plan = Plan()
    for name, x, y in (("a", -150, 0), ("p", 0, 0), ("j", 100, 0), ("b", 0, -90), ("c", 200, 0)):
        plan.node(name, x, y)
    for start, end, lanes in (("a", "p", 1), ("p", "j", 3), ("b", "j", 1), ("j", "c", 3)):
        plan.edge(start, end, lanes, 14)
    way = "a-p p-j j-c"
    routes = NARROW + car("bike", way, type="bike", departPos=bike_m, departPosLat="right")
    run = drive(built(plan), routes + car("v", way, 1), SUBLANES, step=0.25)
    bike = {each.time: each.xy[0] for each in run.seen["bike"]}
    assert not [each for each in run.on(":p") if -2 < each.xy[0] - bike[each.time] < 6]


def test_a_bicycle_that_makes_for_the_edge_of_the_next_lane_is_no_emergency():
    routes = NARROW + car("v", departLane=0, departPos=5, departSpeed=25)
    routes += car("bike", depart=2, type="bike", departLane=1, departPos=92, departPosLat=0)
    run = drive(merge(25, 300, 2), routes, SUBLANES, step=1)
    assert run.braking() < 4.51


def test_a_noisy_cav_creeps_up_to_where_it_can_change_lane():
    plan = Plan()
    for name, x, y in (("a", -100, 0), ("w", -17, 0), ("x", 0, 0), ("n", 0, 90), ("s", 0, -90)):
        plan.node(name, x, y)
    for start, end, lanes in (("a", "w", 1), ("w", "x", 2), ("x", "n", 1), ("s", "x", 1)):
        plan.edge(start, end, lanes, 14)
    plan.node("e", 90, 0)
    plan.edge("x", "e", 1, 14)
    routes = car("v", "w-x x-n", departLane=0, departPos=1, departSpeed=0)
    assert drive(built(plan), routes, step=1, noise=True, position_noise=5).arrival_s() < 40


def test_a_cav_that_stands_just_after_a_zone_is_handed_back_for_its_signal():
    lights = (
        '<tlLogic id="k" type="static" programID="t"><phase duration="99" state="g"/></tlLogic>'
    )
    net = merge(14, 5.7, then="signal")
    run = drive(net, car("v"), additional=lights, step=1, noise=True, position_noise=2.5, lag=0.2)
    assert run.arrival_s() < 90
