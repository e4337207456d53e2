"""Vehicles as observed, and their order on each lane.

A vehicle's position ``x`` is its own odometer, in metres. To compare two vehicles, subtract from
each the reading at which it passes a place that they share.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from math import exp, inf
from typing import NamedTuple

from ocbf_traci.road.model import LANE_WIDTH_M, Lane, Link, Network
from ocbf_traci.road.sweeps import CAR, Size

STANDING_MPS = 0.1
ROUNDING_S = 1e-6
CENTRED_M = 0.02
SLANTED_M = 1.0  # a rear that lags by more is in the way of the next lane
UNANNOUNCED = -1.0  # in place of a speed that a vehicle has not announced


class Driver(Enum):
    """Who drives a vehicle. Only ``fleet.authority`` changes that."""

    SUMO = "SUMO's driver"
    LANE_HELD = "SUMO's driver, who may not change lane"
    CAPPED = "SUMO's driver, below the guard's speed, with only the lane changes of its route"
    CAPPED_ANY_LANE = "SUMO's driver, below the guard's speed"
    IN_ZONE = "the plugin, with the run's controller"
    OPEN_ROAD = "the plugin, outside the zones"

    def __init__(self, _: str) -> None:
        # What the plugin does. These are plain attributes, because they are read at every step.
        self.sets_speed = self._name_ in ("IN_ZONE", "OPEN_ROAD")
        self.sets_lane = self.sets_speed or self._name_ == "LANE_HELD"
        self.caps_speed = self._name_ in ("CAPPED", "CAPPED_ANY_LANE")


@dataclass(frozen=True, slots=True)
class VehicleType:
    """What a vehicle is, and what it can do."""

    length: float
    vehicle_class: str
    top_speed: float
    acceleration: float
    braking: float  # ordinary, m/s²
    min_gap: float  # the room that SUMO's driver leaves at a standstill
    hardest_braking: float  # in an emergency: what a follower must allow for
    width: float = 1.8
    size: Size = CAR
    time_gap: float = 1.0  # that SUMO's driver keeps, bumper to bumper, s
    change_s: float = 0.0  # how long a lane change takes, if that is more than a step
    mass: float = 1650.0  # kg
    resistance: tuple[float, ...] = (0.1, 5.0, 0.25)  # the force in N is a polynomial in the speed
    # Speeds with the greatest acceleration at each, if its type has such a table.
    power: tuple[tuple[float, float], ...] = ()
    feels_slopes: bool = False


class Pedestrian(NamedTuple):
    """A person on a lane."""

    position: float
    speed: float  # along the lane
    aside: float  # how far from the lane's centre the body stays, for the next moments


class Shadow(NamedTuple):
    """A vehicle as it lies on a second lane, which it is entering or leaving."""

    vehicle: Vehicle
    position: float
    offset: float  # from that lane's centre


class Departed(NamedTuple):
    """A vehicle that has driven off the end of a lane, and may still be in the way there."""

    vehicle: Vehicle
    link: Link
    line: float  # on its odometer
    clear_at: float


@dataclass(eq=False, slots=True)
class Vehicle:
    """One vehicle on the road, whoever drives it."""

    id: str
    number: int
    vtype: VehicleType
    automated: bool
    x: float = inf  # infinite while it is out of sight
    v: float = 0.0
    last_v: float = 0.0  # a step ago
    pending: float = 0.0  # what its powertrain's lag has still to add to its speed
    climbing: float = inf  # its greatest acceleration here, if it feels slopes, m/s²
    jolt: float = 0.0  # how far noise has just moved it
    lane_id: str = ""
    queue: LaneQueue | None = None
    base: float = 0.0  # its odometer at the start of its lane
    ahead: Vehicle | None = None  # on the same lane
    came_by: tuple[Departed, ...] = ()  # the last links that it took
    driver: Driver = Driver.SUMO
    is_in_touch: bool = True  # its last message from the coordinator is fresh
    keeps_lane_to: float = -inf  # short of here, nothing can have moved it to another lane
    next_speed: float = 0.0  # what it was told to do, while the plugin sets its speed
    announced_speed: float = UNANNOUNCED  # the least that its next speed will be, once decided
    followed_closely_to: float = -inf  # up to here, gaps behind it may date from its announcements
    came_in_at: float = -inf  # when SUMO last put it on a lane, from the side or from nowhere, s
    changed_lane_at: float = -inf  # when it last did, whoever drove it, s
    handed_over_at: float = -inf  # when the plugin last chose to leave it to SUMO's driver, s
    moved_at: float = 0.0  # when it was last seen moving, s
    stood_steps: int = 0  # in which it was seen standing
    # Only where lane changes take time:
    offset: float = 0.0  # from its lane's centre, towards the lane of the next index
    trail: float = 0.0  # how far its rear lags behind that: it follows as the vehicle moves on
    drift: float = 0.0  # how much further it is expected to move sideways
    heading: int = 0  # the side to which it was told to change, until its centre is over the line
    second_lane: tuple[LaneQueue, Shadow] | None = None  # that its front is in, or heads for
    rear_lanes: tuple[tuple[LaneQueue, Shadow], ...] = ()  # others, that only its rear is still in

    @property
    def position(self) -> float:
        return self.x - self.base

    @property
    def is_slanted(self) -> bool:
        """Whether its rear has yet to follow it into the lane."""
        return abs(self.trail) > SLANTED_M

    def is_clear_of(
        self, other: Vehicle, sideways_m: float, room_m: float = 0.0, to_go_m: float = 0.0
    ) -> bool:
        """Whether the two could pass each other, with the other's front this far to the side.
        Its own rear has ``to_go_m`` in which to follow, before it is level with the other."""
        trail = self.trail * exp(-to_go_m / self.vtype.length) if to_go_m > 0 else self.trail
        its_span = (0.0, -other.trail, other.drift, other.heading * LANE_WIDTH_M)
        own_span = (0.0, -trail, self.drift, self.heading * LANE_WIDTH_M)
        least = (self.vtype.width + other.vtype.width) / 2 + room_m
        return (
            sideways_m + min(its_span) - max(own_span) > least
            or sideways_m + max(its_span) - min(own_span) < -least
        )

    def is_yet_to_cut_in(self, other: Vehicle, sideways_m: float) -> bool:
        """Whether a driver is still clear of it, wherever that one is moving."""
        least = (self.vtype.width + other.vtype.width) / 2
        side = 1 if sideways_m > 0 else -1
        own = max(0.0, side * self.drift, side * self.heading * LANE_WIDTH_M)
        apart = side * sideways_m - max(0.0, side * other.trail) - own
        return apart > least and not other.driver.sets_lane

    def slowest_after(self, time_s: float) -> float:
        return max(0.0, self.v - self.vtype.hardest_braking * time_s)


@dataclass(eq=False, slots=True)
class LaneQueue:
    """The vehicles on a lane, the first one first."""

    lane: Lane
    vehicles: list[Vehicle] = field(default_factory=list)
    departed: list[Departed] = field(default_factory=list)
    joining: tuple[Vehicle, ...] = ()  # those told to change to this lane in this step
    entering_m: float = 0.0  # kept free for a vehicle that SUMO has yet to insert
    beside: tuple[LaneQueue, ...] = field(default=(), repr=False)  # on the same edge
    # Itself and the lanes before it that can be seen from its end, once someone has looked.
    in_sight: tuple[tuple[LaneQueue, float], ...] = field(default=(), repr=False)
    # Those lanes, and the ones through the junction at its end.
    around: frozenset[Lane] = field(default=frozenset(), repr=False)
    shadows: tuple[Shadow, ...] = ()
    pedestrians: tuple[Pedestrian, ...] = ()

    def add(self, vehicle: Vehicle) -> None:
        index = self.index_at(vehicle.position)
        self.vehicles.insert(index, vehicle)
        vehicle.queue = self
        vehicle.ahead = self.vehicles[index - 1] if index else None
        if index + 1 < len(self.vehicles):
            self.vehicles[index + 1].ahead = vehicle

    def remove(self, vehicle: Vehicle) -> None:
        index = self.vehicles.index(vehicle)
        del self.vehicles[index]
        if index < len(self.vehicles):
            self.vehicles[index].ahead = vehicle.ahead
        vehicle.queue = vehicle.ahead = None

    def index_at(self, position: float) -> int:
        """How many vehicles are at or beyond a position."""
        index = len(self.vehicles)
        while index and self.vehicles[index - 1].position < position:
            index -= 1
        return index

    def sort(self) -> None:
        """Restore the order after vehicles have passed through each other, or were moved."""
        self.vehicles.sort(key=lambda vehicle: -vehicle.position)
        for ahead, vehicle in zip([None, *self.vehicles], self.vehicles, strict=False):
            vehicle.ahead = ahead

    def overhanging(self) -> list[Departed]:
        """Those that have left the lane, and are not yet out of the junction at its end."""
        if self.departed:
            self.departed = [each for each in self.departed if each.vehicle.x <= each.clear_at]
        return self.departed


Queues = dict[Lane, LaneQueue]


def queues_on(network: Network, lanes: Iterable[Lane]) -> Queues:
    queues = {lane: LaneQueue(lane) for lane in lanes}
    for lane, queue in queues.items():
        others = () if lane.internal else network.edges[lane.edge].lanes
        queue.beside = tuple(queues[each] for each in others if abs(each.index - lane.index) == 1)
    return queues


def lanes_before(queues: Queues, lane: Lane, reach_m: float) -> Iterator[tuple[LaneQueue, float]]:
    """The lanes that lead to a lane, each with its start relative to that lane's (negative)."""
    reached, seen = [(lane, 0.0)], {lane}
    while reached:
        last, end = reached.pop(0)
        for link in last.feeders:
            start = end
            for each in (*link.via[::-1], link.source):
                if each not in queues or each in seen or start < -reach_m:
                    break
                start -= each.length
                yield queues[each], start
            else:
                seen.add(link.source)
                reached.append((link.source, start))
