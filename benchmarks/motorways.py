"""Ordinary motorways with SUMO's default cars, as a user would bring them.

    python -m benchmarks.motorways OUT [--draw 1000]

writes a .sumocfg for each kind. A draw fixes the lanes, lengths, speed limits, step and seed.
`python -m benchmarks.results motorways` compares whole trips on them with SUMO's own drivers.
"""

import argparse
import random
from dataclasses import dataclass
from pathlib import Path

from testbed.generated_networks import Plan, write_network, write_xml

LANE_CAPACITY_VPH = 2000  # at a headway of 1.8 s
DURATION_S = 600
STEPS_S = (0.1, 0.2, 0.5, 1.0)


@dataclass(frozen=True)
class Kind:
    load: float  # the demand, as a share of what the through lanes carry at the headway
    ramps: int = 1  # with none, the road has an extra lane that ends
    beside_m: tuple[int, int] = (200, 300)  # length of the acceleration lane
    weave: bool = False  # the acceleration lane goes on to an off-ramp
    lorry_share: float = 0
    ramp_vph: int = 0  # by default a share of the demand
    lanes: tuple[int, ...] = (2, 2, 3)  # to draw from


KINDS = {
    "light-ramp": Kind(0.4),
    "busy-ramp": Kind(0.75),
    "short-ramp": Kind(0.65, beside_m=(80, 130)),
    "two-ramps": Kind(0.75, ramps=2),
    "lane-drop": Kind(0.75, ramps=0),
    "weave": Kind(0.65, beside_m=(300, 450), weave=True),
    "lorries": Kind(0.65, lorry_share=0.12),
    "overload": Kind(1.1),
    # More than calm drivers carry, and less than a headway of 1.2 s allows.
    "jam": Kind(1.4, ramp_vph=1400, lanes=(2,)),
}


@dataclass(frozen=True)
class Draw:
    lanes: int
    speed_mps: float
    ramp_speed_mps: float
    step_s: float
    demand_vph: float


def drawn(name: str, draw: int) -> Draw:
    rng = random.Random(f"{name} {draw}")
    lanes = rng.choice(KINDS[name].lanes)
    # Steps go round, so that every draw has them all.
    step_s = STEPS_S[(list(KINDS).index(name) + 2 * draw + draw // 2) % len(STEPS_S)]
    speeds = rng.choice((25.0, 27.78, 30.56, 33.33)), rng.choice((13.89, 16.67, 22.22))
    return Draw(lanes, *speeds, step_s, KINDS[name].load * lanes * LANE_CAPACITY_VPH)


def write_motorway(folder: Path, name: str, draw: int) -> Path:
    """Returns the .sumocfg."""
    kind, road = KINDS[name], drawn(name, draw)
    plan, flows = _lay_out(kind, road, random.Random(f"lengths of {name} {draw}"))
    folder.mkdir(parents=True, exist_ok=True)
    network, routes, config = (
        folder / f"{name}.{end}" for end in ("net.xml", "rou.xml", "sumocfg")
    )
    write_network(plan, network)
    write_xml(routes, "routes", _demand(kind, flows))
    options = {"net-file": network.name, "route-files": routes.name}
    options |= {"step-length": road.step_s, "seed": draw}
    write_xml(config, "configuration", [(key, {"value": v}) for key, v in options.items()])
    return config


def _lay_out(kind: Kind, road: Draw, rng: random.Random) -> tuple[Plan, dict]:
    """The network, and vehicles an hour by first and last edge."""
    plan, lanes = Plan(), road.lanes
    plan.node("start", 0, 0)

    def extend(node: str, length_m: tuple[int, int], width: int) -> str:
        last = next(each for each in reversed(plan.nodes) if each["y"] == 0)
        plan.node(node, last["x"] + rng.randint(*length_m), 0)
        return plan.edge(last["id"], node, width, road.speed_mps, 2)

    def side_road(node: str, along_m: int) -> None:
        plan.node(node, plan.nodes[-1]["x"] + along_m, -50)

    losing_a_lane = [(lane + 1, lane) for lane in range(lanes)]
    if not kind.ramps:
        first, last = extend("drop", (800, 1000), lanes + 1), extend("end", (600, 900), lanes)
        plan.connect(first, last, losing_a_lane)
        return plan, {(first, last): road.demand_vph}

    ramp_vph = kind.ramp_vph or min(900, road.demand_vph * (0.2 if kind.ramps == 1 else 0.14))
    first = main = extend("join1", (600, 900), lanes)
    ramps, flows = [], {}
    for k in range(1, kind.ramps + 1):
        side_road(f"on{k}", -rng.randint(200, 380))
        ramps.append(plan.edge(f"on{k}", f"join{k}", 1, road.ramp_speed_mps))
        beside = extend(f"part{k}", kind.beside_m, lanes + 1)
        plan.connect(main, beside, [(lane, lane + 1) for lane in range(lanes)])
        plan.connect(ramps[-1], beside, [(0, 0)])
        if kind.weave:
            side_road(f"off{k}", 300)
            off = plan.edge(f"part{k}", f"off{k}", 1, 22.22)
            plan.connect(beside, off, [(0, 0)])
            flows[first, off] = ramp_vph
        main = extend(f"join{k + 1}" if k < kind.ramps else "end", (600, 900), lanes)
        plan.connect(beside, main, losing_a_lane)
    flows |= {(ramp, main): ramp_vph for ramp in ramps}
    flows[first, main] = road.demand_vph - sum(flows.values())
    return plan, flows


def _demand(kind: Kind, flows: dict) -> list:
    items = [("vType", {"id": "car"})]
    items += [("vType", {"id": "lorry", "vClass": "truck", "length": 12})]
    for (start, end), vph in flows.items():
        for vtype, share in (("car", 1 - kind.lorry_share), ("lorry", kind.lorry_share)):
            if share:
                flow = {"id": f"{vtype}.{start}.{end}", "type": vtype, "from": start, "to": end}
                flow |= {"end": DURATION_S, "period": f"exp({share * vph / 3600:.5f})"}
                lane = "best" if "off" in end else "free"
                items.append(("flow", flow | {"departLane": lane, "departSpeed": "avg"}))
    return items


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a .sumocfg for each kind of motorway.")
    parser.add_argument("out", type=Path, help="the folder to write to")
    parser.add_argument("--draw", type=int, default=1000)
    arguments = parser.parse_args()
    for each in KINDS:
        print(write_motorway(arguments.out, each, arguments.draw))
