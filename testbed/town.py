"""The town on which the cost of a vehicle-step is measured."""

from itertools import permutations
from pathlib import Path

from testbed.generated_networks import Plan, write_network, write_xml

BLOCK_M = 100
ARM_M = 120
ENTRY_VPH = 110


def write_town(folder: Path, duration_s: float, entry_vph: float = ENTRY_VPH) -> Path:
    """A .sumocfg of three by three right-before-left junctions, with SUMO's own cars."""
    grid = {"number": 3, "length": BLOCK_M, "attach-length": ARM_M}
    options = ["--grid", *(f"--grid.{key}={value}" for key, value in grid.items())]
    network, routes, config = (folder / f"town.{end}" for end in ("net.xml", "rou.xml", "sumocfg"))
    write_network(Plan(options=[*options, "--default-junction-type=right_before_left"]), network)

    # Each arm is its outer node and the junction that it leads to, as netgenerate names them.
    arms = []
    for k, column in enumerate("ABC"):
        arms += [(f"left{k}", f"A{k}"), (f"right{k}", f"C{k}")]
        arms += [(f"bottom{k}", f"{column}0"), (f"top{k}", f"{column}2")]
    period = f"exp({entry_vph / 3600 / (len(arms) - 1):.6f})"
    flows = []
    for (start, first), (end, last) in permutations(arms, 2):
        way = {"id": f"{start}-{end}", "from": start + first, "to": last + end}
        flows.append(("flow", way | {"end": duration_s, "period": period, "departSpeed": "avg"}))
    write_xml(routes, "routes", flows)

    values = {"net-file": network.name, "route-files": routes.name, "step-length": 0.1, "seed": 1}
    write_xml(config, "configuration", [(key, {"value": value}) for key, value in values.items()])
    return config
