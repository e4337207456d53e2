"""A table whose cells know their runs, and how it is written in Markdown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from pathlib import Path
from statistics import fmean, geometric_mean

from benchmarks.results_runs import Run
from ocbf_traci.study.statistics import interval

Runs = Sequence[Run]
COST, TRIP, HARD = "mean.objective_with_wait", "trip.time_s", "safety.hard_braking_share"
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
    def runs(self) -> list[Run]:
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


def share(runs: Runs, key: str = HARD) -> Cell:
    return mean(runs, key, form=".0%")


def with_interval(runs: Runs, key: str = COST) -> Cell:
    if len(runs) < 2:
        return mean(runs, key)
    return Cell(lambda got: "{:.1f} ± {:.1f}".format(*interval(values(got, key))), runs)


def ratio(runs: Runs, others: Runs, key: str = TRIP, over: Callable = geometric_mean) -> Cell:
    """The ratios of runs to their partners in `others`, summed up by `over`."""

    def show(own: list[dict], other: list[dict]) -> str:
        pairs = zip(values(own, key), values(other, key), strict=True)
        return f"{over([a / b for a, b in pairs]):.2f}"

    return Cell(show, runs, others)


def incidents(summaries: Sequence[dict]) -> str:
    """What went wrong in these runs, for those with CAVs and for humans alone."""

    def total(group: Sequence[dict], key: str) -> int:
        return sum(values(group, key))

    def counts(group: Sequence[dict]) -> str:
        demanded = total(group, "vehicles.demanded")
        return (
            f"{len(group)} runs, {demanded:,} vehicles; "
            f"unfinished {demanded - total(group, 'vehicles.finished')}, "
            f"teleports {total(group, 'safety.teleports')}"
        )

    driven = [summary for summary in summaries if "cav" in summary["by_kind"]]
    humans = [summary for summary in summaries if "cav" not in summary["by_kind"]]
    lines = []
    if driven:
        controlled = total(driven, "safety.controlled_collisions")
        lines.append(
            f"- With CAVs: {counts(driven)}, "
            f"headway violations {total(driven, 'by_kind.cav.safety.headway_violations')}, "
            f"collisions under control {controlled}, "
            f"other collisions {total(driven, 'safety.collisions') - controlled}."
        )
    if humans:
        collisions = total(humans, "safety.collisions")
        lines.append(f"- Humans alone: {counts(humans)}, collisions {collisions}.")
    return "\n".join(lines)
