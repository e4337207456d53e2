"""The paper's merge in SUMO, with each controller."""

import csv
import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest
from judged import controller_named, run_safely

import ocbf_traci
from ocbf_traci.control.paper.optimal import optimum

SECOND_OPINION = Path(__file__).resolve().parents[2] / "shared" / "check_fcd.py"


def replay(folder, *arrivals, **settings):
    """Run with arrivals given as (time, lane, speed)."""
    path = folder / "arrivals.csv"
    path.write_text("time,lane,speed\n" + "".join(f"{t},{lane},{v}\n" for t, lane, v in arrivals))
    return run_safely(folder, arrivals=str(path), **settings)


def trajectories(result):
    rows = defaultdict(list)
    with (result.out / "sumo" / "fcd.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter=";"):
            if row["vehicle_id"]:
                rows[row["vehicle_id"]].append(row)
    return rows


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("controller", ["ocbf", "cbf", "slot", "full_throttle", "at_random"])
def test_every_controller_is_safe(tmp_path, controller, noise):
    name = controller_named(controller, tmp_path)
    summary = run_safely(tmp_path, controller=name, noise=noise, duration=50, seed=1).summary
    assert summary["safety"]["headway_inherited"] == summary["control"]["handovers"] == 0
    assert summary["vehicles"]["controlled"] == summary["vehicles"]["demanded"]


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_twice_the_demand_jams_and_is_still_safe(tmp_path, controller):
    jam = {"demand_scale": 2, "duration": 70, "step": 0.25}
    summary = run_safely(tmp_path, controller=controller, **jam).summary
    assert summary["p95"]["travel_time_s"] > 30


def test_the_papers_controller_alone_breaks_the_headway():
    summary = ocbf_traci.run(guard=False, duration=120).summary
    assert summary["safety"]["headway_violations"] > 0 == summary["control"]["guard_interventions"]
    assert summary["control"]["infeasible_qps"] > 0


def test_a_lone_vehicle_flies_the_optimal_trajectory(tmp_path):
    result = replay(tmp_path, (1, "l1", 16))
    row, plan = result.vehicles[0], optimum(407, 16, result.settings.time_weight)
    assert row["travel_time_s"] == pytest.approx(plan.duration, abs=0.03)
    assert row["energy"] == pytest.approx(plan.energy, rel=0.02)
    assert row["objective"] == pytest.approx(row["empty_road_objective"], rel=0.002)
    assert 20 < row["fuel_ml"] < 100


def test_an_arrival_that_is_too_close_waits_and_the_wait_is_reported(tmp_path):
    first, second = replay(tmp_path, (1, "l1", 15), (1.2, "l1", 15), alpha=0.0).vehicles
    assert first["entry_wait_s"] == pytest.approx(0)
    assert second["entry_wait_s"] == pytest.approx(1.65, abs=0.06)
    assert second["entry_s"] == pytest.approx(1.2 + second["entry_wait_s"])


def test_the_shortest_queue_decides_the_lane_and_a_crossing_keeps_the_headway(tmp_path):
    result = replay(tmp_path, (1, "l2", 17), (1.1, "l3", 19), (1.3, "l4", 17), (3.2, "l2", 17))
    assert [row["exit"] for row in result.vehicles] == ["l2", "l1", "l2", "l1"]
    stayer, crosser = (trajectories(result)[row["id"]] for row in result.vehicles[:2])
    at_m2 = next(row for row in crosser if float(row["vehicle_odometer"]) >= 399)
    ahead = next(row for row in stayer if row["timestep_time"] == at_m2["timestep_time"])
    gap = float(ahead["vehicle_odometer"]) - float(at_m2["vehicle_odometer"])
    assert gap >= 1.8 * float(at_m2["vehicle_speed"]) - 0.5


def test_a_vehicle_changes_lane_sooner_when_it_would_catch_its_leader(tmp_path):
    def change_point(leader_speed):
        result = replay(tmp_path, (1, "l2", leader_speed), (3.6, "l2", 20), alpha=0.01)
        rows = trajectories(result)[result.vehicles[1]["id"]]
        return next(
            float(row["vehicle_odometer"]) for row in rows if row["vehicle_lane"] == "road_1"
        )

    assert change_point(17.5) < 120
    assert 250 < change_point(20) < 388


def test_noise_moves_vehicles_within_its_bounds_and_never_makes_them_jump(tmp_path):
    for rows in trajectories(run_safely(tmp_path, noise=True, duration=15)).values():
        x, v = (
            np.array([float(r[f"vehicle_{key}"]) for r in rows]) for key in ("odometer", "speed")
        )
        drift = np.diff(x) / 0.1 - (v[1:] + v[:-1]) / 2
        assert 1.8 < np.abs(drift).max() < 2.001


def test_cvxpy_drives_as_the_closed_form_does():
    exact, conic = (ocbf_traci.run(duration=5, solver=s).vehicles for s in ("exact", "clarabel"))
    assert len(exact) > 1
    assert [v["objective"] for v in conic] == pytest.approx(
        [v["objective"] for v in exact], rel=2e-3
    )


def test_slots_cost_less_than_the_papers_controller_and_spare_the_brakes():
    ocbf, slot = (
        ocbf_traci.run(controller=c, duration=200, seed=100, step=0.2).summary
        for c in ("ocbf", "slot")
    )
    assert slot["mean"]["objective"] < 0.9 * ocbf["mean"]["objective"]
    assert slot["mean"]["objective"] < 1.1 * slot["mean"]["empty_road_objective"]
    assert slot["safety"]["hard_braking_share"] < 0.05 < ocbf["safety"]["hard_braking_share"]
    assert slot["control"]["revisions"] > 0


@pytest.mark.parametrize(("passes", "first_out"), [(3, "l4"), (0, "l2")])
def test_a_fast_arrival_goes_before_a_slow_one_only_within_the_limit(tmp_path, passes, first_out):
    (tmp_path / "stay.py").write_text("def stay(entrant, options): return options[0]")
    stay = f"{tmp_path / 'stay.py'}:stay"
    settings = {"controller": "slot", "alpha": 0.01, "slot_max_passes": passes, "lane_choice": stay}
    vehicles = replay(tmp_path, (1, "l2", 15), (1.2, "l4", 20), **settings).vehicles
    assert min(vehicles, key=lambda row: row["exit_s"])["origin"] == first_out


def test_slots_do_not_depend_on_arrivals_to_come_or_on_the_junctions_rule():
    short = ocbf_traci.run(controller="slot", duration=50).vehicles
    long = ocbf_traci.run(controller="slot", duration=70, junction="priority").vehicles
    done = [row["objective"] for row in short if row["exit_s"] < 50]
    assert len(done) > 10
    assert [row["objective"] for row in long if row["exit_s"] < 50] == pytest.approx(done)


@pytest.mark.skipif(not SECOND_OPINION.exists(), reason="needs the shared folder")
def test_a_second_opinion_agrees(tmp_path):
    summary = ocbf_traci.run(out=tmp_path, fcd=True, noise=True, duration=40).summary
    command = [sys.executable, SECOND_OPINION, tmp_path / "sumo" / "fcd.xml"]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    for key in ("travel_time_s", "energy"):
        assert found[key] == pytest.approx(summary["mean"][key], rel=0.005)


def test_noisy_slots_do_not_crawl_when_time_is_cheap():
    # Over five seeds at this step, a brisk queue carried 3400 to 3690 vehicles/h. One that crawled,
    # for want of WIDE_MARGIN_TIME_WEIGHT, carried 2950 to 3200.
    settings = {"alpha": 0.01, "noise": True, "demand_scale": 1.3, "duration": 150, "step": 0.25}
    runs = [ocbf_traci.run(controller="slot", seed=seed, **settings) for seed in (100, 101)]
    assert fmean(run.summary["throughput_vph"] for run in runs) > 3300


def test_a_vehicle_that_enters_slowly_does_not_crawl_when_time_is_free():
    result = ocbf_traci.run(alpha=0, entry_speed=(0.5, 1), demand_scale=0.1, duration=40)
    assert 0 < max(row["travel_time_s"] for row in result.vehicles) < 100
