"""A study's conclusion, figures and tables."""

import shutil
from dataclasses import replace
from statistics import fmean

import pytest
from browser import chromium, opened
from in_process import leave_pdfs_empty, share_this_process

from ocbf_traci.cli.main import main
from ocbf_traci.comparison.study import read_study
from ocbf_traci.errors import InputError
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.figures import _draw_panel, draw_chart, panel_grid
from ocbf_traci.report.study import write_study_report
from ocbf_traci.report.study.alerts import alerts_of
from ocbf_traci.report.study.charts import study_charts
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.report.study.tables import study_tables
from ocbf_traci.results.files import read_csv, read_run, write_csv

COST = "objective_with_wait"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study") / "out"
    command = "compare --controllers ocbf human --drivers krauss --penetrations 0.5 1"
    command += " --seeds 2 --duration 25 --jobs 1 --out"
    with pytest.MonkeyPatch.context() as patch:
        share_this_process(patch)
        leave_pdfs_empty(patch)
        assert main([*command.split(), str(out)]) == 0
    return read_study(out)


def saved_row(study, table, index):
    return read_csv(study.folder / "tables" / f"{table}.csv")[index]


def with_controller(study, **changes):
    runs = [run | changes if run["controller"] == "ocbf" else run for run in study.runs]
    return replace(study, runs=runs)


def test_the_page_gives_the_conclusion_first_with_headways_and_the_junction_rule(study):
    with chromium() as browser, opened(browser, study.folder) as page:
        assert page.locator("h2").first.inner_text() == "Conclusion"
        conclusion = page.inner_text("#conclusion")
        for row in study.slice():
            assert f"{row[COST]:.1f} m²/s³ under {row['label']}" in conclusion
        assert "zipper junction rule" in page.inner_text("main")
        assert "closer than a CAV's headway: 0% under ocbf and " in conclusion
        widths = [
            image.evaluate("image => image.naturalWidth") for image in page.locator("img").all()
        ]
        assert widths == [1400] * 5


def test_figures_show_the_stored_numbers(study):
    charts = {chart.name: chart for chart in study_charts(study)}
    rows = sorted((r for r in study.rows if r["label"] == "ocbf"), key=lambda r: r["penetration"])
    curve, level = charts["penetration"].panels[0].series
    assert (curve.x, curve.y) == ([0, 50, 100], [row[COST] for row in rows])
    assert curve.y_error == [row[f"{COST}_ci95"] for row in rows]
    assert level.label == "human krauss"
    first_seed = read_run(study.folders_of(rows[-1])[0]).summary["mean"]
    ends = [panel.series[0].y[-1] for panel in charts["running-means"].panels]
    assert ends == pytest.approx([first_seed["travel_time_s"], first_seed["energy"]])


def test_a_stored_sweep_without_0_percent_is_drawn_from_its_humans(study):
    def curve(runs):
        charts = {chart.name: chart for chart in study_charts(replace(study, runs=runs))}
        return charts["penetration"].panels[0].series[0]

    stored = [run for run in study.runs if run["penetration"] or run["controller"] == "human"]
    assert len(stored) < len(study.runs)
    assert curve(stored) == curve(study.runs)


def test_mixed_traffic_is_given_for_cavs_humans_and_all(study):
    (mixed,) = (row for row in study.rows if row["penetration"] == 0.5)
    (saved,) = read_csv(study.folder / "tables/by-kind.csv")
    assert saved["CAVs' objective (m²/s³)"] == mixed["cav_objective"]
    assert saved["Humans' objective (m²/s³) ci95"] == mixed["human_objective_ci95"]
    assert saved["Objective (m²/s³)"] == mixed["objective"]


def test_the_headway_is_given_for_any_reason_with_its_time_and_the_worst_seeds_margin(study):
    [human] = [row for row in study.rows if row["controller"] == "human"]
    runs = study.summaries_of(human).values()
    margins_m = [run["safety"]["min_margin_m"] for run in runs]
    assert min(margins_m) < max(margins_m) < 0
    shown = saved_row(study, "headway", -1)
    assert shown["Least margin (m)"] == min(margins_m)
    time_shares = [run["safety"]["headway_inside_time_share"] for run in runs]
    assert shown["Time inside it (%)"] == pytest.approx(100 * fmean(time_shares))
    assert saved_row(study, "near-misses", -1)[
        "Greatest deceleration to avoid a crash (m/s²)"
    ] == max(run["safety"]["max_drac_mps2"] for run in runs)
    assert saved_row(study, "by-approach", -1)["Longest delay (s)"] == max(
        run["by_approach"]["road"]["max_delay_s"] for run in runs
    )

    [mixed] = [row for row in study.rows if row["penetration"] == 0.5]
    whose = saved_row(study, "headway", study.rows.index(mixed))
    assert whose["Headway violations by CAVs"] == 0 < whose["Headway violations by humans"]


def test_one_collision_among_the_seeds_is_not_rounded_away(study):
    first, *others = study.runs
    crashed = replace(study, runs=[first | {"collisions": 1}, *others])
    (safety,) = (table for table in study_tables(crashed) if table.name == "safety")
    column = [column.heading for column in safety.columns].index("Collisions")
    before = sum(run["collisions"] for run in others)
    assert sum(int(row[column]) for row in safety.text_rows()) == before + 1


def test_flags_and_failures_are_said_at_the_top(study):
    failure = {"run": "ocbf_s1", "error": "SUMO crashed"}
    broken = replace(study, manifest=study.manifest | {"complete": False, "failures": [failure]})
    broken = with_controller(broken, never_entered=4)
    alerts = " ".join(alerts_of(broken))
    assert all(words in alerts for words in ("incomplete", "SUMO crashed", "never entered: 8"))
    assert study_tables(broken)[0].rows[0][0] == "ocbf !"
    assert alerts_of(study) == []


def test_a_paper_study_stands_beside_the_published_values(study):
    paper = replace(study, manifest=study.manifest | {"kind": "paper"})
    paper = with_controller(paper, objective=1.25 * 38.3694)
    assert "25.0% above it at α = 0.25" in conclude(paper)[0]
    assert {"16.16", "38.37", "25.0"} <= set(study_tables(paper)[0].text_rows()[0])
    assert {"running-mean-time", "running-mean-energy"} <= {c.name for c in study_charts(paper)}


def test_a_hostile_label_stays_text(study, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "copy")
    label = r"=1+1<b>$\nope{$"  # as mathtext it would stop matplotlib
    for name in ("runs.csv", "summary.csv"):
        rows = read_csv(folder / name)
        write_csv(
            folder / name, [r | {"label": label} if r["label"] == "ocbf" else r for r in rows]
        )
    page, *saved = write_study_report(folder)
    assert sorted(saved) == sorted([*folder.glob("figures/*"), *folder.glob("tables/*")])
    assert "<b>" not in page.read_text(encoding="utf-8")
    assert "=1+1&lt;b&gt;" in page.read_text(encoding="utf-8")
    assert f"\n'{label}," in (folder / "tables/results.csv").read_text(encoding="utf-8")
    assert r"\$\textbackslash{}nope\{\$" in (folder / "tables/results.tex").read_text("utf-8")


def test_tables_that_are_missing_or_were_saved_again_are_named(study, tmp_path):
    path = shutil.copytree(study.folder, tmp_path / "copy") / "runs.csv"
    path.write_bytes(path.read_bytes().replace(b",", b";"))
    with pytest.raises(InputError, match=r"runs\.csv has no 'label'.*Restore it"):
        write_study_report(path.parent)
    path.unlink()
    with pytest.raises(InputError, match="command again to finish it"):
        write_study_report(path.parent)


def test_an_axis_of_zeros_shows_no_negative_share():
    [axes] = panel_grid(1, 1, 2.0)
    _draw_panel(axes, Panel("Broke the headway (%)", "Cost", [Series("a", [0], [38], kind="line")]))
    assert list(axes.get_xticks()) == [0, 1]


def test_the_name_of_a_vertical_line_stays_inside_the_axes_and_above_the_data():
    lines = [Series("", [0, 100], [60, 60]), Series("", [0, 100], [40, 20])]
    panels = [Panel("x", "y", lines, x_mark=(x, f"Pays from {x}%")) for x in (0, 50, 100)]
    figure = draw_chart(Chart("signals", "", "", panels))
    figure.draw_without_rendering()
    for axes in figure.axes:
        name = axes.texts[0].get_window_extent()
        assert axes.bbox.x0 <= name.x0 < name.x1 <= axes.bbox.x1
        assert name.y0 > axes.transData.transform((0, 60))[1]


def test_the_note_on_differences_needs_something_to_differ_from(study):
    alone = [run for run in study.runs if run["controller"] == "ocbf"]
    assert "paired by seed" in study_tables(study)[0].note
    assert "paired by seed" not in study_tables(replace(study, runs=alone))[0].note
