"""The figures that follow a swept setting."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ocbf_traci.comparison.axes import Row, axes_of, heading, is_human
from ocbf_traci.comparison.study import Study
from ocbf_traci.report.charts import Chart
from ocbf_traci.report.study.lines import BARS, against, headway_keys
from ocbf_traci.report.study.signals import signals_chart, without_signals

# The panels between the deciding measure's and those on the headway.
_USUAL = ("travel_time_s", "energy")
_INCIDENTS = ("collisions", "hard_braking_share")
_PANELS = {
    "penetration": ("cav_objective", "human_objective", *_INCIDENTS, "fuel_ml"),
    "demand_scale": ("delay_s", "throughput_vph"),
    "delay": _INCIDENTS,
    "loss": _INCIDENTS,
    "trigger": ("qps", "messages", "collisions"),
}


def sweep_chart(study: Study, axis: str, measures: Sequence[str] = ()) -> Chart:
    """Some measures against a setting, or by default its cost and safety."""
    rows = study.slice(axis)
    if axis == "penetration":
        rows += list(_missing_starts(study, rows))
    # Of the humans that the setting leaves alone, the reference is enough.
    references = [study.reference_of(row) for row in rows]
    if any(row and is_human(row) for row in references):
        rows = [r for r in rows if axes_of(r, [axis]) or not is_human(r) or r in references]
    usual = (study.ranked_by, *_PANELS.get(axis, _USUAL), *headway_keys(study))
    panels = [against(study, rows, axis, key) for key in measures or usual]
    if axis == "demand_scale":
        panels = [replace(panel, log_y=True) for panel in panels]
    caption = f"At {study.case(axis)}. {BARS}"
    if any(series.kind == "level" for panel in panels for series in panel.series):
        caption += " A dotted line does not depend on this setting."
    name = "demand" if axis == "demand_scale" else re.sub(r"[^\w.]", "_", axis)
    return Chart(name, f"Results against {heading(axis)}", caption, panels)


def _missing_starts(study: Study, rows: list[Row]) -> Iterator[Row]:
    """For a stored sweep with no row at 0% CAVs: its humans alone, if the study ran them."""
    humans = {row["label"]: row for row in study.slice() if is_human(row)}
    started = {row["label"] for row in rows if row["penetration"] == 0}
    held_s = study.settings["driver_headway"]
    for label, row in {row["label"]: row for row in rows}.items():
        alone = humans.get(f"human {row['driver']}" + (f" {held_s:g} s" if held_s else ""))
        if alone and label not in started and axes_of(row, ["penetration"]):
            yield {**alone, "label": label, "controller": row["controller"]}


def sweep_charts(study: Study) -> Iterator[Chart]:
    """A figure for each swept setting. α has the figure of time against energy."""
    for axis in study.swept:
        if axis == "signals" and "penetration" in study.swept and without_signals(study):
            yield signals_chart(study)
        elif axis != "alpha":
            yield sweep_chart(study, axis)
