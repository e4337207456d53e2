"""The judge reads the roads of real towns rightly, as plain SUMO drives them."""

import subprocess
from dataclasses import replace

import libsumo
import numpy as np
import pytest
import sumolib
from small_roads import CALM, car, crossroads

from testbed.causes import name_cause
from testbed.faults import Evidence
from testbed.generated_maps import roads_overlap
from testbed.generated_networks import Plan, write_network, write_xml
from testbed.generated_streets import STREETS, generate_street, vary_street
from testbed.judge import Rules, judge
from testbed.judge_demand import BY_CLASS, read_bodies, read_destinations
from testbed.judge_input import read_incidents, read_trajectories
from testbed.judge_leaders import leaders
from testbed.judge_road import Road


def in_plain_sumo(folder, *options):
    """Every vehicle answers everywhere."""
    net, routes = folder / "road.net.xml", folder / "demand.rou.xml"
    words = ["-n", net, "-r", routes, "--fcd-output", folder / "fcd.csv", "--precision=6"]
    words += ["--error-log", folder / "sumo.log", "--collision.action=warn", *options]
    subprocess.run([sumolib.checkBinary("sumo"), *words], check=True, capture_output=True)
    road = Road(net)
    rows = read_trajectories(folder / "fcd.csv", road, read_bodies([routes]), 1.0)
    rules = Rules(rows.names, {}, 0.0, everywhere=True, destinations=read_destinations([routes]))
    return Evidence(rows, road, rules, read_incidents(folder / "sumo.log"))


def line(folder, **edge):
    """The places a, b, c and d in a row, with a road each way. `edge` is for the middle ones."""
    plan = Plan()
    for k, name in enumerate("abcd"):
        plan.node(name, 100 * k, 0)
    for ends in ("ab", "bc", "cd", "dc", "cb", "ba"):
        plan.edge(*ends, 1, 14)
        plan.edges[-1] |= edge if ends in ("bc", "cb") else {}
    write_network(plan, folder / "road.net.xml")


@pytest.mark.parametrize("kind", STREETS)
def test_trips_that_end_anywhere_are_finished_unless_the_run_is_cut_short(tmp_path, kind):
    vary_street(generate_street(kind, 2, tmp_path, 40), heavy=0.2, two_wheelers=0.2)
    evidence = in_plain_sumo(tmp_path)
    verdict = judge(*evidence)
    assert verdict.vehicles > 3
    assert verdict.unfinished == verdict.teleports == verdict.collisions == []
    short = judge(*in_plain_sumo(tmp_path, "--end=30"))
    assert short.unfinished
    if kind == "map":
        assert judge(*evidence._replace(rules=replace(evidence.rules, destinations={}))).unfinished


def test_the_sizes_of_the_classes_are_sumos(tmp_path):
    line(tmp_path)
    types = [("vType", {"id": kind, "vClass": kind}) for kind in BY_CLASS]
    write_xml(tmp_path / "t.xml", "routes", [*types, ("vType", {"id": "keen", "decel": 9.5})])
    libsumo.start(["sumo", "-n", str(tmp_path / "road.net.xml"), "-a", str(tmp_path / "t.xml")])
    try:
        api = libsumo.vehicletype
        getters = api.getLength, api.getWidth, api.getDecel, api.getEmergencyDecel
        for name, body in read_bodies([tmp_path / "t.xml"]).items():
            assert body[:4] == tuple(get(name) for get in getters), name
    finally:
        libsumo.close()


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_head_on_crash_is_found_on_a_shared_lane_and_named(tmp_path, is_shared):
    line(tmp_path, **({"spreadType": "center", "bidi": "true"} if is_shared else {}))
    trips = [{"id": "e", "from": "a-b", "to": "c-d"}, {"id": "w", "from": "d-c", "to": "b-a"}]
    write_xml(tmp_path / "demand.rou.xml", "routes", [("trip", t | {"depart": 0}) for t in trips])
    evidence = in_plain_sumo(tmp_path)
    assert judge(*evidence).cav_overlaps == [], "SUMO's drivers take turns"
    # Each drives on from the moment that it entered the middle edge, as if the two had not waited.
    rows, step = evidence.rows, evidence.rows.step.copy()
    for vehicle in range(2):
        own = rows.rows_of(vehicle)
        step[own] += 50 - step[own[np.argmin(np.abs(rows.x[own] - 150))]]
    x = np.where(step == 50, 150 + np.sin(np.radians(rows.angle)), rows.x)
    evidence = evidence._replace(rows=replace(rows, step=step, x=x))
    verdict = judge(*evidence)
    assert len(verdict.cav_overlaps) == is_shared
    name = "on a lane that both directions share" if is_shared else "unknown"
    assert name_cause("cav_overlaps", verdict, evidence).name == f"overlap: {name}"


@pytest.mark.parametrize(("kind", "leads"), [("bicycle", False), ("motorcycle", True)])
def test_only_a_bicycle_with_room_to_pass_is_no_leader(tmp_path, kind, leads):
    line(tmp_path, width=5)
    trip = {"from": "b-c", "to": "b-c", "depart": 0}
    demand = [
        ("vType", {"id": "slow", "vClass": kind, "maxSpeed": 3, "latAlignment": "right"}),
        ("trip", trip | {"id": "car", "departPosLat": "left"}),
        ("trip", trip | {"id": "slow", "type": "slow", "departPos": 40, "departPosLat": "right"}),
    ]
    write_xml(tmp_path / "demand.rou.xml", "routes", demand)
    rows, road, *_ = in_plain_sumo(tmp_path, "--lateral-resolution=0.8")
    assert (leaders(rows, road)[0] >= 0).any() == leads


def test_a_lane_change_shows_even_in_a_step_that_passes_short_edges(tmp_path):
    plan = Plan()
    for name, x in {"a": 0, "b": 100, "c": 101, "d": 102, "e": 200}.items():
        plan.node(name, x, 0)
    for ends in ("ab", "bc", "cd", "de"):
        plan.edge(*ends, 2, 30)
    write_network(plan, tmp_path / "road.net.xml")
    road = Road(tmp_path / "road.net.xml")
    start, same, other = (road.numbers[name] for name in ("a-b_0", "d-e_0", "d-e_1"))
    assert (road.needs_change(start, same), road.needs_change(start, other)) == (False, True)
    assert road.lanes_ahead((start, same), 300)[-1] == same


@pytest.mark.parametrize("cross", [True, False])
def test_roads_that_cross_without_a_junction_are_noticed(tmp_path, cross):
    plan = Plan()
    for name, x, y in (("w", -50, 0), ("e", 50, 0), ("s", 0, -50 if cross else 10), ("n", 0, 50)):
        plan.node(name, x, y)
    plan.edge("w", "e", 1, 14)
    plan.edge("s", "n", 1, 14)
    write_network(plan, tmp_path / "road.net.xml")
    assert roads_overlap(Road(tmp_path / "road.net.xml")) == cross


def test_an_articulated_lorry_lies_in_a_turn_as_a_rigid_one_does(tmp_path):
    """SUMO reports the heading of its cab, which is 30° further round."""
    (tmp_path / "road.net.xml").write_bytes(crossroads().read_bytes())
    angles = []
    for shape in ("", 'guiShape="truck"'):
        routes = f'<vType id="t" {CALM} vClass="trailer" {shape}/>' + car("v", "w-x x-s", type="t")
        (tmp_path / "demand.rou.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
        angles.append(in_plain_sumo(tmp_path).rows.angle)
    assert np.ptp(angles[0]) == pytest.approx(90)
    assert angles[0] == pytest.approx(angles[1], abs=2)
