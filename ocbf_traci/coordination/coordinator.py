"""The roadside unit of a zone. It says who goes first, and computes no control."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from math import inf

from ocbf_traci.control.plugins import UserCode
from ocbf_traci.control.profiles import Profile, optimal_acceleration
from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.changes import (
    RUN_UP_SHARE,
    Option,
    gives_up,
    needed_change,
    options_of,
    way_of,
)
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.junction_order import JunctionOrder
from ocbf_traci.coordination.lane_order import LaneOrder
from ocbf_traci.coordination.policies import (
    Entrant,
    LaneOption,
    LaneRule,
    OrderRule,
    entrant_of,
    first_come,
    shortest_queue,
)
from ocbf_traci.coordination.queue_entry import NEAR_M, QueueEntry
from ocbf_traci.coordination.room import Room
from ocbf_traci.errors import RunError
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import SIGHT_M, Zone, approaches, approaches_are_alike
from ocbf_traci.safety.constraint import EMERGENCY, GENTLE, Constraint, stop_at
from ocbf_traci.safety.giving_way import can_keep
from ocbf_traci.safety.sources import sense
from ocbf_traci.safety.traversal import REVIEW_S, Assignment, LaneChange, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S, STANDING_MPS, Departed, Vehicle

NOTICE_S = 3.0  # over an imperfect link, a turn is made final this long before it is needed
WORTH_SWAPPING_S = 0.3  # an order is kept unless the other one is better by this
SAME_TIME_S = 1.0  # under first in, first out, vehicles expected this close keep their order
SWEPT_M = 1.0
JOINER_HASTE = 2.0  # a slow vehicle on an acceleration lane costs those behind it time too


class Coordinator(ABC):
    """What all coordinators share. A kind of its own says how lanes are chosen, and what a
    vehicle's controller is given."""

    def __init__(
        self,
        network: Network,
        zone: Zone,
        scene: Scene,
        settings: Settings,
        totals: Totals,
        time_weight: float,
    ) -> None:
        """``time_weight`` is the β with which its CAVs drive."""
        self.zone = zone
        self.cavs: list[QueueEntry] = []  # each after those that it stays behind
        self.rerouted: list[Traversal] = []  # given another path since they were admitted
        self._scene = scene
        self._settings = settings
        self._totals = totals
        self._time_weight = time_weight
        self._told_at_once = settings.has_perfect_link
        self._alike = approaches_are_alike(network, zone)
        self._run_up_share = RUN_UP_SHARE
        self._entries: dict[Vehicle, QueueEntry] = {}
        self._others: dict[Vehicle, Traversal] = {}  # in the zone, and not under command
        self._leaving: list[Departed] = []  # the same, past its end with a rear still in the way
        self._changing: list[QueueEntry] = []  # lane, though their routes do not need it
        self._has_news = False
        self._reviewed = -inf
        entries = approaches(network, zone)
        fringe = {e.id for e in entries if all(link.turns_round for link in e.feeders)}
        outside = {edge for edge in zone.starts if network.edges[edge].start not in zone.junctions}
        # On a short approach, vehicles matter before they have been taken over.
        self._exposed = any(zone.reach[e.id] < SIGHT_M and e.id not in fringe for e in entries)
        self._forecaster = Forecaster(scene)
        self._lanes = LaneOrder(self._free)
        self._junctions = JunctionOrder(scene, self._forecaster, Room(outside, fringe))
        self._order_by(
            priority=bool(settings.order), tolerance_s=0.0 if settings.order else WORTH_SWAPPING_S
        )
        self._order_rule: OrderRule = first_come
        self._lane_rule: LaneRule = shortest_queue
        if settings.order:
            self._order_rule = UserCode(settings.order, settings.params).number
        if settings.lane_choice:
            self._lane_rule = UserCode(settings.lane_choice, settings.params)
        self._note_mix()

    @abstractmethod
    def _choose_lane(
        self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]
    ) -> Option:
        """The way on for a newcomer."""

    def _reconsider(self) -> None:  # noqa: B027
        """Called before the order is made at each review, for whatever a coordinator revises."""

    def _plan(self) -> None:  # noqa: B027
        """Called once every CAV has its constraints."""

    def admit(self, traversal: Traversal, paths: Sequence[Path]) -> QueueEntry:
        """Give a CAV its path. It is on the first of ``paths``."""
        self.leave(traversal, completed=False)
        entry = self._entries[traversal.vehicle] = QueueEntry(traversal, is_human=False)
        self.cavs.append(entry)
        self._intend(entry, None)
        entrant = entrant_of(traversal, self._scene.now)
        entry.priority = self._order_rule(entrant)
        options = self._options(entry, paths) if entry.is_far else []
        if len(options) > 1:
            self._take(entry, self._choose_lane(entry, entrant, options))
        return entry

    def can_comply(self, entry: QueueEntry) -> bool:
        """Whether a newcomer can stop for its junction and its lane's end, or can go first."""
        traversal, change = entry.traversal, entry.change
        if change and change.required and not traversal.can_stop(change.last):
            return False
        if traversal.can_stop(
            entry.wait_at - traversal.limits.safe_set.headway * traversal.vehicle.v
        ):
            return True
        if not self._told_at_once:
            return traversal.can_stop(entry.wait_at)
        if not traversal.assignment.turns:
            self._order()
        broken = [
            each
            for each in traversal.assignment.constraints
            if (each.braking == EMERGENCY or not each.vehicle) and not can_keep(traversal, each)
        ]
        # SUMO's driver would not stop short of its line for a long body. The guard at least tries.
        line = traversal.trip.next_line - SWEPT_M
        return not broken or any(each.vehicle and each.line < line for each in broken)

    def watch(self, traversal: Traversal) -> None:
        """A vehicle in the zone takes no assignment."""
        self.leave(traversal, completed=False)
        self._others[traversal.vehicle] = traversal
        self._note_mix()

    def leave(self, traversal: Traversal, completed: bool) -> None:
        """A vehicle has reached the end of the zone, or else is gone from the middle of it."""
        if self._others.pop(traversal.vehicle, None) and completed:
            self._leaving += traversal.vehicle.came_by
        self._note_mix()
        entry = self._entries.pop(traversal.vehicle, None)
        if entry and not entry.is_human:
            self.cavs.remove(entry)
            self._has_news |= not completed or entry.change is not None
            for reservation in entry.reservations if completed else ():
                self._junctions.turns.note_gone(traversal.vehicle, reservation.links)
        if entry:
            entry.change = None
            traversal.assignment = Assignment(
                constraints=traversal.assignment.constraints if completed else []
            )

    def moved(self, traversal: Traversal, sideways: bool) -> None:
        """A vehicle is on another lane, which its trip has been brought up to."""
        entry = self._entries.get(traversal.vehicle)
        if entry is None or entry.is_human:
            return
        if sideways:
            self._intend(entry, None)
        elif entry.change is None and (
            change := needed_change(traversal, self._scene.sweeps, False)
        ):
            self._intend(entry, change)
        elif traversal.trip.legs[0] is not entry.legs[0]:
            entry.intend(entry.change, self._scene.sweeps)

    def review_all(self) -> None:
        """Something has changed that every reservation depends on."""
        for entry in self.cavs:
            entry.intend(entry.change, self._scene.sweeps)
        self._has_news = True

    def tick(self) -> None:
        """Called once in each step, before the vehicles decide."""
        if not self.cavs:
            return
        now = self._scene.now
        for entry in self._changing:
            if entry.change and gives_up(entry.traversal, entry.change, self._told_at_once):
                self._intend(entry, None)
        if now >= self._reviewed + REVIEW_S - ROUNDING_S:
            self._reviewed, self._has_news = now, True
            self._note_mix()
            self._forecaster.review()
            for entry in self._entries.values():
                entry.review()
                entry.traversal.is_stale = True
            self._book_humans()
            self._reconsider()
        if self._has_news:
            self._order()
            for entry in self.cavs:
                if entry.traversal.is_stale:
                    sense(entry.traversal, self._scene)
            self._plan()
            self._has_news = False

    def may_change_lane(self, traversal: Traversal) -> bool:
        """Whether every CAV that goes before this one in the new lane has passed it."""
        for each in traversal.assignment.constraints:
            other = (
                self._entries.get(each.vehicle)
                if each.vehicle and each.name == LANE_CHANGE
                else None
            )
            if (
                other
                and not (other.is_human or other.change)
                and other.vehicle.x + each.shift < traversal.vehicle.x
            ):
                return False
        return True

    def _order_by(self, priority: bool, tolerance_s: float = SAME_TIME_S) -> None:
        for order in (self._lanes, self._junctions):
            order.by_priority, order.tolerance_s = priority, tolerance_s

    def _order(self) -> None:
        """Work out who goes before whom, and tell each CAV what follows from that."""
        self._book_humans()
        owed: dict[QueueEntry, list[Constraint]] = {entry: [] for entry in self.cavs}
        self._lanes.update(
            [each for each in self._entries.values() if not _stands_aside(each)], owed
        )
        self._junctions.update(self._entries, self._lanes.ranks, owed)
        for entry, constraints in owed.items():
            if not self._told_at_once:
                self._make_turns_final(entry, constraints)
            entry.traversal.assignment.constraints = constraints
            entry.traversal.assignment.wait_at = entry.wait_at
        self._changing = [each for each in self.cavs if each.change and not each.change.required]
        self._sort()
        for order in (self._lanes, self._junctions):
            self._totals.cycles_broken += order.cycles_broken
            order.cycles_broken = 0

    def _sort(self) -> None:
        """So that each can hear the next speeds and the plans of those that it stays behind."""
        entries, seen, order = self._entries, set(), []

        def add(entry: QueueEntry) -> None:
            seen.add(entry)
            for vehicle in (
                entry.trip.leader,
                *[each.vehicle for each in entry.traversal.assignment.constraints],
            ):
                other = entries.get(vehicle) if vehicle else None
                if other and other not in seen and not other.is_human:
                    add(other)
            order.append(entry)

        for entry in self.cavs:
            if entry not in seen:
                add(entry)
        self.cavs = order

    def _book_humans(self) -> None:
        for vehicle, traversal in self._others.items():
            entry = self._entries.get(vehicle)
            if vehicle.queue is None or vehicle.queue.lane not in traversal.trip.path.places:
                self._entries.pop(vehicle, None)  # it has taken a way that nobody foresaw
            elif entry is None or entry.legs is not traversal.trip.legs:
                entry = self._entries.setdefault(vehicle, QueueEntry(traversal, is_human=True))
                entry.intend(needed_change(traversal, self._scene.sweeps, True), self._scene.sweeps)

    def _free(self, entry: QueueEntry) -> Profile:
        """Its motion on an empty road."""
        return (
            self._forecaster.of(entry.vehicle).free
            if entry.is_human
            else entry.free(self._scene.now)
        )

    def _note_mix(self) -> None:
        self._leaving = [each for each in self._leaving if each.vehicle.x <= each.clear_at]
        if self._exposed or self._others or self._leaving:
            self._scene.mixed.add(self.zone)
        else:
            self._scene.mixed.discard(self.zone)

    def _intend(self, entry: QueueEntry, change: LaneChange | None) -> None:
        """With no change given, it makes the one that its route needs, if any."""
        traversal, sweeps = entry.traversal, self._scene.sweeps
        change = change or needed_change(traversal, sweeps, False)
        weight = self._time_weight * (JOINER_HASTE if change and change.required else 1.0)
        traversal.speeding_up = optimal_acceleration(weight, traversal.limits.u_max)
        entry.intend(change, sweeps)
        traversal.is_stale = self._has_news = True
        if not all(each.is_final for each in entry.reservations):
            traversal.assignment.void_before = self._scene.now

    def _options(self, entry: QueueEntry, paths: Sequence[Path]) -> list[Option]:
        among_humans = self.zone in self._scene.mixed
        return options_of(
            entry, paths, self.cavs, self._scene.sweeps, self._run_up_share, among_humans
        )

    def _take(self, entry: QueueEntry, option: Option) -> None:
        path, change = option
        if path is not entry.trip.path:
            entry.trip.follow(path, self._scene.queues)
        self._intend(entry, change)

    def _by_lane_rule(
        self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]
    ) -> Option:
        queued = Counter(each.exit for each in self._entries.values() if each is not entry)
        shown = []
        for option in options:
            way, changes = way_of(option), int(option[1] is not None)
            shown.append(LaneOption(way.exit.id, queued[way.exit], changes, way.end))
        chosen = self._lane_rule(entrant, shown)
        if chosen not in shown:
            raise RunError(
                f"{self._settings.lane_choice} returned {chosen!r}. Return one of the options."
            )
        return options[shown.index(chosen)]

    def _make_turns_final(self, entry: QueueEntry, constraints: list[Constraint]) -> None:
        """Until then a vehicle stays able to stop. One that stands can lose a final turn."""
        traversal, vehicle, now = entry.traversal, entry.vehicle, self._scene.now
        reach = (
            traversal.limits.horizon + NEAR_M + (NOTICE_S + 2 * self._settings.delay) * vehicle.v
        )
        for each in entry.reservations:
            each.is_final |= each.is_placed and each.line - vehicle.x < reach
            if each.is_placed and not each.is_final:
                constraints.append(stop_at("no turn", each.wait_at))
        if vehicle.v <= STANDING_MPS:
            known = {(each.name, each.vehicle) for each in traversal.assignment.constraints}
            if any(
                (each.name, each.vehicle) not in known
                for each in constraints
                if each.braking < GENTLE
            ):
                traversal.assignment.void_before = now


def _stands_aside(entry: QueueEntry) -> bool:
    """One that is at a stop, or has broken down, is passed and not waited for."""
    queue, position = entry.vehicle.queue, entry.vehicle.position
    return queue is None or any(
        rear < position <= front + 0.01 for rear, front in queue.lane.blocked
    )
