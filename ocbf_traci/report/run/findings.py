"""What a run's page says first: its faults, then its conclusion."""

from collections.abc import Mapping

from ocbf_traci.report.wording import (
    consumption,
    counted,
    headway_causes,
    inside_headway,
    junction_rule,
    listed,
    percent,
    relative,
    who_drove,
)
from ocbf_traci.results.files import StoredRun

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
    lane = f"{run.summary['discharge_per_lane_vph']:,.0f} on each of {queue['lanes']} lanes, "
    return (
        f"While a queue stood, zone {queue['zone']} let out {run.summary['discharge_vph']:,.0f} "
        f"vehicles/h, {lane if queue['lanes'] > 1 else ''}measured over {queue['time_s']:,.0f} s."
    )


def _safety(run: StoredRun) -> str:
    safety, entered = run.summary["safety"], run.summary["vehicles"]["entered"]
    violations, controlled = safety["headway_violations"], run.settings.is_controlled
    text = f"The run had {counted(safety['collisions'], 'collision')}"
    if safety["cav_collisions"] and "controlled_collisions" in safety and controlled:
        text += f" ({who_drove(safety['collisions'], safety['controlled_collisions'])})"
    if "headway_inside" in safety:
        text += f", and {inside_headway(safety, run.settings.headway)}."
        if safety["headway_inside"] and controlled:
            text += f" The causes: {headway_causes(safety)}."
        return text
    # An older run counted the causes only.
    text += f", and {counted(violations, 'vehicle')}"
    if violations and entered:
        text += f" ({percent(violations / entered)})"
    text += f" broke the {run.settings.headway:g} s headway."
    if inherited := safety["headway_inherited"]:
        text += f" Apart from that, {counted(inherited, 'CAV')} arrived already inside it."
    if cut_in := safety["headway_cut_in"]:
        text += f" Humans cut in on {counted(cut_in, 'CAV')}."
    return text


def _drivers(run: StoredRun) -> list[str]:
    kinds, control = run.summary["by_kind"], run.summary["control"]
    sentences = []
    settings = run.settings.model_dump()
    rule = junction_rule(settings, [settings["junction"]] if settings["junction"] else [])
    if run.settings.controller == "steady":
        sentences.append(
            f"Nobody was controlled. SUMO's drivers had every vehicle, under {rule}, and drove "
            "the CAVs at a CAV's desired speed and without dawdling."
        )
    elif "human" in kinds:
        sentences.append(f"Humans drove under {rule}.")
    if len(kinds) > 1:
        for kind, name in (("cav", "CAVs"), ("human", "Humans")):
            mean, safety = kinds[kind]["mean"], kinds[kind]["safety"]
            if mean["objective"] is not None:
                close = counted(safety["headway_violations"], "headway violation")
                if "headway_inside" in safety:
                    close = inside_headway(safety, run.settings.headway)
                sentences.append(
                    f"{name} had an objective of {mean['objective']:.2f}, with {close}."
                )
    if control["decisions"]:
        share = percent(control["guard_interventions"] / control["decisions"])
        sentences.append(f"The guard overruled {share} of the controller's decisions.")
    if control["qps"]:
        share = percent(control["infeasible_qps"] / control["qps"])
        sentences.append(f"Of its QPs, {share} had no solution.")
    if overruled := control.get("overruled"):
        reasons = ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in overruled.items())
        sentences.append(f"Answers of the coordinator were overruled ({reasons}).")
    return [" ".join(sentences)] if sentences else []


def run_findings(run: StoredRun, hindsight: Mapping[str, float] | None) -> list[str]:
    """The conclusion, a paragraph each for cost, whole trips, safety and who drove."""
    costs = [" ".join(_cost(run, hindsight)), _trips(run)]
    if run.settings.own_files:
        costs.reverse()
    return [*filter(None, [*costs, _discharge(run)]), _safety(run), *_drivers(run)]
