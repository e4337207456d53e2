"""The report of a study: its page, figures and tables."""

import base64
from pathlib import Path

from ocbf_traci.comparison.axes import has_cavs, is_human, phrase
from ocbf_traci.comparison.study import Study, read_study
from ocbf_traci.report.page import Opening, write_page
from ocbf_traci.report.study.alerts import alerts_of, warnings_of
from ocbf_traci.report.study.charts import LEADING, study_charts
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.report.study.tables import leading_tables, study_tables
from ocbf_traci.report.tables import save_tables
from ocbf_traci.report.wording import counted, junction_rule, scenario_name


def opening_of(study: Study) -> Opening:
    settings, title = study.settings, f"Comparison on {scenario_name(study.settings)}"
    if study.manifest["kind"] == "paper":
        title = "The paper's experiment, repeated in SUMO"
    facts = [counted(len(study.manifest["seeds"]), "seed")]
    facts += [f"{settings['duration']:g} s of arrivals"] if settings.get("duration") else []
    for key in ("penetration", "headway"):
        values = {study.setting(key, row) for row in study.rows if has_cavs(row)}
        facts += [phrase(key, *values)] if len(values) == 1 else []
    facts += ["± gives a 95% interval"] * (len(study.manifest["seeds"]) > 1)
    rules = sorted({row["junction"] for row in study.rows if is_human(row) and row["junction"]})
    notes = [f"Humans drive under {junction_rule(settings, rules)}."]
    return Opening(title, " · ".join(facts), alerts_of(study), conclude(study), notes)


def write_study_report(folder: Path) -> list[Path]:
    """Write the page, figures and tables into a study's folder. Return them, the page first."""
    from ocbf_traci.report.figures import save_chart

    study = read_study(folder)
    tables, charts = study_tables(study), study_charts(study)
    leading = leading_tables(study, tables)
    save_tables(tables, folder)
    pictures = [(chart, base64.b64encode(save_chart(chart, folder)).decode()) for chart in charts]
    page = write_page(
        folder,
        "study.html",
        opening_of(study),
        command=study.manifest["command"],
        controllers={row["controller"] for row in study.rows},
        warnings=warnings_of(study),
        leading_pictures=[each for each in pictures if each[0].name in LEADING],
        pictures=[each for each in pictures if each[0].name not in LEADING],
        leading_tables=leading,
        tables=[table for table in tables if table not in leading],
        provenance={**study.settings, **study.manifest["versions"]},
    )
    return [
        page,
        *(folder / "figures" / f"{c.name}.{kind}" for c in charts for kind in ("pdf", "png")),
        *(folder / "tables" / f"{t.name}.{kind}" for t in tables for kind in ("csv", "tex")),
    ]
