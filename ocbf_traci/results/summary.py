"""The figures of summary.json, from a run's records."""

import copy
import functools
import math
import platform
import zlib
from dataclasses import asdict, fields
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ocbf_traci import __version__
from ocbf_traci.records import HEADWAY_BIN_S, Approach, Totals
from ocbf_traci.results.files import FORMAT
from ocbf_traci.results.flow import flow_density
from ocbf_traci.results.measures import (
    CRITICAL_DRAC_MPS2,
    CRITICAL_PET_S,
    CRITICAL_TTC_S,
    HARD_BRAKING_MPS2,
)
from ocbf_traci.results.notices import (
    deadlock_notice,
    drivers_headway_notice,
    edge_overload_notice,
    entry_queue_notices,
    entry_step_notices,
    handover_notice,
    long_step_notice,
    own_code_notices,
    removal_notice,
    teleport_notice,
    why_no_cav,
)
from ocbf_traci.results.timeline import timeline
from ocbf_traci.results.vehicle_table import Selection, VehicleTable
from ocbf_traci.results.zones import zone_rows
from ocbf_traci.settings import Settings

_MEANS = (
    *("travel_time_s", "entry_wait_s", "energy", "objective", "objective_with_wait"),
    *("empty_road_objective", "fuel_ml", "co2_g", "rms_jerk_mps3", "delay_s", "model_fuel_ml"),
)
_TAILS = ("travel_time_s", "entry_wait_s", "delay_s")
_INCIDENTS = (
    "collisions",
    "cav_collisions",
    "controlled_collisions",
    "teleports",
    "deadlocks",
    "deadlocks_undone",
)
_STATUSES = ("finished", "unfinished", "never_entered", "removed", "idle")
# The counters of Totals that have a place of their own. All others go under `control`.
_NOT_CONTROL = (
    *("end_s", "steps", "network_steps", *_INCIDENTS),
    *("headway_histogram", "warnings", "no_zone", "overload", "sumo_version", "handover_reasons"),
    *("drivers_headway_s", "open_road_m", "left_to_sumo_m"),
    *("begin_s", "approaches", "stretches", "occupations", "speeds"),
    *("zones", "bottleneck", "streets", "barriers", "computing"),
)


def summarise(
    table: VehicleTable,
    totals: Totals,
    settings: Settings,
    *,
    begin_s: float = 0.0,
    wall_time_s: float | None = None,
    stopped: str | None = None,
) -> dict[str, Any]:
    """`stopped` says why the run ended early, if it did. The warm-up counts from `begin_s`."""
    vehicles, start_s = table.everyone(), begin_s + settings.warmup
    whole = _group(vehicles, start_s)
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
    if totals.deadlocks or totals.deadlocks_undone:
        warnings.append(deadlock_notice(totals.deadlocks, totals.deadlocks_undone))
    warnings += _why_figures_lack(vehicles, counts, totals, settings, ended=not stopped)
    overload = totals.overload
    if overload and counts["controlled"]:
        warnings.append(edge_overload_notice(overload, settings.least_headway))
    if totals.handover_reasons.keys() - {"script"}:  # attach has a notice of its own for those
        warnings.append(handover_notice(totals.handover_reasons))
    last_arrival_s = max(vehicles.known("arrival_s").tolist(), default=math.inf)
    zones = zone_rows(totals, start_s, last_arrival_s)
    queued = [zone for zone in zones if zone["discharge_vph"]]
    queued = [zone for zone in queued if totals.bottleneck in (None, zone["zone"])]
    worst = max(queued, key=lambda zone: zone["queued_s"], default=None)
    if worst and not settings.is_everywhere and totals.drivers_headway_s > settings.least_headway:
        warnings.append(drivers_headway_notice(totals.drivers_headway_s, settings.least_headway))
    if not any(zone["discharge_vph"] for zone in zones) and counts["measured"]:
        warnings += entry_queue_notices(whole["mean"]["entry_wait_s"])
    barriers = {
        name: {"min_value": float(each.least), "share_below_zero": each.below_zero / each.steps}
        for name, each in sorted(totals.barriers.items())
        if each.steps
    }
    warnings += own_code_notices(settings, barriers, totals.overruled)
    if settings.keeps_headways and settings.step > settings.least_headway:
        warnings.append(long_step_notice(settings.step, settings.least_headway))
    elif settings.keeps_headways and settings.is_everywhere and not settings.is_mixed:
        warnings += entry_step_notices(settings, whole["mean"]["entry_wait_s"])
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
        # Cars leave a circuit only because their laps are done.
        "throughput_vph": None
        if settings.circuit
        else _throughput(vehicles, start_s, last_arrival_s),
        **_discharge(worst),
        "overload": asdict(overload) if overload else None,
        "safety": incidents | whole["safety"],
        "control": {key: copy.copy(getattr(totals, key)) for key in control},
        "barriers": barriers,
        "handover_reasons": dict(sorted(totals.handover_reasons.items())),
        "open_road": _open_road(totals),
        "headways": {"bin_s": HEADWAY_BIN_S, "counts": list(totals.headway_histogram)},
        "flow_density": flow_density(totals),
        "timeline": timeline(vehicles, totals),
        "zones": zones,
        "by_approach": {edge: _approach(each) for edge, each in sorted(totals.approaches.items())},
        "by_origin": _groups(vehicles, "origin", start_s),
        "by_kind": _groups(vehicles, "kind", start_s),
        "warnings": warnings + totals.warnings,
        "end_s": totals.end_s,
        "arrivals_checksum": arrivals_checksum(vehicles.known("arrival_s").tolist()),
        "versions": versions() | ({"sumo": totals.sumo_version} if totals.sumo_version else {}),
        "wall_time_s": wall_time_s,
    }


def arrivals_checksum(times_s: list[float]) -> int:
    """The same for runs whose vehicles wished to depart at the same times."""
    return zlib.crc32(np.sort(np.array(times_s, dtype="<f8")).round(2).tobytes())


def _discharge(zone: dict[str, Any] | None) -> dict[str, Any]:
    if zone is None:
        return dict.fromkeys(("discharge_vph", "discharge_per_lane_vph", "discharge"))
    flow_vph, lanes, time_s = (zone[f"discharge_{key}"] for key in ("vph", "lanes", "s"))
    queue = {"lanes": lanes, "vehicles": round(flow_vph * time_s / 3600), "time_s": time_s}
    return {
        "discharge_vph": flow_vph,
        "discharge_per_lane_vph": flow_vph / lanes,
        "discharge": {"zone": zone["zone"], "name": zone["name"], **queue},
    }


def computing_times(totals: Totals) -> dict[str, dict[str, float]]:
    """By the setting that names the code. They are no part of the summary, which repeats."""
    return {
        key: {"mean_ms": 1000 * each.total_s / each.calls, "longest_ms": 1000 * each.longest_s}
        for key, each in totals.computing.items()
        if each.calls
    }


def _why_figures_lack(
    vehicles: Selection,
    counts: dict[str, int],
    totals: Totals,
    settings: Settings,
    ended: bool,
) -> list[str]:
    if totals.no_zone:
        return [totals.no_zone]
    passed = vehicles.where(vehicles["origin"] != "")
    if ended and not passed:
        cause = "no vehicle's route passes a zone. `inspect` lists the zones; check --zone"
        if not vehicles:
            cause = "no vehicle departed. Check the demand and --duration"
        return [f"No vehicle was measured through a zone, or controlled: {cause}."]
    notices = []
    if not counts["measured"]:
        notices.append("No vehicle was measured through a zone, so there are no means.")
    wanted = settings.controller != "human" and settings.penetration > 0
    if ended and wanted and "cav" not in passed["kind"]:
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


def _groups(vehicles: Selection, key: str, start_s: float) -> dict[str, Any]:
    names = vehicles[key]
    return {
        name: _group(vehicles.where(names == name), start_s) for name in sorted(set(names) - {""})
    }


def _group(vehicles: Selection, start_s: float) -> dict[str, Any]:
    statuses = vehicles["status"]
    trips = vehicles.where((statuses == "finished") & ~(vehicles["arrival_s"] < start_s))
    measured = trips.where(~np.isnan(trips["travel_time_s"]))
    mean = {key: _mean(measured.known(key)) for key in _MEANS}
    mean["electricity_wh"] = _over_all(measured, "electricity_wh")
    time_s = _sum(measured.known("travel_time_s"))
    mean["speed_mps"] = _sum(measured.known("distance_m")) / time_s if time_s else None
    best, objective = mean["empty_road_objective"], mean["objective"]
    mean["objective_ratio"] = objective / best if best and objective is not None else None
    inside_s = _sum(vehicles.known("headway_inside_s"))
    zone_s = _sum(vehicles.known("travel_time_s"))
    ttc, drac, pet = map(vehicles.known, ("min_ttc_s", "max_drac_mps2", "min_pet_s"))
    return {
        "vehicles": {
            "demanded": len(vehicles),
            "entered": _count(statuses != "never_entered"),
            **{status: _count(statuses == status) for status in _STATUSES},
            "controlled": _count(vehicles["controlled"]),
            "measured": len(measured),
            "teleported": _count(vehicles["teleports"]),
            "electric": _count(vehicles["electric"]),
        },
        "trip": {
            "vehicles": len(trips),
            "time_s": _mean(trips.known("trip_time_s")),
            "fuel_ml": _mean(trips.known("trip_fuel_ml")),
            "co2_g": _mean(trips.known("trip_co2_g")),
            "electricity_wh": _over_all(trips, "trip_electricity_wh"),
        },
        "mean": mean,
        "p95": {key: _p95(measured.known(key)) for key in _TAILS},
        "safety": {
            "collided_vehicles": _count(vehicles["collided"]),
            "headway_inside": _count(vehicles["headway_inside"]),
            "headway_inside_time_share": inside_s / zone_s if zone_s else None,
            "min_margin_m": _least(vehicles.known("min_margin_m")),
            "headway_violations": _count(vehicles["headway_violation"]),
            "headway_inherited": _count(vehicles["headway_inherited"]),
            "headway_cut_in": _count(vehicles["headway_cut_in"]),
            "headway_handed_over": _count(vehicles["headway_handed_over"]),
            "min_headway_margin_m": _least(vehicles.known("min_headway_margin_m")),
            "min_ttc_s": _least(ttc),
            "max_drac_mps2": max(drac.tolist(), default=None),
            "min_pet_s": _least(pet),
            "critical_ttc": _count(ttc < CRITICAL_TTC_S),
            "critical_drac": _count(drac > CRITICAL_DRAC_MPS2),
            "critical_pet": _count(vehicles.known("min_crossing_pet_s") < CRITICAL_PET_S),
            "hard_braking_share": _mean(
                vehicles.known("min_acceleration_mps2") < HARD_BRAKING_MPS2
            ),
        },
    }


def _throughput(vehicles: Selection, start_s: float, last_arrival_s: float) -> float | None:
    """The rate of leaving, from the first exit after the warm-up to the last arrival."""
    exits = vehicles.where(vehicles["status"] == "finished").known("exit_s")
    exits = np.sort(exits[exits >= start_s])
    # Later exits only drain the road, unless the run is too short to have any others.
    steady = exits[exits <= last_arrival_s]
    exits = steady if len(steady) >= 10 else exits
    if len(exits) < 2 or exits[-1] == exits[0]:
        return None
    return 3600 * (len(exits) - 1) / float(exits[-1] - exits[0])


def _count(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))


def _least(values: np.ndarray) -> float | None:
    return float(values.min()) if len(values) else None


def _sum(values: np.ndarray) -> float:
    """Exact, so that it is the same on every machine."""
    return math.fsum(values.tolist())


def _mean(values: np.ndarray) -> float | None:
    return _sum(values) / len(values) if len(values) else None


def _over_all(vehicles: Selection, key: str) -> float | None:
    """A mean in which those without the measure count as zero. None if nobody has it."""
    values = vehicles.known(key)
    return _sum(values) / len(vehicles) if len(values) else None


def _p95(values: np.ndarray) -> float | None:
    if not len(values):
        return None
    ordered = np.sort(values)
    index, fraction = divmod(0.95 * (len(ordered) - 1), 1)
    below, above = ordered[int(index)], ordered[min(int(index) + 1, len(ordered) - 1)]
    return float(below + fraction * (above - below))
