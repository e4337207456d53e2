"""Whom the guard makes a vehicle give way to, given those that go before it."""

from collections.abc import Iterable, Iterator
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE, Change, Yield
from ocbf_traci.coordination.party import Party
from ocbf_traci.road.model import Conflict, Lane, Link
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.ability import Ability
from ocbf_traci.safety.conflicts import LONG_M, at_conflict
from ocbf_traci.traffic.vehicle import Vehicle

ROOM_TO_JOIN_M = 2.0
User = tuple[Vehicle, float]  # of a link, with its odometer at the stop line
Users = dict[Link, tuple[User, ...]]


def note_user(
    users: Users, vehicle: Vehicle, links: Iterable[tuple[Link, float]], sure: bool
) -> None:
    """Record a vehicle as the last so far on some links, and forget those that it hides.

    Whoever is behind it is behind those ahead of it, if it is ``sure`` to take the link. A long
    vehicle sweeps more than a short one, so only another long one hides it.
    """
    long = vehicle.build.length > LONG_M
    for link, line in links:
        if link.conflicts or link.swept_conflicts:
            to_go = line - vehicle.x
            users[link] = (
                *(
                    (other, its_line)
                    for other, its_line in users.get(link, ())
                    if its_line - other.x > -SIGHT_M
                    and (
                        its_line - other.x > to_go
                        or (not sure and other.commanded)
                        or (not long and other.build.length > LONG_M and link.swept_conflicts)
                    )
                ),
                (vehicle, line),
            )


def owed_at_conflicts(
    party: Party, links: Iterable[tuple[Link, float]], users: Users
) -> Iterator[tuple[Yield, Link, Conflict]]:
    """What a vehicle on these links owes to the earlier users of those that they meet."""
    vehicle, trip, ability = party.vehicle, party.trip, party.agent.ability
    long = vehicle.build.length > LONG_M
    for link, line in links:
        swept = link.swept_conflicts
        # SUMO's driver heeds no swept path, and may have brought it too near one to do so.
        if swept and line - trip.start < ability.safe_set.need_to_stop(trip.entry_speed):
            swept = []
        for conflicts, always in ((link.conflicts, True), (swept, long)):
            for conflict in conflicts:
                for other, its_line in users.get(conflict.other, ()):
                    is_near = other.x - its_line - conflict.other_at < SIGHT_M
                    if is_near and other is not vehicle and (always or other.build.length > LONG_M):
                        owed = at_conflict(link, conflict, line, other, its_line, ability.clearance)
                        if vehicle.x < owed.until:
                            yield owed, link, conflict


class Claims:
    """The links and lanes that some vehicles will use, noted in their order of precedence."""

    def __init__(self, gone_through: Users | None = None) -> None:
        self._users: Users = dict(gone_through or {})
        # The last vehicle that must change into each lane, and the length of the longest.
        self._joiners: dict[Lane, tuple[Party, Change, float]] = {}

    def note(self, party: Party) -> None:
        note_user(self._users, party.vehicle, party.links, sure=not party.human)
        change = party.change
        if change and change.required and not party.human:
            longest = self._joiners[change.lane][2] if change.lane in self._joiners else 0.0
            self._joiners[change.lane] = (party, change, max(longest, party.vehicle.build.length))

    def yields_of(self, party: Party) -> list[Yield]:
        """What a vehicle owes to those noted so far."""
        owed = [each for each, _, _ in owed_at_conflicts(party, party.links, self._users)]
        return owed + self._room_owed(party)

    def _room_owed(self, party: Party) -> list[Yield]:
        """Stay behind one that must change into the lane, or short of where it would wait."""
        ability, found = party.agent.ability, []
        for lane, (joiner, change, longest) in self._joiners.items():
            if lane in party.lanes:
                shift = party.lanes[lane] - joiner.lanes[lane]
                room = ability.clearance + ROOM_TO_JOIN_M + _one_step_of(ability)
                line, body = (
                    change.last + shift - longest - room,
                    joiner.vehicle.build.length + room,
                )
                # One that is already level with the waiting place does best to drive on.
                until = line + ROOM_TO_JOIN_M
                found.append(
                    Yield(joiner.vehicle, shift, line, line, body, inf, until, LANE_CHANGE, True)
                )
        return found


def _one_step_of(ability: Ability) -> float:
    """The gap that a joiner needs to a standing vehicle which might set off in this very step."""
    safe_set = ability.safe_set
    speed = ability.u_max * safe_set.step
    moved = (speed + 2 * safe_set.drift) * safe_set.step
    return safe_set.stopping_distance(speed) + safe_set.standstill_gap + moved
