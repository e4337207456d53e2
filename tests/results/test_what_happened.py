"""Short gaps, removals, teleports, laps, hidden collisions and electricity are what they are."""

import csv
import gzip
import json
import re
from statistics import fmean

import libsumo
import pytest
from own_traffic import ROAD, plain, run, write

import ocbf_traci
from ocbf_traci import Settings
from ocbf_traci.cli.main import main
from ocbf_traci.cli.run import _rows
from ocbf_traci.cosim import backend
from ocbf_traci.cosim.vehicle_records import VehicleRecords
from ocbf_traci.records import Totals, VehicleRecord
from ocbf_traci.report.run.tables import run_tables
from ocbf_traci.results.files import StoredRun
from ocbf_traci.results.measure import SAMPLE, Passage, measure
from ocbf_traci.results.short_gaps import CUT_IN, HANDED_OVER, INHERITED, Spacing
from ocbf_traci.results.summary import summarise
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.road.network import read_network
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.scenario.load import load_settings
from testbed.generated_networks import Plan, write_network

CARS = f'<flow id="f" end="9" period="3" departSpeed="max" {ROAD}/>'
CLOSE = f'<flow id="f" end="15" period="1.5" departSpeed="max" {ROAD}/>'

CRASH = f"""<trip id="a" depart="0" departPos="30" departSpeed="0" {ROAD}/>
    <trip id="b" depart="0" departPos="10" departSpeed="28" insertionChecks="none" {ROAD}/>
    <trip id="c" depart="9" {ROAD}/>"""


def attached(config):
    """A run chooses how SUMO treats collisions, and an attachment has the user's choice."""
    libsumo.start(["sumo", "-c", str(config), "--no-step-log", "--no-warnings"])
    try:
        with ocbf_traci.attach(libsumo, controller="human") as control:
            while libsumo.simulation.getMinExpectedNumber():
                libsumo.simulationStep()
    finally:
        libsumo.close()
    return control.summary


def blocked(edges, position_m=100):
    """Two cars behind one that has broken down."""
    return f"""<vehicle id="broken" depart="0" departPos="{position_m}">
        <route edges="{edges}"/>
        <stop edge="{edges.split()[0]}" endPos="{position_m}" duration="90"/></vehicle>
        <flow id="f" end="6" period="3" departSpeed="10" {ROAD}/>"""


def printed(config, capfd, *words):
    out = config.with_name("printed")
    assert main(["--sumocfg", str(config), "--out", str(out), *words]) == 0
    return "".join(capfd.readouterr()), json.loads((out / "summary.json").read_bytes()), out


def test_an_inherited_gap_is_in_the_count_the_time_and_the_margin(tmp_path, capfd):
    config = write(tmp_path, CLOSE, step_length=0.5)
    text, summary, out = printed(config, capfd, "--zone-length", "200")
    with gzip.open(out / "trace.csv.gz", "rt", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["zone_position_m"]]
    short = [row for row in rows if float(row["margin_m"] or 0) < -0.01]
    safety, inside = summary["safety"], len({row["vehicle"] for row in short})
    assert safety["headway_inside"] == safety["headway_inherited"] == inside > 3
    assert safety["headway_inside_time_share"] == pytest.approx(len(short) / len(rows), rel=0.1)
    least_m = min(float(row["margin_m"]) for row in short)
    assert safety["min_margin_m"] == pytest.approx(least_m, abs=0.01)
    for told in (text, (out / "report.html").read_text(encoding="utf-8")):
        assert f"{inside} vehicles inside the 1.8 s headway" in told
        assert f"least margin {least_m:.2f} m" in told
        assert f"0 by their own driving, {inside} inherited" in told


@pytest.mark.parametrize(
    ("cause", "column"),
    [(0, "violation"), (INHERITED, "inherited"), (CUT_IN, "cut_in"), (HANDED_OVER, "handed_over")],
)
def test_each_cause_of_a_short_gap_is_counted_apart(cause, column):
    passage, record = Passage(0.0, 0.0, 30.0, Spacing(1.8, cause)), VehicleRecord("a", 0, "cav")
    for second, gap_m in enumerate([20, 15, 15, 20, 20]):
        passage.samples += SAMPLE.pack(10 * second, 10, gap_m, 10, 5, cause, 0, 0, 1.8)
    measure(passage, 40.0, 1.0, Settings(), record, Totals())
    causes = ("violation", "inherited", "cut_in", "handed_over")
    assert [each for each in causes if getattr(record, f"headway_{each}")] == [column]
    assert (record.headway_inside, record.headway_inside_s, record.min_margin_m) == (1, 2, -3)


def test_steady_drivers_are_not_spoken_of_as_controlled(tmp_path, capfd):
    config = write(tmp_path, CLOSE, step_length=0.5)
    words = ("--zone-length", "200", "--controller", "steady", "--set", "guard=false")
    text, summary, out = printed(config, capfd, *words)
    assert summary["safety"]["headway_violations"] == summary["safety"]["headway_inside"] > 0
    assert summary["safety"]["headway_inherited"] == 0
    assert "steady, own drivers" in text
    assert "control" not in text.lower().replace(str(out).lower(), "")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Nobody was controlled" in page
    assert "guard was switched off" not in page


@pytest.mark.parametrize(
    ("routes", "additional", "options", "removed"),
    [
        (CARS, '<vaporizer id="exit" begin="0" end="1000"/>', {}, 3),
        (CARS, '<vaporizer id="exit" begin="500" end="1000"/>', {}, 0),
        (
            CARS,
            """<route id="r" edges="exit"/><calibrator id="c" edge="exit" pos="50">
            <flow begin="0" end="1000" route="r" vehsPerHour="0"/></calibrator>""",
            {},
            3,
        ),
        (blocked("exit"), "", {"time_to_teleport": 5}, 2),
        (blocked("exit"), "", {"time_to_teleport": 5, "time_to_teleport__remove": True}, 2),
    ],
    ids=["vaporizer", "later vaporizer", "calibrator", "off the end", "jam"],
)
def test_a_vehicle_that_sumo_removes_has_not_finished(
    tmp_path, routes, additional, options, removed
):
    result, trips = run(write(tmp_path, routes, additional, **options), duration=900)
    gone = {row["id"] for row in result.vehicles if row["status"] == "removed"}
    assert gone == {name for name, trip in trips.items() if trip.get("vaporized")}
    counts = result.summary["vehicles"]
    assert (counts["removed"], counts["finished"]) == (removed, len(trips) - removed)
    assert any("taken off the road" in text for text in result.summary["warnings"]) == bool(removed)


def test_vehicles_that_are_removed_after_a_crash_have_not_finished(tmp_path):
    routes = CRASH.replace('from="road"', 'from="exit"')
    summary = attached(write(tmp_path, routes, step_length=0.2, collision__action="remove"))
    assert (summary["vehicles"]["removed"], summary["vehicles"]["finished"]) == (2, 1)


def test_a_vehicle_that_a_client_removes_unannounced_has_not_finished(tmp_path):
    idle = '<calibrator id="c" edge="exit" pos="5"/>'
    settings = load_settings(sumocfg=write(tmp_path, CARS, idle), controller="human")
    with Run(settings) as running:
        running.until(18)
        running.sumo.vehicle.remove("f.0")
        running.until(200)
    assert [row["status"] for row in running.result().vehicles] == ["removed", *["finished"] * 2]


def test_a_planned_jump_in_the_step_of_a_teleport_is_not_taken_for_it(tmp_path):
    config = write(tmp_path, blocked("road exit", 300), time_to_teleport=5)
    run(config)
    log = (tmp_path / "out" / "sumo" / "sumo.log").read_text(encoding="utf-8")
    time_s = re.search(r"Teleporting vehicle 'f.0'.*time=(\d+)", log)[1]
    jumper = f"""<vehicle id="a" depart="0"><route edges="ramp exit"/>
        <stop edge="ramp" endPos="50" until="{time_s}" jump="5"/></vehicle>"""
    result, _ = run(write(tmp_path, jumper + blocked("road exit", 300), time_to_teleport=5))
    assert {row["id"] for row in result.vehicles if row["teleports"]} == {"f.0", "f.1"}


def test_a_teleported_vehicle_is_named_and_warned_of(tmp_path):
    result, _ = run(write(tmp_path, blocked("road exit", 300), time_to_teleport=5))
    assert [row["teleports"] for row in result.vehicles] == [0, 1, 1]
    assert result.summary["vehicles"]["teleported"] == result.summary["safety"]["teleports"] == 2
    assert any("teleported: 2" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("gone_first", [True, False])
def test_a_vehicle_that_vanishes_and_appears_in_one_step_keeps_its_row(tmp_path, gone_first):
    config = write(tmp_path, f'<trip id="a" depart="0" departSpeed="max" {ROAD}/>')
    settings = load_settings(sumocfg=config, controller="human")
    with Run(settings) as running:
        running.until(0)
        sumo, vtype = running.sumo, running.engine.vehicles["a"].vtype
        records = VehicleRecords(sumo, read_network(tmp_path / "n.net.xml"), [], settings)
        vehicle = records.identify("a", vtype)
        while sumo.vehicle.getIDList():
            records.note_fuel(["a"])
            sumo.simulationStep()
            records.now += 1
            if records.now == 5:
                before = vehicle
                if gone_first:
                    records.note_gone(before, short_of_its_end=True)
                vehicle = records.identify("a", vtype)
                if not gone_first:
                    records.note_gone(before, short_of_its_end=True)
        records.note_gone(vehicle, short_of_its_end=False)
    [record], [whole] = records.by_id.values(), run(config)[0].vehicles
    assert (record.status, record.trip_time_s) == ("finished", whole["trip_time_s"])
    assert record.trip_fuel_ml == pytest.approx(whole["trip_fuel_ml"], rel=0.02)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"ignore_accidents": True}, "ignore-accidents"),
        ({"collision__action": "none"}, "collision.action"),
        ({"collision__check_junctions": False}, "collision.check-junctions"),
    ],
)
def test_an_option_that_hides_collisions_is_named(tmp_path, options, named):
    summary = attached(write(tmp_path, CRASH, step_length=0.2, **options))
    assert (summary["safety"]["collisions"], summary["safety"]["collided_vehicles"]) == (1, 2)
    assert sum(named in text for text in summary["warnings"]) == 1


def test_laps_are_no_overload(tmp_path):
    road = Plan()
    corners = (("a", 0, 0), ("b", 200, 0), ("c", 200, 200), ("d", 0, 200), ("in", -200, -40))
    for name, x, y in corners:
        road.node(name, x, y)
    for start, end in (("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("in", "a")):
        road.edge(start, end, 1, 20)
    laps = " a-b b-c c-d d-a" * 8
    config = write(tmp_path, f'<flow id="f" end="20" period="5"><route edges="in-a{laps}"/></flow>')
    write_network(road, tmp_path / "n.net.xml")
    summary = ocbf_traci.run(sumocfg=config, controller="human").summary
    assert (summary["vehicles"]["finished"], summary["overload"]) == (4, None)


def test_electricity_is_what_sumo_measures(tmp_path, capfd):
    classes = ("Energy/unknown", "HBEFA4/PC_BEV", "HBEFA4/PC_petrol_Euro-4")
    trips = [
        f'<vType id="t{n}" emissionClass="{name}" sigma="0"/>'
        f'<trip id="{n}" type="t{n}" depart="{10 * n}" {ROAD}/>'
        for n, name in enumerate(classes)
    ]
    config = write(tmp_path, "".join(trips), device__emissions__probability=1, step_length=0.5)
    used = [float(each.find("emissions").get("electricity_abs")) for each in plain(config).values()]
    result, _ = run(config)
    assert [row["electric"] for row in result.vehicles] == [1, 1, 0]
    for row, used_wh in zip(result.vehicles[:2], used, strict=False):
        assert row["trip_electricity_wh"] == pytest.approx(used_wh, rel=0.01)
        assert 0.5 < row["electricity_wh"] / used_wh < 1
        assert row["fuel_ml"] == row["trip_fuel_ml"] == 0
    assert result.summary["trip"]["electricity_wh"] == pytest.approx(fmean(used), rel=0.01)

    text, _, out = printed(write(tmp_path, trips[0]), capfd, "--controller", "human")
    for told in (text, (out / "report.html").read_text(encoding="utf-8")):
        assert "Wh of electricity" in told
        assert not any(fuel in told for fuel in (" ml ", " ml\n", "fuel (ml)"))


def test_a_sumo_unlike_its_packages_is_recorded_and_warned_of(tmp_path, monkeypatch):
    config = write(tmp_path, CARS)
    monkeypatch.setattr(libsumo, "getVersion", lambda: (22, "SUMO 1.31.2"))
    with pytest.warns(UserWarning, match=r"SUMO 1\.31\.2 runs .* traci 1\.\d+"):
        summary = attached(config)
    assert summary["versions"]["sumo"] == "1.31.2"
    [warning] = [text for text in summary["warnings"] if "1.31.2" in text]
    assert "start the `sumo` or libsumo that is installed" in warning
    assert "==1.31.2" not in warning
    assert backend.mixed_versions(summary["versions"]["libsumo"]) == []


def test_a_warning_tells_of_deadlocks_even_if_they_were_undone():
    summary = summarise(VehicleTable(), Totals(deadlocks_undone=2), Settings())
    assert any("2 were undone, and 0 lasted" in text for text in summary["warnings"])


def test_what_was_overruled_is_listed_by_reason(tmp_path):
    totals = Totals(overruled={"too_early": 3}, cycles_broken=2, jerk_exceeded=1)
    summary = summarise(VehicleTable(), totals, Settings())
    rows = run_tables(StoredRun(summary, [], Settings(), tmp_path), None)[-1].rows
    assert summary["control"]["overruled"] == {"too_early": 3}
    for row in (["Requests overruled: too early", 3], ["Cycles broken", 2], ["Jerk exceeded", 1]):
        assert row in rows


@pytest.mark.parametrize(("driven_m", "left_m"), [(0.0, 0.0), (800.0, 0.0), (800.0, 100.0)])
def test_the_share_left_to_sumo_is_shown_only_above_zero(tmp_path, driven_m, left_m):
    summary = summarise(
        VehicleTable(), Totals(open_road_m=driven_m, left_to_sumo_m=left_m), Settings()
    )
    line = dict(_rows(summary, Settings())).get("Open road", "")
    table = run_tables(StoredRun(summary, [], Settings(), tmp_path), None)[-1]
    if left_m:
        assert "12.5%" in line
        assert "12.5%" in table.note
        assert ["Open road left to SUMO (m)", left_m] in table.rows
    else:
        assert line == table.note == ""
