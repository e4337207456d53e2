"""ALINEA on a jammed on-ramp, judged by SUMO's own detectors and trips."""

import xml.etree.ElementTree as ET
from collections import defaultdict
from itertools import pairwise
from statistics import fmean

import pytest
from own_traffic import run, write

import ocbf_traci
from ocbf_traci.cosim.metering import NEVER, Reading, peak_occupancy
from ocbf_traci.road.ramps import find_ramps
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.prepare import write_road

JAM = """<vType id="car" carFollowModel="IDM"/>
    <flow id="road" type="car" end="420" vehsPerHour="3400" from="road1" to="road2"
        departLane="free" departSpeed="avg"/>
    <flow id="ramp" type="car" end="420" vehsPerHour="1100" from="ramp1" to="road2"
        departSpeed="avg"/>"""
AFTER_THE_LINE = '<inductionLoop id="c" lane="ramp1_0" pos="255" period="30" file="count.xml"/>'


@pytest.fixture
def jam(tmp_path):
    write_road(load_settings("corridor"), tmp_path)
    return write(tmp_path, JAM, AFTER_THE_LINE, net_file="network.net.xml", step_length=0.5)


def mean_s(trips, flow):
    theirs = (trip for name, trip in trips.items() if name.startswith(flow))
    return fmean(float(trip.get("duration")) + float(trip.get("departDelay")) for trip in theirs)


def test_the_meter_follows_its_law_and_moves_the_queue_to_the_ramp(jam):
    _, free = run(jam, zones="join1")
    result, trips = run(jam, zones="join1", metering="alinea", metering_occupancy=13)
    (meter,) = result.summary["meters"]
    occupancy = defaultdict(list)
    for each in ET.parse(result.out / "sumo" / "metering.xml").iter("interval"):
        if not each.get("id").endswith("side1_0"):
            occupancy[float(each.get("end"))].append(float(each.get("occupancy")))
    counts = ET.parse(result.out / "sumo" / "count.xml").iter("interval")
    passed = {float(each.get("end")): int(each.get("nVehContrib")) for each in counts}
    queued = [each for each in meter["readings"] if 150 <= each["time_s"] <= 420]
    for before, now in pairwise(queued):
        rate = before["rate_vph"] + 70 * (13 - fmean(occupancy[now["time_s"]]))
        assert now["rate_vph"] == pytest.approx(max(200, rate), abs=5)
    allowed = sum(each["rate_vph"] for each in queued) * 30 / 3600
    assert sum(passed[each["time_s"] + 30] for each in queued) == pytest.approx(allowed, abs=3)
    assert fmean(each["occupancy_pct"] for each in queued) == pytest.approx(13, abs=1.5)
    assert mean_s(trips, "road") < 0.9 * mean_s(free, "road")
    assert mean_s(trips, "ramp") > mean_s(free, "ramp")
    assert result.summary["trip"]["time_s"] == pytest.approx(mean_s(trips, ""), abs=0.6)
    assert (len(trips), result.summary["safety"]["collisions"]) == (len(free), 0)


def test_a_trial_finds_the_target_and_leaves_a_free_road_alone(jam):
    summary = run(jam, "steady", metering="alinea", duration=240)[0].summary
    jammed, *unused = (meter["target_occupancy_pct"] for meter in summary["meters"])
    assert 10 < jammed < 25
    assert unused == [None, None]
    assert any("stayed dark" in warning for warning in summary["warnings"])


def test_the_target_is_the_occupancy_of_the_greatest_flow():
    states = [(5, 2000, 30), (14, 4200, 24), (30, 3300, 8)]
    readings = [Reading(0, *state, 0, 0) for state in states for _ in range(4)]
    assert peak_occupancy(readings) == 14
    assert peak_occupancy(readings[:8]) == NEVER


@pytest.mark.parametrize("scenario", ["merge", "single-lane"])
def test_a_ramp_is_told_from_a_road_of_as_many_lanes(tmp_path, scenario):
    ramps = find_ramps(write_road(load_settings(scenario), tmp_path).network)
    assert [ramp.edge for ramp in ramps] == ["ramp"]


@pytest.mark.parametrize(
    ("scenario", "controller", "told"),
    [
        ("intersection", "human", "has no on-ramp"),
        ("corridor", "slot", "human, steady or uncoordinated"),
    ],
)
def test_metering_is_refused_where_it_cannot_work(scenario, controller, told):
    with pytest.raises(ocbf_traci.InputError, match=told):
        ocbf_traci.run(scenario, controller=controller, metering="alinea")


def test_the_gain_is_a_setting_and_a_long_queue_opens_the_meter(jam):
    given = {"zones": "join1", "metering": "alinea", "metering_occupancy": 5, "duration": 240}
    result, strict = run(jam, metering_gain=20, **given)
    readings = result.summary["meters"][0]["readings"]
    for before, now in pairwise(readings[4:8]):
        rate = before["rate_vph"] + 20 * (5 - now["occupancy_pct"])
        assert now["rate_vph"] == pytest.approx(max(200, rate), abs=1)
    assert not any(each["overridden_s"] for each in readings)
    result, opened = run(jam, metering_gain=20, metering_max_queue=60, **given)
    assert any(each["overridden_s"] for each in result.summary["meters"][0]["readings"])
    assert mean_s(opened, "ramp") < 0.7 * mean_s(strict, "ramp")
