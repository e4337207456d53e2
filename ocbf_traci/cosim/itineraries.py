"""Ask SUMO where a vehicle is going: its route, its stops, and when it set off."""

from collections.abc import Iterable
from itertools import pairwise
from math import inf
from typing import Any

from ocbf_traci.cosim.commands import STEERING_STOP_S, Commands
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.wishes import Wishes
from ocbf_traci.onboard.ports import Stop
from ocbf_traci.road.model import Lane, Link, Network
from ocbf_traci.road.paths import Path, PathFinder
from ocbf_traci.road.zones import Zone
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle

TURNS_AHEAD = 12
PARKING = 1 | 64  # among a stop's flags
LOOK_AHEAD_S = 10.0


class Itineraries:
    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Iterable[Zone],
        observer: Observer,
        commands: Commands,
        wishes: Wishes,
        has_stops: bool,
    ) -> None:
        self._wishes = wishes
        self._has_stops = has_stops
        self._step: float = sumo.simulation.getDeltaT()
        self._turns: dict[Vehicle, dict[str, str]] = {}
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

    def turns_of(self, vehicle: Vehicle) -> dict[str, str]:
        if vehicle not in self._turns:
            index = self._api.getRouteIndex(vehicle.id)
            route = self._api.getRoute(vehicle.id)[index : index + TURNS_AHEAD]
            self._turns[vehicle] = dict(reversed(list(pairwise(route))))
        return self._turns[vehicle]

    def review(self) -> None:
        """Routes may have changed."""
        self._turns.clear()

    def next_stop(self, trip: Trip) -> Stop:
        api, vehicle, name = self._api, trip.vehicle, trip.vehicle.id
        for number, stop in enumerate(api.getStops(name, 2) if self._has_stops else ()):
            if (
                vehicle in self._commands.steering_stops
                and 0 <= stop.duration <= 2 * STEERING_STOP_S
            ):
                continue
            # A stop that was given by its edge has no lane.
            edge = stop.lane.rpartition("_")[0] or api.getStopParameter(name, number, "edge")
            for lane, start in _lanes_of(trip):
                if lane.edge == edge:
                    place = start + min(float(stop.endPos), lane.length - 0.01)
                    passes = float(api.getStopParameter(name, number, "speed")) > 0
                    is_plain = stop.lane == lane.id and not (stop.stopFlags & PARKING or passes)
                    return Stop(vehicle.x if api.isStopped(name) else place, is_plain)
            break
        return Stop(inf)

    def arrival_wish(self, trip: Trip) -> tuple[float, float] | None:
        """The place where its trip ends and the speed that it wants there, if that is in sight."""
        if wish := self._wishes.arrival(trip.vehicle.id):
            (position, speed), edge = wish, self._api.getRoute(trip.vehicle.id)[-1]
            for lane, start in _lanes_of(trip):
                if lane.edge == edge:
                    position = lane.length if position is None else position
                    return start + (
                        min(position, lane.length) if position >= 0 else lane.length + position
                    ), max(speed, 0.5)
        return None

    def driver_would_brake(self, vehicle: Vehicle) -> float:
        """How hard its own driver would brake now for the vehicle ahead, by SUMO's model, m/s²."""
        api = self._api
        leader, gap = api.getLeader(vehicle.id, LOOK_AHEAD_S * vehicle.v) or ("", 0.0)
        if not leader:
            return 0.0
        speed = api.getFollowSpeed(
            vehicle.id, vehicle.v, gap, api.getSpeed(leader), api.getApparentDecel(leader), leader
        )
        return (vehicle.v - float(speed)) / self._step

    def departure_s(self, vehicle: Vehicle) -> float:
        return float(self._api.getDeparture(vehicle.id))

    def is_present(self, vehicle: Vehicle) -> bool:
        return vehicle.id in self._observer.vehicles


def _lanes_of(trip: Trip) -> list[tuple[Lane, float]]:
    lanes = [(leg.lane, leg.start) for leg in trip.legs] + list(trip.path.onward)
    return [(lane, trip.origin + start) for lane, start in lanes]
