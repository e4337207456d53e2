"""The report of one run. Every run writes its page, so the page needs no heavy library."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError
from ocbf_traci.report import charts
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.excerpt import Excerpt, read_excerpt
from ocbf_traci.report.page import Opening, write_page
from ocbf_traci.report.run.findings import run_alerts, run_findings
from ocbf_traci.report.run.roads import zone_roads
from ocbf_traci.report.run.tables import run_tables
from ocbf_traci.report.stored import busiest_first, read_road, sample_period_s, top_speed
from ocbf_traci.report.tables import save_tables
from ocbf_traci.report.wording import counted, listed, scenario_name
from ocbf_traci.results.files import StoredRun, read_run, require_keys
from ocbf_traci.results.measures import MEASURES
from ocbf_traci.settings import Settings

_REPLAY_COLUMNS = ("number", "id", "kind", "length_m", "travel_time_s", "energy")
_SUMMARY_PARTS = ("vehicles", "mean", "safety", "control", "headways", "by_origin", "by_kind")
_AFTER_EXIT_S = 60.0  # a vehicle can still be in the trace for a while after its zone


def run_charts(run: StoredRun) -> list[Chart]:
    made = []
    panels = [
        Panel(
            charts.TIME_AXIS,
            MEASURES[key].heading,
            [Series("", *charts.running_mean(run.vehicles, key))],
        )
        for key in ("travel_time_s", "energy")
    ]
    if panels[0].series[0].x:
        caption = "Means over all vehicles that had left by each time, those of a warm-up too."
        made.append(Chart("running-means", "Running means", caption, panels))
    headways = run.summary["headways"]
    if any(headways["counts"]):
        series = charts.headway_series("", headways["counts"], headways["bin_s"])
        made.append(charts.headway_chart([series], run.settings.headway))
    if len(run.summary.get("flow_density", {}).get("points", ())) > 1:
        made.append(charts.flow_density_chart(run.summary["flow_density"], run.settings.headway))
    return made


def _vehicles_shown(run: StoredRun, excerpt: Excerpt) -> list[list[Any]]:
    return [
        [
            round(value, 2) if isinstance(value := vehicle[column], float) else value
            for column in _REPLAY_COLUMNS
        ]
        for vehicle in run.vehicles
        if (vehicle["arrival_s"] or 0) <= excerpt.end_s
        and (vehicle["exit_s"] or math.inf) + _AFTER_EXIT_S >= excerpt.start_s
    ]


def _span(excerpt: Excerpt, period_s: float) -> str:
    span = f"from {excerpt.start_s:g} s to {excerpt.end_s:g} s, every {period_s:g} s"
    if excerpt.whole:
        return f"The whole run, {span}."
    return (
        f"Only a part of the run is replayed and drawn here: {span}. The tables cover all of it. "
        "For another part, use ocbf-traci report DIR --start SECONDS."
    )


def title_of(settings: Settings) -> str:
    who = settings.controller
    if not settings.is_controlled:
        who = f"{who.capitalize()} drivers ({Path(settings.driver).name})"
    return f"{who} on {scenario_name(settings.model_dump())}"


def _opening(
    run: StoredRun, road: Mapping[str, Any], hindsight: Mapping[str, float] | None
) -> Opening:
    settings = run.settings
    facts = [
        f"α = {settings.alpha:g}",
        f"demand × {settings.demand_scale:g}",
        f"seed {settings.seed}",
    ]
    if settings.controller != "human" and settings.penetration < 1:
        facts.append(f"{settings.penetration:.0%} CAVs")
    if settings.is_controlled:
        optional = {
            "with noise": settings.noise,
            f"delay {settings.delay:g} s": settings.delay > 0,
            f"{settings.loss:.0%} of messages lost": settings.loss > 0,
            "event-triggered": settings.trigger == "event",
        }
        facts += [fact for fact, applies in optional.items() if applies]
    notes = []
    if len(road["zones"]) > 1:
        facts.append(counted(len(road["zones"]), "zone"))
        notes.append("A vehicle's measures add up over the zones that it passed.")
    if road["signalised"]:
        notes.append(f"Signalised junctions were left to SUMO: {listed(road['signalised'])}.")
    alerts, findings = run_alerts(run), run_findings(run, hindsight)
    return Opening(title_of(settings), " · ".join(facts), alerts, findings, notes)


def _write_page(
    run: StoredRun,
    road: Mapping[str, Any],
    excerpt: Excerpt | None,
    hindsight: Mapping[str, float] | None,
) -> Path:
    settings, road = run.settings, busiest_first(road, run.summary)
    data = {
        "lanes": road["lanes"],
        "zones": road["zones"],
        "roads": [asdict(each) for each in zone_roads(road)],
        "vehicle_columns": _REPLAY_COLUMNS,
        "vehicles": _vehicles_shown(run, excerpt) if excerpt else [],
        "charts": [asdict(chart) for chart in run_charts(run)],
        "palette": charts.PALETTE,
        "period_s": sample_period_s(settings),
        "top_speed": top_speed(road, settings.v_max),
        "u_min": settings.u_min,
        "u_max": settings.u_max,
    }
    results, *tables = run_tables(run, hindsight)
    return write_page(
        run.folder,
        "run.html",
        _opening(run, road, hindsight),
        data=data,
        trace=excerpt.base64_pieces() if excerpt else (),
        span=_span(excerpt, sample_period_s(settings)) if excerpt else "",
        leading_tables=[results],
        tables=tables,
        provenance=settings.model_dump(mode="json") | run.summary["versions"],
    )


def write_run_page(folder: Path, run: StoredRun | None = None) -> Path:
    """Write report.html into a run's folder. With no ``run`` given, it is read from there."""
    return _write_page(run or read_run(folder), read_road(folder), read_excerpt(folder), None)


def write_run_report(folder: Path, *, start_s: float = 0.0, with_hindsight: bool = False) -> Path:
    """Write the page, and save the figures and tables beside it."""
    run, road = read_run(folder), read_road(folder)
    require_keys(run.summary, _SUMMARY_PARTS, folder / "summary.json")
    if first := next(iter(run.vehicles), None):
        require_keys(first, _REPLAY_COLUMNS, folder / "vehicles.csv")
    excerpt = read_excerpt(folder, start_s)
    if start_s and not excerpt:
        raise InputError(
            f"The trace in {folder} ends before {start_s:g} s. Give an earlier --start."
        )
    hindsight = None
    if with_hindsight:
        from ocbf_traci.report.hindsight import solve_hindsight

        hindsight = solve_hindsight(run)

    from ocbf_traci.report.figures import save_chart
    from ocbf_traci.report.run.trajectories import save_trajectory_figures

    save_tables(run_tables(run, hindsight), folder)
    for chart in run_charts(run):
        save_chart(chart, folder)
    if excerpt:
        save_trajectory_figures(run, road, excerpt)
    return _write_page(run, road, excerpt, hindsight)
