"""Whole trips, fuel and incidents agree with SUMO's own records, and gaps are explained."""

import json
from statistics import fmean

import libsumo
import pytest
from own_traffic import RAMP, ROAD, plain, read_trips, run, write

import ocbf_traci
from ocbf_traci.cli.main import main
from testbed.generated_networks import Plan, write_network

FLOWS = f"""<flow id="a" end="60" vehsPerHour="{{}}" departSpeed="max" {ROAD}/>
    <flow id="b" end="60" vehsPerHour="600" departSpeed="max" {RAMP}/>"""
EMISSIONS = {"device__emissions__probability": 1}


def whole_time_s(trip):
    return float(trip.get("duration")) + float(trip.get("departDelay"))


def co2_mg(trip):
    return float(trip.find("emissions").get("CO2_abs"))


def fuel_mg(trip):
    return float(trip.find("emissions").get("fuel_abs"))


@pytest.mark.parametrize(("controller", "step_s"), [("human", 1), ("ocbf", 0.5)])
def test_trips_agree_with_tripinfo_and_an_overload_has_both_numbers(tmp_path, controller, step_s):
    config = write(tmp_path, FLOWS.format(3600), step_length=step_s, **EMISSIONS)
    result, trips = run(config, controller, zone_length=150)
    assert max(float(trip.get("departDelay")) for trip in trips.values()) > 5
    times = {row["id"]: row["trip_time_s"] for row in result.vehicles}
    assert times == pytest.approx({name: whole_time_s(trip) for name, trip in trips.items()})
    assert result.summary["trip"] == {
        "vehicles": 70,
        "time_s": pytest.approx(fmean(map(whole_time_s, trips.values()))),
        "fuel_ml": pytest.approx(fmean(map(fuel_mg, trips.values())) / 742, rel=0.01),
        "co2_g": pytest.approx(fmean(map(co2_mg, trips.values())) / 1000, rel=0.01),
        "electricity_wh": None,
    }
    overload = result.summary["overload"]
    assert (overload["edge"], overload["capacity_vph"]) == ("exit", pytest.approx(2000))
    assert overload["demand_vph"] == pytest.approx(4200, rel=0.01)
    said = [text for text in result.summary["warnings"] if "4,2" in text and "2,000" in text]
    assert len(said) == (controller != "human")


def test_an_attachment_measures_whole_trips_too(tmp_path):
    libsumo.start(["sumo", "-c", str(write(tmp_path, FLOWS.format(600))), "--no-step-log"])
    try:
        with ocbf_traci.attach(libsumo) as control:
            while libsumo.simulation.getMinExpectedNumber():
                libsumo.simulationStep()
    finally:
        libsumo.close()
    trips = read_trips(tmp_path / "trips.xml").values()
    assert control.summary["trip"]["time_s"] == pytest.approx(fmean(map(whole_time_s, trips)))
    assert control.summary["overload"] is None


@pytest.mark.parametrize("volumetric", [False, True])
def test_fuel_is_right_for_each_fuel_in_either_unit(tmp_path, volumetric):
    densities = {
        "HBEFA4/PC_petrol_Euro-4": 742,
        "HBEFA4/PC_diesel_Euro-4": 836,
        "HBEFA4/PC_PHEV_diesel_Euro-6d_(D)": 836,
        "HBEFA4/RT_le7.5t_Euro-VI_A-C": 836,
        "HBEFA3/PC_D_EU4": 836,
        "HBEFA3/HDV_G": 742,
        "HBEFA3/Bus": 836,
        "HBEFA2/P_7_7": 790,
    }
    routes = "".join(
        f'<vType id="t{n}" emissionClass="{name}" sigma="0"/>'
        f'<trip id="{n}" type="t{n}" depart="{20 * n}" {ROAD}/>'
        for n, name in enumerate(densities)
    )
    by_mass = plain(write(tmp_path, routes, **EMISSIONS))
    result, _ = run(write(tmp_path, routes, emissions__volumetric_fuel=volumetric, **EMISSIONS))
    for row, density in zip(result.vehicles, densities.values(), strict=True):
        assert row["trip_fuel_ml"] == pytest.approx(fuel_mg(by_mass[row["id"]]) / density, rel=0.01)
        assert 0.5 < row["fuel_ml"] / row["trip_fuel_ml"] < 1


def test_a_planned_jump_is_no_teleport_but_a_jam_makes_one(tmp_path):
    routes = """<vehicle id="jumps" depart="0"><route edges="road exit"/>
        <stop edge="road" endPos="100" duration="2" jump="5"/></vehicle>"""
    result, trips = run(write(tmp_path, routes))
    assert result.summary["safety"]["teleports"] == 0
    assert result.summary["trip"]["time_s"] == whole_time_s(trips["jumps"])
    routes += f"""<trip id="blocks" depart="20" {ROAD}><stop edge="road" duration="60"/></trip>
        <trip id="waits" depart="25" {ROAD}/>"""
    assert run(write(tmp_path, routes, time_to_teleport=10))[0].summary["safety"]["teleports"] == 1


@pytest.mark.parametrize(("position_m", "controlled"), [(10, 0), (300, 1)])
def test_a_collision_is_the_controllers_only_where_it_drove(tmp_path, position_m, controlled):
    start = f'{ROAD} insertionChecks="none"'
    routes = '<vType id="rash" vClass="emergency"/>'  # which is never a CAV
    routes += f"""<trip id="a" depart="0" departPos="{position_m + 20}" departSpeed="0" {start}/>
        <trip id="b" depart="0" departPos="{position_m}" departSpeed="28" {start} type="rash"/>"""
    config = write(tmp_path, routes, step_length=0.1)
    safety = run(config, "ocbf", zone_length=150)[0].summary["safety"]
    assert safety["cav_collisions"] == 1
    assert safety["controlled_collisions"] == controlled


def test_a_run_with_nothing_to_control_says_why(tmp_path, capsys):
    config = write(tmp_path, FLOWS.format(300))
    [warning] = run(config, "ocbf", cav_types=["nobody"])[0].summary["warnings"]
    assert "cav_types (nobody)" in warning

    road = Plan()
    for name, x, y in (("a", -200, 0), ("b", -200, -60), ("c", 200, 0)):
        road.node(name, x, y)
    road.node("meter", 0, 0, "traffic_light")
    for start, end in (("a", "meter"), ("b", "meter"), ("meter", "c")):
        road.edge(start, end, 1, 20)
    config = write(tmp_path, '<trip id="a" depart="0" from="a-meter" to="meter-c"/>')
    write_network(road, tmp_path / "n.net.xml")
    assert main(["--sumocfg", str(config), "--out", str(tmp_path / "signal")]) == 0
    [warning] = json.loads((tmp_path / "signal" / "summary.json").read_bytes())["warnings"]
    assert "traffic signal (junction meter)" in warning
    assert "--signals off" in warning
    chosen = ocbf_traci.run(sumocfg=config, signals="actuated").summary["warnings"]
    assert "with actuated signals" in " ".join(chosen)
    assert "--signals off" not in " ".join(chosen)


def test_a_cav_that_departs_unchecked_and_too_fast_for_its_leader_is_slowed(tmp_path):
    start = f'{ROAD} insertionChecks="none"'
    routes = f"""<trip id="a" depart="0" departPos="320" departSpeed="0" {start}/>
        <trip id="b" depart="0" departPos="300" departSpeed="28" {start}/>"""
    summary = run(write(tmp_path, routes, step_length=0.1), "ocbf")[0].summary
    assert (summary["safety"]["collisions"], summary["control"]["entry_speed_cuts"]) == (0, 1)


def test_a_cav_that_departs_unchecked_just_behind_a_driver_who_brakes_fully_misses_it(tmp_path):
    start = f'{ROAD} insertionChecks="none"'
    routes = f"""<vType id="cav" decel="1.5" emergencyDecel="9"/>
        <vType id="human" carFollowModel="IDM" decel="1.5" emergencyDecel="9" speedDev="0"/>
        <trip id="a" type="human" depart="0" departPos="346" departSpeed="0" {start}/>
        <trip id="b" type="human" depart="0" departPos="300" departSpeed="27" {start}/>
        <trip id="c" type="cav" depart="0" departPos="291.6" departSpeed="27" {start}/>"""
    config = write(tmp_path, routes, step_length=0.1)
    assert run(config, "slot", cav_types=["cav"])[0].summary["safety"]["cav_collisions"] == 0
