"""The tables of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from ocbf_traci.records import HOLDS
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import HINDSIGHT_NOTE, excess_percent, percent
from ocbf_traci.results.files import StoredRun
from ocbf_traci.results.measures import (
    CAPACITY,
    COST,
    MEASURES,
    PARTS_OF_A_SUMMARY,
    TRIP,
    ZONE_MEASURES,
    Measure,
    entries_of,
)

Group = Mapping[str, Any]

_TRIPS = f"{TRIP} trip_fuel_ml trip_electricity_wh trip_co2_g"
_INSIDE = "headway_inside headway_inside_time_share min_margin_m headway_violations"
_MAIN = f"""travel_time_s travel_time_p95_s entry_wait_s entry_wait_p95_s energy objective {COST}
    {_INSIDE}"""
_CAUSES = "headway_inherited headway_cut_in headway_handed_over min_headway_margin_m"
_FURTHER = "fuel_ml model_fuel_ml electricity_wh co2_g rms_jerk_mps3 hard_braking_share"
_NEAR_MISSES = "min_ttc_s critical_ttc max_drac_mps2 critical_drac min_pet_s critical_pet"
_COUNTS = f"""throughput_vph discharge_vph {CAPACITY} collisions cav_collisions
    controlled_collisions teleports"""


def _table(name: str, title: str, kind: str, measures: Sequence[Measure], groups: Group) -> Table:
    rows = [[label, *(each.shown(group) for each in measures)] for label, group in groups.items()]
    columns = [Column(kind), *map(Column.of, measures)]
    return Table(name.replace("_", "-"), title, columns, rows).without_empty_columns()


def _measures(*lists: str) -> list[Measure]:
    return [MEASURES[key] for key in " ".join(["demanded", *lists]).split()]


def _yardsticks(summary: Group, hindsight: Mapping[str, float] | None) -> Table:
    mean = summary["mean"]
    costs = {"Empty road": mean["empty_road_objective"]}
    if hindsight:
        costs["Hindsight"] = hindsight["objective"]
    rows: list[list[Cell]] = [
        [name, cost, excess_percent(mean["objective"], cost)] for name, cost in costs.items()
    ]
    rows.append(["This run", mean["objective"], None])
    columns = [
        Column("Plan"),
        Column.of(MEASURES["objective"]),
        Column("This run is above it by (%)", 1),
    ]
    note = (
        HINDSIGHT_NOTE
        if hindsight
        else "For a short run, ocbf-traci report --hindsight adds a row."
    )
    return Table("yardsticks", "Distance from the yardsticks", columns, rows, note)


def _zones(zones: Sequence[Group]) -> Table:
    rows: list[list[Cell]] = [
        [zone["name"], *(zone[each.key] for each in ZONE_MEASURES), HOLDS.get(zone["held_by"])]
        for zone in sorted(zones, key=lambda zone: -zone["vehicles"])
        if zone["vehicles"]
    ]
    columns = [Column("Zone"), *map(Column.of, ZONE_MEASURES), Column("CAVs lost most time")]
    return Table("by-zone", "By zone", columns, rows).without_empty_columns()


def _counts(summary: Group) -> Table:
    counts = {MEASURES[key].heading: MEASURES[key].of(summary) for key in _COUNTS.split()}
    for key, value in summary["control"].items():
        name = MEASURES[key].heading if key in MEASURES else key.replace("_", " ").capitalize()
        by_reason = isinstance(value, Mapping)
        counts |= (
            {f"{name}: {why.replace('_', ' ')}": n for why, n in value.items()}
            if by_reason
            else {name: value}
        )
    rows: list[list[Cell]] = [[name, value] for name, value in counts.items()]
    note = ""
    if (road := summary.get("open_road")) and road["left_to_sumo_share"]:  # an older run has none
        rows.append(["Open road driven by CAVs (m)", road["distance_m"]])
        rows.append(["Open road left to SUMO (m)", road["left_to_sumo_m"]])
        note = (
            f"Of the CAVs' distance outside the zones, {percent(road['left_to_sumo_share'])} was "
            "left to SUMO's driver. Nothing is guaranteed there."
        )
    columns = [Column("What"), Column("Count", 0)]
    return Table("counts", "Counts over the whole run", columns, rows, note)


def run_tables(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[Table]:
    """The results first, then the rest."""
    summary = run.summary
    first, later = (_TRIPS, "") if run.settings.own_files else ("", _TRIPS)
    kinds: dict[str, Group] = {"All": summary}
    if len(summary["by_kind"]) > 1:
        kinds |= {"CAVs": summary["by_kind"]["cav"], "Humans": summary["by_kind"]["human"]}
    headway = _measures(_INSIDE, _CAUSES * run.settings.is_controlled)
    tables = [
        _table("results", "Means for a vehicle", "Drivers", _measures(first, _MAIN), kinds),
        _zones(summary.get("zones", ())),
        _yardsticks(summary, hindsight),
        *(_table(key, *its, entries_of(summary, key)) for key, its in PARTS_OF_A_SUMMARY.items()),
        _table("headway", "Inside the headway, and why", "Drivers", headway, kinds),
        _table("near-misses", "Near misses", "Drivers", _measures(_NEAR_MISSES), kinds),
        _table("comfort", "Fuel and comfort", "Drivers", _measures(later, _FURTHER), kinds),
        _counts(summary),
    ]
    return [table for table in tables if table.rows]
