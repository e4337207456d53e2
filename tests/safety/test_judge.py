"""The safety campaign's judge must find what is wrong, and blame the right party."""

import subprocess
import xml.etree.ElementTree as ET

import pytest
import sumolib
from generated_networks import Plan, write_network, write_xml

from benchmarks.campaign import judge_run
from benchmarks.judge import Rules, judge
from benchmarks.judge_input import Body, Road, read_bodies, read_trajectories
from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings

STEP_S = 0.1
BODIES = {"car": Body(), "lorry": Body(12, 2.5, 3.5)}


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    """A two-lane road from the west, and a road from the south that crosses it unregulated."""
    plan = Plan()
    plan.node("c", 0, 0, "unregulated")
    for name, degrees in {"e": 0, "n": 90, "w": 180, "s": 270}.items():
        plan.polar(name, 200, degrees)
    plan.connect(plan.edge("w", "c", 2, 30), plan.edge("c", "e", 2, 30), [(0, 0), (1, 1)])
    plan.connect(plan.edge("s", "c", 1, 30), plan.edge("c", "n", 1, 30), [(0, 0)])
    path = tmp_path_factory.mktemp("judge") / "road.net.xml"
    write_network(plan, path)
    return path


def staged(net, cavs, zone_from_m=0.0, own_departures=True, squeeze=1, **vehicles):
    """Judge vehicles that each give (type, lane, position, speed) for a time, or None."""
    road = Road(net)
    lines = ["timestep_time;" + ";".join(f"vehicle_{key}" for key in COLUMNS)]
    for time_s in (step * STEP_S for step in range(40)):
        for name, motion in vehicles.items():
            if state := motion(time_s):
                kind, lane, position, speed = state
                x, y = position / squeeze + 210 * lane.startswith("c-e"), 3.2 * int(lane[-1])
                lines.append(f"{time_s};{name};{kind};{lane};{position};{speed};{x};{y};90")
    fcd = net.with_name("staged.csv")
    fcd.write_text("\n".join(lines) + "\n", encoding="utf-8")
    zone = dict.fromkeys(("w-c_0", "w-c_1"), (zone_from_m, 200))
    rules = Rules(cavs, zone, own_departures=own_departures)
    return judge(read_trajectories(fcd, road, BODIES, STEP_S), road, rules)


COLUMNS = ("id", "type", "lane", "pos", "speed", "x", "y", "angle")


def steady(start_m, speed=10, lane="w-c_0", kind="car"):
    return lambda time_s: (kind, lane, start_m + speed * time_s, speed)


def changing(start_m):
    return lambda time_s: steady(start_m, lane="w-c_1" if time_s < 2 else "w-c_0")(time_s)


def blames(verdict):
    return [len(found) for found in (verdict.violations, verdict.inherited, verdict.cut_ins)]


def test_it_looks_ahead_over_an_edge_that_is_passed_between_two_steps(tmp_path):
    plan = Plan()
    for name, x in {"a": 0, "b": 100, "c": 100.5, "d": 200}.items():
        plan.node(name, x, 0)
    for start, end in ("ab", "bc", "cd"):
        plan.edge(start, end, 1, 30)
    write_network(plan, tmp_path / "road.net.xml")
    road = Road(tmp_path / "road.net.xml")
    ahead = road.lanes_ahead((road.numbers["a-b_0"], road.numbers["c-d_0"]), 300)
    names = [road.lanes[lane] for lane in ahead]
    assert [name for name in names if name[0] != ":"] == ["b-c_0", "c-d_0"]


def test_bodies_have_their_real_size(net):
    assert not staged(net, "ab", a=steady(50), b=steady(56)).cav_overlaps
    behind_a_lorry = {"a": steady(50), "b": steady(61, kind="lorry")}
    assert "by 1.00 m" in staged(net, "a", **behind_a_lorry).cav_overlaps[0]
    assert len(staged(net, "", **behind_a_lorry).human_overlaps) == 1
    assert not staged(net, "a", a=steady(50), b=steady(52, lane="w-c_1", kind="lorry")).cav_overlaps


def test_a_body_shrinks_with_a_lane_that_is_drawn_shorter_than_it_is(net, tmp_path):
    squeezed = tmp_path / "squeezed.net.xml"
    tree = ET.parse(net)
    lane = tree.find(".//lane[@id='w-c_0']")
    lane.set("length", str(2 * float(lane.get("length"))))
    tree.write(squeezed)
    assert not staged(squeezed, "a", squeeze=2, a=steady(50), b=steady(55.1)).cav_overlaps
    assert staged(squeezed, "a", squeeze=2, a=steady(50), b=steady(54.9)).cav_overlaps
    # Of this lorry 8 m are on the lane and are drawn as 4 m, so its rear is at x = -4.
    lorry = steady(8, speed=0, kind="lorry")
    for front_x, overlaps in ((-4.1, 0), (-3.9, 1)):
        car = steady(2 * front_x, speed=0, lane="s-c_0")
        assert len(staged(squeezed, "b", squeeze=2, a=car, b=lorry).cav_overlaps) == overlaps


def test_the_headway_is_judged_to_a_centimetre_and_across_a_junction(net):
    assert blames(staged(net, "ab", a=steady(50), b=steady(68))) == [0, 0, 0]
    assert blames(staged(net, "ab", a=steady(50), b=steady(67.98))) == [1, 0, 0]
    for lane, found in (("c-e_0", 1), ("c-e_1", 0)):

        def crossing(time_s):
            return steady(157)(time_s) if time_s < 3.85 else ("car", "c-e_0", 0.0, 0)

        verdict = staged(net, "a", a=crossing, b=steady(5.2, 0, lane))
        assert len(verdict.violations) == found


def test_a_takeover_and_a_cut_in_are_told_from_a_violation(net):
    assert blames(staged(net, "ab", 60, a=steady(50), b=steady(60))) == [0, 1, 0]
    assert blames(staged(net, "a", a=steady(50), b=changing(60))) == [0, 0, 1]
    assert blames(staged(net, "ab", a=steady(50), b=changing(60))) == [1, 0, 0]
    assert blames(staged(net, "a", a=changing(50), b=steady(60))) == [1, 0, 0]
    closing_in = {"a": steady(50, 12), "b": steady(76)}
    assert blames(staged(net, "a", 55, False, **closing_in)) == [1, 0, 0]


def test_a_vehicle_that_skips_steps_or_stops_short_is_found(net):
    verdict = staged(net, "a", a=lambda time_s: None if 1 < time_s < 2 else steady(50)(time_s))
    assert (len(verdict.teleports), len(verdict.unfinished)) == (1, 1)


@pytest.mark.parametrize(("late_s", "crashes"), [(1.1, 1), (3, 0)])
def test_a_crash_on_a_crossing_in_sumo_is_found(net, tmp_path, late_s, crashes):
    routes, fcd = tmp_path / "crash.rou.xml", tmp_path / "fcd.csv"
    car = {"type": "steady", "departSpeed": 10}
    write_xml(
        routes,
        "routes",
        [
            ("vType", {"id": "steady", "sigma": 0, "maxSpeed": 10, "lcKeepRight": 0}),
            ("trip", {"id": "a", "from": "w-c", "to": "c-e", "depart": 0, "departPos": 0, **car}),
            ("trip", {"id": "b", "from": "s-c", "to": "c-n", "depart": late_s, **car}),
        ],
    )
    options = ["-n", net, "-r", routes, "--step-length", str(STEP_S), "--fcd-output", fcd]
    subprocess.run([sumolib.checkBinary("sumo"), *options], check=True, capture_output=True)
    road = Road(net)
    rows = read_trajectories(fcd, road, read_bodies([routes]), STEP_S)
    verdict = judge(rows, road, Rules("ab", {}))
    assert len(verdict.human_overlaps) == crashes, "outside a zone SUMO's driver has them"
    zone = dict.fromkeys(road.lanes, (0.0, 1000.0))
    assert len(judge(rows, road, Rules("ab", zone)).cav_overlaps) == crashes
    assert (verdict.vehicles, verdict.teleports, verdict.unfinished) == (2, [], [])


@pytest.mark.parametrize("guard", [True, False])
def test_the_papers_controller_fails_only_without_the_guard(tmp_path, guard):
    settings = load_settings(duration=60, guard=guard, fcd=True, fcd_format="csv")
    result = run_settings(settings, tmp_path, report=False)
    verdict = judge_run(result)
    assert verdict.vehicles == result.summary["vehicles"]["demanded"]
    assert bool(verdict.violations) != guard
    if guard:
        assert verdict.cav_overlaps == verdict.teleports == verdict.unfinished == []
