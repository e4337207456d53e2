"""A study's results for the terminal."""

from collections.abc import Callable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocbf_traci.report.study.axes import (
    COST,
    TRIP,
    Row,
    axes_of,
    has_cavs,
    is_baseline,
    is_human,
    is_metered,
    is_steady,
    value_text,
)
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.study.findings import headlines
from ocbf_traci.report.study.gains import (
    amount,
    is_clear,
    nothing_controlled,
    split_of,
    steady_note,
)
from ocbf_traci.report.study.headways import INSIDE, OWN_DRIVING, headway_words
from ocbf_traci.report.study.tables import in_order

_HEADINGS = {"alpha": "α", "demand_scale": "demand", "penetration": "CAVs"}
_OTHER_CAUSES = {
    "inherited": "headway_inherited",
    "cut in\non": "headway_cut_in",
    "handed\nover": "headway_handed_over",
}
_PIPE_WIDTH = 200  # so that a file gets each row on one line
_NONE = "-"

Cells = Callable[[Study, Row], dict[str, str]]


def print_summary(study: Study) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    rows, paper = in_order(study), study.manifest["kind"] == "paper"
    for cells in [_beside_table_one, _headway] if paper else [_outcome, _details, _headway]:
        if table := _table(study, rows, cells):
            console.print(table)
    flags = [f"* {study.name(row)}: {row['flag']}." for row in rows if row["flag"]]
    verdicts = filter(
        None, (_verdict(study, row) for row in sorted(rows, key=lambda row: not is_steady(row)))
    )
    for paragraph in ([_legend(study, paper), *flags], [*verdicts, *headlines(study)]):
        for note in paragraph:
            console.print(note, soft_wrap=not console.is_terminal)
        if paragraph:
            console.print()


def _table(study: Study, rows: Sequence[Row], cells: Cells) -> Table | None:
    lines = [(_keys(study, row), cells(study, row)) for row in rows]
    shown = [key for key in lines[0][1] if any(own[key] != _NONE for _, own in lines)]
    if not shown:
        return None
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate([*lines[0][0], *shown]):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    for keys, own in lines:
        table.add_row(*map(Text, [*keys.values(), *(own[key] for key in shown)]))
    return table


def _verdict(study: Study, row: Row) -> str:
    """Whether a row or its reference is the better, and where the difference comes from."""
    if nothing_controlled(row) or not (has_cavs(row) or is_metered(row)):
        return ""
    difference, other = estimate(row, f"{study.ranked_by}_diff"), study.reference_of(row)
    own, split = study.name(row), split_of(study, row)
    if difference is None or other is None or (split and is_baseline(row) and is_human(other)):
        return f"{own}: {' '.join(split)}" if split and study.swept else " ".join(split)
    theirs, size = study.name_beside(other, row), amount(study, difference)
    size += " (one seed, so this may be chance)" if difference.half_width is None else ""
    if not is_clear(difference):
        sign = "-" if difference.value < 0 else "+"
        text = f"No clear difference between {own} and {theirs}: {sign}{size}."
    elif difference.value < 0:
        text = f"{own} beats {theirs} by {size}."
    elif is_human(other):
        close = headway_words(study, other)
        text = f"Humans win: {theirs} beats {own} by {size}. Among them, {close}."
    else:
        text = f"{theirs} beats {own} by {size}."
    return text + (f"\n  {' '.join(split)}" if split else "")


def _keys(study: Study, row: Row) -> dict[str, str]:
    return {"": row["label"] + (" *" if row["flag"] else "")} | {
        _HEADINGS.get(axis, axis): value_text(row[axis]) if axes_of(row, [axis]) else _NONE
        for axis in study.swept
    }


def _outcome(study: Study, row: Row) -> dict[str, str]:
    measure = study.ranked_by
    differences = {
        "less the\nreference": f"{measure}_diff",
        "from\nautomation": "automation_diff",
        "from\ncontrol": "control_diff",
    }
    cells = {"whole\ntrip, s" if measure == TRIP else "objective\nwith wait": _spread(row, measure)}
    cells |= {heading: _spread(row, key, "+") for heading, key in differences.items()}
    if study.compares and row["reference_case"] == row["case"]:
        cells["less the\nreference"] = "reference"
    return cells


def _details(study: Study, row: Row) -> dict[str, str]:
    measures = {"time,\ns": "travel_time_s", "wait,\ns": "entry_wait_s", "energy": "energy"}
    if study.ranked_by == TRIP:
        measures = {
            "trip\nfuel, ml": "trip_fuel_ml",
            "trip,\nWh": "trip_electricity_wh",
            "zone\ntime, s": "travel_time_s",
            "objective\nwith wait": COST,
        }
    cells = {heading: _mean(row, key) for heading, key in measures.items()}
    return cells | {"discharge,\n/h a lane": _mean(row, "discharge_per_lane_vph", 0)}


def _beside_table_one(study: Study, row: Row) -> dict[str, str]:
    cells = {}
    for heading, measure in (("time, s", "travel_time_s"), ("energy",) * 2, ("objective",) * 2):
        printed = row[f"published_{measure}"]
        cells[heading] = _mean(row, measure) + (f" ({printed:.2f})" if printed else "")
    return cells | {"wait, s": _mean(row, "entry_wait_s")}


def _headway(study: Study, row: Row) -> dict[str, str]:
    share, time_share, least = INSIDE
    return {
        "inside\nheadway": _share(row.get(share)),
        "of the\ntime": _share(row.get(time_share)),
        "least\nmargin, m": _mean(row, least),
        "by own\ndriving": _share(row[OWN_DRIVING]),
    } | {
        heading: _share(row[key] / row["entered"]) if row.get(key) else _NONE
        for heading, key in _OTHER_CAUSES.items()
    }


def _legend(study: Study, paper: bool) -> str:
    seeds = max(row["seeds"] for row in study.rows)
    text = f"Means over {seeds} seed{'s' * (seeds != 1)}. Lower is better."
    text += " ± gives a 95% interval." if seeds > 1 else ""
    text += " Table I's values are in brackets; summary.csv has every interval." if paper else ""
    measure = "the objective with the entry wait"
    if study.ranked_by == TRIP:
        measure = "its time"
        text += " A whole trip runs from the wish to depart to arrival, for the same vehicles."
    if study.compares:
        text += f" Differences are in {measure}, paired by seed."
    if INSIDE[0] in study.rows[0]:
        text += " Inside the headway counts vehicles for any reason, and their causes follow."
    asked = study.manifest.get("reference")
    text += f" The reference is {asked}." if asked else ""
    if rules := {row["junction"] or "network's own" for row in study.rows if is_human(row)}:
        text += f" Humans follow the {' or the '.join(sorted(rules))} junction rule"
        text += "." if asked else ", and the best of them are the reference."
    return text if paper else f"{text}\n{steady_note(study)}".strip()


def _mean(row: Row, measure: str, decimals: int = 2) -> str:
    return _NONE if row.get(measure) is None else f"{row[measure]:z.{decimals}f}"


def _spread(row: Row, measure: str, sign: str = "") -> str:
    found = estimate(row, measure)
    if found is None:
        return _NONE
    spread = "" if found.half_width is None else f" ± {found.half_width:.2f}"
    return f"{found.value:{sign}.2f}{spread}"


def _share(share: float | None) -> str:
    if share is None:
        return _NONE
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
