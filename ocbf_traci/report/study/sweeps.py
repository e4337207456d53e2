"""The figures that follow a swept setting."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean

from ocbf_traci.report.charts import TRIP_TIME, Chart, Panel, Series
from ocbf_traci.report.study.axes import TRIP, Row, axes_of, is_human, phrase
from ocbf_traci.report.study.data import Study
from ocbf_traci.report.study.headways import headway_keys
from ocbf_traci.report.study.lines import BARS, against
from ocbf_traci.report.study.measures import MEASURES, Measure
from ocbf_traci.report.study.signals import first_that_pays, without_signals
from ocbf_traci.report.tables import Estimate
from ocbf_traci.results.files import read_run

# The panels between the deciding measure's and those on the headway.
_USUAL = ("travel_time_s", "energy")
_PANELS = {
    "penetration": (
        "cav_objective",
        "human_objective",
        "collisions",
        "hard_braking_share",
        "fuel_ml",
    ),
    "delay": ("collisions", "hard_braking_share"),
    "loss": ("collisions", "hard_braking_share"),
    "trigger": ("qps", "messages", "collisions"),
}


def sweep_chart(study: Study, axis: str, measures: Sequence[Measure] = ()) -> Chart:
    """Some measures against a setting, or by default its cost and safety."""
    rows = study.slice(axis)
    if axis == "penetration":
        rows += list(_missing_starts(study, rows))
    # Of the humans that the setting leaves alone, the reference is enough.
    references = [study.reference_of(row) for row in rows]
    if any(row and is_human(row) for row in references):
        rows = [
            row for row in rows if axes_of(row, [axis]) or not is_human(row) or row in references
        ]
    keys = (study.ranked_by, *_PANELS.get(axis, _USUAL), *headway_keys(study))
    usual = [MEASURES[key] for key in keys]
    panels = [against(study, rows, axis, each.heading, each.of) for each in measures or usual]
    caption = f"At {study.case(axis)}. {BARS}"
    if any(series.kind == "level" for panel in panels for series in panel.series):
        caption += " A dotted line does not depend on this setting."
    if axis == "penetration":
        caption += " Panels that name neither CAVs nor humans count all vehicles."
    name = re.sub(r"[^\w.]", "_", axis)
    return Chart(name, f"Cost and safety against {axis}", caption, panels)


def _missing_starts(study: Study, rows: list[Row]) -> Iterator[Row]:
    """For a stored sweep with no row at 0% CAVs: its humans alone, if the study ran them."""
    humans = {row["label"]: row for row in study.slice() if is_human(row)}
    started = {row["label"] for row in rows if row["penetration"] == 0}
    held_s = study.settings["driver_headway"]
    for label, row in {row["label"]: row for row in rows}.items():
        alone = humans.get(f"human {row['driver']}" + (f" {held_s:g} s" if held_s else ""))
        if alone and label not in started:
            yield {**alone, "label": label, "controller": row["controller"]}


def _demand(study: Study) -> Iterator[Chart]:
    axis = "demand_scale"
    rows = study.slice(axis)
    lightest = sorted(rows, key=lambda row: row[axis])
    folder = next((folder for row in lightest for folder in study.folders_of(row)), None)
    if folder is None:
        return
    run = read_run(folder)
    vehicles = [v for v in run.vehicles if v["status"] == "finished" and v["travel_time_s"]]
    if not vehicles:
        yield replace(sweep_chart(study, axis), name="demand")
        return
    speed_mps = run.settings.v_max
    if run.settings.own_road:  # its limits are the lanes' and the vehicles' own
        speed_mps = max(vehicle["distance_m"] / vehicle["travel_time_s"] for vehicle in vehicles)
    quickest_s = fmean(vehicle["distance_m"] for vehicle in vehicles) / speed_mps

    def delay(row: Row) -> Estimate | None:
        if row["travel_time_s"] is None:
            return None
        # The interval of a sum is at most the sum of the intervals.
        half_width = sum(row[f"{key}_ci95"] or 0 for key in ("travel_time_s", "entry_wait_s"))
        return Estimate(row["travel_time_s"] + row["entry_wait_s"] - quickest_s, half_width)

    cost = MEASURES[study.ranked_by]
    others = [MEASURES[key] for key in ("throughput_vph", *headway_keys(study))]
    panels = [
        replace(against(study, rows, axis, "Delay (s)", delay), log_y=True),
        replace(against(study, rows, axis, cost.heading, cost.of), log_y=True),
        *(against(study, rows, axis, each.heading, each.of) for each in others),
    ]
    caption = (
        f"At {study.case(axis)}. Delay is entry wait plus travel time, less the {quickest_s:.1f} s "
        f"that the zone takes at {speed_mps:.1f} m/s. {BARS} "
        "The delay's bar adds those of its two parts."
    )
    yield Chart("demand", "Delay against demand", caption, panels)


def _signals(study: Study) -> Chart:
    """For each controller, a line for each choice of signals, against the share of CAVs."""
    panels = []
    for label, unsignalled in without_signals(study).items():
        series: list[Series] = []
        for style, choice in enumerate(sorted(study.values["signals"], key=lambda v: v != "off")):
            rows = [
                row for row in study.slice("penetration", signals=choice) if row["label"] == label
            ]
            drawn = against(study, rows, "penetration", TRIP_TIME, MEASURES[TRIP].of).series
            words = phrase("signals", choice).capitalize()
            series += [replace(each, label=words, style=style, dashed=style > 0) for each in drawn]
        first = first_that_pays(unsignalled)
        mark = (
            (100 * first["penetration"], f"Pays from {first['penetration']:.0%}") if first else None
        )
        panels.append(Panel("Share of CAVs (%)", TRIP_TIME, series, label, log_y=True, x_mark=mark))
    caption = (
        f"At {study.case('signals', 'penetration')}. A trip includes the wait to enter. From the "
        f"vertical line on, if there is one, trips are clearly quicker without a signal than under "
        f"the best one. {BARS}"
    )
    return Chart("signals", "With and without signals", caption, panels)


def sweep_charts(study: Study) -> Iterator[Chart]:
    """A figure for each swept setting. α has the figure of time against energy."""
    for axis in study.swept:
        if axis == "demand_scale":
            yield from _demand(study)
        elif axis == "signals" and "penetration" in study.swept and without_signals(study):
            yield _signals(study)
        elif axis != "alpha":
            yield sweep_chart(study, axis)
