"""The tables of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from operator import itemgetter
from statistics import fmean
from typing import Any

from ocbf_traci.comparison.axes import (
    Row,
    axes_of,
    heading,
    is_baseline,
    is_number,
    level_of,
    value_text,
)
from ocbf_traci.comparison.study import Study
from ocbf_traci.own_code import BUILT_IN, CODE_KEYS
from ocbf_traci.report.study.gains import gains_table
from ocbf_traci.report.study.lines import reading
from ocbf_traci.report.study.zones import zones_table
from ocbf_traci.report.tables import UNCLEAR, Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent
from ocbf_traci.results.files import read_computing
from ocbf_traci.results.measures import (
    CAPACITY,
    COST,
    MEASURES,
    PARTS_OF_A_SUMMARY,
    TRIP,
    entries_of,
    look_up,
)

Field = tuple[Column, Callable[[Row], Cell]]

_SAFETY = "hard_braking_share headway_inside_share collisions"
# Each table's title and measures. The first two also get the user's metrics.
_TABLES = {
    "results": f"""Means for a vehicle, in the zones:
        travel_time_s entry_wait_s energy objective {COST} {COST}_diff METRICS {_SAFETY}""",
    "trips": f"""Whole trips, of the same vehicles: {TRIP} {TRIP}_diff trip_fuel_ml
        trip_fuel_ml_diff trip_electricity_wh trip_co2_g METRICS {_SAFETY}""",
    "headway": """Inside the headway, and why: headway_inside_share headway_inside_time_share
        min_margin_m headway_violation_share cav_headway_violations human_headway_violations
        headway_inherited headway_cut_in headway_handed_over min_headway_margin_m""",
    "safety": """Safety, over all seeds together: demanded unfinished never_entered removed
        collisions cav_collisions controlled_collisions teleports headway_violations""",
    "near-misses": """Near misses, over all seeds together:
        min_ttc_s critical_ttc max_drac_mps2 critical_drac min_pet_s critical_pet""",
    "traffic": f"""Traffic, fuel and comfort in the zones: delay_s travel_time_p95_s
        entry_wait_p95_s throughput_vph {CAPACITY} fuel_ml electricity_wh co2_g rms_jerk_mps3""",
    "by-kind": "Objective in mixed traffic: cav_objective human_objective objective",
    "yardsticks": "The yardsticks: objective empty_road_objective hindsight_objective",
    "control": """Computing and messages, over all seeds together:
        qps infeasible_qps guard_interventions messages""",
    "paper": f"Beside the paper's Table I: travel_time_s energy objective {_SAFETY}",
}
_PAPER_NOTE = (
    "The paper gives one value for each row, at its stated demand; it is repeated beside every "
    "demand here. Its human drivers are Vissim's."
)


def _mean(study: Study, key: str) -> Field:
    return Column.of(study.measure(key)), reading(study, key)


def _fields(study: Study, words: str) -> Iterator[Field]:
    """Means, but for the counts and the extremes, which are of all seeds together."""
    for key in words.split():
        if key == "METRICS":
            yield from (_mean(study, name) for name in study.manifest.get("metrics", ()))
        elif key in MEASURES and MEASURES[key].over_seeds:
            yield Column.of(MEASURES[key]), partial(_together, study, key)
        else:
            yield _mean(study, key)


def _together(study: Study, key: str, row: Row) -> Cell:
    return _over(MEASURES[key].over_seeds, study.by_seed(row, key).values())


def _over(combine: Callable[[list[float]], float] | None, values: Iterable[Any]) -> float | None:
    known = [each for each in values if each is not None]
    return (combine or fmean)(known) if known else None


def _label(row: Row) -> str:
    return f"{row['label']}{' !' if row['flag'] else ''}"


def _names(study: Study, row: Row) -> Iterator[Cell]:
    yield _label(row)
    for axis in study.swept:
        value = row[axis] if axes_of(row, [axis]) else None
        yield value if value is None or is_number(value) else value_text(value)


def _table(study: Study, name: str, title: str, fields: list[Field], rows: list[Row]) -> Table:
    columns = [Column("Driver"), *(Column(heading(axis)) for axis in study.swept)]
    cells = [[*_names(study, row), *(cell(row) for _, cell in fields)] for row in rows]
    table = Table(name, title, columns + [c for c, _ in fields], cells).without_empty_columns()
    references = ", ".join(dict.fromkeys(filter(None, (row["reference"] for row in rows))))
    note = (
        "Δ is the difference from the reference at the same settings "
        f"({study.manifest.get('reference') or references}), paired by seed. {UNCLEAR} marks "
        "one that is within its interval."
    )
    return replace(table, note=note * any(each.heading[0] == "Δ" for each in table.columns))


def _further_fields(study: Study, name: str) -> Iterator[Field]:
    """Those of a table that are no measure of one run."""

    def above(key: str, row: Row) -> Cell:
        best, own = study.by_seed(row, key), study.by_seed(row, "objective")
        if key.startswith("published"):
            return excess_percent(row["objective"], row[key])
        return excess_percent(sum(own[seed] for seed in best), sum(best.values()))

    def computing(key: str, figure: str, row: Row) -> Cell:
        times = map(read_computing, study.folders_of(row).values())
        found = (look_up(each, f"{key}.{figure}_ms") for each in times)
        return _over(fmean if figure == "mean" else max, found)

    if name == "paper":
        for key in ("travel_time_s", "energy", "objective"):
            words = f"Published {MEASURES[key].heading.lower()}"
            yield Column(words, 2), itemgetter(f"published_{key}")
        yield Column("Above it (%)", 1), partial(above, "published_objective")
    elif name == "yardsticks":
        yield Column("Above the empty road (%)", 1), partial(above, "empty_road_objective")
        yield Column("Above hindsight (%)", 1), partial(above, "hindsight_objective")
    elif name == "control" and has_own_code(study):  # times differ from one day to the next
        yield from _fields(study, "overruled")
        for key, figure in product(("controller", "coordinator"), ("mean", "longest")):
            words = f"Computing time of the {key}, {figure} (ms)"
            yield Column(words, 4), partial(computing, key, figure)


def has_own_code(study: Study) -> bool:
    named = (study.setting(key, row) for row in study.rows for key in CODE_KEYS)
    return any(name not in (None, "none", *BUILT_IN) for name in named)


def _by_part(study: Study, part: str) -> Table:
    (title, kind, measures), rows = PARTS_OF_A_SUMMARY[part], list[list[Cell]]()
    for row in study.slice():
        groups = defaultdict(list)
        for summary in study.summaries_of(row).values():
            for name, group in entries_of(summary, part).items():
                groups[name].append(group)
        for name, seeds in sorted(groups.items()):
            values = (_over(each.over_seeds, map(each.shown, seeds)) for each in measures)
            rows.append([_label(row), name, *values])
    note = f"At {study.case()}. Means over seeds; a least or longest figure is that of all seeds."
    columns = [Column("Driver"), Column(kind), *map(Column.of, measures)]
    return Table(part.replace("_", "-"), title, columns, rows, note)


def in_order(study: Study) -> list[Row]:
    """Rows that are compared with each other stand together, the baselines last."""
    shared = axes_of({**study.base, "controller": "human"}, study.swept)
    shared = [axis for axis in shared if all(axes_of(row, [axis]) for row in study.rows)]
    shared.sort(key=lambda axis: axis != "demand_scale")

    def place(row: Row) -> tuple[int, ...]:
        places = [study.values[axis].index(row[axis]) for axis in shared]
        if study.manifest["kind"] == "paper" and "demand_scale" in shared:
            places[0] *= -1  # the paper's own demand comes first
        return *places, -level_of(row, by_name=True)

    return sorted(study.rows, key=place)


def table_of(study: Study, measures: Sequence[str]) -> Table:
    """The measures that a user chooses."""
    fields = [_mean(study, key) for key in measures]
    return _table(study, "chosen", "Means over seeds", fields, in_order(study))


def study_tables(study: Study) -> list[Table]:
    """The tables that have rows, the main one first."""
    if all(row[study.ranked_by] is None for row in study.rows):
        return []
    rows, made = in_order(study), {}
    chosen = {
        "paper": [row for row in rows if row.get("published_travel_time_s")],
        "trips": [row for row in rows if row[TRIP] is not None],
        "by-kind": [row for row in rows if row["cav_objective"] and row["human_objective"]],
        "control": [row for row in rows if not is_baseline(row)],
    }
    notes = {"paper": _PAPER_NOTE, "yardsticks": HINDSIGHT_NOTE * study.manifest["hindsight"]}
    for name, text in _TABLES.items():
        title, _, words = text.partition(":")
        fields = [*_fields(study, words), *_further_fields(study, name)]
        table = _table(study, name, title, fields, chosen.get(name, rows))
        made[name] = replace(table, note=notes.get(name, table.note))
    tables = [made.pop("paper"), made.pop("trips" if study.ranked_by == TRIP else "results")]
    tables += [gains_table(study), zones_table(study), *made.values()]
    tables += [_by_part(study, part) for part in PARTS_OF_A_SUMMARY]
    return [table for table in tables if table.rows]


def leading_tables(study: Study, tables: list[Table]) -> list[Table]:
    """Those that go with the conclusion."""
    names = ("gains", *["control"] * has_own_code(study))
    return [table for table in tables if table is tables[0] or table.name in names]
