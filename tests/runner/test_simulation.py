"""A run made in steps is the same run, and SUMO ends however it is left."""

import copy
import functools
import gc
import pickle
import signal

import libsumo
import psutil
import pytest

import ocbf_traci
from ocbf_traci import InputError, RunError, Simulation
from ocbf_traci.results.files import read_run
from ocbf_traci.runner import recording

SHORT = {"duration": 15, "seed": 1}


def measured(result):
    return result.summary | {"wall_time_s": None}, result.vehicles


def hold(view):
    return 0.0


def test_a_run_in_steps_equals_the_run_at_once(tmp_path):
    settings = SHORT | {"controller": "slot", "penetration": 0.7}
    whole = ocbf_traci.run("merge", tmp_path / "whole", **settings)
    with Simulation("merge", tmp_path / "steps", **settings) as simulation:
        assert simulation.time == 0
        simulation.step()
        assert simulation.time == pytest.approx(0.1)
        for time_s in (7.3, 20, 5):
            simulation.run_until(time_s)
            assert simulation.vehicles
            assert not simulation.result.summary["complete"]
        assert simulation.time == 20
        simulation.run_until()
        assert simulation.done
        simulation.step()
    assert whole.summary["complete"]
    assert measured(simulation.result) == measured(whole)
    for name in ("vehicles.csv", "trace.csv.gz", "config.toml"):
        assert (tmp_path / "steps" / name).read_bytes() == (whole.out / name).read_bytes()
    assert (tmp_path / "steps" / "report.html").is_file()


def test_the_vehicles_show_their_present_state():
    with Simulation(controller=lambda view: 0.5, **SHORT) as simulation:
        simulation.run_until(8)
        before = simulation.vehicles[0]
        simulation.run_until(9)
        after = simulation.vehicles[0]
    assert (after["kind"], after["controlled"]) == ("cav", True)
    assert after["acceleration_mps2"] == pytest.approx(0.5)
    assert after["speed_mps"] == pytest.approx(before["speed_mps"] + 0.5)
    moved_m = after["lane_position_m"] - before["lane_position_m"]
    assert moved_m == pytest.approx(before["speed_mps"] + 0.25)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_an_exception_ends_sumo_and_keeps_the_results(tmp_path, backend):
    children = psutil.Process().children()
    simulation = Simulation(out=tmp_path, backend=backend, **SHORT)
    with pytest.raises(FileNotFoundError, match="mine"), simulation:
        simulation.run_until(10)
        raise FileNotFoundError("mine")
    assert not libsumo.isLoaded()
    assert set(psutil.Process().children()) <= set(children)
    assert read_run(tmp_path).summary["end_s"] == simulation.result.summary["end_s"] == 10
    with pytest.raises(RunError, match="closed"):
        simulation.step()


def test_a_failing_controller_or_a_forgotten_simulation_ends_sumo():
    simulation = Simulation(controller=lambda view: 1 / (view.time < 9), **SHORT)
    with pytest.raises(RunError, match="ZeroDivisionError"):
        simulation.run_until()
    assert not libsumo.isLoaded()
    assert "ZeroDivisionError" in simulation.result.summary["warnings"][0]
    Simulation(**SHORT).step()
    gc.collect()
    assert not libsumo.isLoaded()


def test_it_goes_on_after_ctrl_c():
    presses = [signal.SIGINT]

    def press(view):
        if view.time > 5 and presses:
            signal.raise_signal(presses.pop())
        return 0.0

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Simulation(controller=press, **SHORT) as simulation:
            with pytest.raises(KeyboardInterrupt):
                simulation.run_until()
            assert not simulation.done
            simulation.run_until()
    finally:
        signal.signal(signal.SIGINT, usual)
    assert simulation.result.vehicles == ocbf_traci.run(controller=hold, **SHORT).vehicles


def test_a_second_simulation_gets_its_own_sumo():
    alone = ocbf_traci.run(duration=8, seed=1)
    with Simulation(duration=8, seed=1) as first, Simulation(duration=8, seed=1) as second:
        first.run_until(5)
        with pytest.raises(RunError, match="already running"):
            Simulation(backend="libsumo")
        second.run_until()
        first.run_until()
    assert first.result.vehicles == second.result.vehicles == alone.vehicles


def test_a_function_a_class_and_an_object_can_drive():
    class Hold:
        def __call__(self, view):
            return 0.0

    gently = functools.partial(lambda view, u: u, u=0.0)
    results = [ocbf_traci.run(controller=code, **SHORT) for code in (hold, Hold, Hold(), gently)]
    names = [result.summary["controller"] for result in results]
    assert names == [f"{__name__}:hold", "Hold", "Hold", "lambda(u=0.0)"]
    for result in results:
        first = result.vehicles[0]
        steady_s = first["distance_m"] / first["entry_speed_mps"]
        assert first["travel_time_s"] == pytest.approx(steady_s)
        assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result


def test_a_function_is_not_taken_for_the_built_in_of_its_name():
    def human(view):
        return 0.0

    assert ocbf_traci.run(controller=human, **SHORT).summary["vehicles"]["controlled"]


def test_attach_takes_a_function(own_scenario):
    seen = set()
    libsumo.start(["sumo", "-c", str(own_scenario), "--no-warnings", "--no-step-log"])
    try:
        with ocbf_traci.attach(libsumo, controller=lambda view: seen.add(view.id) or 0) as control:
            while libsumo.simulation.getTime() < 20:
                libsumo.simulationStep()
    finally:
        libsumo.close()
    assert len(seen) == control.summary["vehicles"]["controlled"] > 0


def test_a_result_shows_itself_and_draws_what_vehicles_did():
    result = ocbf_traci.run(controller=type("a<b>&", (), {"__call__": lambda *_: 0}), **SHORT)
    objective = f"{result.summary['mean']['objective']:.2f}"
    assert objective in str(result)
    assert f"<td>{objective}</td>" in result._repr_html_()
    assert "b&gt;&amp;" in result._repr_html_()
    axes = result.figure().axes[0]
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in axes.collections[0].get_segments()]
    assert slopes == pytest.approx(list(axes.collections[0].get_array()), abs=0.7)
    with pytest.raises(InputError, match="time-space-1, profiles"):
        result.figure("speeds")


def test_a_long_runs_later_figures_come_from_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MOST_KEPT_CHARACTERS", 10)
    with pytest.raises(InputError, match="`out`"):
        ocbf_traci.run(**SHORT).figure(start=10)
    assert ocbf_traci.run(out=tmp_path, **SHORT).figure(start=10).axes[0].get_xlim()[0] == 10
