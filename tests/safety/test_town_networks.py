"""Networks of many junctions, with U-turns, stops, rerouting and departures anywhere."""

import random
import subprocess

import pytest
import sumolib
from judged import run_safely

from testbed.generated_networks import write_xml

GRID = "--grid --grid.number 3 --grid.length"
REROUTING = {"device.rerouting.probability": 1, "device.rerouting.period": 3}


def town(folder, layout, options=None, driver=None, stops=False, vehicles=45):
    net = folder / "town.net.xml"
    command = [sumolib.checkBinary("netgenerate"), *layout.split(), "-o", net]
    subprocess.run(command, check=True, capture_output=True)
    network, draw, rows = sumolib.net.readNet(str(net)), random.Random(1), []
    for k in range(vehicles):
        edges = network.getShortestPath(*draw.sample(network.getEdges(), 2))[0]
        middle, stopping = edges[len(edges) // 2], stops and k % 5 == 0
        end = 0.8 * middle.getLength()
        stop = f'<stop edge="{middle.getID()}" endPos="{end:.0f}" duration="8"/>'
        names = " ".join(edge.getID() for edge in edges)
        rows.append(
            f'<vehicle id="v{k}" type="t" depart="{1.5 * k}" departLane="best" departSpeed="max" '
            f'departPos="{"base" if k % 2 or stopping else "random"}" '
            f'arrivalPos="{"max" if stopping else "random"}">'
            f'<route edges="{names}"/>{stop * stopping}</vehicle>'
        )
    routes = f'<routes><vType id="t" {driver or ""}/>{"".join(rows)}</routes>'
    (folder / "town.rou.xml").write_text(routes, encoding="utf-8")
    values = {"net-file": net.name, "route-files": "town.rou.xml", "step-length": 0.2}
    elements = [(key, {"value": value}) for key, value in (values | (options or {})).items()]
    write_xml(folder / "town.sumocfg", "configuration", elements)
    return folder / "town.sumocfg"


@pytest.mark.parametrize(
    ("controller", "layout", "extras"),
    [
        ("ocbf", f"{GRID} 90", {"options": {"step-length": 1}}),
        ("slot", f"{GRID} 40 --lefthand -j right_before_left", {"options": REROUTING}),
        ("ocbf", f"{GRID} 60 --tls.set B1,A1 --turn-lanes 1", {"vehicles": 70}),
        ("slot", f"{GRID} 120 -L 2 --sidewalks.guess -j allway_stop", {"stops": True}),
        ("cbf", f"{GRID} 200 -L 2", {"driver": 'actionStepLength="1"', "vehicles": 25}),
    ],
    ids=["one-second steps", "rerouting", "signals and turn lanes", "stops", "slow drivers"],
)
def test_a_town_is_driven_safely_to_the_end(tmp_path, controller, layout, extras):
    config = town(tmp_path, layout, **extras)
    result = run_safely(tmp_path, sumocfg=config, controller=controller, ends_anywhere=True)
    # On 40 m blocks some depart too near a junction to give way, and their speeds are lowered.
    assert result.summary["control"]["entry_speed_cuts"] >= 2 * (extras.get("options") is REROUTING)
