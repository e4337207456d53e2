"""The tables of a study."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from statistics import fmean

from ocbf_traci.report.charts import ENERGY, OBJECTIVE, TRAVEL_TIME, TRIP_FUEL, TRIP_TIME
from ocbf_traci.report.study.data import AXES, TRIP, Row, Study, estimate, is_human
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent

Field = tuple[Column, Callable[[Row], Cell]]


def _measure(key: str, heading: str, decimals: int = 2, factor: float = 1.0) -> Field:
    return Column(heading, decimals), lambda row: estimate(row, key, factor)


def _plain(key: str, heading: str, decimals: int | None = 2) -> Field:
    return Column(heading, decimals), lambda row: row.get(key)


def _above(key: str, heading: str) -> Field:
    return Column(heading, 1), lambda row: excess_percent(row["objective"], row.get(key))


_TIME = _measure("travel_time_s", TRAVEL_TIME)
_WAIT = _measure("entry_wait_s", "Entry wait (s)")
_ENERGY = _measure("energy", ENERGY)
_OBJECTIVE = _measure("objective", OBJECTIVE)
_VIOLATIONS = _measure("headway_violation_share", "Broke the headway (%)", 1, 100)
_RESULTS = [
    _TIME,
    _WAIT,
    _ENERGY,
    _OBJECTIVE,
    _measure("objective_with_wait", "With wait (m²/s³)"),
    _measure("objective_with_wait_diff", "With wait, less the reference"),
    _VIOLATIONS,
]
_TRIPS = [
    _measure(TRIP, TRIP_TIME),
    _measure(f"{TRIP}_diff", "Trip, less the reference (s)"),
    _measure("trip_fuel_ml", TRIP_FUEL, 1),
    _measure("trip_vehicles", "Trips in a run", 0),
    _VIOLATIONS,
]
_PAPER = [
    _TIME,
    _plain("published_travel_time_s", "Published time (s)"),
    _ENERGY,
    _plain("published_energy", "Published energy (m²/s³)"),
    _OBJECTIVE,
    _plain("published_objective", "Published objective (m²/s³)"),
    _above("published_objective", "Above it by (%)"),
    _VIOLATIONS,
]
_YARDSTICKS = [
    _OBJECTIVE,
    _measure("empty_road_objective", "Empty road (m²/s³)"),
    _above("empty_road_objective", "Above the empty road (%)"),
    _measure("hindsight_objective", "Hindsight (m²/s³)"),
]
_COUNTS = {
    "demanded": "Vehicles",
    "unfinished": "Unfinished",
    "never_entered": "Never entered",
    "collisions": "Collisions",
    "cav_collisions": "With a CAV",
    "controlled_collisions": "Under control",
    "teleports": "Teleports",
    "headway_violations": "Headway violations",
    "headway_inherited": "Inherited",
    "headway_cut_in": "Cut in on",
}
_TRAFFIC = [
    _measure("travel_time_p95_s", "Travel time, p95 (s)", 1),
    _measure("entry_wait_p95_s", "Entry wait, p95 (s)", 1),
    _measure("throughput_vph", "Throughput (vehicles/h)", 0),
    _measure("fuel_ml", "Fuel (ml)", 1),
    _measure("co2_g", "CO₂ (g)", 1),
    _measure("rms_jerk_mps3", "RMS jerk (m/s³)"),
    _measure("hard_braking_share", "Braked over 3 m/s² (%)", 1, 100),
]
_CONTROL = [
    _measure("qps", "QPs in a run", 0),
    _measure("infeasible_qps", "Infeasible QPs", 0),
    _measure("guard_interventions", "Guard interventions", 0),
    _measure("messages", "Messages", 0),
]
_KINDS = [
    _measure("cav_objective", "CAVs (m²/s³)"),
    _measure("human_objective", "Humans (m²/s³)"),
    _measure("objective", "All (m²/s³)"),
]


def _key_cell(study: Study, row: Row, axis: str) -> Cell:
    if axis not in study.axes_of(row):
        return None
    value: Cell = ("yes" if row[axis] else "no") if axis == "noise" else row[axis]
    return value


def _label(row: Row) -> str:
    return f"{row['label']}{' !' if row['flag'] else ''}"


def _table(study: Study, name: str, title: str, fields: list[Field], rows: list[Row]) -> Table:
    columns = [Column("Driver"), *(Column(AXES[axis]) for axis in study.swept)]
    cells: list[list[Cell]] = [
        [
            _label(row),
            *(_key_cell(study, row, axis) for axis in study.swept),
            *(cell(row) for _, cell in fields),
        ]
        for row in rows
    ]
    columns += [column for column, _ in fields]
    return Table(name, title, columns, cells).without_empty_columns()


def _safety_fields(study: Study) -> list[Field]:
    """Totals and worst cases, because a mean over seeds would round a rare fault away."""

    def over_seeds(column: Column, key: str, combine: Callable[[list[float]], float]) -> Field:
        return column, lambda row: combine(values) if (values := study.by_seed(row, key)) else None

    return [
        *(over_seeds(Column(heading, 0), key, sum) for key, heading in _COUNTS.items()),
        over_seeds(Column("Least margin (m)", 2), "min_headway_margin_m", min),
        over_seeds(Column("Least time to collision (s)", 2), "min_ttc_s", min),
    ]


def _by_origin(study: Study) -> Table:
    measures = [
        (part, key) for key in ("travel_time_s", "entry_wait_s") for part in ("mean", "p95")
    ]
    rows: list[list[Cell]] = []
    for row in study.slice():
        groups = defaultdict(list)
        for summary in study.summaries_of(row):
            for origin, group in summary["by_origin"].items():
                if group["mean"]["travel_time_s"] is not None:
                    groups[origin].append(group)
        rows += [
            [_label(row), origin, *(fmean(g[part][key] for g in seeds) for part, key in measures)]
            for origin, seeds in sorted(groups.items())
        ]
    headings = (TRAVEL_TIME, "Travel time, p95 (s)", "Entry wait (s)", "Entry wait, p95 (s)")
    columns = [Column("Driver"), Column("Lane"), *(Column(heading, 2) for heading in headings)]
    note = f"At {study.case()}. Means over seeds."
    return Table("by-origin", "By origin lane", columns, rows, note)


def study_tables(study: Study) -> list[Table]:
    """The tables that have rows, the main one first."""
    if all(row[study.ranked_by] is None for row in study.rows):
        return []
    rows = sorted(study.rows, key=lambda row: (-row["demand_scale"], row["alpha"], is_human(row)))
    controlled = [row for row in rows if not is_human(row)]
    mixed = [row for row in controlled if row["cav_objective"] and row["human_objective"]]
    published = [row for row in rows if row.get("published_travel_time_s") is not None]
    references = ", ".join(dict.fromkeys(row["reference"] for row in rows if row["reference"]))
    compared = any(row["reference"] != row["label"] for row in rows)
    results_note = (
        f"Differences are paired by seed, from the reference at the same α and demand "
        f"({references}), whose own cell is empty."
    )
    paper_note = (
        "The paper gives one value for each row, at its stated demand; it is repeated beside every "
        "demand here. Its human drivers are Vissim's."
    )
    hindsight_note = (
        f"{HINDSIGHT_NOTE} It is found only for a short run in one zone, in which every vehicle "
        "finished and kept the headway."
    )
    yardsticks: list[Field] = [
        *_YARDSTICKS,
        (Column("Above hindsight (%)", 1), lambda row: study.hindsight_of(row)[1]),
        (Column("Seeds with hindsight", 0), lambda row: study.hindsight_of(row)[0] or None),
    ]
    tables = [
        replace(
            _table(study, "paper", "Beside the paper's Table I", _PAPER, published), note=paper_note
        ),
        replace(
            _table(study, "results", "Means for a vehicle", _RESULTS, rows),
            note=results_note if compared else "",
        ),
        replace(
            _table(study, "yardsticks", "Distance from the yardsticks", yardsticks, rows),
            note=hindsight_note if study.manifest.get("hindsight") else "",
        ),
        _table(study, "by-kind", "Objective in mixed traffic", _KINDS, mixed),
        _table(study, "safety", "Safety, over all seeds together", _safety_fields(study), rows),
        _table(study, "traffic", "Traffic, fuel and comfort", _TRAFFIC, rows),
        _table(study, "control", "Computation and messages", _CONTROL, controlled),
        _by_origin(study),
    ]
    with_trips = [row for row in rows if row.get(TRIP) is not None]
    trips = _table(study, "trips", "Whole trips, of the same vehicles", _TRIPS, with_trips)
    trips = replace(trips, note=results_note if compared else "")
    tables.insert(0 if study.ranked_by == TRIP else 2, trips)
    return [table for table in tables if table.rows]
