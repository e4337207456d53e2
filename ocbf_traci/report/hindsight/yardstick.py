"""A yardstick: what a short run's vehicles need have cost, had every arrival been known.

The result is the cost of a feasible plan and a local optimum. So the true least cost in the run's
order and lanes lies between the empty road's and this one. docs/reports.md states it in full.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.errors import InputError
from ocbf_traci.report.excerpt import read_excerpt
from ocbf_traci.report.hindsight.joint_optimum import Problem, solve_jointly, times_and_energies
from ocbf_traci.report.hindsight.passages import Lanes, Passage, find_successions, read_passage
from ocbf_traci.report.stored import read_road
from ocbf_traci.report.tracks import Floats, read_tracks
from ocbf_traci.results.files import StoredRun, read_run
from ocbf_traci.settings import Settings

MOST_VEHICLES = 200
SEGMENTS = 20
_SAME_COST = 1e-6
_LEAST_TOP_SPEED_MPS = 0.1


class NoHindsightError(InputError):
    """The yardstick does not apply to this run."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"No hindsight optimum: {reason}.")


def _refuse_unsuitable(run: StoredRun, records: list[dict[str, Any]]) -> None:
    if not run.summary["complete"] or any(each["status"] != "finished" for each in run.vehicles):
        raise NoHindsightError("some vehicles did not finish. Use a run in which all of them did")
    if not run.summary["vehicles"]["measured"]:
        raise NoHindsightError("no measured vehicle passed a zone. Use a run with more traffic")
    if len(records) > MOST_VEHICLES:
        raise NoHindsightError(
            f"the run has {len(records)} vehicles and the limit is {MOST_VEHICLES}. "
            "Use a shorter --duration"
        )
    if any(record["zones"] > 1 for record in records):
        raise NoHindsightError("vehicles pass several zones. Choose one with --zone")
    safety = run.summary["safety"]
    if safety["headway_violations"] or safety["collisions"]:
        raise NoHindsightError(
            f"the run has {safety['headway_violations']} headway violations and "
            f"{safety['collisions']} collisions, so an optimum that keeps the headway says "
            "nothing about it. Use a run that keeps the headway"
        )


def _own_top_speed(record: Mapping[str, Any], settings: Settings) -> float:
    """A vType's top speed is not stored, but the vehicle's empty road was held to it."""

    def excess(top_mps: float) -> float:
        best = empty_road(record["distance_m"], entry_mps, top_mps, settings.time_weight)
        return settings.objective(*best) - float(record["empty_road_objective"])

    entry_mps = record["entry_speed_mps"]
    least_mps = max(entry_mps, _LEAST_TOP_SPEED_MPS)
    if excess(settings.v_max) > -_SAME_COST:
        return settings.v_max
    if excess(least_mps) < _SAME_COST:
        return float(least_mps)
    return float(brentq(excess, least_mps, settings.v_max))


def _top_speeds(passage: Passage, nodes_m: Floats, lanes: Lanes, v_max: float) -> Floats:
    """The speed limit at each node, or the run's speed where it was over the limit."""
    limits = np.full(len(nodes_m), v_max)
    for stretch in passage.stretches:
        if stretch.lane in lanes:
            on_it = (nodes_m >= stretch.start_m) & (nodes_m <= stretch.end_m)
            # A slow lane that lies between two nodes limits the nearer one.
            if stretch.start_m < nodes_m[-1] and not on_it.any():
                on_it[np.abs(nodes_m - stretch.start_m).argmin()] = True
            limits[on_it] = np.minimum(limits[on_it], lanes[stretch.lane]["speed_mps"])
    return np.asarray(np.maximum(limits, passage.speed_at(nodes_m)))


def build_problem(passages: list[Passage], road: Mapping[str, Any], settings: Settings) -> Problem:
    """The joint problem for these entries, in these vehicles' order and lanes."""
    lanes = {lane["number"]: lane for lane in road["lanes"]}
    nodes_m = np.array([np.linspace(0, p.record["distance_m"], SEGMENTS + 1) for p in passages])
    points = [point for zone in road["zones"] for point in zone["points"]]
    rows = find_successions(passages, nodes_m, points)
    body_m = np.array([passages[r.leader].record["length_m"] + settings.clearance for r in rows])
    speed_mps = np.array([passages[r.follower].speed_at(r.follower_m) for r in rows])
    gap_m = np.array(
        [
            passages[r.leader].distance_at(float(passages[r.follower].time_at(r.follower_m)))
            - r.leader_m
            for r in rows
        ]
    )
    needed_m = np.maximum(settings.headway * speed_mps + settings.standstill_gap, body_m)
    top_speeds = [
        _top_speeds(passage, nodes, lanes, _own_top_speed(passage.record, settings))
        for passage, nodes in zip(passages, nodes_m, strict=True)
    ]
    return Problem(
        settings,
        segment_m=nodes_m[:, 1],
        entry_s=np.array([passage.record["entry_s"] for passage in passages]),
        entry_speed_mps=np.array([passage.record["entry_speed_mps"] for passage in passages]),
        top_speed_mps=np.array(top_speeds),
        follower=np.array([row.follower for row in rows], dtype=np.intp),
        follower_m=np.array([row.follower_m for row in rows]),
        leader=np.array([row.leader for row in rows], dtype=np.intp),
        leader_m=np.array([row.leader_m for row in rows]),
        body_m=body_m,
        allowance_m=np.maximum(needed_m - gap_m, 0),
    )


def read_passages(run: StoredRun, road: Mapping[str, Any]) -> list[Passage]:
    """The passage of every vehicle that entered a zone, if the yardstick applies to the run."""
    records = [record for record in run.vehicles if record["zones"]]
    _refuse_unsuitable(run, records)
    excerpt = read_excerpt(run.folder)
    tracks = read_tracks(excerpt) if excerpt and excerpt.whole else {}
    lanes = {lane["number"]: lane for lane in road["lanes"]}
    passages = []
    for record in records:
        track = tracks.get(record["number"])
        passage = read_passage(record, track, lanes) if track and lanes else None
        if passage is None:
            raise NoHindsightError(
                f"the trace does not show vehicle {record['id']!r} in a zone. "
                "Use a folder that the run command wrote"
            )
        passages.append(passage)
    return passages


def solve_hindsight(run: StoredRun) -> dict[str, float]:
    """Mean costs of the measured vehicles: in hindsight, in the run and on an empty road."""
    road = read_road(run.folder)
    passages = read_passages(run, road)
    problem = build_problem(passages, road, run.settings)
    speeds = solve_jointly(problem)
    if speeds is None:
        raise NoHindsightError(
            "the search found no plan that keeps every limit. Try another seed or a lower demand"
        )
    # The warm-up leaves the earliest arrivals out of the run's means, and so out of these.
    by_arrival = np.argsort([passage.record["arrival_s"] or 0 for passage in passages])
    measured = by_arrival[-run.summary["vehicles"]["measured"] :]
    times_s, energies = times_and_energies(problem, speeds)
    time_s, energy = float(times_s[measured].mean()), float(energies[measured].mean())

    def mean_in_run(measure: str) -> float:
        return float(np.mean([passages[index].record[measure] for index in measured]))

    return {
        "vehicles": len(measured),
        "objective": run.settings.objective(time_s, energy),
        "travel_time_s": time_s,
        "energy": energy,
        "run_objective": mean_in_run("objective"),
        "empty_road_objective": mean_in_run("empty_road_objective"),
    }


def hindsight(run_folder: Path) -> dict[str, float] | None:
    """As solve_hindsight, but None for a run that the yardstick does not apply to."""
    try:
        return solve_hindsight(read_run(run_folder))
    except NoHindsightError:
        return None
