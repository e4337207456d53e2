"""A run's row of runs.csv."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.results.files import read_csv
from ocbf_traci.results.measures import CAPACITY, MEASURES, look_up
from ocbf_traci.settings import Settings
from ocbf_traci.study.plan import Case
from ocbf_traci.study.sweep import ROAD_KEYS

Row = dict[str, Any]


def run_row(case: Case, summary: dict[str, Any] | None, folder: Path, error: str = "") -> Row:
    """`summary` is None for a run that failed, with `error`, or that has not run yet."""
    status = "failed" if error else "ok" if summary and summary["complete"] else "incomplete"
    row = {"run": case.run, **case.keys, "seed": case.settings.seed, "status": status}
    row["error"] = error or ("" if summary else "not run yet")
    row |= {key: measure.of(summary) for key, measure in MEASURES.items()}
    if row["headway_inside"] == 0 and row["headway_inside_time_share"] is None:
        row["headway_inside_share"] = row["headway_violation_share"] = None  # it had no zone
    if summary and row["objective"] is not None and row["alpha"] != case.settings.alpha:
        row |= _scores_at(row, case.settings, summary, folder)
    row["sumo_version"] = look_up(summary, "versions.sumo")
    row["arrivals_checksum"] = look_up(summary, "arrivals_checksum")
    return row


def match_bottlenecks(rows: Sequence[Row], summaries: Mapping[str, Row | None]) -> None:
    """Give every run on a road the discharge of one zone: the one that the settings name, or else
    the one that had a queue in most runs."""
    roads = defaultdict(list)
    for row in rows:
        roads[tuple(map(row.get, (*ROAD_KEYS, "bottleneck")))].append(row)
    for group in roads.values():
        runs = [summaries[row["run"]] or {} for row in group]
        worst = Counter(run["discharge"]["zone"] for run in runs if run.get("discharge"))
        queues = [
            {z["zone"]: z for z in run.get("zones", ()) if z["discharge_vph"]} for run in runs
        ]
        name = max(worst, key=lambda z: (sum(z in each for each in queues), worst[z]), default=None)
        found = [each[name] for each in queues if name in each]
        for row, run, own in zip(group, runs, queues, strict=True):
            row["discharge_zone"] = found[0]["name"] if found else name
            if name in own:
                row["discharge_vph"] = own[name]["discharge_vph"]
                row[CAPACITY] = row["discharge_vph"] / max(z["discharge_lanes"] for z in found)
            elif look_up(run, "discharge.zone") != name:
                row["discharge_vph"] = row[CAPACITY] = None


def _scores_at(row: Row, settings: Settings, summary: dict[str, Any], folder: Path) -> Row:
    """Score a baseline's run at another α. The objective is linear, so the means are enough."""
    scored = settings.model_copy(update={"alpha": row["alpha"]})
    vehicles = _measured(folder, summary["vehicles"]["measured"])
    objective = scored.objective(row["travel_time_s"], row["energy"])
    optimum = None
    # A vehicle's row holds one entry speed and no speed limit. Where that is too little to give
    # the stored optimum back, it is too little for another α as well.
    if math.isclose(_optimum(vehicles, settings), row["empty_road_objective"] or 0, rel_tol=1e-3):
        optimum = _optimum(vehicles, scored)
    return {
        "objective": objective,
        "objective_with_wait": objective + scored.time_cost * row["entry_wait_s"],
        "empty_road_objective": optimum,
        "objective_ratio": objective / optimum if optimum else None,
        **{
            f"{kind}_objective": scored.objective(mean["travel_time_s"], mean["energy"])
            for kind, group in summary["by_kind"].items()
            if f"{kind}_objective" in MEASURES and (mean := group["mean"])["energy"] is not None
        },
        "hindsight_objective": None,
    }


def _measured(folder: Path, count: int) -> list[Row]:
    """The vehicles in a run's means: those that finished, less the earliest for the warm-up."""
    finished = [
        vehicle
        for vehicle in read_csv(folder / "vehicles.csv")
        if vehicle["status"] == "finished" and vehicle["travel_time_s"] is not None
    ]
    return sorted(finished, key=lambda vehicle: vehicle["arrival_s"] or 0)[-count:]


def _optimum(vehicles: list[Row], settings: Settings) -> float:
    limit_mps, weight = settings.v_max, settings.time_weight
    return fmean(
        settings.objective(
            *empty_road(row["distance_m"], row["entry_speed_mps"], limit_mps, weight)
        )
        for row in vehicles
    )
