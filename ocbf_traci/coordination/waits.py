"""The wait-for graph: who waits for whom, and why. A cycle in it is broken at its weakest wait."""

from collections.abc import Hashable, Iterator
from enum import IntEnum
from typing import Generic, TypeVar


class Reason(IntEnum):
    """Why one waits for another, the weakest reason first."""

    CONTROLLER = 0  # a barrier of its controller holds it behind the other
    NO_ROOM = 1  # the road beyond is full until the other has gone
    LANE_CHANGE = 2  # one of the two is to move into the other's lane
    GIVES_WAY = 3  # the other goes first where their ways meet
    IN_LINE = 4  # the other is ahead of it on the road


Node = TypeVar("Node", bound=Hashable)


class WaitGraph(Generic[Node]):
    """Each waits for one other at most: the one that holds it now."""

    def __init__(self) -> None:
        self.waits: dict[Node, tuple[Node, Reason]] = {}

    def awaited_by(self, waiter: Node) -> Node | None:
        return self.waits[waiter][0] if waiter in self.waits else None

    def chain_from(self, waiter: Node) -> list[Node]:
        """It, and all that it waits for in turn. The last waits for nobody, or closes a cycle."""
        chain = {waiter: None}
        while waiter in self.waits and (waiter := self.waits[waiter][0]) not in chain:
            chain[waiter] = None
        return list(chain)

    def cycle_through(self, waiter: Node) -> list[Node]:
        """Those that wait for each other with it, the weakest wait first. Empty if none do."""
        chain = self.chain_from(waiter)
        if self.awaited_by(chain[-1]) is not waiter:
            return []
        return sorted(chain, key=lambda each: self.waits[each][1])

    def cycles(self) -> Iterator[list[Node]]:
        """Each cycle once, as from ``cycle_through``."""
        reached_from: dict[Node, Node] = {}
        for first in self.waits:
            waiter = first
            while waiter in self.waits and waiter not in reached_from:
                reached_from[waiter], waiter = first, self.waits[waiter][0]
            if reached_from.get(waiter) is first:
                yield self.cycle_through(waiter)
