"""The slot coordinator: it reserves each vehicle's way through the zone, and revises that."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from ocbf_traci.control.arcs import least_energy
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.course import Courses
from ocbf_traci.coordination.order import is_far
from ocbf_traci.coordination.planner import Booking, Motion, P, book, motion_of
from ocbf_traci.coordination.predecessors import meet, merges_for, predecessors
from ocbf_traci.coordination.traffic import Queues, Vehicle
from ocbf_traci.coordination.trip import COMFORTABLE_BRAKING, Merge, Trip
from ocbf_traci.results.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings

MARGIN_M = P("M", 0.6)  # beyond the guard's need, so that the guard stays idle
# Leaving sooner and faster leaves more room for vehicles that have not arrived yet.
TIME_PRICE = P("TP", 0.4)  # share of β
SPEED_REWARD = P("SR", 0.1)  # share of β, for each m/s
LEAST_TIME_WEIGHT = P("LW", 0.5)  # for those two, when time itself is nearly free
CROSSING_COST_S = P("CC", 0.3)  # for each further link that a path keeps others from using
ROAD_PRICE = P("RP", 2.0)
CHECK_PERIOD_S = 0.5
OFF_PLAN_M = 1.0
OFF_PLAN_MPS = 0.6
SLIP_S = 0.05
WORTH_REVISING_S = P("WR", 0.8)
LONGEST_CHAIN = int(P("LC", 3))
MOST_PASSED = int(P("MP", 5))
MOST_TRIES = 2
WORTH_PASSING_S = P("WP", 0.3)
MOST_REPAIRS = 4  # at one check
CALM_PERIOD_S = 3.0


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
    ) -> None:
        super().__init__(network, zone, queues, settings)
        self._totals = totals
        self._courses = Courses()
        self._bookings: dict[Vehicle, Booking] = {}
        self._worth = max(settings.time_weight, LEAST_TIME_WEIGHT)
        self._checked = -inf
        self._liked: dict[Trip, float] = {}  # when each would have left an empty zone, s
        self._stale: set[Trip] = set()  # their places in the order have changed

    def _tables(self, network: Network) -> None:
        return None

    def admit(self, trip: Trip, paths: Sequence[Path]) -> None:
        trip.cleared = self.told_at_once
        entrant = self._entrant(trip)
        trip.priority = self._order_rule(entrant)
        if self._settings.lane_choice or not self._settings.slot_lane_choice:
            paths = [self._choose_lane(entrant, paths)]
        self._take(trip, paths[0])
        if not is_far(trip):
            paths = paths[:1]
        last = self._last_place(trip)
        trips = self.order.trips
        best: tuple[float, Path, int, Booking] | None = None
        for path in paths[:3] if len(paths) <= 3 else self._shortlist(paths):
            self._take(trip, path)
            place = self._usual_place(trip, last)
            booking = self._book(trip, trips[:place])
            cost = booking.cost + self._worth * (TIME_PRICE * booking.exit_time + CROSSING_COST_S * path.crossings + P("LCC", 0.2) * path.changes)
            if best is None or cost < best[0]:
                best = (cost, path, place, booking)
        assert best is not None
        _, path, place, booking = best
        self._take(trip, path)
        trips.insert(place, trip)
        self._stale.update(trips[place + 1 :])
        self._keep(trip, booking)
        self._totals.reservations += 1
        self._liked[trip] = booking.exit_time - booking.delay
        if booking.delay > WORTH_REVISING_S:
            if self._settings.slot_reordering and not self._settings.order:
                place = self._try_passing(place)
            if self._settings.slot_revision:
                self._try_hurrying(trip)
        self.order.relink(place)

    def _reordered(self, trips: list[Trip], first: int) -> None:
        self.order.relink(first)
        self._stale.update(trips)
        for trip in trips:
            trip.merges = []

    def _shortlist(self, paths: Sequence[Path]) -> list[Path]:
        trips = self.order.trips
        return [paths[0], *sorted(paths[1:], key=lambda p: sum(t.path.exit is p.exit for t in trips))[:2]]

    def _take(self, trip: Trip, path: Path) -> None:
        super()._take(trip, path)
        if not self.among_humans:
            for change in trip.changes:
                change.earliest = max(change.earliest, change.point - P("EC", 30))

    def _book(self, trip: Trip, earlier: Sequence[Trip], price: float = 0.0) -> Booking:
        goal, course = self._courses.ahead_of(trip)
        ahead = predecessors(trip, earlier, self.order.through, self._motion)
        weights = (self._settings.time_weight, self._worth * TIME_PRICE + price, self._worth * SPEED_REWARD)
        booking = book(trip, goal, course, ahead, self.now, weights, self._margin(trip))
        booking.merges = merges_for(trip, ahead, booking.plan.tail.speeds[0])
        booking.promised = [(each.vehicle, self._bookings[each.vehicle].exit_time) for each in ahead if each.vehicle in self._bookings]
        return booking

    def _margin(self, trip: Trip) -> float:
        settings, guard = self._settings, trip.guard
        age = 2 * settings.delay + (2 * guard.step * settings.loss / (1 - settings.loss))
        age += settings.trigger_timeout - guard.step if settings.trigger == "event" else 0.0
        blind = trip.vehicle.build.hardest_braking * (max(age, 0.0) + guard.step) ** 2 / 2
        return MARGIN_M + blind + P("NM", 1.0) * guard.drift + 2 * settings.sensor_gap_error

    def _motion(self, vehicle: Vehicle) -> Motion:
        booking = self._bookings.get(vehicle)
        return booking.motion if booking else Motion.guessed(vehicle, self.now)

    def _keep(self, trip: Trip, booking: Booking) -> None:
        self._bookings[trip.vehicle], trip.plan, trip.merges = booking, booking.plan, booking.merges
        self._stale.discard(trip)

    def _total_cost(self, trips: list[Trip]) -> float:
        """What some reservations will still cost, with a price on the road that they take up."""
        total, last = 0.0, {}
        for trip in trips:
            booking = self._bookings[trip.vehicle]
            total += booking.cost - booking.plan.arc.spent(self.now - booking.plan.start_time)
            last[trip.path.exit] = booking.exit_time
        return total + self._worth * ROAD_PRICE * sum(last.values())

    def _rebook(self, order: list[Trip], places: Sequence[int], prices: Sequence[float]) -> bool:
        """Book some trips again in a new order, and keep that if it lowers their total cost."""
        chosen = [order[place] for place in places]
        old = [self._bookings[trip.vehicle] for trip in chosen]
        before = self._total_cost(chosen)
        for place, price in zip(places, prices, strict=True):
            self._keep(order[place], self._book(order[place], order[:place], price))
        if self._total_cost(chosen) < before - 1e-3:
            self._totals.revisions += len(chosen)
            return True
        for trip, booking in zip(chosen, old, strict=True):
            self._keep(trip, booking)
        return False

    def _try_passing(self, place: int) -> int:
        """Let a delayed newcomer go before those who delay it, if alone it would be there sooner."""
        trips, settings = self.order.trips, self._settings
        trip = trips[place]
        for _ in range(MOST_TRIES):
            blocker = self._bookings[trip.vehicle].behind
            near = range(max(0, place - MOST_PASSED), place)
            first = next((at for at in near if trips[at].vehicle is blocker), None)
            if first is None or self._liked[trips[first]] < self._liked[trip] + WORTH_PASSING_S:
                break
            met = [at for at in range(first, place) if meet(trip, trips[at])]
            if any(trips[at].passed_over >= settings.slot_max_passes for at in met) or not all(
                self.order.may_precede(trip, other, gently=True) for other in trips[first:place]
            ):
                break
            order = [*trips[:first], trip, *trips[first:place], *trips[place + 1 :]]
            if not self._rebook(order, [first, *(at + 1 for at in met)], [0.0] * (len(met) + 1)):
                break
            for at in met:
                trips[at].passed_over += 1
            trips[:], place = order, first
        return place

    def _try_hurrying(self, trip: Trip) -> None:
        """Make the vehicles that delay a newcomer pay for that, so that they go sooner."""
        trips = self.order.trips
        places = {each.vehicle: place for place, each in enumerate(trips)}
        chain = [trip.vehicle]
        while (blocker := self._bookings[chain[0]].behind) is not None:
            if blocker not in places or len(chain) > LONGEST_CHAIN:
                return
            chain.insert(0, blocker)
        if len(chain) > 1:
            price = self._worth * P("HP", 0.3)
            prices = [price * (len(chain) - 1 - at) for at in range(len(chain))]
            self._rebook(trips, [places[vehicle] for vehicle in chain], prices)

    def leave(self, trip: Trip) -> None:
        super().leave(trip)
        self._bookings.pop(trip.vehicle, None)
        self._liked.pop(trip, None)
        self._stale.discard(trip)

    def withdraw(self, trip: Trip) -> None:
        super().withdraw(trip)
        self._bookings.pop(trip.vehicle, None)
        self._liked.pop(trip, None)
        self._stale.discard(trip)

    def tick(self, now: float) -> None:
        super().tick(now)
        if now >= self._checked + CHECK_PERIOD_S - 1e-6:
            self._checked = now
            self._repair()

    def _repair(self) -> None:
        """Revise the reservations that can no longer be kept, the earliest first."""
        trips, bookings, repairs = self.order.trips, self._bookings, 0
        for place, trip in enumerate(trips):
            booking = bookings[trip.vehicle]
            slipped = any(
                other in bookings and bookings[other].exit_time > promised + SLIP_S
                for other, promised in booking.promised
            )
            if slipped or trip in self._stale or not self._can_keep(trip, booking):
                # When much is going wrong, as among humans, it is no use to revise at every check.
                hurried = repairs < MOST_REPAIRS and not self.humans
                if not hurried and self.now - booking.made_at < CALM_PERIOD_S:
                    continue
                repairs += 1
                self._keep(trip, self._book(trip, trips[:place]))
                self._totals.revisions += 1

    def _can_keep(self, trip: Trip, booking: Booking) -> bool:
        """A vehicle that is off its trajectory gets a new one to the same reservation, if it can."""
        plan, vehicle, now = booking.plan, trip.vehicle, self.now
        position, speed, _ = plan.state(now)
        if vehicle.x > plan.goal and trip.end - vehicle.x > 30:
            return False
        off = abs(position - vehicle.x)
        if off < OFF_PLAN_M + trip.guard.drift and abs(speed - vehicle.v) < OFF_PLAN_MPS:
            return True
        duration, distance = plan.goal_time - now, plan.goal - vehicle.x
        if duration < 2.0 or distance <= 0:
            return off < 3 * OFF_PLAN_M + trip.guard.drift and abs(speed - vehicle.v) < 3 * OFF_PLAN_MPS
        fastest = max(vehicle.v, self._courses.ahead_of(trip)[1].fastest)
        arc = least_energy(distance, duration, vehicle.v, min(fastest, plan.tail.speeds[0]), 0.0, fastest)
        if not arc or arc.cruise_from > arc.cruise_to or not -COMFORTABLE_BRAKING < min(arc.u, arc.end_u) or max(arc.u, arc.end_u) > trip.u_max:
            return False
        extra = arc.energy - plan.arc.energy + plan.arc.spent(now - plan.start_time)
        if extra > P("EX", 0.5):
            return False
        plan = replace(plan, start_time=now, start=vehicle.x, arc=arc)
        cost = booking.cost - booking.plan.arc.energy + arc.energy
        self._keep(trip, replace(booking, plan=plan, motion=motion_of(plan), cost=cost))
        return True
