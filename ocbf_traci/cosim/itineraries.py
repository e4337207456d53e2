"""Ask SUMO where a vehicle is going: its route, its stops, and when it set off."""

from collections.abc import Iterable
from math import inf
from typing import Any

from ocbf_traci.cosim.commands import STEERING_STOP_S, Commands
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.road.model import Lane, Link, Network
from ocbf_traci.road.paths import Path, PathFinder
from ocbf_traci.road.zones import Zone
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle


class Itineraries:
    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Iterable[Zone],
        observer: Observer,
        commands: Commands,
    ) -> None:
        self.zones = {edge: zone for zone in zones for edge in zone.starts}
        self.route_id = observer.route_id
        self._api = sumo.vehicle
        self._observer = observer
        self._commands = commands
        self._finders = {zone: PathFinder(network, zone) for zone in set(self.zones.values())}

    def paths(self, vehicle: Vehicle, zone: Zone) -> tuple[Path, ...]:
        """The ways on from a vehicle's lane; none from inside a junction.

        Where the road is closed to it, they are those of a vehicle that ignores permissions.
        """
        queue = vehicle.queue
        if queue is None or self.zones.get(queue.lane.edge) is not zone:
            return ()
        return self._paths_from(queue.lane, vehicle, zone)

    def paths_by(self, link: Link, vehicle: Vehicle, zone: Zone) -> tuple[Path, ...]:
        """The ways on for a vehicle that is on a link."""
        return tuple(
            path
            for path in self._paths_from(link.source, vehicle, zone)
            if path.legs[0].link is link and not (path.turn and path.turn.leg == 0)
        )

    def _paths_from(self, lane: Lane, vehicle: Vehicle, zone: Zone) -> tuple[Path, ...]:
        route = self._api.getRoute(vehicle.id)[self._api.getRouteIndex(vehicle.id) :]
        if not route or route[0] != lane.edge:
            return ()
        find = self._finders[zone].paths
        return find(lane, route, vehicle.build.vehicle_class) or find(lane, route, "ignoring")

    def forget_paths(self) -> None:
        for finder in self._finders.values():
            finder.forget()

    def next_stop(self, trip: Trip) -> float:
        """Where the vehicle's next scheduled stop is, if that is in the zone or just after it."""
        name = trip.vehicle.id
        for number, stop in enumerate(self._api.getStops(name, 2)):
            if (
                trip.vehicle in self._commands.steering_stops
                and 0 <= stop.duration <= 2 * STEERING_STOP_S
            ):
                continue
            # A stop that was given by its edge has no lane.
            edge = stop.lane.rpartition("_")[0] or self._api.getStopParameter(name, number, "edge")
            starts = [(leg.lane, leg.start) for leg in trip.legs] + list(trip.path.onward)
            for lane, start in starts:
                if lane.edge == edge:
                    return trip.origin + start + min(float(stop.endPos), lane.length - 0.01)
            break
        return inf

    def departure_s(self, vehicle: Vehicle) -> float:
        return float(self._api.getDeparture(vehicle.id))

    def is_present(self, vehicle: Vehicle) -> bool:
        return vehicle.id in self._observer.vehicles
