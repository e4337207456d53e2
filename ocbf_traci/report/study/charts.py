"""The figures of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import isclose
from statistics import fmean

from ocbf_traci.report import charts
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.study.data import AXES, TRIP, Row, Study, estimate, is_human, phrase
from ocbf_traci.report.tables import Estimate
from ocbf_traci.results.files import read_run

Reading = Callable[[Row], Estimate | None]

_BARS = "Bars are 95% intervals over seeds, cut at the axes, and ! marks a flagged mean."
_COST = "Objective with wait (m²/s³)"
_VIOLATIONS = "Broke the headway (%)"
_MEASURES = {  # by axis label: the measure and its factor
    _COST: ("objective_with_wait", 1),
    charts.TRIP_TIME: (TRIP, 1),
    _VIOLATIONS: ("headway_violation_share", 100),
    charts.TRAVEL_TIME: ("travel_time_s", 1),
    charts.ENERGY: ("energy", 1),
    "CAVs' objective (m²/s³)": ("cav_objective", 1),
    "Humans' objective (m²/s³)": ("human_objective", 1),
    "Braked over 3 m/s² (%)": ("hard_braking_share", 100),
    "Collisions in a run": ("collisions", 1),
    "Least margin (m)": ("min_headway_margin_m", 1),
    "Messages in a run (1000s)": ("messages", 0.001),
    "QPs in a run (1000s)": ("qps", 0.001),
}
_SAFETY = (_VIOLATIONS, "Collisions in a run")
_SWEEPS = {  # the panels that follow the deciding measure's
    "penetration": (
        "CAVs' objective (m²/s³)",
        "Humans' objective (m²/s³)",
        *_SAFETY,
        "Braked over 3 m/s² (%)",
    ),
    "delay": ("Least margin (m)", *_SAFETY),
    "loss": ("Least margin (m)", *_SAFETY),
    "trigger": (
        "QPs in a run (1000s)",
        "Messages in a run (1000s)",
        *_SAFETY,
        "Least margin (m)",
    ),
}


def _deciding(study: Study) -> str:
    """The label of the measure that decides who wins."""
    return charts.TRIP_TIME if study.ranked_by == TRIP else _COST


def _reading(label: str) -> Reading:
    return lambda row: estimate(row, *_MEASURES[label])


def _setting(study: Study, axis: str) -> Reading:
    if axis == "trigger":
        return lambda row: Estimate(study.values[axis].index(row[axis]))
    return lambda row: Estimate(row[axis])


def _lines(study: Study, rows: list[Row], axis: str, x: Reading, y: Reading) -> list[Series]:
    """A line for each label, through its rows in the order of an axis."""
    points = defaultdict(list)
    for row in sorted(rows, key=lambda row: (study.styles[row["label"]], row[axis])):
        if (across := x(row)) and (up := y(row)):
            note = f"α = {row[axis]:g}" if axis == "alpha" and "alpha" in study.swept else ""
            points[row["label"], is_human(row)].append((across, up, note, bool(row["flag"])))
    series = []
    for (label, human), own in points.items():
        xs, ys, notes, flags = zip(*own, strict=True)
        if all(isclose(each.value, way[0].value, rel_tol=0.04) for way in (xs, ys) for each in way):
            notes = ("",) * len(notes)  # α does not move this driver
        series.append(
            Series(
                label,
                [each.value for each in xs],
                [each.value for each in ys],
                study.styles[label],
                "line",
                dashed=human,
                x_error=[each.half_width or 0 for each in xs],
                y_error=[each.half_width or 0 for each in ys],
                notes=["!" * flag + note for note, flag in zip(notes, flags, strict=True)],
            )
        )
    return series


def _trade_offs(study: Study) -> Chart:
    panels = [
        Panel(x, y, _lines(study, rows, "alpha", _reading(x), _reading(y)), title, log_y=log_y)
        for x, y, rows, title, log_y in (
            (charts.TRAVEL_TIME, charts.ENERGY, study.slice("alpha"), "Time against energy", False),
            (
                _VIOLATIONS,
                _deciding(study),
                study.slice(),
                f"At {phrase('alpha', study.base['alpha'])}",
                True,
            ),
        )
    ]
    panels[1].series[:] = [
        replace(series, notes=["!" * note.count("!") for note in series.notes])
        for series in panels[1].series
    ]
    caption = f"At {study.case('alpha')}. Lower left is better in both. {_BARS}"
    return Chart("time-energy", "Time against energy, and cost against headways", caption, panels)


def _running_means(study: Study) -> Iterator[Chart]:
    paper = study.manifest["kind"] == "paper"
    demands = study.values["demand_scale"][::-1] if paper else [study.base["demand_scale"]]
    panels: dict[str, list[Panel]] = {"travel_time_s": [], "energy": []}
    styles = dict(study.styles)
    for demand in demands:
        title = phrase("demand_scale", demand).capitalize() if paper else ""
        panels["travel_time_s"].append(
            Panel(charts.TIME_AXIS, charts.TRAVEL_TIME, [], title, log_y=True)
        )
        panels["energy"].append(Panel(charts.TIME_AXIS, charts.ENERGY, [], title, log_y=True))
        for row in study.slice(*["alpha"] * paper, demand_scale=demand):
            label, folders = row["label"], study.folders_of(row)
            at_base = row["alpha"] == study.base["alpha"]
            if not folders or (is_human(row) and not at_base):
                continue
            style = styles[label]
            if paper and row["controller"] == "ocbf":
                label += f", {phrase('alpha', row['alpha'])}"
                style = style if at_base else styles.setdefault(label, len(styles))
            vehicles = read_run(folders[0]).vehicles
            for measure, own in panels.items():
                curve = charts.running_mean(vehicles, measure)
                own[-1].series.append(Series(label, *curve, style, dashed=is_human(row)))
    scope = "with no noise" if paper else f"at {study.case()}"
    caption = (
        f"Means over the vehicles that had left by each time, in the first seed's run {scope}."
    )
    if paper:
        yield Chart(
            "running-mean-time", "Running mean travel time", caption, panels["travel_time_s"]
        )
        yield Chart("running-mean-energy", "Running mean energy", caption, panels["energy"])
    else:
        yield Chart("running-means", "Running means", caption, [own[0] for own in panels.values()])


def _headways(study: Study) -> Iterator[Chart]:
    series = []
    for row in study.slice():
        seeds = [summary["headways"] for summary in study.summaries_of(row)]
        counts = [sum(bins) for bins in zip(*(each["counts"] for each in seeds), strict=True)]
        if any(counts):
            style = study.styles[row["label"]]
            steps = charts.headway_series(row["label"], counts, seeds[0]["bin_s"], style)
            series.append(replace(steps, dashed=is_human(row)))
    if series:
        yield charts.headway_chart(
            series, study.settings["headway"], f"All seeds, at {study.case()}."
        )


def _demand(study: Study) -> Iterator[Chart]:
    rows = study.slice("demand_scale")
    lightest = sorted(rows, key=lambda row: row["demand_scale"])
    folder = next((folder for row in lightest for folder in study.folders_of(row)), None)
    if folder is None:
        return
    run = read_run(folder)
    vehicles = [v for v in run.vehicles if v["status"] == "finished" and v["travel_time_s"]]
    if not vehicles:
        return
    speed_mps = run.settings.v_max
    if run.settings.own_road:  # its limits are the lanes' and the vehicles' own
        speed_mps = max(vehicle["distance_m"] / vehicle["travel_time_s"] for vehicle in vehicles)
    quickest_s = fmean(vehicle["distance_m"] for vehicle in vehicles) / speed_mps

    def delay(row: Row) -> Estimate:
        # The interval of a sum is at most the sum of the intervals.
        half_width = sum(row[f"{key}_ci95"] or 0 for key in ("travel_time_s", "entry_wait_s"))
        return Estimate(row["travel_time_s"] + row["entry_wait_s"] - quickest_s, half_width)

    readings = {"Delay (s)": delay} | {y: _reading(y) for y in (_deciding(study), _VIOLATIONS)}
    axis = "demand_scale"
    panels = [
        Panel(
            AXES[axis],
            name,
            _lines(study, rows, axis, _setting(study, axis), y),
            log_y=name != _VIOLATIONS,
        )
        for name, y in readings.items()
    ]
    caption = (
        f"At {study.case(axis)}. Delay is entry wait plus travel time, less the {quickest_s:.1f} s "
        f"that the zone takes at {speed_mps:.1f} m/s. {_BARS} "
        "The delay's bar adds those of its two parts."
    )
    yield Chart("demand", "Delay against demand", caption, panels)


def _missing_starts(study: Study, rows: list[Row]) -> Iterator[Row]:
    """For a stored sweep with no row at 0% CAVs: its humans alone, if the study ran them."""
    humans = {row["label"]: row for row in study.slice() if is_human(row)}
    started = {row["label"] for row in rows if row["penetration"] == 0}
    held_s = study.settings["driver_headway"]
    for label, row in {row["label"]: row for row in rows}.items():
        alone = humans.get(f"human {row['driver']}" + (f" {held_s:g} s" if held_s else ""))
        if alone and label not in started:
            yield {**alone, "label": label, "controller": row["controller"]}


def _sweep(study: Study, axis: str) -> Chart:
    rows = [row for row in study.slice(axis) if not is_human(row)]
    if axis == "penetration":
        rows += list(_missing_starts(study, rows))
    names = study.values[axis] if axis == "trigger" else []
    panels = [
        Panel(
            AXES[axis],
            y,
            _lines(study, rows, axis, _setting(study, axis), _reading(y)),
            x_names=names,
        )
        for y in (_deciding(study), *_SWEEPS[axis])
    ]
    if rows and (human := study.reference_of(rows[0])):
        label, cost = human["label"], human[study.ranked_by]
        panels[0].series.append(Series(label, [], [cost], study.styles[label], "level"))
    caption = f"At {study.case(axis)}. {_BARS}"
    if axis == "penetration":
        caption += " Panels that name neither CAVs nor humans count all vehicles."
    return Chart(axis, f"Cost and safety against {axis}", caption, panels)


def study_charts(study: Study) -> list[Chart]:
    """Every figure that the study has data for."""
    if not study.measured:
        return []
    made = [_trade_offs(study), *_running_means(study), *_headways(study)]
    if "demand_scale" in study.swept:
        made += _demand(study)
    made += [_sweep(study, axis) for axis in _SWEEPS if axis in study.swept]
    made = [replace(c, panels=[panel for panel in c.panels if panel.series]) for c in made]
    return [chart for chart in made if chart.panels]
