"""The roadside unit of a zone. It keeps the order and names partners; it computes no control."""

from collections import Counter
from collections.abc import Sequence
from math import inf

from ocbf_traci.control.plugins import UserCode, load
from ocbf_traci.coordination import blocking
from ocbf_traci.coordination.changes import changes_along
from ocbf_traci.coordination.fifo import TablePartners, rear_end_point
from ocbf_traci.coordination.order import NEAR_M, Order
from ocbf_traci.coordination.policies import (
    Entrant,
    LaneOption,
    LaneRule,
    OrderRule,
    first_come,
    shortest_queue,
)
from ocbf_traci.coordination.traffic import STANDING_MPS, Queues
from ocbf_traci.coordination.trip import COMFORTABLE_BRAKING, Trip
from ocbf_traci.coordination.yields import note_user
from ocbf_traci.errors import RunError
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import SIGHT_M, Zone, approaches
from ocbf_traci.settings import Settings

USUAL_SPEED_SHARE = 0.8  # of the highest limit
SAME_TIME_S = 1.0  # approaches this alike count as equal, so that first come is first served
SHORTEST_RUN_UP_M = 150.0  # for opening a gap before a lane change
REVIEW_S = 1.0
LOCKED_S = 4.0
QUEUE_SPEED_MPS = 8.0
NOTICE_S = 3.0  # over an imperfect link, a place is made final this long before it is needed


def link_is_perfect(settings: Settings) -> bool:
    return not (settings.delay or settings.loss or settings.blackouts)


def _is_near(trip: Trip) -> bool:
    vehicle = trip.vehicle
    if trip.changes and vehicle.v < blocking.SLOW_MPS:
        return True
    return trip.next_line() - vehicle.x < NEAR_M + vehicle.v**2 / COMFORTABLE_BRAKING


def _due_in(trip: Trip) -> float:
    return (trip.waiting_line() - trip.vehicle.x) / max(trip.vehicle.v, QUEUE_SPEED_MPS)


class Coordinator:
    """The paper's coordinator: a vehicle's lane and turn are settled when it arrives."""

    def __init__(self, network: Network, zone: Zone, queues: Queues, settings: Settings) -> None:
        self.zone = zone
        self.told_at_once = link_is_perfect(settings)
        self.order = Order(self.told_at_once)
        self.humans = 0  # vehicles in the zone that keep no order
        self.among_humans = False
        self.rerouted: list[Trip] = []  # given another path since they were admitted
        self.now = 0.0
        # On a short approach, vehicles matter before they have been taken over.
        entries = approaches(network, zone)
        self._fringe = {e.id for e in entries if all(link.turns_round for link in e.feeders)}
        self._exposed = any(
            zone.reach[e.id] < SIGHT_M and e.id not in self._fringe for e in entries
        )
        self._settings = settings
        self._queues = queues
        self._partners: TablePartners | None = self._tables(network)
        self._order_rule: OrderRule = first_come
        self._lane_rule: LaneRule = shortest_queue
        if settings.order:
            self._order_rule = UserCode(settings.order, load(settings.order)).number
        if settings.lane_choice:
            self._lane_rule = UserCode(settings.lane_choice, load(settings.lane_choice))
        fastest = max(lane.speed for name in zone.starts for lane in network.edges[name].lanes)
        self._usual_speed = USUAL_SPEED_SHARE * min(fastest, settings.v_max)
        self._keeps_clear = zone.kind not in ("merge", "on-ramp", "lane drop", "weave")
        self._reviewed = self._unlocked = -inf
        self._turns = -1

    def _tables(self, network: Network) -> TablePartners | None:
        return TablePartners(network, self.zone)

    def admit(self, trip: Trip, paths: Sequence[Path]) -> None:
        """Give a vehicle its path and its place."""
        entrant = self._register(trip)
        self._take(trip, self._choose_lane(entrant, paths))
        self._place_changes(trip, needed=paths[0].changes)
        place = self._usual_place(trip, self._last_place(trip))
        self.order.trips.insert(place, trip)
        self._reordered(self.order.trips[place:], place)

    def moved(self, trip: Trip, left: int, sideways: bool) -> None:
        """A vehicle is on another lane of its path. It was on leg ``left`` before."""
        self._note_links(trip, trip.path.legs[left : trip.leg])
        if trip.changes:
            assert trip.vehicle.queue is not None
            lane = trip.vehicle.queue.lane
            trip.changes = [
                change
                for change in trip.changes
                if change.target is not lane and trip.distance_to(change.target, 0.0) is not None
            ]
        if sideways:
            self.order.relink(self.order.trips.index(trip))
        if self._partners:
            self._partners.moved(trip, sideways)

    def leave(self, trip: Trip) -> None:
        """A vehicle has reached the end of the zone."""
        self._note_links(trip, trip.legs)
        self.order.trips.remove(trip)
        trip.changes = []
        if self._partners:
            self._partners.leave(trip)

    def withdraw(self, trip: Trip) -> None:
        """A vehicle has vanished, has left its path, or is no longer commanded."""
        self.order.trips.remove(trip)
        trip.changes, trip.merges, trip.hold = [], [], inf
        self.order.relink()
        if self._partners:
            self._partners.withdraw(trip)

    def tick(self, now: float) -> None:
        self.now = now
        self.among_humans = self._exposed or self.humans > 0
        trips = self.order.trips
        if self._keeps_clear:
            blocking.hold_for_room(trips, self._queues, self._fringe)
        if not self.told_at_once:
            self._make_places_final()
        if now >= self._reviewed + REVIEW_S:
            self._reviewed = now
            self._review()

    def may_change_lane(self, trip: Trip) -> bool:
        """Whether the next lane change keeps the target lane in the order's sequence."""
        target, position, earlier = trip.changes[0].target, trip.vehicle.position, True
        for other in self.order.trips:
            if other is trip:
                earlier = False
            elif earlier:
                distance = other.distance_to(target, position)
                if distance is not None and distance > 0:
                    return False
            elif other.vehicle.queue is self._queues[target] and other.vehicle.position > position:
                return False
        return True

    def _review(self) -> None:
        """Let those who can go pass those who cannot."""
        trips = self.order.trips
        if self.humans and not self._settings.order:
            # Humans hold some lanes up more than others, so arrival soon says little.
            first = self.order.sort(_due_in, SAME_TIME_S)
            if first < len(trips):
                self._reordered(trips[first:], first)
        if not any(trip.vehicle.v < blocking.SLOW_MPS or trip.hold < inf for trip in trips):
            return
        if self.zone.is_group and self._break_lock():
            return
        self._demote(blocking.tangled(trips), len(trips))
        stuck = blocking.blocked(trips)
        # Only vehicles that are about to need their turn gain from passing.
        ready = [at for at, trip in enumerate(trips) if trip not in stuck and _is_near(trip)]
        if ready:
            self._demote(stuck, ready[-1] + 1)
        blocking.drop_stalled_partners(trips, self.now)

    def _break_lock(self) -> bool:
        """Paths that loop through a group of junctions can leave the first vehicle behind one that
        waits for it. Then the vehicles that have room take turns at being first."""
        trips = self.order.trips
        if any(self.now - trip.vehicle.moved_at < LOCKED_S for trip in trips):
            return False
        free = [
            trip
            for trip in blocking.free_to_go(trips)
            if all(
                self.order.can_yield(other, trip) or other.is_inside
                for other in trips
                if other is not trip
            )
        ]
        if free and self.now >= self._unlocked + LOCKED_S:
            self._unlocked, self._turns = self.now, self._turns + 1
            trips.insert(0, trips.pop(trips.index(free[self._turns % len(free)])))
            self._revoke(trips)
            self._reordered(trips, 0)
        return bool(free)

    def _demote(self, seeds: set[Trip], end: int) -> None:
        first = next((place for place, trip in enumerate(self.order.trips) if trip in seeds), 0)
        moved = self.order.demote(seeds, end)
        if moved:
            self._revoke(moved)
            self._reordered(self.order.trips[first:], first)

    def _last_place(self, trip: Trip) -> int:
        place, moved = self.order.last_place(trip)
        if moved:
            self._revoke(moved)
            self._reordered(self.order.trips, 0)
        return place

    def _usual_place(self, trip: Trip, last: int) -> int:
        later = trip.priority + (0.0 if self._settings.order else SAME_TIME_S)
        return self.order.earliest_place(trip, last, lambda other: other.priority > later)

    def _revoke(self, moved: list[Trip]) -> None:
        """Only a standing vehicle gives up a place that was final."""
        for trip in moved:
            if trip.vehicle.v <= STANDING_MPS:
                trip.revoked_at = self.now

    def _reordered(self, trips: list[Trip], first: int) -> None:
        self.order.relink(first)
        if self._partners:
            self._partners.reorder(trips)

    def _make_places_final(self) -> None:
        notice_s = NOTICE_S + 2 * self._settings.delay
        for trip in self.order.trips:
            if not trip.cleared:
                reach = trip.horizon + NEAR_M + notice_s * trip.vehicle.v
                trip.cleared = trip.waiting_line() - trip.vehicle.x < reach

    def _note_links(self, trip: Trip, legs: Sequence[Leg]) -> None:
        links = [(leg.link, trip.origin + leg.line) for leg in legs if leg.link]
        note_user(self.order.through, trip, links)

    def _register(self, trip: Trip) -> Entrant:
        vehicle, build = trip.vehicle, trip.vehicle.build
        line = trip.next_line()
        distance = (trip.end if line == inf else line) - vehicle.x
        expected = self.now + distance / self._usual_speed
        entrant = Entrant(
            vehicle.id,
            self.zone.id,
            self.now,
            vehicle.lane_id,
            vehicle.v,
            build.true_length,
            build.vehicle_class,
            expected,
        )
        trip.cleared, trip.priority = self.told_at_once, self._order_rule(entrant)
        return entrant

    def _choose_lane(self, entrant: Entrant, paths: Sequence[Path]) -> Path:
        if len(paths) == 1:
            return paths[0]
        queued = Counter(trip.path.exit for trip in self.order.trips)
        options = [LaneOption(p.exit.id, queued[p.exit], p.changes, p.end) for p in paths]
        chosen = self._lane_rule(entrant, options)
        if chosen not in options:
            raise RunError(
                f"{self._settings.lane_choice} returned {chosen!r}. Return one of the options."
            )
        return paths[options.index(chosen)]

    def _take(self, trip: Trip, path: Path) -> None:
        trip.follow(path, self._queues)
        trip.changes = changes_along(trip)

    def _place_changes(self, trip: Trip, needed: int) -> None:
        """A change that the route does not need waits for the paper's L_i,1."""
        if len(trip.changes) != 1 or needed:
            return
        change, ahead = trip.changes[0], trip.vehicle.ahead
        leader = next((other for other in self.order.trips if other.vehicle is ahead), None)
        point = rear_end_point(trip, leader, self._settings.time_weight) if leader else inf
        if not self.among_humans:  # among humans, the first gap may be the only one
            change.earliest = max(change.earliest, min(point, change.point))
        change.point = min(change.point, max(point, trip.vehicle.x + SHORTEST_RUN_UP_M))
