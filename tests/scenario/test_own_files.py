"""Users' SUMO files run as they are, and stay as they are."""

import gzip
import json
import xml.etree.ElementTree as ET

import pytest

import ocbf_traci
from ocbf_traci import InputError
from ocbf_traci.cli.main import main
from ocbf_traci.scenario.departures import Departures
from ocbf_traci.scenario.load import input_files, load_settings
from ocbf_traci.scenario.programs import call


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_scenario_runs_to_its_own_end_and_its_outputs_are_redirected(own_scenario, run_command):
    (own_scenario.parent / "trips.xml").write_text("last week's trips", encoding="utf-8")
    before = contents(own_scenario.parent)
    done = run_command("--sumocfg", "моя дорога/mine.sumocfg", "--out", "a b")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("mine: ocbf")
    assert contents(own_scenario.parent) == before

    out = own_scenario.parent.parent / "a b"
    trips = {trip.get("id") for trip in ET.parse(out / "sumo" / "trips.xml").getroot()}
    # The flow keeps its rate up to the end at 20 s, and the trip that is out of order is kept.
    assert trips == {"road.0", "road.1", "road.2", "road.3", "=1+1", "车"}
    assert ET.parse(out / "sumo" / "loop.xml").find("interval").get("nVehContrib") == "6"
    assert "\n'=1+1," in (out / "vehicles.csv").read_text(encoding="utf-8")
    assert "step = 0.2\n" in (out / "config.toml").read_text(encoding="utf-8")

    written = contents(out / "sumo")
    assert call("sumo", ["-c", "run.sumocfg"], out / "sumo") is None
    assert written.items() <= contents(out / "sumo").items()


def test_windows_and_gzipped_files_give_the_same_result(own_scenario):
    clean = ocbf_traci.run(sumocfg=own_scenario).vehicles
    for path in own_scenario.parent.iterdir():
        text = path.read_text(encoding="utf-8").replace("\n", "\r\n")
        data = text.replace("mine.net.xml", "mine.net.xml.gz").encode("utf-16")
        path.write_bytes(data)
    network = own_scenario.with_name("mine.net.xml")
    network.with_suffix(".xml.gz").write_bytes(gzip.compress(network.read_bytes()))
    network.unlink()
    assert ocbf_traci.run(sumocfg=own_scenario).vehicles == clean


def test_duration_and_demand_scale_act_on_route_files(own_scenario):
    files = {"net": own_scenario.with_name("mine.net.xml"), "controller": "human"}
    files["routes"] = own_scenario.with_name("mine.rou.xml")
    summary = ocbf_traci.run(**files, duration=6, demand_scale=2).summary
    # The flow's period halves to 2.5 s, and the one trip before 6 s is doubled.
    assert summary["vehicles"]["finished"] == summary["vehicles"]["demanded"] == 3 + 2


@pytest.mark.parametrize(
    ("attributes", "vehicles"),
    [
        ('begin="0" end="100" number="50"', 10),
        ('begin="10" period="2" number="100"', 5),
        ('begin="0" period="2" number="3"', 3),
        ('vehsPerHour="1800"', 10),
        ('begin="0:00:05" end="1:00:00" probability="0.2"', 3),
        ('begin="20" end="30" period="exp(1)"', 0),
    ],
)
def test_a_flow_keeps_its_rate_when_it_is_cut_short(attributes, vehicles):
    root = ET.fromstring(f"<routes><flow id='f' {attributes}/></routes>")
    Departures(0, 20, None).trim(root)
    uncut = Departures(0, float("inf"), None)
    uncut.trim(root)
    assert uncut.count == pytest.approx(vehicles)
    assert uncut.last_s <= 20


def test_every_file_that_a_run_reads_is_known(own_scenario):
    assert set(input_files(load_settings(sumocfg=own_scenario))) == set(
        own_scenario.parent.iterdir()
    )


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_sumos_own_error_reaches_the_user(own_scenario, tmp_path, backend):
    routes = own_scenario.with_name("mine.rou.xml")
    routes.write_bytes(routes.read_bytes().replace(b'to="exit"', b'to="nowhere"'))
    with pytest.raises(InputError, match=r"SUMO cannot run this scenario.*'nowhere'"):
        ocbf_traci.run(sumocfg=own_scenario, backend=backend, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_wrong_files_are_refused_by_name(own_scenario):
    net, routes = own_scenario.with_name("mine.net.xml"), own_scenario.with_name("mine.rou.xml")
    wrong = [
        ({"net": routes, "routes": routes}, r"mine\.rou\.xml is a route file, but a network"),
        ({"net": net, "routes": net}, r"mine\.net\.xml is a network, but a route file"),
        ({"net": net}, "--routes"),
        ({"sumocfg": own_scenario, "zones": "J9"}, "J9.*merge"),
        ({"sumocfg": own_scenario, "driver": "idm"}, "driver does not apply"),
    ]
    for settings, told in wrong:
        with pytest.raises(InputError, match=told):
            ocbf_traci.run(**settings)
    routes.write_text("<routes>\n<trip id='a'>\n</routes>", encoding="utf-8")
    with pytest.raises(InputError, match=r"mine\.rou\.xml, line 3: mismatched tag"):
        ocbf_traci.run(sumocfg=own_scenario)


def test_inspect_lists_and_draws_the_zones(own_scenario, tmp_path, capsys):
    assert main(["inspect", "--net", str(own_scenario.with_name("mine.net.xml")), "--json"]) == 0
    [zone] = json.loads(capsys.readouterr().out)["zones"]
    [point] = zone["points"]
    assert (point["x"], point["y"]) == pytest.approx((400, 0), abs=0.5)

    picture = tmp_path / "merge.png"
    assert main(["inspect", "--draw", str(picture)]) == 0
    listing = capsys.readouterr().out
    assert "road (388 m x 2)" in listing
    assert "M3 merge at (406.9, 0.0)" in listing
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", "--draw", str(picture)]) == 2
    assert main(["inspect", "--draw", str(picture / "inside.png")]) == 2
    assert "inside.png cannot be written" in capsys.readouterr().err
