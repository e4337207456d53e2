"""Sentences that say why a run's figures are missing, or could not have been better."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ocbf_traci.records import HANDOVER_REASONS, Overload
from ocbf_traci.road.model import Network
from ocbf_traci.settings import Settings

NOTHING_CONTROLLED = "Nothing was controlled"
OVERLOADED = "Demand exceeds capacity"
MESOSCOPIC = (
    f"{NOTHING_CONTROLLED} or measured in a zone: the option mesosim moves vehicles as queues, "
    "with no lanes or speeds to follow. Only whole trips are measured. Remove it to measure zones."
)
LONG_ENTRY_WAIT_S, NOTICEABLE_ENTRY_WAIT_S = 15.0, 5.0
NOTICEABLE_SHARE = 1.05  # of the headway
PAPERS_BARRIERS = ("v_max", "v_min", "rear_end", "merge")
_MOST_NAMED = 3


def why_no_zone(network: Network) -> str:
    meeting = [
        junction
        for _, junction in sorted(network.junctions.items())
        if junction.left_to_sumo and junction.links
    ]
    signals = [junction.id for junction in meeting if junction.signalised]
    crossings = [
        junction.id for junction in meeting if junction.has_footways and not junction.signalised
    ]
    shared = [junction.id for junction in meeting if junction.ends_shared_lane]
    causes = []
    if signals:
        causes.append(f"a traffic signal ({_some(signals)})")
    if crossings:
        causes.append(f"a pedestrian crossing ({_some(crossings)})")
    if shared:
        causes.append(f"a lane that both directions share ({_some(shared)})")
    if not causes:
        return (
            f"{NOTHING_CONTROLLED}: no roads merge or cross in this network, and no lane ends. "
            "Give a network that has such a place."
        )
    remedy = (
        "build the network without its crossings." if crossings else "give each direction a lane."
    )
    if signals:
        remedy = (
            "run with --signals off, which removes the signals, or with --set automated=everywhere."
        )
    return (
        f"{NOTHING_CONTROLLED}: wherever roads meet there is {' or '.join(causes)}, and such "
        f"junctions are left to SUMO. To control one, {remedy}"
    )


def signals_as_asked(choice: str) -> str:
    """In place of `why_no_zone`, for a user who has chosen signals and needs no remedy."""
    return f"{NOTHING_CONTROLLED}: with {choice} signals, SUMO's drivers have every junction."


def why_no_cav(settings: Settings) -> str:
    """For a run in which vehicles passed a zone, and none of them was a CAV."""
    if settings.cav_types:
        return (
            f"{NOTHING_CONTROLLED}: no vehicle of cav_types ({', '.join(settings.cav_types)}) "
            "passed a zone as a CAV. Check the names against your vTypes."
        )
    if settings.penetration < 1:
        return (
            f"{NOTHING_CONTROLLED}: at a penetration of {settings.penetration:g}, no CAV passed "
            "a zone. Raise --penetration or --duration."
        )
    return f"{NOTHING_CONTROLLED}: only motor vehicles can be CAVs, and none passed a zone."


def handover_notice(reasons: Mapping[str, int]) -> str:
    commonest = sorted(reasons.items(), key=lambda each: (-each[1], each[0]))
    causes = "; ".join(f"{HANDOVER_REASONS[reason]} ({count})" for reason, count in commonest)
    return f"Handovers to SUMO's driver: {sum(reasons.values())}, because a CAV {causes}."


def deadlock_notice(lasting: int, undone: int) -> str:
    return (
        f"Times that vehicles stood and waited for each other: {lasting + undone}. Of these, "
        f"{undone} were undone, and {lasting} lasted over a minute."
    )


def removal_notice(vehicles: int) -> str:
    return (
        f"Vehicles taken off the road before their trip's end: {vehicles}. A collision, a "
        "teleport, a vaporizer, a calibrator or a script does that."
    )


def teleport_notice(vehicles: int) -> str:
    return (
        f"Vehicles that SUMO teleported: {vehicles}. What they skipped cost no energy and "
        "little time, so the means are too low. SUMO's options time-to-teleport -1 and "
        "collision.action warn prevent it."
    )


def overload_notice(demand_vph: float, capacity_vph: float, headway_s: float, where: str) -> str:
    demand_vph = round(demand_vph, -2 if demand_vph > capacity_vph + 300 else -1)
    return (
        f"{OVERLOADED}{where}: about {demand_vph:,.0f} vehicles/h want a road "
        f"that carries at most {round(capacity_vph, -1):,.0f} at the {headway_s:g} s headway. "
        "A queue must form, and drivers who follow closer can be quicker. Lower the demand "
        "(--demand-scale) or the headway (--set headway=)."
    )


def edge_overload_notice(overload: Overload, headway_s: float) -> str:
    where = f" on edge {overload.edge} from {overload.from_s:.0f} s to {overload.to_s:.0f} s"
    return overload_notice(overload.demand_vph, overload.capacity_vph, headway_s, where)


def study_overloads(summary: Iterable[Mapping[str, Any]], headway_s: float) -> list[str]:
    """From the rows of summary.csv: a notice for the lightest demand that overloaded a road."""
    rows = {
        row["demand_scale"]: row
        for row in summary
        if row["penetration"] and row.get("overload_demand_vph")
    }
    return [
        overload_notice(
            row["overload_demand_vph"],
            row["overload_capacity_vph"],
            headway_s,
            f" at demand × {scale:g}",
        )
        for scale, row in sorted(rows.items())[:1]
    ]


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    shown = ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
    return f"junction{'s' * (len(names) > 1)} {shown}"


def short_approach_notices(notes: list[str]) -> list[str]:
    more = f" Such approaches in all: {len(notes)}. `inspect` lists them." if notes[1:] else ""
    return [notes[0] + more] if notes else []


def entry_queue_notices(mean_wait_s: float | None) -> list[str]:
    """For a run in which no zone had a queue."""
    if (mean_wait_s or 0.0) < LONG_ENTRY_WAIT_S:
        return []
    return [
        f"Vehicles waited {mean_wait_s:.0f} s to enter the network, but no zone had a queue. So "
        "the entry limits the flow, and no capacity is given. In route files, departLane="
        '"best" and departSpeed="max" let more in.'
    ]


def own_code_notices(
    settings: Settings, barriers: Mapping[str, Mapping[str, float]], overruled: Mapping[str, int]
) -> list[str]:
    """What a user's code asked for, and did not get."""
    notices = []
    if unused := [key for key in settings.own_code if not settings.is_controlled]:
        notices.append(
            f"The {' and the '.join(unused)} had no effect: under {settings.controller}, SUMO's "
            "drivers have every vehicle. Choose a controller such as ocbf or slot."
        )
    if broken := [
        f"{name} in {each['share_below_zero']:.1%} of its steps, down to {each['min_value']:.3g}"
        for name, each in barriers.items()
        if each["share_below_zero"] and name.partition(":")[0] not in PAPERS_BARRIERS
    ]:
        more = len(broken) - _MOST_NAMED
        shown = "; ".join(broken[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")
        notices.append(
            f"Barriers of your controller that fell below zero: {shown}. A barrier holds only if "
            "it starts at or above zero, and the QP has a solution."
        )
    if overruled:
        commonest = sorted(overruled.items(), key=lambda each: (-each[1], each[0]))
        notices.append(
            f"Requests of the coordinator that were overruled: {sum(overruled.values()):,} "
            f"({', '.join(f'{reason}: {count:,}' for reason, count in commonest)}). "
            "docs/own-code.md explains each reason."
        )
    return notices


def drivers_headway_notice(drivers_s: float, headway_s: float) -> str:
    return (
        f"Outside the zones, the CAVs' own drivers keep up to {drivers_s:.2f} s and not "
        f"{headway_s:g} s. That limits the flow. Set automated=everywhere, or lower their tau."
    )


def long_step_notice(step_s: float, headway_s: float) -> str:
    return (
        f"The step of {step_s:g} s is longer than the headway of {headway_s:g} s. CAVs stay safe, "
        f"but the road carries less than it could. Use a step of {headway_s / 2:g} s or less."
    )


def entry_step_notices(settings: Settings, mean_wait_s: float | None) -> list[str]:
    """SUMO lets vehicles in only at whole steps, which rounds their headway up."""
    step_s, headway_s = settings.step, settings.least_headway
    entry_s = step_s * math.ceil(headway_s / step_s - 1e-9)
    if (mean_wait_s or 0.0) < NOTICEABLE_ENTRY_WAIT_S or entry_s < NOTICEABLE_SHARE * headway_s:
        return []
    return [
        f"At a step of {step_s:g} s, CAVs enter a lane {entry_s:g} s apart and not {headway_s:g} s"
        f", so a lane admits about {round(3600 / entry_s, -1):,.0f} vehicles/h in place of "
        f"{round(3600 / headway_s, -1):,.0f}, and vehicles waited {mean_wait_s:.0f} s to enter. "
        "Use a step that divides the headway."
    ]
