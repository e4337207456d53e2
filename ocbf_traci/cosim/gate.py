"""Let arrivals onto their lanes as soon as that is safe. Humans wait by the same rule."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ocbf_traci.control.guard import Guard
from ocbf_traci.coordination.traffic import ROUNDING_S, LaneQueue, Queues, Vehicle
from ocbf_traci.records import Arrival
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import SIGHT_M



class Gate:
    def __init__(
        self,
        sumo: Any,
        network: Network,
        queues: Queues,
        arrivals: Iterable[Arrival],
        guard: Guard,
        clearance: float,
        announce: Callable[[Arrival], str],
    ) -> None:
        """``announce`` is told of each arrival, and gives its vType."""
        self._api = sumo.vehicle
        self._lanes = network.lanes
        self._queues = queues
        self._guard = guard
        self._clearance = clearance
        self._announce = announce
        self._coming = iter(arrivals)
        self._next = next(self._coming, None)
        self._waiting: dict[Lane, deque[tuple[Arrival, str]]] = {}
        self._adding: dict[Lane, str] = {}  # given to SUMO, and not yet seen on the road

    @property
    def empty(self) -> bool:
        return self._next is None and not self._adding and not any(self._waiting.values())

    def departed(self, name: str) -> None:
        self._adding = {lane: each for lane, each in self._adding.items() if each != name}

    def admit(self, now: float) -> None:
        """Add the vehicles that are to be on the road after the coming step."""
        while self._next and self._next.time_s <= now + self._guard.step + ROUNDING_S:
            queue = self._waiting.setdefault(self._lanes[self._next.lane], deque())
            queue.append((self._next, self._announce(self._next)))
            self._next = next(self._coming, None)
        for lane, waiting in self._waiting.items():
            if (
                waiting
                and lane not in self._adding
                and self._is_clear(lane, waiting[0][0].speed_mps)
            ):
                arrival, vehicle_type = waiting.popleft()
                self._adding[lane] = arrival.id
                self._api.add(
                    arrival.id,
                    arrival.route,
                    typeID=vehicle_type,
                    departLane=str(lane.index),
                    departPos="0",
                    departSpeed=repr(arrival.speed_mps),
                )

    def _is_clear(self, lane: Lane, speed: float) -> bool:
        guard = self._guard
        for other, position in self._ahead(lane, 0.0):
            slowest = max(0.0, other.v - other.build.hardest_braking * guard.step)
            gap = position + guard.travel(other.v, slowest) - guard.drift * guard.step
            body = other.build.length + self._clearance
            if gap < guard.need(speed, slowest, other.build.hardest_braking, body):
                return False
        return True

    def _ahead(self, lane: Lane, start: float) -> Iterator[tuple[Vehicle, float]]:
        """The last vehicle on a lane, and on each way on from it if the lane is short."""
        queue: LaneQueue | None = self._queues.get(lane)
        if queue is None:
            return
        for other in (*queue.vehicles[-1:], *filter(None, [queue.joining])):
            yield other, start + other.position
        end = start + lane.length
        if end < SIGHT_M and not queue.vehicles:
            for following in lane.onward:
                yield from self._ahead(following, end)
