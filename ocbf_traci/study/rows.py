"""A run's row of runs.csv."""

import math
from pathlib import Path
from statistics import fmean
from typing import Any

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.results.files import read_csv
from ocbf_traci.settings import Settings
from ocbf_traci.study.plan import Case

Row = dict[str, Any]


def _under(group: str, *names: str) -> dict[str, tuple[str, ...]]:
    return {name: (group, name) for name in names}


_SCORES = ("objective", "objective_with_wait", "empty_road_objective", "objective_ratio")
# Each measure, and where summary.json keeps it.
MEASURE_PATHS: dict[str, tuple[str, ...]] = {
    **_under("vehicles", "demanded", "entered", "finished", "unfinished", "never_entered"),
    **_under("mean", "travel_time_s"),
    "travel_time_p95_s": ("p95", "travel_time_s"),
    **_under("mean", "entry_wait_s"),
    "entry_wait_p95_s": ("p95", "entry_wait_s"),
    **_under("mean", "energy", *_SCORES, "fuel_ml", "co2_g"),
    "throughput_vph": ("throughput_vph",),
    **_under("mean", "rms_jerk_mps3"),
    **_under("safety", "hard_braking_share", "min_ttc_s", "collisions", "cav_collisions"),
    **_under("safety", "teleports", "headway_violations", "headway_violation_share"),
    **_under("safety", "headway_inherited", "headway_cut_in", "min_headway_margin_m"),
    **_under("control", "qps", "infeasible_qps", "guard_interventions", "messages"),
    "cav_objective": ("by_kind", "cav", "mean", "objective"),
    "human_objective": ("by_kind", "human", "mean", "objective"),
    "hindsight_objective": ("hindsight", "objective"),
    **{f"trip_{name}": ("trip", name) for name in ("vehicles", "time_s", "fuel_ml")},
    "trips_left_out": ("trip", "left_out"),  # only a study can tell: see trips.py
    **{f"overload_{name}": ("overload", name) for name in ("demand_vph", "capacity_vph")},
    **_under("safety", "controlled_collisions"),
    **_under("vehicles", "idle", "controlled", "removed"),
    **_under("safety", "headway_inside", "headway_inside_share", "headway_inside_time_share"),
    **_under("safety", "min_margin_m", "headway_handed_over", "max_drac_mps2", "min_pet_s"),
    **_under("safety", "critical_ttc", "critical_drac", "critical_pet"),
    **_under("mean", "delay_s", "electricity_wh", "model_fuel_ml"),
    "delay_p95_s": ("p95", "delay_s"),
    "trip_electricity_wh": ("trip", "electricity_wh"),
    **{name: (name,) for name in ("discharge_vph", "discharge_per_lane_vph")},
}


def run_row(case: Case, summary: dict[str, Any] | None, folder: Path, error: str = "") -> Row:
    """`summary` is None for a run that failed, with `error`, or that has not run yet."""
    status = "failed" if error else "ok" if summary and summary["complete"] else "incomplete"
    row = {"run": case.run, **case.keys, "seed": case.settings.seed, "status": status}
    row["error"] = error or ("" if summary else "not run yet")
    row |= {name: _look_up(summary, path) for name, path in MEASURE_PATHS.items()}
    unmeasured = row["headway_inside"] == 0 and row["headway_inside_time_share"] is None
    if row["entered"] and not unmeasured:  # headways are measured only in zones
        row["headway_violation_share"] = row["headway_violations"] / row["entered"]
        if row["headway_inside"] is not None:  # an earlier release did not count them
            row["headway_inside_share"] = row["headway_inside"] / row["entered"]
    if summary and row["objective"] is not None and row["alpha"] != case.settings.alpha:
        row |= _scores_at(row, case.settings, summary, folder)
    row["sumo_version"] = _look_up(summary, ("versions", "sumo"))
    return row


def _look_up(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        value = value.get(key) if value else None
    return value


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
            if f"{kind}_objective" in MEASURE_PATHS
            and (mean := group["mean"])["energy"] is not None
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
