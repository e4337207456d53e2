"""A commanded CAV has SUMO's checks off, so it must heed whatever SUMO's driver would."""

import contextlib
from collections import defaultdict

import libsumo
import pytest
import sumolib
import traci
from judged import run_safely

import ocbf_traci
from ocbf_traci.cli.main import main
from testbed.generated_hazards import generate_hazard
from testbed.generated_networks import Plan, write_network, write_xml

MAIN, RAMP = "a-j j-k k-c", "b-j j-k k-c"


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roads")

    def build(name, plan):
        (folder / name).mkdir()
        write_network(plan, folder / name / "road.net.xml")
        return folder / name / "road.net.xml"

    def skeleton(main_lanes, shared_lanes, exit_lanes):
        plan = Plan()
        for name, x, y in (("a", -500, 0), ("b", -480, -100), ("j", 0, 0), ("k", 300, 0)):
            plan.node(name, x, y)
        plan.node("c", 600, 0)
        plan.edge("a", "j", main_lanes, 25, 2)
        plan.edge("b", "j", 1, 25)
        plan.edge("j", "k", shared_lanes, 25, 2)
        plan.edge("k", "c", exit_lanes, 25, 2)
        plan.edges[0]["type"] = "main"
        return plan

    ramp, fork = skeleton(2, 3, 2), skeleton(1, 2, 2)
    merge, two_way = skeleton(1, 1, 1), skeleton(1, 1, 1)
    ramp.connect("a-j", "j-k", [(0, 1), (1, 2)])
    ramp.connect("b-j", "j-k", [(0, 0)])
    ramp.connect("j-k", "k-c", [(1, 0), (2, 1)])
    two_way.edge("j", "a", 1, 25)
    two_way.options.append("--opposites.guess")
    fork.connect("a-j", "j-k", [(0, 0), (0, 1)])
    fork.connect("a-j", "j-d", [(0, 0)])
    fork.node("d", 300, 200)
    fork.edge("j", "d", 1, 20)
    fork.edge("d", "k", 1, 20)
    plans = {"ramp": ramp, "merge": merge, "two-way": two_way, "fork": fork}
    write_xml(folder / "types.xml", "types", [("type", {"id": "main"})])
    for plan in plans.values():
        plan.options.append(f"--type-files={folder / 'types.xml'}")
    return {name: build(name, plan) for name, plan in plans.items()}


def car(name, edges=MAIN, depart=0, lane=0, more="", inner=""):
    return (
        f'<vehicle id="{name}" depart="{depart}" departLane="{lane}" departSpeed="max" '
        f'speedFactor="1" {more}><route edges="{edges}"/>{inner}</vehicle>'
    )


@pytest.fixture
def drive(roads, tmp_path):
    """Runs a scenario under attach. Gives the summary and each vehicle's time, lane, position and
    speed at every step. `at` holds what the script does, by the time."""

    def drive(road, routes, additional="", *options, at=None, sumo=libsumo, **settings):
        (tmp_path / "r.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
        (tmp_path / "a.xml").write_text(f"<additional>{additional}</additional>", encoding="utf-8")
        words = ["-n", roads[road], "-r", tmp_path / "r.xml", "-a", tmp_path / "a.xml", *options]
        words += ["--step-length=0.25", "--collision.action=warn", "--collision.mingap-factor=0"]
        sumo.start([sumolib.checkBinary("sumo"), *map(str, words), "--no-warnings"])
        seen, api = defaultdict(list), sumo.vehicle
        with contextlib.closing(sumo), ocbf_traci.attach(sumo, **settings) as control:
            while sumo.simulation.getMinExpectedNumber():
                sumo.simulationStep()
                time = sumo.simulation.getTime()
                assert time < 290, "the road is blocked"
                (at or {}).get(time, lambda sumo: None)(sumo)
                for name in api.getIDList():
                    place = (api.getLaneID(name), api.getLanePosition(name))
                    seen[name].append((time, *place, api.getSpeed(name)))
        assert control.summary["safety"]["collisions"] == 0
        return control.summary, seen

    return drive


def speeds(rows, lane="", after_s=0):
    return [speed for time, on, _, speed in rows if on.startswith(lane) and time >= after_s]


CLOSURE = """<rerouter id="r" edges="a-j"><interval begin="{}" end="{}">
    <closingLaneReroute id="{}" allow="authority"/></interval></rerouter>"""


@pytest.mark.parametrize("by", ["rerouter", "libsumo", "traci"])
def test_a_closed_lane_is_left_in_time(drive, by):
    summary, seen = drive(
        "ramp",
        car("v", lane=1),
        CLOSURE.format(8, 99, "j-k_2") * (by == "rerouter"),
        at={} if by == "rerouter" else {8: lambda sumo: sumo.lane.setAllowed("j-k_2", ["bus"])},
        sumo=traci if by == "traci" else libsumo,
    )
    assert not speeds(seen["v"], "j-k_2")
    assert min(speeds(seen["v"])) > 20
    assert summary["handover_reasons"] == {}


@pytest.mark.parametrize("baseline", ["steady", "uncoordinated"])
@pytest.mark.parametrize(
    "change",
    [
        lambda sumo: sumo.lane.setAllowed("j-k_2", ["bus"]),
        lambda sumo: sumo.vehicle.setVehicleClass("v", "bus"),
    ],
    ids=["closure", "class"],
)
def test_a_new_path_puts_no_vehicle_of_a_baseline_under_control(drive, baseline, change):
    summary, _ = drive("ramp", car("v", lane=1), at={8: change}, controller=baseline)
    assert (summary["vehicles"]["finished"], summary["vehicles"]["controlled"]) == (1, 0)


def test_a_closed_road_is_waited_at_and_the_run_says_so(drive):
    at = {
        8: lambda sumo: sumo.edge.setDisallowed("j-k", ["passenger"]),
        40: lambda sumo: sumo.edge.setDisallowed("j-k", []),
    }
    summary, seen = drive("merge", car("v"), at=at)
    assert next(time for time, lane, *_ in seen["v"] if lane == "j-k_0") > 40
    assert summary["handover_reasons"] == {"closed_road": 1}
    assert "had no open lane ahead (1)" in summary["warnings"][0]


SIGN = (
    '<variableSpeedSign id="s" lanes="a-j_0 j-k_0"><step time="8" speed="12"/></variableSpeedSign>'
)
SLOWER = {
    "sign": None,
    "lane": lambda sumo: [sumo.lane.setMaxSpeed(lane, 12) for lane in ("a-j_0", "j-k_0")],
    "edge": lambda sumo: [sumo.edge.setMaxSpeed(edge, 12) for edge in ("a-j", "j-k")],
    "vehicle": lambda sumo: sumo.vehicle.setMaxSpeed("v", 12),
    "its type": lambda sumo: sumo.vehicletype.setMaxSpeed("DEFAULT_VEHTYPE", 12),
    "another type": lambda sumo: sumo.vehicle.setType("v", "slow"),
}


@pytest.mark.parametrize("by", SLOWER)
def test_a_lowered_limit_is_kept_within_seconds(drive, by):
    summary, seen = drive(
        "merge",
        '<vType id="slow" maxSpeed="12"/>' + car("v"),
        SIGN * (by == "sign"),
        at={8: SLOWER[by]} if SLOWER[by] else {},
    )
    later = speeds(seen["v"], "a-j", after_s=14) + speeds(seen["v"], "j-k")
    assert 11 < max(later) < 12.01
    assert summary["handover_reasons"] == {}


def test_a_limit_for_a_class_binds_that_class_alone(drive):
    limit = '<type id="main"><restriction vClass="truck" speed="15"/></type>'
    lorry = '<vType id="t" vClass="truck"/>' + car("lorry", more='type="t"')
    _, seen = drive("ramp", lorry + car("v", lane=1), limit)
    assert max(speeds(seen["lorry"], "a-j")) < 15.01 < 24 < min(speeds(seen["v"], "a-j"))


def walker(edge, start_m, end_m):
    walk = f'<walk edges="{edge}" arrivalPos="{end_m}"/>'
    return f'<person id="p" depart="0" departPos="{start_m}">{walk}</person>'


WIDE_STRIPES = "--pedestrian.striping.stripe-width=1.5"  # which puts a person in a car's way


@pytest.mark.parametrize(("edge", "start_m"), [("a-j", 250), ("j-k", 10)], ids=["in", "after"])
def test_a_person_in_the_way_is_followed(drive, edge, start_m):
    routes = car("v") + walker(edge, start_m, start_m + 40)
    summary, seen = drive("merge", routes, "", WIDE_STRIPES)
    assert min(speeds(seen["v"], edge)) < 2
    assert summary["handover_reasons"] == {}


def test_a_person_is_passed_where_there_is_room_or_a_lane(drive):
    for road, options in (("merge", ()), ("ramp", (WIDE_STRIPES,))):
        _, seen = drive(road, car("v") + walker("a-j", 350, 450), "", *options)
        assert min(speeds(seen["v"])) > 15


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize("lane", ["a-j_0", "j-k_1", "k-c_0"])
def test_a_vehicle_that_has_stopped_is_passed(drive, lane, controller):
    stop = f'<stop lane="{lane}" endPos="{30 if lane == "k-c_0" else 250}" duration="150"/>'
    routes = car("broken", inner=stop)
    routes += "".join(car(f"v{i}", (MAIN, MAIN, RAMP)[i % 3], 20 + 3 * i) for i in range(9))
    summary, seen = drive("ramp", routes, controller=controller)
    assert max(rows[-1][0] for name, rows in seen.items() if name != "broken") < 130
    assert summary["handover_reasons"].keys() <= {"stop"}


def test_a_vehicle_that_has_stopped_holds_up_no_other_road(drive):
    routes = car("broken", inner='<stop lane="a-j_0" endPos="400" duration="100"/>')
    _, seen = drive("merge", routes + car("behind", depart=4) + car("v", RAMP, 10))
    assert seen["v"][-1][0] < 80


def test_sumos_driver_passes_it_where_that_needs_the_oncoming_lane(drive):
    routes = car("broken", inner='<stop lane="a-j_0" endPos="250" duration="150"/>')
    summary, seen = drive("two-way", routes + car("v", depart=15))
    assert seen["v"][-1][0] < 120
    assert summary["handover_reasons"]["oncoming_lane"] == 1


def test_one_that_returns_from_the_oncoming_lane_is_controlled_again(drive):
    routes = '<vType id="s" maxSpeed="6"/>' + car("slow", more='type="s"')
    summary, seen = drive("two-way", routes + car("x", depart=2) + car("y", depart=7))
    assert speeds(seen["x"], "j-a")
    assert seen["x"][-1][0] < 70
    assert summary["vehicles"]["controlled"] == 3


def test_a_cav_that_does_not_move_as_commanded_goes_back_to_sumos_driver(drive, monkeypatch):
    def jam_the_throttle(sumo):
        api = sumo.getConnection("default").vehicle
        set_speed = api._setCmd
        monkeypatch.setattr(
            api,
            "_setCmd",
            lambda code, name, *rest: (
                set_speed(code, name, "d", 20.0)
                if code == traci.constants.VAR_SPEED and rest[-1] >= 0
                else set_speed(code, name, *rest)
            ),
        )

    summary, _ = drive(
        "merge", car("v"), at={8: jam_the_throttle, 9: lambda _: monkeypatch.undo()}, sumo=traci
    )
    assert summary["handover_reasons"].keys() == {"not_as_commanded"}


def test_a_rerouting_device_is_not_led_by_way_of_the_steering_stop(drive):
    options = ("--device.rerouting.probability=1", "--device.rerouting.period=1")
    jam = {8: lambda sumo: sumo.edge.setMaxSpeed("j-k", 0.5)}
    _, seen = drive("fork", car("v"), "", *options, "--device.rerouting.adaptation-steps=1", at=jam)
    assert speeds(seen["v"], "j-d")


@pytest.mark.parametrize(
    ("kind", "seed", "settings"),
    [
        # Just after its hand-back, SUMO's driver takes v26 out of its lane as another driver
        # cuts in from the far side, and brakes at 5.3 m/s². The plugin commands neither.
        ("slow-changes", 2, {"controller": "slot", "may_brake_hard": ["v26"]}),
        ("sublanes", 1, {"controller": "ocbf", "penetration": 0.75}),
    ],
)
def test_a_lane_change_that_takes_time_is_safe(tmp_path, kind, seed, settings):
    """Both are on-ramps, so CAVs have to change lane."""
    config = generate_hazard(kind, seed, tmp_path / "input", 40)
    result = run_safely(tmp_path, sumocfg=config, **settings)
    assert sum(row["lane_changes"] for row in result.vehicles if row["kind"] == "cav") > 2


@pytest.mark.parametrize("option", ["--lanechange.duration=0:00:03", "--lateral-resolution=0.8"])
def test_a_vehicle_that_is_changing_is_a_leader_in_both_lanes(drive, option):
    def cut_in(sumo):
        sumo.vehicle.setLaneChangeMode("other", 0)
        sumo.vehicle.changeLane("other", 0, 10)

    routes = '<vType id="s" maxSpeed="24"/>' + car("other", lane=1, more='type="s" departPos="35"')
    settings = {"cav_types": ["DEFAULT_VEHTYPE"], "lane_choice": lambda _, options: options[0]}
    _, seen = drive("ramp", routes + car("v"), "", option, at={8: cut_in}, **settings)
    crossed_s = next(time for time, lane, *_ in seen["other"] if lane == "a-j_0" and time > 8)
    assert crossed_s > 9
    assert speeds(seen["v"], after_s=crossed_s)[0] < speeds(seen["v"], after_s=8)[0] - 0.5


def test_inspect_tells_of_what_a_run_would_refuse(own_scenario, capsys):
    assert main(["inspect", "--sumocfg", str(own_scenario)]) == 0
    assert capsys.readouterr().err == ""
    text = own_scenario.read_text(encoding="utf-8")
    mesosim = text.replace("</configuration>", '<mesosim value="true"/></configuration>')
    own_scenario.write_text(mesosim, encoding="utf-8")
    assert main(["inspect", "--sumocfg", str(own_scenario)]) == 0
    assert "A run would refuse this scenario. The option mesosim" in capsys.readouterr().err
