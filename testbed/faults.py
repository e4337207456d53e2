"""What counts as a fault in a run, for the driving tests and the safety campaign alike."""

import csv
import json
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from ocbf_traci.runner import Result
from testbed.judge import Rules, Verdict, judge
from testbed.judge_demand import read_bodies, read_destinations
from testbed.judge_input import Incident, Trajectories, read_incidents, read_trajectories
from testbed.judge_road import Road

Finding = dict[str, Any]
FAULTS = (  # the worst first
    "errors",
    "collisions",
    "cav_overlaps",
    "deadlocks",
    "teleports",
    "unfinished",
    "never_entered",
    "violations",
    "emergency_braking",
)
LISTED_APART = (
    "hit_by_humans",
    "excused_collisions",
    "slight_braking",
    "forced_braking",
    "human_overlaps",
    "drawn_across",
    "inherited",
    "cut_ins",
    "jerks",
)
NOT_THE_PLUGINS_CHOICE = {"script", "take_over"}  # reasons for a handover


class Evidence(NamedTuple):
    """All that the judge is given."""

    rows: Trajectories
    road: Road
    rules: Rules
    incidents: list[Incident]


def judge_run(result: Result) -> Verdict:
    """Judge a run that was made with fcd=True and fcd_format="csv"."""
    return judge(*read_evidence(result))


def read_evidence(result: Result, prefix: str = "") -> Evidence:
    """`prefix` names the trajectories and warnings of a replay, in place of the run's own."""
    settings, folder = result.settings, result.out
    own = settings.sumocfg or settings.net
    home = Path(own).parent if own else folder / "sumo"
    # The run's own copy comes first: it is the one whose signals were changed.
    road = Road([*folder.glob("sumo/*.net.xml"), *home.glob("*.net.xml")][0])
    given = dict(settings)
    demand = [*home.glob("*.add.xml"), *home.glob("*.rou.xml")]
    bodies = read_bodies(demand)
    lanes = json.loads((folder / "road.json").read_text(encoding="utf-8"))["lanes"]
    rules = Rules(
        cavs={vehicle["id"] for vehicle in result.vehicles if vehicle["kind"] == "cav"},
        zone_lanes={
            lane["id"]: (lane["zone_from_m"], lane["length_m"]) for lane in lanes if lane["zone"]
        },
        headway_s=settings.headway,
        standstill_gap_m=settings.standstill_gap,
        braking_mps2=-settings.u_min,
        own_departures=not settings.own_traffic,
        platoon_headway_s=given.get("platoon_headway"),
        everywhere=given.get("automated") == "everywhere",
        speed_noise_mps2=settings.speed_noise if settings.noise else 0.0,
        lag_s=given.get("lag", 0.0),
        jerk_limit_mps3=given.get("jerk_limit"),
        resistance=given.get("resistance", False),
        destinations=read_destinations(demand),
        commanded=None if prefix else _commanded(result),
    )
    rows = read_trajectories(folder / "sumo" / f"{prefix}fcd.csv", road, bodies, settings.step)
    return Evidence(rows, road, rules, read_incidents(folder / "sumo" / f"{prefix}sumo.log"))


def has_handovers(result: Result) -> bool:
    return bool(result.summary["handover_reasons"].keys() - NOT_THE_PLUGINS_CHOICE)


def _commanded(result: Result) -> dict[str, set[int]] | None:
    """Only the log tells who was handed over. Without it, any CAV may have been."""
    if not has_handovers(result):
        return None
    steps = defaultdict(set)
    if result.settings.log:
        with (result.out / "steps.csv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                steps[row["id"]].add(round(float(row["time_s"]) / result.settings.step))
    return steps


def findings(result: Result, verdict: Verdict | None = None) -> Finding:
    """The judge's verdict and the run's own counts. Each kind of finding is a list of sentences."""
    finding = dict(vars(verdict or judge_run(result)))
    del finding["scenes"]
    missing = result.summary["vehicles"]["demanded"] - finding["vehicles"]
    # The run also counts what SUMO's options keep out of its warnings.
    judged = len(finding["collisions"]) + len(finding["excused_collisions"])
    more = result.summary["safety"]["controlled_collisions"] - judged
    finding["deadlocks"] = deadlocks(result.summary)
    finding["collisions"] = finding["collisions"] + ["the run reports a CAV's collision"] * more
    return finding | {"never_entered": ["a vehicle is not in the trajectories"] * missing}


def deadlocks(summary: dict[str, Any]) -> list[str]:
    return ["vehicles waited for each other for over a minute"] * summary["safety"]["deadlocks"]


def worst_fault(finding: Finding) -> str | None:
    return next((kind for kind in FAULTS if finding.get(kind)), None)


def assert_no_faults(finding: Finding, allow: Collection[str] = ()) -> None:
    """`allow` names the kinds of fault that a test stages on purpose."""
    if unknown := set(allow) - set(FAULTS):
        raise ValueError(f"{sorted(unknown)} are not among the faults {FAULTS}")
    kinds = (kind for kind in FAULTS if kind not in allow)
    faults = [f"{kind}: {sentence}" for kind in kinds for sentence in finding.get(kind, ())]
    if faults:
        raise AssertionError("\n".join(faults))
