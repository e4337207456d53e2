"""What SUMO does to vehicles besides moving them: collisions, teleports and removals.

TraCI lists a removed vehicle as arrived, and a planned jump as a teleport.
"""

import math
import xml.etree.ElementTree as ET
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.route_files import RouteFileAttributes
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.scenario.xmlfile import seconds
from ocbf_traci.textfile import read_text
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

TOUCHING_M = 0.001


class Collisions:
    """Finds each step's colliding pairs, and warns of SUMO's options that hide some."""

    def __init__(self, sumo: Any, zones: Sequence[Zone]) -> None:
        option = sumo.simulation.getOption
        self._sumo = sumo
        self._colliding = quick_call(sumo, "getCollidingVehiclesNumber", "simulation")
        self._hidden_by = ""
        if options.is_on(option, "ignore-accidents"):
            self._hidden_by = "ignore-accidents"
        elif option("collision.action") == "none":
            self._hidden_by = "collision.action none"
        self.warnings: list[str] = []
        if self._hidden_by:
            self.warnings.append(
                f"The option {self._hidden_by} stops SUMO from looking for collisions. Vehicles "
                "that overlap on a lane are counted all the same, but not those that hit each "
                "other across lanes, as in a junction. Remove the option to count them."
            )
        elif not options.is_on(option, "collision.check-junctions") and any(
            zone.points for zone in zones
        ):
            self.warnings.append(
                "Collisions between lanes that merge or cross in a junction are not counted. To "
                "count them, set SUMO's option collision.check-junctions to true."
            )

    def pairs(self, on_road: Iterable[str]) -> list[frozenset[str]]:
        """Those of this step. A pair comes again for as long as the bodies overlap."""
        if self._hidden_by:
            return list(self._overlaps(on_road))
        if not self._colliding():
            return []
        reported = self._sumo.simulation.getCollisions()
        return [frozenset((each.collider, each.victim)) for each in reported]

    def _overlaps(self, on_road: Iterable[str]) -> Iterator[frozenset[str]]:
        api = self._sumo.vehicle
        lanes = defaultdict(list)
        for name in set(api.getIDList()).intersection(on_road):
            if lane := api.getLaneID(name):  # a parked vehicle has none
                front = api.getLanePosition(name)
                lanes[lane].append((front - api.getLength(name), front, name))
        for bodies in lanes.values():
            for (_, front, one), (rear, _, other) in combinations(sorted(bodies), 2):
                if rear < front - TOUCHING_M and not self._side_by_side(one, other):
                    yield frozenset((one, other))

    def _side_by_side(self, one: str, other: str) -> bool:
        api = self._sumo.vehicle
        apart_m = abs(api.getLateralLanePosition(one) - api.getLateralLanePosition(other))
        return bool(apart_m > (api.getWidth(one) + api.getWidth(other)) / 2 - TOUCHING_M)


class Teleports:
    """Counts the teleports since control began, without the planned jumps."""

    def __init__(self, sumo: Any) -> None:
        self.count = 0
        # With this option SUMO counts a teleport, and removes the vehicle without naming it.
        self.remove = options.is_on(sumo.simulation.getOption, "time-to-teleport.remove")
        self.unnamed = 0  # in this step
        self._sumo = sumo
        self._starting = quick_call(sumo, "getStartingTeleportNumber", "simulation")
        self._before = self._so_far() or 0

    def read(self, now: float) -> list[str]:
        """The vehicles that began one in this step."""
        if not (self._starting() or self.remove):
            return []
        names = list(self._sumo.simulation.getStartingTeleportIDList())
        so_far = self._so_far()
        new = len(names) if so_far is None else so_far - self._before - self.count
        self.count += new
        self.unnamed = max(0, new - len(names))
        if 0 < new < len(names):
            names.sort(key=lambda name: self._has_just_left_a_stop(name, now))
        return names[:new]

    def _so_far(self) -> int | None:
        """SUMO's own count. Old versions do not tell it, so there planned jumps count too."""
        total = self._sumo.simulation.getParameter("", "stats.teleports.total")
        return int(total) if total else None

    def _has_just_left_a_stop(self, name: str, now: float) -> bool:
        simulation = self._sumo.simulation
        if name in simulation.getArrivedIDList():
            return False
        step_began_s = now - 0.5 * simulation.getDeltaT()
        return any(stop.depart > step_began_s for stop in self._sumo.vehicle.getStops(name, -1))


class Removals:
    """Watches what can remove a vehicle: collisions, teleports, vaporizers and calibrators."""

    def __init__(
        self, sumo: Any, network: Network, teleports: Teleports, files: RouteFileAttributes
    ) -> None:
        option = sumo.simulation.getOption
        self._sumo = sumo
        self._network = network
        self._files = files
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
            self._routes[name] = self._files.driven(name, self._sumo.vehicle.getRoute(name))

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
        coming = (
            self._within_a_step(vehicle, route[route.index(edge) + 1 :]) if edge in route else ()
        )
        if any(at in coming and begin <= now <= end for at, begin, end in self._vaporizers):
            return True
        for each in (edge, *coming):
            if self._calibrated[each] > 0:
                self._calibrated[each] -= 1
                return True
        return False

    def _within_a_step(self, vehicle: Vehicle, edges: Sequence[str]) -> Sequence[str]:
        """The next edge, and any beyond it that the vehicle could have reached."""
        step_s = self._sumo.simulation.getDeltaT()
        reach_m = (vehicle.v + vehicle.vtype.acceleration * step_s) * step_s
        for count, name in enumerate(edges, 1):
            reach_m -= edge.length if (edge := self._network.edges.get(name)) else 0.0
            if reach_m < 0:
                return edges[:count]
        return edges


def _vaporizers(files: str) -> Iterator[tuple[str, float, float]]:
    """Each one's edge, begin and end. TraCI does not tell them."""
    for path in (Path(name.strip()) for name in files.split(",")):
        if path.is_file() and "<vaporizer" in (text := read_text(path)):
            for each in ET.fromstring(text).iter("vaporizer"):
                end = seconds(each.attrib["end"]) if "end" in each.attrib else math.inf
                yield each.attrib["id"], seconds(each.get("begin", "0")), end
