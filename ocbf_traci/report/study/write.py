"""The report of a study: its page, figures and tables."""

import base64
from pathlib import Path

from ocbf_traci.report.page import Opening, write_page
from ocbf_traci.report.study.charts import study_charts
from ocbf_traci.report.study.data import Study, read_study
from ocbf_traci.report.study.findings import conclude, study_alerts
from ocbf_traci.report.study.tables import study_tables
from ocbf_traci.report.tables import save_tables
from ocbf_traci.report.wording import counted, objective_note, scenario_name


def _opening(study: Study) -> Opening:
    settings, seeds = study.settings, study.manifest["seeds"]
    title = f"Comparison on {scenario_name(settings)}"
    if study.manifest["kind"] == "paper":
        title = "The paper's experiment, repeated in SUMO"
    subtitle = counted(len(seeds), "seed")
    if settings.get("duration"):
        subtitle += f" · {settings['duration']:g} s of arrivals in each run"
    notes = [
        f"Command: {study.manifest['command']}",
        "For each seed every driver meets the same arrivals. Values are means over seeds, and ± "
        "gives half the width of a 95% interval.",
        objective_note(settings["normalisation"]),
    ]
    if settings["warmup"]:
        notes.append(f"Vehicles that arrived before {settings['warmup']:g} s are not in the means.")
    return Opening(title, subtitle, study_alerts(study), conclude(study), notes)


def write_study_report(folder: Path) -> list[Path]:
    """Write the page, figures and tables into a study's folder. Return them, the page first."""
    from ocbf_traci.report.figures import save_chart

    study = read_study(folder)
    tables, charts = study_tables(study), study_charts(study)
    save_tables(tables, folder)
    pictures = [(chart, base64.b64encode(save_chart(chart, folder)).decode()) for chart in charts]
    page = write_page(
        folder,
        "study.html",
        _opening(study),
        pictures=pictures,
        leading_tables=tables[:1],
        tables=tables[1:],
        provenance={**study.settings, **study.manifest["versions"]},
    )
    return [
        page,
        *(folder / "figures" / f"{c.name}.{kind}" for c in charts for kind in ("pdf", "png")),
        *(folder / "tables" / f"{t.name}.{kind}" for t in tables for kind in ("csv", "tex")),
    ]
