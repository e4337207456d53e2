"""A table whose cells know their runs, and how it is written in Markdown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import exp, log
from operator import getitem
from pathlib import Path
from statistics import fmean

from benchmarks.results_runs import Run, StudyRun
from ocbf_traci.comparison.estimate import Estimate, interval
from ocbf_traci.report.tables import UNCLEAR
from ocbf_traci.report.wording import percent

Runs = Sequence[Run | StudyRun]
COST, TRIP, FUEL = "mean.objective_with_wait", "trip.time_s", "trip.fuel_ml"
HARD, FLOW = "safety.hard_braking_share", "discharge_per_lane_vph"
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


def with_interval(runs: Runs, key: str = COST, decimals: int = 1) -> Cell:
    def show(got: list[dict]) -> str:
        if None in (found := values(got, key)):
            return f"none in {found.count(None)} of {len(found)}"
        return Estimate(*interval(found)).text(decimals).replace(" ", "")

    return Cell(show, runs)


def ratio(runs: Runs, others: Runs, key: str = TRIP) -> Cell:
    """The geometric mean of the ratios of runs to their partners in `others`."""

    def show(own: list[dict], other: list[dict]) -> str:
        pairs = list(zip(values(own, key), values(other, key), strict=True))
        if lacking := sum(None in pair for pair in pairs):
            return f"none in {lacking} of {len(pairs)}"
        change = Estimate(*interval([log(a / b) for a, b in pairs]), is_difference=True)
        text = Estimate(1, change.half_width).scaled(exp(change.value)).text(2)
        return text.replace(" ", "") + UNCLEAR * change.is_within_interval

    return Cell(show, runs, others)


def inside_headway(runs: Runs) -> Cell:
    def show(got: list[dict]) -> str:
        return f"{_total(got, 'safety.headway_inside') / _total(got, 'vehicles.entered'):.0%}"

    return Cell(show, runs)


def incidents(summaries: Sequence[dict]) -> str:
    """What went wrong in the runs in which the plugin drove, and in the others."""
    driven = [summary for summary in summaries if summary["vehicles"]["controlled"]]
    if not driven:
        return ""
    baselines = [summary for summary in summaries if not summary["vehicles"]["controlled"]]
    cavs = [summary["by_kind"]["cav"] for summary in driven]
    controlled = _total(driven, "safety.controlled_collisions")
    inside = _total(cavs, "safety.headway_inside")
    headways = "No CAV was ever inside its headway."
    if inside:
        share = fmean(values(cavs, "safety.headway_inside_time_share"))
        headways = (
            f"Inside the headway: {inside:,} of {_total(cavs, 'vehicles.entered'):,} CAVs, for "
            f"{percent(share)} of the time, by up to "
            f"{-min(values(cavs, 'safety.min_margin_m')):.2f} m; "
            f"{_total(cavs, 'safety.headway_violations')} by their own driving."
        )
    text = f"Controlled: {_faults(driven, f' ({controlled} under control)')} {headways}"
    return f"{text} Baselines: {_faults(baselines)}" if baselines else text


def _faults(summaries: Sequence[dict], whose: str = "") -> str:
    whole = [summary for summary in summaries if not summary.get("cut_short")]
    counts = {
        f"collisions{whose}": _total(summaries, "safety.collisions"),
        "teleports": _total(summaries, "safety.teleports"),
        "unfinished": _total(whole, "vehicles.demanded") - _total(whole, "vehicles.finished"),
    }
    faults = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    vehicles = _total(summaries, "vehicles.entered")
    return f"{vehicles:,} vehicles in {len(summaries)} runs, {faults or 'no incident'}."


def _total(summaries: Sequence[dict], key: str) -> float:
    return sum(values(summaries, key))
