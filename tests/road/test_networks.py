"""Other roads than the paper's: their zones, and safety on them."""

from pathlib import Path

import pytest
from judged import controller_named, run_safely

import ocbf_traci
from ocbf_traci.road.network import read_network
from ocbf_traci.road.zones import find_zones
from testbed.generated_networks import KINDS, generate

SHARED = Path(__file__).resolve().parents[3] / "shared" / "networks"
CONTROLLERS = ("ocbf", "slot", "cbf", "full_throttle", "at_random")


def zones_of(folder):
    network = read_network(next(folder.rglob("*.net.xml")))
    return network, find_zones(network, 400)


@pytest.mark.parametrize("seed", [20, 21, 22])
@pytest.mark.parametrize("kind", KINDS)
def test_generated_networks_are_safe(tmp_path, kind, seed):
    name = CONTROLLERS[(seed + 3 * list(KINDS).index(kind)) % len(CONTROLLERS)]
    config = generate(kind, seed, tmp_path, 45)
    result = run_safely(tmp_path, sumocfg=config, controller=controller_named(name, tmp_path))
    assert result.summary["vehicles"]["controlled"] > 0


@pytest.mark.parametrize("controller", ["ocbf", "slot", "at_random"])
@pytest.mark.parametrize("scenario", ["single-lane", "intersection", "corridor"])
def test_the_other_shipped_scenarios_are_safe(tmp_path, scenario, controller):
    name = controller_named(controller, tmp_path)
    scale = 2.5 if scenario == "intersection" else 1
    step = 0.25 if scenario == "corridor" else 0.1  # its trips are long
    result = run_safely(
        tmp_path, scenario, controller=name, duration=25, demand_scale=scale, step=step
    )
    assert result.summary["safety"]["headway_inherited"] == 0


def test_a_path_through_the_intersection_has_several_points(tmp_path):
    ocbf_traci.run("intersection", out=tmp_path, duration=1)
    network, (zone,) = zones_of(tmp_path)
    links = network.junctions[zone.id].links
    assert len(links) == 12
    assert max(len({conflict.point for conflict in link.conflicts}) for link in links) >= 5


@pytest.mark.parametrize(
    ("kind", "found"),
    [
        ("on-ramp", "on-ramp"),
        ("weave", "weave"),
        ("lane-drop", "lane drop"),
        ("crossing", "intersection"),
    ],
)
def test_zones_are_known_by_kind(tmp_path, kind, found):
    generate(kind, 20, tmp_path, 10)
    assert [zone.kind for zone in zones_of(tmp_path)[1]] == [found]


def test_a_signalised_junction_is_left_to_sumo_and_it_says_so(tmp_path):
    generate("beside-signal", 20, tmp_path, 10)
    network, zones = zones_of(tmp_path)
    assert [zone.id for zone in zones] == ["centre"]
    assert zones[0].starts["signal-centre"] > 12, "a lorry is taken over once its rear is out"
    with pytest.raises(ocbf_traci.InputError, match=r"signalised.*Choose from: centre"):
        find_zones(network, 400, network.signalised)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared folder")
@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize(
    "name",
    ["race-accel", "gqlj-ramp", "i80-ramp", "smarts-cross", "smarts-roundabout", "sumo-zipper"],
)
def test_other_peoples_networks_are_safe(tmp_path, name, controller):
    net, routes = next((SHARED / name).glob("*.net.xml")), max((SHARED / name).glob("*.rou.xml"))
    result = run_safely(tmp_path, net=net, routes=[routes], controller=controller, duration=20)
    # Three depart too near the ring to give way, and their departure speeds are lowered.
    assert result.summary["control"]["entry_speed_cuts"] >= 3 * (name == "smarts-roundabout")
