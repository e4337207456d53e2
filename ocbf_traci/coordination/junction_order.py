"""Who goes before whom at each junction of a zone."""

from collections.abc import Collection, Iterator
from math import inf

from ocbf_traci.coordination.precedence import Precedence
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import LaneRanks, QueueEntry, Reservation
from ocbf_traci.coordination.right_of_way import RightOfWay
from ocbf_traci.coordination.room import Room, last_beyond
from ocbf_traci.coordination.waits import Reason
from ocbf_traci.road.model import Lane
from ocbf_traci.road.sweeps import AFTER_THE_EXIT_M
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.giving_way import can_keep, give_way
from ocbf_traci.safety.sources.humans import LOOK_AHEAD_S, encounters, first_gap
from ocbf_traci.step.constraints import LINE_MARGIN_M, StopAt
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

NO_TURN, NO_ROOM = "no turn", "no room"
# A vehicle further back than this in a queue gets no place yet, which keeps a jam cheap.
LONGEST_QUEUE, LONGEST_WAIT_S = 8, 25.0
BEHIND_A_HUMAN_S = 8.0  # expected to be lost behind one who stands, or has to give way


class JunctionOrder(Precedence[Reservation]):
    """The vehicle that can be there sooner goes first, so two queues take turns."""

    def __init__(self, queue: ZoneQueue, room: Room) -> None:
        super().__init__()
        self._zone_queue = queue
        self._scene = queue.scene
        self._sweeps = queue.scene.sweeps
        self._room = room
        self._right_of_way = RightOfWay(self._sweeps, queue.entries)
        self._last_order: list[Reservation] = []
        self._last_on: dict[Lane, Reservation] = {}
        self._queued: dict[Lane, int] = {}
        self._near: dict[Reservation, None] = {}  # those that might not be able to give way

    def update(self, affected: Collection[QueueEntry], lane_ranks: LaneRanks) -> list[QueueEntry]:
        """Make the order anew from the first place that the affected can change. Gives the CAVs
        from there on, each with its duties to those before it, or the line where it waits."""
        kept = self._unaffected(affected)
        requests, entries = self._reopen(kept)
        if kept and self._near:  # one that cannot give way may take anybody's place
            kept = []
            requests, entries = self._reopen(kept)
        self._last_on, self._queued = {}, {}
        if not requests:
            self._last_order = kept
            return entries
        self._right_of_way.begin()
        self._room.begin()
        for request in kept:
            self._keep(request)

        def place_in_line(request: Reservation) -> tuple[float, float]:
            ranks = lane_ranks.get(request.links[0][0].source.edge)
            to_go = request.line - request.entry.vehicle.x
            return ranks.get(request.entry, -1.0) if ranks and to_go >= 0 else -1.0, to_go

        requests.sort(key=place_in_line)
        for request in requests:
            if request.previous is None or request.previous.line < request.entry.vehicle.x:
                self._line_up(request)
        self._last_order = self.order(requests, after=kept)
        for request in requests:
            if not request.is_placed:
                self._hold(request)
        return entries

    def forget(self, entry: QueueEntry, completed: bool) -> None:
        """A CAV has left the zone."""
        self._last_order = [each for each in self._last_order if each.entry is not entry]
        for request in entry.reservations if completed else ():
            self._right_of_way.note_gone(entry, request.links)

    def _unaffected(self, affected: Collection[QueueEntry]) -> list[Reservation]:
        """The start of the last order, up to the first that an affected vehicle is or may pass."""
        kept: list[Reservation] = []
        if len(affected) >= len(self._zone_queue.cavs):
            return kept
        soonest = min([self._soonest_key(each) for each in affected], default=inf)
        vehicles = {each.vehicle for each in affected}
        for request in self._last_order:
            entry = request.entry
            # A vehicle with several reservations has them all reopened.
            if entry in affected or entry.reservations != [request] or request.key > soonest:
                break
            if entry.trip.leader in vehicles:
                break
            kept.append(request)
        return kept

    def _soonest_key(self, entry: QueueEntry) -> float:
        if not entry.reservations:
            return inf
        if self.rules.by_priority:
            return entry.priority
        return entry.free(self._scene.now).passing(entry.reservations[0].line)[0]

    def _reopen(self, kept: list[Reservation]) -> tuple[list[Reservation], list[QueueEntry]]:
        """The reservations to be ordered, and the CAVs that they are for."""
        settled = {each.entry for each in kept}
        entries = [each for each in self._zone_queue.cavs if each not in settled]
        requests = [each for entry in entries for each in self._open(entry)]
        self._near = {each: None for each in requests if self._is_near(each)}
        return requests, entries

    def _keep(self, request: Reservation) -> None:
        lane = request.links[0][0].source
        self._line_up(request)
        self._queued[lane] = self._queued.get(lane, 0) + 1
        self._room.reserve(request, can_hold=False)
        self._right_of_way.keep(request)

    def _hold(self, request: Reservation) -> None:
        """A CAV has no place in the order, so it waits, and says for whom."""
        request.is_final = False
        previous = request.previous
        if previous is None or previous.is_placed or previous.wait_at == inf:
            entry, cause = request.entry, NO_ROOM if request.is_held else NO_TURN
            wait_at = min(request.wait_at, entry.waits_at)
            entry.at_junctions.append(entry.traversal.stop_at(cause, wait_at))
            if request.wait_at < inf:  # one who goes first may appear as its leader just beyond
                safe_set = entry.traversal.limits.safe_set
                line = max(request.wait_at, request.exit - safe_set.standstill_gap)
                entry.at_junctions.append(StopAt(line, cause, safe_set.headway, safe_set.braking))
            awaited = self._graph.awaited_by(request)
            entry.traversal.assignment.order_awaits = (
                awaited.entry.vehicle
                if awaited
                else last_beyond(request)
                if request.is_held
                else None
            )

    def ahead_of(self, request: Reservation) -> Iterator[tuple[Reservation, Reason]]:
        entry, ahead = request.entry, request.ahead
        if request.previous:
            yield request.previous, Reason.IN_LINE
        while ahead and not ahead.is_placed:
            if not (ahead.entry.change or entry.change):
                yield ahead, Reason.IN_LINE
            elif entry.traversal.can_stop(request.line):
                yield ahead, Reason.LANE_CHANGE
            ahead = ahead.ahead
        leader = (
            self._zone_queue.entries.get(entry.trip.leader)
            if entry.change and entry.trip.leader
            else None
        )
        if leader and leader.reservations and not request.previous:
            yield leader.reservations[0], Reason.LANE_CHANGE

    def key_of(self, request: Reservation) -> float:
        key, entry = self._time_or_priority(request), request.entry
        if entry.is_favoured:
            return -inf
        if entry.due_s < inf:
            return entry.due_s
        if request.ahead or request.previous or request.is_late or self.rules.by_priority:
            return key
        return key - entry.overdue_s(self._scene.now)

    def _time_or_priority(self, request: Reservation) -> float:
        entry, now = request.entry, self._scene.now
        if self.rules.by_priority and entry.trip.zone not in self._scene.mixed:
            request.soonest, request.is_late = now, False
            return entry.priority
        free, request.speed = entry.free(now).passing(request.line)
        soonest = free + (request.previous.delay if request.previous else 0.0)
        if request.ahead and request.ahead.is_placed:
            soonest = max(
                soonest, request.ahead.time + self._headway_s(request, request.ahead.entry.vehicle)
            )
        request.soonest = max(soonest, self._after_humans(request, free, soonest))
        request.delay = request.soonest - free
        request.is_late = request.soonest > soonest or bool(
            request.ahead and request.ahead.is_late and request.delay
        )
        return (
            entry.priority + request.soonest - soonest
            if self.rules.by_priority
            else request.soonest
        )

    def rivals_of(self, request: Reservation) -> Iterator[tuple[Reservation, Reason]]:
        for link, line in request.links[1:]:
            if line < request.entry.vehicle.x:
                continue
            if (last := self._last_on.get(link.source)) and last is not request.following:
                yield last, Reason.IN_LINE
        for other in self._near:
            if (
                not other.is_placed
                and other.entry is not request.entry
                and self._goes_first(other, request)
            ):
                yield other, Reason.GIVES_WAY
        if request.following and request.entry.traversal.can_stop(request.line):
            yield from self._filling_the_road(request, request.following)

    def keeps_its_place(self, earlier: Reservation, request: Reservation) -> bool:
        if request.entry.due_s < inf:
            return False
        protected = earlier.entry.passed_over >= self.rules.most_passes and not earlier.is_late
        return (protected or earlier.key < request.key + self.rules.tolerance_s) and self._meet(
            earlier, request
        )

    def place(self, request: Reservation) -> bool:
        entry, lane, now = request.entry, request.links[0][0].source, self._scene.now
        traversal, queued = entry.traversal, self._queued.get(lane, 0)
        if traversal.stop < request.line or self._stops_for_a_signal(request):
            return False
        if entry.waits_at < request.line and self._can_hold(request):
            return False
        wait_s = max(request.soonest - now, queued * traversal.limits.safe_set.headway)
        is_far_back = queued >= LONGEST_QUEUE and wait_s > LONGEST_WAIT_S
        if is_far_back and traversal.can_stop(request.wait_at - SIGHT_M / 2, gently=True):
            return False
        request.is_held = not self._room.reserve(request, self._can_hold(request))
        if request.is_held:
            return False
        self._queued[lane] = queued + 1
        self._right_of_way.give(request, is_near=request in self._near)
        if request.previous is None:
            traversal.assignment.after_cavs = request.time
        request.time = max(request.time, request.soonest)
        request.delay += request.time - request.soonest
        if request.previous is None:
            traversal.assignment.delay = (request.delay, request.line)
        if self.rules.most_passes < inf:
            self._count_passes(request)
        if request.following and request.line >= entry.vehicle.x:
            self._line_up(request.following)
        return True

    def _open(self, entry: QueueEntry) -> list[Reservation]:
        reservations, vehicle = entry.reservations, entry.vehicle
        clear_m = vehicle.vtype.size[0] + AFTER_THE_EXIT_M
        while reservations:
            first = reservations[0]
            link, line = first.links[0]
            if vehicle.x <= line + link.length + clear_m:
                break
            if len(first.links) > 1 and vehicle.x <= first.links[1][1]:
                break  # it may not wait there, so it stays past the line
            self._right_of_way.note_gone(entry, [first.links.pop(0)])
            if first.links:
                first.line = first.links[0][1]
            else:
                del reservations[0]
                if reservations:
                    reservations[0].previous = None
        assignment, entry.at_junctions = entry.traversal.assignment, []
        assignment.ranks, assignment.delay, assignment.order_awaits = {}, None, None
        for each in reservations:
            each.ahead = None
        return reservations

    def _line_up(self, request: Reservation) -> None:
        lane = request.links[0][0].source
        request.ahead, self._last_on[lane] = self._last_on.get(lane), request

    def _after_humans(self, request: Reservation, free: float, soonest: float) -> float:
        """When it can be at the line, after the humans on its lane and those it gives way to."""
        entry, scene = request.entry, self._scene
        vehicle, (link, line), leader = entry.vehicle, request.links[0], entry.trip.leader
        if entry.trip.zone not in scene.mixed or vehicle.x > line:
            return soonest
        if leader and not leader.driver.sets_speed and leader.x < inf and not request.previous:
            its_line = line - vehicle.x - entry.trip.gap + leader.x
            time = self._zone_queue.forecaster.passing(leader, its_line)[0] + self._headway_s(
                request, leader
            )
            if leader.x < its_line and (
                leader.v <= STANDING_MPS or (link.yields_to and link.state != "Z")
            ):
                return max(soonest, time) + BEHIND_A_HUMAN_S
            soonest = max(soonest, time)
        if link.yields_to and link.state != "Z" and soonest < scene.now + LOOK_AHEAD_S:
            meetings = encounters(entry.traversal, scene, link, line, is_estimate=True)
            return free + first_gap(meetings, entry.free(scene.now), soonest - free, scene.now)[1]
        return soonest

    def _headway_s(self, request: Reservation, ahead: Vehicle) -> float:
        return request.entry.headway_s(
            ahead.vtype.length + request.entry.traversal.limits.clearance, request.speed
        )

    def _is_near(self, request: Reservation) -> bool:
        traversal = request.entry.traversal
        headway_m = traversal.limits.safe_set.headway * traversal.vehicle.v
        return self._is_bound(request) or not traversal.can_stop(
            request.wait_at - headway_m, gently=True
        )

    def _stops_for_a_signal(self, request: Reservation) -> bool:
        """The first signal of a reservation lets it in. It may still be stopped at a later one."""
        for link, _ in request.links:
            if link.signal:
                can_stop = request.entry.traversal.can_stop(request.line)
                return link.is_closed and can_stop and not self._is_bound(request)
        return False

    def _is_bound(self, request: Reservation) -> bool:
        """Over an imperfect link, a vehicle that is on its way might not hear of a change."""
        return request.is_final and request.entry.vehicle.v > STANDING_MPS

    def _can_hold(self, request: Reservation) -> bool:
        if request.entry.is_favoured:
            return False
        gently = request.rank < inf
        return request.entry.traversal.can_stop(request.line, gently) and not self._is_bound(
            request
        )

    def _meet(self, one: Reservation, other: Reservation) -> bool:
        size, its_size = one.entry.vehicle.vtype.size, other.entry.vehicle.vtype.size
        return any(
            link.junction == its_link.junction
            and link.source is not its_link.source
            and self._sweeps.overlap(link, size, its_link, its_size)
            for link, _ in one.links
            for its_link, _ in other.links
        )

    def _goes_first(self, near: Reservation, request: Reservation) -> bool:
        """Whether one that is near must go before a request. If both are, the one that would find
        it harder to give way goes first."""
        if request.rank < near.rank < inf or not self._meet(near, request):
            return False
        its = self._effort(near, request)
        if its == 0 or near.rank < request.rank < inf:
            return its > 0
        own = self._effort(request, near)
        to_go = [(each.rank, each.line - each.entry.vehicle.x) for each in (near, request)]
        return its > own or (its == own and to_go[0] < to_go[1])

    def _effort(self, request: Reservation, first: Reservation) -> int:
        """To let another go first: 0 is easy, 1 needs firm braking, 2 cannot, 3 is in the way."""
        if self._is_bound(request):
            return 2
        traversal, other, effort = request.entry.traversal, first.entry.vehicle, 0
        # It may not wait in the junction, except to undo a deadlock.
        outside = inf if first.entry.is_favoured else request.line - LINE_MARGIN_M
        for link, line in request.links:
            for its_link, its_line in first.links:
                if link.junction != its_link.junction or link.source is its_link.source:
                    continue
                overlap = self._sweeps.overlap(
                    link, traversal.vehicle.vtype.size, its_link, other.vtype.size
                )
                if overlap and traversal.vehicle.x < line + overlap.leave:
                    is_in_it = traversal.vehicle.x > line + overlap.enter
                    duty = give_way(traversal, link, line, inf, overlap, other, its_line)[0]
                    if not can_keep(traversal, duty, line=outside):
                        return 2 + is_in_it
                    had_a_place = request.rank < inf and not request.is_late
                    if had_a_place and not can_keep(traversal, duty, gently=True, line=outside):
                        effort = 1
        return effort

    def _filling_the_road(
        self, request: Reservation, following: Reservation
    ) -> Iterator[tuple[Reservation, Reason]]:
        """The first on the road to its next junction, while that road has no room for it."""
        free = following.line - request.exit - request.entry.vehicle.vtype.length
        free -= self._room.spare_m(request)
        first, each = None, self._last_on.get(following.links[0][0].source)
        while each and not each.is_placed:
            free -= each.entry.spacing
            first, each = each, each.ahead
        if first and free < 0:
            yield first, Reason.NO_ROOM

    def _count_passes(self, request: Reservation) -> None:
        for _, _, other in self._free:
            if (
                other.rank < request.rank
                and other.entry.priority < request.entry.priority
                and self._meet(other, request)
            ):
                other.entry.passed_over += 1
