"""The roadside unit of a zone. It says who goes first, and computes no control.

It decides on events. One that concerns a vehicle leaves those before it in the passing order as
they are. Once a second it reviews everybody, and replaces only the duties that have changed. While
the order is settled it does so less often, and in between reviews only lanes and unfinished plans.
"""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.changes import gives_up, needed_change
from ocbf_traci.coordination.junction_order import NO_TURN, JunctionOrder
from ocbf_traci.coordination.lane_order import LaneOrder
from ocbf_traci.coordination.policies import Policies, entrant_of
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import NEAR_M, QueueEntry
from ocbf_traci.coordination.room import Room
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import SIGHT_M, approaches
from ocbf_traci.safety.drivers import SWEPT_M
from ocbf_traci.safety.giving_way import can_keep
from ocbf_traci.safety.sources.signals import is_too_near_to_stop
from ocbf_traci.safety.traversal import REVIEW_S, SETTLED_REVIEW_S, Assignment, Duties, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import (
    LINE_MARGIN_M,
    Constraint,
    GiveWay,
    OpenGap,
    StopAt,
    cause_of,
    follow_of,
)
from ocbf_traci.traffic.vehicle import STANDING_MPS, Departed

NOTICE_S = 3.0  # over an imperfect link, a place is made final this long before it is needed
FAVOURED_M = 20.0


class Coordinator:
    """Made of policies for the order, the lanes and the flow, and a planner. Whatever they choose,
    the passing order has no cycle, and asks nothing of a vehicle that it cannot do."""

    def __init__(
        self,
        network: Network,
        queue: ZoneQueue,
        policies: Policies,
        settings: Settings,
        totals: Totals,
    ) -> None:
        self.queue = queue
        self.due_s = inf  # when it next has something to do
        self._order_policy, self._lane_policy, self._planner, self._flow_policy = policies
        self.poll_s = -inf if self._order_policy.is_asked_each_second else inf
        self._scene = queue.scene
        self._settings = settings
        self._totals = totals
        self._told_at_once = settings.has_perfect_link
        self._leaving: list[Departed] = []  # humans past its end, with a rear still in the way
        self._unbriefed: set[QueueEntry] = set()  # whose part in the order has been made anew
        self._review_s = self._unsettled_review_s = self._check_s = -inf
        zone = queue.zone
        ways_in = approaches(network, zone)
        fringe = {edge.id for edge in ways_in if all(link.turns_round for link in edge.feeders)}
        outside = {edge for edge in zone.starts if network.edges[edge].start not in zone.junctions}
        # On a short approach, vehicles matter before they have been taken over.
        self._is_exposed = any(zone.reach[e.id] < SIGHT_M and e.id not in fringe for e in ways_in)
        self._lanes = LaneOrder(queue)
        self._room = Room(outside, fringe, settings.is_mixed)
        self._junctions = JunctionOrder(queue, self._room)
        self._note_mix()

    def admit(self, traversal: Traversal, paths: Sequence[Path]) -> QueueEntry:
        """Give a CAV its path. It is on the first of ``paths``."""
        self.leave(traversal, completed=False)
        queue, self.due_s = self.queue, -inf
        entry = queue.entries[traversal.vehicle] = QueueEntry(traversal, is_human=False)
        queue.cavs.append(entry)
        queue.intend(entry, None)
        entrant = entrant_of(traversal, self._scene.now)
        entry.priority = self._order_policy.priority(entry, entrant)
        options = queue.options(entry, paths, self._lane_policy.run_up) if entry.is_far else []
        if len(options) > 1:
            queue.take(entry, self._lane_policy.choose(entry, entrant, options))
        return entry

    def can_comply(self, entry: QueueEntry, with_headway: bool = True) -> bool:
        """Whether a newcomer can stop for its junction and its lane's end, or can go first."""
        traversal, change = entry.traversal, entry.change
        if change and change.required and not traversal.can_stop(change.last):
            return False
        if is_too_near_to_stop(traversal):
            return False
        headway_m = traversal.limits.safe_set.headway * entry.vehicle.v if with_headway else 0.0
        if traversal.can_stop(entry.wait_at - headway_m):
            return True
        if not self._told_at_once:
            return traversal.can_stop(entry.wait_at)
        if not traversal.assignment.ranks:
            self._make_order()
            self.queue.affected[entry] = None  # its speed may yet be lowered
        return all(_can_keep(traversal, each, with_headway) for each in entry.at_junctions)

    def is_late_for_a_sweep(self, entry: QueueEntry) -> bool:
        """Whether it would have to stop short of its line for a long body, and cannot."""
        traversal, line = entry.traversal, entry.trip.next_line - SWEPT_M
        early = (e for e in entry.at_junctions if isinstance(e, GiveWay) and e.stop.line < line)
        return not all(_can_keep(traversal, each) for each in early)

    def watch(self, traversal: Traversal) -> None:
        """A vehicle in the zone takes no orders."""
        self.leave(traversal, completed=False)
        self.queue.humans[traversal.vehicle] = traversal
        self._review_s = self._unsettled_review_s
        self.due_s = min(self.due_s, self._review_s)
        self._note_mix()

    def leave(self, traversal: Traversal, completed: bool) -> None:
        """A vehicle has reached the end of the zone, or else is gone from the middle of it."""
        queue, vehicle = self.queue, traversal.vehicle
        if completed:
            self._flow_policy.note_exit(traversal)
        if queue.humans.pop(vehicle, None) and completed:
            self._leaving += vehicle.came_by
        self._note_mix()
        if (entry := queue.entries.pop(vehicle, None)) is None:
            return
        kept = traversal.assignment.duties.constraints if completed else ()
        if not entry.is_human:
            queue.cavs.remove(entry)
            queue.affected.pop(entry, None)
            self._planner.forget(entry)
            self._junctions.forget(entry, completed)
            if not completed or entry.change:
                queue.affect_all()
                self.due_s = -inf
        entry.change, entry.reservations = None, []
        kept = tuple([each for each in kept if _outlasts_the_zone(each, vehicle.x)])
        traversal.assignment = Assignment(duties=Duties(kept))

    def moved(self, traversal: Traversal, sideways: bool) -> None:
        """A vehicle is on another lane, which its trip has been brought up to."""
        entry, sweeps = self.queue.entries.get(traversal.vehicle), self._scene.sweeps
        if entry is None or entry.is_human:
            return
        if sideways:
            self.queue.intend(entry, None)
        elif entry.change is None and (change := needed_change(traversal, sweeps, False)):
            self.queue.intend(entry, change)
        elif traversal.trip.legs[0] is not entry.legs[0]:
            entry.intend(entry.change, sweeps)
        if self.queue.affected:
            self.due_s = -inf

    def give_up_late_change(self, traversal: Traversal) -> None:
        """Call off a lane change that the route does not need, if it can no longer be made."""
        entry = self.queue.entries[traversal.vehicle]
        if entry.change and gives_up(traversal, entry.change, self._told_at_once):
            self.queue.intend(entry, None)
            self.due_s = -inf

    def favour(self, traversal: Traversal) -> None:
        """Put a CAV that is in a deadlock before all that can still give way to it."""
        self.queue.entries[traversal.vehicle].favoured_to = traversal.vehicle.x + FAVOURED_M
        self.queue.affect_all()
        self.due_s = -inf

    def review_all(self) -> None:
        """Something has changed that every reservation depends on."""
        for entry in self.queue.cavs:
            entry.intend(entry.change, self._scene.sweeps)
        self.queue.affect_all()
        self.due_s = -inf

    def poll(self) -> None:
        """A settled order is seldom reviewed, but a user's coordinator may speak up any second."""
        self.poll_s = self._scene.next_review_s
        if self.queue.cavs and self._scene.now < self._review_s:
            self._order_policy.prepare(is_review=True)
            if self._order_policy.has_wishes:
                self.due_s = -inf

    def decide(self) -> None:
        """Call it when it is due, before the vehicles decide."""
        queue, now = self.queue, self._scene.now
        if not queue.cavs:
            self.due_s = inf
            return
        is_review = now >= self._review_s or len(queue.affected) >= len(queue.cavs)
        if is_check := is_review or now >= self._check_s:
            self._check_s = self._scene.next_review_s
            queue.forecaster.review()
            for entry in queue.entries.values():
                entry.review()
            queue.affected.update(dict.fromkeys(self._must_change_lane()))
            if not self._are_plans_settled():
                self._unbriefed.update(queue.cavs)
        if is_review:
            self._unsettled_review_s = self._check_s
            self.poll_s = max(self.poll_s, self._check_s)
            self._note_mix()
            queue.affect_all()
        queue.enter_humans()
        if is_review or (is_check and self._lane_policy.may_revise()):
            self._lane_policy.revise()
        self._order_policy.prepare(is_review)
        if queue.affected:
            self._flow_policy.review(may_lead=not self._order_policy.has_wishes)
            self._make_order()
        self._order_policy.note_order(self._lanes.ranks)
        if self._planner.needs_leaders_first and len(self._unbriefed) > 1:
            queue.sort()
        for entry in queue.cavs:
            if entry in self._unbriefed:
                self._brief(entry)
        self._unbriefed.clear()
        later_s = SETTLED_REVIEW_S - REVIEW_S if self._is_settled() else 0.0
        self.due_s = self._review_s = self._unsettled_review_s + later_s
        if later_s and self._needs_check():
            self.due_s = min(self.due_s, self._check_s)

    def may_change_lane(self, traversal: Traversal) -> bool:
        """Whether every CAV that goes before this one in the new lane has passed it."""
        for partner in traversal.assignment.duties.partners:
            leader, shift = partner.follow[:2]
            other = self.queue.entries.get(leader) if partner.place == LANE_CHANGE else None
            is_in_lane = other and not (other.is_human or other.change)
            if is_in_lane and leader.x + shift < traversal.vehicle.x:
                return False
        return True

    def _is_settled(self) -> bool:
        """Whether only an event should change the order: every CAV has its places, among CAVs
        alone, and with room beyond the junctions."""
        if self._order_policy.has_wishes or not self._told_at_once:
            return False
        if self.queue.humans or self._leaving or self._room.may_run_out:
            return False
        for entry in self.queue.cavs:
            for each in entry.reservations:
                if each.is_late or not each.is_placed:
                    return False
        return True

    def _needs_check(self) -> bool:
        """Whether a lane or a plan must be looked at before a settled order's next review."""
        is_lane_open = self._lane_policy.may_revise() or bool(self._must_change_lane())
        return is_lane_open or not self._are_plans_settled()

    def _must_change_lane(self) -> list[QueueEntry]:
        return [each for each in self.queue.cavs if each.change and each.change.required]

    def _are_plans_settled(self) -> bool:
        return all(map(self._planner.is_settled, self.queue.cavs))

    def _make_order(self) -> None:
        """Work out who goes before whom, for the affected and for all that come after them."""
        queue = self.queue
        queue.enter_humans()
        self._lanes.rules = self._junctions.rules = self._order_policy.rules
        affected, queue.affected = queue.affected, {}
        self._unbriefed.update(affected)
        self._unbriefed.update(self._lanes.update(queue.entries.values(), affected))
        self._unbriefed.update(self._junctions.update(affected, self._lanes.ranks))
        for order in (self._lanes, self._junctions):
            self._totals.cycles_broken += order.cycles_broken
            order.cycles_broken = 0

    def _brief(self, entry: QueueEntry) -> None:
        assignment, duties = entry.traversal.assignment, entry.duties()
        if not self._told_at_once:
            duties = self._make_places_final(entry, duties)
            assignment.wait_at = entry.wait_at
        duties = self._planner.plan(entry, duties)
        if duties != assignment.duties:
            assignment.duties = duties

    def _make_places_final(self, entry: QueueEntry, duties: Duties) -> Duties:
        """Until then a vehicle stays able to stop. One that stands can lose a final place."""
        traversal, vehicle, constraints = entry.traversal, entry.vehicle, duties.constraints
        notice_m = (NOTICE_S + 2 * self._settings.delay) * vehicle.v
        reach = traversal.limits.horizon + NEAR_M + notice_m
        for each in entry.reservations:
            each.is_final |= each.is_placed and each.line - vehicle.x < reach
            if each.is_placed and not each.is_final:
                constraints += (traversal.stop_at(NO_TURN, each.wait_at),)
        if vehicle.v <= STANDING_MPS:
            known = gist(traversal.assignment.duties.constraints)
            if gist([each for each in constraints if not isinstance(each, OpenGap)]) - known:
                traversal.assignment.void_before = self._scene.now
        return duties._replace(constraints=constraints)

    def _note_mix(self) -> None:
        self._leaving = [each for each in self._leaving if each.vehicle.x <= each.clear_at]
        is_mixed = self._is_exposed or bool(self.queue.humans or self._leaving)
        self._scene.note_mix(self.queue.zone, is_mixed)


def gist(constraints: Sequence[Constraint]) -> set[tuple[str, object]]:
    """What each constraint is for, and whom it names. Its numbers are left out."""
    return {(cause_of(each), (follow := follow_of(each)) and follow.leader) for each in constraints}


def _can_keep(traversal: Traversal, duty: object, with_headway: bool = True) -> bool:
    if isinstance(duty, StopAt):
        vehicle, safe_set = traversal.vehicle, traversal.limits.safe_set
        line = duty.line + LINE_MARGIN_M / 2
        need = safe_set.stopping_distance(vehicle.v, duty.headway) if with_headway else 0.0
        return traversal.can_stop(line) and vehicle.x + need <= line
    return not isinstance(duty, GiveWay) or can_keep(traversal, duty)


def _outlasts_the_zone(constraint: Constraint, x: float) -> bool:
    """Nobody would lift the line of a passing time, and the others have their own ends."""
    if isinstance(constraint, StopAt):
        return constraint.until == inf
    return isinstance(constraint, GiveWay) and x < constraint.stop.until
