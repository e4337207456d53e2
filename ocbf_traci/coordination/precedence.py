"""Put requests in a passing order: the soonest first, and each after all that it must wait for.

A request that has to wait goes into a wait-for graph. One that closes a cycle there is noticed at
once, and the cycle's weakest wait is dropped. So the order has no cycle, whatever goes in.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Generic, NamedTuple, TypeVar

from ocbf_traci.coordination.waits import Reason, WaitGraph

JUST_AFTER_S = 1e-6


class OrderRules(NamedTuple):
    """How a passing order is made."""

    by_priority: bool  # or else by the time at which each can be there
    tolerance_s: float  # two keep their order unless the other is better by this
    most_passes: float = inf  # how often a vehicle may be passed over
    among_humans_too: bool = False  # at lane changes, the priorities hold even then


class Request:
    """A vehicle's wish to pass some place."""

    __slots__ = ("is_placed", "key", "rank")

    def __init__(self) -> None:
        self.rank = inf  # its place in the last order, if it had one
        self.key = 0.0  # of those that are free to go, the lowest goes first
        self.is_placed = False


R = TypeVar("R", bound=Request)


class Precedence(ABC, Generic[R]):
    """Makes a passing order. A subclass says who waits for whom, and what a place entails."""

    def __init__(self) -> None:
        self.rules = OrderRules(by_priority=False, tolerance_s=0.0)
        self.cycles_broken = 0
        self._graph: WaitGraph[R] = WaitGraph()
        self._waiting: dict[R, list[R]] = {}  # the same graph, by whom they wait for
        self._free: list[tuple[float, int, R]] = []
        self._waived: set[tuple[R, R]] = set()
        self._serial = count()

    @abstractmethod
    def ahead_of(self, request: R) -> Iterable[tuple[R, Reason]]:
        """Those that must be placed before its key can be known."""

    @abstractmethod
    def key_of(self, request: R) -> float: ...

    @abstractmethod
    def rivals_of(self, request: R) -> Iterable[tuple[R, Reason]]:
        """Those that must go first after all, now that it would be next."""

    @abstractmethod
    def keeps_its_place(self, earlier: R, request: R) -> bool:
        """Whether one that was before it in the last order stays so, in spite of a higher key."""

    def place(self, request: R) -> bool:
        """Give a request the next place, or refuse it one. Those who wait for it then get none."""
        return True

    def order(self, requests: list[R], after: Sequence[R] = ()) -> list[R]:
        """``after`` is the start of the last order, which stays as it is."""
        order = list(after)
        self._graph.waits.clear()
        self._waiting.clear()
        self._waived.clear()
        for request in requests:
            request.is_placed = False
        for request in requests:
            self._offer(request)
        while self._free:
            request = heappop(self._free)[2]
            if self._waits(request, self.rivals_of(request)):
                continue
            for key, _, other in self._free:
                if other.rank < request.rank and self.keeps_its_place(other, request):
                    self._queue(request, max(key, request.key) + JUST_AFTER_S)
                    break
            else:
                if self.place(request):
                    request.is_placed = True
                    order.append(request)
                    for other in self._waiting.pop(request, ()):
                        del self._graph.waits[other]
                        self._offer(other)
        for request in requests:
            request.rank = inf
        for rank, request in enumerate(order):
            request.rank = float(rank)
        return order

    def _offer(self, request: R) -> None:
        if not self._waits(request, self.ahead_of(request)):
            request.key = self.key_of(request)
            self._queue(request, request.key)

    def _queue(self, request: R, key: float) -> None:
        heappush(self._free, (key, next(self._serial), request))

    def _waits(self, request: R, others: Iterable[tuple[R, Reason]]) -> bool:
        for wait in others:
            if not wait[0].is_placed and (request, wait[0]) not in self._waived:
                self._graph.waits[request] = wait
                self._waiting.setdefault(wait[0], []).append(request)
                if request in self._waiting and (cycle := self._graph.cycle_through(request)):
                    self._waive(
                        min(cycle, key=lambda each: (self._graph.waits[each][1], each.rank))
                    )
                return True
        return False

    def _waive(self, request: R) -> None:
        awaited, _ = self._graph.waits.pop(request)
        self._waived.add((request, awaited))
        self._waiting[awaited].remove(request)
        self.cycles_broken += 1
        self._offer(request)
