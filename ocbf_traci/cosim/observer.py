"""Read SUMO's state after each step: who is where, and who has changed lane, come or gone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.options import Lateral
from ocbf_traci.cosim.route_files import RouteFileAttributes, TypeWishes
from ocbf_traci.errors import InputError
from ocbf_traci.road.model import LANE_WIDTH_M, Lane
from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.road.sweeps import CAR, reach_after_m, size_of
from ocbf_traci.traffic.vehicle import (
    STANDING_MPS,
    Departed,
    LaneQueue,
    Queues,
    Vehicle,
    VehicleType,
)

# TraCI's codes for speed, lane, distance, fuel and CO₂, and for the route's id.
SPEED, LANE, DISTANCE, FUEL, CO2, ROUTE = 0x40, 0x51, 0x84, 0x65, 0x60, 0x53
SAME_PLACE_M = 1.0
SUMO_CAR_KG = 1500.0  # its default, for which the OCBF papers' car stands in
USUAL_SIDEWAYS_MPS = 1.0  # SUMO's default
WIDEST_LANE_M = 5.0  # a bicycle may be anywhere across its lane, so it sweeps all of that
STEERING_S = 1.0  # lost in a change by speeding up and slowing down sideways
FREE_ROAD_M = 1e6


@dataclass(slots=True)
class Events:
    """Who has appeared, vanished or come onto another lane in a step."""

    appeared: list[Vehicle] = field(default_factory=list)
    vanished: list[Vehicle] = field(default_factory=list)
    moved: list[tuple[Vehicle, Lane | None]] = field(default_factory=list)  # with the lane it left


class Observer:
    """Over libsumo a direct call is the quickest way to read; over a socket a subscription is."""

    def __init__(
        self,
        sumo: Any,
        queues: Queues,
        subscribe: bool,
        identify: Callable[[str, VehicleType], Vehicle],
        lateral: Lateral,
        wishes: RouteFileAttributes,
        resists: bool = False,
        has_fixed_types: bool = False,
    ) -> None:
        """``has_fixed_types`` says that every vehicle departs just as its vType is."""
        self._fixed_types: dict[str, VehicleType] | None = {} if has_fixed_types else None
        self._resists = resists
        self._type_api = sumo.vehicletype
        self._wishes = wishes
        self.vehicles: dict[str, Vehicle] = {}
        self.wrong_way: set[Vehicle] = set()  # overtaking on an oncoming lane that is in sight
        self._lateral = lateral
        self._longest_m = CAR[0]
        self._types: dict[Vehicle, str] = {}
        self._climbers: set[str] = set()  # the vehicles whose power a slope takes from
        self._step_s: float = sumo.simulation.getDeltaT()
        self._api = sumo.vehicle
        self._queues = {lane.id: queue for lane, queue in queues.items()}
        self._identify = identify
        self._subscribe = subscribe
        self._ids: tuple[str, ...] | None = None
        self._read_ids = quick_call(sumo, "getIDList")
        self._type_of = quick_call(sumo, "getTypeID")
        self._results: dict[str, dict[int, Any]] = {}
        self.speed: Callable[[str], float] = self._reader(SPEED, quick_call(sumo, "getSpeed"))
        self.lane: Callable[[str], str] = self._reader(LANE, quick_call(sumo, "getLaneID"))
        self.distance: Callable[[str], float] = self._reader(
            DISTANCE, quick_call(sumo, "getDistance")
        )
        self.fuel: Callable[[str], float] = self._reader(
            FUEL, quick_call(sumo, "getFuelConsumption")
        )
        self.co2: Callable[[str], float] = self._reader(CO2, quick_call(sumo, "getCO2Emission"))
        self.route_id: Callable[[str], str] = self._reader(ROUTE, quick_call(sumo, "getRouteID"))

    def _reader(self, code: int, direct: Callable[[str], Any]) -> Callable[[str], Any]:
        return (lambda name: self._results[name][code]) if self._subscribe else direct

    def read(self, now: float) -> Events | None:
        """None after most steps, in which vehicles only move along their lanes."""
        events = None
        ids = self._read_ids()
        if ids != self._ids:
            self._ids = ids
            events = self._take_roll(ids)
        if self._subscribe:
            self._results = self._api.getAllSubscriptionResults()
        lane_of, distance_of, speed_of = self.lane, self.distance, self.speed
        moved = []
        for name, vehicle in self.vehicles.items():
            if vehicle.queue is None and lane_of(name) == vehicle.lane_id:
                continue
            vehicle.last_v = vehicle.v
            vehicle.x = x = distance_of(name)
            vehicle.v = speed = speed_of(name)
            if speed > STANDING_MPS:
                vehicle.moved_at = now
                if x < vehicle.keeps_lane_to:  # one that stands may have parked off the road
                    continue
            else:
                vehicle.stood_steps += 1
            if lane_of(name) != vehicle.lane_id:
                moved.append(vehicle)
        if moved:
            events = events or Events()
            # All leave their old lanes first, so that each new lane is sorted by fresh positions.
            events.moved = [(vehicle, self._lift(vehicle)) for vehicle in moved]
            for vehicle, left in events.moved:
                self._put_down(vehicle, left, now)
        if self._climbers:
            self._read_slopes()
        return events

    def _read_slopes(self) -> None:
        """On a free road, SUMO's model gives the greatest next speed that the slope allows."""
        for name in self._climbers:
            vehicle = self.vehicles[name]
            if vehicle.queue and vehicle.automated:
                speed = max(0.0, vehicle.v + vehicle.pending)
                gain = self._api.getStopSpeed(name, speed, FREE_ROAD_M) - speed
                vehicle.climbing = gain / self._step_s

    def lose(self, vehicle: Vehicle) -> None:
        """Between steps. Whoever has its id at the next step is a new vehicle."""
        self._strike_off(vehicle.id)
        self._ids = None

    def rebuild(self, names: Iterable[str], look_at_types: bool) -> Iterator[Vehicle]:
        """Gives those of the named vehicles that have changed, and any that has a new type."""
        suspects = [self.vehicles[name] for name in sorted(names) if name in self.vehicles]
        for vehicle in self.vehicles.values() if look_at_types else ():
            if vehicle.queue and self._types.get(vehicle) != (kind := self._type_of(vehicle.id)):
                self._types[vehicle] = kind
                suspects.append(vehicle)
        for vehicle in suspects:
            if (vtype := self._vtype(vehicle.id)) != vehicle.vtype:
                vehicle.vtype = vtype
                yield vehicle

    def _strike_off(self, name: str) -> Vehicle:
        vehicle = self.vehicles.pop(name)
        self._types.pop(vehicle, None)
        self._climbers.discard(name)
        self.wrong_way.discard(vehicle)
        self._lift(vehicle)
        vehicle.x, vehicle.came_by = inf, ()
        return vehicle

    def _take_roll(self, ids: tuple[str, ...]) -> Events:
        events, present = Events(), set(ids)
        for name in [name for name in self.vehicles if name not in present]:
            events.vanished.append(self._strike_off(name))
        api = self._api
        for name in ids:
            if name not in self.vehicles:
                self.vehicles[name] = self._identify(name, self._first_vtype(name))
                events.appeared.append(self.vehicles[name])
                if self._subscribe:
                    api.subscribe(name, (SPEED, LANE, DISTANCE, FUEL, CO2, ROUTE))
        return events

    def _first_vtype(self, name: str) -> VehicleType:
        if self._fixed_types is None:
            return self._vtype(name)
        if (kind := self._type_of(name)) not in self._fixed_types:
            self._fixed_types[kind] = self._vtype(name)
        return self._fixed_types[kind]

    def _vtype(self, name: str) -> VehicleType:
        api = self._api
        braking, length, width = api.getDecel(name), api.getLength(name), api.getWidth(name)
        wishes = self._wishes.of_type(self._type_of(name))
        # Its own driver's wish is a share of desiredMaxSpeed. A CAV takes no more than the whole.
        share = min(1.0, api.getSpeedFactor(name)) if wishes.top_speed < inf else 1.0
        vehicle_class = api.getVehicleClass(name)
        rides_at_the_edge = self._lateral.sublanes and vehicle_class in NOT_MOTORS
        vtype = VehicleType(
            length=length,
            vehicle_class=vehicle_class,
            top_speed=min(api.getMaxSpeed(name), share * wishes.top_speed),
            acceleration=max(api.getAccel(name), 0.1),
            braking=braking,
            min_gap=api.getMinGap(name),
            hardest_braking=max(braking, api.getEmergencyDecel(name)),
            width=width,
            size=size_of(length, WIDEST_LANE_M if rides_at_the_edge else width),
            time_gap=api.getTau(name),
            change_s=self._change_s(name, wishes) if self._lateral.takes_time else 0.0,
            power=wishes.power,
            feels_slopes=wishes.model == "KraussPS",
        )
        (self._climbers.add if vtype.feels_slopes else self._climbers.discard)(name)
        self._longest_m = max(self._longest_m, vtype.size[0])
        return replace(vtype, **self._resistance(name, wishes)) if self._resists else vtype

    def _resistance(self, name: str, wishes: TypeWishes) -> dict[str, Any]:
        """A type's own mass and coefficients, where it has them."""
        given: dict[str, Any] = {}
        if (mass := self._api.getMass(name)) and (wishes.has_mass or mass != SUMO_CAR_KG):
            given["mass"] = mass
        kind = self._type_of(name)
        if text := self._type_api.getParameter(kind, "resistance"):
            try:
                given["resistance"] = rolling, linear, drag = tuple(
                    map(float, text.replace(",", " ").split())
                )
                if not all(0 <= each < inf for each in (rolling, linear, drag)):
                    raise ValueError(text)
            except ValueError:
                raise InputError(
                    f"The vType {kind!r} has the resistance {text!r}. Give three numbers of 0 or "
                    'more, for 1, v and v², such as "0.1 5 0.25".'
                ) from None
        return given

    def _change_s(self, name: str, wishes: TypeWishes) -> float:
        sideways = self._api.getMaxSpeedLat(name)
        crossing_s: float = LANE_WIDTH_M / max(sideways, 0.1)
        if self._lateral.sublanes:
            return crossing_s + STEERING_S
        # A vType's own maxSpeedLat takes the place of the option.
        is_own = wishes.has_sideways_speed or sideways != USUAL_SIDEWAYS_MPS
        return max(self._lateral.duration_s, crossing_s if is_own else 0.0)

    def _is_wrong_way(self, vehicle: Vehicle, lane: Lane) -> bool:
        if lane.internal:
            return vehicle in self.wrong_way
        api, name = self._api, vehicle.id
        return lane.has_opposite and api.getRoute(name)[api.getRouteIndex(name)] != lane.edge

    def _lift(self, vehicle: Vehicle) -> Lane | None:
        queue = vehicle.queue
        if queue is None:
            return None
        queue.remove(vehicle)
        return queue.lane

    def _put_down(self, vehicle: Vehicle, left: Lane | None, now: float) -> None:
        vehicle.lane_id = self.lane(vehicle.id)
        queue: LaneQueue | None = self._queues.get(vehicle.lane_id)
        if queue and self._is_wrong_way(vehicle, queue.lane):
            self.wrong_way.add(vehicle)
            queue = None
        else:
            self.wrong_way.discard(vehicle)
        if queue is None:
            vehicle.x = inf
            return
        lane, old_base = queue.lane, vehicle.base
        vehicle.base = vehicle.x - self._api.getLanePosition(vehicle.id)
        queue.add(vehicle)
        if left is None:
            vehicle.came_in_at = vehicle.moved_at = now
            vehicle.last_v = vehicle.v
            return
        way = _way(left, lane.edge, vehicle.base - old_base) if left.edge != lane.edge else None
        if not (way and way[-1] is lane):
            vehicle.changed_lane_at = now
            if not vehicle.driver.sets_lane:
                vehicle.came_in_at = now
        line = old_base
        for passed, following in pairwise(way or ()):
            line += passed.length
            link = following.link or next(
                (each for each in passed.links if each.target is following), None
            )
            if link and not passed.internal and passed.id in self._queues:
                behind = self._queues[passed.id]
                clear_at = line + link.length + vehicle.vtype.size[0]
                clear_at += reach_after_m(self._longest_m)
                departed = Departed(vehicle, link, line, clear_at)
                behind.departed = [*behind.overhanging(), departed]
                vehicle.came_by = (
                    *(d for d in vehicle.came_by if vehicle.x < d.clear_at),
                    departed,
                )


def _way(lane: Lane, edge: str, distance: float) -> list[Lane] | None:
    """The lanes from one to an edge that begins a distance after its start."""
    if lane.edge == edge and distance < SAME_PLACE_M:
        return [lane]
    rest = distance - lane.length
    ways = (_way(each, edge, rest - 1e-3) for each in lane.onward) if rest > -SAME_PLACE_M else ()
    return next(([lane, *way] for way in ways if way), None)
