"""What the fleet does when a route, a vehicle or the road changes under it."""

from collections.abc import Mapping, Set
from math import inf

from ocbf_traci.fleet.authority import RETAKE_AFTER_M
from ocbf_traci.fleet.fleet import Fleet
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

OBEYED_MPS = 0.05
OVERTAKING_M = 70.0  # beyond the guard's horizon: SUMO's driver pulls out well before


class Alerts:
    def __init__(self, fleet: Fleet, itineraries: Itineraries, commands: Actuators) -> None:
        self._fleet = fleet
        self._authority = fleet.authority
        self._itineraries = itineraries
        self._commands = commands

    @property
    def traversals(self) -> list[Traversal]:
        """Those in a zone, and those that are still driven after one."""
        return [
            *self._fleet.scene.traversals.values(),
            *(each.traversal for each in self._authority.releasing.values()),
        ]

    def react_to_users(self, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route, or at a stop, is asked for them.
        """
        authority = self._authority
        routes, route_of = authority.routes, self._itineraries.route_id
        for cav in list(self._fleet.all_cavs):
            traversal, vehicle = cav.traversal, cav.traversal.vehicle
            at_its_stop = traversal.stop < inf and vehicle.v <= STANDING_MPS  # SUMO holds it there
            if (
                not at_its_stop
                and vehicle.next_speed >= 0.0
                and abs(vehicle.v - vehicle.next_speed) > OBEYED_MPS
            ):
                authority.give_up(vehicle, "not_as_commanded", RETAKE_AFTER_M)
                continue
            route = route_of(vehicle.id)
            if routes.get(vehicle) == route:
                if not (all_stops or at_its_stop):
                    continue
            elif routes.setdefault(vehicle, route) != route:
                if traversal.is_released:
                    authority.end(traversal, completed=False)
                    continue
                paths = self._itineraries.paths(vehicle, traversal.trip.zone)
                if paths:  # or else it is in a junction, and is asked again on its next lane
                    routes[vehicle] = route
                    if not any(_same_way(traversal, path) for path in paths):
                        authority.begin(traversal, paths)
                        continue
            before = traversal.stop
            if reason := authority.note_stop(traversal):
                authority.give_up(vehicle, reason)
            elif traversal.stop != before and not traversal.is_released:
                self._fleet.moved(traversal, sideways=True)

    def react_to_limits(self, traversal: Traversal) -> None:
        """A speed limit has changed, perhaps one on this vehicle's way."""
        if cav := self._authority.cavs.get(traversal.vehicle) or self._authority.releasing.get(
            traversal.vehicle
        ):
            self._authority.refit(
                traversal,
                traversal.trip.speed_limits(traversal.limits.speed_cap)[0][1]
                < cav.speed_limits.here,
            )

    def react_to_vtype(self, traversal: Traversal) -> None:
        """A vehicle's size, class or powers have changed."""
        vehicle = traversal.vehicle
        reclassed = traversal.trip.path.route.vehicle_class != vehicle.vtype.vehicle_class
        if traversal.is_released:
            self._authority.end(traversal, completed=False)
        elif reclassed and (paths := self._itineraries.paths(vehicle, traversal.trip.zone)):
            self._authority.begin(traversal, paths)
        self._fleet.look_again()
        self.react_to_limits(traversal)

    def react_to_closures(self, edges: Set[str]) -> None:
        """Lanes of these edges have been closed or opened."""
        authority = self._authority
        for traversal in self.traversals:
            if not any(edge.id in edges for edge in traversal.trip.path.route.edges):
                continue
            if traversal.is_released:
                authority.end(traversal, completed=False)
            elif paths := self._itineraries.paths(traversal.vehicle, traversal.trip.zone):
                authority.begin(traversal, paths)
            elif (
                traversal.vehicle in authority.cavs
            ):  # it is in a junction, and is asked again after it
                authority.routes[traversal.vehicle] = ""
        self._commands.end_lane_keeping(everyone=True)

    def react_to_blockages(self, changed: Set[Lane]) -> None:
        """What stands on these lanes has changed."""
        for vehicle, cav in list(self._authority.cavs.items()):
            traversal, change = cav.traversal, cav.traversal.assignment.change
            lanes = (*traversal.trip.path.places, *(change.path.places if change else ()))
            if not changed.isdisjoint(lanes) and not vehicle.heading:
                self._fleet.moved(traversal, sideways=True)
            if distance := _to_overtake_m(traversal):
                self._authority.give_up(vehicle, "oncoming_lane", distance)

    def bar(self, reasons: Mapping[Vehicle, str]) -> None:
        """These vehicles are for their own drivers, until they are no longer named."""
        self._authority.barred = reasons
        for vehicle in sorted(reasons, key=lambda each: each.number):
            self._authority.give_up(vehicle, reasons[vehicle])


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
