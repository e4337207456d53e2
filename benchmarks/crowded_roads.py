"""Roads that hold many more vehicles at once than the paper's merge."""

from pathlib import Path

from tests.generated_networks import Plan, write_network, write_xml

JAM_APPROACH_M = 1600


def write_jam(folder: Path, duration_s: float) -> tuple[Path, Path]:
    """A merge of two and two lanes with long approaches, at twice the demand that it can take."""
    plan = Plan()
    plan.node("join", 0, 0, "zipper")
    plan.node("end", 150, 0)
    plan.edge("join", "end", 2, 30.0)
    flows = []
    for name, degrees in (("road", 180), ("ramp", 195)):
        plan.polar(name, JAM_APPROACH_M, degrees)
        edge = plan.edge(name, "join", 2, 30.0)
        plan.connect(edge, "join-end", [(0, 0), (1, 1)])
        for lane in (0, 1):
            start = {"from": edge, "departLane": lane, "departSpeed": 17}
            flow = {"id": f"{name}{lane}", "end": duration_s, "period": 2, "to": "join-end"}
            flows.append(("flow", flow | start))
    return _write(folder, "jam", plan, flows)


def write_corridor(folder: Path, ramps: int, duration_s: float) -> tuple[Path, Path]:
    """Traffic from each on-ramp leaves two sections later, so the whole road fills at once."""
    plan, section_m, speed = Plan(), 800, 30.0
    plan.node("leave0", 0, 0)
    flows = []
    for k in range(1, ramps + 1):
        x = (k - 1) * section_m
        places = {"join": (400, 0), "part": (600, 0), "leave": (800, 0), "on": (150, -70)}
        for name, (dx, y) in (places | {"off": (900, -40)}).items():
            plan.node(f"{name}{k}", x + dx, y)
        before = plan.edge(f"leave{k - 1}", f"join{k}", 2, speed, 2)
        beside = plan.edge(f"join{k}", f"part{k}", 3, speed, 2)
        after = plan.edge(f"part{k}", f"leave{k}", 2, speed, 2)
        ramp = plan.edge(f"on{k}", f"join{k}", 1, 22.0)
        plan.edge(f"leave{k}", f"off{k}", 1, 22.0)
        plan.connect(before, beside, [(0, 1), (1, 2)])
        plan.connect(ramp, beside, [(0, 0)])
        plan.connect(beside, after, [(1, 0), (2, 1)])
        last = min(k + 2, ramps)
        ends = {"from": ramp, "to": f"leave{last}-off{last}", "departSpeed": "max"}
        flows.append(
            ("flow", {"id": f"ramp{k}", "end": duration_s, "period": "exp(0.125)", **ends})
        )
    return _write(folder, "corridor", plan, flows)


def write_town(folder: Path, duration_s: float, step_s: float) -> Path:
    """A .sumocfg of three by three junctions, the middle one signalled, with SUMO's own cars."""
    plan = Plan(options=["--grid", "--grid.number=3", "--grid.length=150", "--tls.set=B1"])
    plan.options += ["--grid.attach-length=150", "--default-junction-type=priority"]
    fringe = [(f"left{k}", f"A{k}") for k in range(3)] + [
        (f"top{k}", f"{'ABC'[k]}2") for k in range(3)
    ]
    fringe += [(f"right{k}", f"C{k}") for k in range(3)] + [
        (f"bottom{k}", f"{'ABC'[k]}0") for k in range(3)
    ]
    flows = []
    for k, (outer, inner) in enumerate(fringe):
        for turn in (4, 6, 8):
            last_outer, last_inner = fringe[(k + turn) % len(fringe)]
            ends = {"from": outer + inner, "to": last_inner + last_outer, "departSpeed": "max"}
            flow = {"id": f"{outer}.{turn}", "end": duration_s, "period": "exp(0.01)"}
            flows.append(("flow", flow | ends))
    network, routes = _write(folder, "town", plan, flows)
    options = {"net-file": network.name, "route-files": routes.name, "step-length": step_s}
    config = folder / "town.sumocfg"
    write_xml(config, "configuration", [(name, {"value": v}) for name, v in options.items()])
    return config


def _write(folder: Path, name: str, plan: Plan, flows: list) -> tuple[Path, Path]:
    network, routes = folder / f"{name}.net.xml", folder / f"{name}.rou.xml"
    write_network(plan, network)
    write_xml(routes, "routes", flows)
    return network, routes
