"""A method of one's own in a study: its name, its metrics, and what it did not get."""

import re
import time

import pytest
from in_process import share_this_process

import ocbf_traci
from ocbf_traci import Barrier, Ocbf, Schedule
from ocbf_traci.cli.main import main
from ocbf_traci.results.files import read_csv
from ocbf_traci.study.batch import Study

SHORT = {"scenario": "single-lane", "duration": 20, "step": 0.5}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    share_this_process(monkeypatch)
    monkeypatch.setattr(Study, "draw", lambda self: None)


class Slow(Ocbf):
    def barriers(self, view):
        return [*super().barriers(view), Barrier("slow", 12 - view.speed, 0, -1)]


def too_soon(zone, early_s=0.0):
    time.sleep(0.002)
    return Schedule(times={each.id: zone.time - early_s for each in zone.cavs})


def longest_s(result):
    return max(row["travel_time_s"] for row in result.vehicles)


def test_methods_have_names_and_metrics_have_intervals():
    mine = {"controller": Slow, "coordinator": too_soon}
    methods = {"Mine": mine, "OCBF": {"controller": "ocbf"}}
    study = ocbf_traci.compare(methods=methods, metrics={"longest_s": longest_s}, seeds=2, **SHORT)
    assert [row["method"] for row in study.runs] == ["Mine", "Mine", "OCBF", "OCBF"]
    direct = ocbf_traci.run(**mine, **SHORT)
    assert study.runs[0]["longest_s"] == longest_s(direct) > study.runs[2]["longest_s"]
    assert study.runs[0]["overruled"] == sum(direct.summary["control"]["overruled"].values()) > 0
    assert study.runs[2]["overruled"] == 0
    other = study.summary[1]
    assert other["longest_s_ci95"] > 0 > other["longest_s_diff"]
    assert f"{other['longest_s']:.2f} ± " in str(study)
    assert "Requests that were overruled" in str(study) and "fell below zero: slow" in str(study)
    control = study.table("control").table
    column = [each.heading for each in control.columns].index(
        "Computing time of the coordinator, mean (ms)"
    )
    assert control.rows[0][column] >= 2


def test_a_method_is_set_only_against_a_baseline_at_its_own_headway():
    methods = {
        "Close": {"controller": "slot", "headway": 1.2},
        "Closer": {"controller": "slot", "headway": 0.9},
        "Fair": {"controller": "uncoordinated", "headway": 1.2},
    }
    study = ocbf_traci.compare(
        methods=methods, controllers=["uncoordinated", "steady"], seeds=1, **SHORT
    )
    assert [row["control_against"] for row in study.summary[:2]] == ["Fair", "steady"]
    assert "what is said of Closer includes the headway" in str(study)


def test_the_command_takes_methods(tmp_path):
    words = "compare --method Near headway=1.2 --method Far headway=2.4 --seeds 1 --duration 10"
    assert main([*words.split(), "--out", str(tmp_path)]) == 0
    rows = read_csv(tmp_path / "runs.csv")
    assert [(row["method"], row["headway"]) for row in rows] == [("Near", 1.2), ("Far", 2.4)]


def test_a_metric_that_fails_loses_no_run():
    with pytest.warns(UserWarning, match="metric odd failed in 1 of 1 runs.*KeyError"):
        study = ocbf_traci.compare(
            controllers="steady", metrics={"odd": lambda r: r.summary["no"]}, seeds=1, **SHORT
        )
    assert (study.runs[0]["status"], study.runs[0]["odd"]) == ("ok", None)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"methods": ["ocbf"]}, "a dict of settings"),
        ({"methods": {"A": {"hedway": 1}}}, "The method A: .*Did you mean headway"),
        ({"methods": {"A": {"seed": 1}}}, "cannot set 'seed'"),
        ({"methods": {"A": {"controller": "steady", "coordinator": too_soon}}}, "has no effect"),
        ({"methods": {"slot": {"headway": 1}}, "controllers": ["slot"]}, "both named slot"),
        ({"metrics": {"energy": longest_s}}, "Rename it"),
        ({"metrics": {"longest_s": 3}}, "must name a function"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, told):
    with pytest.raises(ocbf_traci.InputError, match=told):
        ocbf_traci.compare(**options)


def test_a_coordinators_parameter_has_a_figure_beside_no_coordinator():
    vary = {"coordinator": [None, too_soon], "params.early_s": [1, 3]}
    study = ocbf_traci.compare(
        controllers="ocbf", vary=vary, reference="coordinator=none", seeds=1, **SHORT
    )
    [axes] = study.figure("params.early_s", ["travel_time_s"]).axes
    assert axes.lines[0].get_xdata().tolist() == [1, 3]


@pytest.mark.parametrize("controller", [Slow, "ocbf"])
def test_the_summary_has_each_barrier_as_the_log_does(controller):
    logged = ocbf_traci.run(controller=controller, log=True, **SHORT)
    result = ocbf_traci.run(controller=controller, **SHORT)
    rows = [row for row in logged.constraints if row["source"] == "barrier"]
    assert set(result.summary["barriers"]) == {row["name"] for row in rows}
    for name, figures in result.summary["barriers"].items():
        values = [row["margin_m"] for row in rows if row["name"] == name]
        share = sum(value < -1e-6 for value in values) / len(values)
        assert list(figures.values()) == pytest.approx([min(values), share], abs=1e-3)
    assert ("fell below zero: slow" in str(result)) == (controller is Slow)
    assert bool(re.search(r"Computing time: [\d.]+ ms", str(result))) == (controller is Slow)


def test_a_coordinator_under_a_baseline_is_warned_of():
    result = ocbf_traci.run(controller="steady", coordinator=too_soon, **SHORT)
    assert "The coordinator had no effect" in result.summary["warnings"][0]


def test_a_coordinator_sees_each_vehicles_turn_and_how_long_it_has_stood():
    seen = {}

    def hold(zone):
        seen.update({each.id: each for each in zone.cavs if each.distance > 0})
        return Schedule(times={each.id: 45.0 for each in zone.cavs if zone.time < 45})

    given = {"duration": 25, "step": 0.5, "log": True, "zone_length": 60}
    result = ocbf_traci.run("intersection", coordinator=hold, **given)
    assert {each.turn for each in seen.values()} == {"left", "straight", "right"}
    stood_s = {
        name: 0.5 * sum(row["speed_mps"] <= 0.1 for row in result.steps if row["id"] == name)
        for name in seen
    }
    assert {name: each.waiting_time for name, each in seen.items()} == pytest.approx(stood_s, abs=1)
    assert max(stood_s.values()) > 5


def test_the_terminal_says_whose_short_headways_they_are(tmp_path, run_command):
    words = "--controller slot --driver krauss --penetration 0.5 --duration 30 --set step=0.5"
    printed = run_command(*words.split(), "--out", str(tmp_path / "run")).stdout
    assert re.search(r"Humans: \d+ vehicles inside .*\([1-9]\d* by their own driving\)", printed)
    assert not re.search(r"CAVs: .*\([1-9]\d* by their own driving", printed)
