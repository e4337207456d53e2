"""Who goes before whom where vehicles change lane, and the constraints that follow from that."""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from ocbf_traci.control.profiles import Profile
from ocbf_traci.control.view import LANE_CHANGE as LANE_CHANGE_POINT
from ocbf_traci.coordination.precedence import CANNOT_YIELD, IN_LINE, Precedence
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.constraint import ADVISORY, GENTLE, ORDINARY, Constraint
from ocbf_traci.safety.control_limits import SPARE_TO_JOIN_M
from ocbf_traci.safety.giving_way import can_keep
from ocbf_traci.safety.traversal import LaneChange
from ocbf_traci.traffic.vehicle import Vehicle

HUMAN_LEAD_S = 2.0  # how far ahead of a human a CAV must be, to change into its lane
FURTHEST_BACK = 6  # earlier users of a lane that are looked at

Owed = Mapping[QueueEntry, list[Constraint]]


class LaneOrder(Precedence[QueueEntry]):
    """One order for all the lanes of an edge, so that two who swap lanes agree on it. The one that
    would reach the edge's end sooner on an empty road goes first. So beside a queue a vehicle
    takes the gap that it is level with: if it raced to the head, it would have to stop there."""

    def __init__(self, free: Callable[[QueueEntry], Profile]) -> None:
        super().__init__()
        self.by_priority = False
        self.is_wished = False  # the priorities hold among humans too
        self.tolerance_s = 0.0  # an order is kept unless the other is better by this
        self.ranks: dict[str, dict[QueueEntry, float]] = {}  # by edge
        self._free_motion = free
        self._ends: dict[QueueEntry, float] = {}
        self._users: dict[Vehicle, QueueEntry] = {}
        self._has_humans = False

    def update(self, entries: list[QueueEntry], owed: Owed) -> None:
        """Add to each CAV's list what it owes to those before it."""
        targets: dict[str, dict[Lane, None]] = {}
        for entry in entries:
            if entry.change:
                targets.setdefault(entry.change.lane.edge, {})[entry.change.lane] = None
        before, self.ranks = self.ranks, {}
        for edge, lanes in targets.items():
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
                each.rank = before.get(edge, {}).get(each, inf)
            order = self.order(users)
            self.ranks[edge] = {each: each.rank for each in order}
            for lane in lanes:
                _owe([each for each in order if lane in each.lanes], lane, owed)

    def ahead_of(self, request: QueueEntry) -> Iterator[tuple[QueueEntry, int]]:
        ahead = request.trip.leader
        while ahead and ahead not in self._users:  # one between them may not want this lane
            ahead = ahead.ahead
        if ahead:
            yield self._users[ahead], IN_LINE

    def key_of(self, request: QueueEntry) -> float:
        if self.by_priority and not self._has_humans:
            return request.priority
        if self.is_wished and not request.is_human:  # so the CAVs trade their times
            cavs = sorted(
                (each for each in self._ends if not each.is_human), key=lambda each: each.priority
            )
            return sorted(map(self._time_of, cavs))[cavs.index(request)]
        return self._time_of(request)

    def _time_of(self, request: QueueEntry) -> float:
        lead = HUMAN_LEAD_S if request.is_human and not request.change else 0.0
        return self._free_motion(request).passing(self._ends[request])[0] - lead

    def rivals_of(self, request: QueueEntry) -> Iterator[tuple[QueueEntry, int]]:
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
                    room.line - other.vehicle.x < 2 * other.traversal.limits.horizon
                    and not can_keep(other.traversal, room, gently=was_first)
                ):
                    yield other, CANNOT_YIELD

    def keeps_its_place(self, earlier: QueueEntry, request: QueueEntry) -> bool:
        meet = any(
            a.change and a.change.lane in b.lanes
            for a, b in ((earlier, request), (request, earlier))
        )
        return meet and earlier.key < request.key + self.tolerance_s


def _owe(order: list[QueueEntry], lane: Lane, owed: Owed) -> None:
    """The users of a lane fall in behind each other."""
    joiner: QueueEntry | None = None  # the last one that nobody in the lane has made room for yet
    must_join: QueueEntry | None = None
    longest = 0.0
    for index, entry in enumerate(order):
        change, constraints = entry.change, owed.get(entry)
        joins = change is not None and change.lane is lane
        if constraints is not None:
            if change and joins:
                constraints += _behind_those_ahead(
                    entry, change, order[max(0, index - FURTHEST_BACK) : index]
                )
            elif joiner and joiner.change:
                constraints += _behind_a_joiner(entry, joiner, joiner.change)
            if must_join and must_join.change:
                constraints.append(_room_to_join(entry, must_join, must_join.change, longest))
            if change is None:
                joiner, must_join = None, None
        if change and joins:
            joiner = entry
            if change.required and not entry.is_human:
                must_join, longest = entry, max(longest, entry.vehicle.vtype.length)


def _behind_those_ahead(
    entry: QueueEntry, change: LaneChange, earlier: list[QueueEntry]
) -> Iterator[Constraint]:
    """The last two users of the lane at most, back to one that is in it already."""
    lane, place, found = change.lane, max(change.point, entry.vehicle.x), 0
    for other in reversed(earlier):
        shift = entry.lanes[lane] - other.lanes[lane]
        if _leaves_at(other, lane) + shift > place:
            point = change.point
            if other.change and other.change.lane is lane:
                point = min(point, other.change.point + shift - _headway_m(entry))
            yield _fall_in(entry, other, shift, point, change.required)
            found += 1
            if other.change is None or found == 2:
                return


def _behind_a_joiner(
    entry: QueueEntry, joiner: QueueEntry, change: LaneChange
) -> Iterator[Constraint]:
    shift, x = entry.lanes[change.lane] - joiner.lanes[change.lane], entry.vehicle.x
    if _leaves_at(entry, change.lane) > max(change.point + shift, x) and x < change.last + shift:
        # That is where it is when the other is at its point.
        yield _fall_in(
            entry, joiner, shift, change.point + shift - _headway_m(entry), change.required
        )


def _fall_in(
    entry: QueueEntry, other: QueueEntry, shift: float, point: float, required: bool
) -> Constraint:
    """A gap that a route needs is opened by the guard, if the controller does not open it."""
    traversal, vehicle = entry.traversal, other.vehicle
    return Constraint(
        LANE_CHANGE_POINT,
        vehicle,
        shift,
        vehicle.vtype.length + traversal.limits.clearance,
        traversal.headway_behind(vehicle),
        point=point,
        braking=GENTLE if required else ADVISORY,
        place=LANE_CHANGE_POINT,
        partner_from=-inf,
    )


def _room_to_join(
    entry: QueueEntry, joiner: QueueEntry, change: LaneChange, longest: float
) -> Constraint:
    """Stay behind one that must change into the lane, or short of where it would wait."""
    room = entry.traversal.limits.room_to_join
    shift = entry.lanes[change.lane] - joiner.lanes[change.lane]
    line, body = change.last + shift - longest - room, joiner.vehicle.vtype.length + room
    # One that is already level with the waiting place does best to drive on.
    return Constraint(
        "room to join",
        joiner.vehicle,
        shift,
        body,
        entry.traversal.headway_behind(joiner.vehicle),
        line,
        until=line + SPARE_TO_JOIN_M,
        braking=ORDINARY,
    )


def _headway_m(entry: QueueEntry) -> float:
    return entry.traversal.limits.safe_set.headway * entry.vehicle.v


def _leaves_at(entry: QueueEntry, lane: Lane) -> float:
    """Where a vehicle can be counted on to have left a lane. A required change may come late."""
    change = entry.change
    if change is None or change.required or lane in change.path.places:
        return inf
    return max(change.point, entry.vehicle.x) + _headway_m(entry)
