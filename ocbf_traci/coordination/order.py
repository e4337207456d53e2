"""The passing order of a zone.

A vehicle waits only for vehicles earlier in the order, and nobody is ahead of an earlier vehicle
on a lane that it needs. So the first vehicle can always go, and a zone cannot deadlock.
"""

from collections.abc import Callable, Collection

from ocbf_traci.coordination.traffic import STANDING_MPS, Vehicle
from ocbf_traci.coordination.trip import Trip
from ocbf_traci.coordination.yields import (
    Joiners,
    Users,
    is_kept,
    make_way_for_committed,
    note_trip,
    yields_of,
)
from ocbf_traci.road.model import Lane

NEAR_M = 40.0  # waiting places, for a lane change too, are within this of a stop line
FURTHEST_MOVE = 6  # places, at one sorting


class Order:
    def __init__(self, told_at_once: bool) -> None:
        self.trips: list[Trip] = []
        self.through: Users = {}  # the last vehicle to have left each link
        self._told_at_once = told_at_once

    def relink(self, first: int = 0) -> None:
        """Name the yields of every trip from ``first`` on."""
        users = dict(self.through)
        joiners: Joiners = {}
        for index, trip in enumerate(self.trips):
            if index >= first:
                trip.yields = yields_of(trip, users, joiners)
            note_trip(trip, users, joiners)
        make_way_for_committed(self.trips, first)

    def can_yield(self, trip: Trip, other: Trip, gently: bool = False) -> bool:
        """Whether ``trip`` could safely be told, now, to let ``other`` go first."""
        final = not self._told_at_once and trip.cleared and trip.vehicle.v > STANDING_MPS
        if not final and is_far(trip):
            return True
        users: Users = {}
        joiners: Joiners = {}
        note_trip(other, users, joiners)
        owed = yields_of(trip, users, joiners)
        return not (final and owed) and all(is_kept(trip, each, gently) for each in owed)

    def may_precede(self, trip: Trip, other: Trip, gently: bool = False) -> bool:
        return not trip.is_behind(other.vehicle) and self.can_yield(other, trip, gently)

    def last_place(self, trip: Trip) -> tuple[int, list[Trip]]:
        """Make way for a newcomer, and give the latest place that it can take.

        Those whom it blocks, or could not stop for, move to the back; they are returned too.
        """
        pressed = not is_far(trip)
        seeds = {
            other
            for other in self.trips
            if other.is_behind(trip.vehicle)
            or (pressed and not self.can_yield(trip, other) and self.may_precede(trip, other))
        }
        moved = self._with_dependants(seeds, len(self.trips))
        if any(trip.is_behind(other.vehicle) for other in moved):
            # It cannot go before its own leader, so only those whom it blocks give way.
            seeds = {other for other in seeds if other.is_behind(trip.vehicle)}
            moved = self._with_dependants(seeds, len(self.trips))
        if trip.zone.is_group and not all(self.may_precede(trip, other) for other in moved):
            # Paths that loop can leave no right order for now. It is mended when they meet.
            moved = []
        self._move(moved, len(self.trips))
        return len(self.trips) - len(moved), moved

    def earliest_place(self, trip: Trip, place: int, passes: Callable[[Trip], bool]) -> int:
        """Move a newcomer's place forward past those that it should, and safely can, pass."""
        while place:
            other = self.trips[place - 1]
            if not (passes(other) and self.may_precede(trip, other, gently=True)):
                break
            place -= 1
        return place

    def sort(self, due: Callable[[Trip], float], tolerance: float) -> int:
        """Move trips forward past those due later, where that is safe. Gives the first moved."""
        times = {trip: due(trip) for trip in self.trips}
        first = len(self.trips)
        for old, trip in enumerate(self.trips.copy()):
            sooner = {
                other
                for other in self.trips[max(0, old - FURTHEST_MOVE) : old]
                if times[other] > times[trip] + tolerance
            }
            new = self.earliest_place(trip, old, sooner.__contains__) if sooner else old
            if new < old:
                self.trips.insert(new, self.trips.pop(old))
                first = min(first, new)
        return first

    def demote(self, seeds: Collection[Trip], end: int) -> list[Trip]:
        """Put some trips, and all that depend on them, last among the first ``end``."""
        moved = self._with_dependants(seeds, end)
        if self.trips[end - len(moved) : end] == moved:
            return []
        self._move(moved, end)
        return moved

    def _move(self, moved: list[Trip], end: int) -> None:
        if moved:
            leaving = set(moved)
            latest = max(trip.priority for trip in self.trips[:end])
            self.trips[:end] = [trip for trip in self.trips[:end] if trip not in leaving] + moved
            for trip in moved:
                trip.priority = max(trip.priority, latest)

    def _with_dependants(self, seeds: Collection[Trip], end: int) -> list[Trip]:
        moved: list[Trip] = []
        if not seeds:
            return moved
        # Only the foremost on each lane, and those near a junction, can hold anyone else back.
        foremost: dict[Lane, Vehicle] = {}
        near: list[Trip] = []
        for trip in self.trips[:end]:
            if (
                trip in seeds
                or any(
                    trip.is_behind(foremost[lane]) for lane in trip.path.places if lane in foremost
                )
                or any(not self.can_yield(other, trip) for other in near)
            ):
                moved.append(trip)
                vehicle = trip.vehicle
                if vehicle.queue is not None:
                    known = foremost.get(vehicle.queue.lane)
                    if known is None or vehicle.position > known.position:
                        foremost[vehicle.queue.lane] = vehicle
                if not is_far(trip) or (trip.cleared and not self._told_at_once):
                    near.append(trip)
        return moved


def is_far(trip: Trip) -> bool:
    """Whether a vehicle can stop, gently, well before anywhere that it might have to wait."""
    line = trip.origin + trip.legs[0].line - NEAR_M
    vehicle = trip.vehicle
    return trip.can_stop(line, gently=True) and line - vehicle.x >= trip.guard.headway * vehicle.v
