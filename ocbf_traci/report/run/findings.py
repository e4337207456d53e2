"""What a run's page says first: its faults, then its conclusion."""

from collections.abc import Mapping

from ocbf_traci.records import HOLDS
from ocbf_traci.report.wording import (
    computing_time,
    consumption,
    counted,
    headway_causes,
    junction_rule,
    listed,
    percent,
    relative,
    who_drove,
    whose_headways,
)
from ocbf_traci.results.files import StoredRun

_BASELINES = {
    "steady": "a CAV's speed, without dawdling",
    "uncoordinated": "a CAV's speed and headways, without dawdling",
}
_FLAGS = (
    ("status", "never_entered", "never entered and cannot be in the means"),
    ("status", "unfinished", "did not finish and cannot be in the means"),
    ("status", "removed", "left the road before the trip's end and cannot be in the means"),
    ("collided", 1, "collided"),
)


def run_alerts(run: StoredRun) -> list[str]:
    """Everything that a reader must know before trusting the figures."""
    summary = run.summary
    alerts = []
    if not summary["complete"]:
        alerts.append(
            "This run is incomplete. Its figures cover only what happened before it stopped."
        )
    flagged = [each for each in run.vehicles if each["status"] != "finished" or each["collided"]]
    for column, value, what in _FLAGS:
        if ids := [str(vehicle["id"]) for vehicle in flagged if vehicle[column] == value]:
            alerts.append(f"{counted(len(ids), 'vehicle')} {what}: {listed(ids)}.")
    if teleports := summary["safety"]["teleports"]:
        alerts.append(f"SUMO made {counted(teleports, 'teleport')}.")
    if not run.settings.guard and run.settings.is_controlled:
        alerts.append("The safety guard was switched off.")
    return alerts + list(summary["warnings"])


def _trips(run: StoredRun) -> str:
    trip = run.summary.get("trip")  # an older run has none
    if not trip or not trip["vehicles"]:
        return ""
    return (
        f"A whole trip, from the wish to depart to arrival, took {trip['time_s']:.2f} s and "
        f"{consumption(trip, 1)}, as a mean over {counted(trip['vehicles'], 'vehicle')}."
    )


def _cost(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[str]:
    mean, vehicles = run.summary["mean"], run.summary["vehicles"]
    passed = f"{vehicles['finished']:,} of {counted(vehicles['demanded'], 'vehicle')} finished."
    if mean["objective"] is None:
        return [f"{passed} None was measured in a zone, so zones have no mean to report."]
    where = " in the zones" if run.settings.own_files else ""
    sentences = [
        f"{passed} On average a vehicle took {mean['travel_time_s']:.2f} s and "
        f"{mean['energy']:.2f} m²/s³ of energy{where}, after waiting "
        f"{mean['entry_wait_s']:.2f} s to enter."
    ]
    if run.settings.circuit:
        sentences.append(f"Their mean speed was {mean['speed_mps']:.2f} m/s.")
    cost = f"The objective at α = {run.settings.alpha:g} is {mean['objective']:.2f}"
    cost += f" ({mean['objective_with_wait']:.2f} with the wait)"
    if (empty := mean["empty_road_objective"]) is not None:
        cost += f", {relative(mean['objective'], empty)} the {empty:.2f} of an empty road"
    if hindsight:
        cost += (
            f" and {relative(hindsight['run_objective'], hindsight['objective'])} the "
            f"{hindsight['objective']:.2f} of the best plan found in hindsight"
        )
    return [*sentences, cost + "."]


def _discharge(run: StoredRun) -> str:
    if not (queue := run.summary.get("discharge")):
        return ""
    lane = f", {run.summary['discharge_per_lane_vph']:,.0f} on each of {queue['lanes']} lanes"
    return (
        f"Over {queue['time_s']:,.0f} s in which a queue stood, {queue.get('name', queue['zone'])} "
        f"let out {run.summary['discharge_vph']:,.0f} vehicles/h{lane * (queue['lanes'] > 1)}."
    )


def _worst_zone(run: StoredRun) -> str:
    zones = [zone for zone in run.summary.get("zones", ()) if zone["vehicles"]]
    if len(zones) < 2:
        return ""
    zone = max(zones, key=lambda zone: zone["vehicles"] * zone["delay_s"])
    text = f"Most time was lost at {zone['name']}: {zone['delay_s']:.1f} s for each of "
    text += f"{zone['vehicles']:,} vehicles, with a queue of up to {zone['max_queue_m']:.0f} m."
    return text + (f" CAVs lost it mostly {HOLDS[zone['held_by']]}." if zone["held_by"] else "")


def _safety(run: StoredRun) -> str:
    safety, controlled = run.summary["safety"], run.settings.is_controlled
    text = f"The run had {counted(safety['collisions'], 'collision')}"
    if safety["cav_collisions"] and "controlled_collisions" in safety and controlled:
        text += f" ({who_drove(safety['collisions'], safety['controlled_collisions'])})"
    if "headway_inside" in safety:
        lines = whose_headways(run.summary["by_kind"], run.settings.headway)
        return (". " if lines[1:] else ", and ").join([text, *lines]) + "."
    # An older run counted the causes only.
    return (
        f"{text}. Vehicles inside the {run.settings.headway:g} s headway: {headway_causes(safety)}."
    )


def _drivers(run: StoredRun) -> list[str]:
    kinds, control = run.summary["by_kind"], run.summary["control"]
    sentences = []
    settings = run.settings.model_dump()
    rule = junction_rule(settings, [settings["junction"]] if settings["junction"] else [])
    if run.settings.controller in _BASELINES:
        sentences.append(
            f"Nobody was controlled. SUMO's drivers had every vehicle, under {rule}, and drove "
            f"the CAVs at {_BASELINES[run.settings.controller]}."
        )
    elif "human" in kinds:
        sentences.append(f"Humans drove under {rule}.")
    if control["decisions"]:
        share = percent(control["guard_interventions"] / control["decisions"])
        sentences.append(f"The guard overruled {share} of the controller's decisions.")
    if control["qps"]:
        share = percent(control["infeasible_qps"] / control["qps"])
        sentences.append(f"Of its QPs, {share} had no solution.")
    sentences += computing_time(run.settings.own_code, run.computing)
    return [" ".join(sentences)] if sentences else []


def run_findings(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[str]:
    """The conclusion, a paragraph each for cost, whole trips, safety and who drove."""
    costs = [" ".join(_cost(run, hindsight)), _trips(run)]
    if run.settings.own_files:
        costs.reverse()
    return [
        *filter(None, [*costs, _discharge(run), _worst_zone(run)]),
        _safety(run),
        *_drivers(run),
    ]
