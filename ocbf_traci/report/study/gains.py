"""How a gain splits into automation, headway and control: in words, as a table and as a figure."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ocbf_traci.comparison.axes import CONTROLLED, UNCOORDINATED, Row, level_of, value_text
from ocbf_traci.comparison.study import Study
from ocbf_traci.comparison.summary import PARTS
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.study.verdicts import caveat, effect, nothing_controlled
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import listed
from ocbf_traci.results.measures import CAPACITY, MEASURES, TRIP

TOTAL = "in all"


def controlled_rows(study: Study, *free: str) -> list[Row]:
    rows = study.slice(*free)
    return [row for row in rows if level_of(row) == CONTROLLED and not nothing_controlled(row)]


def links(study: Study, row: Row) -> dict[str, tuple[Row, Row]]:
    """Each step from the humans to a row, by what it adds: the row after it, and the one before."""
    steps = pairwise(study.chain(row))
    return {listed(PARTS[level_of(old) : level_of(new)]): (new, old) for old, new in steps}


def main_measures(study: Study, row: Row) -> list[str]:
    """Those of time, consumption and capacity that a row has."""
    keys = (study.ranked_by, TRIP, "trip_fuel_ml", "trip_electricity_wh", "trip_co2_g", CAPACITY)
    return [key for key in dict.fromkeys(keys) if row.get(key)]


def split_findings(study: Study, rows: Sequence[Row], keys: Sequence[str]) -> Iterator[str]:
    """A sentence for each step. Rows share the steps between their baselines."""
    steps = {
        new["case"]: (part, new, old)
        for row in rows
        for part, (new, old) in links(study, row).items()
    }
    for part, new, old in sorted(steps.values(), key=lambda step: level_of(step[1])):
        subject = f"{part.capitalize()}: against {study.baseline_name(old)}, {study.who(new)}"
        if sentence := effect(study, subject, new, old, keys):
            yield sentence + caveat(study, new) * (level_of(new) == CONTROLLED)


def missing_baseline(study: Study, rows: Sequence[Row]) -> Iterator[str]:
    if unfair := [row for row in rows if UNCOORDINATED not in map(level_of, study.chain(row))]:
        if any(row["control_against"] for row in unfair):
            text = "steady keeps its driver's time gap, and not a CAV's"
        else:
            text = "a CAV also differs from a human in its headway, and in holding the speed limit"
        yield (
            f"Not all is control: what is said of {listed([study.who(row) for row in unfair])} "
            f"includes the headway, because {text}. Add uncoordinated, at the same settings, to "
            "tell them apart."
        )


def _steps(study: Study, row: Row) -> dict[str, tuple[Row, Row]]:
    found = links(study, row)
    return found | {TOTAL: (row, study.chain(row)[0])} if len(found) > 1 else found


def gains_table(study: Study) -> Table:
    rows = [row for row in controlled_rows(study, "penetration") if row["control_against"]]
    steps = [_steps(study, row) for row in rows]
    parts = sorted(
        {part for each in steps for part in each}, key=lambda p: (p == TOTAL, "control" in p, p)
    )
    cells: list[list[Cell]] = []
    decimals = []
    for row, own in zip(rows, steps, strict=True):
        first = study.chain(row)[0]
        share = value_text(100 * row["penetration"]) if "penetration" in study.swept else None
        for key in main_measures(study, row):
            changes = [study.difference(*own[part], key) if part in own else None for part in parts]
            if any(changes):
                start = study.mean(first, key)
                cells.append([study.who(row), share, MEASURES[key].heading, start, *changes])
                decimals.append(min(1, MEASURES[key].decimals))
    starts = listed(
        list(dict.fromkeys(study.baseline_name(study.chain(row)[0]) for row in rows)) or [""]
    )
    columns = [Column("Driver"), Column("CAVs (%)"), Column("Measure"), Column("At the start", 1)]
    columns += [Column(part.capitalize(), 1) for part in parts]
    note = f"Changes from {starts}, one step at a time, at {study.case('penetration')}."
    title = "Where the change comes from"
    return Table("gains", title, columns, cells, note, decimals).without_empty_columns()


def _bars(study: Study, row: Row, key: str, names: Sequence[str]) -> Iterator[Series]:
    """A figure that only some seeds have is left to the table, which can mark it."""
    xs, ys, errors = [], [], []
    for part, (new, old) in _steps(study, row).items():
        change = study.difference(new, old, key)
        if change is None or change.seeds or not old[key]:
            return
        xs.append(names.index(part))
        ys.append(100 * change.value / old[key])
        errors.append(100 * (change.half_width or 0) / old[key])
    yield Series(study.who(row), xs, ys, study.styles[study.who(row)], "bars", y_error=errors)


def gains_chart(study: Study) -> Iterator[Chart]:
    rows = [row for row in controlled_rows(study) if row["control_against"]]
    names = list(dict.fromkeys(part for row in rows for part in _steps(study, row)))
    labels = [name.capitalize().replace(" and ", "\nand ") for name in names]
    panels = []
    for key in main_measures(study, rows[0]) if rows else ():
        series = [each for row in rows for each in _bars(study, row, key, names)]
        title = MEASURES[key].name.capitalize()
        panels += [Panel("", "Change (%)", series, title, labels)] * (key != "trip_co2_g")
    caption = (
        f"At {study.case()}. Each step is a share of the value before it. A bar is pale if its "
        "change is within its 95% interval."
    )
    yield Chart("gains", "Where the change comes from", caption, panels)
