"""Whom the guard makes a vehicle give way to: every conflict, whatever the tables say."""

from collections.abc import Iterable
from math import inf

from ocbf_traci.coordination.traffic import Vehicle
from ocbf_traci.coordination.trip import LINE_MARGIN_M, Change, Trip, Yield
from ocbf_traci.road.model import Conflict, Lane, Link
from ocbf_traci.road.zones import SIGHT_M

CORNER_M = 2.0  # bodies that merge at an angle touch sooner than those in line
ROOM_TO_JOIN_M = 2.0
LANE_CHANGE = "lane change"
LONG_M = 7.0

# Who of a link's earlier users matters: the last in the order, the last long one, and one that
# is earlier still but further from the link, as can happen in a group of junctions.
LAST, LAST_LONG, STRAGGLER = range(3)
Users = dict[tuple[Link, int], tuple[Vehicle, float]]  # with its odometer at the stop line
Joiners = dict[Lane, tuple[Trip, Change, float]]  # a lane's last joiner, and the longest one


def at_conflict(
    link: Link, conflict: Conflict, line: float, other: Vehicle, other_line: float, clearance: float
) -> Yield:
    point, length = line + conflict.at, other.build.length
    shift = point - other_line - conflict.other_at
    if conflict.merges:
        body, cleared = length + clearance + CORNER_M, inf
        until = point + conflict.other.length - conflict.other_at
    else:
        across = conflict.at - conflict.enter + conflict.other_leave - conflict.other_at
        body, cleared = length + clearance + across, other_line + conflict.other_leave + length
        until = point
    return Yield(
        other,
        shift,
        point,
        line - link.setback - LINE_MARGIN_M,
        body,
        cleared,
        until,
        conflict.point.name,
    )


def note_user(users: Users, trip: Trip, links: Iterable[tuple[Link, float]]) -> None:
    """Record a trip as the last so far on some links, each given with its stop line."""
    vehicle = trip.vehicle
    for link, line in links:
        if trip.zone.is_group:
            furthest = line - vehicle.x
            for before in (users.get((link, LAST)), users.pop((link, STRAGGLER), None)):
                if before and before[1] - before[0].x > furthest:
                    users[link, STRAGGLER], furthest = before, before[1] - before[0].x
        users[link, LAST] = (vehicle, line)
        if vehicle.build.length > LONG_M:
            users[link, LAST_LONG] = (vehicle, line)


def note_trip(trip: Trip, users: Users, joiners: Joiners) -> None:
    """Record a trip as the last so far on each of its links and lane changes."""
    note_user(users, trip, trip.links)
    for change in trip.changes:
        longest = joiners[change.target][2] if change.target in joiners else 0.0
        joiners[change.target] = (trip, change, max(longest, trip.vehicle.build.length))


def yields_of(trip: Trip, users: Users, joiners: Joiners) -> list[Yield]:
    """What a trip owes to the last earlier vehicle on each link or lane that it meets."""
    found, x, clearance = [], trip.vehicle.x, trip.clearance
    usual = (LAST, STRAGGLER) if trip.zone.is_group else (LAST,)
    for link, line in trip.links:
        for conflict in (*link.conflicts, *link.swept_conflicts):
            only_long = conflict in link.swept_conflicts and trip.vehicle.build.length <= LONG_M
            for which in (LAST_LONG,) if only_long else usual:
                if (conflict.other, which) not in users:
                    continue
                other, other_line = users[conflict.other, which]
                if other.x - other_line - conflict.other_at < SIGHT_M:
                    found.append(at_conflict(link, conflict, line, other, other_line, clearance))
    for lane, (joiner, change, longest) in joiners.items():
        distance = trip.distance_to(lane, 0.0)
        if distance is not None:
            shift = x + distance - change.start
            room = clearance + ROOM_TO_JOIN_M + _one_step_of(trip)
            line = change.deadline + shift - longest - room
            body = joiner.vehicle.build.length + room
            found.append(
                Yield(
                    joiner.vehicle, shift, line, line, body, inf, inf, LANE_CHANGE, makes_room=True
                )
            )
    return [each for each in found if x < each.until]


def make_way_for_committed(trips: list[Trip], first: int) -> None:
    """Whatever the order says, one that is nearer a point and can no longer stop goes first.

    The order can say otherwise after a reroute, or when a vehicle in a junction is moved back.
    """
    for place in range(max(first, 1), len(trips)):
        trip = trips[place]
        link, line = trip.legs[0].link, trip.origin + trip.legs[0].line
        speed, guard = trip.vehicle.v, trip.guard
        least = max(0.0, speed * speed / (2 * guard.braking) - speed * guard.step)
        if link is None or trip.vehicle.x + least <= line:
            continue
        for earlier in trips[:place]:
            _reverse_if_behind(earlier, trip, link, line)


def _reverse_if_behind(earlier: Trip, committed: Trip, link: Link, line: float) -> None:
    first = committed.vehicle
    for its_link, its_line in earlier.links:
        for conflict in (each for each in its_link.conflicts if each.other is link):
            owed = at_conflict(its_link, conflict, its_line, first, line, earlier.clearance)
            if earlier.vehicle.x < min(first.x + owed.shift, owed.until):
                others = [y for y in earlier.yields if (y.vehicle, y.point) != (first, owed.point)]
                earlier.yields = [*others, owed]
                committed.yields = [
                    y for y in committed.yields if y.vehicle is not earlier.vehicle or y.line > line
                ]


def _one_step_of(trip: Trip) -> float:
    """The gap that a joiner needs to a standing vehicle which might set off in this very step."""
    guard = trip.guard
    speed = trip.u_max * guard.step
    return (
        guard.stopping_distance(speed)
        + guard.standstill_gap
        + (speed + 2 * guard.drift) * guard.step
    )


def is_kept(trip: Trip, owed: Yield, gently: bool) -> bool:
    """Whether a vehicle is in the safe set for one yield."""
    vehicle, other, guard = trip.vehicle, owed.vehicle, trip.guard
    gap = other.x + owed.shift - vehicle.x
    if gap >= guard.need(vehicle.v, other.v, other.build.hardest_braking, owed.body):
        return True
    if not trip.can_stop(owed.line + LINE_MARGIN_M / 2, gently):
        return False
    return owed.makes_room or owed.point - vehicle.x >= guard.need(vehicle.v, 0.0, 0.0, 0.0)
