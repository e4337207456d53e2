"""Any setting can be swept, and each row is compared with the right one."""

import json
import shutil
from pathlib import Path

import pytest
from in_process import share_this_process
from own_traffic import ROAD, write
from planned import planned, study_with

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.comparison.study import read_study
from ocbf_traci.errors import InputError
from ocbf_traci.report.study.alerts import alerts_of
from ocbf_traci.report.study.charts import study_charts
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.study.batch import Study
from ocbf_traci.study.inputs import versions
from ocbf_traci.study.terminal import print_summary

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1"


def push(view, gain=0.0):
    return gain


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(Study, "draw", lambda self: None)  # slow, and tested with the reports


def said(study, capsys):
    """The terminal's words, and the report's."""
    print_summary(study)
    return capsys.readouterr().out, " ".join(conclude(study))


def test_a_run_is_repeated_only_for_the_settings_that_concern_it():
    vary = {"controller": [push, "slot", "steady", "human"], "driver": ["idm"]}
    _, cases, _ = planned(
        vary | {"headway": ["1.8", 1.2], "guard": [1, 0], "params.gain": ["1", 2]}
    )
    runs = {case.run: case.settings for case in cases}
    assert all(runs[case.run] == case.settings for case in cases)
    kinds = [run.controller.rpartition(":")[2] for run in runs.values()]
    assert [kinds.count(kind) for kind in dict.fromkeys(kinds)] == [8, 4, 2, 2]
    assert {case.keys["params.gain"] for case in cases} == {1, 2, None}
    assert all(case.settings.headway == case.keys["headway"] for case in cases)


def test_each_scenario_of_a_sweep_brings_its_own_demand(tmp_path):
    (tmp_path / "short.toml").write_text("zone_length = 100", encoding="utf-8")
    names = ["merge", "single-lane", tmp_path / "short.toml"]
    _, cases, _ = planned({"controller": ["slot"], "scenario": names})
    assert [len(case.settings.streams) for case in cases] == [4, 2, 4]
    assert [case.keys["scenario"] for case in cases] == ["merge", "single-lane", "short.toml"]
    assert len({case.run for case in cases}) == 3


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("--vary headway", "KEY=A,B,C"),
        ("--vary headway=1.8, 1.2", "no spaces"),
        ("--vary hedway=1,2", "Did you mean headway"),
        ("--vary headway=1,-1", "headway = '-1'"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary entry_speed=[10,15],[15", "as in TOML"),
        ("--vary params.gain=1,2", "not a keyword argument"),
        ("--reference stedy", "Did you mean steady"),
        ("--vary headway=1.8,1.2 --reference headway=1", "one of 1.8, 1.2"),
        ("--delays 0 1 --reference human delay=1", "no row has all"),
    ],
)
def test_a_wrong_sweep_is_refused_before_a_folder_is_made(words, told, tmp_path, capsys):
    assert main(["compare", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert told in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_a_gain_is_split_at_the_same_share_driver_and_headway(capsys):
    def trip(row):
        humans = {"idm": 100, "krauss": 80}[row["driver"]] + 10 * row["headway"]
        return (
            humans - row["penetration"] * {"slot": 16, "steady": 12, "human": 0}[row["controller"]]
        )

    vary = {"controller": ["slot", "steady", "human"], "driver": ["idm", "krauss"]}
    study = study_with(trip, vary | {"penetration": [0.5, 1], "headway": [1.8, 1.2]})
    rows = [row for row in study.rows if row["controller"] == "slot" and row["penetration"]]
    assert len(rows) == 8
    for row in rows:
        assert row["automation_diff"] == pytest.approx(-12 * row["penetration"])
        assert row["control_diff"] == pytest.approx(-4 * row["penetration"])
        driver = "krauss" if row["penetration"] == 1 else row["driver"]
        assert row["reference_case"] == f"human {driver} headway={row['headway']}"
    for text in said(study, capsys):
        assert "against steady among idm, slot among idm lowers trip time by 4.0" in text
        assert "includes the headway, because steady keeps its driver's time gap" in text


def test_no_winner_is_named_where_nothing_was_controlled(capsys):
    def measures(row):
        return {"trip_time_s": 50 - 5 * row["penetration"], "controlled": 0, "cav_objective": None}

    study = study_with(measures, {"controller": ["slot", "steady", "human"], "driver": ["idm"]})
    for text in said(study, capsys):
        assert "no winner is named" in text
        assert not any(word in text for word in (" beats ", " wins", " saves ", "lowest cost"))


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        (None, ["human idm headway=1.8", "human idm headway=1.2"] * 2),
        ("Slot", ["slot headway=1.8", "slot headway=1.2"] * 2),
        ("headway=1.20", ["slot headway=1.2"] * 2 + ["human idm headway=1.2"] * 2),
        ("human idm headway=1.8", ["human idm headway=1.8"] * 4),
    ],
)
def test_the_reference_is_a_row_a_value_or_both(reference, expected):
    vary = {"controller": ["slot", "human"], "driver": ["idm"], "headway": [1.8, 1.2]}
    study = study_with(lambda row: 10 * row["headway"] + len(row["label"]), vary, reference)
    assert [row["reference_case"] for row in study.rows] == expected
    for row in study.rows:
        difference = row["trip_time_s"] - (study.reference_of(row) or row)["trip_time_s"]
        assert (row["trip_time_s_diff"] or 0) == pytest.approx(difference)


def test_metered_baselines_stand_beside_the_others(capsys):
    times = {"slot": 40, "steady": 60, "steady + alinea": 50}
    study = study_with(
        lambda row: times[row["label"]], {"controller": ["slot", "steady"]}, metering="alinea"
    )
    assert [row["label"] for row in study.rows] == list(times)
    assert study.rows[0]["control_diff"] == pytest.approx(-20)
    for text in said(study, capsys):
        assert "against steady + alinea, slot lowers trip time by 10.0" in text
        assert "against steady, steady + alinea lowers trip time by 10.0" in text


@pytest.mark.parametrize(
    ("off", "stuck", "answer"),
    [
        ([90, 45, 30, 20], None, "pays from 50% CAVs on. At 25% CAVs, against actuated"),
        ([90, 35, 50, 20], None, "pays at 100% CAVs"),
        ([90, 45, 30, 20], 0.5, "pays at 100% CAVs"),
        ([90, 80, 70, 45], None, "does not clearly pay even at 100% CAVs. At 100% CAVs"),
    ],
)
def test_no_signal_pays_from_the_share_above_which_it_always_beats_the_best_signal(
    off, stuck, answer, capsys
):
    shares = [0, 0.25, 0.5, 1]

    def measures(row):
        times = {"fixed": 60, "actuated": 40, "off": off[shares.index(row["penetration"])]}
        return {"trip_time_s": times[row["signals"]], "unfinished": row["penetration"] == stuck}

    vary = {"controller": ["slot"], "signals": ["fixed", "actuated", "off"], "penetration": shares}
    study = study_with(measures, vary, scenario="intersection")
    assert all(answer in text for text in said(study, capsys))
    [panel] = next(chart for chart in study_charts(study) if chart.name == "signals").panels
    assert [line.label for line in panel.series] == [
        "No signals",
        "Fixed signals",
        "Actuated signals",
    ]
    assert panel.series[0].y == pytest.approx(off)
    assert (panel.x_mark is None) == ("does not" in answer)


def test_capacity_is_drawn_for_each_headway_beside_its_limit_and_the_manuals_factors(capsys):
    def measures(row):
        jammed = row["penetration"] != 0.5 or row["headway"] == 1.2
        flow = 1500 + row["penetration"] * 1800 / row["headway"]
        return {"discharge_per_lane_vph": flow if jammed else None}

    vary = {"controller": ["slot"], "penetration": [0.5, 1], "headway": [1.2, 1.8]}
    study = study_with(measures, vary)
    flows, factors = study_charts(study)[0].panels
    assert [(line.label, line.x, line.y) for line in flows.series] == [
        ("slot, headway 1.8 s", [0, 100], [1500, 2500]),
        ("slot, headway 1.2 s", [0, 50, 100], [1500, 2250, 3000]),
        ("3600 / 1.8 s", [], [2000]),
        ("3600 / 1.2 s", [], [3000]),
    ]
    assert [line.y[-1] for line in factors.series] == pytest.approx([5 / 3, 2, 1.33])
    answer = "2.00 times the 1,500 at 0%, and 100% of what 1.2 s allows"
    assert all(answer in text for text in said(study, capsys))


def test_an_electric_fleet_is_given_in_watt_hours():
    def measures(row):
        return {
            "trip_time_s": 50 + row["penetration"],
            "trip_electricity_wh": 90 - row["penetration"],
        }

    study = study_with(measures, {"controller": ["slot", "human"], "driver": ["idm"]})
    [panel] = next(chart for chart in study_charts(study) if chart.name == "fuel-time").panels
    assert (panel.y_label, panel.series[0].y) == ("Trip electricity (Wh)", [89])
    assert "89.0 Wh under slot and 90.0 Wh under human idm" in " ".join(conclude(study))


def test_a_parameter_reaches_the_code_and_has_a_column_and_a_figure(monkeypatch):
    share_this_process(monkeypatch)
    given = {"scenario": "single-lane", "duration": 10, "step": 0.5}
    study = ocbf_traci.compare(
        controllers=[push, "steady"],
        vary={"params.gain": [0.5, 0.1]},
        reference="steady",
        seeds=1,
        **given,
    )
    direct = ocbf_traci.run(controller=push, params={"gain": 0.1}, **given).summary["mean"]
    assert [row["params.gain"] for row in study.summary] == [0.5, 0.1, None]
    assert study.summary[1]["energy"] == direct["energy"] != study.summary[0]["energy"]
    [axes] = study.figure("params.gain", measures=["energy"]).axes
    assert axes.get_xlabel() == "gain"
    assert axes.lines[0].get_xydata()[0].tolist() == [0.1, direct["energy"]]
    latex = study.table(measures=["energy"]).latex()
    assert rf"push & 0.1 & {direct['energy']:.2f} \\" in latex
    assert "Collisions" in study.table("safety")._repr_html_()
    with pytest.raises(InputError, match="It has results"):
        study.table("safty")
    with pytest.raises(InputError, match="energy"):
        study.figure("params.gain", measures=["enrgy"])


def test_a_junction_is_compared_with_and_without_its_signal_by_whole_trips(monkeypatch):
    share_this_process(monkeypatch)
    given = {"scenario": "intersection", "duration": 15, "step": 0.5, "seeds": 1}
    given["automated"] = "zones"  # so that the signal is left to SUMO
    vary = {"signals": ["actuated", "off"]}
    signal, none = ocbf_traci.compare(controllers="slot", vary=vary, **given).summary
    assert none["no_signal_diff"] == pytest.approx(none["trip_time_s"] - signal["trip_time_s"])
    assert (signal["flag"], signal["controlled"], signal["headway_inside_share"]) == ("", 0, None)
    assert none["controlled"] == none["trip_vehicles"] > 0


def test_the_users_outputs_are_kept_and_only_they_are_overwritten(tmp_path):
    config = write(
        tmp_path, f'<trip id="v" depart="0" {ROAD}/>', step_length=1, tripinfo_output="trips.xml"
    )
    given = {"sumocfg": config, "controllers": "steady", "seeds": 1, "out": tmp_path / "out"}
    [row] = ocbf_traci.compare(**given).runs
    folder = tmp_path / "out" / "runs" / row["run"]
    assert [path.name for path in folder.glob("sumo/*.*ml")] == ["trips.xml"]
    assert 'tripinfo id="v"' in (folder / "sumo" / "trips.xml").read_text(encoding="utf-8")

    summary = json.loads((folder / "summary.json").read_bytes())
    summary["versions"]["sumo"] = "1.21.0"
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    assert ocbf_traci.compare(**given).runs[0]["sumo_version"] == "1.21.0"
    assert read_study(tmp_path / "out").manifest["versions"]["sumo"] == "1.21.0"

    (folder / "sumo" / "notes.txt").write_text("mine", encoding="utf-8")
    ocbf_traci.compare(**given | {"controllers": "human"}, overwrite=True)
    assert [path.name for path in folder.glob("sumo/*")] == ["notes.txt"]


def test_an_earlier_releases_study_is_resumed_and_says_so(tmp_path):
    out = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    manifest = json.loads((out / "study.json").read_bytes())
    manifest["versions"]["sumo"] = versions()["sumo"]
    (out / "study.json").write_text(json.dumps(manifest), encoding="utf-8")
    stored = read_study(out).runs
    shutil.rmtree(out / "runs" / stored[-1]["run"])
    given = {"controllers": ["ocbf", "human"], "drivers": "w99", "seeds": 2, "out": out}
    with pytest.raises(InputError, match=r"duration was 3\.0 and is 4\.0"):
        ocbf_traci.compare(**given, duration=4)
    for _ in range(2):
        runs = ocbf_traci.compare(**given, duration=3).runs
        assert [run["energy"] for run in runs[:3]] == [run["energy"] for run in stored[:3]]
        assert runs[3]["status"] == "ok"
        assert "3 of 4 runs were made by an earlier release" in alerts_of(read_study(out))[-1]
