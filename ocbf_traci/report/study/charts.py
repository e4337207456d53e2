"""The figures of a study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ocbf_traci.comparison.axes import is_baseline, phrase
from ocbf_traci.comparison.study import Study
from ocbf_traci.errors import InputError
from ocbf_traci.report import charts
from ocbf_traci.report.charts import Chart, Panel, Series, ZoneMap
from ocbf_traci.report.study.capacity import capacity_chart
from ocbf_traci.report.study.gains import gains_chart
from ocbf_traci.report.study.lines import BARS, headway_keys, lines, reading
from ocbf_traci.report.study.sweeps import sweep_chart, sweep_charts
from ocbf_traci.report.study.zones import zone_maps
from ocbf_traci.results.files import read_run
from ocbf_traci.results.measures import MEASURES, TRIP

LEADING = ("signals", "capacity", "gains", "zones")  # the figures that go with the conclusion


def _scatter(study: Study, x: str, y: str, *free: str) -> Panel:
    across, up = reading(study, x), reading(study, y)
    series = lines(study, study.slice(*free), "alpha", across, up, named=bool(free))
    return Panel(MEASURES[x].heading, MEASURES[y].heading, series)


def _trade_offs(study: Study) -> Chart:
    panels = [
        replace(_scatter(study, "travel_time_s", "energy", "alpha"), title="Time against energy"),
        replace(
            _scatter(study, headway_keys(study)[0], study.ranked_by),
            title=f"At {phrase('alpha', study.base['alpha'])}",
            log_y=True,
        ),
    ]
    caption = f"At {study.case('alpha')}. Lower left is better in both. {BARS}"
    return Chart("time-energy", "Time against energy, and cost against headways", caption, panels)


def _fuel_and_time(study: Study) -> Chart:
    time, prefix = (TRIP, "trip_") if study.ranked_by == TRIP else ("travel_time_s", "")
    panels = [_scatter(study, time, prefix + y, "alpha") for y in ("fuel_ml", "electricity_wh")]
    panels = [panel for panel in panels if any(any(series.y) for series in panel.series)]
    scope = "over a whole trip" if study.ranked_by == TRIP else "in the zone"
    caption = (
        f"At {study.case('alpha')}. What a vehicle uses {scope}, by SUMO's emission model. "
        f"Lower left is better. {BARS}"
    )
    return Chart("fuel-time", "Fuel against time", caption, panels)


def _running_means(study: Study) -> Iterator[Chart]:
    paper = study.manifest["kind"] == "paper"
    demands = study.values["demand_scale"][::-1] if paper else [study.base["demand_scale"]]
    panels: dict[str, list[Panel]] = {"travel_time_s": [], "energy": []}
    styles = dict(study.styles)
    for demand in demands:
        title = phrase("demand_scale", demand).capitalize() if paper else ""
        for key, own in panels.items():
            own.append(Panel(charts.TIME_AXIS, MEASURES[key].heading, [], title, log_y=True))
        for row in study.slice(*["alpha"] * paper, demand_scale=demand):
            label, folders = study.who(row), list(study.folders_of(row).values())
            at_base = row["alpha"] == study.base["alpha"]
            if not folders or row["objective"] is None or (is_baseline(row) and not at_base):
                continue
            style = styles[label]
            if paper and row["controller"] == "ocbf":
                label += f", {phrase('alpha', row['alpha'])}"
                style = style if at_base else styles.setdefault(label, len(styles))
            vehicles = read_run(folders[0]).vehicles
            for measure, own in panels.items():
                curve = charts.running_mean(vehicles, measure)
                own[-1].series.append(Series(label, *curve, style, dashed=is_baseline(row)))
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
        seeds = [summary["headways"] for summary in study.summaries_of(row).values()]
        counts = [sum(bins) for bins in zip(*(each["counts"] for each in seeds), strict=True)]
        if any(counts):
            who = study.who(row)
            steps = charts.headway_series(who, counts, seeds[0]["bin_s"], study.styles[who])
            series.append(replace(steps, dashed=is_baseline(row)))
    if series:
        yield charts.headway_chart(
            series, study.setting("headway"), f"All seeds, at {study.case()}."
        )


def study_charts(study: Study) -> list[Chart | ZoneMap]:
    """Every figure that the study has data for, the leading ones first."""
    if not study.measured:
        return []
    made = [*capacity_chart(study), *sweep_charts(study), *gains_chart(study), _trade_offs(study)]
    made += [_fuel_and_time(study), *_running_means(study), *_headways(study)]
    drawn: list[Chart | ZoneMap] = [
        *(chart for chart in map(_without_empty_panels, made) if chart.panels),
        *zone_maps(study),
    ]
    return sorted(drawn, key=lambda chart: (*LEADING, chart.name).index(chart.name))


def chart_against(study: Study, axis: str, measures: Sequence[str]) -> Chart:
    """The measures that a user chooses, against a swept setting."""
    if axis not in study.swept:
        remedy = f"Name one of {', '.join(study.swept)}." if study.swept else "Give it `vary`."
        raise InputError(f"This study does not vary {axis!r}, so it has no such figure. {remedy}")
    chart = _without_empty_panels(sweep_chart(study, axis, measures))
    if not chart.panels:
        raise InputError(f"No run has a value for {', '.join(measures) or 'this figure'}.")
    if measures:  # it is for a paper, where a cut interval would mislead
        return replace(chart, panels=[replace(each, whole_bars=True) for each in chart.panels])
    return chart


def _without_empty_panels(chart: Chart) -> Chart:
    return replace(chart, panels=[panel for panel in chart.panels if panel.series])
