"""Whom each vehicle has to fall in behind, and by where, if all goes as intended."""

from math import inf

from ocbf_traci.control.orders import LANE_CHANGE
from ocbf_traci.coordination.party import Party, Wait
from ocbf_traci.coordination.yields import Users, note_user, owed_at_conflicts
from ocbf_traci.road.model import Lane, Link

FURTHEST_BACK = 6  # earlier users of a lane that are looked at


class Intentions:
    """The lanes and links that some vehicles intend to use, noted in their order of precedence."""

    def __init__(self, gone_through: Users) -> None:
        self._users: Users = dict(gone_through)
        self._on_lane: dict[Lane, list[Party]] = {}
        self._joiners: dict[Lane, Party] = {}

    def note(self, party: Party) -> None:
        note_user(self._users, party.vehicle, party.planned_links, sure=not party.human)
        for lane in party.lanes:
            self._on_lane.setdefault(lane, []).append(party)
        if party.change:
            self._joiners[party.change.lane] = party

    def waits_of(self, party: Party) -> list[Wait]:
        vehicle, change, found = party.vehicle, party.change, self._at_conflicts(party)
        clearance = party.agent.ability.clearance
        headway_m = party.agent.ability.safe_set.headway * vehicle.v
        if change:
            place = change.point
            for other in self._ahead_on(party, change.lane, max(place, vehicle.x)):
                shift, body = (
                    party.lanes[change.lane] - other.lanes[change.lane],
                    other.vehicle.build.length + clearance,
                )
                rank = int(other.change is None)
                by = place
                if other.change and other.change.lane is change.lane:
                    by = min(place, other.change.point + shift - headway_m)
                found.append(Wait(other.vehicle, shift, by, body, LANE_CHANGE, rank))
        for lane, other in self._joiners.items():
            if lane in party.lanes and other.change and not (change and change.lane is lane):
                shift = party.lanes[lane] - other.lanes[lane]
                place = other.change.point + shift
                if (
                    _leaves_at(party, lane) > max(place, vehicle.x)
                    and vehicle.x < other.change.last + shift
                ):
                    body = other.vehicle.build.length + clearance
                    place -= headway_m  # where it is when that one is at its point
                    found.append(Wait(other.vehicle, shift, place, body, LANE_CHANGE, -1))
        return found + self._on_its_lane(party)

    def _at_conflicts(self, party: Party) -> list[Wait]:
        found = []
        for owed, link, conflict in owed_at_conflicts(party, party.planned_links, self._users):
            if party.vehicle.x < owed.point:
                wait = Wait(owed.vehicle, owed.shift, owed.point, owed.body, owed.name)
                wait.rank, wait.line = _rank(conflict.other) - _rank(link), owed.line
                wait.zips = conflict.merges and link.state == conflict.other.state == "Z"
                found.append(wait)
        return found

    def _ahead_on(self, party: Party, lane: Lane, place: float) -> list[Party]:
        """The last earlier users of a lane at a place, back to one that is on it already."""
        found = []
        for other in self._on_lane.get(lane, [])[: -FURTHEST_BACK - 1 : -1]:
            if _leaves_at(other, lane) + party.lanes[lane] - other.lanes[lane] > place:
                found.append(other)
                if other.change is None or len(found) == 2:
                    break
        return found

    def _on_its_lane(self, party: Party) -> list[Wait]:
        """Its leader, for as long as they share a lane, and who leaves the zone before it."""
        trip, change, found = party.trip, party.change, []
        clearance, leader, last = party.agent.ability.clearance, trip.leader, trip.legs[-1].lane
        for other in [] if change else self._ahead_on(party, last, trip.end)[:1]:
            # One that has still to come onto this lane is waited for where it does so.
            if other.vehicle is not leader and party.is_behind(other):
                shift = party.lanes[last] - other.lanes[last]
                found.append(
                    Wait(other.vehicle, shift, trip.end, other.vehicle.build.length + clearance)
                )
        if leader is not None and leader.x < inf:
            shift = party.vehicle.x + trip.gap - leader.x
            place = min(change.point if change else trip.end, self._parting(party, shift))
            found.append(Wait(leader, shift, place, leader.build.length + clearance))
        return found

    def _parting(self, party: Party, shift: float) -> float:
        """Where a vehicle's leader will be out of its way."""
        leader = party.trip.leader
        lane = leader.queue.lane if leader and leader.queue else None
        users = self._on_lane.get(lane, ()) if lane else ()
        other = next((each for each in reversed(users) if each.vehicle is leader), None)
        if other is None:
            return inf
        if other.change and lane in other.change.targets:
            return max(other.change.point, other.vehicle.x) + shift
        return next((line for link, line in party.links if link not in other.link_set), inf)


def _leaves_at(party: Party, lane: Lane) -> float:
    """Where a vehicle can be counted on to have left a lane. A required change may come late."""
    change = party.change
    if change is None or change.required or lane in change.path.places:
        return inf
    return (
        max(change.point, party.vehicle.x) + party.agent.ability.safe_set.headway * party.vehicle.v
    )


def _rank(link: Link) -> int:
    return int(link.state == "M")
