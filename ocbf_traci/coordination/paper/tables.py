"""The paper's extended queue tables, for any number of queues and merging points."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Who = TypeVar("Who")


@dataclass(eq=False, slots=True)
class Row(Generic[Who]):
    who: Who
    exit: Hashable  # the paper's type: the queue that it belongs to
    lane: Hashable  # the current one
    origin: Hashable
    points: tuple[Hashable, ...]  # in the order in which it passes them
    passed: int = 0  # how many of them
    listed: set[Hashable] = field(default_factory=set)  # the queues that hold it


@dataclass(slots=True)
class Lookup(Generic[Who]):
    leader: Row[Who] | None  # the paper's i_p
    partners: dict[Hashable, Row[Who]]  # by merging point: the paper's j and k


class QueueTables(Generic[Who]):
    """A first-in-first-out queue for each exit lane.

    ``queues_at`` gives, for each merging point, the queues whose vehicles can pass it. A vehicle
    is listed in another queue than its own for as long as it has such a point ahead.
    """

    def __init__(self, queues_at: Mapping[Hashable, Set[Hashable]]) -> None:
        self._queues_at = queues_at
        self.queues: dict[Hashable, list[Row[Who]]] = {}
        self.retained: dict[Hashable, Row[Who]] = {}  # the last to leave by each exit

    def arrive(self, row: Row[Who]) -> None:
        """Event (i): a vehicle joins the end of its queues."""
        row.listed = self._queues_of(row)
        for name in row.listed:
            self.queues.setdefault(name, []).append(row)

    def leave(self, row: Row[Who]) -> None:
        """Events (ii) and (iv): a vehicle leaves the zone, and takes the top row of its queue.

        The vehicle that had that row is dropped. Any rows between are of vehicles that it has
        overtaken, so this also puts the queue back in order of position.
        """
        self.remove(row)
        if row.exit in self.retained:
            self.remove(self.retained[row.exit])
        row.lane, row.passed, row.listed = row.exit, len(row.points), {row.exit}
        self.retained[row.exit] = row
        self.queues[row.exit].insert(0, row)

    def change_lane(self, row: Row[Who], lane: Hashable) -> None:
        """Event (iii): the current lane changes."""
        row.lane = lane

    def pass_points(self, row: Row[Who], passed: int) -> None:
        """A vehicle is dropped from the queues that it can no longer meet."""
        row.passed = passed
        listed = self._queues_of(row)
        for name in row.listed - listed:
            self.queues[name].remove(row)
        row.listed &= listed

    def remove(self, row: Row[Who]) -> None:
        for name in row.listed:
            self.queues[name].remove(row)
        row.listed = set()

    def look_up(self, row: Row[Who]) -> Lookup[Who]:
        """Search a vehicle's own queue from its row upward.

        The first row that shares a point is the partner there. If that row also shares the rest
        of the path, following it is enough, and the later points need no partner. With two points
        this gives the paper's four cases.
        """
        queue = self.queues[row.exit]
        found: Lookup[Who] = Lookup(None, {})
        unmatched = list(row.points[row.passed :])
        for index in range(queue.index(row) - 1, -1, -1):
            other = queue[index]
            if found.leader is None and other.lane == row.lane:
                found.leader = other
            for point in unmatched.copy():
                if point in unmatched and point in other.points:
                    found.partners[point] = other
                    rest = row.points[row.points.index(point) :]
                    same_way = other.exit == row.exit and other.points[-len(rest) :] == rest
                    settled = rest if same_way else (point,)
                    unmatched = [each for each in unmatched if each not in settled]
            if found.leader is not None and not unmatched:
                break
        return found

    def _queues_of(self, row: Row[Who]) -> set[Hashable]:
        return {row.exit}.union(*(self._queues_at[point] for point in row.points[row.passed :]))
