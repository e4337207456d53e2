"""The tables of a run."""

from collections.abc import Mapping
from typing import Any

from ocbf_traci.report.charts import ENERGY, OBJECTIVE, TRAVEL_TIME, TRIP_FUEL, TRIP_TIME
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent
from ocbf_traci.results.files import StoredRun

Group = Mapping[str, Any]

# The part of a summary that holds each measure, its key there, and its column.
_TRIPS = (("trip", "time_s", Column(TRIP_TIME, 2)), ("trip", "fuel_ml", Column(TRIP_FUEL, 1)))
_MAIN = (
    ("mean", "travel_time_s", Column(TRAVEL_TIME, 2)),
    ("p95", "travel_time_s", Column("Travel time, p95 (s)", 2)),
    ("mean", "entry_wait_s", Column("Entry wait (s)", 2)),
    ("p95", "entry_wait_s", Column("Entry wait, p95 (s)", 2)),
    ("mean", "energy", Column(ENERGY, 2)),
    ("mean", "objective", Column(OBJECTIVE, 2)),
    ("mean", "objective_with_wait", Column("With wait (m²/s³)", 2)),
    ("safety", "headway_violations", Column("Headway violations", 0)),
    ("safety", "min_headway_margin_m", Column("Least margin (m)", 2)),
)
_INCIDENTS = ("collisions", "cav_collisions", "controlled_collisions", "teleports")
_FURTHER = (
    ("mean", "fuel_ml", Column("Fuel (ml)", 1)),
    ("mean", "co2_g", Column("CO₂ (g)", 1)),
    ("mean", "rms_jerk_mps3", Column("RMS jerk (m/s³)", 2)),
    ("safety", "hard_braking_share", Column("Share that braked over 3 m/s²", 3)),
    ("safety", "min_ttc_s", Column("Least time to collision (s)", 2)),
    ("safety", "headway_inherited", Column("Headway inherited", 0)),
    ("safety", "headway_cut_in", Column("Headway taken by a cut-in", 0)),
)


def _by_group(
    name: str,
    title: str,
    heading: str,
    groups: Mapping[str, Group],
    measures: tuple[tuple[str, str, Column], ...],
) -> Table:
    columns = [Column(heading), Column("Vehicles", 0), *(column for *_, column in measures)]
    rows: list[list[Cell]] = [
        [label, group["vehicles"]["demanded"], *(group[part][key] for part, key, _ in measures)]
        for label, group in groups.items()
    ]
    return Table(name, title, columns, rows)


def _yardsticks(summary: Group, hindsight: Mapping[str, float] | None) -> Table:
    mean = summary["mean"]
    costs = {"Empty road": mean["empty_road_objective"]}
    if hindsight:
        costs["Hindsight"] = hindsight["objective"]
    rows: list[list[Cell]] = [
        [name, cost, excess_percent(mean["objective"], cost)] for name, cost in costs.items()
    ]
    rows.append(["This run", mean["objective"], None])
    columns = [Column("Plan"), Column(OBJECTIVE, 2), Column("This run is above it by (%)", 1)]
    note = (
        HINDSIGHT_NOTE
        if hindsight
        else "For a short run, ocbf-traci report --hindsight adds a row."
    )
    return Table("yardsticks", "Distance from the yardsticks", columns, rows, note)


def _counts(summary: Group) -> Table:
    safety = summary["safety"]
    counts = {
        "throughput (vehicles/h)": summary["throughput_vph"],
        **{key: safety[key] for key in _INCIDENTS if key in safety},
        **summary["control"],
    }
    names = {
        "cav_collisions": "collisions with a CAV",
        "controlled_collisions": "collisions with a CAV under control",
        "qps": "QPs",
        "infeasible_qps": "infeasible QPs",
    }
    rows: list[list[Cell]] = [
        [names.get(key, key.replace("_", " ")), value] for key, value in counts.items()
    ]
    return Table("counts", "Counts over the whole run", [Column("What"), Column("Count", 0)], rows)


def run_tables(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[Table]:
    """The results first, then the rest."""
    summary = run.summary
    trips = _TRIPS if "trip" in summary else ()  # an older run has none
    first, later = (trips, ()) if run.settings.own_files else ((), trips)
    kinds: dict[str, Group] = {"All": summary}
    if len(summary["by_kind"]) > 1:
        kinds |= {"CAVs": summary["by_kind"]["cav"], "Humans": summary["by_kind"]["human"]}
    return [
        _by_group("results", "Means for a vehicle", "Drivers", kinds, first + _MAIN),
        _yardsticks(summary, hindsight),
        _by_group("by-origin", "By origin lane", "Lane", summary["by_origin"], _MAIN),
        _by_group("comfort", "Fuel, comfort and near misses", "Drivers", kinds, later + _FURTHER),
        _counts(summary),
    ]
