"""A study's results for the terminal."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocbf_traci.study.rows import Row
from ocbf_traci.study.statistics import COST, TRIP

_HEADINGS = {"alpha": "α", "demand_scale": "demand", "penetration": "CAVs"}
_DIFFERENCE = "less the\nreference"
_PIPE_WIDTH = 200  # so that a file gets each row on one line


def print_summary(summary: Sequence[Row], axes: Sequence[str]) -> None:
    paper = "published_objective" in summary[0]
    direction = -1 if paper else 1  # the paper's own demand comes first
    rows = sorted(summary, key=lambda row: (direction * row["demand_scale"], row["alpha"]))
    lines = [_keys(row, axes) | (_beside_table_one(row) if paper else _cells(row)) for row in rows]
    if not _compares(rows):
        for line in lines:
            line.pop(_DIFFERENCE, None)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(lines[0]):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for line in lines:
        table.add_row(*map(Text, line.values()))
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(table)
    for note in (_legend(rows, paper), *_flags(rows, axes), *_verdicts(rows, axes)):
        console.print(note, soft_wrap=not console.is_terminal)


def _compares(rows: Sequence[Row]) -> bool:
    """A sweep of one controller has nothing to take a difference from."""
    return any(row["reference"] != row["label"] for row in rows)


def _verdicts(summary: Sequence[Row], axes: Sequence[str]) -> Iterator[str]:
    """For each controller's row, whether it or its reference is the better."""
    humans = {
        (row["label"], row["alpha"], row["demand_scale"]): row
        for row in summary
        if row["controller"] == "human"
    }
    for row in summary:
        measure = row["ranked_by"]
        difference, spread = row[f"{measure}_diff"], row[f"{measure}_diff_ci95"]
        unit = " s a trip" if measure == TRIP else ""
        if not row["penetration"] or difference is None:
            continue
        own, other, size = _name(row, axes), row["reference"], _spread(abs(difference), spread)
        size += unit
        size += " (one seed, so this may be chance)" if spread is None else ""
        human = humans.get((other, row["alpha"], row["demand_scale"]))
        if abs(difference) <= (spread or 0):
            size = _spread(difference, spread, "+")
            yield f"No clear difference between {own} and {other}: {size}{unit}."
        elif difference < 0:
            yield f"{own} beats {other} by {size}."
        elif human:
            close = _share(human["headway_violation_share"])
            yield f"Humans win: {other} beats {own} by {size}; {close} of them broke the headway."
        else:
            yield f"{other} beats {own} by {size}."


def _keys(row: Row, axes: Sequence[str]) -> dict[str, str]:
    cells = {"": row["label"] + (" *" if row["flag"] else "")}
    return cells | {_HEADINGS.get(axis, axis): _value(row, axis) for axis in axes}


def _cells(row: Row) -> dict[str, str]:
    def estimate(measure: str, sign: str = "") -> str:
        return _spread(row[measure], row[f"{measure}_ci95"], sign)

    if row["ranked_by"] == TRIP:
        cells = {
            "whole\ntrip, s": estimate(TRIP),
            _DIFFERENCE: estimate(f"{TRIP}_diff", "+"),
            "trip\nfuel, ml": _spread(row["trip_fuel_ml"]),
            "zone\ntime, s": _spread(row["travel_time_s"]),
            "objective\nwith wait": _spread(row[COST]),
        }
    else:
        cells = {
            "time,\ns": _spread(row["travel_time_s"]),
            "wait,\ns": _spread(row["entry_wait_s"]),
            "energy": _spread(row["energy"]),
            "objective\nwith wait": estimate(COST),
            _DIFFERENCE: estimate(f"{COST}_diff", "+"),
        }
    cells["inside\nheadway"] = _share(row["headway_violation_share"])
    if row["reference"] == row["label"]:
        cells[_DIFFERENCE] = "reference"
    return cells


def _beside_table_one(row: Row) -> dict[str, str]:
    cells = {}
    for heading, measure in (("time, s", "travel_time_s"), ("energy",) * 2, ("objective",) * 2):
        printed = row[f"published_{measure}"]
        cells[heading] = _spread(row[measure]) + (f" ({printed:.2f})" if printed else "")
    cells["wait, s"] = _spread(row["entry_wait_s"])
    return cells | {"inside\nheadway": _share(row["headway_violation_share"])}


def _legend(rows: Sequence[Row], paper: bool) -> str:
    seeds = max(row["seeds"] for row in rows)
    text = f"Means over {seeds} seed{'s' * (seeds != 1)}. Lower is better."
    text += " ± gives a 95% interval." if seeds > 1 else ""
    text += " Table I's values are in brackets; summary.csv has every interval." if paper else ""
    measure = "the objective with the entry wait"
    if rows[0]["ranked_by"] == TRIP:
        measure = "its time"
        text += " A whole trip runs from the wish to depart to arrival, for the same vehicles."
    if _compares(rows):
        text += f" Differences are in {measure}, paired by seed."
    humans = [row for row in rows if row["controller"] == "human"]
    if humans:
        rule = f"the {humans[0]['junction']}" if humans[0]["junction"] else "the network's own"
        text += f" Humans follow {rule} junction rule, and the best of them are the reference."
    return text


def _flags(rows: Sequence[Row], axes: Sequence[str]) -> list[str]:
    return [f"* {_name(row, axes)}: {row['flag']}." for row in rows if row["flag"]]


def _name(row: Row, axes: Sequence[str]) -> str:
    shown = [axis for axis in axes if _value(row, axis) != "-"]
    values = [f"{_HEADINGS.get(axis, axis)} {_value(row, axis)}" for axis in shown]
    return str(row["label"]) + (f" ({', '.join(values)})" if values else "")


def _value(row: Row, axis: str) -> str:
    value = row[axis]
    if row["controller"] == "human" and axis not in ("alpha", "demand_scale"):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value:g}"


def _spread(mean: float | None, half_width: float | None = None, sign: str = "") -> str:
    if mean is None:
        return "-"
    return f"{mean:{sign}.2f}" + ("" if half_width is None else f" ± {half_width:.2f}")


def _share(share: float | None) -> str:
    if share is None:
        return "-"
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
