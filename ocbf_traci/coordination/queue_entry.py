"""What a coordinator has on file for a vehicle: the lanes and the junctions that it will use."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from ocbf_traci.control.profiles import Profile
from ocbf_traci.coordination.precedence import Request
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.sweeps import Sweeps
from ocbf_traci.safety.traversal import Duties, LaneChange, Partner, Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M, Constraint, follow_of
from ocbf_traci.step.laws import QUEUE_GAP_M
from ocbf_traci.traffic.vehicle import Vehicle

DISCHARGE_MPS = 4.0  # a queue does not pass a place more slowly than this for long
HUMAN_HEADWAY_S = 1.3
PATIENCE_S = 20.0
NEAR_M = 40.0  # waiting places, for a lane change too, are within this of a stop line

Duty = Constraint | Partner
LaneRanks = Mapping[str, Mapping["QueueEntry", float]]  # the order of lane changes, by edge


class Pace(NamedTuple):
    """For the sake of the humans behind it, a CAV is to pass a place at this time and speed."""

    place: float
    time: float
    speed: float
    may_be_faster: bool = False


class Reservation(Request):
    """A CAV's request to one junction, or to several with no room to wait between them."""

    __slots__ = (
        *("ahead", "entry", "delay", "exit", "following", "is_final", "is_held", "is_late"),
        *("line", "links", "previous", "soonest", "speed", "time", "wait_at"),
    )

    def __init__(self, entry: QueueEntry, link: Link, line: float) -> None:
        super().__init__()
        self.entry = entry
        self.links = [(link, line)]  # with their stop lines
        self.line = line
        self.exit = line + link.length
        self.wait_at = line - LINE_MARGIN_M  # out of everybody's way, while it has no place
        self.previous: Reservation | None = None  # the same vehicle's
        self.following: Reservation | None = None
        self.ahead: Reservation | None = None  # of the vehicle before it on its lane
        self.soonest = 0.0  # at the line, if no CAV from another lane went first, s
        self.time = 0.0  # and at its place in the order
        self.delay = 0.0  # that time, over the one on an empty road
        self.speed = 0.0
        self.is_late = False  # humans hold it up
        self.is_held = False  # there is no room beyond
        self.is_final = False  # over an imperfect link: it has been told that it may go


class QueueEntry(Request):
    """One vehicle in a zone's queue. As a request, it is for a place among those who change lane.

    Humans have one too.
    """

    __slots__ = (
        *(
            "_free",
            "traversal",
            "at_junctions",
            "at_lane_changes",
            "change",
            "due_s",
            "exit",
            "favoured_to",
            "is_human",
            "lanes",
            "legs",
            "passed_over",
        ),
        *("pace", "priority", "reservations", "spacing", "trip", "vehicle", "waits_at"),
    )

    def __init__(self, traversal: Traversal, is_human: bool) -> None:
        super().__init__()
        self.traversal, self.vehicle, self.trip = traversal, traversal.vehicle, traversal.trip
        self.is_human = is_human
        self.priority = 0.0  # where the order is not by time, a lower one goes first
        self.passed_over = 0
        self.favoured_to = -inf  # short of here it goes first if it can, to undo a deadlock
        # What a flow policy has decided:
        self.due_s = inf  # when it is to leave the zone; if known, this sets its place in the order
        self.pace: Pace | None = None
        self.waits_at = inf  # for the turn of its platoon
        self.change: LaneChange | None = None
        self.exit = traversal.trip.path.exit
        self.legs = traversal.trip.legs  # as they were when the rest was worked out
        self.lanes: dict[Lane, float] = {}  # its own and those it will change to, with their starts
        self.reservations: list[Reservation] = []
        self.spacing = 0.0  # the road that it takes in a queue, which is more in a bend
        self.at_lane_changes: list[Duty] = []  # what follows from its place in each order
        self.at_junctions: list[Duty] = []
        self._free: Profile | None = None

    def duties(self) -> Duties:
        both = self.at_lane_changes + self.at_junctions
        return Duties(
            tuple([each for each in both if not isinstance(each, Partner)]),
            tuple([each for each in both if isinstance(each, Partner)]),
        )

    def stays_behind(self) -> list[Vehicle]:
        """The CAVs and humans that its place in the orders puts before it."""
        follows = [
            each.follow if isinstance(each, Partner) else follow_of(each)
            for each in self.at_lane_changes + self.at_junctions
        ]
        return [each.leader for each in follows if each]

    def intend(self, change: LaneChange | None, sweeps: Sweeps) -> None:
        """Bring it up to date, with this as its next lane change."""
        trip, x = self.trip, self.vehicle.x
        self.traversal.assignment.change = self.change = change
        self.exit, self.legs, self._free = (change or trip).path.exit, trip.legs, None
        self.lanes = {leg.lane: trip.origin + leg.start for leg in trip.legs}
        links = trip.links
        if change:
            due, turn = min(change.last, change.line), change.path.turn
            links = [(link, line) for link, line in links if line < due]
            for leg in change.path.legs:
                line = change.origin + leg.line
                if line > x:
                    self.lanes[leg.lane] = change.origin + leg.start
                if leg.link and line >= due and not (turn and leg.line >= turn.deadline):
                    links.append((leg.link, line))
        if not self.is_human:
            self._reserve(links, sweeps)

    def free(self, now: float) -> Profile:
        """Its motion on an empty road, from the last review on."""
        if self._free is None:
            self._free = self.traversal.unhindered(now)
        return self._free

    def review(self) -> None:
        self._free = None

    def headway_s(self, min_gap: float, speed: float) -> float:
        """The time between it and the vehicle before it, at a place that both pass."""
        safe_set, speed = self.traversal.limits.safe_set, max(speed, DISCHARGE_MPS)
        headway = (
            HUMAN_HEADWAY_S
            if self.is_human
            else self.traversal.limits.platoon_headway + safe_set.standstill_gap / speed
        )
        return max(headway, min_gap / speed)

    def overdue_s(self, now: float) -> float:
        """What it gains in an order by time. While it stands it is always some seconds from any
        place, so a stream could otherwise pass it for ever."""
        return 0.0 if self.is_human else max(0.0, now - self.vehicle.moved_at - PATIENCE_S)

    @property
    def is_favoured(self) -> bool:
        return self.vehicle.x < self.favoured_to

    @property
    def is_far(self) -> bool:
        """Whether it can stop, gently, well before anywhere that it might have to wait."""
        line, vehicle = self.trip.origin + self.trip.legs[0].line - NEAR_M, self.vehicle
        headway = self.traversal.limits.safe_set.headway
        return line - vehicle.x >= headway * vehicle.v and self.traversal.can_stop(
            line, gently=True
        )

    def _reserve(self, links: list[tuple[Link, float]], sweeps: Sweeps) -> None:
        """A reservation that still fits keeps its place in the order.

        All sizes reserve the same links, or a car would be in line before the lorry ahead of it.
        """
        x, size = self.vehicle.x, self.vehicle.vtype.size
        old = {each.links[0][0]: each for each in self.reservations}
        found = [each for each in self.reservations if each.line < x]
        for each in found:
            each.links = [(link, line) for link, line in each.links if line < x]
            each.exit = each.links[-1][1] + each.links[-1][0].length
        for link, line in links:
            if (
                not sweeps.foes(link, sweeps.largest)
                or (line < x and link in old)
                or any(link is each for each, _ in (found[-1].links if found else ()))
            ):
                continue
            wait_at = line - sweeps.setback(link.source, size) - LINE_MARGIN_M
            if found and wait_at - found[-1].exit < self.vehicle.vtype.length:
                found[-1].links.append((link, line))
                found[-1].exit = line + link.length
                continue
            found.append(reservation := Reservation(self, link, line))
            reservation.wait_at = wait_at
            if before := old.get(link):
                reservation.rank, reservation.is_final = before.rank, before.is_final
                reservation.is_held = before.is_held
        for previous, each, following in zip(
            [None, *found], found, [*found[1:], None], strict=False
        ):
            each.previous, each.following = previous, following
            if not any(sweeps.foes(link, size) for link, _ in each.links):
                each.wait_at = inf  # it only keeps its place in line there
        self.reservations = found
        vtype, safe_set = self.vehicle.vtype, self.traversal.limits.safe_set
        bends = (sweeps.overlap(link, size, link, size) for link, _ in links)
        self.spacing = max(
            vtype.length + QUEUE_GAP_M,
            safe_set.standstill_gap,
            *(each.lead - size[0] + vtype.length for each in bends if each),
        )

    @property
    def wait_at(self) -> float:
        """The first line that it must not cross without knowing whom to give way to."""
        x = self.vehicle.x
        return min((each.wait_at for each in self.reservations if each.line >= x), default=inf)
