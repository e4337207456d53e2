"""Means over seeds and paired differences, with 95% intervals from Student's t."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from ocbf_traci.report.study.axes import (
    COST,
    STANDING,
    Row,
    case_of,
    has_cavs,
    is_baseline,
    is_human,
    is_metered,
    is_steady,
    swept_axes,
)
from ocbf_traci.study.reference import Peers, Reference, references
from ocbf_traci.study.rows import MEASURE_PATHS

Interval = tuple[float | None, float | None]


def interval(values: Sequence[float]) -> Interval:
    """The mean, and half the width of its 95% interval. One value gives no interval."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return (float(values[0]) if values else None), None
    mean, freedom = fmean(values), len(values) - 1
    variance = math.fsum((value - mean) ** 2 for value in values) / freedom
    return mean, float(stdtrit(freedom, 0.975)) * math.sqrt(variance / len(values))


def summary_rows(
    rows: Sequence[Row],
    ranked_by: str = COST,
    axes: Sequence[str] = STANDING,
    chosen: Reference | None = None,
) -> list[dict[str, Any]]:
    """summary.csv from runs.csv: a row for each combination."""
    columns = list(dict.fromkeys(["label", "controller", "driver", "junction", *axes]))
    swept = swept_axes(rows, axes)
    runs: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        runs[case_of(row, swept)].append(row)
    table: list[dict[str, Any]] = [
        {key: own[0][key] for key in columns}
        | {"case": case, "seeds": len(_by_seed(own, "demanded")), "flag": _flag(own, ranked_by)}
        for case, own in runs.items()
    ]

    def less(line: Row, other: Row | None, measure: str) -> Interval:
        if other is None or other is line:
            return None, None
        own, theirs = (_by_seed(runs[each["case"]], measure) for each in (line, other))
        return interval([value - theirs[seed] for seed, value in own.items() if seed in theirs])

    def rank(line: Row) -> tuple[bool, float]:
        scores = _by_seed(runs[line["case"]], ranked_by).values()
        # Means that leave vehicles or runs out flatter a baseline, so those come last.
        return bool(_gaps(runs[line["case"]], ranked_by)), fmean(scores) if scores else math.inf

    best_humans = sorted(filter(is_human, table), key=rank)
    humans, steadies = Peers(best_humans, swept), Peers(filter(is_steady, table), swept)
    signalled = Peers(
        sorted((line for line in table if line.get("signals") not in (None, "off")), key=rank),
        ["label", *(key for key in swept if key != "signals")],
    )
    metered = Peers(sorted(filter(is_metered, table), key=rank), swept)
    unmetered = Peers((line for line in table if not is_metered(line)), swept)
    for line, reference in zip(table, references(table, best_humans, swept, chosen), strict=True):
        line["reference"] = reference["label"] if reference else None
        line["reference_case"] = reference["case"] if reference else None
        line["ranked_by"] = ranked_by
        steady = _nearest(line, steadies.of(line)) if has_cavs(line) else None
        alone = _nearest(line, humans.of(steady)) if steady else None
        pairs = {
            "automation": (steady or line, alone),
            "control": (line, None if is_baseline(line) else steady),
        }
        if "signals" in swept:
            rivals = signalled.of(line) if line["signals"] == "off" else []
            pairs["no_signal"] = (line, next(iter(rivals), None))
        if is_metered(line):
            twins = [
                each
                for each in unmetered.of(line)
                if line["label"].startswith(f"{each['label']} + ")
            ]
            pairs["metering"] = (line, next(iter(twins), None))
        elif "metering" in axes:
            rivals = metered.of(line) if has_cavs(line) and not is_baseline(line) else []
            pairs["metering"] = (line, next(iter(rivals), None))
        for name, (one, other) in pairs.items():
            line[f"{name}_against"] = other["case"] if other else None
            line[f"{name}_diff"], line[f"{name}_diff_ci95"] = less(one, other, ranked_by)
        for measure in MEASURE_PATHS:
            own = list(_by_seed(runs[line["case"]], measure).values())
            line[measure], line[f"{measure}_ci95"] = interval(own)
            line[f"{measure}_diff"], line[f"{measure}_diff_ci95"] = less(line, reference, measure)
        margins_m = _by_seed(runs[line["case"]], "min_margin_m").values()
        line["least_margin_m"] = min(margins_m, default=None)  # a mean would hide the worst
    return table


def _nearest(line: Row, others: Sequence[Row]) -> Row | None:
    """The first that is metered as a row is, and has its human driver, as far as any has."""
    return min(
        others,
        key=lambda other: (
            is_metered(other) != is_metered(line),
            other["driver"] != line["driver"],
        ),
        default=None,
    )


def _by_seed(runs: Sequence[Row], measure: str) -> dict[int, float]:
    return {run["seed"]: run[measure] for run in runs if run[measure] is not None}


def _flag(runs: Sequence[Row], ranked_by: str) -> str:
    """Everything that a reader of the means must be told."""
    collisions, controlled = _total(runs, "collisions"), _total(runs, "controlled_collisions")
    counts = {"collisions": collisions}
    if runs[0]["penetration"]:
        counts = {
            "collisions under control": controlled,
            "collisions with SUMO driving": collisions - controlled,
        }
    counts["teleports"] = _total(runs, "teleports")
    counts["trips left out, as they did not end in another run"] = _total(runs, "trips_left_out")
    return "; ".join(
        [*_gaps(runs, ranked_by), *(f"{what}: {n}" for what, n in counts.items() if n)]
    )


def _gaps(runs: Sequence[Row], ranked_by: str) -> list[str]:
    failed = sum(run["status"] == "failed" for run in runs)
    missing = sum(run["demanded"] is None for run in runs)
    counts = {
        "failed runs": failed,
        "runs still to do": missing - failed,
        "runs cut short": sum(run["status"] != "ok" for run in runs) - missing,
        "runs with no vehicle in the means": sum(run[ranked_by] is None for run in runs) - missing,
        "vehicles that never entered": _total(runs, "never_entered"),
        "vehicles that did not finish": _total(runs, "entered")
        - _total(runs, "finished")
        - _total(runs, "idle")
        - _total(runs, "removed"),
        "vehicles taken off the road": _total(runs, "removed"),
    }
    return [f"{what}: {count}" for what, count in counts.items() if count]


def _total(runs: Sequence[Row], measure: str) -> int:
    return sum(run[measure] or 0 for run in runs)
