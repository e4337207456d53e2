"""Means over seeds and paired differences, with 95% intervals from Student's t."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from ocbf_traci.study.plan import AXES, Keys
from ocbf_traci.study.rows import MEASURES, Row

# Time spent waiting outside the zone counts, so that holding vehicles back is no gain.
COST = "objective_with_wait"
# On a user's files a queue can also stand on the road before a zone.
TRIP = "trip_time_s"


def interval(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean, and half the width of its 95% interval. One value gives no interval."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return (float(values[0]) if values else None), None
    mean, freedom = fmean(values), len(values) - 1
    variance = math.fsum((value - mean) ** 2 for value in values) / freedom
    return mean, float(stdtrit(freedom, 0.975)) * math.sqrt(variance / len(values))


def summary_rows(rows: Sequence[Row], ranked_by: str = COST) -> list[Row]:
    """summary.csv from runs.csv: a row for each combination."""
    groups: dict[Keys, list[Row]] = defaultdict(list)
    for row in rows:
        groups[Keys(*(row[key] for key in Keys._fields))].append(row)
    references = _references(groups, ranked_by)
    table = []
    for keys, runs in groups.items():
        reference = references[keys]
        line = keys._asdict() | {"seeds": len(_by_seed(runs, "demanded")), "flag": _flag(runs)}
        line |= {"reference": reference.label, "ranked_by": ranked_by}
        for measure in MEASURES:
            own = _by_seed(runs, measure)
            other = {} if reference == keys else _by_seed(groups[reference], measure)
            differences = [value - other[seed] for seed, value in own.items() if seed in other]
            line[measure], line[f"{measure}_ci95"] = interval(list(own.values()))
            line[f"{measure}_diff"], line[f"{measure}_diff_ci95"] = interval(differences)
        table.append(line)
    return table


def _by_seed(runs: Sequence[Row], measure: str) -> dict[int, float]:
    return {run["seed"]: run[measure] for run in runs if run[measure] is not None}


def _references(groups: dict[Keys, list[Row]], ranked_by: str) -> dict[Keys, Keys]:
    """The best humans at the same α and demand, or else the first controller of the study."""

    def rank(keys: Keys) -> tuple[bool, float]:
        scores = _by_seed(groups[keys], ranked_by).values()
        # Means that leave vehicles or runs out flatter a baseline, so those come last.
        return bool(_gaps(groups[keys])), fmean(scores) if scores else math.inf

    best_humans: dict[tuple[float, float], Keys] = {}
    for keys in sorted((keys for keys in groups if keys.controller == "human"), key=rank):
        best_humans.setdefault((keys.alpha, keys.demand_scale), keys)
    firsts: dict[tuple[object, ...], Keys] = {}
    return {
        keys: best_humans.get((keys.alpha, keys.demand_scale))
        or firsts.setdefault((keys.driver, *(getattr(keys, axis) for axis in AXES)), keys)
        for keys in groups
    }


def _flag(runs: Sequence[Row]) -> str:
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
    return "; ".join([*_gaps(runs), *(f"{what}: {n}" for what, n in counts.items() if n)])


def _gaps(runs: Sequence[Row]) -> list[str]:
    failed = sum(run["status"] == "failed" for run in runs)
    missing = sum(run["demanded"] is None for run in runs)
    counts = {
        "failed runs": failed,
        "runs still to do": missing - failed,
        "runs cut short": sum(run["status"] != "ok" for run in runs) - missing,
        "runs with no vehicle in the means": sum(run["objective"] is None for run in runs)
        - missing,
        "vehicles that never entered": _total(runs, "never_entered"),
        "vehicles that did not finish": _total(runs, "entered")
        - _total(runs, "finished")
        - _total(runs, "idle"),
    }
    return [f"{what}: {count}" for what, count in counts.items() if count]


def _total(runs: Sequence[Row], measure: str) -> int:
    return sum(run[measure] or 0 for run in runs)
