"""The rows of summary.csv, from those of runs.csv."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from ocbf_traci.comparison.axes import (
    HUMANS,
    STEADY,
    UNCOORDINATED,
    Row,
    are_alike,
    case_of,
    has_cavs,
    is_baseline,
    is_human,
    is_metered,
    level_of,
    swept_axes,
)
from ocbf_traci.comparison.estimate import Estimate, estimate, paired
from ocbf_traci.comparison.paper import published
from ocbf_traci.comparison.reference import Peers, read_reference, references
from ocbf_traci.results.measures import CAPACITY, MEASURES, TRIP

PARTS = ("automation", "headway", "control")  # what takes a row from each level to the next
SPLIT_MEASURES = (TRIP, CAPACITY, "trip_fuel_ml", "trip_co2_g")
_OF_A_RUN = ("run", "seed", "status", "error", "sumo_version", "arrivals_checksum")


def runs_by_case(runs: Sequence[Row], swept: Sequence[str]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[case_of(run, swept)].append(run)
    return groups


def by_seed(runs: Sequence[Row], key: str) -> dict[int, float]:
    return {run["seed"]: run[key] for run in runs if run.get(key) is not None}


def summary_rows(manifest: Row, all_runs: Sequence[Row]) -> list[dict[str, Any]]:
    """A row for each combination."""
    axes, ranked_by = manifest["columns"], manifest["ranked_by"]
    measures, swept = [*MEASURES, *manifest.get("metrics", ())], swept_axes(all_runs, axes)
    runs = runs_by_case(all_runs, swept)
    table: list[dict[str, Any]] = [
        {key: value for key, value in own[0].items() if key not in (*measures, *_OF_A_RUN)}
        | {"case": case, "seeds": len(by_seed(own, "demanded")), "flag": _flag(own, ranked_by)}
        | {"same_arrivals": _have_same_arrivals(own), "ranked_by": ranked_by}
        for case, own in runs.items()
    ]

    def put_difference(line: dict[str, Any], name: str, pair: Sequence[Any], key: str) -> None:
        found = None
        if None not in pair and pair[0] is not pair[1]:
            own, theirs = (by_seed(runs[each["case"]], key) for each in pair)
            found = paired(own, theirs, line["seeds"], line["same_arrivals"])
        line |= _cells(f"{name}_diff", found)

    def rank(line: Row) -> tuple[bool, float]:
        scores = by_seed(runs[line["case"]], ranked_by).values()
        # Means that leave vehicles or runs out flatter a baseline, so those come last.
        return bool(_gaps(runs[line["case"]], ranked_by)), fmean(scores) if scores else math.inf

    ranked, asked = sorted(table, key=rank), manifest.get("reference")
    chosen = read_reference(asked, table, axes) if asked else None
    rivals = _Rivals(ranked, axes, swept)
    best_humans = list(filter(is_human, ranked))
    for line, reference in zip(table, references(table, best_humans, swept, chosen), strict=True):
        line["reference"] = reference["label"] if reference else None
        line["reference_case"] = reference["case"] if reference else None
        for name, pair in rivals.of(line).items():
            line[f"{name}_against"] = pair[1]["case"] if pair[1] else None
            put_difference(line, name, pair, ranked_by)
            for key in SPLIT_MEASURES if name in PARTS else ():
                put_difference(line, f"{name}_{key}", pair, key)
        some = []
        for key in measures:
            values = list(by_seed(runs[line["case"]], key).values())
            line |= _cells(key, found := estimate(values, line["seeds"], line["same_arrivals"]))
            put_difference(line, key, (line, reference), key)
            some += [f"{key}: {len(values)}"] if found and found.seeds else []
        line["in_some_seeds"] = "; ".join(some)
        line["least_margin_m"] = min(
            by_seed(runs[line["case"]], "min_margin_m").values(), default=None
        )
        line |= published(line) if manifest["kind"] == "paper" else {}
    return table


def _cells(key: str, found: Estimate | None) -> dict[str, float | None]:
    return {key: found.value if found else None, f"{key}_ci95": found.half_width if found else None}


class _Rivals:
    """Finds the pairs of rows whose difference is the effect of one thing."""

    def __init__(self, ranked: Sequence[Row], axes: Sequence[str], swept: Sequence[str]) -> None:
        self._axes, self._swept = axes, swept
        self._levels = [
            Peers((row for row in ranked if level_of(row) == level), swept)
            for level in (STEADY, UNCOORDINATED)
        ]
        # A controller's row at 0% is a run of humans, whatever the CAVs' settings.
        humans = sorted((row for row in ranked if not has_cavs(row)), key=is_human, reverse=True)
        self._levels.insert(HUMANS, Peers(humans, [key for key in swept if key != "penetration"]))
        lit = (row for row in ranked if row.get("signals") not in (None, "off"))
        self._signalled = Peers(lit, ["label", *(key for key in swept if key != "signals")])
        self._metered = Peers(filter(is_metered, ranked), swept)
        self._unmetered = Peers((row for row in ranked if not is_metered(row)), swept)

    def of(self, row: Row) -> dict[str, tuple[Row, Row | None]]:
        pairs: dict[str, tuple[Row, Row | None]] = dict.fromkeys(PARTS, (row, None))
        chain = [row]
        for level in reversed(range(level_of(row))):
            chain += self._nearest(chain[-1], self._levels[level].of(chain[-1]))
        for one, other in pairwise(chain):
            if is_baseline(one):
                pairs[PARTS[level_of(other)]] = one, other
            elif has_cavs(other):  # against humans, nothing tells what is control's
                pairs["control"] = one, other
        if "signals" in self._swept:
            rivals = self._signalled.of(row) if row["signals"] == "off" else []
            pairs["no_signal"] = row, next(iter(rivals), None)
        if is_metered(row):
            unmetered = self._unmetered.of(row)
            twins = (each for each in unmetered if row["label"].startswith(f"{each['label']} + "))
            pairs["metering"] = row, next(twins, None)
        elif "metering" in self._axes:
            rivals = self._metered.of(row) if has_cavs(row) and not is_baseline(row) else []
            pairs["metering"] = row, next(iter(rivals), None)
        return pairs

    @staticmethod
    def _nearest(row: Row, others: Sequence[Row]) -> list[Row]:
        """The first that is metered as a row is, and has its human driver, as far as any has."""
        return sorted(
            (other for other in others if are_alike(row, other)),
            key=lambda other: (
                is_metered(other) != is_metered(row),
                other["driver"] != row["driver"],
            ),
        )[:1]


def _have_same_arrivals(runs: Sequence[Row]) -> bool:
    checksums = list(by_seed(runs, "arrivals_checksum").values())
    return len(checksums) > 1 and len(set(checksums)) == 1


def _flag(runs: Sequence[Row], ranked_by: str) -> str:
    """What went wrong in a row's own runs."""
    collisions, controlled = _total(runs, "collisions"), _total(runs, "controlled_collisions")
    counts = {"collisions": collisions}
    if has_cavs(runs[0]) and "controlled_collisions" in runs[0]:
        counts = {
            "collisions under control": controlled,
            "collisions with SUMO driving": collisions - controlled,
        }
    counts["teleports"] = _total(runs, "teleports")
    return "; ".join(
        [*_gaps(runs, ranked_by), *(f"{what}: {n}" for what, n in counts.items() if n)]
    )


def _gaps(runs: Sequence[Row], ranked_by: str) -> list[str]:
    failed = sum(run["status"] == "failed" for run in runs)
    missing = sum(run["demanded"] is None for run in runs)
    ended = sum(_total(runs, key) for key in ("finished", "idle", "removed"))
    counts = {
        "failed runs": failed,
        "runs still to do": missing - failed,
        "runs cut short": sum(run["status"] != "ok" for run in runs) - missing,
        "runs with no vehicle in the means": sum(run[ranked_by] is None for run in runs) - missing,
        "vehicles that never entered": _total(runs, "never_entered"),
        "vehicles that did not finish": _total(runs, "entered") - ended,
        "vehicles taken off the road": _total(runs, "removed"),
    }
    return [f"{what}: {count}" for what, count in counts.items() if count]


def _total(runs: Sequence[Row], key: str) -> int:
    return sum(run.get(key) or 0 for run in runs)
