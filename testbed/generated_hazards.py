"""Seeded scenarios with something that a plain road lacks, added to those of generated_networks."""

import random
import xml.etree.ElementTree as ET
from collections.abc import Callable
from pathlib import Path

import sumolib

from testbed.generated_networks import KINDS, generate

MOTORWAYS = ("merge", "multi-edge", "on-ramp", "lane-drop", "weave")
TOWNS = ("crossing", "t-junction", "roundabout")


class Files:
    """A generated scenario, open for changes."""

    def __init__(self, config: Path, end_s: float) -> None:
        self.config, self.end_s = config, end_s
        self.options = {node.tag: node.attrib["value"] for node in ET.parse(config).getroot()}
        self.routes = ET.parse(config.with_name("demand.rou.xml")).getroot()
        self.additional = ET.Element("additional")
        self.edges = sumolib.net.readNet(str(config.with_name("road.net.xml"))).getEdges()

    def save(self) -> Path:
        self.routes[:] = sorted(self.routes, key=lambda node: float(node.get("depart", -1)))
        ET.ElementTree(self.routes).write(self.config.with_name("demand.rou.xml"))
        ET.ElementTree(self.additional).write(self.config.with_name("more.add.xml"))
        root = ET.Element("configuration")
        for name, value in (self.options | {"additional-files": "more.add.xml"}).items():
            _add(root, name, value=value)
        ET.ElementTree(root).write(self.config)
        return self.config


def _add(parent: ET.Element, tag: str, **attributes: object) -> ET.Element:
    return ET.SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def _default_cars(files: Files, rng: random.Random) -> None:
    """SUMO as it comes: its own car, Euler stepping, and a coarse step."""
    files.options |= {
        "step-length": rng.choice(("0.5", "1", "1")),
        "step-method.ballistic": "false",
    }
    for vehicle in files.routes.iter("vehicle"):
        del vehicle.attrib["type"]
        vehicle.set("departSpeed", "max")


def _slow_changes(files: Files, rng: random.Random) -> None:
    files.options["lanechange.duration"] = rng.choice(("1.5", "3", "0:00:03", "5"))


def _sublanes(files: Files, rng: random.Random) -> None:
    files.options["lateral-resolution"] = rng.choice(("0.4", "0.8", "1.6"))


def _closure(files: Files, rng: random.Random) -> None:
    """A lane that nobody departs on is closed for a while, and the road stays open."""
    for edge in files.edges:
        last = edge.getLaneNumber() - 1
        stays_open = all(
            any(link.getToLane().getIndex() < last for link in links)
            for links in edge.getIncoming().values()
        ) and all(
            any(link.getFromLane().getIndex() < last for link in links)
            for links in edge.getOutgoing().values()
        )
        if edge.getIncoming() and stays_open and edge.getLength() > 60:
            before = " ".join(each.getID() for each in edge.getIncoming())
            rerouter = _add(files.additional, "rerouter", id=edge.getID(), edges=before)
            # It closes before anybody is too near to stop.
            times = {"begin": rng.choice((0, 2)), "end": round(rng.uniform(0.3, 1) * files.end_s)}
            interval = _add(rerouter, "interval", **times)
            lane = edge.getLanes()[-1].getID()
            _add(interval, "closingLaneReroute", id=lane, allow="authority")
            return


def _signs(files: Files, rng: random.Random) -> None:
    for edge in rng.sample(files.edges, 2):
        lanes = " ".join(lane.getID() for lane in edge.getLanes())
        sign = _add(files.additional, "variableSpeedSign", id=edge.getID(), lanes=lanes)
        for time_s in sorted(rng.sample(range(int(files.end_s)), 3)):
            _add(sign, "step", time=time_s, speed=edge.getSpeed() * rng.choice((0.4, 0.7, 1, 1.3)))
        _add(sign, "step", time=files.end_s, speed=edge.getSpeed())


def _persons(files: Files, rng: random.Random) -> None:
    """They walk along roads without pavements, in stripes so wide that they are in the way."""
    files.options |= {"pedestrian.striping.stripe-width": "1.5"}
    for number in range(5):
        edge = rng.choice(files.edges)
        start_m = rng.uniform(0.3, 0.7) * edge.getLength()
        end_m = min(start_m + rng.uniform(10, 40), edge.getLength())
        depart = f"{rng.uniform(0, files.end_s) if number else 0:.2f}"
        person = _add(files.routes, "person", id=f"p{number}", depart=depart, departPos=start_m)
        _add(person, "walk", edges=edge.getID(), arrivalPos=end_m)


def _breakdown(files: Files, rng: random.Random) -> None:
    routes = {
        route.get("id"): route.attrib["edges"].split() for route in files.routes.iter("route")
    }
    vehicle = rng.choice(list(files.routes.iter("vehicle"))[:8])
    edges = [edge for edge in files.edges if edge.getID() in routes[vehicle.get("route")]]
    edge = rng.choice([edge for edge in edges if edge.getLength() > 100] or edges)
    vehicle.set("departSpeed", "0")
    place = {"edge": edge.getID(), "endPos": rng.uniform(0.4, 0.8) * edge.getLength()}
    _add(vehicle, "stop", **place, duration=rng.choice((15, 70)))


HAZARDS: dict[str, tuple[tuple[str, ...], Callable[[Files, random.Random], None]]] = {
    "default-cars": (MOTORWAYS, _default_cars),
    "slow-changes": ((*MOTORWAYS, *KINDS), _slow_changes),
    "sublanes": ((*MOTORWAYS, *KINDS), _sublanes),
    "closure": (("on-ramp", "weave", "multi-edge"), _closure),
    "signs": (MOTORWAYS, _signs),
    "persons": ((*TOWNS, "lane-drop", "merge"), _persons),
    "breakdown": ((*MOTORWAYS, "crossing"), _breakdown),
}


def generate_hazard(
    kind: str, seed: int, folder: Path, end_s: float = 120, begin_s: float = 0
) -> Path:
    """As ``generate``, for one of HAZARDS."""
    rng = random.Random(f"{kind} {seed}")
    roads, add = HAZARDS[kind]
    files = Files(generate(rng.choice(roads), seed, folder, end_s, begin_s), end_s)
    add(files, rng)
    return files.save()
