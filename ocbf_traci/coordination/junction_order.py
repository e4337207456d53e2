"""Who goes before whom at each junction of a zone."""

from collections.abc import Iterator, Mapping
from math import inf

from ocbf_traci.coordination.booking import Booking, Reservation
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.lane_order import Owed
from ocbf_traci.coordination.precedence import (
    CANNOT_YIELD,
    IN_LINE,
    LANE_CHANGE,
    NO_ROOM,
    Precedence,
)
from ocbf_traci.coordination.room import Room
from ocbf_traci.coordination.turns import Turns
from ocbf_traci.road.model import Lane
from ocbf_traci.road.sweeps import AFTER_THE_EXIT_M
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.agent import Scene
from ocbf_traci.safety.constraint import LINE_MARGIN_M, stop_at
from ocbf_traci.safety.giving_way import can_keep, give_way
from ocbf_traci.safety.sources.humans import LOOK_AHEAD_S, encounters, first_gap
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

# A vehicle further back than this in a queue gets no turn yet, which keeps a jam cheap.
LONGEST_QUEUE, LONGEST_WAIT_S = 8, 25.0
BEHIND_A_HUMAN_S = 8.0  # expected to be lost behind one who stands, or has to give way


class JunctionOrder(Precedence[Reservation]):
    """The vehicle that can be there sooner goes first, so two queues take turns."""

    def __init__(self, scene: Scene, forecaster: Forecaster, room: Room) -> None:
        super().__init__()
        self.by_priority = False
        self.tolerance_s = 0.0  # an order is kept unless the other is better by this
        self.most_passes = inf
        self._scene = scene
        self._sweeps = scene.sweeps
        self._forecaster = forecaster
        self._room = room
        self._last_on: dict[Lane, Reservation] = {}
        self._queued: dict[Lane, int] = {}
        self._near: list[Reservation] = []  # those that might not be able to give way
        self._bookings: Mapping[Vehicle, Booking] = {}
        self.turns = Turns(scene.sweeps)

    def update(
        self,
        bookings: Mapping[Vehicle, Booking],
        lane_ranks: Mapping[str, Mapping[Booking, float]],
        owed: Owed,
    ) -> None:
        """Add to each CAV's list what it owes to those before it, or the line where it waits."""
        self._bookings = bookings
        claims = [each for booking in owed for each in self._open(booking)]
        if not claims:
            return
        self.turns.begin(bookings, owed)
        self._last_on, self._queued = {}, {}
        self._near = [each for each in claims if self._is_near(each)]
        self._room.begin()

        def place_in_line(claim: Reservation) -> tuple[float, float]:
            ranks = lane_ranks.get(claim.links[0][0].source.edge, {})
            to_go = claim.line - claim.booking.vehicle.x
            return -1.0 if to_go < 0 else ranks.get(claim.booking, -1.0), to_go

        claims.sort(key=place_in_line)
        for claim in claims:
            if claim.previous is None or claim.previous.line < claim.booking.vehicle.x:
                self._line_up(claim)
        self.order(claims)
        for claim in claims:
            if not claim.is_placed and (claim.previous is None or claim.previous.is_placed):
                owed[claim.booking].append(
                    stop_at("no room" if claim.is_held else "no turn", claim.wait_at)
                )
            claim.is_final &= claim.is_placed

    def ahead_of(self, claim: Reservation) -> Iterator[tuple[Reservation, int]]:
        booking, ahead = claim.booking, claim.ahead
        if claim.previous:
            yield claim.previous, IN_LINE
        while ahead and not ahead.is_placed:
            if not (ahead.booking.change or booking.change):
                yield ahead, IN_LINE
            elif booking.agent.can_stop(claim.line):
                yield ahead, LANE_CHANGE
            ahead = ahead.ahead
        leader = (
            self._bookings.get(booking.trip.leader)
            if booking.change and booking.trip.leader
            else None
        )
        if leader and leader.reservations and not claim.previous:
            yield leader.reservations[0], LANE_CHANGE

    def key_of(self, claim: Reservation) -> float:
        booking, now = claim.booking, self._scene.now
        if self.by_priority and booking.trip.zone not in self._scene.mixed:
            claim.soonest, claim.is_late = now, False
            return booking.priority
        free, claim.speed = booking.free(now).passing(claim.line)
        soonest = free + (claim.previous.delay if claim.previous else 0.0)
        if claim.ahead and claim.ahead.is_placed:
            soonest = max(
                soonest, claim.ahead.time + self._headway_s(claim, claim.ahead.booking.vehicle)
            )
        claim.soonest = max(soonest, self._after_humans(claim, free, soonest))
        claim.delay = claim.soonest - free
        claim.is_late = claim.soonest > soonest or bool(
            claim.ahead and claim.ahead.is_late and claim.delay
        )
        return booking.priority + claim.soonest - soonest if self.by_priority else claim.soonest

    def rivals_of(self, claim: Reservation) -> Iterator[tuple[Reservation, int]]:
        for link, line in claim.links[1:]:
            if line < claim.booking.vehicle.x:
                continue
            if (last := self._last_on.get(link.source)) and last is not claim.following:
                yield last, IN_LINE
        for other in self._near:
            if (
                not other.is_placed
                and other.booking is not claim.booking
                and self._goes_first(other, claim)
            ):
                yield other, CANNOT_YIELD
        if claim.following and claim.booking.agent.can_stop(claim.line):
            yield from self._filling_the_road(claim, claim.following)

    def keeps_its_place(self, earlier: Reservation, claim: Reservation) -> bool:
        protected = earlier.booking.passed_over >= self.most_passes and not earlier.is_late
        return (protected or earlier.key < claim.key + self.tolerance_s) and self._meet(
            earlier, claim
        )

    def place(self, claim: Reservation) -> bool:
        booking, lane, now = claim.booking, claim.links[0][0].source, self._scene.now
        agent, queued = booking.agent, self._queued.get(lane, 0)
        if agent.stop < claim.line:
            return False
        wait_s = max(claim.soonest - now, queued * agent.ability.safe_set.headway)
        is_far_back = queued >= LONGEST_QUEUE and wait_s > LONGEST_WAIT_S
        if is_far_back and agent.can_stop(claim.wait_at - SIGHT_M / 2, gently=True):
            return False
        claim.is_held = not self._room.reserve(claim, self._can_hold(claim))
        if claim.is_held:
            return False
        self._queued[lane] = queued + 1
        self.turns.give(claim, is_near=claim in self._near)
        if claim.previous is None:
            agent.orders.after_cavs = claim.time
        claim.time = max(claim.time, claim.soonest)
        claim.delay += claim.time - claim.soonest
        if claim.previous is None:
            agent.orders.delay = (claim.delay, claim.line)
        if self.most_passes < inf:
            self._count_passes(claim)
        if claim.following and claim.line >= booking.vehicle.x:
            self._line_up(claim.following)
        return True

    def _open(self, booking: Booking) -> list[Reservation]:
        reservations, vehicle = booking.reservations, booking.vehicle
        clear_m = vehicle.build.size[0] + AFTER_THE_EXIT_M
        while reservations:
            first = reservations[0]
            link, line = first.links[0]
            if vehicle.x <= line + link.length + clear_m:
                break
            if len(first.links) > 1 and vehicle.x <= first.links[1][1]:
                break  # it may not wait there, so it stays past the line
            self.turns.note_gone(vehicle, [first.links.pop(0)])
            if first.links:
                first.line = first.links[0][1]
            else:
                del reservations[0]
                if reservations:
                    reservations[0].previous = None
        booking.agent.orders.turns, booking.agent.orders.delay = {}, None
        for each in reservations:
            each.ahead = None
        return reservations

    def _line_up(self, claim: Reservation) -> None:
        lane = claim.links[0][0].source
        claim.ahead, self._last_on[lane] = self._last_on.get(lane), claim

    def _after_humans(self, claim: Reservation, free: float, soonest: float) -> float:
        """When it can be at the line, after the humans on its lane and those it gives way to."""
        booking, scene = claim.booking, self._scene
        vehicle, (link, line), leader = booking.vehicle, claim.links[0], booking.trip.leader
        if booking.trip.zone not in scene.mixed or vehicle.x > line:
            return soonest
        if leader and not leader.commanded and leader.x < inf and not claim.previous:
            its_line = line - vehicle.x - booking.trip.gap + leader.x
            time = self._forecaster.passing(leader, its_line)[0] + self._headway_s(claim, leader)
            if leader.x < its_line and (
                leader.v <= STANDING_MPS or (link.yields_to and link.state != "Z")
            ):
                return max(soonest, time) + BEHIND_A_HUMAN_S
            soonest = max(soonest, time)
        if link.yields_to and link.state != "Z" and soonest < scene.now + LOOK_AHEAD_S:
            meetings = encounters(booking.agent, scene, link, line)
            return free + first_gap(meetings, booking.free(scene.now), soonest - free, scene.now)[1]
        return soonest

    def _headway_s(self, claim: Reservation, ahead: Vehicle) -> float:
        return claim.booking.headway_s(
            ahead.build.length + claim.booking.agent.ability.clearance, claim.speed
        )

    def _is_near(self, claim: Reservation) -> bool:
        agent = claim.booking.agent
        headway_m = agent.ability.safe_set.headway * agent.vehicle.v
        return self._is_bound(claim) or not agent.can_stop(claim.wait_at - headway_m, gently=True)

    def _is_bound(self, claim: Reservation) -> bool:
        """Over an imperfect link, a vehicle that is on its way might not hear of a change."""
        return claim.is_final and claim.booking.vehicle.v > STANDING_MPS

    def _can_hold(self, claim: Reservation) -> bool:
        gently = claim.rank < inf
        return claim.booking.agent.can_stop(claim.line, gently) and not self._is_bound(claim)

    def _meet(self, one: Reservation, other: Reservation) -> bool:
        size, its_size = one.booking.vehicle.build.size, other.booking.vehicle.build.size
        return any(
            link.junction == its_link.junction
            and link.source is not its_link.source
            and self._sweeps.overlap(link, size, its_link, its_size)
            for link, _ in one.links
            for its_link, _ in other.links
        )

    def _goes_first(self, near: Reservation, claim: Reservation) -> bool:
        """Whether one that is near must go before a claim. If both are, the one that would find it
        harder to give way goes first."""
        if claim.rank < near.rank < inf or not self._meet(near, claim):
            return False
        its = self._effort(near, claim)
        if its == 0 or near.rank < claim.rank < inf:
            return its > 0
        own = self._effort(claim, near)
        to_go = [(each.rank, each.line - each.booking.vehicle.x) for each in (near, claim)]
        return its > own or (its == own and to_go[0] < to_go[1])

    def _effort(self, claim: Reservation, first: Reservation) -> int:
        """To let another go first: 0 is easy, 1 needs firm braking, 2 cannot, 3 is in the way."""
        if self._is_bound(claim):
            return 2
        agent, other, effort = claim.booking.agent, first.booking.vehicle, 0
        for link, line in claim.links:
            for its_link, its_line in first.links:
                if link.junction != its_link.junction or link.source is its_link.source:
                    continue
                overlap = self._sweeps.overlap(
                    link, agent.vehicle.build.size, its_link, other.build.size
                )
                if overlap and agent.vehicle.x < line + overlap.leave:
                    is_in_it = agent.vehicle.x > line + overlap.enter
                    owed = give_way(agent, link, line, inf, overlap, other, its_line)
                    owed.line = min(
                        owed.line, claim.line - LINE_MARGIN_M
                    )  # not inside the junction
                    if not can_keep(agent, owed):
                        return 2 + is_in_it
                    if (
                        claim.rank < inf
                        and not claim.is_late
                        and not can_keep(agent, owed, gently=True)
                    ):
                        effort = 1
        return effort

    def _filling_the_road(
        self, claim: Reservation, following: Reservation
    ) -> Iterator[tuple[Reservation, int]]:
        """The first on the road to its next junction, while that road has no room for it."""
        free = following.line - claim.exit - claim.booking.vehicle.build.length
        free -= self._room.spare_m(claim)
        first, each = None, self._last_on.get(following.links[0][0].source)
        while each and not each.is_placed:
            free -= each.booking.spacing
            first, each = each, each.ahead
        if first and free < 0:
            yield first, NO_ROOM

    def _count_passes(self, claim: Reservation) -> None:
        for _, _, other in self._free:
            if (
                other.rank < claim.rank
                and other.booking.priority < claim.booking.priority
                and self._meet(other, claim)
            ):
                other.booking.passed_over += 1
