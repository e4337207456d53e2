"""Where CAVs are automated everywhere: let one in as soon as it has its headway.

SUMO lets a vehicle in by the rules of its vType's driver. With no human on the road, the flow would
then still depend on the humans' model. So a CAV that SUMO keeps waiting at the edge of the network
is put on the road by the plugin, behind the last vehicle of its lane.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.route_files import Departure, RouteFileAttributes
from ocbf_traci.cosim.vehicle_records import VehicleRecords
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.control_limits import Physics, clearance, safe_set_for
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

ANY_LANE = ("best", "best_prob", "free", "allowed", "random")
BASE_M = 0.1  # SUMO's departPos="base" leaves this much behind the rear


class Backlog:
    """Looks at the first vehicle that waits for each edge. Any doubt leaves it to SUMO."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        vehicles: Mapping[str, Vehicle],
        attributes: RouteFileAttributes,
        records: VehicleRecords,
        settings: Settings,
        physics: Physics,
    ) -> None:
        self._api, self._lanes = sumo.vehicle, sumo.lane
        self._pending = quick_call(sumo, "getPendingVehicles", "simulation")
        self._network = network
        self._vehicles = vehicles
        self._attributes = attributes
        self._records = records
        self._settings = settings
        self._physics = physics
        self._routes: dict[str, tuple[str, ...]] = {}  # the first two edges of each that waits

    def let_in(self) -> None:
        """Call it after SUMO's step, and before that step is observed."""
        routes, first = self._routes, {}
        self._routes = {each: routes.get(each) or self._route(each) for each in self._pending()}
        for name, route in self._routes.items():
            first.setdefault(route[0], name)
        for name in first.values():
            departure = self._attributes.departure(name)
            if departure and self._records.note_waiting(name).kind == "cav":
                self._try(name, departure)

    def _route(self, name: str) -> tuple[str, ...]:
        return tuple(self._api.getRoute(name)[:2])

    def _try(self, name: str, departure: Departure) -> None:
        base = self._api.getLength(name) + BASE_M
        position = base if departure.position == "base" else _number(departure.position)
        for lane in self._lanes_for(name, departure.lane) if 0 <= position < inf else ():
            if (speed := self._safe_speed(name, lane, position, departure.speed)) is not None:
                self._api.moveTo(name, lane.id, position)
                self._api.setPreviousSpeed(name, speed, 0.0)
                return

    def _lanes_for(self, name: str, wish: str) -> list[Lane]:
        """Only where nobody can come from behind."""
        first, *rest = self._routes[name]
        edge, vehicle_class = self._network.edges.get(first), self._api.getVehicleClass(name)
        if edge is None or edge.feeders:
            return []
        lanes = [each for each in edge.lanes if vehicle_class in each.classes]
        if wish in ANY_LANE:
            return [e for e in lanes if not rest or any(k.target.edge in rest for k in e.links)]
        return lanes[:1] if wish == "first" else [e for e in lanes if str(e.index) == wish]

    def _safe_speed(self, name: str, lane: Lane, position: float, wish: str) -> float | None:
        """The speed that it asks for, if it is in the safe set at that. For "max" and the like,
        that is the speed of the vehicle ahead."""
        api, settings = self._api, self._settings
        ahead = self._lanes.getLastStepVehicleIDs(lane.id)[:1]
        leader = self._vehicles.get(ahead[0]) if ahead else None
        if leader is None or lane.length - position < SIGHT_M or leader.second_lane:
            return None
        its_speed: float = api.getSpeed(leader.id)
        limit = min(lane.speed_for(api.getVehicleClass(name)), api.getMaxSpeed(name), settings.v_max)
        speeds = {"desired": limit, "speedLimit": limit}
        speeds |= dict.fromkeys(("max", "avg", "last"), min(limit, its_speed))
        if (speed := speeds.get(wish, _number(wish))) > limit:
            return None
        decel = min(-settings.u_min, api.getDecel(name))
        safe_set = safe_set_for(settings, self._physics, decel, api.getEmergencyDecel(name))
        room = clearance(settings, self._physics, api.getMinGap(name))
        min_gap = leader.vtype.length + room
        headway = settings.least_headway if leader.automated else settings.headway
        announces = leader.driver.sets_speed and settings.has_instant_messages
        need_at = safe_set.need if announces else safe_set.need_unheard
        need = need_at(speed, its_speed, leader.vtype, min_gap, headway)
        need += safe_set.lag_room(speed, 0.0, leader, min_gap, headway)
        return speed if api.getLanePosition(leader.id) - position >= need else None


def _number(text: str) -> float:
    """Infinite for a word."""
    try:
        return float(text)
    except ValueError:
        return inf
