"""What plain sumo takes in a configuration, a run takes, and it knows the road that results."""

import os
import re

import pytest
from own_traffic import RAMP, ROAD, plain, run, write

import ocbf_traci
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.prepare import write_road
from ocbf_traci.scenario.programs import call

FLOWS = (
    f'<flow id="f" end="20" period="4" departSpeed="20" {ROAD}/>'
    f'<flow id="g" end="20" period="4" departSpeed="20" {RAMP}/>'
)


def times(trips):
    return {name: trip.get("duration") for name, trip in trips.items()}


@pytest.mark.parametrize("options", [{"seed": -7}, {"step_length": 0.3333}, {"end": 700_000}])
def test_unusual_values_give_plain_sumos_trips(tmp_path, options):
    config = write(tmp_path, FLOWS, **options)
    config.write_text(config.read_text().replace("configuration>", "my-options>"))
    assert times(run(config)[1]) == times(plain(config, "--end", 200))


def test_variables_in_the_names_of_outputs_are_filled_in(tmp_path, monkeypatch):
    monkeypatch.setenv("MY.CASE", "wet")
    edges = '<edgeData id="e" file="edges-${MY.CASE}-${PID}.xml"/>'
    result, _ = run(write(tmp_path, FLOWS, edges, summary_output="sum-${UTC}.xml"))
    names = " ".join(path.name for path in (result.out / "sumo").iterdir())
    assert f"edges-wet-{os.getpid()}.xml" in names
    assert re.search(r"sum-\d{4}(-\d\d){5}\.\d+\.xml", names)


def test_a_cut_spares_the_vehicles_of_a_state_that_was_moved_in_time(tmp_path):
    plain(write(tmp_path, FLOWS), "--save-state.times", 19, "--save-state.files", "s.xml")
    config = write(tmp_path, "", load_state="s.xml", load_state__offset=19, begin=0)
    assert times(run(config, duration=3)[1]) == times(plain(config))


def test_no_internal_links_is_noticed_in_a_run_and_in_attach(tmp_path):
    import libsumo

    config = write(tmp_path, FLOWS, no_internal_links="true", step_length=0.5)
    summaries = [run(config, "ocbf")[0].summary]
    libsumo.start(["sumo", "-c", str(config), "--no-warnings"])
    try:
        with ocbf_traci.attach(libsumo) as control:
            while libsumo.simulation.getMinExpectedNumber():
                libsumo.simulationStep()
            summaries.append(control.summary)
    finally:
        libsumo.close()
    for summary in summaries:
        assert (summary["vehicles"]["measured"], summary["control"]["handovers"]) == (10, 0)


@pytest.mark.parametrize(("timetable", "signals"), [("", []), ("<wautJunction/>", ["merge"])])
def test_dark_signals_are_none_unless_a_timetable_lights_them(tmp_path, timetable, signals):
    config = write(tmp_path, FLOWS, timetable, tls__all_off="true")
    words = ["-s", "n.net.xml", "--tls.set", "merge", "-o", "n.net.xml"]
    assert call("netconvert", words, tmp_path) is None
    assert write_road(load_settings(sumocfg=config), tmp_path).network.signalised == signals


def trip(name, depart, more=""):
    return f'<trip id="{name}" depart="{depart}" {ROAD} {more}/>'


@pytest.mark.parametrize(
    ("routes", "options"),
    [
        (trip("a", 9) + trip("b", 2), {}),
        (trip("a", 9) + trip("b", 2), {"route_steps": 0}),
        (trip("a", 9, 'line="7"') + trip("b", 2), {}),
        (trip("a", 9) + trip("b", 2, 'line="7"'), {}),
        (trip("a", 9) + trip("b", "begin"), {}),
        (trip("a", 2.0004) + trip("b", 2.0001), {}),
        (f'<flow id="f" begin="9" end="20" number="0" {ROAD}/>' + trip("b", 2), {}),
        (trip("a", 9) + f'<flow id="f" begin="0" end="8" period="6" {ROAD}/>', {"begin": 3}),
    ],
    ids=["late", "at once", "line", "late line", "begin", "same ms", "nobody", "running flow"],
)
def test_a_file_is_called_unsorted_only_if_plain_sumo_drops_a_vehicle(tmp_path, routes, options):
    config = write(tmp_path, routes, **options)
    result, trips = run(config)
    assert trips.keys() == plain(config, "--route-steps", 0).keys()
    is_warned = any("not sorted" in text for text in result.summary["warnings"])
    assert is_warned == (len(plain(config)) < len(trips))


@pytest.mark.parametrize("name", ["mine.xml", "fcd.xml"])
def test_fcd_leaves_the_users_own_trajectory_file(tmp_path, name):
    config = write(tmp_path, trip("a", 0), fcd_output=name, device__fcd__period=5)
    result, _ = run(config, fcd=True)
    plain(config)
    theirs, ours = (
        (folder / name).read_text("utf-8").partition("<vehicle ")[2].rpartition("<vehicle ")[0]
        for folder in (tmp_path, result.out / "sumo")
    )
    assert ours == theirs != ""
    assert any(f"its own, sumo/{name}" in text for text in result.summary["warnings"])


def test_the_trajectory_file_is_named_for_the_format_that_it_has(tmp_path):
    config = write(tmp_path, trip("a", 0), output__format="csv")
    result = ocbf_traci.run(sumocfg=config, controller="human", fcd=True, out=tmp_path / "out")
    assert [path.name for path in (result.out / "sumo").glob("fcd*")] == ["fcd.csv"]
    assert any("output.format" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("controller", ["human", "steady"])
def test_a_mesoscopic_run_says_why_it_has_only_whole_trips(tmp_path, controller):
    config = write(tmp_path, FLOWS, mesosim="true")
    result, trips = run(config, controller)
    assert times(trips) == times(plain(config))
    [warning] = result.summary["warnings"]
    assert "mesosim" in warning
