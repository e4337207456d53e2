"""The report of the published benchmarks: a table for each road, two figures and a page."""

import base64
from pathlib import Path
from statistics import fmean

from ocbf_traci.comparison.benchmarks import COMMON_DIFFERENCES, OUTFLOW, SPEED, Published
from ocbf_traci.comparison.estimate import Estimate
from ocbf_traci.comparison.scores import HUMAN, UNCOORDINATED, Road, read_benchmark
from ocbf_traci.own_code import UNCONTROLLED
from ocbf_traci.report.charts import TIME_AXIS, Chart, Panel, Series
from ocbf_traci.report.page import Opening, write_page
from ocbf_traci.report.tables import Cell, Column, Table, save_tables
from ocbf_traci.report.wording import counted

UNCONFIRMED = "†"
_SCORES = {SPEED: ("mean speed", "m/s", 2), OUTFLOW: ("flow out", "vehicles/h", 0)}


def table_of(road: Road) -> Table:
    benchmark, methods = road.benchmark, road.methods
    name, unit, decimals = _SCORES[benchmark.measure]
    columns = [Column("Method"), Column(f"{name.capitalize()} ({unit})", decimals)]
    columns += [Column(f"Over {each} (%)", 1) for each in ("humans", UNCOORDINATED)]
    columns += [Column(each, 0) for each in ("Backlog", "Collisions", "With a CAV")]
    rows: list[list[Cell]] = [
        [
            *(method, each.score, each.gain_over(methods.get(HUMAN))),
            None if method in UNCONTROLLED else each.gain_over(methods.get(UNCOORDINATED)),
            each.backlog if benchmark.measure == OUTFLOW else None,
            *(each.collisions, each.cav_collisions),
        ]
        for method, each in methods.items()
    ]
    for each in benchmark.published:
        gain = Estimate(_published_gain(road, each), is_difference=True)
        label = f"published: {each.method} {UNCONFIRMED * bool(each.doubt)}".strip()
        rows.append([label, each.value, gain if gain.value else None, None, None, None, None])
    doubts = dict.fromkeys(each.doubt for each in benchmark.published if each.doubt)
    end_s, percent = road.settings["duration"], 100 * road.settings["penetration"]
    note = (
        f"{percent:.3g}% CAVs, scored from {benchmark.settling_share * end_s:g} to {end_s:g} s. "
        f"Published by {benchmark.source}. "
        + "".join(f"{UNCONFIRMED} Unconfirmed: {doubt}. " for doubt in doubts)
        + benchmark.differences
    )
    return Table(road.name, road.name, columns, rows, note).without_empty_columns()


def _published_gain(road: Road, figure: Published) -> float:
    return 100 * (figure.value / road.benchmark.published[0].value - 1)


def _best_published(road: Road) -> Published:
    return max(road.benchmark.published, key=lambda each: each.value)


def finding_of(road: Road) -> str:
    """Who gains beyond chance, against the humans and against the same CAVs without control."""
    humans, fair = road.methods.get(HUMAN), road.methods.get(UNCOORDINATED)
    gains = {
        method: gain
        for method, each in road.methods.items()
        if method not in UNCONTROLLED
        and (gain := each.gain_over(humans))
        and (control := each.gain_over(fair))
        and all(one.is_clear and one.value > 0 for one in (gain, control))
    }
    name, best = _SCORES[road.benchmark.measure][0], _best_published(road)
    parts: list[str] = []
    for method, gain in sorted(gains.items(), key=lambda each: -each[1].value):
        fault = ", but it collided" * bool(road.methods[method].cav_collisions)
        parts.append(f"{method} {'' if parts else f'raises the {name} '}by {gain.text(1)}%{fault}")
    found = f"against the humans, {'; '.join(parts)}"
    if not gains:
        found = f"no controller clearly raises the {name} over both baselines"
        if humans and humans.seeds == 1:
            found = "one seed gives no interval, so it shows no clear gain"
    doubt = ", unconfirmed" * bool(best.doubt)
    return f"{road.name}: {found}. Published: {_published_gain(road, best):.0f}%{doubt}."


def alerts_of(roads: list[Road]) -> list[str]:
    alerts = [f"A run failed: {failure}" for road in roads for failure in road.failures]
    for road in roads:
        for method, each in road.methods.items():
            if each.cav_collisions:
                collisions = counted(each.cav_collisions, "collision")
                alerts.append(f"{road.name}: {collisions} with a CAV under {method}.")
            if len(each.values) < each.seeds and not road.failures:
                alerts.append(f"{road.name}: {method} has runs too short to score. Raise duration.")
    return alerts


def _gains_chart(roads: list[Road]) -> Chart:
    methods = list(dict.fromkeys(each for road in roads for each in road.methods if each != HUMAN))
    panels = []
    for road in roads:
        best, humans = _best_published(road), road.methods.get(HUMAN)
        found = [each.gain_over(humans) if (each := road.methods.get(m)) else None for m in methods]
        found.append(Estimate(_published_gain(road, best)))
        at, gains = zip(*((index, each) for index, each in enumerate(found) if each), strict=True)
        values, errors = [each.value for each in gains], [each.half_width or 0.0 for each in gains]
        label = f"{_SCORES[road.benchmark.measure][0].capitalize()} over humans (%)"
        title = f"{road.name} {UNCONFIRMED * bool(best.doubt)}".strip()
        bars = Series("", at, values, kind="bars", y_error=errors)
        panels.append(Panel("", label, [bars], title, [*methods, "best published"]))
    caption = (
        "Higher is better. A pale bar is within its 95% interval. "
        f"{UNCONFIRMED} marks a road whose published figure is unconfirmed."
    )
    return Chart("gains", "Gain over human drivers", caption, panels)


def _timeline_chart(roads: list[Road]) -> Chart:
    panels = []
    for road in roads:
        is_closed, series = road.benchmark.measure == SPEED, []
        for style, (method, scores) in enumerate(road.methods.items()):
            if runs := list(scores.timelines.values()):
                periods = zip(
                    *(run[SPEED if is_closed else "backlog"] for run in runs), strict=False
                )
                means = [fmean(period) for period in periods]
                ends_s = [runs[0]["period_s"] * (index + 1) for index in range(len(means))]
                series.append(Series(method, ends_s, means, style, dashed=method in UNCONTROLLED))
        if series:
            label = "Mean speed (m/s)" if is_closed else "Cars waiting to enter"
            panels.append(Panel(TIME_AXIS, label, series, road.name))
    caption = (
        "Means over the seeds. The backlog is at the entrance, so a controller that only kept cars "
        "out would have the highest line."
    )
    return Chart(
        "timeline", "Speed on the closed roads, and backlog on the open ones", caption, panels
    )


def opening_of(roads: list[Road], changes: list[str]) -> Opening:
    seeds = max(each.seeds for road in roads for each in road.methods.values())
    facts = [
        counted(seeds, "seed"),
        *["± gives a 95% interval, and ~ a change within it"] * (seeds > 1),
    ]
    alerts = [f"Changed from the published set-up: {', '.join(changes)}."] if changes else []
    return Opening(
        "The published benchmarks of mixed traffic",
        " · ".join(facts),
        alerts + alerts_of(roads),
        [*map(finding_of, roads), COMMON_DIFFERENCES],
    )


def write_benchmark_report(folder: Path) -> Path:
    from ocbf_traci.report.figures import save_chart

    manifest, roads = read_benchmark(folder)
    tables = [table_of(road) for road in roads]
    save_tables(tables, folder)
    charts = [chart for chart in (_gains_chart(roads), _timeline_chart(roads)) if chart.panels]
    pictures = [(chart, base64.b64encode(save_chart(chart, folder)).decode()) for chart in charts]
    return write_page(
        folder,
        "benchmark.html",
        opening_of(roads, manifest["changes"]),
        command=manifest["command"],
        leading_pictures=pictures[:1],
        pictures=pictures[1:],
        leading_tables=tables,
        tables=[],
        controllers={method for road in roads for method in road.methods},
        warnings=[],
        provenance=roads[0].settings,
    )
