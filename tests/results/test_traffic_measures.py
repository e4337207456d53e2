"""Near misses, delay, discharge and flow agree with SUMO's own devices and detectors."""

import xml.etree.ElementTree as ET
from collections import defaultdict
from statistics import fmean

import numpy as np
import pytest
from own_traffic import RAMP, ROAD, run, write

import ocbf_traci
from ocbf_traci.results.measure import model_fuel_mlps
from testbed.generated_networks import Plan, write_network

CALM = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>'
SSM = {
    "device__ssm__probability": 1,
    "device__ssm__measures": "TTC DRAC PET",
    "device__ssm__thresholds": "20 0.01 10",
    "device__ssm__range": 200,
    "device__ssm__extratime": 10,
    "step_length": 0.1,
    "precision": 4,
}
COUNTER = '<instantInductionLoop id="d" lane="exit_0" pos="1" file="loop.xml"/>'


def ssm_values(result, tag):
    """What the device found for each vehicle."""
    found = defaultdict(list)
    for conflict in ET.parse(result.out / "sumo" / "ssm.xml").iter("conflict"):
        if (value := conflict.find(tag).get("value")) != "NA":
            found[conflict.get("ego"), conflict.find(tag).get("type")].append(float(value))
    return found


def counted_s(result):
    events = ET.parse(result.out / "sumo" / "loop.xml").iter("instantOut")
    return sorted(float(each.get("time")) for each in events if each.get("state") == "enter")


@pytest.mark.parametrize("controller", ["human", "ocbf"])
def test_time_to_collision_and_needed_deceleration_are_the_ssm_devices(tmp_path, controller):
    routes = f"""{CALM}<vType id="slow" maxSpeed="6" length="9" sigma="0"/>
        <trip id="ahead" type="slow" depart="0" departPos="150" departSpeed="6" {ROAD}/>
        <trip id="behind" depart="0" departSpeed="25" {ROAD}/>"""
    result, _ = run(write(tmp_path, routes, **SSM), controller)
    row, following = result.vehicles[1], ("behind", "2")
    assert row["min_ttc_s"] == pytest.approx(min(ssm_values(result, "minTTC")[following]), rel=0.01)
    needed = max(ssm_values(result, "maxDRAC")[following])
    assert row["max_drac_mps2"] == pytest.approx(needed, rel=0.01)
    assert result.summary["safety"]["max_drac_mps2"] == row["max_drac_mps2"] > 1


@pytest.mark.parametrize(("controller", "step_s"), [("human", 0.1), ("ocbf", 0.1), ("human", 1)])
def test_post_encroachment_time_is_the_ssm_devices(tmp_path, controller, step_s):
    road = Plan()
    road.node("x", 0, 0)
    for name, x, y in (("w", -150, 0), ("e", 150, 0), ("s", 0, -150), ("n", 0, 150)):
        road.node(name, x, y)
    for start, end in (("w", "x"), ("x", "e"), ("s", "x"), ("x", "n")):
        road.edge(start, end, 1, 13)
    routes = CALM + "".join(
        f'<trip id="w{n}" depart="{30 * n}" departSpeed="max" from="w-x" to="x-e"/>'
        f'<trip id="s{n}" depart="{30 * n + n}" departSpeed="max" from="s-x" to="x-n"/>'
        for n in range(4)
    )
    config = write(tmp_path, routes, **SSM | {"step_length": step_s})
    write_network(road, tmp_path / "n.net.xml")
    result, _ = run(config, controller)
    theirs = {name: min(values) for (name, _), values in ssm_values(result, "PET").items()}
    assert len(theirs) == 8
    ours = {row["id"]: row["min_pet_s"] for row in result.vehicles}
    assert ours == pytest.approx(theirs, abs=0.05 if step_s < 1 else 0.25)
    assert result.summary["safety"]["critical_pet"] == sum(value < 2 for value in theirs.values())


def test_delay_by_approach_is_sumos_time_loss(tmp_path):
    flows = (
        f'<flow id="{name}" end="25" period="2.5" departSpeed="{speed}" arrivalPos="5" {way}/>'
        for name, speed, way in (("road", "max", ROAD), ("ramp", 5, RAMP))
    )
    result, trips = run(write(tmp_path, CALM + "".join(flows), step_length=0.2), zone_length=1000)
    approaches = result.summary["by_approach"]
    assert set(approaches) == {"road", "ramp"}
    for edge, found in approaches.items():
        lost_s = [float(trip.get("timeLoss")) for name, trip in trips.items() if edge in name]
        assert found["vehicles"] == 10
        assert found["delay_s"] == pytest.approx(fmean(lost_s), abs=0.2)
        assert found["max_delay_s"] == pytest.approx(max(lost_s), abs=0.3)
    assert approaches["ramp"]["delay_s"] > approaches["road"]["delay_s"] + 1
    assert result.summary["discharge_vph"] is None


def test_the_papers_fuel_model(tmp_path):
    rates = model_fuel_mlps(np.array([20.0, 10.0, 10.0]), np.array([0.0, 1.0, -1.0]))
    assert rates == pytest.approx([0.828, 0.3875 + 1.1478, 0], abs=1e-3)
    routes = f"""<vType id="t" maxSpeed="20" sigma="0"/>
        <trip id="a" type="t" depart="0" departSpeed="20" {ROAD}/>"""
    [row] = run(write(tmp_path, routes))[0].vehicles
    assert row["model_fuel_ml"] == pytest.approx(0.828 * row["travel_time_s"], rel=1e-3)
    assert row["delay_s"] == pytest.approx(0, abs=1e-6)


def test_a_queue_behind_a_blockage_discharges_as_a_detector_counts(tmp_path):
    routes = f"""{CALM}<trip id="first" depart="0" departPos="330" {ROAD}>
        <stop edge="road" endPos="340" duration="125"/></trip>
        <flow id="f" end="80" period="4" departSpeed="max" {ROAD}/>"""
    result, _ = run(write(tmp_path, routes, COUNTER, step_length=0.5))
    times_s = counted_s(result)[3:-2]
    flow_vph = 3600 * (len(times_s) - 1) / (times_s[-1] - times_s[0])
    assert result.summary["discharge_vph"] == pytest.approx(flow_vph, rel=0.02)
    assert result.summary["discharge_per_lane_vph"] == result.summary["discharge_vph"]
    assert max(result.summary["flow_density"]["density_vpkm"]) == pytest.approx(
        1000 / 7.5, rel=0.05
    )


def test_a_queue_that_waits_to_enter_counts_and_is_shared_among_the_lanes():
    given = {"controller": "human", "driver": "idm", "step": 0.5, "duration": 120}
    result = ocbf_traci.run("merge", demand_scale=2.5, **given)
    exits_s = [row["exit_s"] for row in result.vehicles if 40 < row["exit_s"] < 120]
    assert result.summary["discharge_vph"] == pytest.approx(3600 * len(exits_s) / 80, rel=0.08)
    assert result.summary["discharge_per_lane_vph"] == result.summary["discharge_vph"] / 2
    assert ocbf_traci.run("merge", demand_scale=0.4, **given).summary["discharge_vph"] is None


def test_an_even_stream_has_its_flow_and_density(tmp_path):
    routes = f"""<vType id="t" maxSpeed="20" sigma="0"/>
        <flow id="f" type="t" end="300" period="3" departSpeed="20" {ROAD}/>"""
    bins = run(write(tmp_path, routes))[0].summary["flow_density"]
    usual = bins["points"].index(max(bins["points"]))
    assert bins["flow_vph"][usual] == pytest.approx(1200, rel=0.02)
    assert bins["density_vpkm"][usual] == pytest.approx(1000 / 60, rel=0.02)
