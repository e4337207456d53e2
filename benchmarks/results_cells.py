"""A table whose cells know their runs, and how it is written in Markdown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import exp, log
from operator import getitem
from pathlib import Path
from statistics import fmean

from benchmarks.results_runs import Run, StudyRun
from ocbf_traci.comparison.estimate import interval

Runs = Sequence[Run | StudyRun]
COST, TRIP, HARD = "mean.objective_with_wait", "trip.time_s", "safety.hard_braking_share"
FLOW = "discharge_per_lane_vph"
NOT_MEASURED = "not measured"


class Cell:
    """`show` gets the summaries of each group of runs, once all of them are measured."""

    def __init__(self, show: Callable[..., str], *groups: Runs) -> None:
        self.show, self.groups = show, groups

    def text(self, folder: Path) -> str:
        groups = [[run.stored(folder) for run in group] for group in self.groups]
        return self.show(*groups) if all(map(all, groups)) else NOT_MEASURED


@dataclass
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    @property
    def runs(self) -> list[Run | StudyRun]:
        cells = [cell for row in self.rows for cell in row if isinstance(cell, Cell)]
        return list(dict.fromkeys(run for cell in cells for group in cell.groups for run in group))

    def markdown(self, folder: Path) -> str:
        rows = [[c if isinstance(c, str) else c.text(folder) for c in row] for row in self.rows]
        lines = [f"| {' | '.join(row)} |" for row in [self.header, *rows]]
        return "\n".join([lines[0], "|---" * len(self.header) + "|", *lines[1:]])


def values(summaries: Sequence[dict], key: str) -> list[float]:
    return [reduce(getitem, key.split("."), summary) for summary in summaries]


def mean(runs: Runs, *keys: str, form: str = ".1f") -> Cell:
    return Cell(lambda got: ", ".join(format(fmean(values(got, k)), form) for k in keys), runs)


def with_interval(runs: Runs, key: str = COST, form: str = ".1f") -> Cell:
    def show(got: list[dict]) -> str:
        if None in (found := values(got, key)):
            return f"none in {found.count(None)} of {len(found)}"
        middle, half = interval(found)
        return format(middle, form) + ("" if half is None else f"±{half:{form}}")

    return Cell(show, runs)


def ratio(runs: Runs, others: Runs, key: str = TRIP) -> Cell:
    """The geometric mean of the ratios of runs to their partners in `others`."""

    def show(own: list[dict], other: list[dict]) -> str:
        pairs = zip(values(own, key), values(other, key), strict=True)
        middle, half = interval([log(a / b) for a, b in pairs])
        # With a third run, the interval begins to say something.
        return f"{exp(middle):.2f}" + (f"±{exp(middle) * half:.2f}" if len(own) > 2 else "")

    return Cell(show, runs, others)


def inside_headway(runs: Runs) -> Cell:
    def show(got: list[dict]) -> str:
        return f"{_total(got, 'safety.headway_inside') / _total(got, 'vehicles.entered'):.0%}"

    return Cell(show, runs)


def incidents(summaries: Sequence[dict]) -> str:
    """What went wrong in those of these runs in which the plugin drove."""
    driven = [summary for summary in summaries if summary["vehicles"]["controlled"]]
    if not driven:
        return ""
    cavs = [summary["by_kind"]["cav"] for summary in driven]
    whole = [summary for summary in driven if not summary.get("cut_short")]
    unfinished = _total(whole, "vehicles.demanded") - _total(whole, "vehicles.finished")
    controlled = _total(driven, "safety.controlled_collisions")
    inside = _total(cavs, "safety.headway_inside")
    headways = "No CAV was ever inside its headway."
    if inside:
        headways = (
            f"Inside the headway: {inside:,} of {_total(cavs, 'vehicles.entered'):,} CAVs, for "
            f"{fmean(values(cavs, 'safety.headway_inside_time_share')):.2%} of the time, by up to "
            f"{-min(values(cavs, 'safety.min_margin_m')):.1f} m; "
            f"{_total(cavs, 'safety.headway_violations')} by their own driving."
        )
    return (
        f"{len(driven)} runs, {_total(driven, 'vehicles.entered'):,} vehicles: "
        f"{controlled} collisions under control, "
        f"{_total(driven, 'safety.collisions') - controlled} others, "
        f"{_total(driven, 'safety.teleports')} teleports, {unfinished} unfinished. {headways}"
    )


def _total(summaries: Sequence[dict], key: str) -> float:
    return sum(values(summaries, key))
