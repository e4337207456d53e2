"""Where each vehicle of a zone is heading, and whom it meets there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from ocbf_traci.control.profiles import Profile
from ocbf_traci.coordination.changes import Option
from ocbf_traci.coordination.queue_entry import QueueEntry, Reservation
from ocbf_traci.own.zone import ZoneVehicle
from ocbf_traci.road.model import Link
from ocbf_traci.road.sweeps import Sweeps
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M


@dataclass(eq=False, slots=True)
class Approach:
    """One vehicle's way to its next point. Places are on its odometer."""

    entry: QueueEntry
    point: float
    wait_at: float
    links: Sequence[Link] = ()
    reservation: Reservation | None = None
    # Each with the edge on which a lane change orders the two, or "" if the junction does.
    rivals: dict["Approach", str] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)  # by exit lane

    def shown(self, now: float, free: Profile, leader: QueueEntry | None) -> ZoneVehicle:
        entry, vehicle = self.entry, self.entry.vehicle
        earliest = max(now, quickest(entry.traversal, now).passing(self.point)[0])
        stood = vehicle.stood_steps - entry.trip.stood_before
        return ZoneVehicle(
            id=vehicle.id,
            kind="human" if entry.is_human else "cav",
            lane=vehicle.lane_id,
            speed=vehicle.v,
            length=vehicle.vtype.length,
            junction=self.links[0].junction if self.links else "",
            distance=self.point - vehicle.x,
            earliest_time=earliest,
            expected_time=max(earliest, free.passing(self.point)[0]),
            can_wait=entry.traversal.can_stop(self.wait_at + LINE_MARGIN_M / 2, gently=True),
            leader=leader.vehicle.id if leader else None,
            conflicts=tuple(each.entry.vehicle.id for each in self.rivals),
            exit_lane=entry.exit.id,
            exit_lanes=tuple(self.options) or (entry.exit.id,),
            turn=next((link.turn for link in self.links if link.turn != "straight"), "straight"),
            waiting_time=round(stood * entry.traversal.limits.safe_set.step, 3),
        )


def survey(entries: Sequence[QueueEntry], sweeps: Sweeps) -> list[Approach]:
    approaches = [approach_of(each) for each in entries]
    # In a queue, many vehicles are alike in all that decides whom they meet.
    kinds: dict[object, int] = {}
    numbers = [kinds.setdefault(_kind_of(each), len(kinds)) for each in approaches]
    meetings: dict[tuple[int, int], str | None] = {}
    for (one, number), (other, its_number) in combinations(
        zip(approaches, numbers, strict=True), 2
    ):
        if (pair := (number, its_number)) not in meetings:
            meetings[pair] = _meeting(one, other, sweeps)
        if (where := meetings[pair]) is not None:
            one.rivals[other] = other.rivals[one] = where
    return approaches


def approach_of(entry: QueueEntry) -> Approach:
    x = entry.vehicle.x
    for each in entry.reservations:
        if x < each.exit:
            return Approach(entry, each.line, each.wait_at, [k for k, _ in each.links], each)
    for link, line in entry.trip.links if entry.is_human else ():
        if link.conflicts and x < line + link.length:
            return Approach(entry, line, line - LINE_MARGIN_M, [link])
    return Approach(entry, entry.trip.end, entry.trip.end - LINE_MARGIN_M)


def quickest(traversal: Traversal, now: float) -> Profile:
    vehicle, u_max = traversal.vehicle, traversal.limits.u_max
    return Profile(now, vehicle.x, vehicle.v, traversal.speed_limits(), lambda speed, limit: u_max)


def _kind_of(approach: Approach) -> object:
    entry = approach.entry
    joins = entry.change.lane if entry.change else None
    size, lane = entry.vehicle.vtype.size, entry.trip.legs[0].lane
    return joins, lane, tuple(entry.lanes), tuple(approach.links), size


def _meeting(one: Approach, other: Approach, sweeps: Sweeps) -> str | None:
    a, b = one.entry, other.entry
    for joiner, user in ((a, b), (b, a)):
        lane = joiner.change.lane if joiner.change else None
        if lane and lane in user.lanes and a.trip.legs[0].lane is not b.trip.legs[0].lane:
            return lane.edge
    for link in one.links:
        for its_link in other.links:
            if (
                link.junction == its_link.junction
                and link.source is not its_link.source
                and sweeps.overlap(link, a.vehicle.vtype.size, its_link, b.vehicle.vtype.size)
            ):
                return ""
    return None
