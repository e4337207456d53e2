"""A few vehicles on a small road in the real SUMO, with the plugin attached or without it."""

import contextlib
import functools
import tempfile
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import libsumo
import sumolib

import ocbf_traci
from ocbf_traci.settings import Settings
from testbed.faults import assert_no_faults, deadlocks
from testbed.generated_networks import Plan, write_network
from testbed.judge import BRAKING_TOLERANCE_MPS2, DRAG_PER_M, ROLLING_MPS2

MAIN, SIDE = "a-j j-k k-c", "b-j j-k k-c"
EAST, NORTH, WEST = "w-x x-e", "s-x x-n", "e-x x-w"
CALM = 'sigma="0" speedDev="0"'


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


def built(plan, crossings=""):
    path = Path(tempfile.mkdtemp(dir=_folder().name)) / "road.net.xml"
    if crossings:
        path.with_name("c.xml").write_text(f"<connections>{crossings}</connections>", "utf-8")
        plan.options.append("--connection-files=c.xml")
    write_network(plan, path)
    return path


def merge_plan(speed=25, after_m=300, lanes=1):
    """The roads from a and b meet at j, and go on by way of k to c."""
    plan = Plan()
    for name, x, y in (("a", -400, 0), ("b", -380, -120), ("j", 0, 0), ("k", after_m, 0)):
        plan.node(name, x, y)
    plan.node("c", after_m + 300, 0)
    plan.edge("b", "j", 1, speed)
    for start, end in ("aj", "jk", "kc"):
        plan.edge(start, end, lanes, speed, 2)
    return plan


@functools.cache
def merge(speed=25, after_m=300, lanes=1, then=""):
    """`then` is what stands at k: a signal, a lower limit, or a road that has the right of way."""
    plan = merge_plan(speed, after_m, lanes)
    if then == "signal":
        plan.nodes[3]["type"] = "traffic_light"
    elif then == "limit":
        plan.edges[3]["speed"] = 6
    elif then:
        plan.nodes[3]["type"] = "priority_stop" if then == "stop sign" else "priority"
        plan.node("p", after_m, 200)
        plan.node("q", after_m, -200)
        plan.edge("p", "k", 1, 14, 3)
        plan.edge("k", "q", 1, 14, 3)
    return built(plan)


@functools.cache
def zipper():
    plan = merge_plan()
    plan.nodes[2]["type"] = "zipper"
    return built(plan)


@functools.cache
def long_zipper():
    """Two roads of equal length, which run side by side for most of a long junction."""
    plan = Plan()
    for name, x, y in (("a", -400, 20), ("b", -400, -20), ("k", 300, 0), ("c", 600, 0)):
        plan.node(name, x, y)
    plan.node("j", 0, 0, "zipper")
    for start, end in ("aj", "bj", "jk", "kc"):
        plan.edge(start, end, 1, 25)
    return built(plan)


@functools.cache
def crossroads(rule="priority", lanes=1, *options):
    """The roads from n, e, s and w meet at x. East and west have the right of way."""
    plan = Plan(options=list(options))
    plan.node("x", 0, 0, rule)
    for name, degrees in zip("enws", (0, 90, 180, 270), strict=True):
        plan.polar(name, 150, degrees)
        for ends in ((name, "x"), ("x", name)):
            plan.edge(*ends, lanes, 14, 1 + (name in "ew"))
    return built(plan)


@functools.cache
def weave(length_m=200):
    """The roads from a and b run side by side from j to k, and part again for c and d."""
    plan = merge_plan(20, length_m)
    plan.edges[2]["numLanes"] = 2
    plan.node("d", length_m + 280, -100)
    plan.edge("k", "d", 1, 20)
    plan.connect("a-j", "j-k", [(0, 1)])
    plan.connect("b-j", "j-k", [(0, 0)])
    plan.connect("j-k", "k-c", [(1, 0)])
    plan.connect("j-k", "k-d", [(0, 0)])
    return built(plan)


@functools.cache
def lane_drop():
    """The left lane of two ends at j."""
    plan = Plan()
    for name, x in (("a", -200), ("j", 0), ("k", 200)):
        plan.node(name, x, 0)
    plan.edge("a", "j", 2, 20)
    plan.edge("j", "k", 1, 20)
    plan.connect("a-j", "j-k", [(0, 0)])
    return built(plan)


def car(name, edges=MAIN, depart=0, inner="", **given):
    given = {"departSpeed": "max", "departLane": "best"} | given
    words = " ".join(f'{key}="{value}"' for key, value in given.items())
    route = f'<route edges="{edges}"/>'
    return f'<vehicle id="{name}" depart="{depart}" {words}>{route}{inner}</vehicle>'


def parked(name, edges, position, seconds, lane=0, **given):
    """A vehicle that stands on its first edge from the start."""
    stop = f'<stop lane="{edges.split()[0]}_{lane}" endPos="{position}" duration="{seconds}"/>'
    return car(name, edges, 0, stop, departPos=position, departSpeed=0, departLane=lane, **given)


class State(NamedTuple):
    time: float
    lane: str
    position: float
    speed: float
    acceleration: float
    commanded: bool
    stopped: bool  # at a scheduled stop
    xy: tuple[float, float]


class Drive(NamedTuple):
    summary: dict
    seen: dict[str, list[State]]

    def braking(self, name="v"):
        """From the speeds: SUMO gives no acceleration for a vehicle that it has halted itself."""
        return max((a.speed - b.speed) / (b.time - a.time) for a, b in pairwise(self.seen[name]))

    def arrival_s(self, name="v"):
        return self.seen[name][-1].time

    def on(self, edge, name="v"):
        return [each for each in self.seen[name] if each.lane.startswith(edge)]


def excess_braking(seen, decels, settings):
    """The first step in which each commanded CAV brakes beyond its decel, as the judge sees it."""
    slack = BRAKING_TOLERANCE_MPS2 + (settings.speed_noise if settings.noise else 0.0)
    found = []
    for name, states in seen.items():
        for a, b in pairwise(states):
            braking = (a.speed - b.speed) / (b.time - a.time)
            resistance = ROLLING_MPS2 + DRAG_PER_M * a.speed**2 if settings.resistance else 0.0
            if a.commanded and braking > decels[name] + slack + resistance:
                where = f"{name} on {b.lane} at {b.time:g} s"
                found.append(f"{where} brakes at {braking:.2f} m/s², over {decels[name]:g}")
                break
    return found


def drive(
    net,
    routes,
    *options,
    additional="",
    step=0.25,
    plain=False,
    each_step=None,
    allow=(),
    **settings,
):
    """Run to the end, with no collision, no deadlock and no commanded CAV braking beyond its decel.

    `allow` names the faults, from `testbed.faults.FAULTS`, that the test stages on purpose.
    """
    folder, seen, decels, api = Path(net).parent, defaultdict(list), {}, libsumo.vehicle
    (folder / "r.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
    (folder / "a.xml").write_text(f"<additional>{additional}</additional>", encoding="utf-8")
    words = ["-n", net, "-r", folder / "r.xml", "-a", folder / "a.xml", f"--step-length={step}"]
    words += ["--collision.action=warn", "--collision.check-junctions", "--no-warnings"]
    words += ["--collision.mingap-factor=0", "--xml-validation=never", *options]
    libsumo.start([sumolib.checkBinary("sumo"), *map(str, words)])
    with contextlib.closing(libsumo), contextlib.ExitStack() as stack:
        control = None if plain else stack.enter_context(ocbf_traci.attach(libsumo, **settings))
        while libsumo.simulation.getMinExpectedNumber():
            libsumo.simulationStep()
            time = libsumo.simulation.getTime()
            assert time < 280, "the road is blocked"
            crashed = libsumo.simulation.getCollidingVehiclesIDList()
            assert "collisions" in allow or not crashed, f"at {time} s"
            if each_step:
                each_step(time)
            for name in api.getIDList():
                place = api.getLaneID(name), api.getLanePosition(name)
                motion = api.getSpeed(name), api.getAcceleration(name)
                who = api.getSpeedMode(name) in (96, 112), api.isStopped(name)
                seen[name].append(State(time, *place, *motion, *who, api.getPosition(name)))
                decels.setdefault(name, api.getDecel(name))
    if plain:
        return Drive({}, dict(seen))
    braking = excess_braking(seen, decels, Settings.model_construct(**settings))
    assert_no_faults({"deadlocks": deadlocks(control.summary), "emergency_braking": braking}, allow)
    return Drive(control.summary, dict(seen))
