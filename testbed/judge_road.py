"""The judge's own reading of a SUMO network: lanes, where they lead, and the right of way."""

import xml.etree.ElementTree as ET
from collections import defaultdict
from pathlib import Path

import numpy as np

LONGEST_STEP_M = 45.0


def _corners(shape: str) -> np.ndarray:
    """As complex numbers."""
    return np.array([complex(*map(float, corner.split(",")[:2])) for corner in shape.split()])


class Road:
    """A network's lanes, by number, and the ways from each to the next edge."""

    def __init__(self, net_file: Path) -> None:
        root = ET.parse(net_file).getroot()
        lanes = [
            (k, lane) for k, edge in enumerate(root.iter("edge")) for lane in edge.iter("lane")
        ]
        self.lanes = [lane.attrib["id"] for _, lane in lanes]
        self.numbers = {name: number for number, name in enumerate(self.lanes)}
        self.is_internal = np.array([name.startswith(":") for name in self.lanes])
        self.has_internal_lanes = bool(self.is_internal.any())
        # Both directions use such a lane.
        self.is_shared = np.array(
            ["bidi" in edge.attrib for edge in root.iter("edge") for _ in edge.iter("lane")]
        )
        self.edges = np.array([edge for edge, _ in lanes])
        self.lengths = np.array([float(lane.attrib["length"]) for _, lane in lanes])
        self.shapes = [_corners(lane.attrib["shape"]) for _, lane in lanes]
        self.drawn_lengths = np.array([np.abs(np.diff(each)).sum() for each in self.shapes])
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

    def is_dead_end(self, lane: int) -> bool:
        return not self._ways[lane]

    def lanes_within(self, lane: int, reach_m: float, by_any_lane: bool) -> dict[int, float]:
        """The lanes that begin within reach of a lane's end, and how far from it."""
        found: dict[int, float] = {}
        unseen = [(lane, 0.0)]
        while unseen:
            last, at_m = unseen.pop()
            sources = np.flatnonzero(self.edges == self.edges[last]) if by_any_lane else [last]
            for target in (way[0] for source in sources for way in self._ways[int(source)]):
                if at_m <= reach_m and at_m < found.get(target, np.inf):
                    found[target] = at_m
                    unseen.append((target, at_m + self.lengths[target]))
        return found

    def can_reach(self, lane: int, target: int) -> bool:
        """Within one step."""
        return target in self.lanes_within(lane, LONGEST_STEP_M, by_any_lane=False)

    def needs_change(self, lane: int, target: int) -> bool:
        """Whether a step from one edge to another must have held a lane change."""
        beside = np.flatnonzero(self.edges == self.edges[target]).tolist()
        return not self.can_reach(lane, target) and any(self.can_reach(lane, k) for k in beside)

    def place_on(self, lane: int, position_m: float) -> complex:
        shape = self.shapes[lane]
        along_m = np.append(0, np.cumsum(np.abs(np.diff(shape))))
        return complex(np.interp(position_m * along_m[-1] / self.lengths[lane], along_m, shape))

    def sideways_m(self, lane: int, position: np.ndarray, place: np.ndarray) -> np.ndarray:
        """How far places, as complex numbers, lie to the left of a lane's middle."""
        shape = self.shapes[lane]
        along = np.diff(shape) + 1e-9
        drawn_m = position * self.drawn_lengths[lane] / self.lengths[lane]
        part = np.minimum(np.searchsorted(np.cumsum(np.abs(along)), drawn_m), len(along) - 1)
        return ((place - shape[part]) / along[part]).imag * np.abs(along[part])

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
                if not ways:  # and so can several
                    ways = [
                        way
                        for way in self._ways[path[-1] if path else driven[0]]
                        if any(
                            self.can_reach(way[-1], lane) for lane in driven[1:] if lane not in path
                        )
                    ]
                if not taken and len(ways) != 1:
                    break
                path += (taken or ways)[0]
            self._known[driven, reach_m] = path
        return self._known[driven, reach_m]
