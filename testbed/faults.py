"""What counts as a fault in a run, for the driving tests and the safety campaign alike."""

import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ocbf_traci.runner import Result
from testbed.judge import Rules, Verdict, judge
from testbed.judge_input import Road, read_bodies, read_trajectories

Finding = dict[str, Any]
FAULTS = (
    "errors",
    "collisions",
    "cav_overlaps",
    "violations",
    "emergency_braking",
    "deadlocks",
    "teleports",
    "unfinished",
    "never_entered",
)
LISTED_APART = (
    "hit_by_humans",
    "forced_braking",
    "human_overlaps",
    "drawn_across",
    "inherited",
    "cut_ins",
    "jerks",
)


def judge_run(result: Result) -> Verdict:
    """Judge a run that was made with fcd=True and fcd_format="csv"."""
    settings, folder = result.settings, result.out
    own = settings.sumocfg or settings.net
    home = Path(own).parent if own else folder / "sumo"
    # The run's own copy comes first: it is the one whose signals were changed.
    road = Road([*folder.glob("sumo/*.net.xml"), *home.glob("*.net.xml")][0])
    given = dict(settings)
    bodies = read_bodies([*home.glob("*.rou.xml"), *home.glob("*.add.xml")])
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
    )
    rows = read_trajectories(folder / "sumo" / "fcd.csv", road, bodies, settings.step)
    return judge(rows, road, rules)


def findings(result: Result) -> Finding:
    """The judge's verdict and the run's own counts. Each kind of finding is a list of sentences."""
    finding = asdict(judge_run(result))
    missing = result.summary["vehicles"]["demanded"] - finding["vehicles"]
    # Persons are not in the trajectories, so SUMO's own count is taken as well.
    crashes = result.summary["safety"]["controlled_collisions"] - len(finding["hit_by_humans"])
    finding["deadlocks"] = deadlocks(result.summary)
    finding["collisions"] = ["SUMO reports a collision of a commanded CAV"] * crashes
    return finding | {"never_entered": ["a vehicle is not in the trajectories"] * missing}


def deadlocks(summary: dict[str, Any]) -> list[str]:
    locks = summary["handover_reasons"].get("deadlock", 0)
    return ["a CAV was left to SUMO's driver to undo a deadlock"] * locks


def assert_no_faults(finding: Finding, allow: Collection[str] = ()) -> None:
    """`allow` names the kinds of fault that a test stages on purpose."""
    if unknown := set(allow) - set(FAULTS):
        raise ValueError(f"{sorted(unknown)} are not among the faults {FAULTS}")
    kinds = (kind for kind in FAULTS if kind not in allow)
    faults = [f"{kind}: {sentence}" for kind in kinds for sentence in finding.get(kind, ())]
    if faults:
        raise AssertionError("\n".join(faults))
