"""What a CAV's turn at a junction obliges it to: whom it gives way to on each of its links."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from ocbf_traci.coordination.lane_order import Owed
from ocbf_traci.coordination.queue_entry import QueueEntry, Reservation
from ocbf_traci.road.model import Link, Point
from ocbf_traci.road.sweeps import Overlap, Size, Sweeps
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.constraint import ADVISORY, LINE_MARGIN_M, Constraint
from ocbf_traci.safety.giving_way import can_keep, give_way
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import Vehicle

GONE = -1  # the turn of one that is through


@dataclass(eq=False, slots=True)
class User:
    """A vehicle with a turn on a link."""

    vehicle: Vehicle
    line: float
    time: float
    turn: int
    # Those of its size that it follows over the link. Whoever is behind it is behind them.
    hidden: tuple[User, ...] = ()


class Turns:
    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps = sweeps
        self._users: dict[Link, list[User]] = {}  # those not hidden, in their order
        self._gone: dict[Link, dict[Size, User]] = {}
        self._last_at: dict[Point, Vehicle] = {}
        self._entries: Mapping[Vehicle, QueueEntry] = {}
        self._owed: Owed = {}
        self._turn = 0

    def begin(self, entries: Mapping[Vehicle, QueueEntry], owed: Owed) -> None:
        self._entries, self._owed, self._turn = entries, owed, 0
        self._last_at, self._users = {}, {}
        for link, gone in self._gone.items():
            if near := [each for each in gone.values() if each.vehicle.x <= each.line + SIGHT_M]:
                self._users[link] = near

    def note_gone(self, vehicle: Vehicle, links: list[tuple[Link, float]]) -> None:
        """A vehicle is through a junction. The next one still keeps its headway."""
        for link, line in links:
            users = self._gone.setdefault(link, {})
            last = users.get(vehicle.vtype.size)
            if last is None or last.vehicle.x - last.line > vehicle.x - line:
                users[vehicle.vtype.size] = User(vehicle, line, -inf, GONE)

    def give(self, request: Reservation, is_near: bool) -> None:
        """The next turn. This sets the time at which those before it let it pass."""
        self._turn += 1
        request.time = -inf
        size = request.entry.vehicle.vtype.size
        for link, line in request.links:
            own = self._users.get(link)
            before = own[-1] if own else None
            for its_link in self._sweeps.foes(link, size):
                if its_link in self._users:
                    users = self._users[its_link]
                    self._give_way(request, link, line, its_link, users, before, is_near)
            if before and before.turn != GONE:
                self._follow(request.entry, line, before)
            self._note_user(request, link, line)

    def _give_way(
        self,
        request: Reservation,
        link: Link,
        line: float,
        its_link: Link,
        users: list[User],
        before: User | None,
        is_near: bool,
    ) -> None:
        entry, speed = request.entry, max(request.speed, 1.0)
        traversal, vehicle = entry.traversal, entry.vehicle
        wait_at = request.line - request.links[0][0].source.stop_offset - LINE_MARGIN_M
        for user in users:
            other = user.vehicle
            overlap = self._sweeps.overlap(link, vehicle.vtype.size, its_link, other.vtype.size)
            if overlap is None or other is vehicle or other.x > user.line + SIGHT_M:
                continue
            each = give_way(traversal, link, line, wait_at, overlap, other, user.line)
            is_past = vehicle.x > line + overlap.enter and other.x + each.shift < vehicle.x
            # An order gives way to the facts: the earlier one waits, if only that one still can.
            if is_near and (is_past or not _can_keep_clear(traversal, each)):
                is_turned = self._turn_round(vehicle, link, line, overlap, user, its_link, is_past)
                if is_turned or is_past:
                    self._give_way(request, link, line, its_link, [*user.hidden], before, True)
                    continue
            if vehicle.x >= each.until or is_past:
                continue
            # It is behind this one if it is behind the last on its own link, or at the point.
            each.is_unplanned = before is not None and before.turn > user.turn
            if overlap.conflict and self._last_at.get(overlap.conflict.point, other) is not other:
                each.is_unplanned = True
            if each.headway and not each.is_unplanned:
                each.partner_from = request.previous.line if request.previous else -inf
            each.by_radio = overlap.conflict is not None  # or else the two are side by side
            self._owed[entry].append(each)
            lead_s = (each.shift + user.line - request.line) / speed
            time = user.time - lead_s + entry.headway_s(each.body, request.speed)
            request.time = max(request.time, time)

    def _turn_round(
        self,
        vehicle: Vehicle,
        link: Link,
        line: float,
        overlap: Overlap,
        user: User,
        its_link: Link,
        is_past: bool,
    ) -> bool:
        """Have one with an earlier turn give way: if it can, or else as well as it can to a vehicle
        that is in its way already."""
        entry = self._entries.get(user.vehicle)
        if entry is None or entry not in self._owed or vehicle.x >= line + overlap.leave:
            return False
        seen = self._sweeps.overlap(its_link, user.vehicle.vtype.size, link, vehicle.vtype.size)
        if seen is None:
            return False
        owed = give_way(entry.traversal, its_link, user.line, entry.wait_at, seen, vehicle, line)
        must = is_past and user.vehicle.x < user.line + seen.enter
        if user.vehicle.x >= owed.until or not (must or _can_keep_clear(entry.traversal, owed)):
            return False
        self._owed[entry].append(owed)
        return True

    def _follow(self, entry: QueueEntry, line: float, before: User) -> None:
        traversal, other = entry.traversal, before.vehicle
        if other is not entry.trip.leader and not entry.change:
            body, headway = (
                other.vtype.length + traversal.limits.clearance,
                traversal.headway_behind(other),
            )
            following = Constraint("same way", other, line - before.line, body, headway)
            following.point = following.until = line
            following.braking = ADVISORY
            self._owed[entry].append(following)

    def _note_user(self, request: Reservation, link: Link, line: float) -> None:
        entry, vehicle = request.entry, request.entry.vehicle
        time = max(request.time, request.soonest) + (line - request.line) / max(request.speed, 1.0)
        user, shown = User(vehicle, line, time, self._turn), []
        for earlier in self._users.get(link, ()):
            other = earlier.vehicle
            # It may never follow them: if it has still to change lane, or has been here first.
            is_first = vehicle.x > line and vehicle.x - line > other.x - earlier.line
            if other.vtype.size == vehicle.vtype.size and not (entry.change or is_first):
                user.hidden += (earlier,)
            else:
                shown.append(earlier)
        self._users[link] = [*shown, user]
        entry.traversal.assignment.turns[link] = self._turn
        for conflict in link.conflicts:
            self._last_at[conflict.point] = vehicle


def _can_keep_clear(traversal: Traversal, owed: Constraint) -> bool:
    """Of the other's body, whatever becomes of the headway."""
    return traversal.can_stop(owed.line + LINE_MARGIN_M) or can_keep(
        traversal, replace(owed, headway=0.0)
    )
