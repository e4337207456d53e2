"""The figures of summary.json, from a run's records."""

import copy
import functools
import math
import platform
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from importlib.metadata import PackageNotFoundError, version
from operator import attrgetter
from typing import Any

from ocbf_traci import __version__
from ocbf_traci.records import HEADWAY_BIN_S, Approach, Totals, VehicleRecord
from ocbf_traci.results.discharge import discharge
from ocbf_traci.results.files import FORMAT
from ocbf_traci.results.flow import flow_density
from ocbf_traci.results.notices import (
    drivers_headway_notice,
    handover_notice,
    long_step_notice,
    overload_notice,
    removal_notice,
    teleport_notice,
    why_no_cav,
)
from ocbf_traci.settings import Settings

HARD_BRAKING_MPS2 = -3.0
CRITICAL_TTC_S, CRITICAL_DRAC_MPS2, CRITICAL_PET_S = 3.0, 3.0, 2.0  # as in SUMO's SSM device
_MEANS = (
    *("travel_time_s", "entry_wait_s", "energy", "objective", "objective_with_wait"),
    *("empty_road_objective", "fuel_ml", "co2_g", "rms_jerk_mps3", "delay_s", "model_fuel_ml"),
)
_TAILS = ("travel_time_s", "entry_wait_s", "delay_s")
_INCIDENTS = ("collisions", "cav_collisions", "controlled_collisions", "teleports")
_STATUSES = ("finished", "unfinished", "never_entered", "removed", "idle")
# The counters of Totals that have a place of their own. All others go under `control`.
_NOT_CONTROL = (
    *("end_s", "steps", "network_steps", *_INCIDENTS),
    *("headway_histogram", "warnings", "no_zone", "overload", "sumo_version", "handover_reasons"),
    *("drivers_headway_s", "open_road_m", "left_to_sumo_m"),
    *("begin_s", "approaches", "exits", "stretches", "occupations"),
)


def summarise(
    records: Sequence[VehicleRecord],
    totals: Totals,
    settings: Settings,
    *,
    begin_s: float = 0.0,
    wall_time_s: float | None = None,
    stopped: str | None = None,
) -> dict[str, Any]:
    """`stopped` says why the run ended early, if it did. The warm-up counts from `begin_s`."""
    start_s = begin_s + settings.warmup
    whole = _group(records, start_s)
    counts = whole["vehicles"] | {"steps": totals.steps, "network_steps": totals.network_steps}
    incidents = {key: getattr(totals, key) for key in _INCIDENTS}
    warnings = [stopped] if stopped else []
    left_out = counts["demanded"] - counts["finished"] - counts["idle"]
    if left_out:
        warnings.append(
            f"{left_out} of {counts['demanded']} vehicles did not finish; the means leave them out."
        )
    if counts["removed"]:
        warnings.append(removal_notice(counts["removed"]))
    if counts["teleported"]:
        warnings.append(teleport_notice(counts["teleported"]))
    warnings += _why_figures_lack(records, counts, totals, settings, ended=not stopped)
    overload = totals.overload
    if overload and counts["controlled"]:
        where = f" on edge {overload.edge} from {overload.from_s:.0f} s to {overload.to_s:.0f} s"
        warnings.append(
            overload_notice(
                overload.demand_vph, overload.capacity_vph, settings.least_headway, where
            )
        )
    if totals.handover_reasons.keys() - {"script"}:  # attach has a notice of its own for those
        warnings.append(handover_notice(totals.handover_reasons))
    last_arrival_s = max(_values(records, "arrival_s"), default=math.inf)
    queue = discharge(totals.exits, start_s, last_arrival_s)
    discharge_vph = 3600 * queue["vehicles"] / queue["time_s"] if queue else 0.0
    if queue and not settings.is_everywhere and totals.drivers_headway_s > settings.least_headway:
        warnings.append(drivers_headway_notice(totals.drivers_headway_s, settings.least_headway))
    if settings.is_controlled and settings.step > settings.least_headway:
        warnings.append(long_step_notice(settings.step, settings.least_headway))
    control = (each.name for each in fields(totals) if each.name not in _NOT_CONTROL)
    return {
        "format": FORMAT,
        "complete": not (stopped or counts["unfinished"] or counts["never_entered"]),
        "scenario": settings.scenario,
        "controller": str(settings.controller),
        "vehicles": counts,
        "trip": whole["trip"],
        "mean": whole["mean"],
        "p95": whole["p95"],
        "throughput_vph": _throughput(records, start_s, last_arrival_s),
        "discharge_vph": discharge_vph if queue else None,
        "discharge_per_lane_vph": discharge_vph / queue["lanes"] if queue else None,
        "discharge": queue,
        "overload": asdict(overload) if overload else None,
        "safety": incidents | whole["safety"],
        "control": {key: copy.copy(getattr(totals, key)) for key in control},
        "handover_reasons": dict(sorted(totals.handover_reasons.items())),
        "open_road": _open_road(totals),
        "headways": {"bin_s": HEADWAY_BIN_S, "counts": list(totals.headway_histogram)},
        "flow_density": flow_density(totals),
        "by_approach": {edge: _approach(each) for edge, each in sorted(totals.approaches.items())},
        "by_origin": _groups(records, "origin", start_s),
        "by_kind": _groups(records, "kind", start_s),
        "warnings": warnings + totals.warnings,
        "end_s": totals.end_s,
        "versions": versions() | ({"sumo": totals.sumo_version} if totals.sumo_version else {}),
        "wall_time_s": wall_time_s,
    }


def _why_figures_lack(
    records: Sequence[VehicleRecord],
    counts: dict[str, int],
    totals: Totals,
    settings: Settings,
    ended: bool,
) -> list[str]:
    if totals.no_zone:
        return [totals.no_zone]
    passed = [record for record in records if record.origin]
    if ended and not passed:
        cause = "no vehicle's route passes a zone. `inspect` lists the zones; check --zone"
        if not records:
            cause = "no vehicle departed. Check the demand and --duration"
        return [f"No vehicle was measured through a zone, or controlled: {cause}."]
    notices = []
    if not counts["measured"]:
        notices.append("No vehicle was measured through a zone, so there are no means.")
    wanted = settings.controller != "human" and settings.penetration > 0
    if ended and wanted and not any(record.kind == "cav" for record in passed):
        notices.append(why_no_cav(settings))
    return notices


@functools.cache
def versions() -> dict[str, str | None]:
    """The versions of everything that can change a result."""
    found: dict[str, str | None] = {"ocbf_traci": __version__, "python": platform.python_version()}
    for package in ("eclipse-sumo", "libsumo", "traci", "sumolib", "numpy", "scipy", "cvxpy"):
        name = package.removeprefix("eclipse-")
        try:
            found[name] = version(package)
        except PackageNotFoundError:
            found[name] = None
    return found


def _open_road(totals: Totals) -> dict[str, float] | None:
    """Only where CAVs are automated everywhere, and some drove outside the zones."""
    if not totals.open_road_m:
        return None
    return {
        "distance_m": totals.open_road_m,
        "left_to_sumo_m": totals.left_to_sumo_m,
        "left_to_sumo_share": totals.left_to_sumo_m / totals.open_road_m,
    }


def _approach(sums: Approach) -> dict[str, Any]:
    means = {key: getattr(sums, key) / sums.vehicles for key in ("delay_s", "entry_wait_s")}
    return asdict(sums) | means


def _groups(records: Sequence[VehicleRecord], key: str, start_s: float) -> dict[str, Any]:
    members = defaultdict(list)
    for record in records:
        if name := getattr(record, key):
            members[name].append(record)
    return {name: _group(members[name], start_s) for name in sorted(members)}


def _group(records: Sequence[VehicleRecord], start_s: float) -> dict[str, Any]:
    trips = [
        record
        for record in records
        if record.status == "finished" and (record.arrival_s is None or record.arrival_s >= start_s)
    ]
    measured = [record for record in trips if record.travel_time_s is not None]
    mean = {key: _mean(_values(measured, key)) for key in _MEANS}
    mean["electricity_wh"] = _over_all(measured, "electricity_wh")
    best, objective = mean["empty_road_objective"], mean["objective"]
    mean["objective_ratio"] = objective / best if best and objective is not None else None
    statuses = [record.status for record in records]
    inside_s = math.fsum(_values(records, "headway_inside_s"))
    zone_s = math.fsum(_values(records, "travel_time_s"))
    ttc, drac, pet = (_values(records, key) for key in ("min_ttc_s", "max_drac_mps2", "min_pet_s"))
    braking = _values(records, "min_acceleration_mps2")
    return {
        "vehicles": {
            "demanded": len(records),
            "entered": len(records) - statuses.count("never_entered"),
            **{status: statuses.count(status) for status in _STATUSES},
            "controlled": sum(record.controlled for record in records),
            "measured": len(measured),
            "teleported": sum(record.teleports > 0 for record in records),
            "electric": sum(record.electric for record in records),
        },
        "trip": {
            "vehicles": len(trips),
            "time_s": _mean(_values(trips, "trip_time_s")),
            "fuel_ml": _mean(_values(trips, "trip_fuel_ml")),
            "electricity_wh": _over_all(trips, "trip_electricity_wh"),
        },
        "mean": mean,
        "p95": {key: _p95(_values(measured, key)) for key in _TAILS},
        "safety": {
            "collided_vehicles": sum(record.collided for record in records),
            "headway_inside": sum(record.headway_inside for record in records),
            "headway_inside_time_share": inside_s / zone_s if zone_s else None,
            "min_margin_m": min(_values(records, "min_margin_m"), default=None),
            "headway_violations": sum(record.headway_violation for record in records),
            "headway_inherited": sum(record.headway_inherited for record in records),
            "headway_cut_in": sum(record.headway_cut_in for record in records),
            "headway_handed_over": sum(record.headway_handed_over for record in records),
            "min_headway_margin_m": min(_values(records, "min_headway_margin_m"), default=None),
            "min_ttc_s": min(ttc, default=None),
            "max_drac_mps2": max(drac, default=None),
            "min_pet_s": min(pet, default=None),
            "critical_ttc": sum(value < CRITICAL_TTC_S for value in ttc),
            "critical_drac": sum(value > CRITICAL_DRAC_MPS2 for value in drac),
            "critical_pet": sum(value < CRITICAL_PET_S for value in pet),
            "hard_braking_share": _mean([least < HARD_BRAKING_MPS2 for least in braking]),
        },
    }


def _throughput(
    records: Sequence[VehicleRecord], start_s: float, last_arrival_s: float
) -> float | None:
    """The rate of leaving, from the first exit after the warm-up to the last arrival."""
    finished = [record for record in records if record.status == "finished"]
    exits = sorted(time_s for time_s in _values(finished, "exit_s") if time_s >= start_s)
    # Later exits only drain the road, unless the run is too short to have any others.
    steady = [time_s for time_s in exits if time_s <= last_arrival_s]
    exits = steady if len(steady) >= 10 else exits
    if len(exits) < 2 or exits[-1] == exits[0]:
        return None
    return 3600 * (len(exits) - 1) / (exits[-1] - exits[0])


def _values(records: Iterable[VehicleRecord], key: str) -> list[float]:
    values = map(attrgetter(key), records)
    return [value for value in values if value is not None and math.isfinite(value)]


def _mean(values: Sequence[float]) -> float | None:
    return math.fsum(values) / len(values) if values else None


def _over_all(records: Sequence[VehicleRecord], key: str) -> float | None:
    """A mean in which those without the measure count as zero. None if nobody has it."""
    values = _values(records, key)
    return math.fsum(values) / len(records) if values else None


def _p95(values: list[float]) -> float | None:
    if not values:
        return None
    ordered = sorted(values)
    index, fraction = divmod(0.95 * (len(ordered) - 1), 1)
    below, above = ordered[int(index)], ordered[min(int(index) + 1, len(ordered) - 1)]
    return below + fraction * (above - below)
