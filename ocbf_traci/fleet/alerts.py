"""What the fleet does when a route, a vehicle or the road changes under it."""

from collections.abc import Mapping, Set
from math import inf

from ocbf_traci.fleet.authority import RETAKE_AFTER_M
from ocbf_traci.fleet.cav import Cav
from ocbf_traci.fleet.fleet import Fleet
from ocbf_traci.fleet.ports import Itineraries
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import STANDING_MPS, Driver, Vehicle

OBEYED_MPS = 0.05
OVERTAKING_M = 70.0  # beyond the guard's horizon: SUMO's driver pulls out well before


class Alerts:
    """Only a user's own scenario or script can bring these about."""

    def __init__(self, fleet: Fleet, itineraries: Itineraries) -> None:
        self._fleet = fleet
        self._authority = fleet.authority
        self._itineraries = itineraries

    @property
    def traversals(self) -> list[Traversal]:
        """Of all in a zone, and of the CAVs that are guarded outside."""
        return [*self._fleet.scene.traversals.values(), *self._fleet.scene.open_road.values()]

    def react_to_users(self, may_reroute: bool, may_stop: bool, is_review: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        What SUMO's own files do to a vehicle's stops, they do with a new route.
        """
        authority, route_of = self._authority, self._itineraries.route_id
        for cav in authority.cavs:
            traversal, vehicle = cav.traversal, cav.vehicle
            at_its_stop = traversal.stop < inf and vehicle.v <= STANDING_MPS  # SUMO holds it there
            told = vehicle.next_speed
            if not (at_its_stop or told < 0.0 or -OBEYED_MPS <= vehicle.v - told <= OBEYED_MPS):
                authority.give_up(vehicle, "not_as_commanded", RETAKE_AFTER_M)
                continue
            if not (may_reroute or is_review or at_its_stop):
                continue
            route = route_of(vehicle.id)
            if cav.route_id == route:
                is_due = is_review and (may_reroute or traversal.stop < inf)
                if not (may_stop or is_due or at_its_stop):
                    continue
            elif self._has_new_way(cav, route):
                continue
            before = traversal.stop
            if reason := authority.note_stop(traversal):
                authority.give_up(vehicle, reason)
            elif traversal.stop != before and vehicle.driver is Driver.IN_ZONE:
                self._fleet.moved(traversal, sideways=True)
            elif traversal.stop != before:
                authority.refit(traversal)

    def react_to_limits(self, traversal: Traversal) -> None:
        """A speed limit has changed, perhaps one on this vehicle's way."""
        if cav := self._authority.cav_of(traversal.vehicle):
            limit = traversal.trip.speed_limits(traversal.limits.speed_cap)[0][1]
            self._authority.refit(traversal, lowered=limit < cav.speed_limit)

    def react_to_vtype(self, traversal: Traversal) -> None:
        """A vehicle's size, class or powers have changed."""
        vehicle, trip = traversal.vehicle, traversal.trip
        if vehicle in self._fleet.scene.open_road:
            self._authority.reroute_outside(vehicle)
        elif trip.path.route.vehicle_class != vehicle.vtype.vehicle_class and (
            paths := self._itineraries.paths(vehicle, trip.zone)
        ):
            self._authority.enter(traversal, paths)
        self._fleet.look_again()
        self.react_to_limits(traversal)

    def react_to_closures(self, edges: Set[str]) -> None:
        """Lanes of these edges have been closed or opened."""
        authority = self._authority
        for traversal in self.traversals:
            vehicle = traversal.vehicle
            if not any(edge.id in edges for edge in traversal.trip.path.route.edges):
                continue
            if vehicle in self._fleet.scene.open_road:
                authority.reroute_outside(vehicle)
            elif paths := self._itineraries.paths(vehicle, traversal.trip.zone):
                authority.enter(traversal, paths)
            elif control := authority.in_zones.get(vehicle):
                control.cav.route_id = ""  # it is in a junction, and is asked again after it
        authority.free_lanes(everyone=True)

    def react_to_blockages(self, changed: Set[Lane]) -> None:
        """What stands on these lanes has changed."""
        for vehicle, control in list(self._authority.in_zones.items()):
            traversal, change = control.traversal, control.traversal.assignment.change
            lanes = (*traversal.trip.path.places, *(change.path.places if change else ()))
            if not changed.isdisjoint(lanes) and not vehicle.heading:
                self._fleet.moved(traversal, sideways=True)
            if distance := _to_overtake_m(traversal):
                self._authority.give_up(vehicle, "oncoming_lane", distance)

    def bar(self, reasons: Mapping[Vehicle, str]) -> None:
        """These vehicles are for their own drivers, until they are no longer named."""
        self._authority.barred = reasons
        for vehicle in sorted(reasons, key=lambda each: each.number):
            self._authority.stand_back(vehicle, reasons[vehicle])

    def _has_new_way(self, cav: Cav, route: str) -> bool:
        """Follow a CAV's new route. Gives whether its way has changed with that."""
        traversal, vehicle = cav.traversal, cav.vehicle
        if vehicle.driver is Driver.OPEN_ROAD:
            self._authority.reroute_outside(vehicle)
            return True
        paths = self._itineraries.paths(vehicle, traversal.trip.zone)
        if not paths:  # it is in a junction, and is asked again on its next lane
            return False
        cav.route_id = route
        if any(_same_way(traversal, path) for path in paths):
            return False
        self._authority.enter(traversal, paths)
        return True


def _same_way(traversal: Traversal, path: Path) -> bool:
    links = [leg.link for leg in traversal.trip.legs]
    return path.route is traversal.trip.path.route or (
        links == [leg.link for leg in path.legs]
        and bool(path.turn) == bool(traversal.trip.path.turn)
    )


def _to_overtake_m(traversal: Traversal) -> float:
    """How far ahead a stopped vehicle is that only the oncoming lane leads past, or else 0."""
    vehicle, reach = traversal.vehicle, traversal.limits.horizon + OVERTAKING_M
    if vehicle.queue is None or traversal.assignment.change or not vehicle.queue.lane.has_opposite:
        return 0.0
    ahead = (front - vehicle.position for rear, front in vehicle.queue.lane.blocked if rear < front)
    return next((distance for distance in ahead if vehicle.vtype.length < distance < reach), 0.0)
