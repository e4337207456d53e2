"""Control inside a user's own loop, and what goes wrong for people who command SUMO."""

import contextlib
import sys
from collections import defaultdict
from itertools import product

import libsumo
import pytest
import sumolib

import ocbf_traci
from testbed.generated_networks import Plan, write_network

STRICT = ["--collision.check-junctions", "--collision.action", "warn", "--time-to-teleport", "-1"]
BODIES_ONLY = ["--collision.mingap-factor", "0"]


def built(folder, plan):
    write_network(plan, folder / "road.net.xml")
    return folder / "road.net.xml"


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    """A two-lane main road from the west, and a minor road from the south."""
    plan = Plan()
    plan.node("c", 0, 0)
    for name, degrees in {"e": 0, "n": 90, "w": 180, "s": 270}.items():
        plan.polar(name, 300, degrees)
    for start, end, lanes, priority in (("w", "e", 2, 2), ("s", "n", 1, 1)):
        plan.edge(start, "c", lanes, 15, priority)
        plan.edge("c", end, lanes, 15, priority)
    return built(tmp_path_factory.mktemp("crossing"), plan)


@contextlib.contextmanager
def started(net, *options):
    libsumo.start(
        ["sumo", "-n", str(net), "--step-length", "0.1", "--no-warnings", *STRICT, *options]
    )
    try:
        yield libsumo
    finally:
        libsumo.close()


def add(sumo, name, edges, depart=0.0, speed=15, lane=0, position=5):
    sumo.route.add(name, edges.split())
    places = {"departSpeed": str(speed), "departLane": str(lane), "departPos": str(position)}
    sumo.vehicle.add(name, name, depart=str(depart), **places)
    sumo.vehicle.setSpeedFactor(name, 1.0)


def drive(sumo, each_step=None, until_s=200):
    """Step to the end. Gives each vehicle's (time, lane, position, speed) at every step."""
    seen = defaultdict(list)
    while sumo.simulation.getMinExpectedNumber() and sumo.simulation.getTime() < until_s:
        sumo.simulationStep()
        now, api = round(sumo.simulation.getTime(), 1), sumo.vehicle
        for name in api.getIDList():
            seen[name].append(
                (now, api.getLaneID(name), api.getLanePosition(name), api.getSpeed(name))
            )
        if each_step:
            each_step(now)
    return seen


def platoons(sumo, count=5):
    for k in range(count):
        add(sumo, f"w{k}", "w-c c-e", depart=3 * k)
        add(sumo, f"s{k}", "s-c c-n", depart=3 * k)


def assert_safe(control, finished):
    summary = control.summary
    safety = summary["safety"]
    assert (safety["collisions"], safety["teleports"], safety["headway_violations"]) == (0, 0, 0)
    assert summary["vehicles"]["finished"] == finished


def own(folder, body):
    (folder / "mine.py").write_text(f"def f(view): return {body}", encoding="utf-8")
    return f"{folder / 'mine.py'}:f"


def test_the_realised_acceleration_is_the_command_through_the_junction(crossing, tmp_path):
    with started(crossing) as sumo:
        add(sumo, "minor", "s-c c-n", speed=10)
        with ocbf_traci.attach(sumo, controller=own(tmp_path, "0.1")):
            rows = [row for row in drive(sumo)["minor"] if row[1] != "c-n_0"]
    assert any(lane.startswith(":") for _, lane, _, _ in rows)
    assert [speed for *_, speed in rows] == pytest.approx([10 + 0.01 * k for k in range(len(rows))])


@pytest.mark.parametrize("step", ["0.1", "1"])
@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_sumos_default_options_work(crossing, controller, step):
    libsumo.start(["sumo", "-n", str(crossing), "--step-length", step, "--no-warnings"])
    try:
        platoons(libsumo, 8)
        with ocbf_traci.attach(libsumo, zones=["c"], controller=controller) as control:
            drive(libsumo)
    finally:
        libsumo.close()
    assert_safe(control, 16)


def test_an_option_that_cannot_be_made_safe_is_refused_by_name(crossing):
    with (
        started(crossing, "--mesosim") as sumo,
        pytest.raises(ocbf_traci.InputError, match="mesosim"),
    ):
        ocbf_traci.attach(sumo)


def test_a_staged_crash_counts_once(crossing, tmp_path):
    with started(crossing, *BODIES_ONLY) as sumo:
        add(sumo, "w", "w-c c-e", position=sumo.lane.getLength("w-c_0") - 104)
        add(sumo, "s", "s-c c-n", position=sumo.lane.getLength("s-c_0") - 104)
        with ocbf_traci.attach(sumo, controller=own(tmp_path, "0"), guard=False) as control:
            drive(sumo)
    assert control.summary["safety"]["collisions"] == 1


def test_a_gap_of_one_metre_is_no_collision(crossing, tmp_path):
    with started(crossing, *BODIES_ONLY) as sumo:
        add(sumo, "first", "s-c c-n", speed=0, position=100)
        add(sumo, "second", "s-c c-n", position=5)
        controller = own(tmp_path, "-1 if view.id == 'first' else 2")
        with ocbf_traci.attach(sumo, controller=controller) as control:
            seen = drive(sumo, until_s=40)
    assert seen["first"][-1][2] - 5 - seen["second"][-1][2] == pytest.approx(1.0, abs=0.02)
    assert control.summary["safety"]["collisions"] == 0


def test_no_lane_change_is_made_into_an_unsafe_gap_and_a_refusal_is_noticed(crossing, monkeypatch):
    with started(crossing) as sumo:
        add(sumo, "beside", "w-c c-e", lane=1)
        add(sumo, "turning", "w-c c-n", lane=0)
        change = sumo.vehicle.changeLane
        refusing = lambda *words: sumo.simulation.getTime() > 30 and change(*words)  # noqa: E731
        monkeypatch.setattr(sumo.vehicle, "changeLane", refusing)
        with ocbf_traci.attach(sumo) as control:
            seen = drive(sumo)
    assert_safe(control, 2)
    time, _, position, speed = next(row for row in seen["turning"] if row[1] == "w-c_1")
    assert (time > 30, position > 280, speed < 1) == (True, True, True)


def test_a_lane_too_short_to_stop_in_is_reported_and_is_safe(tmp_path):
    plan = Plan()
    plan.node("c", 0, 0)
    for name, (radius, degrees) in {"e": (200, 0), "w": (30, 180), "s": (200, 250)}.items():
        plan.polar(name, radius, degrees)
    for start, end, priority in (("w", "c", 2), ("s", "c", 1), ("c", "e", 2)):
        plan.edge(start, end, 1, 25, priority)
    with started(built(tmp_path, plan)) as sumo:
        for k in range(12):
            add(sumo, f"w{k}", "w-c c-e", depart=5.3 * k, speed="max")
            add(sumo, f"s{k}", "s-c c-e", depart=4 * k)
        with ocbf_traci.attach(sumo) as control:
            drive(sumo)
    assert_safe(control, 24)
    assert "w-c is too short to stop in" in control.summary["warnings"][0]


def test_timing_starts_at_the_real_departure(crossing):
    with started(crossing) as sumo:
        add(sumo, "first", "s-c c-n", speed=0)
        add(sumo, "blocked", "s-c c-n", speed=0)
        with ocbf_traci.attach(sumo) as control:
            appeared = drive(sumo)["blocked"][0][0] - 0.1
    row = control.vehicles[1]
    assert row["entry_wait_s"] == row["entry_s"] == pytest.approx(appeared)
    assert appeared > 1


def test_a_close_follower_is_taken_over_without_a_jolt_and_drops_back(crossing, tmp_path):
    with started(crossing) as sumo:
        add(sumo, "first", "s-c c-n", position=30)
        add(sumo, "close", "s-c c-n", position=6)
        with ocbf_traci.attach(sumo, controller=own(tmp_path, "0")) as control:
            seen = drive(sumo)
    row = next(row for row in control.vehicles if row["id"] == "close")
    assert (row["headway_inherited"], row["headway_violation"]) == (1, 0)
    assert row["min_acceleration_mps2"] > -1.5
    assert seen["first"][80][2] - seen["close"][80][2] > 1.8 * seen["close"][80][3]


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize(
    ("event", "at_s"),
    [
        *product(["vanish", "reroute"], [8.0, 14.0, 19.0, 21.0]),
        *product(["stop"], [8.0, 14.0, 16.0]),  # SUMO refuses one that is too near to brake for
    ],
)
def test_a_vehicle_can_vanish_stop_or_be_rerouted(crossing, controller, at_s, event):
    def interfere(now):
        if now == at_s and event == "vanish":
            sumo.vehicle.remove("w1")
        elif now == at_s and event == "stop":
            sumo.vehicle.setStop("w1", "w-c", 280, sumo.vehicle.getLaneIndex("w1"), 15)
        elif now == at_s:
            sumo.vehicle.changeTarget("w1", "c-n")

    with started(crossing) as sumo:
        platoons(sumo)
        with ocbf_traci.attach(sumo, controller=controller) as control:
            rows = drive(sumo, interfere)["w1"]
    assert_safe(control, 9 if event == "vanish" else 10)
    if event == "stop":
        assert sum(speed == 0 and position > 270 for _, _, position, speed in rows) >= 149
    elif event == "reroute":
        assert rows[-1][1].startswith("c-n")


def test_a_cav_with_a_place_to_park_keeps_its_headway_under_sumos_driver(crossing):
    modes = {}
    with started(crossing) as sumo:
        add(sumo, "slow", "w-c c-e", speed=7, position=70)
        add(sumo, "bus", "w-c c-e", speed=12)
        sumo.vehicle.setMaxSpeed("slow", 7)
        sumo.vehicle.setStop("bus", "w-c", 285, 0, 5, flags=1)  # off the road

        def note_mode(now):
            if "bus" in sumo.vehicle.getIDList():
                modes[now] = sumo.vehicle.getLaneChangeMode("bus")

        with ocbf_traci.attach(sumo, headway=3.0) as control:
            seen = drive(sumo, note_mode)
    assert control.summary["handover_reasons"].keys() == {"stop"}
    pairs = [pair for pair in zip(seen["slow"], seen["bus"], strict=False) if pair[0][1] == "w-c_0"]
    assert 0 <= min(slow[2] - bus[2] - 3.0 * bus[3] for slow, bus in pairs) < 3
    assert sum(speed == 0 for *_, speed in seen["bus"]) >= 49
    assert (modes[10.0], modes[max(modes)]) == (1537, 1621), "needed lane changes only, then all"


def test_nobody_stands_in_the_crossing_when_the_road_after_it_is_full(crossing):
    with started(crossing) as sumo:
        for k in range(12):
            add(sumo, f"s{k}", "s-c c-n", depart=2.5 * k)
            add(sumo, f"w{k}", "w-c c-e", depart=20 + 3 * k)
        sumo.vehicle.setStop("s0", "c-n", 40, 0, 90)
        with ocbf_traci.attach(sumo) as control:
            seen = drive(sumo, until_s=300)
    assert_safe(control, 24)
    assert not any(lane[0] == ":" and v < 0.1 for rows in seen.values() for _, lane, _, v in rows)
    assert seen["w11"][-1][0] < 110, "the cross traffic did not wait for the blocked road"


def test_vehicles_are_handed_back_as_found_after_an_exception(crossing):
    with started(crossing) as sumo:
        platoons(sumo, 2)
        sumo.vehicle.setSpeedMode("s0", 23)
        sumo.vehicle.setLaneChangeMode("s0", 512)
        with contextlib.suppress(KeyError), ocbf_traci.attach(sumo, alpha=0.0):
            drive(sumo, until_s=5)
            assert sumo.vehicle.getSpeedMode("s0") == 96
            raise KeyError
        modes = [
            (sumo.vehicle.getSpeedMode(v), sumo.vehicle.getLaneChangeMode(v)) for v in ("s0", "w0")
        ]
        assert modes == [(23, 512), (31, 1621)]
        assert len({row[3] for row in drive(sumo)["w0"][:50]}) > 10, "SUMO's driver dawdles again"


def test_a_labelled_connection_keeps_its_subscriptions_and_its_other_vehicles(crossing):
    import traci.main

    traci.main.start(
        [sumolib.checkBinary("sumo"), "-n", str(crossing), "--no-step-log"],
        label="mine",
        stdout=sys.stderr,
    )
    sumo = traci.main.getConnection("mine")
    try:
        platoons(sumo, 1)
        sumo.vehicle.setType("w0", "DEFAULT_TAXITYPE")
        sumo.simulationStep()
        sumo.vehicle.subscribe("s0", [0x40])
        with ocbf_traci.attach(sumo, cav_types=["DEFAULT_VEHTYPE"]) as control:
            drive(sumo, until_s=6)
            assert [list(each) for each in sumo.vehicle.getAllSubscriptionResults().values()] == [
                [0x40]
            ]
            assert [sumo.vehicle.getSpeedMode(name) for name in ("s0", "w0")] == [96, 31]
            drive(sumo)
    finally:
        sumo.close()
    assert_safe(control, 2)


def test_several_steps_in_one_call_are_refused(crossing):
    with started(crossing) as sumo, ocbf_traci.attach(sumo):
        platoons(sumo, 1)
        sumo.simulationStep()
        with pytest.raises(ocbf_traci.RunError, match="every step"):
            sumo.simulationStep(5)
