"""The log says what SUMO did, changes nothing, and stays out of memory."""

import csv
import gc
import pickle
import tempfile
import tracemalloc

import libsumo
import pytest

import ocbf_traci
from ocbf_traci import Barrier, Ocbf

QUICK = {"duration": 10, "step": 0.5}
NAME = '=slow, "Straße"\n'


class Slow(Ocbf):
    calls = 0

    def barriers(self, view):
        Slow.calls += 1
        return [*super().barriers(view), Barrier(NAME, 22 - view.speed, 0.0, -1.0)]


def test_the_log_has_what_sumo_did_and_the_users_barriers(tmp_path):
    Slow.calls = 0
    settings = {"controller": Slow, "noise": True, **QUICK}
    result = ocbf_traci.run(out=tmp_path, log=True, fcd=True, fcd_format="csv", **settings)
    assert len(result.steps) == result.summary["control"]["decisions"] == Slow.calls
    assert result.vehicles == ocbf_traci.run(**settings).vehicles
    with (tmp_path / "sumo" / "fcd.csv").open(encoding="utf-8") as file:
        speeds = {
            (float(row["timestep_time"]), row["vehicle_id"]): float(row["vehicle_speed"] or 0)
            for row in csv.DictReader(file, delimiter=";")
        }
    own = {(r["time_s"], r["id"]): r["margin_m"] for r in result.constraints if r["name"] == NAME}
    for row in result.steps:
        now, then = (speeds[row["time_s"] + later, row["id"]] for later in (0, 0.5))
        assert row["applied_mps2"] == pytest.approx((then - now) / 0.5, abs=0.03)
        assert own[row["time_s"], row["id"]] == pytest.approx(22 - now, abs=0.01)
    assert NAME in {row["binding"] for row in result.steps}
    assert {row["source"] for row in result.constraints} == {"guard", "barrier"}
    assert "'=slow" in (tmp_path / "constraints.csv").read_text(encoding="utf-8")
    figure = result.figure("vehicle", id=result.vehicles[-1]["id"])
    assert len(figure.axes) == 3
    with pytest.raises(ocbf_traci.InputError, match="such as id="):
        result.figure("vehicle", id="nobody")


def test_without_a_log_the_remedy_is_named():
    result = ocbf_traci.run(duration=1, step=1)
    for ask in (lambda: result.steps, lambda: result.figure("vehicle", id="a")):
        with pytest.raises(ocbf_traci.InputError, match="log=True"):
            ask()


def test_a_result_keeps_its_moment_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ocbf_traci.Simulation(log=True, **QUICK) as simulation:
        simulation.run_until(8)
        early = simulation.result
        simulation.run_until()
    packed, steps = pickle.dumps(simulation.result), early.steps
    del simulation, early
    gc.collect()
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert steps[-1]["time_s"] == 7.5
    assert pickle.loads(packed).steps[: len(steps)] == steps


def test_a_log_is_replaced_with_its_run_and_a_users_file_is_not(tmp_path):
    first = ocbf_traci.run(out=tmp_path, log=True, duration=5, step=1)
    ocbf_traci.run(out=tmp_path, overwrite=True, duration=1, step=1)
    assert not (tmp_path / "steps.csv").exists()
    with pytest.raises(ocbf_traci.InputError, match="replaced"):
        len(first.steps)
    (tmp_path / "steps.csv").write_text("mine", encoding="utf-8")
    ocbf_traci.run(out=tmp_path, overwrite=True, duration=1, step=1)
    assert (tmp_path / "steps.csv").read_text(encoding="utf-8") == "mine"


def test_rows_leave_memory_as_the_run_goes(tmp_path):
    with ocbf_traci.Simulation(out=tmp_path, log=True, duration=60, step=0.25) as simulation:
        simulation.run_until(30)
        tracemalloc.start()
        simulation.run_until(50)
        traces = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*log.py")])
        tracemalloc.stop()
        assert (tmp_path / "constraints.csv").stat().st_size > 300_000
    assert sum(trace.size for trace in traces.traces) < 800_000


def test_attach_keeps_a_log_and_takes_a_coordinator(own_scenario):
    seen = []
    libsumo.start(["sumo", "-c", str(own_scenario), "--step-length", "0.5"])
    try:
        with ocbf_traci.attach(libsumo, log=True, coordinator=seen.append) as control:
            for _ in range(60):
                libsumo.simulationStep()
    finally:
        libsumo.close()
    assert {row["id"] for row in control.steps} <= {name for zone in seen for name in zone.order}
    assert control.steps
    assert control.constraints


def test_a_study_keeps_each_controlled_runs_log(tmp_path, monkeypatch):
    monkeypatch.setattr("ocbf_traci.study.batch.Study.draw", lambda study: None)
    ocbf_traci.compare(out=tmp_path, controllers=["feasible"], log=True, seeds=1, jobs=1, **QUICK)
    [path] = tmp_path.glob("runs/feasible*/constraints.csv")
    assert "feasible:rear_end" in path.read_text(encoding="utf-8")
