"""The fair baseline: SUMO's driver at a CAV's speed and headways."""

import xml.etree.ElementTree as ET
from itertools import pairwise
from statistics import median

import libsumo
import pytest
from own_traffic import RAMP, ROAD, run, write

import ocbf_traci

LOOP = '<instantInductionLoop id="at" lane="road_0" pos="350" file="at.xml"/>'
ANYWHERE = {"automated": "everywhere", "headway": 1.4, "platoon_headway": 0.9}


def platoon(folder, speed, model="", step_s=0.2, period_s=1.2):
    """Cars that catch up with a slow one."""
    routes = f"""<vType id="slow" maxSpeed="{speed}" sigma="0"/><vType id="car" {model}/>
        <trip id="first" type="slow" depart="0" departSpeed="max" {ROAD}/>
        <flow id="car" type="car" begin="1" number="8" period="{period_s}"
            departSpeed="max" {ROAD}/>"""
    return write(folder, routes, LOOP, step_length=step_s)


def headways_s(result):
    passings = ET.parse(result.out / "sumo" / "at.xml").iter("instantOut")
    times_s = [float(each.get("time")) for each in passings if each.get("state") == "enter"]
    return [after - before for before, after in pairwise(times_s)]


@pytest.mark.parametrize("speed", [6, 12, 20])
@pytest.mark.parametrize("headway_s", [1.4, 2.2])
def test_it_keeps_the_headway_at_every_speed(tmp_path, speed, headway_s):
    config = platoon(tmp_path, speed, period_s=headway_s)
    result, _ = run(config, "uncoordinated", automated="everywhere", headway=headway_s)
    assert median(headways_s(result)) == pytest.approx(headway_s, abs=0.08)
    assert result.summary["vehicles"]["controlled"] == result.summary["safety"]["collisions"] == 0


@pytest.mark.parametrize(
    "model",
    ['tau="2"', 'carFollowModel="W99"', 'carFollowModel="Wiedemann"', 'actionStepLength="1"'],
)
def test_the_humans_model_changes_nothing_and_a_human_gets_the_longer_headway(tmp_path, model):
    config = platoon(tmp_path, 15, model)
    result, trips = run(config, "uncoordinated", cav_types="car", **ANYWHERE)
    behind_the_human, *among_cavs = headways_s(result)
    assert behind_the_human == pytest.approx(1.4, abs=0.1)
    assert median(among_cavs) == pytest.approx(0.9, abs=0.08)
    assert result.summary["safety"]["collisions"] == 0
    assert {trip.get("vType") for trip in trips.values()} == {"slow", "car"}


def test_a_headway_below_the_step_is_warned_of_and_causes_no_collision(tmp_path):
    result, _ = run(platoon(tmp_path, 10, step_s=1), "uncoordinated", **ANYWHERE)
    assert result.summary["safety"]["collisions"] == 0
    assert any("longer than the headway" in text for text in result.summary["warnings"])


def test_the_right_of_way_is_sumos(tmp_path):
    stream = 'number="12" period="2.5" departSpeed="max"'
    config = write(tmp_path, f'<flow id="a" {stream} {ROAD}/><flow id="b" {stream} {RAMP}/>')
    result, _ = run(config, "uncoordinated", step=0.2)
    assert result.summary["control"]["decisions"] == result.summary["safety"]["collisions"] == 0
    assert result.summary["vehicles"]["finished"] == 24


def test_a_driver_gets_its_own_type_back(tmp_path):
    config = platoon(tmp_path, 15, 'carFollowModel="IDM" tau="1.7"')
    libsumo.start(["sumo", "-c", str(config), "--no-step-log"])
    try:
        with ocbf_traci.attach(libsumo, controller="uncoordinated", **ANYWHERE):
            for _ in range(50):
                libsumo.simulationStep()
            assert libsumo.vehicle.getTau("car.1") < 1
        assert (libsumo.vehicle.getTypeID("car.1"), libsumo.vehicle.getTau("car.1")) == ("car", 1.7)
    finally:
        libsumo.close()
