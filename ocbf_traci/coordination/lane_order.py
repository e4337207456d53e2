"""Who goes before whom where vehicles change lane, and the constraints that follow from that."""

from collections.abc import Collection, Iterable, Iterator
from math import inf

from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.precedence import Precedence
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import PATIENCE_S, Duty, QueueEntry
from ocbf_traci.coordination.waits import Reason
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.control_limits import SPARE_TO_JOIN_M
from ocbf_traci.safety.giving_way import can_keep
from ocbf_traci.safety.traversal import LaneChange, Partner
from ocbf_traci.step.constraints import Follow, GiveWay, OpenGap, StopAt
from ocbf_traci.traffic.vehicle import Vehicle

ROOM_TO_JOIN = "room to join"
HUMAN_LEAD_S = 2.0  # how far ahead of a human a CAV must be, to change into its lane
FURTHEST_BACK = 6  # earlier users of a lane that are looked at


class LaneOrder(Precedence[QueueEntry]):
    """One order for all the lanes of an edge, so that two who swap lanes agree on it. The one that
    would reach the edge's end sooner on an empty road goes first. So beside a queue a vehicle
    takes the gap that it is level with: if it raced to the head, it would have to stop there."""

    def __init__(self, queue: ZoneQueue) -> None:
        super().__init__()
        self.ranks: dict[str, dict[QueueEntry, float]] = {}  # by edge
        self._zone_queue = queue
        self._ends: dict[QueueEntry, float] = {}
        self._users: dict[Vehicle, QueueEntry] = {}
        self._has_humans = False

    def update(
        self, entries: Iterable[QueueEntry], affected: Collection[QueueEntry]
    ) -> list[QueueEntry]:
        """Order the lanes anew if an affected vehicle has to do with one that is changed to. Gives
        the CAVs whose duties at lane changes are no longer the same."""
        targets: dict[str, dict[Lane, None]] = {}
        for entry in entries:
            if entry.change and not _stands_aside(entry):
                targets.setdefault(entry.change.lane.edge, {})[entry.change.lane] = None
        was_in = any(each in ranks for ranks in self.ranks.values() for each in affected)
        wanted = [lane for lanes in targets.values() for lane in lanes]
        if not (was_in or any(lane in each.lanes for lane in wanted for each in affected)):
            return []
        moving = [each for each in entries if not _stands_aside(each)]
        duties: dict[QueueEntry, list[Duty]] = {each: [] for each in entries if not each.is_human}
        before, self.ranks = self.ranks, {}
        for edge, lanes in targets.items():
            order = self._order_on(moving, lanes, before.get(edge, {}))
            self.ranks[edge] = {each: each.rank for each in order}
            for lane in lanes:
                users = [each for each in order if lane in each.lanes]
                _fall_in_line(users, lane, duties, self._zone_queue.scene.now)
        changed = [each for each, its in duties.items() if its != each.at_lane_changes]
        for each in changed:
            each.at_lane_changes = duties[each]
        return changed

    def _order_on(
        self, entries: list[QueueEntry], lanes: Iterable[Lane], ranks: dict[QueueEntry, float]
    ) -> list[QueueEntry]:
        self._ends = {
            each: each.lanes[lane] + lane.length
            for each in entries
            for lane in lanes
            if lane in each.lanes
        }
        self._users = {each.vehicle: each for each in self._ends}
        self._has_humans = any(each.is_human for each in self._ends)
        users = sorted(self._ends, key=lambda each: self._ends[each] - each.vehicle.x)
        for each in users:
            each.rank = ranks.get(each, inf)
        return self.order(users)

    def ahead_of(self, request: QueueEntry) -> Iterator[tuple[QueueEntry, Reason]]:
        ahead = request.trip.leader
        while ahead and ahead not in self._users:  # one between them may not want this lane
            ahead = ahead.ahead
        if ahead:
            yield self._users[ahead], Reason.IN_LINE

    def key_of(self, request: QueueEntry) -> float:
        if request.is_favoured:
            return -inf
        if self.rules.by_priority and not self._has_humans:
            return request.priority
        if self.rules.among_humans_too and not request.is_human:  # so the CAVs trade their times
            cavs = sorted(
                (each for each in self._ends if not each.is_human), key=lambda each: each.priority
            )
            return sorted(map(self._time_of, cavs))[cavs.index(request)]
        return self._time_of(request)

    def _time_of(self, request: QueueEntry) -> float:
        lead = HUMAN_LEAD_S if request.is_human and not request.change else 0.0
        lead += request.overdue_s(self._zone_queue.scene.now)
        return self._zone_queue.free(request).passing(self._ends[request])[0] - lead

    def rivals_of(self, request: QueueEntry) -> Iterator[tuple[QueueEntry, Reason]]:
        change = request.change
        if change is None or not change.required or request.is_human:
            return
        for other in self._ends:
            if (
                not (other.is_placed or other.is_human or other is request)
                and change.lane in other.lanes
            ):
                was_first = not request.rank < other.rank
                room = _room_to_join(other, request, change, request.vehicle.vtype.length)
                if (
                    room.stop.line - other.vehicle.x < 2 * other.traversal.limits.horizon
                    and not can_keep(other.traversal, room, gently=was_first)
                ):
                    yield other, Reason.GIVES_WAY

    def keeps_its_place(self, earlier: QueueEntry, request: QueueEntry) -> bool:
        meet = any(
            a.change and a.change.lane in b.lanes
            for a, b in ((earlier, request), (request, earlier))
        )
        return meet and earlier.key < request.key + self.rules.tolerance_s


def _stands_aside(entry: QueueEntry) -> bool:
    """One that is at a stop, or has broken down, is passed and not waited for."""
    vehicle, queue = entry.vehicle, entry.vehicle.queue
    if queue is None or not queue.lane.blocked:
        return queue is None
    return any(rear < vehicle.position <= front + 0.01 for rear, front in queue.lane.blocked)


def _fall_in_line(
    order: list[QueueEntry], lane: Lane, duties: dict[QueueEntry, list[Duty]], now: float
) -> None:
    """The users of a lane fall in behind each other."""
    joiner: QueueEntry | None = None  # the last one that nobody in the lane has made room for yet
    must_join: QueueEntry | None = None
    longest = 0.0
    for index, entry in enumerate(order):
        change, own = entry.change, duties.get(entry)
        joins = change is not None and change.lane is lane
        if own is not None:
            if change and joins:
                earlier = order[max(0, index - FURTHEST_BACK) : index]
                if not entry.vehicle.is_slanted:  # it straightens up before it waits for anybody
                    own += _behind_those_ahead(entry, change, earlier)
            elif joiner and joiner.change:
                own += _behind_a_joiner(entry, joiner, joiner.change)
            if must_join and must_join.change:
                own.append(_room_to_join(entry, must_join, must_join.change, longest))
            if change is None:
                joiner, must_join = None, None
        if change and joins:
            joiner = entry
            if change.required and (
                not entry.is_human or entry.vehicle.moved_at < now - PATIENCE_S
            ):
                must_join, longest = entry, max(longest, entry.vehicle.vtype.length)


def _behind_those_ahead(
    entry: QueueEntry, change: LaneChange, earlier: list[QueueEntry]
) -> Iterator[Duty]:
    """The last two users of the lane at most, back to one that is in it already."""
    lane, place, found = change.lane, max(change.point, entry.vehicle.x), 0
    for other in reversed(earlier):
        shift = entry.lanes[lane] - other.lanes[lane]
        if _leaves_at(other, lane) + shift > place:
            point = change.point
            if other.change and other.change.lane is lane:
                point = min(point, other.change.point + shift - _headway_m(entry))
            yield from _fall_in(entry, other, shift, point, change.required)
            found += 1
            if other.change is None or found == 2:
                return


def _behind_a_joiner(entry: QueueEntry, joiner: QueueEntry, change: LaneChange) -> Iterator[Duty]:
    shift, x = entry.lanes[change.lane] - joiner.lanes[change.lane], entry.vehicle.x
    if _leaves_at(entry, change.lane) > max(change.point + shift, x) and x < change.last + shift:
        # That is where it is when the other is at its point.
        yield from _fall_in(
            entry, joiner, shift, change.point + shift - _headway_m(entry), change.required
        )


def _fall_in(
    entry: QueueEntry, other: QueueEntry, shift: float, point: float, required: bool
) -> tuple[Duty, ...]:
    """A gap that a route needs is opened by the guard, if the controller does not open it."""
    traversal, vehicle = entry.traversal, other.vehicle
    min_gap = vehicle.vtype.length + traversal.limits.clearance
    follow = Follow(vehicle, shift, min_gap, traversal.headway_behind(vehicle), LANE_CHANGE)
    partner = Partner(follow, point, LANE_CHANGE, seen_from=-inf)
    return (partner, OpenGap(follow, point)) if required else (partner,)


def _room_to_join(
    entry: QueueEntry, joiner: QueueEntry, change: LaneChange, longest: float
) -> GiveWay:
    """Stay behind one that must change into the lane, or short of where it would wait."""
    limits, other = entry.traversal.limits, joiner.vehicle
    room, decel = limits.room_to_join, limits.safe_set.braking
    shift = entry.lanes[change.lane] - joiner.lanes[change.lane]
    waits_at = max(change.last, other.x) if joiner.is_human else change.last
    line, headway = waits_at + shift - longest - room, entry.traversal.headway_behind(other)
    until = line + SPARE_TO_JOIN_M  # once level with the waiting place, it does best to drive on
    if other.vtype.change_s and entry.change and entry.change.required:
        # It would only wait alongside, and slow changes cannot swap. So any room is worth keeping.
        until = max(until, line + room - limits.clearance)
    return GiveWay(
        Follow(other, shift, other.vtype.length + room, headway, ROOM_TO_JOIN, decel, until),
        StopAt(line, ROOM_TO_JOIN, 0.0, decel, until),
    )


def _headway_m(entry: QueueEntry) -> float:
    return entry.traversal.limits.safe_set.headway * entry.vehicle.v


def _leaves_at(entry: QueueEntry, lane: Lane) -> float:
    """Where a vehicle can be counted on to have left a lane. A required change may come late."""
    change = entry.change
    if change is None or change.required or lane in change.path.places:
        return inf
    return max(change.point, entry.vehicle.x) + _headway_m(entry)
