"""Ask SUMO where a vehicle is going: its route, its stops, and when it set off."""

import zlib
from collections.abc import Iterable
from itertools import pairwise
from math import cos, floor, inf, radians, sin
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.route_files import ArrivalWishes, RouteFileAttributes
from ocbf_traci.cosim.steering import STEERING_STOP_S
from ocbf_traci.fleet.ports import Stop
from ocbf_traci.road.bodies import Body
from ocbf_traci.road.model import Lane, Link, Network
from ocbf_traci.road.paths import Destination, Path, PathFinder
from ocbf_traci.road.zones import OPEN_ROAD, Zone
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle

TURNS_AHEAD = 12
PARKING = 1 | 64  # among a stop's flags
LEADER_SIGHT_S = 10.0
ACROSS_A_JUNCTION_M = 35.0
GIVES_WAY = "m=sw"  # among SUMO's states of a link
# Among SUMO's lane-change states: the wish for each side, and the reasons that count.
SIDES = {1: 0b10, -1: 0b100}
FOR_ROUTE_SPEED_OR_KEEPING_RIGHT = 0b1101000
UNKNOWN_STATE = 1 << 30
TOO_FAST = 1.1  # times the speed that a driver wants


class Itineraries:
    """Answers the fleet's questions about routes, stops and SUMO's own drivers."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Iterable[Zone],
        observer: Observer,
        commands: Commands,
        wishes: RouteFileAttributes,
        has_stops: bool,
    ) -> None:
        self.wishes = wishes
        self._network = network
        self._has_stops = has_stops
        self._step: float = sumo.simulation.getDeltaT()
        self._turns: dict[Vehicle, dict[str, str]] = {}
        self.zones = {edge: zone for zone in zones for edge in zone.starts}
        self.route_id = observer.route_id
        self._api = sumo.vehicle
        self._vehicles = observer.vehicles
        self._lane_change_state = quick_call(sumo, "getLaneChangeState")
        self._commands = commands
        self._finders = {
            zone: PathFinder(network, zone) for zone in {*self.zones.values(), OPEN_ROAD}
        }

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
        route, end = self._route_from(lane, vehicle)
        if not route:
            return ()
        find = self._finders[zone].paths
        return find(lane, route, vehicle.vtype.vehicle_class, end) or find(lane, route, "ignoring")

    def open_road(self, vehicle: Vehicle, lane: Lane) -> Path | None:
        """The way on from a lane of the edge that a vehicle is on, outside the zones."""
        route, end = self._route_from(lane, vehicle)
        find = self._finders[OPEN_ROAD].open_road
        return find(lane, route, vehicle.vtype.vehicle_class, end) if route else None

    def _route_from(
        self, lane: Lane, vehicle: Vehicle
    ) -> tuple[tuple[str, ...], Destination | None]:
        """The edges that are left, and the lane in which a CAV is to arrive, if it has one. There
        are no edges unless the lane is on the one at which its route stands."""
        route: tuple[str, ...] = self._api.getRoute(vehicle.id)
        wish, end = self.wishes.arrival(vehicle.id) if self._has_stops else None, None
        if wish and wish.lane != "current" and vehicle.automated:
            if abs(wish.edge) < len(route):
                route = route[: wish.edge % len(route) + 1]
            end = _destination(vehicle, wish, self._network.edges[route[-1]].lanes)
        route = route[self._api.getRouteIndex(vehicle.id) :]
        return route if route and route[0] == lane.edge else (), end

    def wished_side(self, vehicle: Vehicle) -> int:
        """To which its own driver would like to change lane: 1 is left, −1 right and 0 neither."""
        for side, wish in SIDES.items():
            state = self._lane_change_state(vehicle.id, side)[0]
            if (
                state & wish
                and state & FOR_ROUTE_SPEED_OR_KEEPING_RIGHT
                and not state & UNKNOWN_STATE
            ):
                return side
        return 0

    def forget_paths(self) -> None:
        for finder in self._finders.values():
            finder.forget()

    def body_of(self, vehicle: Vehicle) -> Body:
        """As SUMO draws it."""
        (x, y), angle = self._api.getPosition(vehicle.id), radians(self._api.getAngle(vehicle.id))
        east, north, half = sin(angle), cos(angle), vehicle.vtype.length / 2
        return Body(x - half * east, y - half * north, east, north, half, vehicle.vtype.width / 2)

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
                vehicle in self._commands.steering.stops
                and 0 <= stop.duration <= 2 * STEERING_STOP_S
            ):
                continue
            # A stop that was given by its edge has no lane.
            edge = stop.lane.rpartition("_")[0] or api.getStopParameter(name, number, "edge")
            for lane, start in _lanes_of(trip):
                if lane.edge == edge:
                    passes = float(api.getStopParameter(name, number, "speed")) > 0
                    is_odd = stop.stopFlags & PARKING or passes or lane.internal
                    is_plain = stop.lane == lane.id and not is_odd
                    if api.isStopped(name):
                        return Stop(vehicle.x, is_plain)
                    position = stop.startPos if passes else self._free_end(trip, lane, start, stop)
                    return Stop(start + min(float(position), lane.length - 0.01), is_plain)
            break
        return Stop(inf)

    def _free_end(self, trip: Trip, lane: Lane, start: float, stop: Any) -> float:
        """Where on a lane it halts: behind those that use the same stop before it."""
        api, vehicle, end = self._api, trip.vehicle, float(stop.endPos)
        queue = next((each for each, _ in trip.in_view if each.lane is lane), None)
        for other in queue.vehicles if queue else ():
            if other is vehicle or start + other.position <= vehicle.x:
                break
            for its in api.getStops(other.id, 1):
                same = its.lane == lane.id and stop.startPos <= its.endPos <= stop.endPos
                if same and not its.stopFlags & PARKING:
                    front = other.position if api.isStopped(other.id) else min(end, its.endPos)
                    end = min(end, front - other.vtype.length - vehicle.vtype.min_gap)
        return end

    def arrival_wish(self, trip: Trip) -> tuple[float, float] | None:
        """The place where its trip ends and the speed that it wants there, if that is in sight."""
        wish, place = self._arrival(trip) or (None, inf)
        return (place, max(wish.speed, 0.5)) if wish and wish.speed is not None else None

    def _arrival(self, trip: Trip) -> tuple[ArrivalWishes, float] | None:
        if wish := self.wishes.arrival(trip.vehicle.id):
            route = self._api.getRoute(trip.vehicle.id)
            edge = route[wish.edge if abs(wish.edge) < len(route) else -1]
            for lane, start in _lanes_of(trip):
                if lane.edge == edge:
                    return wish, start + wish.position_on(lane.length)
        return None

    def driver_would_brake(self, vehicle: Vehicle) -> float:
        """How hard its own driver would brake now, by SUMO's model, m/s²: for the vehicle ahead,
        for a line, or because that driver wants less than the limit."""
        api, name, speed = self._api, vehicle.id, vehicle.v
        wanted = [speed]
        if speed > TOO_FAST * (allowed := api.getAllowedSpeed(name)):
            wanted.append(allowed)
        leader, gap = api.getLeader(name, LEADER_SIGHT_S * speed) or ("", 0.0)
        if leader:
            ahead = api.getSpeed(leader), api.getApparentDecel(leader)
            wanted.append(api.getFollowSpeed(name, speed, gap, *ahead, leader))
            closing = max(0.0, speed - ahead[0])  # W99 sees no need to brake until it is late
            # That driver would not brake harder for being told nothing, so a cap stays on it.
            decel = min(closing * closing / (2 * max(gap, 0.1)), vehicle.vtype.braking - 0.01)
            wanted.append(speed - self._step * decel)
        wanted += [api.getStopSpeed(name, speed, distance) for distance in self._lines(vehicle)]
        return (speed - float(min(wanted))) / self._step

    def driver_follows(self, vehicle: Vehicle) -> Vehicle | None:
        """Whom SUMO's driver has ahead nearby: on its lanes, or across its way in a junction."""
        name, gap = self._api.getLeader(vehicle.id, ACROSS_A_JUNCTION_M) or ("", inf)
        return self._vehicles.get(name) if gap < ACROSS_A_JUNCTION_M else None

    def _lines(self, vehicle: Vehicle) -> list[float]:
        """How far it is to each signal or line at which it stops or gives way."""
        signals = self._api.getNextTLS(vehicle.id)
        lines = [distance for _, _, distance, state in signals if state in "rug"]
        lane = vehicle.queue.lane if vehicle.queue else None
        if lane and lane.links and all(link.state in GIVES_WAY for link in lane.links):
            lines.append(max(0.0, lane.length - vehicle.position))
        return lines

    def departure_s(self, vehicle: Vehicle) -> float:
        return float(self._api.getDeparture(vehicle.id))


def _destination(vehicle: Vehicle, wish: ArrivalWishes, lanes: list[Lane]) -> Destination | None:
    """TraCI does not tell which lane SUMO drew for `random`, so the vehicle's id draws one."""
    allowed = [lane for lane in lanes if vehicle.vtype.vehicle_class in lane.classes]
    if not allowed:
        return None
    if wish.lane.isdigit():
        lane = lanes[min(int(wish.lane), len(lanes) - 1)]
    else:
        draw = zlib.crc32(vehicle.id.encode()) if wish.lane == "random" else 0
        lane = allowed[draw % len(allowed)]
    return Destination(lane, floor(wish.position_on(lane.length)))  # so that routes can be shared


def _lanes_of(trip: Trip) -> list[tuple[Lane, float]]:
    lanes = [(lane, start) for lane, (leg, start) in trip.path.places.items() if leg >= trip.leg]
    return [(lane, trip.origin + start) for lane, start in (*lanes, *trip.path.onward)]
