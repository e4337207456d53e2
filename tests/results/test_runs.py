"""A run's files: repeatable, complete, and never at the cost of other files."""

import re
import xml.etree.ElementTree as ET

import pytest

import ocbf_traci
from ocbf_traci import InputError, Settings
from ocbf_traci.records import Totals, VehicleRecord
from ocbf_traci.results.files import read_csv, read_run, write_csv
from ocbf_traci.results.folder import RunFolder
from ocbf_traci.results.summary import summarise
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.programs import call

SHORT = {"duration": 15, "seed": 3, "noise": True}


def run_into(out, scenario=None, overwrite=False, **changes):
    settings = load_settings(scenario, **changes)
    return run_settings(settings, out, overwrite=overwrite, report=False)


def tree(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return run_into(tmp_path_factory.mktemp("first"), **SHORT, fcd=True)


def test_the_stored_settings_repeat_a_run_byte_for_byte(first, tmp_path, run_command):
    done = run_command("--scenario", first.out / "config.toml")
    assert done.returncode == 0, done.stderr
    [out] = (tmp_path / "runs").iterdir()
    assert (out / "vehicles.csv").read_bytes() == (first.out / "vehicles.csv").read_bytes()
    assert f"Objective     {first.summary['mean']['objective']:.2f}" in done.stdout
    assert "Simulated" in done.stderr
    assert (out / "report.html").stat().st_size > 0


def test_another_seed_gives_another_run(first):
    assert ocbf_traci.run(**SHORT | {"seed": 4}).vehicles != first.vehicles


def test_traci_gives_the_same_result_as_libsumo(first, tmp_path):
    run_into(tmp_path, **SHORT, backend="traci")
    assert (tmp_path / "vehicles.csv").read_bytes() == (first.out / "vehicles.csv").read_bytes()


def test_a_run_reads_back_with_its_versions_and_settings(first):
    stored = read_run(first.out)
    assert (stored.summary, stored.vehicles) == (first.summary, first.vehicles)
    assert stored.settings == first.settings
    assert stored.summary["complete"]
    assert stored.summary["versions"]["ocbf_traci"] == ocbf_traci.__version__
    header = (first.out / "sumo" / "fcd.xml").read_text(encoding="utf-8")[:500]
    assert stored.summary["versions"]["sumo"] in header


def test_plain_sumo_replays_the_same_arrivals(first):
    assert call("sumo", ["-c", "run.sumocfg", "--tripinfo", "t.xml"], first.out / "sumo") is None
    trips = ET.parse(first.out / "sumo" / "replay-t.xml").getroot()
    assert {trip.get("id") for trip in trips} == {row["id"] for row in first.vehicles}


def test_a_result_is_replaced_only_on_request_and_other_files_stay(tmp_path):
    out = tmp_path / "α=0.25, $1 车"
    run_into(out, duration=3, fcd=True)
    notes = [out / "notes.txt", out / "sumo" / "notes.xml"]
    for path in notes:
        path.write_text("mine", encoding="utf-8")
    before = tree(out)

    with pytest.raises(InputError, match="--overwrite"):
        run_into(out, duration=3)
    (tmp_path / "bad.xml").write_text("<vType id='a' accel='-1'/>", encoding="utf-8")
    with pytest.raises(InputError, match="accel"):
        run_into(out, overwrite=True, duration=3, driver=tmp_path / "bad.xml")
    with pytest.raises(InputError, match="would replace it"):
        run_into(out, overwrite=True, sumocfg=out / "sumo" / "run.sumocfg")
    assert tree(out) == before

    run_into(out, overwrite=True, duration=3, seed=9)
    assert read_run(out).settings.seed == 9
    assert set(tree(out)) == set(before) - {out / "sumo" / "fcd.xml"}
    assert [path.read_text(encoding="utf-8") for path in notes] == ["mine", "mine"]


def test_sumos_output_is_removed_wherever_it_was_cut(first, tmp_path):
    whole = (first.out / "sumo" / "fcd.xml").read_bytes().rstrip()
    ends = [match.end() for match in re.finditer(rb"\n", whole[:5000])]
    folder = RunFolder(tmp_path)
    folder.sumo.mkdir()
    for end in [0, *ends, len(whole) - 1, len(whole)]:
        (folder.sumo / f"{end}.xml").write_bytes(whole[:end])
    folder.list_sumo_files()
    folder.remove_cut_outputs()
    assert [path.stem for path in folder.sumo.glob("*.xml")] == [str(len(whole))]


def test_a_run_that_meets_its_limit_keeps_its_unfinished_vehicles():
    result = ocbf_traci.run(duration=10, drain_limit=1)
    counts = result.summary["vehicles"]
    assert not result.summary["complete"]
    assert "drain_limit" in result.summary["warnings"][0]
    assert counts["unfinished"] + counts["never_entered"] == len(result.vehicles) > 0
    assert result.summary["mean"]["objective"] is None


def test_the_warm_up_is_left_out_of_means_but_not_of_safety():
    def finished(number, time_s, **more):
        return VehicleRecord(
            str(number), number, "cav", "finished", arrival_s=number, travel_time_s=time_s, **more
        )

    records = [finished(1, 90, headway_violation=1), finished(6, 10), finished(7, 20)]
    summary = summarise(VehicleTable(records), Totals(), Settings(warmup=5))
    assert summary["mean"]["travel_time_s"] == 15
    assert summary["p95"]["travel_time_s"] == pytest.approx(19.5)
    assert (summary["vehicles"]["measured"], summary["safety"]["headway_violations"]) == (2, 1)


def test_text_stays_text_in_a_csv_file(tmp_path):
    names = ["=1+1", "-2", "@a", "'quoted", '<b>&",\n', "007", "1.10", ""]
    rows = [{"id": name, "value": -1.5e-9, "count": 3, "gap": None} for name in names]
    write_csv(tmp_path / "a.csv", rows)
    assert read_csv(tmp_path / "a.csv") == rows
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()
    assert not any(line.startswith(("=", "-", "@")) for line in lines)
