"""An overload that the input shows is told before the run, and only once."""

import pytest
from own_traffic import write
from small_roads import MAIN, SIDE, merge

from ocbf_traci.cli import compare
from ocbf_traci.cli.main import main
from ocbf_traci.results.notices import OVERLOADED
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.scenario.load import load_settings

ROUTES = f'<route id="a" edges="{MAIN}"/><route id="b" edges="{SIDE}"/>'


def flows(attributes):
    return "".join(f'<flow id="{n}" end="300" {attributes.format(n)}/>' for n in "ab")


@pytest.mark.parametrize(
    ("routes", "settings", "is_told"),
    [
        (flows('route="{}" period="3"'), {}, True),
        (flows('route="{}" period="4"'), {}, False),
        (flows('route="{}" period="4"'), {"demand_scale": 1.5}, True),
        (flows('route="{}" period="3"'), {"duration": 20}, False),
        (flows('route="{}" period="3"'), {"controller": "human"}, False),
        (flows('route="{}" period="3" arrivalEdge="0"'), {}, False),
        (flows('from="{}-j" to="k-c" probability="0.4"'), {}, True),
        ("".join(f'<vehicle id="{n}" depart="{n}" route="a"/>' for n in range(60)), {}, True),
    ],
    ids=["flows", "light", "scaled", "cut", "humans", "short", "trips", "vehicles"],
)
def test_a_users_files_show_an_overload(tmp_path, routes, settings, is_told):
    config = write(tmp_path, routes, ROUTES, net_file=merge())
    with Run(load_settings(sumocfg=config, **settings)) as running:
        assert any(OVERLOADED in text for text in running.early_warnings()) == is_told


def test_vehicles_with_routes_of_their_own_are_not_all_given_the_last_ones(tmp_path):
    firsts = [route.split()[0] for route in (MAIN, SIDE)]
    car = '<vehicle id="{0}" depart="{0}"><route edges="{1}"/></vehicle>'
    config = write(
        tmp_path, "".join(car.format(n, firsts[n % 2]) for n in range(120)), net_file=merge()
    )
    with Run(load_settings(sumocfg=config)) as running:
        assert running.early_warnings() == []


def test_the_command_warns_before_its_first_step_and_not_again(run_command):
    words = "--scenario single-lane --demand-scale 6 --duration 30 --set step=1 drain_limit=0"
    told = run_command(*words.split()).stderr
    assert told.count(OVERLOADED) == 1
    assert told.index(OVERLOADED) < told.index("Simulated")


def test_a_study_warns_before_its_first_run(monkeypatch, capsys):
    monkeypatch.setattr(compare, "run_study", lambda *_: 0)
    assert main(["compare", "--scenario", "single-lane", "--vary", "demand_scale=0.5,4"]) == 0
    assert f"{OVERLOADED} on edge exit at demand × 4" in capsys.readouterr().err
