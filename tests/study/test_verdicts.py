"""What a study may claim: who wins, how surely, and whose gain it is."""

import shutil
import subprocess

import pytest
from in_process import share_this_process
from own_traffic import RAMP, ROAD, write
from planned import study_with

import ocbf_traci
from ocbf_traci.comparison.estimate import Estimate
from ocbf_traci.report.latex import to_latex
from ocbf_traci.report.study.alerts import alerts_of
from ocbf_traci.report.study.charts import study_charts
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.report.study.tables import study_tables
from ocbf_traci.report.tables import Column, Table
from ocbf_traci.results.measures import CAPACITY, TRIP
from ocbf_traci.study.rows import match_bottlenecks

ALL = {"controller": ["slot", "uncoordinated", "steady", "human"], "driver": ["idm"]}


def told(study):
    return " ".join(conclude(study))


def table(study, name):
    return next(each for each in study_tables(study) if each.name == name)


def test_a_gain_splits_into_automation_headway_and_control_for_each_measure_and_share():
    def measures(row):
        gain = (
            row["penetration"]
            * {"human": 0, "steady": 2, "uncoordinated": 12, "slot": 16}[row["controller"]]
        )
        return {
            TRIP: 100 - gain,
            "trip_fuel_ml": 50 - gain,
            "trip_co2_g": 90 - gain,
            CAPACITY: 1000 + gain,
        }

    study = study_with(measures, ALL | {"penetration": [0.5, 1]})
    for row in (row for row in study.rows if row["controller"] == "slot" and row["penetration"]):
        for key, sign in ((TRIP, -1), ("trip_fuel_ml", -1), ("trip_co2_g", -1), (CAPACITY, 1)):
            parts = [row[f"{part}_{key}_diff"] for part in ("automation", "headway", "control")]
            assert parts == pytest.approx([sign * row["penetration"] * each for each in (2, 10, 4)])
    gains = table(study, "gains")
    assert [column.heading for column in gains.columns[-4:]] == [
        "Automation",
        "Headway",
        "Control",
        "In all",
    ]
    assert len(gains.rows) == 2 * 4
    assert "Control: against uncoordinated, slot lowers trip time by 4.0" in told(study)
    assert "includes the headway" not in told(study)
    bars = next(chart for chart in study_charts(study) if chart.name == "gains").panels[0]
    assert bars.series[0].y == pytest.approx([-2, -1000 / 98, -400 / 88, -16])


def test_the_winner_is_the_best_of_all_for_each_measure():
    own = {"slot": (90, 40), "steady": (85, 52), "human": (100, 50)}
    vary = {"controller": list(own), "driver": ["idm"]}
    study = study_with(
        lambda row: dict(zip((TRIP, "trip_fuel_ml"), own[row["controller"]], strict=True)), vary
    )
    time, fuel = conclude(study)[:2]
    assert "steady beats slot by 5.0" in time
    assert "slot beats human idm by 10.0 ml" in fuel


def test_a_lead_within_its_interval_names_no_winner_and_is_marked():
    def measures(row):
        return 100 + (row["controller"] == "slot") * (-9, 1, 2)[row["seed"]]

    study = study_with(measures, {"controller": ["slot", "steady"]})
    assert "no clear winner" in told(study)
    assert " beats " not in told(study) and " lowers " not in told(study)
    assert table(study, "trips").text_rows()[0][2].endswith("~")


def test_a_winner_that_collided_is_never_named_without_that():
    def measures(row):
        crashes = dict.fromkeys(
            ("collisions", "controlled_collisions"), 2 * (row["label"] == "slot")
        )
        return {TRIP: 100 - 10 * (row["label"] == "slot")} | crashes

    paragraphs = conclude(study_with(measures, ALL))
    praise = [text for text in paragraphs if "slot beats" in text or "slot lowers" in text]
    assert len(praise) == 3
    assert all("collisions under control: 6" in text for text in praise)


def test_a_figure_that_one_seed_has_is_marked():
    study = study_with(
        lambda row: {CAPACITY: 1255 if row["seed"] == 1 else None}, {"controller": ["slot"]}
    )
    assert "1,255 (1 of 3 seeds)" in table(study, "traffic").text_rows()[0]
    assert study.rows[0]["in_some_seeds"] == f"{CAPACITY}: 1"


def test_a_capacity_ratio_has_the_doubt_about_the_run_without_cavs():
    def measures(row):
        return {CAPACITY: 3000 if row["penetration"] else (1000, 1500, 2000)[row["seed"]]}

    study = study_with(measures, {"controller": ["slot"], "penetration": [0, 1]})
    assert "2.17 ± 1.90 times the 1,500 at 0%, a change that is within its interval" in told(study)


def test_a_share_at_which_the_queue_vanished_is_told_of_and_gets_no_empty_row():
    def measures(row):
        flow = 1000 + 100 * row["penetration"] if row["penetration"] < 1 else None
        return {TRIP: 50, CAPACITY: flow}

    study = study_with(measures, ALL | {"penetration": [0.5, 1]})
    assert "At 100% some run had no queue there" in told(study)
    study = study_with(
        lambda row: {TRIP: 50, CAPACITY: 900 if row["controller"] == "slot" else None}, ALL
    )
    assert [row[1] for row in table(study, "gains").rows] == ["Trip time (s)"]


def test_trips_that_did_not_end_in_another_run_are_told_of_once_and_flag_nobody():
    study = study_with(lambda row: {TRIP: 50, "trips_left_out": 3}, ALL)
    assert [row["flag"] for row in study.rows if row["flag"]] == []
    assert sum("up to 3 from a run" in alert for alert in alerts_of(study)) == 1


def test_every_run_has_the_capacity_of_the_same_zone():
    def summary(worst, **flows):
        zones = [
            {"zone": z, "name": f"at {z}", "discharge_vph": q, "discharge_lanes": 2}
            for z, q in flows.items()
        ]
        return {"discharge": {"zone": worst}, "zones": zones}

    summaries = {
        "a": summary("drop", drop=3000, ramp=None),
        "b": summary("ramp", drop=3400, ramp=7000),
        "c": summary("far", far=900),
    }
    rows = [{"run": name, CAPACITY: 1} for name in summaries]
    match_bottlenecks(rows, summaries)
    assert [(row["discharge_zone"], row[CAPACITY]) for row in rows] == [
        ("at drop", 1500),
        ("at drop", 1700),
        ("at drop", None),
    ]


@pytest.mark.parametrize("jitter_s", [0, 3])
def test_seeds_that_are_copies_give_no_interval_and_no_winner(tmp_path, monkeypatch, jitter_s):
    share_this_process(monkeypatch)
    stream = 'type="car" number="5" period="3" departSpeed="15"'
    routes = f"""<vType id="car" speedDev="0"/>
        <flow id="a" {stream} {ROAD}/><flow id="b" {stream} {RAMP}/>"""
    given = {"sumocfg": write(tmp_path, routes, step_length=0.5), "automated": "everywhere"}
    study = ocbf_traci.compare(
        controllers=["slot", "uncoordinated"], seeds=2, departure_jitter=jitter_s, **given
    )
    assert (study.summary[0]["control_diff_ci95"] is None) == (not jitter_s)
    assert ("Every seed met the same arrivals" in str(study)) == (not jitter_s)
    assert jitter_s or " beats " not in str(study)


def test_mixed_traffic_is_compared_with_its_own_humans():
    def trip_s(keys):
        return 50 if keys["label"] == "human idm" else 60

    vary = {"controller": ["slot", "human"], "driver": ["w99", "idm"], "penetration": [0.3, 1]}
    rows = [row for row in study_with(trip_s, vary).rows if row["controller"] == "slot"]
    found = {(row["driver"], row["penetration"]): row["reference"] for row in rows}
    assert found["w99", 0.3] == "human w99"
    assert {name for (_, share), name in found.items() if share == 1} == {"human idm"}


def test_an_interval_is_not_rounded_to_nothing():
    assert Estimate(6.4, 0.003).text(2) == "6.40 ± 0.003"


def test_a_coordinator_for_every_row_is_told_of():
    study = study_with(
        lambda row: 1, {"controller": ["ocbf", "slot"]}, coordinator=lambda zone: None
    )
    assert "applies to each of ocbf and slot" in alerts_of(study)[0]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_table_fits_a_page(tmp_path):
    study = study_with(lambda row: 1234.5, ALL | {"penetration": [0.5, 1], "headway": [1.2, 1.8]})
    names = [Column("Zone"), Column("Driver"), Column("WWW (MM)", 2), Column("Why")]
    row = [
        "cluster_1234567890_1234567890_#12more",
        "W" * 40,
        Estimate(1e5, 1e4, (1, 4)),
        "a b " * 40,
    ]
    tables = [*study_tables(study), Table("long", "Long", names, [row] * 60)]
    body = "\n\n".join(map(to_latex, tables))
    page = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "page.tex").write_text(page.replace("% ", "\n% "), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log


def test_a_wide_table_is_cut_into_parts_that_each_name_their_rows():
    columns = [Column("Driver"), *(Column(f"Measure {n}", 2) for n in range(9))]
    wide = Table("wide", "Wide", columns, [["slot", *[Estimate(100, 10)] * 9]])
    assert to_latex(wide).count("slot & ") == 3
    assert to_latex(wide).count("100.00") == wide.text(60).count("100.00") == 9
    assert max(map(len, wide.text(60).splitlines())) <= 60
