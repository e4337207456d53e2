"""What a CAV's place in the passing order obliges it to: whom it gives way to on each link."""

from __future__ import annotations

from collections.abc import Mapping, Set
from dataclasses import dataclass
from math import inf

from ocbf_traci.coordination.queue_entry import QueueEntry, Reservation
from ocbf_traci.road.model import Link, Point
from ocbf_traci.road.sweeps import Overlap, Size, Sweeps
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.giving_way import give_way, is_behind
from ocbf_traci.safety.traversal import Partner, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, Follow, GiveWay
from ocbf_traci.traffic.vehicle import Vehicle

GONE = -1  # the rank of one that is through
SAME_WAY = "same way"


@dataclass(eq=False, slots=True)
class User:
    """A vehicle with a place in the order on a link."""

    vehicle: Vehicle
    line: float
    time: float
    rank: int
    # Those of its size that it follows over the link. Whoever is behind it is behind them.
    hidden: tuple[User, ...] = ()
    comes_after: Set[Vehicle] = frozenset()  # it has left the zone, but still gives way to these


class RightOfWay:
    """Takes the reservations of a zone in their passing order, and writes each one's duties."""

    def __init__(self, sweeps: Sweeps, entries: Mapping[Vehicle, QueueEntry]) -> None:
        self._sweeps = sweeps
        self._entries = entries
        self._users: dict[Link, list[User]] = {}  # those not hidden, in their order
        self._gone: dict[Link, dict[Size, User]] = {}
        self._last_at: dict[Point, Vehicle] = {}
        self._rank = 0

    def begin(self) -> None:
        self._rank, self._last_at, self._users = 0, {}, {}
        for link, gone in tuple(self._gone.items()):
            if near := [each for each in gone.values() if each.vehicle.x <= each.line + SIGHT_M]:
                self._users[link] = near
            else:
                del self._gone[link]

    def note_gone(self, entry: QueueEntry, links: list[tuple[Link, float]]) -> None:
        """A vehicle is through a junction. The next one still keeps its headway."""
        vehicle, earlier = entry.vehicle, set(entry.stays_behind())
        for link, line in links:
            users = self._gone.setdefault(link, {})
            last = users.get(vehicle.vtype.size)
            if last is None or last.vehicle.x - last.line > vehicle.x - line:
                users[vehicle.vtype.size] = User(vehicle, line, -inf, GONE, (), earlier)

    def keep(self, request: Reservation) -> None:
        """The next in the order, whose duties stay as they are."""
        self._rank += 1
        for link, line in request.links:
            self._note_user(request, link, line)

    def give(self, request: Reservation, is_near: bool) -> None:
        """The next in the order. This sets the time at which those before it let it pass."""
        self._rank += 1
        request.time = -inf
        size, users = request.entry.vehicle.vtype.size, self._users
        for link, line in request.links:
            before = users[link][-1] if link in users else None
            for its_link in self._sweeps.foes(link, size):
                if its_link in users:
                    self._give_way(request, link, line, its_link, users[its_link], before, is_near)
            if before and before.rank != GONE:
                _follow(request.entry, line, before)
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
            if vehicle in user.comes_after:
                continue
            found = give_way(traversal, link, line, wait_at, overlap, other, user.line)
            follow, stop, point, headway = found[0]
            assert isinstance(follow, Follow)
            is_past = vehicle.x > line + overlap.enter and other.x + follow.shift < vehicle.x
            # An order gives way to the facts: the earlier one waits, if only that one still can.
            if is_near and (is_past or not _can_keep_clear(traversal, found[0])):
                is_reversed = self._reverse(vehicle, link, line, overlap, user, its_link, is_past)
                if is_reversed or is_past:
                    self._give_way(request, link, line, its_link, [*user.hidden], before, True)
                    continue
            if vehicle.x >= follow.until or is_past:
                continue
            entry.at_junctions += found
            # It needs no partner that the last on its own link, or at the point, is behind.
            if (
                point < inf
                and (conflict := overlap.conflict)
                and not (before and before.rank > user.rank)
                and self._last_at.get(conflict.point, other) is other
            ):
                seen_from = request.previous.line if request.previous else -inf
                seen_from = seen_from if headway else inf
                entry.at_junctions.append(
                    Partner(follow, point, conflict.point.name, stop.line, seen_from)
                )
            lead_s = (follow.shift + user.line - request.line) / speed
            time = user.time - lead_s + entry.headway_s(follow.min_gap, request.speed)
            if time > request.time:
                request.time = time

    def _reverse(
        self,
        vehicle: Vehicle,
        link: Link,
        line: float,
        overlap: Overlap,
        user: User,
        its_link: Link,
        is_past: bool,
    ) -> bool:
        """Have one that is earlier in the order give way: if it can, or else as well as it can to
        a vehicle that is in its way already."""
        entry = self._entries.get(user.vehicle)
        if entry is None or entry.is_human or vehicle.x >= line + overlap.leave:
            return False
        seen = self._sweeps.overlap(its_link, user.vehicle.vtype.size, link, vehicle.vtype.size)
        if seen is None:
            return False
        found = give_way(entry.traversal, its_link, user.line, entry.wait_at, seen, vehicle, line)
        must = is_past and user.vehicle.x < user.line + seen.enter
        if user.vehicle.x >= found[0].stop.until:
            return False
        if not (must or _can_keep_clear(entry.traversal, found[0])):
            return False
        entry.at_junctions += found
        return True

    def _note_user(self, request: Reservation, link: Link, line: float) -> None:
        entry, vehicle = request.entry, request.entry.vehicle
        time = max(request.time, request.soonest) + (line - request.line) / max(request.speed, 1.0)
        user, shown = User(vehicle, line, time, self._rank), []
        for earlier in self._users.get(link, ()):
            other = earlier.vehicle
            # It may never follow them: if it has still to change lane, or has been here first.
            is_first = vehicle.x > line and vehicle.x - line > other.x - earlier.line
            if other.vtype.size == vehicle.vtype.size and not (entry.change or is_first):
                user.hidden += (earlier,)
            else:
                shown.append(earlier)
        shown.append(user)
        self._users[link] = shown
        entry.traversal.assignment.ranks[link] = self._rank
        for conflict in link.conflicts:
            self._last_at[conflict.point] = vehicle


def _follow(entry: QueueEntry, line: float, before: User) -> None:
    """The one before it on its own link is a partner, unless it is its leader already."""
    traversal, other = entry.traversal, before.vehicle
    if other is not entry.trip.leader and not entry.change:
        min_gap = other.vtype.length + traversal.limits.clearance
        headway = traversal.headway_behind(other)
        follow = Follow(other, line - before.line, min_gap, headway, SAME_WAY, until=line)
        entry.at_junctions.append(Partner(follow, line))


def _can_keep_clear(traversal: Traversal, constraint: GiveWay) -> bool:
    """Of the other's body, whatever becomes of the headway."""
    assert isinstance(constraint.follow, Follow)
    can_stop = traversal.can_stop(constraint.stop.line + LINE_MARGIN_M)
    return can_stop or is_behind(traversal, constraint.follow, 0.0)
