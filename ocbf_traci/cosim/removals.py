"""Tell a vehicle that SUMO took off the road from one that arrived. TraCI calls both arrived."""

import math
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ocbf_traci.cosim.teleports import Teleports
from ocbf_traci.road.model import Network
from ocbf_traci.scenario.xmlfile import seconds
from ocbf_traci.textfile import read_text
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle


class Removals:
    """Watches what can remove a vehicle: collisions, teleports, vaporizers and calibrators."""

    def __init__(self, sumo: Any, network: Network, teleports: Teleports) -> None:
        option = sumo.simulation.getOption
        self._sumo = sumo
        self._network = network
        self._after_crashes = option("collision.action") == "remove"
        self._teleports = teleports
        self._routes: dict[str, Sequence[str]] = {}
        self._vaporizers = list(_vaporizers(option("additional-files")))
        self._calibrators = {
            name: sumo.calibrator.getRemoved(name) for name in sumo.calibrator.getIDList()
        }
        self._calibrated: Counter[str] = Counter()  # removed in this step, by edge

    def watch(self, name: str) -> None:
        """Nothing can be asked of a vehicle that has gone, so its route is read beforehand."""
        if self._vaporizers or self._calibrators or self._teleports.remove:
            self._routes[name] = self._sumo.vehicle.getRoute(name)

    def forget(self, name: str) -> Sequence[str]:
        """Gives its route, if that was needed."""
        return self._routes.pop(name, ())

    def read(self) -> None:
        """Call once a step."""
        if self._calibrators:
            api = self._sumo.calibrator
            self._calibrated.clear()
            for name, before in self._calibrators.items():
                self._calibrators[name] = removed = api.getRemoved(name)
                # Each interval counts from zero.
                self._calibrated[api.getEdgeID(name)] += removed - before * (removed >= before)

    def took(self, vehicle: Vehicle, route: Sequence[str], collided: bool, now: float) -> bool:
        """Whether SUMO removed a vehicle that it lists as arrived."""
        if collided and self._after_crashes:
            return True
        lane = self._network.lanes.get(vehicle.lane_id)
        if lane is None or not route:
            return False
        edge = lane.link.source.edge if lane.link else lane.edge
        if self._teleports.unnamed and (edge != route[-1] or vehicle.v < STANDING_MPS):
            self._teleports.unnamed -= 1
            return True
        coming = route[route.index(edge) + 1 :][:1] if edge in route else ()
        if any(at in coming and begin <= now <= end for at, begin, end in self._vaporizers):
            return True
        for each in (edge, *coming):
            if self._calibrated[each] > 0:
                self._calibrated[each] -= 1
                return True
        return False


def _vaporizers(files: str) -> Iterator[tuple[str, float, float]]:
    """Each one's edge, begin and end. TraCI does not tell them."""
    for path in (Path(name.strip()) for name in files.split(",")):
        if path.is_file() and "<vaporizer" in (text := read_text(path)):
            for each in ET.fromstring(text).iter("vaporizer"):
                end = seconds(each.attrib["end"]) if "end" in each.attrib else math.inf
                yield each.attrib["id"], seconds(each.get("begin", "0")), end
