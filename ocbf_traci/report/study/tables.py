"""The tables of a study."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean

from ocbf_traci.report.charts import TRAVEL_TIME
from ocbf_traci.report.study.axes import (
    COST,
    TRIP,
    Row,
    axes_of,
    heading,
    is_baseline,
    is_human,
    is_number,
    is_steady,
    value_text,
)
from ocbf_traci.report.study.data import Study
from ocbf_traci.report.study.gains import steady_note
from ocbf_traci.report.study.headways import HEADWAY_NOTE, INSIDE, OWN_DRIVING, headway_keys
from ocbf_traci.report.study.measures import MEASURES, Measure, chosen
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent
from ocbf_traci.results.summary import CRITICAL_DRAC_MPS2, CRITICAL_PET_S, CRITICAL_TTC_S

Field = tuple[Column, Callable[[Row], Cell]]


def _field(measure: Measure) -> Field:
    return Column(measure.heading, measure.decimals), measure.of


def _measures(*keys: str) -> list[Field]:
    return [_field(MEASURES[key]) for key in keys]


def _renamed(key: str, words: str) -> Field:
    return _field(MEASURES[key]._replace(heading=words))


def _plain(key: str, heading: str) -> Field:
    return Column(heading, 2), lambda row: row.get(key)


def _above(key: str, heading: str) -> Field:
    return Column(heading, 1), lambda row: excess_percent(row["objective"], row.get(key))


_HEADWAY = _measures(*INSIDE, OWN_DRIVING)
_SPLIT = _measures("automation_diff", "control_diff")
_RESULTS = [
    *_measures("travel_time_s", "entry_wait_s", "energy", "objective"),
    _renamed(COST, "With wait (m²/s³)"),
    *_measures(f"{COST}_diff"),
]
_PAPER = [
    *_measures("travel_time_s"),
    _plain("published_travel_time_s", "Published time (s)"),
    *_measures("energy"),
    _plain("published_energy", "Published energy (m²/s³)"),
    *_measures("objective"),
    _plain("published_objective", "Published objective (m²/s³)"),
    _above("published_objective", "Above it by (%)"),
    *_HEADWAY,
]
_YARDSTICKS = [
    *_measures("objective", "empty_road_objective"),
    _above("empty_road_objective", "Above the empty road (%)"),
    *_measures("hindsight_objective"),
]
_COUNTS = {
    "demanded": "Vehicles",
    "unfinished": "Unfinished",
    "never_entered": "Never entered",
    "removed": "Taken off the road",
    "collisions": "Collisions",
    "cav_collisions": "With a CAV",
    "controlled_collisions": "Under control",
    "teleports": "Teleports",
    "headway_inside": "Inside the headway",
    "headway_violations": "Headway violations",
    "headway_inherited": "Inherited",
    "headway_cut_in": "Cut in on",
    "headway_handed_over": "While handed over",
}
# The worst of all seeds, and the vehicles that passed the threshold of SUMO's SSM device.
_NEAR_MISSES = (
    ("min_ttc_s", min, "critical_ttc", f"Under {CRITICAL_TTC_S:g} s (vehicles)"),
    ("min_pet_s", min, "critical_pet", f"Under {CRITICAL_PET_S:g} s (vehicles)"),
    ("max_drac_mps2", max, "critical_drac", f"Over {CRITICAL_DRAC_MPS2:g} m/s² (vehicles)"),
)
_TRAFFIC = _measures(
    *("delay_s", "travel_time_p95_s", "entry_wait_p95_s", "throughput_vph"),
    *("discharge_per_lane_vph", "fuel_ml", "electricity_wh", "co2_g"),
    *("rms_jerk_mps3", "hard_braking_share"),
)
_CONTROL = [
    *_measures("qps", "infeasible_qps", "guard_interventions"),
    _renamed("messages", "Messages"),
]
_KINDS = [
    _renamed("cav_objective", "CAVs (m²/s³)"),
    _renamed("human_objective", "Humans (m²/s³)"),
    _renamed("objective", "All (m²/s³)"),
]


def _key_cell(row: Row, axis: str) -> Cell:
    if not axes_of(row, [axis]):
        return None
    return row[axis] if is_number(row[axis]) else value_text(row[axis])


def _label(row: Row) -> str:
    return f"{row['label']}{' !' if row['flag'] else ''}"


def _table(study: Study, name: str, title: str, fields: list[Field], rows: list[Row]) -> Table:
    columns = [Column("Driver"), *(Column(heading(axis)) for axis in study.swept)]
    cells: list[list[Cell]] = [
        [
            _label(row),
            *(_key_cell(row, axis) for axis in study.swept),
            *(cell(row) for _, cell in fields),
        ]
        for row in rows
    ]
    columns += [column for column, _ in fields]
    return Table(name, title, columns, cells).without_empty_columns()


def _over_seeds(
    study: Study, column: Column, key: str, combine: Callable[[list[float]], float]
) -> Field:
    """Totals and worst cases, because a mean over seeds would round a rare fault away."""
    return column, lambda row: combine(values) if (values := study.by_seed(row, key)) else None


def _safety_fields(study: Study) -> list[Field]:
    worst = (MEASURES[key] for key in ("min_headway_margin_m", "min_ttc_s"))
    return [
        *(_over_seeds(study, Column(words, 0), key, sum) for key, words in _COUNTS.items()),
        *_measures(*INSIDE[1:]),
        *(_over_seeds(study, Column(each.heading, 2), each.key, min) for each in worst),
    ]


def _near_miss_fields(study: Study) -> list[Field]:
    return [
        field
        for key, worst, count, words in _NEAR_MISSES
        for field in (
            _over_seeds(study, Column(MEASURES[key].heading, 2), key, worst),
            _over_seeds(study, Column(words, 0), count, sum),
        )
    ]


def _by_approach(study: Study) -> Table:
    rows: list[list[Cell]] = []
    for row in study.slice():
        groups = defaultdict(list)
        for summary in study.summaries_of(row):
            for edge, approach in summary.get("by_approach", {}).items():
                groups[edge].append(approach)
        for edge, seeds in sorted(groups.items()):
            means = (fmean(each[key] for each in seeds) for key in ("vehicles", "delay_s"))
            rows.append([_label(row), edge, *means, max(each["max_delay_s"] for each in seeds)])
    columns = [Column("Driver"), Column("Approach"), Column("Vehicles in a run", 0)]
    columns += [Column("Delay (s)", 1), Column("Longest delay (s)", 1)]
    note = f"At {study.case()}. Means over seeds, and the longest delay of all seeds."
    return Table("by-approach", "Delay by approach", columns, rows, note)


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


def in_order(study: Study) -> list[Row]:
    """Rows that are compared with each other stand together, the baselines last."""
    shared = axes_of({**study.base, "controller": "human"}, study.swept)
    shared = [axis for axis in shared if all(axes_of(row, [axis]) for row in study.rows)]
    shared.sort(key=lambda axis: axis != "demand_scale")

    def place(row: Row) -> tuple[int, ...]:
        places = [study.values[axis].index(row[axis]) for axis in shared]
        if study.manifest["kind"] == "paper" and "demand_scale" in shared:
            places[0] *= -1  # the paper's own demand comes first
        return *places, is_human(row), is_steady(row)

    return sorted(study.rows, key=place)


def _results_note(study: Study) -> str:
    headway = HEADWAY_NOTE if headway_keys(study) == INSIDE else ""
    if not study.compares:
        return headway
    asked = study.manifest.get("reference")
    references = ", ".join(dict.fromkeys(filter(None, (row["reference"] for row in study.rows))))
    differences = (
        "Differences are paired by seed, from the reference at the same settings "
        f"({asked or references}), whose own cell is empty."
    )
    return " ".join(filter(None, (differences, steady_note(study), headway)))


def table_of(study: Study, measures: Sequence[str]) -> Table:
    """The measures that a user chooses."""
    fields = list(map(_field, chosen(study, measures)))
    table = _table(study, "chosen", "Means over seeds", fields, in_order(study))
    if any(column.heading.startswith("Δ") for column in table.columns):
        return replace(table, note="Δ is the difference from the reference, paired by seed.")
    return table


def study_tables(study: Study) -> list[Table]:
    """The tables that have rows, the main one first."""
    if all(row[study.ranked_by] is None for row in study.rows):
        return []
    rows = in_order(study)
    controlled = [row for row in rows if not is_baseline(row)]
    mixed = [row for row in rows if row["cav_objective"] and row["human_objective"]]
    published = [row for row in rows if row.get("published_travel_time_s") is not None]
    by_trips = study.ranked_by == TRIP
    results = [*_RESULTS, *([] if by_trips else _SPLIT), *_HEADWAY]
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
            _table(study, "results", "Means for a vehicle", results, rows),
            note=_results_note(study),
        ),
        replace(
            _table(study, "yardsticks", "Distance from the yardsticks", yardsticks, rows),
            note=hindsight_note if study.manifest.get("hindsight") else "",
        ),
        _table(study, "by-kind", "Objective in mixed traffic", _KINDS, mixed),
        _table(study, "safety", "Safety, over all seeds together", _safety_fields(study), rows),
        _table(study, "near-misses", "Near misses, over all seeds", _near_miss_fields(study), rows),
        _table(study, "traffic", "Traffic, fuel and comfort", _TRAFFIC, rows),
        _table(study, "control", "Computation and messages", _CONTROL, controlled),
        _by_approach(study),
        _by_origin(study),
    ]
    with_trips = [row for row in rows if row.get(TRIP) is not None]
    fields = [*_measures(TRIP, f"{TRIP}_diff"), *(_SPLIT if by_trips else [])]
    fields += [*_measures("trip_fuel_ml", "trip_electricity_wh", "trip_vehicles"), *_HEADWAY]
    trips = _table(study, "trips", "Whole trips, of the same vehicles", fields, with_trips)
    trips = replace(trips, note=_results_note(study))
    tables.insert(0 if by_trips else 2, trips)
    return [table for table in tables if table.rows]
