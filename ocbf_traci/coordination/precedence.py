"""Put requests in an order, the soonest first, in which each comes after all that it must wait for.

A request that has to wait is parked on the one that it waits for, and these form the wait-for graph.
A request that would close a cycle in it is noticed as it is parked, and the cycle is broken there, at
its weakest reason. So the order that comes out has no cycle, whatever goes in.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, Generic, TypeVar

# Why one request waits for another, the weakest reason first.
NO_ROOM = 0  # the road beyond is full until the other has gone
LANE_CHANGE = 1  # the other is to move in ahead of it
CANNOT_YIELD = 2  # the other is too near, or too fast, to let it pass
IN_LINE = 3  # the other is ahead of it on the road

JUST_AFTER_S = 1e-6


class Request:
    """A vehicle's wish to pass some place."""

    __slots__ = ("is_placed", "key", "rank", "reason", "waiting", "waits_for")

    def __init__(self) -> None:
        self.rank = inf  # its place in the last order, if it had one
        self.key = 0.0  # of those that are free to go, the lowest goes first
        self.is_placed = False
        self.waits_for: Request | None = None
        self.reason = IN_LINE
        self.waiting: list[Any] = []  # those parked on it


C = TypeVar("C", bound=Request)


class Precedence(ABC, Generic[C]):
    def __init__(self) -> None:
        self.cycles_broken = 0
        self._free: list[tuple[float, int, C]] = []
        self._waived: set[tuple[Request, Request | None]] = set()
        self._serial = count()

    @abstractmethod
    def ahead_of(self, request: C) -> Iterable[tuple[C, int]]:
        """Those that must be placed before its key can be known, each with the reason."""

    @abstractmethod
    def key_of(self, request: C) -> float: ...

    @abstractmethod
    def rivals_of(self, request: C) -> Iterable[tuple[C, int]]:
        """Those that must go first after all, now that it would be next."""

    @abstractmethod
    def keeps_its_place(self, earlier: C, request: C) -> bool:
        """Whether one that was before it in the last order stays so, in spite of a higher key."""

    def place(self, request: C) -> bool:
        """Give a request the next place, or refuse it one. Those who wait for it then get none."""
        return True

    def order(self, requests: list[C]) -> list[C]:
        order: list[C] = []
        self._waived.clear()
        for request in requests:
            request.is_placed, request.waits_for, request.waiting = False, None, []
        for request in requests:
            self._offer(request)
        while self._free:
            request = heappop(self._free)[2]
            if self._parks(request, self.rivals_of(request)):
                continue
            for key, _, other in self._free:
                if other.rank < request.rank and self.keeps_its_place(other, request):
                    self._queue(request, max(key, request.key) + JUST_AFTER_S)
                    break
            else:
                if self.place(request):
                    request.is_placed = True
                    order.append(request)
                    for other in request.waiting:
                        self._offer(other)
        for request in requests:
            request.rank = inf
        for rank, request in enumerate(order):
            request.rank = float(rank)
        return order

    def _offer(self, request: C) -> None:
        request.waits_for = None
        if not self._parks(request, self.ahead_of(request)):
            request.key = self.key_of(request)
            self._queue(request, request.key)

    def _queue(self, request: C, key: float) -> None:
        heappush(self._free, (key, next(self._serial), request))

    def _parks(self, request: C, others: Iterable[tuple[C, int]]) -> bool:
        for other, reason in others:
            if not other.is_placed and (request, other) not in self._waived:
                request.waits_for, request.reason = other, reason
                other.waiting.append(request)
                if request.waiting:
                    self._break_any_cycle(request)
                return True
        return False

    def _break_any_cycle(self, request: C) -> None:
        chain: list[Any] = [request]
        while (following := chain[-1].waits_for) is not request:
            if following is None:
                return
            chain.append(following)
        weakest = min(chain, key=lambda each: (each.reason, each.rank))
        self._waived.add((weakest, weakest.waits_for))
        weakest.waits_for.waiting.remove(weakest)
        self.cycles_broken += 1
        self._offer(weakest)
