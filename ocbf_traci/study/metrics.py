"""A user's own metrics: functions of a run's result. They are worked out from the stored runs, so
a study can get new ones without running again."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocbf_traci.control.plugins import failure_of, finite
from ocbf_traci.errors import InputError
from ocbf_traci.results.measures import MEASURES
from ocbf_traci.runner.result import Result, read_result

Metrics = Mapping[str, Callable[[Result], Any]]
_TAKEN = (
    *("run", "seed", "seeds", "status", "error", "case", "flag", "reference", "method"),
    *("automation", "headway", "control", "metering", "no_signal", "least_margin_m", "ranked_by"),
)


def check_metrics(metrics: object, columns: Mapping[str, Any]) -> None:
    example = """such as {"longest_s": lambda result: result.summary["p95"]["delay_s"]}"""
    if not isinstance(metrics, Mapping):
        raise InputError(f"metrics must be a dict of functions, {example}.")
    for name, metric in metrics.items():
        if not (isinstance(name, str) and name.isprintable() and name and callable(metric)):
            raise InputError(f"metrics: {name!r} must name a function of a result, {example}.")
        if name in (*MEASURES, *columns, *_TAKEN) or name.endswith(("_diff", "_ci95", "_against")):
            raise InputError(f"metrics: a study has a column like {name!r} already. Rename it.")


def add_metrics(
    rows: Sequence[dict[str, Any]], metrics: Metrics, folder_of: Callable[[str], Path]
) -> list[str]:
    """Give each row of runs.csv their values. One that fails leaves its cell empty, so that no run
    is lost, and gets a line in the answer."""
    failures: dict[str, list[str]] = {}
    for row in rows if metrics else ():
        result = None if row["demanded"] is None else read_result(folder_of(row["run"]))
        for name, metric in metrics.items():
            row[name] = None
            try:
                value = metric(result) if result else None
                row[name] = None if value is None else finite("it", value)
            except Exception as error:
                failures.setdefault(name, []).append(str(failure_of(row["run"], error)))
    return [
        f"The metric {name} failed in {len(why)} of {len(rows)} runs. The first: {why[0]}"
        for name, why in failures.items()
    ]
