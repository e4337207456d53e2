"""The tables of a run."""

from collections.abc import Mapping
from typing import Any

from ocbf_traci.report.charts import ENERGY, OBJECTIVE, TRAVEL_TIME, TRIP_FUEL, TRIP_TIME
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent, percent
from ocbf_traci.results.files import StoredRun

Group = Mapping[str, Any]

# The part of a summary that holds each measure, its key there, and its column.
_TRIPS = (
    ("trip", "time_s", Column(TRIP_TIME, 2)),
    ("trip", "fuel_ml", Column(TRIP_FUEL, 1)),
    ("trip", "electricity_wh", Column("Trip electricity (Wh)", 1)),
)
_INSIDE = (
    ("safety", "headway_inside", Column("Inside the headway", 0)),
    ("safety", "headway_inside_time_share", Column("Share of time inside", 3)),
    ("safety", "min_margin_m", Column("Least margin (m)", 2)),
)
_VIOLATIONS = ("safety", "headway_violations", Column("Headway violations", 0))
_MAIN = (
    ("mean", "travel_time_s", Column(TRAVEL_TIME, 2)),
    ("p95", "travel_time_s", Column("Travel time, p95 (s)", 2)),
    ("mean", "entry_wait_s", Column("Entry wait (s)", 2)),
    ("p95", "entry_wait_s", Column("Entry wait, p95 (s)", 2)),
    ("mean", "energy", Column(ENERGY, 2)),
    ("mean", "objective", Column(OBJECTIVE, 2)),
    ("mean", "objective_with_wait", Column("With wait (m²/s³)", 2)),
    *_INSIDE,
    _VIOLATIONS,
)
_CAUSES = (
    ("safety", "headway_inherited", Column("Inherited at takeover", 0)),
    ("safety", "headway_cut_in", Column("After a cut-in", 0)),
    ("safety", "headway_handed_over", Column("While handed over", 0)),
    ("safety", "min_headway_margin_m", Column("Least margin by own driving (m)", 2)),
)
_INCIDENTS = ("collisions", "cav_collisions", "controlled_collisions", "teleports")
_FURTHER = (
    ("mean", "fuel_ml", Column("Fuel (ml)", 1)),
    ("mean", "model_fuel_ml", Column("Fuel by the papers' model (ml)", 1)),
    ("mean", "electricity_wh", Column("Electricity (Wh)", 1)),
    ("mean", "co2_g", Column("CO₂ (g)", 1)),
    ("mean", "rms_jerk_mps3", Column("RMS jerk (m/s³)", 2)),
    ("safety", "hard_braking_share", Column("Share that braked over 3 m/s²", 3)),
)
_NEAR_MISSES = (
    ("safety", "min_ttc_s", Column("Least time to collision (s)", 2)),
    ("safety", "critical_ttc", Column("Vehicles with TTC under 3 s", 0)),
    ("safety", "max_drac_mps2", Column("Greatest deceleration to avoid a crash (m/s²)", 2)),
    ("safety", "critical_drac", Column("Vehicles with DRAC over 3 m/s²", 0)),
    ("safety", "min_pet_s", Column("Least post-encroachment time (s)", 2)),
    ("safety", "critical_pet", Column("Vehicles with PET under 2 s", 0)),
)


def _applies(part: str, key: str, groups: Mapping[str, Group]) -> bool:
    """An older run lacks some measures, and most fleets have only one source of energy."""
    if not all(key in group.get(part, ()) for group in groups.values()):
        return False
    electric = any(group[part].get("electricity_wh") is not None for group in groups.values())
    if key == "fuel_ml" and electric:
        return any(group[part][key] for group in groups.values())
    return electric or key != "electricity_wh"


def _by_group(
    name: str,
    title: str,
    heading: str,
    groups: Mapping[str, Group],
    measures: tuple[tuple[str, str, Column], ...],
) -> Table:
    measures = tuple(each for each in measures if _applies(*each[:2], groups))
    columns = [Column(heading), Column("Vehicles", 0), *(column for *_, column in measures)]
    rows: list[list[Cell]] = [
        [label, group["vehicles"]["demanded"], *(group[part][key] for part, key, _ in measures)]
        for label, group in groups.items()
    ]
    return Table(name, title, columns, rows)


def _yardsticks(summary: Group, hindsight: Mapping[str, float] | None) -> Table:
    mean = summary["mean"]
    costs = {"Empty road": mean["empty_road_objective"]}
    if hindsight:
        costs["Hindsight"] = hindsight["objective"]
    rows: list[list[Cell]] = [
        [name, cost, excess_percent(mean["objective"], cost)] for name, cost in costs.items()
    ]
    rows.append(["This run", mean["objective"], None])
    columns = [Column("Plan"), Column(OBJECTIVE, 2), Column("This run is above it by (%)", 1)]
    note = (
        HINDSIGHT_NOTE
        if hindsight
        else "For a short run, ocbf-traci report --hindsight adds a row."
    )
    return Table("yardsticks", "Distance from the yardsticks", columns, rows, note)


def _approaches(approaches: Mapping[str, Group]) -> Table:
    measures = {
        "zone": Column("Zone"),
        "vehicles": Column("Vehicles", 0),
        "delay_s": Column("Delay (s)", 2),
        "max_delay_s": Column("Longest delay (s)", 2),
        "entry_wait_s": Column("Entry wait (s)", 2),
    }
    rows: list[list[Cell]] = [
        [edge, *(each[key] for key in measures)]
        for edge, each in sorted(approaches.items(), key=lambda item: item[1]["zone"])
    ]
    note = (
        "Delay is the time in the zone less that at the speed limits, and leaves out the wait to "
        "enter. A vehicle that is still in the zone counts with its delay so far."
    )
    columns = [Column("Approach"), *measures.values()]
    return Table("by-approach", "Delay by approach", columns, rows, note)


def _counts(summary: Group) -> Table:
    safety = summary["safety"]
    counts = {
        "throughput (vehicles/h)": summary["throughput_vph"],
        "discharge from a queue (vehicles/h)": summary.get("discharge_vph"),
        "discharge for a lane (vehicles/h)": summary.get("discharge_per_lane_vph"),
        **{key: safety[key] for key in _INCIDENTS if key in safety},
    }
    for key, value in summary["control"].items():
        by_reason = isinstance(value, Mapping)
        counts |= {f"{key}: {why}": n for why, n in value.items()} if by_reason else {key: value}
    names = {
        "cav_collisions": "collisions with a CAV",
        "controlled_collisions": "collisions with a CAV under control",
        "qps": "QPs",
        "infeasible_qps": "infeasible QPs",
    }
    rows: list[list[Cell]] = [
        [names.get(key, key.replace("_", " ")), value] for key, value in counts.items()
    ]
    note = ""
    if (road := summary.get("open_road")) and road["left_to_sumo_share"]:  # an older run has none
        rows.append(["open road driven by CAVs (m)", road["distance_m"]])
        rows.append(["open road left to SUMO (m)", road["left_to_sumo_m"]])
        note = (
            f"Of the CAVs' distance outside the zones, {percent(road['left_to_sumo_share'])} was "
            "left to SUMO's driver. Nothing is guaranteed there."
        )
    columns = [Column("What"), Column("Count", 0)]
    return Table("counts", "Counts over the whole run", columns, rows, note)


def run_tables(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[Table]:
    """The results first, then the rest."""
    summary = run.summary
    first, later = (_TRIPS, ()) if run.settings.own_files else ((), _TRIPS)
    kinds: dict[str, Group] = {"All": summary}
    if len(summary["by_kind"]) > 1:
        kinds |= {"CAVs": summary["by_kind"]["cav"], "Humans": summary["by_kind"]["human"]}
    headway = (*_INSIDE, _VIOLATIONS, *(_CAUSES if run.settings.is_controlled else ()))
    return [
        _by_group("results", "Means for a vehicle", "Drivers", kinds, first + _MAIN),
        _yardsticks(summary, hindsight),
        _by_group("by-origin", "By origin lane", "Lane", summary["by_origin"], _MAIN),
        *([_approaches(summary["by_approach"])] if summary.get("by_approach") else []),
        _by_group("headway", "Inside the headway, and why", "Drivers", kinds, headway),
        _by_group("near-misses", "Near misses", "Drivers", kinds, _NEAR_MISSES),
        _by_group("comfort", "Fuel and comfort", "Drivers", kinds, later + _FURTHER),
        _counts(summary),
    ]
