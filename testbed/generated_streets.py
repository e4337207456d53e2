"""Seeded scenarios on the roads of real towns, with SUMO's own vehicles and trips to anywhere."""

import random
import xml.etree.ElementTree as ET
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import sumolib

from testbed.generated_maps import write_map
from testbed.generated_networks import Plan, write_network, write_xml

SHORTEST_END_M = 25.0  # of an edge on which trips begin or end
HEAVY = ("delivery", "truck", "bus", "coach", "trailer")
TWO_WHEELERS = ("motorcycle", "motorcycle", "moped", "bicycle", "bicycle")


def _shared_lane(rng: random.Random) -> Plan:
    """A narrow bridge, at a side road's junction or a little after it."""
    plan, speed = Plan(), rng.choice((8.33, 13.89))
    begin_m = rng.choice((0, 0, rng.uniform(25, 120)))
    end_m = begin_m + rng.uniform(25, 120)
    plan.node("centre", 0, 0)
    for name, degrees in (("west", 180), ("south", 270 + rng.uniform(-40, 30))):
        plan.polar(name, rng.uniform(100, 250), degrees)
        plan.arm(name, "centre", 1, speed, 110)
    stops = {"near": begin_m} if begin_m else {}
    stops |= {"middle": (begin_m + end_m) / 2} if rng.random() < 0.3 else {}
    for name, x in (stops | {"far": end_m}).items():
        plan.node(name, x, 0)
    for start, end in pairwise(["centre", *stops, "far"]):
        for ends in ((start, end), (end, start)):
            plan.edge(*ends, 1, speed, 2)
            if end != "near":
                plan.edges[-1] |= {"spreadType": "center", "bidi": "true"}
    plan.node("east", end_m + rng.uniform(100, 250), 0)
    plan.arm("east", "far", 1, speed, 150)
    return plan


def _short_edges(rng: random.Random) -> Plan:
    """A road that gains and loses lanes over a few metres each, before a side road joins."""
    plan, speed, lanes = Plan(), rng.choice((13.89, 16.67, 22.22)), rng.randint(1, 2)
    plan.node("start", -rng.uniform(120, 300), 0)
    plan.node("n0", 0, 0)
    plan.sources_vph[plan.edge("start", "n0", lanes, speed, 2)] = 700
    count, x = rng.randint(1, 4), 0.0
    for k in range(count):
        length_m = rng.choice((0.5, 2, 5, 9))
        x, lanes = x + length_m + 7, min(max(lanes + rng.choice((1, 1, 0, -1)), 1), 3)
        plan.node(f"n{k + 1}", x, 0)
        plan.edge(f"n{k}", f"n{k + 1}", lanes, speed, 2)
        plan.edges[-1]["length"] = length_m
    for node in plan.nodes[1:]:
        node["radius"] = 1
    x, lanes = x + rng.choice((18, 40, 140)), min(lanes + rng.randint(0, 1), 3)
    plan.node("join", x, 0)
    plan.edge(f"n{count}", "join", lanes, speed, 2)
    plan.polar("side", rng.uniform(80, 200), rng.uniform(215, 270), x)
    plan.sources_vph[plan.edge("side", "join", 1, 13.89)] = 300
    plan.polar("exit", rng.uniform(80, 200), rng.uniform(40, 110), x)
    plan.node("end", x + rng.uniform(100, 200), 0)
    plan.sinks = [plan.edge("join", "end", lanes, speed, 2), plan.edge("join", "exit", 1, 13.89)]
    return plan


def _wide_crossing(rng: random.Random) -> Plan:
    """Short arms of several lanes, or of wide ones, with little room to get into lane."""
    plan, speed, width_m = Plan(), rng.choice((11.11, 13.89)), rng.choice((3.2, 3.2, 4.0, 5.0))
    plan.node("centre", 0, 0)
    for name, degrees in {"east": 0, "north": 90, "west": 180, "south": 270}.items():
        plan.polar(name, rng.uniform(60, 160), degrees + rng.uniform(-20, 20))
        plan.arm(name, "centre", rng.randint(1, 3), speed, 200)
    for edge in plan.edges:
        edge["width"] = width_m
    return plan


_PLANS: dict[str, Callable[[random.Random], Plan]] = {
    "shared-lane": _shared_lane,
    "short-edges": _short_edges,
    "wide-crossing": _wide_crossing,
}
STREETS = ("map", *_PLANS)


def generate_street(kind: str, seed: int, folder: Path, end_s: float = 120) -> Path:
    """As ``generate``, for one of STREETS. SUMO's options are left at their defaults."""
    rng, network = random.Random(f"{kind} {seed}"), folder / "road.net.xml"
    folder.mkdir(parents=True, exist_ok=True)
    plan = None if kind == "map" else _PLANS[kind](rng)
    if plan:
        write_network(plan, network)
    else:
        write_map(rng, network)
    write_xml(folder / "demand.rou.xml", "routes", _trips(network, plan, rng, end_s))
    files = {"net-file": network.name, "route-files": "demand.rou.xml"}
    config = folder / "scenario.sumocfg"
    write_xml(config, "configuration", [(name, {"value": v}) for name, v in files.items()])
    return config


def _trips(
    path: Path, plan: Plan | None, rng: random.Random, end_s: float
) -> list[tuple[str, dict[str, object]]]:
    network = sumolib.net.readNet(str(path))
    if plan:
        starts, ends = ([*map(network.getEdge, each)] for each in (plan.sources_vph, plan.sinks))
        weights, rate_vph = [*plan.sources_vph.values()], sum(plan.sources_vph.values())
    else:
        starts = ends = [edge for edge in network.getEdges() if edge.getLength() > SHORTEST_END_M]
        weights, rate_vph = [edge.getLaneNumber() for edge in starts], 45 * len(starts)
    rate_vph *= rng.uniform(0.6, 1.3)
    given = {
        "departLane": rng.choice(("best", "first", "random")),
        "departSpeed": rng.choice(("max", "max", "0")),
        "departPos": rng.choice(("base", "base", "random")),
    }
    routes, vehicles, time_s = [], [], 0.0
    while time_s < end_s:
        start, end = rng.choices(starts, weights)[0], rng.choice(ends)
        edges, _ = network.getShortestPath(start, end, vClass="passenger")
        if not edges or len(edges) < 2:
            continue
        name = f"v{len(vehicles)}"
        routes.append({"id": name, "edges": " ".join(edge.getID() for edge in edges)})
        vehicles.append({"id": name, "depart": f"{time_s:.2f}", "route": name, **given})
        if rng.random() < 0.4:
            vehicles[-1]["arrivalPos"] = f"{rng.uniform(0.3, 1) * end.getLength():.1f}"
        time_s += rng.expovariate(rate_vph / 3600)
    return [*(("route", each) for each in routes), *(("vehicle", each) for each in vehicles)]


def vary_street(
    config: Path,
    step: float = 1.0,
    ballistic: bool = False,
    sublane_m: float = 0.0,
    lane_change_s: float = 0.0,
    heavy: float = 0.0,
    two_wheelers: float = 0.0,
) -> None:
    """Set any generated scenario's stepping and lane changes, and the shares of other vehicles."""
    options = {node.tag: node.attrib["value"] for node in ET.parse(config).getroot()}
    options |= {"step-length": str(step), "step-method.ballistic": str(ballistic).lower()}
    lateral = {"lateral-resolution": sublane_m, "lanechange.duration": lane_change_s}
    options |= {name: str(value) for name, value in lateral.items() if value}
    write_xml(config, "configuration", [(name, {"value": v}) for name, v in options.items()])
    tree = ET.parse(config.with_name("demand.rou.xml"))
    for share, classes in ((heavy, HEAVY), (two_wheelers, TWO_WHEELERS)):
        rng = random.Random(f"{classes} {share}")
        for kind in dict.fromkeys(classes) if share else ():
            tree.getroot().insert(0, ET.Element("vType", id=f"any-{kind}", vClass=kind))
        for vehicle in tree.iter("vehicle"):
            if rng.random() < share:
                vehicle.set("type", f"any-{rng.choice(classes)}")
    tree.write(config.with_name("demand.rou.xml"))
