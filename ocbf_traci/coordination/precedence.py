"""Who goes before whom in a zone.

Only vehicles that meet have a precedence. They are kept in one list, in which each comes after all
that it waits for. That the list exists proves that no vehicle waits, through others, for itself.
Vehicles that do not meet are in any order, and move past each other freely.
"""

from collections.abc import Callable

from ocbf_traci.coordination.party import Party
from ocbf_traci.coordination.yields import Claims
from ocbf_traci.safety.conflicts import LONG_M, is_kept
from ocbf_traci.safety.drivers import can_fall_behind
from ocbf_traci.traffic.vehicle import STANDING_MPS

NEAR_M = 40.0  # waiting places, for a lane change too, are within this of a stop line


class Precedence:
    def __init__(self, told_at_once: bool) -> None:
        self.parties: list[Party] = []
        self.changed_from = 0  # the first place whose orders are out of date
        self.demoted: list[Party] = []
        self._told_at_once = told_at_once

    def add(self, party: Party) -> None:
        self.changed_from = min(self.changed_from, len(self.parties))
        self.parties.append(party)

    def remove(self, party: Party, others_care: bool) -> None:
        place = self.parties.index(party)
        del self.parties[place]
        if others_care:
            self.changed_from = min(self.changed_from, place)
        elif place < self.changed_from:
            self.changed_from -= 1

    def touch(self, party: Party) -> None:
        self.changed_from = min(self.changed_from, self.parties.index(party))

    def can_yield(self, party: Party, other: Party, gently: bool = False) -> bool:
        """Whether ``party`` could safely be told, now, to let ``other`` go first."""
        final = self._is_final(party)
        if not final and is_far(party):
            return True
        claims = Claims()
        claims.note(other)
        owed = claims.yields_of(party)
        if party.human:
            line = party.trip.origin + party.trip.legs[0].line
            return all(
                each.makes_room or can_fall_behind(party.vehicle, each, line) for each in owed
            )
        if _is_across(party, other):
            return False
        if final and not all(each.makes_room for each in owed):
            return False
        return all(is_kept(party.agent, each, gently) for each in owed)

    def may_pass(self, party: Party, other: Party) -> bool:
        return not party.is_behind(other) and self.can_yield(other, party, gently=True)

    def swap(self, first: Party, second: Party) -> bool:
        """Let ``second`` go before ``first``, and change no other precedence.

        That is refused if a third vehicle waits for the first and is waited for by the second.
        """
        return self._demote(first, second, Party.meets, Party.meets)

    def settle(self, party: Party) -> None:
        """Make every precedence of a vehicle on a new path one that both can keep."""
        self.touch(party)
        for other in self.parties.copy():
            if other is party or not party.meets(other):
                continue
            index = self.parties.index
            first, second = (other, party) if index(other) < index(party) else (party, other)
            if first.is_behind(second) != second.is_behind(first):
                if first.is_behind(second):
                    self.force(first, second)
            elif not self.can_yield(second, first) and self.can_yield(first, second):
                self.force(first, second)

    def force(self, first: Party, second: Party) -> bool:
        """Put ``first`` after ``second``, with all that could not go before it."""

        def depends(later: Party, earlier: Party) -> bool:
            return later.meets(earlier) and (
                later.is_behind(earlier) or not self.can_yield(earlier, later)
            )

        return self._demote(
            first, second, depends, lambda a, b: depends(a, b) and not b.is_behind(a)
        )

    def _demote(
        self,
        first: Party,
        second: Party,
        follows: Callable[[Party, Party], bool],
        refuses: Callable[[Party, Party], bool],
    ) -> bool:
        parties = self.parties
        start, end = parties.index(first), parties.index(second)
        moved, kept = [first], []
        for party in parties[start + 1 : end]:
            if not any(follows(party, each) for each in moved):
                kept.append(party)
            elif refuses(second, party):
                return False
            else:
                moved.append(party)
        parties[start : end + 1] = [*kept, second, *moved]
        self.changed_from = min(self.changed_from, start)
        self.demoted += moved
        return True

    def _is_final(self, party: Party) -> bool:
        """Over an imperfect link, a vehicle that is on its way might not hear of a change."""
        return (
            not (self._told_at_once or party.human)
            and party.orders.cleared
            and party.vehicle.v > STANDING_MPS
        )


def _is_across(party: Party, other: Party) -> bool:
    """Past a crossing point a vehicle owes nothing more, but its body may still be on it."""
    vehicle = party.vehicle
    long = max(vehicle.build.length, other.vehicle.build.length) > LONG_M
    return any(
        conflict.at <= vehicle.x - line < conflict.leave + vehicle.build.length
        and conflict.other in other.link_set
        for link, line in party.links
        if line <= vehicle.x
        for conflict in (*link.conflicts, *(link.swept_conflicts if long else ()))
    )


def is_far(party: Party) -> bool:
    """Whether a vehicle can stop, gently, well before anywhere that it might have to wait."""
    trip, vehicle, agent = party.trip, party.vehicle, party.agent
    line = trip.origin + trip.legs[0].line - NEAR_M
    headway = agent.ability.safe_set.headway
    return line - vehicle.x >= headway * vehicle.v and agent.can_stop(line, gently=True)
