"""The slot coordinator: it chooses each vehicle's lane and place by cost, and revises both."""

from collections import Counter
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ocbf_traci.coordination.bookings import Booking
from ocbf_traci.coordination.changes import changes_along
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.order import is_far
from ocbf_traci.coordination.predecessors import meet
from ocbf_traci.coordination.reservations import TIME_PRICE, Reservations
from ocbf_traci.coordination.traffic import ROUNDING_S, Queues
from ocbf_traci.coordination.trip import Change, Trip
from ocbf_traci.coordination.windows import NARROWEST_M
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings

CHECK_PERIOD_S = 0.5
MOST_PATHS = 3
HOPELESS_S = 0.7  # an exit lane that is free this much later than another is not worth a quote
SPEED_ALLOWANCE_MPS = 2.0  # over the speed of the queue that a vehicle joins
# Costs to vehicles that have not arrived yet, in seconds of travel time.
CROSSING_COST_S = 0.6  # for each link that a path crosses
ROAD_PRICE = 2.0  # for each second until an exit lane is free again
BALANCE_PRICE = 1.0  # and once more for the lane that is free last
# A revision is tried for a newcomer with this delay, and kept only for this gain.
WORTH_REVISING_S = 0.8
IDLE_ROAD_S = 0.3
PASSING_GAIN_S = 0.1
SWITCHING_GAIN_S = 1.0
FURTHEST_PASS = 5  # places
FURTHEST_SWITCH = 3
LATEST_SWITCH_M = 100.0  # after entry


class _Option(NamedTuple):
    cost: float
    path: Path
    changes: list[Change]
    place: int
    booking: Booking


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
    ) -> None:
        super().__init__(network, zone, queues, settings)
        self._totals = totals
        self._reserved = Reservations(self.order, settings)
        self._alternatives: dict[Trip, Sequence[Path]] = {}
        self._exits: dict[Lane, None] = {}
        self._liked = 0.0  # when the newcomer would leave an empty zone, s
        self._checked = -inf

    def _tables(self, network: Network) -> None:
        return None

    def admit(self, trip: Trip, paths: Sequence[Path]) -> None:
        settings, reserved = self._settings, self._reserved
        entrant = self._register(trip)
        if settings.lane_choice or not settings.slot_lane_choice:
            paths = [self._choose_lane(entrant, paths)]
        self._take(trip, paths[0])
        paths = self._shortlist(paths) if is_far(trip) else paths[:1]
        last = self._last_place(trip)
        self._liked = -inf
        options: list[_Option] = []
        for path in sorted(paths, key=lambda path: self._free_at(path.exit, last)):
            # A lane that is still taken when another has already let the vehicle out cannot win.
            if (
                not options
                or self._free_at(path.exit, last) < options[0].booking.exit_time + HOPELESS_S
            ):
                options.append(self._option(trip, path, last))
        _, path, trip.changes, place, booking = min(options, key=lambda option: option.cost)
        trip.follow(path, self._queues)
        self.order.trips.insert(place, trip)
        reserved.stale.update(self.order.trips[place + 1 :])
        reserved.keep(trip, booking)
        self._totals.reservations += 1
        self._alternatives[trip] = paths
        self._exits.update(dict.fromkeys(path.exit for path in paths))
        self._liked = booking.exit_time - booking.delay
        if booking.delay > WORTH_REVISING_S:
            passed = settings.slot_reordering and not settings.order and self._try_passing(place)
            if passed:
                place -= passed
            elif settings.slot_revision:
                place -= self._try_switching(place)
        reserved.fit_windows(self.among_humans)
        self.order.relink(place)

    def leave(self, trip: Trip) -> None:
        super().leave(trip)
        self._forget(trip)

    def withdraw(self, trip: Trip) -> None:
        super().withdraw(trip)
        self._forget(trip)

    def tick(self, now: float) -> None:
        super().tick(now)
        if now >= self._checked + CHECK_PERIOD_S - ROUNDING_S:
            self._checked = now
            self._totals.revisions += self._reserved.repair(now, self.humans > 0)
            self._reserved.fit_windows(self.among_humans)

    def _forget(self, trip: Trip) -> None:
        self._reserved.cancel(trip)
        self._alternatives.pop(trip, None)

    def _reordered(self, trips: list[Trip], first: int) -> None:
        self.order.relink(first)
        self._reserved.stale.update(trips)
        for trip in trips:
            trip.merges = []

    def _shortlist(self, paths: Sequence[Path]) -> Sequence[Path]:
        """The plainest path, and those with the shortest queues."""
        if len(paths) <= MOST_PATHS:
            return paths
        queued = Counter(trip.path.exit for trip in self.order.trips)
        return [paths[0], *sorted(paths[1:], key=lambda path: queued[path.exit])[: MOST_PATHS - 1]]

    def _option(self, trip: Trip, path: Path, last: int) -> _Option:
        self._take(trip, path)
        place = self._usual_place(trip, last)
        booking = self._reserved.quote(trip, self.order.trips[:place], self.now)
        seconds = TIME_PRICE * booking.exit_time + CROSSING_COST_S * path.crossings
        cost = booking.cost + self._reserved.second * seconds
        return _Option(cost, path, trip.changes, place, booking)

    def _take(self, trip: Trip, path: Path, place: int | None = None) -> None:
        """In a slow queue a lane change can be left until later, where it wastes less road."""
        trip.follow(path, self._queues)
        last = self._last_to(path.exit, place)
        speed = (
            last.plan.tail.speeds[0] if last and last.plan and last.plan.goal >= last.end else inf
        )
        trip.changes = changes_along(trip, speed + SPEED_ALLOWANCE_MPS)
        if not self.among_humans:  # among them, the first gap may be the only one
            for change in trip.changes:
                change.earliest = max(change.first, change.point - NARROWEST_M)

    def _last_to(self, lane: Lane, place: int | None = None) -> Trip | None:
        earlier = reversed(self.order.trips[:place])
        return next((trip for trip in earlier if trip.path.exit is lane), None)

    def _free_at(self, lane: Lane, place: int | None = None) -> float:
        """When the newcomer could leave by an exit lane, behind those before a place."""
        last = self._last_to(lane, place)
        taken = self._reserved.bookings[last.vehicle].exit_time if last else -inf
        return max(self._liked, taken + self._settings.headway)

    def _total_cost(self, trips: Sequence[Trip]) -> float:
        """What some reservations will still cost, with a price on the road that they take up."""
        free = [self._free_at(lane) for lane in self._exits]
        seconds = ROAD_PRICE * sum(free) + BALANCE_PRICE * max(free)
        seconds += CROSSING_COST_S * sum(trip.path.crossings for trip in trips)
        own = sum(self._reserved.still_to_pay(trip, self.now) for trip in trips)
        return own + self._reserved.second * seconds

    def _rebook(self, order: list[Trip], places: Sequence[int], most: float) -> bool:
        """Book some trips again in a new order, and keep that if it costs less than ``most``."""
        reserved, chosen = self._reserved, [order[place] for place in places]
        old = [reserved.bookings[trip.vehicle] for trip in chosen]
        old_order, stale = self.order.trips, reserved.stale.copy()
        self.order.trips = order
        for place, trip in zip(places, chosen, strict=True):
            reserved.keep(trip, reserved.quote(trip, order[:place], self.now))
        if self._total_cost(chosen) < most:
            self._totals.revisions += len(chosen) - 1
            return True
        for trip, booking in zip(chosen, old, strict=True):
            reserved.keep(trip, booking)
        self.order.trips, reserved.stale = old_order, stale
        return False

    def _try_passing(self, place: int) -> int:
        """Let a newcomer go before the vehicle that delays it. Gives the places gained."""
        trips, bookings = self.order.trips, self._reserved.bookings
        trip = trips[place]
        near = range(max(0, place - FURTHEST_PASS), place)
        first = next(
            (at for at in near if trips[at].vehicle is bookings[trip.vehicle].behind), None
        )
        if first is None:
            return 0
        # Passing pays only if it puts to use road that would be idle before that vehicle.
        idle = bookings[trips[first].vehicle].exit_time - self._free_at(trip.path.exit, first)
        met = [at for at in range(first, place) if meet(trip, trips[at])]
        if (
            idle < IDLE_ROAD_S
            or any(trips[at].passed_over >= self._settings.slot_max_passes for at in met)
            or not all(
                self.order.may_precede(trip, each, gently=True) for each in trips[first:place]
            )
        ):
            return 0
        cost = self._total_cost([trip, *(trips[at] for at in met)])
        order = [*trips[:first], trip, *trips[first:place], *trips[place + 1 :]]
        most = cost - self._reserved.second * PASSING_GAIN_S
        if not self._rebook(order, [first, *(at + 1 for at in met)], most):
            return 0
        for at in met:
            trips[at].passed_over += 1
        return place - first

    def _try_switching(self, place: int) -> int:
        """Send a recent arrival who delays the newcomer to another exit lane, now that more is
        known. Gives how many places before the newcomer it is."""
        trips = self.order.trips
        near = range(place - 1, max(len(trips) - 1 - FURTHEST_SWITCH, 0) - 1, -1)
        same_exit = (at for at in near if trips[at].path.exit is trips[place].path.exit)
        first = next((at for at in same_exit if self._can_switch(trips[at])), None)
        if first is None:
            return 0
        other, later = trips[first], trips[first + 1 :]
        path, changes = other.path, other.changes
        most = self._total_cost(trips[first:]) - self._reserved.second * SWITCHING_GAIN_S
        paths = (each for each in self._alternatives[other] if each is not path)
        new = min(paths, key=lambda each: self._free_at(each.exit))
        if self._free_at(new.exit) > self._free_at(path.exit) - HOPELESS_S:
            return 0
        self._take(other, new, first)
        if (
            all(is_far(each) and (self.told_at_once or not each.cleared) for each in trips[first:])
            and not any(other.is_behind(each.vehicle) for each in later)
            and self._rebook(trips, range(first, len(trips)), most)
        ):
            self.rerouted.append(other)
            return place - first
        other.follow(path, self._queues)
        other.changes = changes
        return 0

    def _can_switch(self, trip: Trip) -> bool:
        queue = trip.vehicle.queue
        return (
            len(self._alternatives[trip]) > 1
            and trip.vehicle.x < trip.start + LATEST_SWITCH_M
            and queue is not None
            and queue.lane is trip.path.legs[0].lanes[0]
        )
