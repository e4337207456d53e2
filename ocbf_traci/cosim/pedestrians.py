"""Find the pedestrians on the carriageway, and put each on the lanes that it is in."""

from collections.abc import Iterator
from itertools import pairwise
from math import hypot, inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.road.model import XY, Lane, Network
from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.traffic.vehicle import LaneQueue, Pedestrian, Queues

WALKING = 2  # TraCI's code for that stage of a plan
WALKING_ON_S = 2.0  # one who moves sideways is taken to go on doing so for this long
FASTEST_MPS = 3.0  # a greater step is a jump onto another edge


class Pedestrians:
    """Keeps each lane's list of pedestrians, in junctions and on roads with no pavement."""

    def __init__(self, sumo: Any, network: Network, queues: Queues) -> None:
        self.occupied: list[LaneQueue] = []
        self._api = sumo.person
        self._names = quick_call(sumo, "getIDList", "person")
        self._road = quick_call(sumo, "getRoadID", "person")
        self._step: float = sumo.simulation.getDeltaT()
        self._before: dict[tuple[str, Lane], tuple[float, float]] = {}
        self._shared: dict[str, list[LaneQueue]] = {}  # by edge, and by junction
        for lane, queue in queues.items():
            if lane.classes - NOT_MOTORS - {"ignoring"}:
                place = f":{lane.link.junction}" if lane.link else lane.edge
                if lane.link or not _has_pavement(network, lane):
                    self._shared.setdefault(place, []).append(queue)

    def read(self) -> None:
        names = self._names()
        if not (names or self.occupied):
            return
        for queue in self.occupied:
            queue.pedestrians = ()
        self.occupied, before, self._before = [], self._before, {}
        for name, queue, position, offset in self._on_the_road(names):
            was_at, was_off = before.get((name, queue.lane), (position, offset))
            self._before[name, queue.lane] = (position, offset)
            along, across = (position - was_at) / self._step, (offset - was_off) / self._step
            if hypot(along, across) > FASTEST_MPS:
                along = across = 0.0
            soon = offset + across * WALKING_ON_S
            aside = min(abs(offset), abs(soon)) if offset * soon > 0 else 0.0
            if not queue.pedestrians:
                self.occupied.append(queue)
            queue.pedestrians += (
                Pedestrian(position, along, aside - self._api.getWidth(name) / 2),
            )

    def _on_the_road(self, names: tuple[str, ...]) -> Iterator[tuple[str, LaneQueue, float, float]]:
        for name in names:
            road = self._road(name)
            queues = self._shared.get(road.rpartition("_")[0] if road.startswith(":") else road)
            if queues and self._api.getStage(name).type == WALKING:
                point = self._api.getPosition(name)
                for queue in queues:
                    position, offset = _project(queue.lane, point)
                    if abs(offset) < queue.lane.width / 2:
                        yield name, queue, position, offset


def _has_pavement(network: Network, lane: Lane) -> bool:
    lanes = network.edges[lane.edge].lanes
    return any(each.classes - {"ignoring"} == {"pedestrian"} for each in lanes)


def _project(lane: Lane, point: XY) -> tuple[float, float]:
    """The position along a lane that is nearest to a point, and the signed distance from there."""
    drawn, nearest, offset = 0.0, 0.0, inf
    for (x, y), (to_x, to_y) in pairwise(lane.shape):
        if length := hypot(to_x - x, to_y - y):
            east, north, dx, dy = (
                (to_x - x) / length,
                (to_y - y) / length,
                point[0] - x,
                point[1] - y,
            )
            along, across = dx * east + dy * north, dy * east - dx * north
            within = min(max(along, 0.0), length)
            if (distance := hypot(along - within, across)) < abs(offset):
                nearest, offset = drawn + within, distance if across > 0 else -distance
            drawn += length
    return nearest * lane.length / (drawn or 1.0), offset
