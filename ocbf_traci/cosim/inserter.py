"""Let arrivals onto their lanes as soon as that is safe. Humans wait by the same rule."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from ocbf_traci.cosim.commands import NO_LANE_CHANGES
from ocbf_traci.records import Arrival
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.vehicle import ROUNDING_S, LaneQueue, Queues, Vehicle

ARRIVALS_AT_ONCE = 64


def _drawn_ahead(arrivals: Iterator[Arrival]) -> Iterator[Arrival]:
    """Many together, while the code that draws them is in the processor's cache."""
    while batch := list(islice(arrivals, ARRIVALS_AT_ONCE)):
        yield from batch


class Inserter:
    """Lets a shipped scenario's arrivals in, each as soon as that is safe."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        queues: Queues,
        arrivals: Iterable[Arrival],
        safe_set: SafeSet,
        clearance: float,
        announce: Callable[[Arrival], str],
    ) -> None:
        """``announce`` is told of each arrival, and gives its vType."""
        self._api = sumo.vehicle
        self._network = network
        self._queues = queues
        self._safe_set = safe_set
        self._clearance = clearance
        self._longest_m: float = max(map(sumo.vehicletype.getLength, ("human", "cav")))
        self._announce = announce
        self._coming = _drawn_ahead(iter(arrivals))
        self._next = next(self._coming, None)
        self._waiting: dict[Lane, deque[tuple[Arrival, str]]] = {}
        self._adding: dict[Lane, tuple[Arrival, str]] = {}  # given to SUMO, and not yet seen
        self._has_humans = False
        self._held: dict[str, int] = {}  # humans kept in their lanes, with their own modes

    @property
    def empty(self) -> bool:
        return self._next is None and not self._adding and not any(self._waiting.values())

    def departed(self, name: str) -> None:
        for lane in [lane for lane, (arrival, _) in self._adding.items() if arrival.id == name]:
            del self._adding[lane]
            if lane in self._queues:
                self._queues[lane].entering_m = 0.0

    def admit(self, now: float) -> None:
        """Add the vehicles that are to be on the road after the coming step."""
        while self._next and self._next.time_s <= now + self._safe_set.step + ROUNDING_S:
            arrival, self._next = self._next, next(self._coming, None)
            lane, vehicle_type = self._network.lanes[arrival.lane], self._announce(arrival)
            self._has_humans |= vehicle_type == "human"
            if arrival.position_m is None:
                self._waiting.setdefault(lane, deque()).append((arrival, vehicle_type))
            else:
                self._add(lane, arrival, vehicle_type)
        for lane, waiting in self._waiting.items():
            if waiting and lane not in self._adding and self._is_clear(lane, waiting[0][0]):
                arrival, vehicle_type = self._adding[lane] = waiting.popleft()
                if lane in self._queues:  # SUMO's own check may put it off for some steps
                    room_m = self._safe_set.need_to_stop(
                        arrival.speed_mps, self._longest_m + self._clearance
                    )
                    self._queues[lane].entering_m = room_m
                self._add(lane, arrival, vehicle_type)
        if self._has_humans and (self._held or self._adding):
            self._hold_humans()

    def _add(self, lane: Lane, arrival: Arrival, vehicle_type: str) -> None:
        self._api.add(
            arrival.id,
            arrival.route,
            typeID=vehicle_type,
            departLane=str(lane.index),
            departPos=repr(arrival.position_m or 0),
            departSpeed=repr(arrival.speed_mps),
        )

    def _is_clear(self, lane: Lane, arrival: Arrival) -> bool:
        for queue, start in self._in_view(lane, 0.0):
            for other in (*queue.vehicles[-1:], *queue.joining):
                if not self._can_follow(arrival, other, start):
                    return False
        return True

    def _hold_humans(self) -> None:
        """SUMO changes lanes before it inserts, so a driver could take the gap of a CAV that it
        cannot see yet. Those who are that near put off a lane change until it is there."""
        if self._held:
            for name in self._held.keys() & self._api.getIDList():
                self._api.setLaneChangeMode(name, self._held[name])
            self._held.clear()
        for lane, (arrival, vehicle_type) in self._adding.items():
            for other, start in self._beside(lane) if vehicle_type == "cav" else ():
                if other.id not in self._held and not self._can_follow(arrival, other, start):
                    self._held[other.id] = self._api.getLaneChangeMode(other.id)
                    self._api.setLaneChangeMode(other.id, NO_LANE_CHANGES)

    def _can_follow(self, arrival: Arrival, other: Vehicle, lane_start: float) -> bool:
        safe_set, vtype = self._safe_set, other.vtype
        slowest = other.slowest_after(safe_set.step)
        gap = lane_start + other.position + safe_set.travel(other.v, slowest)
        gap -= safe_set.drift * safe_set.step
        body = vtype.length + self._clearance
        gap -= safe_set.lag_room(arrival.speed_mps, 0.0, other, body)
        return gap >= safe_set.need(arrival.speed_mps, slowest, vtype, body)

    def _beside(self, entry: Lane) -> Iterator[tuple[Vehicle, float]]:
        """The humans on the lanes next to those in view, each with the start of its lane."""
        for queue, start in self._in_view(entry, 0.0):
            own = queue.lane
            for lane in () if own.internal else self._network.edges[own.edge].lanes:
                if abs(lane.index - own.index) == 1:
                    others = self._queues[lane].vehicles
                    yield from ((other, start) for other in others if not other.automated)

    def _in_view(self, lane: Lane, start: float) -> Iterator[tuple[LaneQueue, float]]:
        """A lane, and each way on from it if it is short and empty; each with its start."""
        queue = self._queues.get(lane)
        if queue is None:
            return
        yield queue, start
        end = start + lane.length
        if end < SIGHT_M and not queue.vehicles:
            for following in lane.onward:
                yield from self._in_view(following, end)
