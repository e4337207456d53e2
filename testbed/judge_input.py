"""What the judge reads: SUMO's network, vehicle types and trajectories in CSV."""

import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Body(NamedTuple):
    """A vehicle type. The defaults are SUMO's for a car."""

    length: float = 5.0
    width: float = 1.8
    decel: float = 4.5


def read_bodies(files: Iterable[Path]) -> dict[str, Body]:
    bodies = {"DEFAULT_VEHTYPE": Body()}
    for file in files:
        for node in ET.parse(file).iter("vType"):
            given = {key: float(node.attrib[key]) for key in Body._fields if key in node.attrib}
            if node.get("vClass", "passenger") != "passenger" and len(given) < len(Body._fields):
                raise ValueError(f"{file}: give vType {node.get('id')} a length, width and decel")
            bodies[node.attrib["id"]] = Body(**given)
    return bodies


def _drawn_length(shape: str) -> float:
    corners = np.array([corner.split(",")[:2] for corner in shape.split()], dtype=float)
    return float(np.hypot(*np.diff(corners, axis=0).T).sum())


class Road:
    """A network's lanes, by number, and the ways from each to the next edge."""

    def __init__(self, net_file: Path) -> None:
        root = ET.parse(net_file).getroot()
        lanes = [
            (k, lane) for k, edge in enumerate(root.iter("edge")) for lane in edge.iter("lane")
        ]
        self.lanes = [lane.attrib["id"] for _, lane in lanes]
        self.numbers = {name: number for number, name in enumerate(self.lanes)}
        self.has_internal_lanes = any(name.startswith(":") for name in self.lanes)
        self.edges = np.array([edge for edge, _ in lanes])
        self.lengths = np.array([float(lane.attrib["length"]) for _, lane in lanes])
        self.drawn_lengths = np.array([_drawn_length(lane.attrib["shape"]) for _, lane in lanes])
        following: dict[int, list[int]] = defaultdict(list)
        for link in (node.attrib for node in root.iter("connection")):
            target = link.get("via") or f"{link['to']}_{link['toLane']}"
            following[self.numbers[f"{link['from']}_{link['fromLane']}"]].append(
                self.numbers[target]
            )
        self.last_edges = set(self.edges) - {self.edges[lane] for lane in following}
        self._ways: dict[int, list[tuple[int, ...]]] = defaultdict(list)
        for lane, targets in following.items():
            for target in targets:
                way = (target,)
                while self.lanes[way[-1]].startswith(":"):
                    way += (following[way[-1]][0],)
                self._ways[lane].append(way)
        self._known: dict[tuple[tuple[int, ...], float], tuple[int, ...]] = {}
        self._read_right_of_way(root)

    def _read_right_of_way(self, root: ET.Element) -> None:
        """Number the links. `yields` holds each pair of which the first gives way to the second."""
        leaving: dict[str, list[dict[str, str]]] = defaultdict(list)
        for link in (node.attrib for node in root.iter("connection")):
            if not link["from"].startswith(":") and not link["to"].startswith(":"):
                leaving[f"{link['from']}_{link['fromLane']}"].append(link)
        self.yields: set[tuple[int, int]] = set()
        self._link_inside: dict[int, int] = {}
        self._link_to_edge: dict[tuple[int, int], int] = {}
        first = 0
        for junction in root.iter("junction"):
            if junction.get("type") == "internal":
                continue
            links = [link for lane in junction.attrib["incLanes"].split() for link in leaving[lane]]
            for number, link in enumerate(links, first):
                lane = self.numbers[f"{link['from']}_{link['fromLane']}"]
                target = self.numbers[f"{link['to']}_{link['toLane']}"]
                self._link_to_edge[lane, self.edges[target]] = number
                way = next(way for way in self._ways[lane] if way[-1] == target)
                self._link_inside |= dict.fromkeys(way[:-1], number)
            for own, (link, request) in enumerate(
                zip(links, junction.iter("request"), strict=False)
            ):
                # A light's colour is not in the trajectories, and all-way stops go by arrival.
                in_turn = link["state"] == "w" or ("tl" in link and link["dir"] not in "lL")
                bits = request.attrib["foes" if in_turn else "response"][::-1][: len(links)]
                self.yields |= {
                    (first + own, first + k) for k, bit in enumerate(bits) if bit == "1"
                }
            first += len(links)

    def link_between(self, lane: int, next_lane: int) -> int | None:
        """The link that a vehicle came onto, or over, when it went from one lane to the next."""
        over = self._link_to_edge.get((lane, self.edges[next_lane]))
        return self._link_inside.get(next_lane, over)

    def leads_to(self, lane: int, target: int) -> bool:
        return any(target in way for way in self._ways[lane])

    def lanes_ahead(self, driven: tuple[int, ...], reach_m: float) -> tuple[int, ...]:
        """Where the first lane leads, with no lane change, for a vehicle that drove the rest."""
        if (driven, reach_m) not in self._known:
            path: tuple[int, ...] = ()
            edges = {self.edges[lane] for lane in driven[1:]}
            while self.lengths[list(path)].sum() < reach_m:
                ways = self._ways[path[-1] if path else driven[0]]
                ways = [
                    way
                    for way in ways
                    if self.edges[way[-1]] in edges
                    # A very short edge can be passed between two steps.
                    or any(self.leads_to(way[-1], lane) for lane in driven[1:])
                ]
                taken = [way for lane in driven[1:] for way in ways if lane in way]
                if not taken and len(ways) != 1:
                    break
                path += (taken or ways)[0]
            self._known[driven, reach_m] = path
        return self._known[driven, reach_m]


@dataclass(frozen=True)
class Trajectories:
    """A row for each vehicle and step, in order of vehicle and then of time."""

    names: list[str]
    lanes: list[str]
    step_s: float
    vehicle: Ints
    step: Ints
    first: NDArray[np.bool_]  # the row where a vehicle first shows
    lane: Ints
    position: Floats  # of the front bumper, along the lane
    x: Floats
    y: Floats
    angle: Floats  # compass degrees
    speed: Floats
    length: Floats
    width: Floats
    braking: Floats  # its type's decel
    excess_braking: Floats  # beyond that, over the step that led to this row, m/s²
    odometer: Floats  # m; only differences within a vehicle mean anything
    changed_lane: NDArray[np.bool_]

    def who(self, row: int) -> str:
        return f"{self.names[self.vehicle[row]]} on {self.lanes[self.lane[row]]}"

    def where(self, row: int) -> str:
        time_s = self.step[row] * self.step_s
        return f"at {time_s:.2f} s {self.who(row)} at {self.position[row]:.1f} m"


def read_trajectories(
    fcd_csv: Path, road: Road, bodies: Mapping[str, Body], step_s: float
) -> Trajectories:
    vehicles: dict[str, int] = defaultdict(count().__next__)
    types: dict[str, int] = defaultdict(count().__next__)
    numbering = {"id": vehicles, "type": types, "lane": road.numbers}
    wanted = ("time", "id", "type", "lane", "pos", "x", "y", "angle", "speed")
    with fcd_csv.open(encoding="utf-8") as file:
        header = [name.partition("_")[2] for name in file.readline().strip().split(";")]
        lines = [line for line in file if not line.endswith(";;;\n")]  # steps with no vehicle
    table = np.empty((0, len(wanted)))
    if lines:
        table = np.loadtxt(
            lines,
            delimiter=";",
            comments=None,
            ndmin=2,
            usecols=[header.index(name) for name in wanted],
            converters={header.index(key): known.__getitem__ for key, known in numbering.items()},
        )
    table = table[np.argsort(table[:, 1], kind="stable")]
    time_s, vehicle, kind, lane, position, x, y, angle, speed = table.T.copy()
    # SUMO renames a type to TYPE@VEHICLE when one vehicle's copy of it is changed.
    sizes = np.array([bodies[name.partition("@")[0]] for name in types]).reshape(-1, 3)
    length, width, braking = sizes[kind.astype(int)].T
    first, lane = np.diff(vehicle, prepend=-1) != 0, lane.astype(int)
    same_edge = ~first & (road.edges[lane] == np.roll(road.edges[lane], 1))
    along_m = position - np.roll(position, 1)
    return Trajectories(
        names=list(vehicles),
        lanes=road.lanes,
        step_s=step_s,
        vehicle=vehicle.astype(int),
        step=np.rint(time_s / step_s).astype(int),
        first=first,
        lane=lane,
        position=position,
        x=x,
        y=y,
        angle=angle,
        speed=speed,
        length=length,
        width=width,
        braking=braking,
        excess_braking=np.where(first, 0.0, np.roll(speed, 1) - speed) / step_s - braking,
        odometer=np.cumsum(np.where(same_edge, along_m, speed * step_s)),
        changed_lane=same_edge & (lane != np.roll(lane, 1)),
    )
