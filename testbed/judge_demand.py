"""What the judge reads from route files: the bodies of vehicle types, and where trips end."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Body(NamedTuple):
    """A vehicle type, by SUMO's attributes. The defaults are SUMO's for a car."""

    length: float = 5.0
    width: float = 1.8
    decel: float = 4.5
    emergencyDecel: float = 9.0
    is_articulated: bool = False


CARS = "passenger private taxi hov vip army authority evehicle custom1 custom2 ignoring"
BY_CLASS = dict.fromkeys(CARS.split(), Body()) | {
    "delivery": Body(6.5, 2.16),
    "emergency": Body(6.5, 2.16),
    "truck": Body(7.1, 2.4, 4.0, 7.0),
    "trailer": Body(16.5, 2.55, 4.0, 7.0, is_articulated=True),
    "bus": Body(12.0, 2.5, 4.0, 7.0),
    "coach": Body(14.0, 2.6, 4.0, 7.0),
    "tram": Body(22.0, 2.4, 3.0, 7.0),
    "motorcycle": Body(2.2, 0.9, 10.0, 10.0),
    "moped": Body(2.1, 0.78, 7.0, 10.0),
    "bicycle": Body(1.6, 0.65, 3.0, 7.0),
    "scooter": Body(1.2, 0.5, 3.0, 7.0),
    "pedestrian": Body(0.215, 0.478, 2.0, 5.0),
}
ARTICULATED_SHAPES = ("truck/semitrailer", "truck/trailer", "bus/flexible")
BUILT_IN = {"VEH": "passenger", "TAXI": "taxi", "BIKE": "bicycle", "PED": "pedestrian"}


def read_bodies(files: Iterable[Path]) -> dict[str, Body]:
    bodies = {f"DEFAULT_{name}TYPE": BY_CLASS[kind] for name, kind in BUILT_IN.items()}
    for file in files:
        for node in ET.parse(file).iter("vType"):
            given = {key: float(node.attrib[key]) for key in Body._fields if key in node.attrib}
            kind = node.get("vClass", "passenger")
            if kind not in BY_CLASS and not given.keys() >= {"length", "width", "decel"}:
                raise ValueError(f"{file}: give vType {node.get('id')} a length, width and decel")
            body = BY_CLASS.get(kind, Body())._replace(**given)
            if shape := node.get("guiShape"):
                body = body._replace(is_articulated=shape in ARTICULATED_SHAPES)
            bodies[node.attrib["id"]] = body._replace(
                emergencyDecel=max(body.decel, body.emergencyDecel)
            )
    return bodies


class Destination(NamedTuple):
    """Where a trip ends."""

    edge: str
    position_m: float  # from the edge's end if negative


def read_destinations(files: Iterable[Path]) -> dict[str, Destination]:
    """Of each vehicle, trip and flow that has one certain route."""
    routes, destinations = {}, {}
    for node in (node for file in files for node in ET.parse(file).getroot()):
        if node.tag == "route":
            routes[node.get("id")] = node.get("edges", "")
        elif node.tag in ("vehicle", "trip", "flow"):
            inner = "".join(route.get("edges", "") for route in node.findall("route"))
            if edges := (node.get("to") or inner or routes.get(node.get("route"), "")).split():
                index, position = node.get("arrivalEdge", ""), node.get("arrivalPos", "max")
                edge = edges[min(int(index), len(edges) - 1) if index.isdigit() else -1]
                named_m = {"max": "inf", "random": "0", "center": "0"}
                destinations[node.attrib["id"]] = Destination(
                    edge, float(named_m.get(position, position))
                )
    return destinations
