"""With automated="everywhere" the plugin drives CAVs outside the zones too, in the real SUMO."""

import contextlib
import functools
from itertools import groupby

import libsumo
import pytest
from small_roads import CALM, MAIN, SIDE, WEST, built, car, crossroads, drive, merge, parked

import ocbf_traci
from testbed.generated_networks import Plan

EVERYWHERE = {"automated": "everywhere"}
SHORT_HEADWAYS = {"controller": "slot", "headway": 1.2, "platoon_headway": 0.9, **EVERYWHERE}
THROUGH, OFF = "a-j j-c", "a-j j-d"
TYPES = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/><vType id="slow" {CALM} maxSpeed="15"/>'
api = libsumo.vehicle


@functools.cache
def road(lanes=1, speed=25, length_m=700, rule="priority", exit_lane=0):
    """No ways meet, so there is no zone. From s it leads by way of a to j, where it parts: all
    lanes go on to c, and one of them to d."""
    plan = Plan()
    for name, x, y in (("s", -length_m - 100, 0), ("a", -length_m, 0), ("c", 300, 0)):
        plan.node(name, x, y)
    plan.node("j", 0, 0, rule)
    plan.node("d", 250, 80 if exit_lane else -80)
    for start, end in ("sa", "aj", "jc"):
        plan.edge(start, end, lanes, speed, 2)
    plan.edge("j", "d", 1, speed)
    plan.connect("a-j", "j-c", [(lane, lane) for lane in range(lanes)])
    plan.connect("a-j", "j-d", [(exit_lane, 0)])
    return built(plan)


def flow(name, edges, period, end, lane=0, kind="cav", speed="max"):
    start = f'type="{kind}" departSpeed="{speed}" departLane="{lane}"'
    return (
        f'<flow id="{name}" end="{end}" period="{period}" {start}><route edges="{edges}"/></flow>'
    )


def red_until(seconds, links):
    phases = f'<phase duration="{seconds}" state="{"r" * links}"/>'
    phases += f'<phase duration="999" state="{"G" * links}"/>'
    return f'<tlLogic id="j" type="static" programID="test">{phases}</tlLogic>'


def end_at(seconds):
    def cut_short(time):
        if time == seconds:
            for name in api.getIDList():
                api.remove(name)
            libsumo.simulation.clearPending()

    return cut_short


def lanes_of(run, name="v"):
    lanes = (state.lane for state in run.seen[name] if not state.lane.startswith(":"))
    return [lane for lane, _ in groupby(lanes)]


def at(run, name, time):
    return next(state for state in run.seen[name] if state.time == time)


def inside_their_headways(run, headway=1.8):
    """Those that had their headway, and later fell more than a metre inside it."""
    rows = sorted(
        (state.time, state.lane, state.position, state.speed, name)
        for name, states in run.seen.items()
        for state in states
    )
    had_it, inside = set(), set()
    for (time, lane, position, speed, name), ahead in zip(rows, [*rows[1:], ()], strict=True):
        if ahead[:2] != (time, lane) or ahead[2] - position >= headway * speed:
            had_it.add(name)
        elif name in had_it and ahead[2] - position < headway * speed - 1:
            inside.add(name)
    return inside


@contextlib.contextmanager
def started(folder, routes):
    (folder / "r.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
    libsumo.start(["sumo", "-n", str(road()), "-r", str(folder / "r.xml"), "--step-length=0.25"])
    with contextlib.closing(libsumo):
        yield


def test_a_driver_who_acts_once_a_second_does_not_make_a_cav_collide():
    routes = '<vType id="cav" actionStepLength="1"/>' + parked("first", THROUGH, 300, 25)
    run = drive(road(), routes + flow("v", THROUGH, 1, 10), **SHORT_HEADWAYS)
    assert min(state.speed for state in run.seen["v.3"]) < 0.1
    assert max(run.braking(name) for name in run.seen if name != "first") < 4.51


@pytest.mark.parametrize("model", ["Krauss", "IDM", "Wiedemann", "W99"])
def test_with_no_human_the_flow_does_not_depend_on_the_humans_model(model):
    """They enter at `headway`, and close up to `platoon_headway` behind a slow one."""
    routes = f'<vType id="cav" carFollowModel="{model}"/><vType id="slow" maxSpeed="15"/>'
    routes += car("first", THROUGH, type="slow", departPos=200)
    routes += flow("v", THROUGH, 0.5, 4, speed="speedLimit")
    run = drive(road(), routes, step=0.2, **SHORT_HEADWAYS)
    first, last = (run.seen[name][0].time for name in ("v.2", "v.7"))
    assert 1.19 < (last - first) / 5 < 1.41  # SUMO lets vehicles in at whole steps
    first, last = (at(run, name, 42) for name in ("v.2", "v.7"))
    assert 0.89 < (first.xy[0] - last.xy[0]) / 15 / 5 < 1.06


def test_after_a_take_over_the_manual_driver_keeps_its_own_distance():
    device = {"manualType": "manual", "automatedType": "cav", "responseTime": 1}
    inner = '<param key="has.toc.device" value="true"/>'
    inner += "".join(f'<param key="device.toc.{k}" value="{v}"/>' for k, v in device.items())
    routes = TYPES + f'<vType id="manual" {CALM} tau="2"/>'
    routes += car("first", THROUGH, type="slow", departPos=30)
    routes += car("v", THROUGH, inner=inner, type="cav", departSpeed=15)

    def take_over(time):
        if time == 15:
            api.setParameter("v", "device.toc.requestToC", "5")

    run = drive(road(), routes, each_step=take_over, **SHORT_HEADWAYS)
    before, after = (
        (at(run, "first", time).position - at(run, "v", time).position) / 15 for time in (14, 42)
    )
    assert before < 1.1
    assert after > 2.4


def test_a_scripts_change_to_a_vtype_reaches_a_cav():
    def limit(time):
        if time == 10:
            libsumo.vehicletype.setMaxSpeed("cav", 10)

    run = drive(road(), TYPES + car("v", THROUGH, type="cav"), each_step=limit, **EVERYWHERE)
    assert at(run, "v", 9).speed > 24
    assert at(run, "v", 20).speed == pytest.approx(10, abs=0.01)


OWN = '<vType id="cav" sigma="0.7" tau="1.4" speedFactor="0.8" speedDev="0" maxSpeed="44"/>'
OWN_HABITS = ("cav", 0.7, 1.4, 0.8, 44, 4.5, 2.5)


def habits(name):
    getters = ("Imperfection", "Tau", "SpeedFactor", "MaxSpeed", "Decel", "MinGap")
    return api.getTypeID(name), *(round(getattr(api, "get" + each)(name), 3) for each in getters)


def test_a_vehicle_on_the_road_has_its_own_type_and_so_have_sumos_outputs(tmp_path):
    found, waited, trips = set(), set(), tmp_path / "trips.xml"

    def look(_):
        found.update(habits(name) for name in api.getIDList())
        waited.update(libsumo.simulation.getPendingVehicles())

    routes = OWN + flow("v", MAIN, 0.25, 2) + flow("w", SIDE, 2, 4)
    given = {"each_step": look, "zone_length": 150, **SHORT_HEADWAYS}
    drive(merge(), routes, f"--tripinfo-output={trips}", **given)
    assert len(waited) > 5
    assert found == {OWN_HABITS}
    assert trips.read_text(encoding="utf-8").count('vType="cav"') == 10


def test_on_detach_all_is_as_it_was_for_those_that_wait_too(tmp_path):
    def state(name):
        return habits(name), api.getSpeedMode(name), api.getLaneChangeMode(name)

    with started(tmp_path, OWN + flow("v", THROUGH, 0.25, 3)):
        libsumo.simulationStep()
        before = state("v.0")
        with ocbf_traci.attach(libsumo, **SHORT_HEADWAYS):
            for _ in range(20):
                libsumo.simulationStep()
            driving, waiting = api.getIDList(), libsumo.simulation.getPendingVehicles()
            assert len(driving) > 2 < len(waiting)
            assert api.getSpeed("v.0") > 22
        assert {state(name) for name in (*driving, *waiting)} == {before}
        for _ in range(20):
            libsumo.simulationStep()
        assert max(api.getSpeed(name) for name in api.getIDList()) <= 0.8 * 25


@pytest.mark.parametrize(
    "options", [(), ("--lanechange.duration=3",), ("--lateral-resolution=0.8",)], ids=str
)
def test_a_cav_overtakes_a_lorry_and_returns(options):
    routes = TYPES + f'<vType id="lorry" {CALM} vClass="truck" maxSpeed="15"/>'
    routes += car("lorry", THROUGH, type="lorry", departPos=150, departLane=0)
    routes += car("v", THROUGH, type="cav", departLane=0)
    run = drive(road(2, length_m=1200), routes, *options, **EVERYWHERE)
    assert [lane[-1] for lane, _ in groupby(lane[-1] for lane in lanes_of(run))] == list("010")
    assert run.arrival_s() < run.arrival_s("lorry") - 20
    assert all(state.commanded for state in run.seen["v"])
    assert not inside_their_headways(run)


@pytest.mark.parametrize(
    ("step", "options"), [(0.25, ()), (1, ()), (0.25, ("--lanechange.duration=3",))], ids=str
)
def test_a_cav_takes_an_off_ramp_from_the_far_lane_in_dense_traffic(step, options):
    routes = TYPES + "".join(flow(f"lane{lane}", THROUGH, 2, 14, lane) for lane in (0, 1))
    routes += car("v", OFF, 6, type="cav", departLane=2)
    run = drive(road(3, length_m=1000), routes, *options, step=step, **EVERYWHERE)
    assert lanes_of(run) == ["a-j_2", "a-j_1", "a-j_0", "j-d_0"]
    assert min(state.speed for states in run.seen.values() for state in states) > 12
    assert max(map(run.braking, run.seen)) < 3
    assert not inside_their_headways(run)
    assert run.summary["open_road"]["left_to_sumo_m"] == 0


@pytest.mark.parametrize("kind", ["cav", "human"])
def test_a_stream_of_cavs_lets_in_one_that_stands_at_the_end_of_its_lane(kind):
    routes = TYPES + flow("stream", THROUGH, 2, 44)
    routes += car("v", OFF, 16, type=kind, departLane=1, departPos=290, departSpeed=0)
    given = {"step": 0.5, "each_step": end_at(45), "cav_types": ["cav"], **EVERYWHERE}
    run = drive(road(2, length_m=300), routes, **given)
    assert run.on("j-d")[0].time < 40  # the stream has not run dry by then
    assert max(map(run.braking, run.seen)) < 4.51


def test_nobody_waits_for_one_that_needs_their_lane_only_after_its_stop():
    routes = TYPES + parked("bus", OFF, 200, 40, lane=1, type="cav")
    routes += car("v", THROUGH, 5, type="cav", departLane=0)
    run = drive(road(2, length_m=300), routes, **EVERYWHERE)
    assert min(state.speed for state in run.seen["v"]) > 24


def test_cavs_sort_themselves_into_lanes_before_a_signal_at_their_headways():
    routes = TYPES + flow("on", THROUGH, 7, 50, "random") + flow("left", OFF, 5, 50, 0)
    net = road(2, speed=14, length_m=400, rule="traffic_light", exit_lane=1)
    run = drive(net, routes, additional=red_until(40, 3), step=1, **EVERYWHERE)
    assert all(lanes_of(run, name)[-1] == "j-d_0" for name in run.seen if "left" in name)
    assert not inside_their_headways(run)
    assert run.summary["safety"]["headway_violations"] == 0


def test_a_short_gap_that_sumos_driver_changes_into_is_not_the_plugins_doing():
    """It sets off too near its lane's end for the plugin to have it, and has it from the change."""
    routes = TYPES + car("first", OFF, type="cav", departLane=0, departPos=435)
    routes += car("v", OFF, type="cav", departLane=1, departPos=400)
    safety = drive(road(2), routes, **EVERYWHERE).summary["safety"]
    assert (safety["headway_inside"], safety["headway_violations"]) == (1, 0)


def test_a_red_light_is_left_to_sumos_driver_and_the_summary_says_for_how_far():
    net, routes = road(speed=14, length_m=400, rule="traffic_light"), car("v", THROUGH, type="cav")
    run = drive(net, TYPES + routes, additional=red_until(45, 2), **EVERYWHERE)
    waiting, stretch = at(run, "v", 44), run.summary["open_road"]
    assert (waiting.lane, waiting.speed) == ("a-j_0", 0)
    assert waiting.position > 385
    assert run.braking() < 4.51
    assert run.seen["v"][0].commanded
    assert run.seen["v"][-1].commanded
    by_sumo_m = sum(0.25 * state.speed for state in run.seen["v"] if not state.commanded)
    assert 30 < by_sumo_m < 150
    assert stretch["left_to_sumo_m"] == pytest.approx(by_sumo_m, abs=5)
    assert stretch["distance_m"] == pytest.approx(700, abs=15)


def test_a_driver_who_turns_left_does_not_wait_for_a_cav_that_has_a_red_light():
    def green_for_the_west_alone(time):
        lights = libsumo.trafficlight
        state = ("g" if lane == "w-x_0" else "r" for lane in lights.getControlledLanes("x"))
        lights.setRedYellowGreenState("x", "".join(state))
        end_at(12)(time)

    routes = f'{TYPES}<vType id="crawler" {CALM} maxSpeed="2"/>' + car("v", WEST, type="cav")
    routes += car("turner", "w-x x-n", type="crawler", departPos=141, departSpeed=0)
    net, hook = crossroads("traffic_light"), {"each_step": green_for_the_west_alone}
    run = drive(net, routes, cav_types=["cav"], **hook, **EVERYWHERE)
    assert at(run, "v", 4).commanded
    assert run.seen["turner"] == drive(net, routes, plain=True, **hook).seen["turner"]


@pytest.mark.parametrize(("lane", "parking"), [(0, False), (1, False), (0, True)])
def test_a_cav_makes_its_stop_and_is_driven_again_afterwards(lane, parking):
    stop = f'<stop lane="a-j_{lane}" endPos="450" duration="10" parking="{parking}"/>'
    routes = TYPES + car("v", THROUGH, inner=stop, type="cav", departLane=0)
    run = drive(road(2), routes + car("next", THROUGH, 2, type="cav", departLane=0), **EVERYWHERE)
    stopped = [state for state in run.seen["v"] if state.stopped]
    assert stopped[-1].time - stopped[0].time == pytest.approx(10, abs=0.5)
    assert stopped[0].position == pytest.approx(450, abs=1)
    assert run.seen["v"][0].commanded
    assert run.seen["v"][-1].commanded
    assert max(map(run.braking, run.seen)) < 4.51


def test_a_new_route_in_the_step_of_coming_onto_an_edge_is_followed():
    def reroute(_):
        if "v" in api.getIDList() and api.getRoadID("v") == "a-j" and "j-c" in api.getRoute("v"):
            api.changeTarget("v", "j-d")

    routes = TYPES + parked("standing", "j-d", 12, 30) + car("v", "s-a " + THROUGH, type="cav")
    run = drive(road(length_m=150), routes, each_step=reroute, **EVERYWHERE)
    assert at(run, "v", 28).speed < 0.1
    assert lanes_of(run)[-1] == "j-d_0"
    assert run.braking() < 4.51


@pytest.mark.parametrize("kind", ["cav", "human"])
def test_a_queue_behind_a_vehicle_that_stops_just_beyond_a_junction_is_no_deadlock(kind):
    routes = TYPES + parked("standing", "j-k k-c", 12, 70, type=kind)
    routes += flow("main", MAIN, 3, 7) + flow("side", SIDE, 3, 7)
    given = {"step": 0.5, "cav_types": ["cav"], "zone_length": 150, **EVERYWHERE}
    run = drive(merge(), routes, **given)
    assert all(at(run, name, 65).speed < 0.1 for name in run.seen)
    assert run.summary["safety"]["deadlocks"] == run.summary["safety"]["deadlocks_undone"] == 0
