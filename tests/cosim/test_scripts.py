"""What users' scripts do beside `attach`: reset, attach again, and command vehicles."""

import contextlib
import subprocess
import sys
from itertools import count, pairwise

import libsumo
import pytest
import sumolib
import traci.main

import ocbf_traci
from testbed.generated_networks import Plan, write_network

STRICT = ["--collision.check-junctions", "--collision.action", "warn", "--time-to-teleport", "-1"]
OWN_MODES, COMMANDED = (31, 1621), (32, 0)
LABELS = (f"script{number}" for number in count())


def two_merges(folder, first_m=300):
    """A two-lane road with a ramp at j, and another at k, a kilometre on."""
    plan = Plan()
    places = {"a": (-first_m, 0), "r": (-280, -100), "j": (0, 0), "s": (720, -100), "k": (1000, 0)}
    for name, (x, y) in (places | {"e": (1150, 0)}).items():
        plan.node(name, x, y)
    for start, end in ("aj", "jk", "ke"):
        plan.edge(start, end, 2, 25, 2)
    for start, end in ("rj", "sk"):
        plan.edge(start, end, 1, 25)
    for start, end in (("a-j", "j-k"), ("j-k", "k-e")):
        plan.connect(start, end, [(0, 0), (1, 1)])
    plan.connect("r-j", "j-k", [(0, 0), (0, 1)])  # so that CAVs are steered by stops
    write_network(plan, folder / "road.net.xml")
    return folder / "road.net.xml"


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    net = two_merges(tmp_path_factory.mktemp("merges"))
    return ["-n", str(net), "--step-length", "0.2", "--no-warnings", "--no-step-log", *STRICT]


@contextlib.contextmanager
def started(options, backend="libsumo"):
    if backend == "libsumo":
        libsumo.start(["sumo", *options])
        sumo = libsumo
    else:
        label = next(LABELS)
        port = sumolib.miscutils.getFreeSocketPort()
        command = [sumolib.checkBinary("sumo"), *options, "--remote-port", str(port)]
        process = subprocess.Popen(command)
        sumo = traci.main.connect(port, 10, proc=process, label=label)
    try:
        yield sumo
    finally:
        sumo.close()


@pytest.fixture(params=["libsumo", "traci"])
def sumo(request, options):
    with started(options, request.param) as running:
        yield running


def add(sumo, name, edge="a-j", lane=0, position=10, after_s=0):
    if edge not in sumo.route.getIDList():
        sumo.route.add(edge, [edge, "j-k"])
    places = {"departSpeed": "20", "departLane": str(lane), "departPos": str(position)}
    depart = str(round(sumo.simulation.getTime() + after_s, 1))
    sumo.vehicle.add(name, edge, depart=depart, arrivalPos="150", **places)
    sumo.vehicle.setSpeedFactor(name, 1.0)


def traffic(sumo):
    for k in range(3):
        add(sumo, f"a{k}", after_s=3 * k)
        add(sumo, f"r{k}", "r-j", after_s=3 * k)


def wait(sumo, seconds):
    for _ in range(round(seconds / sumo.simulation.getDeltaT())):
        sumo.simulationStep()


def modes(sumo, name):
    # Older SUMO versions have no bit 6, and do not report it.
    return sumo.vehicle.getSpeedMode(name) & 63, sumo.vehicle.getLaneChangeMode(name)


def until_edge(sumo, name, edge, position):
    while (sumo.vehicle.getRoadID(name), sumo.vehicle.getLanePosition(name) > position) != (
        edge,
        1,
    ):
        sumo.simulationStep()


def times(control):
    return {row["id"]: row["travel_time_s"] for row in control.vehicles if row["travel_time_s"]}


def assert_safe(control, finished):
    summary = control.summary
    assert (summary["safety"]["collisions"], summary["safety"]["headway_violations"]) == (0, 0)
    assert summary["vehicles"]["finished"] == finished


@pytest.mark.parametrize("after_s", [0.2, 9])
def test_after_load_an_episode_is_as_the_first_would_have_been(sumo, options, after_s):
    with ocbf_traci.attach(sumo, "j", controller="slot") as control:
        traffic(sumo)
        wait(sumo, 30)
        first = control.vehicles
        sumo.load(options)
        assert control.vehicles == first, "until the next step"
        traffic(sumo)
        control.release("a0")
        wait(sumo, after_s)
        sumo.load(options)
        traffic(sumo)
        wait(sumo, 30)
    assert_safe(control, 6)
    assert control.vehicles == first


def test_load_may_bring_another_network(options, tmp_path):
    with started(options) as sumo, ocbf_traci.attach(sumo, "j", zone_length=600) as control:
        traffic(sumo)
        wait(sumo, 5)
        sumo.load(["-n", str(two_merges(tmp_path, first_m=550)), *options[2:]])
        traffic(sumo)
        wait(sumo, 45)
    assert_safe(control, 6)
    assert times(control)["a0"] > 400 / 25


def test_a_saved_state_holds_nothing_of_ours_and_loads_in_either_direction(sumo, tmp_path):
    early, late = str(tmp_path / "early.xml"), str(tmp_path / "late.xml")
    with ocbf_traci.attach(sumo, "j") as control:
        traffic(sumo)
        wait(sumo, 2)
        sumo.simulation.saveState(early)
        wait(sumo, 5)
        assert sumo.vehicle.getStops("r0")
        sumo.simulation.saveState(late)
        assert sumo.vehicle.getStops("r0")
        assert "<stop" not in (tmp_path / "late.xml").read_text(encoding="utf-8")
        for state in (early, late):
            sumo.simulation.loadState(state)
            wait(sumo, 0.4)
            assert modes(sumo, "a0") == COMMANDED
        wait(sumo, 30)
    assert_safe(control, 6)


def test_ids_that_are_removed_and_added_are_new_vehicles(sumo):
    with ocbf_traci.attach(sumo, "j") as control:
        traffic(sumo)
        wait(sumo, 8)
        sumo.vehicle.setSpeed("a0", 0)
        for name in sumo.vehicle.getIDList():
            sumo.vehicle.remove(name)
        traffic(sumo)
        wait(sumo, 30)
    assert_safe(control, 6)
    assert [row["status"] for row in control.vehicles] == ["removed"] * 6 + ["finished"] * 6
    assert all(row["controlled"] for row in control.vehicles)


@pytest.mark.parametrize("close", [True, False])
def test_an_attachment_ends_with_its_simulation(options, close):
    with started(options) as sumo:
        control = ocbf_traci.attach(sumo, "j")
        traffic(sumo)
        wait(sumo, 4)
        rows = control.vehicles
        if close:
            sumo.close()
        sumo.start(["sumo", *options])
        traffic(sumo)
        sumo.vehicle.setSpeedMode("a0", 7)
        wait(sumo, 4)
        control.detach()
        assert (modes(sumo, "a0"), modes(sumo, "r0")) == ((7, 1621), OWN_MODES)
    assert control.vehicles == rows


def test_a_second_attachment_replaces_the_first(sumo):
    traffic(sumo)
    first = ocbf_traci.attach(sumo, "j")
    wait(sumo, 4)
    with ocbf_traci.attach(sumo, "j", controller="slot") as second:
        wait(sumo, 1)
        first.detach()
        assert modes(sumo, "a0") == COMMANDED
        until_edge(sumo, "a0", "j-k", 130)
        assert modes(sumo, "a0") == OWN_MODES
        wait(sumo, 20)
    assert_safe(second, 6)
    assert first.summary["end_s"] < 4


def test_attachments_to_zones_far_apart_work_side_by_side(options):
    with (
        started(options) as sumo,
        ocbf_traci.attach(sumo, "j") as one,
        ocbf_traci.attach(sumo, "k", controller="slot") as other,
    ):
        add(sumo, "through")
        sumo.vehicle.changeTarget("through", "k-e")
        wait(sumo, 70)
    assert [each.summary["vehicles"]["controlled"] for each in (one, other)] == [1, 1]


@pytest.mark.parametrize(
    "command",
    [
        lambda api: api.changeLane("left", 0, 3),
        lambda api: api.changeLaneRelative("left", -1, 3),
        lambda api: api.setSpeed("right", 0),
        lambda api: api.setSpeed("behind", 60),
        lambda api: api.slowDown("right", 0, 0.5),
        lambda api: api.setAcceleration("behind", 30, 3),
    ],
)
def test_a_scripts_command_passes_sumos_own_checks(sumo, command):
    add(sumo, "left", lane=1, position=60)
    add(sumo, "right", position=60)
    add(sumo, "behind")
    speeds = {name: [] for name in ("left", "right", "behind")}
    with ocbf_traci.attach(sumo, "j") as control:
        wait(sumo, 1)
        command(sumo.vehicle)
        for _ in range(35):
            for name, seen in speeds.items():
                seen.append(sumo.vehicle.getSpeed(name))
            sumo.simulationStep()
    assert control.summary["safety"]["collisions"] == 0
    changes = [(b - a) / 0.2 for seen in speeds.values() for a, b in pairwise(seen)]
    assert -6 < min(changes) <= max(changes) < 2.61
    assert "while the script drove them: 1." in " ".join(control.summary["warnings"])


def test_a_command_is_obeyed_while_it_lasts_and_then_control_resumes(sumo):
    add(sumo, "early")
    sumo.vehicle.setSpeedMode("early", 23)
    with ocbf_traci.attach(sumo, "j") as control:
        sumo.vehicle.setSpeed("early", 12)
        wait(sumo, 4)
        assert (sumo.vehicle.getSpeed("early"), modes(sumo, "early")) == (12, (23, 1621))
        sumo.vehicle.setSpeed("early", -1)
        wait(sumo, 0.4)
        assert modes(sumo, "early") == COMMANDED
        sumo.vehicle.changeLane("early", 1, 2)
        wait(sumo, 1.8)
        assert (sumo.vehicle.getLaneIndex("early"), modes(sumo, "early")) == (1, (23, 1621))
        wait(sumo, 0.6)
        assert modes(sumo, "early") == COMMANDED
        wait(sumo, 25)
    assert_safe(control, 1)


def test_a_lane_request_from_before_the_attachment_is_not_forced(options):
    with started(options) as sumo:
        add(sumo, "left", lane=1)
        add(sumo, "right")
        sumo.simulationStep()
        sumo.vehicle.changeLane("left", 0, 30)
        with ocbf_traci.attach(sumo, "j") as control:
            wait(sumo, 30)
    assert control.summary["safety"]["collisions"] == 0


def test_modes_come_back_as_the_script_set_them(sumo):
    add(sumo, "set", lane=1)
    add(sumo, "restored")
    api = sumo.vehicle
    with ocbf_traci.attach(sumo, "j"):
        wait(sumo, 1)
        api.setSpeedMode("set", 30)
        api.setLaneChangeMode("set", 0)
        api.setActionStepLength("set", 0.6)
        speed_mode, lane_mode = api.getSpeedMode("restored"), api.getLaneChangeMode("restored")
        for speed, lane in ((0, 256), (speed_mode, lane_mode)):
            api.setSpeedMode("restored", speed)
            api.setLaneChangeMode("restored", lane)
            wait(sumo, 1)
            assert modes(sumo, "set") == modes(sumo, "restored") == COMMANDED
        last = {}
        while names := api.getIDList():
            last |= {name: (modes(sumo, name), api.getActionStepLength(name)) for name in names}
            sumo.simulationStep()
    assert last == {"set": ((30, 0), 0.6), "restored": (OWN_MODES, 0.2)}


def test_a_mode_that_was_read_after_the_zone_is_put_back_as_the_vehicles_own(sumo):
    add(sumo, "v")
    api = sumo.vehicle
    with ocbf_traci.attach(sumo, "j"):
        wait(sumo, 1)
        in_the_zone = api.getSpeedMode("v")
        while (after_it := api.getSpeedMode("v")) == in_the_zone:
            sumo.simulationStep()
        assert after_it != OWN_MODES[0]
        api.setSpeedMode("v", 0)
        api.setSpeedMode("v", after_it)
        until_edge(sumo, "v", "j-k", 130)
        assert modes(sumo, "v") == OWN_MODES


def test_a_released_vehicle_is_the_scripts_for_the_rest_of_its_trip(sumo):
    with ocbf_traci.attach(sumo, "j") as control:
        control.release("r2")
        control.release("misspelt")
        traffic(sumo)
        wait(sumo, 4)
        control.release("r0")
        assert (modes(sumo, "r0"), sumo.vehicle.getStops("r0")) == (OWN_MODES, ())
        wait(sumo, 4)
        assert [modes(sumo, f"r{k}") for k in range(3)] == [OWN_MODES, COMMANDED, OWN_MODES]
        wait(sumo, 40)
        with pytest.raises(ocbf_traci.InputError, match="one vehicle's id"):
            control.release(["r1"])
    assert_safe(control, 6)
    assert "never on the road: misspelt." in " ".join(control.summary["warnings"])


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_a_new_route_is_not_led_by_way_of_a_steering_stop(options, tmp_path, backend):
    plan = Plan()
    places = {"a": (-300, 0), "r": (-280, -100), "j": (0, 0), "k": (300, 0), "x": (200, -200)}
    for name, (x, y) in places.items():
        plan.node(name, x, y)
    for start, end, lanes in (("a", "j", 2), ("j", "k", 2), ("r", "j", 1), ("j", "x", 1)):
        plan.edge(start, end, lanes, 25, lanes)
    plan.connect("r-j", "j-k", [(0, 0), (0, 1)])
    plan.connect("r-j", "j-x", [(0, 0)])
    write_network(plan, tmp_path / "fork.net.xml")
    fork = ["-n", str(tmp_path / "fork.net.xml"), *options[2:]]
    with started(fork, backend) as sumo, ocbf_traci.attach(sumo) as control:
        add(sumo, "turning", "r-j")
        wait(sumo, 2)
        sumo.vehicle.rerouteTraveltime("turning")
        assert len(sumo.vehicle.getStops("turning")) == 1, "still steered"
        sumo.vehicle.changeTarget("turning", "j-x")
        wait(sumo, 30)
    assert_safe(control, 1)
    assert control.vehicles[0]["exit"] == "j-x_0"


def test_a_vehicle_that_is_moved_past_another_is_seen_there(sumo):
    add(sumo, "first", position=70)
    add(sumo, "moved")
    with ocbf_traci.attach(sumo, "j") as control:
        sumo.vehicle.setLaneChangeMode("moved", 0)
        wait(sumo, 1)
        sumo.vehicle.moveTo("moved", "a-j_0", 200)
        sumo.vehicle.setSpeed("moved", 0)
        wait(sumo, 20)
        # Not by SUMO's count, which takes the move itself for a collision.
        first, moved = map(sumo.vehicle.getLanePosition, ("first", "moved"))
        assert 5 < moved - first < 10
        sumo.vehicle.setSpeed("moved", -1)
        wait(sumo, 30)
    assert control.summary["vehicles"]["finished"] == 2


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_half_steps_and_calls_that_make_no_step_change_nothing(options, backend):
    def rows(step):
        with started(options, backend) as sumo, ocbf_traci.attach(sumo, "j") as control:
            traffic(sumo)
            for _ in range(150):
                step(sumo)
        assert_safe(control, 6)
        return control.vehicles

    plain = rows(lambda sumo: sumo.simulationStep())
    assert rows(lambda sumo: (sumo.simulation.executeMove(), sumo.simulationStep())) == plain
    assert (
        rows(lambda sumo: (sumo.simulationStep(), sumo.simulationStep(sumo.simulation.getTime())))
        == plain
    )


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_sl2015_vehicles_cause_no_warnings(options, tmp_path, backend):
    routes = tmp_path / "sl2015.rou.xml"
    routes.write_text(
        '<routes><vType id="t" laneChangeModel="SL2015"/><vType id="usual"/>'
        '<vType id="any" laneChangeModel="SL2015" latAlignment="arbitrary"/>'
        '<flow id="a" type="t" from="a-j" to="j-k" end="9" period="3" departSpeed="20"/>'
        '<flow id="r" type="any" from="r-j" to="j-k" end="9" period="3" departSpeed="20"/>'
        '<trip id="u" type="usual" from="a-j" to="j-k" depart="9"/></routes>',
        encoding="utf-8",
    )
    result = ocbf_traci.run(
        net=options[1], routes=routes, zones=["j"], backend=backend, out=tmp_path / "out"
    )
    assert result.summary["vehicles"]["controlled"] == 7
    [log] = (tmp_path / "out" / "sumo").glob("*.log")
    assert log.read_text(encoding="utf-8").strip() == ""


@pytest.mark.parametrize("stated", ["SUMO 1.19.0", "SUMO v1_19_0+0123-abcdef"])
def test_a_sumo_that_is_too_old_is_named(options, monkeypatch, stated):
    monkeypatch.setattr(libsumo, "getVersion", lambda: (21, stated))
    with (
        started(options) as sumo,
        pytest.raises(ocbf_traci.InputError, match=r"SUMO 1\.19\.0.*1\.20 or later.*upgrade"),
    ):
        ocbf_traci.attach(sumo)


def test_tools_that_are_too_old_are_named(monkeypatch):
    monkeypatch.delattr(sys.modules["traci"].constants, "TL_SPENT_DURATION")
    with pytest.raises(ocbf_traci.InputError, match=r"1\.20 or later.*PYTHONPATH"):
        ocbf_traci.run(duration=1)
