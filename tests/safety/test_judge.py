"""The safety campaign's judge must find what is wrong, and blame the right party."""

import subprocess
import xml.etree.ElementTree as ET

import pytest
import sumolib

from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from testbed.causes import name_cause
from testbed.faults import Evidence, judge_run, read_evidence
from testbed.generated_networks import Plan, write_network, write_xml
from testbed.judge import Rules, judge, who_drives
from testbed.judge_demand import Body, read_bodies
from testbed.judge_input import Incident, read_incidents, read_trajectories
from testbed.judge_road import Road

STEP_S = 0.1
PERSON = "DEFAULT_PEDTYPE"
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


def evidence(
    net,
    cavs,
    zone_from_m=0.0,
    own_departures=True,
    squeeze=1,
    rules=None,
    incidents=(),
    steps=40,
    **vehicles,
):
    """Vehicles that each give (type, lane, position, speed) for a time, or None.

    A person gives its y in place of a lane.
    """
    road = Road(net)
    lines = ["timestep_time;" + ";".join(f"vehicle_{key}" for key in COLUMNS)]
    for time_s in (step * STEP_S for step in range(steps)):
        for name, motion in vehicles.items():
            if state := motion(time_s):
                kind, lane, position, speed, *drawn_at = state
                lane, y = ("", lane) if kind == PERSON else (lane, 3.2 * int(lane[-1]))
                x, y, angle = drawn_at or (position / squeeze + 210 * lane.startswith("c-e"), y, 90)
                lines.append(f"{time_s};{name};{kind};{lane};{position};{speed};{x};{y};{angle}")
    fcd = net.with_name("staged.csv")
    fcd.write_text("\n".join(lines) + "\n", encoding="utf-8")
    zone = dict.fromkeys(("w-c_0", "w-c_1"), (zone_from_m, 200))
    rules = Rules(cavs, zone, own_departures=own_departures, **rules or {})
    return Evidence(read_trajectories(fcd, road, BODIES, STEP_S), road, rules, incidents)


def staged(*arguments, **more):
    return judge(*evidence(*arguments, **more))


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


def braking(start_m, decel, at_s=2.0, lane="w-c_0", speed=10):
    """Slows for half a second."""

    def motion(time_s):
        slowing_s = min(max(time_s - at_s, 0), 0.5)
        lost_m = decel * slowing_s * (time_s - at_s - slowing_s / 2)
        return "car", lane, start_m + speed * time_s - lost_m, speed - decel * slowing_s

    return motion


def brakings(verdict):
    return [len(verdict.emergency_braking), len(verdict.forced_braking)]


def test_braking_beyond_decel_counts_for_a_cav_in_a_zone(net):
    assert brakings(staged(net, "a", a=braking(50, 4.5))) == [0, 0]
    assert "brakes at 5.00" in staged(net, "a", a=braking(50, 5)).emergency_braking[0]
    for decel, shown in ((4.5, 0), (4.52, 1), (4.99, 1)):
        verdict = staged(net, "a", a=braking(50, decel))
        assert (len(verdict.slight_braking), verdict.emergency_braking) == (shown, [])
    assert brakings(staged(net, "", a=braking(50, 8))) == [0, 0]
    assert brakings(staged(net, "a", 150, a=braking(50, 8))) == [0, 0]
    assert brakings(staged(net, "a", 150, rules={"everywhere": True}, a=braking(50, 8))) == [1, 0]
    for rules in ({"resistance": True}, {"speed_noise_mps2": 0.1}):
        assert brakings(staged(net, "a", rules=rules, a=braking(50, 5.05))) == [0, 0]
        assert brakings(staged(net, "a", rules=rules, a=braking(50, 5.15))) == [1, 0]


@pytest.mark.parametrize(("at_s", "found"), [(1.9, 1), (2.3, 0)])
def test_braking_counts_for_200_m_after_a_zone(net, at_s, found):
    def leaving(time_s):  # at 100 m/s
        return steady(190, 100)(0) if time_s == 0 else braking(0, 8, at_s, "c-e_0", 100)(time_s)

    assert brakings(staged(net, "a", a=leaving)) == [found, 0]


def test_braking_is_forced_by_a_humans_cut_in_or_emergency_and_not_by_a_cavs(net):
    late = braking(50, 8, 2.2)
    for ahead in (changing(60), braking(80, 8)):
        assert brakings(staged(net, "a", a=late, b=ahead)) == [0, 1]
        assert brakings(staged(net, "ab", a=late, b=ahead))[1] == 0
    for harmless in (braking(80, 4), changing(120), braking(120, 8)):
        assert brakings(staged(net, "a", a=late, b=harmless)) == [1, 0]
    platoon = {"a": braking(20, 8, 2.4), "b": late, "c": braking(80, 8)}
    assert brakings(staged(net, "ab", **platoon)) == [0, 2]


def overlaps(verdict):
    return [len(verdict.cav_overlaps), len(verdict.hit_by_humans)]


def test_a_human_who_drives_into_a_cav_is_told_from_a_cav_that_drives_into_one(net):
    for behind, ahead in (
        (steady(50), steady(85, 0)),
        (steady(50, 14), steady(65)),
        (changing(50), steady(52)),
    ):
        for cavs, found in (("b", [0, 1]), ("a", [1, 0]), ("ab", [1, 0])):
            assert overlaps(staged(net, cavs, a=behind, b=ahead)) == found
    for_nothing = staged(net, "b", a=steady(50), b=braking(58, 9))
    assert overlaps(for_nothing) == [1, 0]


@pytest.mark.parametrize(("gap_m", "found"), [(2, [0, 1]), (6, [1, 0])])
def test_a_cut_in_excuses_a_cav_only_if_its_brakes_could_not_have_helped(net, gap_m, found):
    def slow(time_s):  # 8 m/s slower, which takes 3.6 m to shed
        return steady(71 + gap_m, 2, "w-c_1" if time_s < 2 else "w-c_0")(time_s)

    assert overlaps(staged(net, "a", a=steady(50), b=slow)) == found


@pytest.fixture(scope="module")
def junction(tmp_path_factory):
    """The road from the west has the right of way over that from the south."""
    plan = Plan()
    plan.node("c", 0, 0)
    for name, degrees in {"e": 0, "n": 90, "w": 180, "s": 270}.items():
        plan.polar(name, 200, degrees)
    plan.connect(plan.edge("w", "c", 1, 30, 2), plan.edge("c", "e", 1, 30, 2), [(0, 0)])
    plan.connect(plan.edge("s", "c", 1, 30), plan.edge("c", "n", 1, 30), [(0, 0)])
    path = tmp_path_factory.mktemp("junction") / "road.net.xml"
    write_network(plan, path)
    return path


def through(junction, way, along):
    """`along` counts from the line. The ways cross 1 m beyond it."""
    road = Road(junction)
    start, end = {"major": ("w-c_0", "c-e_0"), "minor": ("s-c_0", "c-n_0")}[way]
    first = road.numbers[start]
    inside = road.lanes[road.lanes_ahead((first, road.numbers[end]), 1)[0]]

    def motion(time_s):
        _, _, past_m, speed = along(time_s)
        place = (start, road.lengths[first] + past_m) if past_m < 0 else (inside, past_m)
        return "car", *place, speed, *((past_m, 0, 90) if way == "major" else (1, past_m - 1, 0))

    return motion


@pytest.mark.parametrize(
    ("cav", "speed", "has_way", "is_excused"),
    [("major", 30, True, True), ("major", 10, True, False), ("minor", 30, False, False)],
)
def test_at_a_junction_a_cav_needs_the_way_and_no_room_to_stop(
    junction, cav, speed, has_way, is_excused
):
    vehicles = {way: through(junction, way, steady(-25)) for way in ("major", "minor")}
    vehicles[cav] = through(junction, cav, braking(-2.5 * speed, 8, 2.2, speed=speed))
    reported = [Incident(2.6, "major", "minor")]
    verdict = staged(junction, [cav], rules={"everywhere": True}, incidents=reported, **vehicles)
    assert brakings(verdict) == [not has_way, has_way]
    assert overlaps(verdict) == [not is_excused, is_excused]
    assert [len(verdict.collisions), len(verdict.excused_collisions)] == overlaps(verdict)


@pytest.mark.parametrize(("stops_s", "found"), [(0.3, [0, 1]), (2.0, [1, 0])])
def test_standing_in_a_junction_is_no_excuse_for_one_who_pushed_in(junction, stops_s, found):
    def pushing_in(time_s):
        return steady(1.5 - 10 * stops_s)(time_s) if time_s < stops_s else steady(1.5, 0)(0)

    cav, human = through(junction, "minor", pushing_in), through(junction, "major", steady(-70, 20))
    assert overlaps(staged(junction, "a", rules={"everywhere": True}, a=cav, b=human)) == found


def stepping_out(at_m, at_s):
    return lambda time_s: (PERSON, 0.0 if time_s >= at_s else -3.0, at_m, 0)


def test_a_person_who_is_run_over_is_seen_and_so_is_one_who_steps_out(net):
    verdict = staged(net, "a", p=stepping_out(80, 0), a=steady(50))
    assert "overlaps the person p" in verdict.cav_overlaps[0]
    assert verdict.vehicles == 1
    assert overlaps(staged(net, "a", a=steady(50), p=stepping_out(80, 2.8))) == [0, 1]
    assert overlaps(staged(net, "a", a=steady(50), p=stepping_out(80, 9))) == [0, 0]
    passenger = staged(net, "a", a=steady(50), p=lambda time_s: (PERSON, 0, 50 + 10 * time_s, 10))
    assert overlaps(passenger) == [0, 0]


def test_braking_is_forced_only_by_a_person_who_steps_out_too_near(net):
    for at_m, at_s, found in ((90, 2, [0, 1]), (90, 0, [1, 0]), (90, 9, [1, 0]), (110, 2, [1, 0])):
        pair = {"a": braking(50, 8, 2.2), "p": stepping_out(at_m, at_s)}
        assert brakings(staged(net, "a", **pair)) == found


@pytest.mark.parametrize(
    ("commanded", "at_s", "found"),
    [(None, 4, 1), (None, 6, 0), (range(10), 6, 0), (range(5), 59, 1), (range(5), 62, 0)],
)
def test_a_cav_answers_for_5_s_after_a_zone_and_60_s_after_a_handover(net, commanded, at_s, found):
    def leaving(time_s):
        return steady(190, 1)(time_s) if time_s < 0.95 else steady(0, 1, "c-e_0")(time_s)

    rules = {"commanded": commanded and {"a": commanded}}
    parked = steady(at_s + 5, 0, "c-e_0")
    verdict = staged(net, "a", rules=rules, steps=10 * at_s + 5, a=leaving, b=parked)
    assert (len(verdict.cav_overlaps), len(verdict.human_overlaps)) == (found, 1 - found)


def test_the_log_tells_who_was_handed_over(tmp_path):
    for log in (True, False):
        settings = load_settings(duration=8, step=0.5, fcd=True, fcd_format="csv", log=log)
        result = run_settings(settings, tmp_path, report=False, overwrite=True)
        assert not who_drives(*read_evidence(result)[:3])[2].any()
        result.summary["handover_reasons"]["too_near"] = 1
        assert who_drives(*read_evidence(result)[:3])[2].any() != log


def test_sumos_warnings_give_its_collisions_and_teleports(tmp_path):
    (tmp_path / "sumo.log").write_text(
        "Warning: Vehicle 'a'; junction collision with vehicle 'b', lane=':J_0', time=1.50, x.\n"
        "Warning: Vehicle 'a' collision with person 'p', lane='e_0', gap=-1.00, time=2.00, x.\n"
        "Warning: Vehicle 'a' performs emergency braking on lane 'e_0', time=3.00.\n"
        "Warning: Teleporting vehicle 'b'; waited too long (jam), lane='e_0', time=400.00.\n"
    )
    found = read_incidents(tmp_path / "sumo.log")
    assert found == [(1.5, "a", "b"), (2, "a", "p"), (400, "b", "")]


def test_the_platoon_headway_holds_only_behind_a_cav(net):
    for cavs, gap_m, found in (("ab", 6, 0), ("ab", 5.9, 1), ("a", 17, 1)):
        pair = {"a": steady(50), "b": steady(50 + gap_m)}
        assert len(staged(net, cavs, rules={"platoon_headway_s": 0.6}, **pair).violations) == found


def test_cavs_that_are_automated_everywhere_keep_their_headway_everywhere(net):
    for everywhere in (False, True):
        verdict = staged(
            net, "ab", 150, rules={"everywhere": everywhere}, a=steady(50), b=steady(60)
        )
        assert len(verdict.violations) == everywhere


def test_a_real_vehicle_inherits_what_its_slow_brakes_cannot_mend(net):
    pair = {"a": steady(50, 12), "b": steady(72.9)}
    assert blames(staged(net, "ab", 0, False, **pair)) == [1, 0, 0]
    for rules in ({"lag_s": 0.5}, {"jerk_limit_mps3": 5}):
        assert blames(staged(net, "ab", 0, False, rules=rules, **pair)) == [0, 1, 0]


def test_jerk_over_the_limit_is_listed(net):
    for decel, found in ((0.5, 0), (0.6, 1)):
        verdict = staged(net, "a", rules={"jerk_limit_mps3": 5}, a=braking(50, decel))
        assert len(verdict.jerks) == found


@pytest.mark.parametrize(
    ("kind", "cause", "staging"),
    [
        ("emergency_braking", "excess braking: just after departure", {"a": braking(50, 8, 0)}),
        ("emergency_braking", "excess braking: unknown", {"a": braking(50, 8)}),
        (
            "emergency_braking",
            "excess braking: after a handover",
            {"a": braking(50, 8), "rules": {"commanded": {"a": range(15)}}},
        ),
        (
            "emergency_braking",
            "excess braking: just after the takeover",
            {"a": braking(50, 8), "zone_from_m": 65},
        ),
        ("cav_overlaps", "overlap: with a person", {"a": steady(50), "p": stepping_out(80, 0)}),
        ("violations", "broken headway: at a lane change", {"a": changing(50), "b": steady(60)}),
        ("unfinished", "standstill: at a junction's line", {"a": steady(190, 0), "steps": 120}),
    ],
)
def test_a_cause_is_named_by_its_circumstances(net, kind, cause, staging):
    seen = evidence(net, "a", **staging)
    assert name_cause(kind, judge(*seen), seen).name == cause
