"""On a user's files whole trips come first, for the same vehicles under every driver."""

import re

import pytest
from in_process import share_this_process
from own_traffic import RAMP, ROAD, write

from ocbf_traci.cli.main import main
from ocbf_traci.comparison.study import read_study
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.results.files import read_run, write_csv
from ocbf_traci.study.batch import Study
from ocbf_traci.study.trips import match_trips


def test_whole_trips_lead_the_tables_and_the_conclusions(tmp_path, monkeypatch, capfd):
    share_this_process(monkeypatch)
    monkeypatch.setattr(Study, "draw", lambda self: None)  # slow, and tested with the reports
    monkeypatch.chdir(tmp_path)

    def run_command(*words):
        assert main(list(map(str, words))) == 0
        return capfd.readouterr()

    flows = f"""<flow id="a" end="40" period="2" departSpeed="max" {ROAD}/>
        <flow id="b" end="40" period="4" departSpeed="max" {RAMP}/>"""
    config = write(tmp_path, flows)
    words = ("--sumocfg", config, "--controller", "ocbf")
    done = run_command("compare", *words, "--seeds", 1, "--jobs", 1, "--out", "study")
    study = read_study(tmp_path / "study")
    folders = [folder for row in study.rows for folder in study.folders_of(row).values()]
    times = [read_run(folder).summary["trip"]["time_s"] for folder in folders]
    [line, *_] = [line for line in done.out.splitlines() if line.startswith("ocbf")]
    assert line.split()[1:3] == [f"{times[0]:.2f}", f"{times[0] - times[2]:+.2f}"]
    conclusion = conclude(study)
    for text in (done.out, " ".join(conclusion)):
        assert re.search(
            rf"against steady, ocbf \w+ trip time by {abs(times[0] - times[1]):.1f} s", text
        )
    assert f"{times[0]:.1f} s under ocbf" in conclusion[0]
    assert f"{times[2]:.1f} s under human own" in conclusion[0]
    assert all("at most 2,000" in text for text in (done.err, done.out))

    done = run_command(*words, "--out", "run")
    assert done.out.splitlines()[1].split()[:3] == ["Whole", "trip", f"{times[0]:.2f}"]
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<h2>Conclusion</h2>\n<p>A whole trip" in page


def test_a_trip_that_did_not_end_in_one_run_is_left_out_of_all(tmp_path):
    rows = []
    for name, times_s in (("jam", [10, 30, None]), ("free", [10, 20, 90])):
        (tmp_path / name).mkdir()
        vehicles = [
            {"id": f"v{n}", "arrival_s": n, "trip_time_s": time_s, "trip_fuel_ml": 1}
            for n, time_s in enumerate(times_s)
        ]
        write_csv(tmp_path / name / "vehicles.csv", vehicles)
        ended = list(filter(None, times_s))
        rows.append(
            {"run": name, "seed": 0, "demand_scale": 1, "demanded": 3, "finished": len(ended)}
            | {"trip_vehicles": len(ended), "trip_time_s": sum(ended) / len(ended)}
        )
    match_trips(rows, tmp_path.joinpath)
    assert [row["trip_time_s"] for row in rows] == pytest.approx([20, 15])
    assert [row["trips_left_out"] for row in rows] == [0, 1]
