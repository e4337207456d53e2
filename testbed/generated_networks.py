"""Seeded scenarios of the kind that users bring: a network, routes and a .sumocfg.

The same kind and seed always give the same scenario. The seed varies lanes, angles, lengths,
speed limits, vehicle types, demand and SUMO's options.
"""

import math
import random
import subprocess
import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import sumolib

from ocbf_traci.scenario.programs import environment, program

VEHICLE_TYPES: dict[str, dict[str, object]] = {
    "car": {"length": 4.6, "width": 1.8, "accel": 2.6, "decel": 4.5},
    "van": {"vClass": "delivery", "length": 6.5, "width": 2.1, "accel": 1.8, "decel": 4.0},
    "lorry": {
        "vClass": "truck",
        "length": 12.0,
        "width": 2.5,
        "accel": 1.1,
        "decel": 3.5,
        "maxSpeed": 25,
    },
    "motorcycle": {"vClass": "motorcycle", "length": 2.2, "width": 0.9, "accel": 4, "decel": 7},
}
MIXES = ((1, 0, 0, 0), (1, 0, 0, 0), (8, 1, 1, 0), (6, 1, 2, 1))  # weights of the types above


@dataclass
class Plan:
    """A network in netconvert's plain form, and the demand of each edge that feeds it."""

    nodes: list[dict[str, object]] = field(default_factory=list)
    edges: list[dict[str, object]] = field(default_factory=list)
    connections: list[dict[str, object]] = field(default_factory=list)
    sources_vph: dict[str, float] = field(default_factory=dict)
    sinks: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)

    def node(self, name: str, x: float, y: float, rule: str = "priority") -> None:
        self.nodes.append({"id": name, "x": round(x, 2), "y": round(y, 2), "type": rule})

    def polar(self, name: str, radius_m: float, degrees: float, x: float = 0) -> None:
        angle = math.radians(degrees)
        self.node(name, x + radius_m * math.cos(angle), radius_m * math.sin(angle))

    def edge(self, start: str, end: str, lanes: int, speed_mps: float, priority: int = 1) -> str:
        name = f"{start}-{end}"
        road = {"numLanes": lanes, "speed": speed_mps, "priority": priority}
        self.edges.append({"id": name, "from": start, "to": end, **road})
        return name

    def connect(self, start: str, end: str, lane_pairs: list[tuple[int, int]]) -> None:
        self.connections += [
            {"from": start, "to": end, "fromLane": a, "toLane": b} for a, b in lane_pairs
        ]

    def arm(self, end: str, centre: str, lanes: int, speed_mps: float, vph: float) -> None:
        """A two-way road from the edge of the map. East-west roads have priority."""
        priority = 2 if end in ("east", "west") else 1
        self.sources_vph[self.edge(end, centre, lanes, speed_mps, priority)] = vph
        self.sinks.append(self.edge(centre, end, lanes, speed_mps, priority))


def _motorway_speed(rng: random.Random) -> float:
    return rng.choice((16.67, 22.22, 27.78, 33.33))


def _town_speed(rng: random.Random) -> float:
    return rng.choice((8.33, 11.11, 13.89, 16.67))


def _merge(rng: random.Random, main_edges: int = 1) -> Plan:
    plan, speed = Plan(), _motorway_speed(rng)
    lanes = rng.randint(1, 3)
    ramp_lanes = rng.randint(1, min(lanes, 2))
    length_m = rng.uniform(150, 500)
    names = [f"main{i}" for i in range(main_edges)]
    for i, name in enumerate(names):
        bend_m = rng.uniform(0, 12) if i < main_edges - 1 else 0
        plan.node(name, -length_m * (1 - i / main_edges), bend_m)
    plan.node("join", 0, 0, rng.choice(("priority", "zipper")))
    plan.node("end", rng.uniform(120, 300), 0)
    main = [plan.edge(a, b, lanes, speed, 2) for a, b in pairwise([*names, "join"])]
    ramp_m, degrees = rng.uniform(120, 400), 180 + rng.uniform(12, 50)
    ramp_names = [f"ramp{i}" for i in range(min(main_edges, 2))]
    for i, name in enumerate(ramp_names):
        plan.polar(name, ramp_m / (i + 1), degrees + 6 * (len(ramp_names) - i - 1))
    ramp = [
        plan.edge(a, b, ramp_lanes, round(speed * rng.choice((0.7, 1)), 2))
        for a, b in pairwise([*ramp_names, "join"])
    ]
    plan.sinks = [plan.edge("join", "end", lanes, speed, 2)]
    plan.connect(main[-1], "join-end", [(i, i) for i in range(lanes)])
    plan.connect(ramp[-1], "join-end", [(i, i) for i in range(ramp_lanes)])
    plan.sources_vph = {main[0]: 750 * lanes, ramp[0]: 400 * ramp_lanes}
    return plan


def _multi_edge(rng: random.Random) -> Plan:
    return _merge(rng, main_edges=rng.randint(2, 4))


def _on_ramp(rng: random.Random, weave: bool = False) -> Plan:
    plan, speed, lanes = Plan(), _motorway_speed(rng), rng.randint(1, 3)
    shared_m = rng.uniform(150, 400) if weave else rng.uniform(80, 300)
    plan.node("main", -rng.uniform(150, 450), 0)
    plan.polar("ramp", rng.uniform(100, 300), 180 + rng.uniform(10, 35))
    plan.node("join", 0, 0)
    plan.node("part", shared_m, 0)
    plan.node("end", shared_m + rng.uniform(150, 300), 0)
    main = plan.edge("main", "join", lanes, speed, 2)
    ramp = plan.edge("ramp", "join", 1, round(speed * rng.choice((0.6, 0.8, 1)), 2))
    shared = plan.edge("join", "part", lanes + 1, speed, 2)
    plan.sinks = [plan.edge("part", "end", lanes, speed, 2)]
    plan.connect(main, shared, [(i, i + 1) for i in range(lanes)])
    plan.connect(ramp, shared, [(0, 0)])
    plan.connect(shared, "part-end", [(i + 1, i) for i in range(lanes)])
    if weave:
        plan.polar("exit", rng.uniform(100, 200), -rng.uniform(10, 30), x=shared_m)
        plan.sinks += ["part-end", plan.edge("part", "exit", 1, round(0.8 * speed, 2))]
        plan.connect(shared, "part-exit", [(0, 0)])
    plan.sources_vph = {main: 750 * lanes, ramp: 450}
    return plan


def _weave(rng: random.Random) -> Plan:
    return _on_ramp(rng, weave=True)


def _lane_drop(rng: random.Random) -> Plan:
    plan, speed, lanes = Plan(), _motorway_speed(rng), rng.randint(1, 3)
    zipper = rng.random() < 0.5
    plan.node("main", -rng.uniform(150, 500), 0)
    plan.node("drop", 0, 0, "zipper" if zipper else "priority")
    plan.node("end", rng.uniform(150, 300), 0)
    wide = plan.edge("main", "drop", lanes + 1, speed)
    plan.sinks = [plan.edge("drop", "end", lanes, round(speed * rng.choice((0.8, 1)), 2))]
    if rng.random() < 0.5:
        kept, dropped = [(i + 1, i) for i in range(lanes)], (0, 0)
    else:
        kept, dropped = [(i, i) for i in range(lanes)], (lanes, lanes - 1)
    plan.connect(wide, "drop-end", [*kept, dropped] if zipper else kept)
    plan.sources_vph = {wide: 1100 * lanes}
    return plan


def _junction(rng: random.Random, arms: dict[str, float]) -> Plan:
    plan, speed, main_lanes = Plan(), _town_speed(rng), rng.choice((1, 1, 2))
    plan.node("centre", 0, 0, rng.choice(("priority", "priority", "priority_stop", "allway_stop")))
    for name, degrees in arms.items():
        plan.polar(name, rng.uniform(60, 300), degrees + rng.uniform(-18, 18))
        lanes = main_lanes if name in ("east", "west") else 1
        plan.arm(name, "centre", lanes, speed, 750 / len(arms))
    return plan


def _crossing(rng: random.Random) -> Plan:
    return _junction(rng, {"east": 0, "north": 90, "west": 180, "south": 270})


def _t_junction(rng: random.Random) -> Plan:
    return _junction(rng, {"east": 0, "west": 180, "south": 270})


def _roundabout(rng: random.Random) -> Plan:
    plan, speed = Plan(), _town_speed(rng)
    count, radius_m = rng.randint(3, 5), rng.uniform(22, 45)
    bearings = [360 * i / count + rng.uniform(-8, 8) for i in range(count)]
    for i, (degrees, next_degrees) in enumerate(pairwise([*bearings, bearings[0] + 360])):
        plan.polar(f"ring{i}", radius_m, degrees)
        plan.polar(f"arm{i}", radius_m + rng.uniform(70, 250), degrees)
        plan.arm(f"arm{i}", f"ring{i}", 1, speed, 750 / count)
        plan.edge(f"ring{i}", f"ring{(i + 1) % count}", 1, 8.33, 3)
        arc = (math.radians(degrees + (next_degrees - degrees) * k / 8) for k in range(9))
        plan.edges[-1]["spreadType"] = "center"
        plan.edges[-1]["shape"] = " ".join(
            f"{radius_m * math.cos(a):.2f},{radius_m * math.sin(a):.2f}" for a in arc
        )
    return plan


def _beside_signal(rng: random.Random) -> Plan:
    plan, speed, apart_m = Plan(), _town_speed(rng), rng.uniform(60, 200)
    plan.node("centre", 0, 0)
    plan.node("signal", apart_m, 0, "traffic_light")
    plan.edge("centre", "signal", 1, speed, 2)
    plan.edge("signal", "centre", 1, speed, 2)
    ends = (("west", 180, 0), ("south", 270, 0), ("east", 0, apart_m), ("north", 90, apart_m))
    for name, degrees, x in ends:
        plan.polar(name, rng.uniform(80, 250), degrees + rng.uniform(-15, 15), x)
        plan.arm(name, "signal" if x else "centre", 1, speed, 180)
    return plan


def _curved_roundabout(rng: random.Random, lanes: int = 1) -> Plan:
    """Small or oval, with arms that bend on their way in."""
    plan, speed, count = Plan(), _town_speed(rng), rng.randint(3, 5)
    radius_m, oval = rng.uniform(14, 36) + 10 * (lanes - 1), rng.choice((1, 1, 1.4))

    def place(out_m: float, degrees: float) -> tuple[float, float]:
        angle = math.radians(degrees)
        return (oval * radius_m + out_m) * math.cos(angle), (radius_m + out_m) * math.sin(angle)

    def shape(points: list[tuple[float, float]]) -> str:
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)

    bearings = [360 * i / count + rng.uniform(-8, 8) for i in range(count)]
    for i, (degrees, next_degrees) in enumerate(pairwise([*bearings, bearings[0] + 360])):
        arm_m, bend = rng.uniform(70, 200), rng.uniform(-22, 22)
        arm = [place(arm_m * k / 8, degrees + bend * math.sin(math.pi * k / 16)) for k in range(9)]
        plan.node(f"ring{i}", *arm[0])
        plan.node(f"arm{i}", *arm[-1])
        plan.arm(f"arm{i}", f"ring{i}", rng.randint(1, lanes), speed, (550 + 200 * lanes) / count)
        plan.edges[-2]["shape"], plan.edges[-1]["shape"] = shape(arm[::-1]), shape(arm)
        plan.edge(f"ring{i}", f"ring{(i + 1) % count}", lanes, 8.33, 3)
        arc = [place(0, degrees + (next_degrees - degrees) * k / 8) for k in range(9)]
        plan.edges[-1] |= {"spreadType": "center", "shape": shape(arc)}
    return plan


def _crossing_with(rule: str, rng: random.Random) -> Plan:
    plan = rng.choice((_crossing, _crossing, _t_junction))(rng)
    plan.nodes[0]["type"] = rule
    return plan


def _between_signals(rng: random.Random) -> Plan:
    """A junction so near to two signals that their queues reach into it."""
    plan, speed, lanes = Plan(), _town_speed(rng), rng.choice((1, 1, 2))
    plan.node("centre", 0, 0, rng.choice(("priority", "priority_stop", "right_before_left")))
    plan.polar("south", rng.uniform(80, 200), 270 + rng.uniform(-15, 15))
    plan.arm("south", "centre", 1, speed, 120)
    for side, sign in (("west", -1), ("east", 1)):
        signal, x = f"{side}_signal", sign * rng.uniform(30, 110)
        plan.node(signal, x, 0, "traffic_light")
        plan.edge("centre", signal, lanes, speed, 2)
        plan.edge(signal, "centre", lanes, speed, 2)
        plan.node(side, x + sign * rng.uniform(80, 200), 0)
        plan.arm(side, signal, lanes, speed, 220)
        plan.node(f"{side}_street", x, rng.uniform(80, 200))
        plan.arm(f"{side}_street", signal, 1, speed, 100)
    return plan


def _grid(rng: random.Random) -> Plan:
    """netgenerate draws this one, and names the fringe after the sides of the map."""
    columns, rows = rng.randint(2, 3), 2
    plan = Plan(options=["--grid", f"--grid.x-number={columns}", f"--grid.y-number={rows}"])
    plan.options += [f"--grid.{axis}-length={rng.uniform(70, 200):.0f}" for axis in "xy"]
    plan.options += [f"--grid.attach-length={rng.uniform(80, 200):.0f}"]
    plan.options += [f"--default.speed={_town_speed(rng)}", "--default-junction-type=priority"]
    fringe = {f"bottom{x}": f"{'ABC'[x]}0" for x in range(columns)}
    fringe |= {f"top{x}": f"{'ABC'[x]}{rows - 1}" for x in range(columns)}
    fringe |= {f"left{y}": f"A{y}" for y in range(rows)}
    fringe |= {f"right{y}": f"{'ABC'[columns - 1]}{y}" for y in range(rows)}
    plan.sources_vph = {outer + inner: 110 for outer, inner in fringe.items()}
    plan.sinks = [inner + outer for outer, inner in fringe.items()]
    return plan


_PLANS: dict[str, Callable[[random.Random], Plan]] = {
    "merge": _merge,
    "multi-edge": _multi_edge,
    "on-ramp": _on_ramp,
    "lane-drop": _lane_drop,
    "weave": _weave,
    "crossing": _crossing,
    "t-junction": _t_junction,
    "roundabout": _roundabout,
    "grid": _grid,
    "beside-signal": _beside_signal,
}
KINDS = tuple(_PLANS)  # the campaign's first cases are drawn from these, so add to those below
_PLANS |= {
    "curved-roundabout": _curved_roundabout,
    "two-lane-roundabout": partial(_curved_roundabout, lanes=2),
    "all-way-stop": partial(_crossing_with, "allway_stop"),
    "signal": partial(_crossing_with, "traffic_light"),
    "between-signals": _between_signals,
}
ALL_KINDS = tuple(_PLANS)


def generate(kind: str, seed: int, folder: Path, end_s: float = 120, begin_s: float = 0) -> Path:
    """Write a scenario whose vehicles depart between two times, and return its .sumocfg."""
    rng = random.Random(f"{kind} {seed}")
    plan = _PLANS[kind](rng)
    if rng.random() < 0.15:
        plan.options.append("--no-internal-links")
    options = {
        "net-file": "road.net.xml",
        "route-files": "demand.rou.xml",
        "step-length": rng.choice((0.05, 0.1, 0.1, 0.1, 0.2, 0.25, 0.5, 1)),
        "step-method.ballistic": rng.choice(("true", "false")),
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_network(plan, folder / "road.net.xml")
    write_xml(folder / "demand.rou.xml", "routes", _demand(plan, rng, folder, begin_s, end_s))
    config = folder / "scenario.sumocfg"
    write_xml(config, "configuration", [(name, {"value": v}) for name, v in options.items()])
    return config


def vary(
    config: Path, step: float, ballistic: bool = False, length: float = 0, decel: float = 0
) -> None:
    """Change a scenario's stepping, and give some vehicles a great length or weak brakes."""
    tree = ET.parse(config)
    stepping = {"step-length": str(step), "step-method.ballistic": str(ballistic).lower()}
    for option in tree.getroot():
        option.set("value", stepping.get(option.tag, option.attrib["value"]))
    tree.write(config)
    tree, rng = ET.parse(config.with_name("demand.rou.xml")), random.Random(f"{length} {decel}")
    for name, share, wanted, values in (
        ("long", 0.06, length, VEHICLE_TYPES["lorry"] | {"length": length, "accel": 0.8}),
        ("weak", 0.2, decel, VEHICLE_TYPES["car"] | {"decel": decel, "emergencyDecel": decel + 1}),
    ):
        if wanted:
            attributes = {key: str(value) for key, value in values.items()}
            tree.getroot().insert(0, ET.Element("vType", attributes, id=name))
            for vehicle in tree.iter("vehicle"):
                if rng.random() < share:
                    vehicle.set("type", name)
    tree.write(config.with_name("demand.rou.xml"))


def write_network(plan: Plan, path: Path) -> None:
    """Build a plan with netconvert, or with netgenerate if it has no nodes of its own."""
    command = [program("netconvert" if plan.nodes else "netgenerate")]
    parts = {"node": plan.nodes, "edge": plan.edges, "connection": plan.connections}
    for tag, items in parts.items():
        if items:
            write_xml(path.with_name(f"{tag}s.xml"), f"{tag}s", [(tag, item) for item in items])
            command.append(f"--{tag}-files={tag}s.xml")
    command += [*plan.options, "--no-turnarounds", "--xml-validation=never", "-o", path.name]
    done = subprocess.run(
        command, cwd=path.parent, env=environment(), capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        raise RuntimeError(f"could not build {path}: {done.stderr}")


def write_xml(path: Path, root_tag: str, children: list[tuple[str, dict[str, object]]]) -> None:
    root = ET.Element(root_tag)
    for tag, attributes in children:
        ET.SubElement(root, tag, {key: str(value) for key, value in attributes.items()})
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8")


def _demand(
    plan: Plan, rng: random.Random, folder: Path, begin_s: float, end_s: float
) -> list[tuple[str, dict[str, object]]]:
    network = sumolib.net.readNet(str(folder / "road.net.xml"))
    scale, mix = rng.uniform(0.5, 1.3), rng.choice(MIXES)
    departure = {
        "departLane": rng.choice(("best", "random", "free")),
        "departSpeed": rng.choice(("max", "max", "random", "0")),
    }
    routes: list[dict[str, object]] = []
    departures: list[tuple[float, str, str]] = []
    for source, rate_vph in plan.sources_vph.items():
        start, first = network.getEdge(source), len(routes)
        for end in map(network.getEdge, plan.sinks):
            path, _ = network.getShortestPath(start, end)
            if path and end.getToNode() != start.getFromNode():
                edges = " ".join(edge.getID() for edge in path)
                routes.append({"id": f"route{len(routes)}", "edges": edges})
        # Each source draws apart, so that a longer duration only adds vehicles.
        draw = random.Random(rng.random())
        time_s = draw.uniform(0, min(end_s, 5))
        while time_s < end_s:
            vehicle_type = draw.choices(list(VEHICLE_TYPES), mix)[0]
            departures.append((time_s, vehicle_type, f"route{draw.randrange(first, len(routes))}"))
            time_s += draw.expovariate(scale * rate_vph / 3600)
    return [
        *(("vType", {"id": name, **values}) for name, values in VEHICLE_TYPES.items()),
        *(("route", route) for route in routes),
        *(
            ("vehicle", {"id": f"v{i}", "depart": f"{t:.2f}", "type": k, "route": r, **departure})
            for i, (t, k, r) in enumerate(sorted(departures))
            if t >= begin_s
        ),
    ]
