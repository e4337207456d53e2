"""A user's coordinator, as policies that wrap the built-in ones.

An answer only sets priorities, plans and lanes. The constraints still come from the built-in
order, which has no cycle and asks nothing impossible, so no answer is unsafe. What cannot be
granted is counted as overruled.
"""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.plugins import UserCode, failure_of
from ocbf_traci.coordination.changes import Option, way_of
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.paper import paper_policies
from ocbf_traci.coordination.policies import Entrant, LanePolicy, OrderPolicy, Planner, Policies
from ocbf_traci.coordination.precedence import OrderRules
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import LaneRanks, QueueEntry
from ocbf_traci.coordination.slot.planner import planner_for
from ocbf_traci.coordination.slot.policies import slot_policies, slot_time_weight
from ocbf_traci.own.survey import Approach, survey
from ocbf_traci.own.timing import LONGEST_WAIT_S, Appointment
from ocbf_traci.own.zone import Schedule, ZoneVehicle, ZoneView, checked
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone, approaches_are_alike
from ocbf_traci.safety.traversal import Duties, Scene
from ocbf_traci.settings import Settings

AS_WISHED = OrderRules(by_priority=True, tolerance_s=0.0, among_humans_too=True)


def coordinator_for(
    network: Network, scene: Scene, settings: Settings, totals: Totals, zone: Zone
) -> Coordinator:
    """Put together the coordinator that the settings ask for."""
    is_symmetric = approaches_are_alike(network, zone)
    if settings.controller == "slot":
        queue = ZoneQueue(zone, scene, slot_time_weight(settings))
        policies = slot_policies(queue, is_symmetric, settings, totals)
    else:
        queue = ZoneQueue(zone, scene, settings.time_weight)
        policies = paper_policies(queue, is_symmetric, settings)
    if settings.coordinator:
        own = OwnPolicies(queue, policies, settings, totals)
        policies = Policies(own, own, own, policies.flow)
    return Coordinator(network, queue, policies, settings, totals)


class OwnPolicies(OrderPolicy, LanePolicy, Planner):
    """The order policy, lane policy and planner in one, because a user's answer can set all three.
    The usual policies decide whatever the answer leaves open."""

    is_asked_each_second = True
    needs_leaders_first = True  # the user is shown the CAVs in that order

    def __init__(
        self, queue: ZoneQueue, usual: Policies, settings: Settings, totals: Totals
    ) -> None:
        self.rules, self.run_up = usual.order.rules, usual.lanes.run_up
        self._queue = queue
        self._scene = queue.scene
        self._usual = usual
        self._code = UserCode(
            settings.coordinator or "", settings.params, totals.computing["coordinator"]
        )
        self._headway = settings.headway
        self._totals = totals
        self._usual_priorities: dict[QueueEntry, float] = {}
        self._appointments: dict[QueueEntry, Appointment] = {}
        self._wished: dict[Approach, int] = {}  # each one's place, until the order has been made
        self._answer = checked(Schedule())
        self._asked_s = -inf
        self._has_lanes = self._has_newcomer = False

    def priority(self, entry: QueueEntry, entrant: Entrant) -> float:
        self._has_newcomer = True
        self._usual_priorities[entry] = usual = self._usual.order.priority(entry, entrant)
        if self.rules is AS_WISHED:
            return max(usual, *(each.priority for each in self._queue.cavs)) + 1
        return usual

    def prepare(self, is_review: bool) -> None:
        if self._has_newcomer or (is_review and self._scene.now > self._asked_s):
            self._has_newcomer, self._asked_s = False, self._scene.now
            self._ask()

    def note_order(self, lane_ranks: LaneRanks) -> None:
        for approach in self._wished:
            self._overrule(self._why_passed(approach, lane_ranks))
        self._wished = {}

    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option:
        return self._usual.lanes.choose(entry, entrant, options)

    def revise(self) -> None:
        if not self._has_lanes:
            self._usual.lanes.revise()

    def may_revise(self) -> bool:
        return not self._has_lanes and self._usual.lanes.may_revise()

    def plan(self, entry: QueueEntry, duties: Duties) -> Duties:
        assignment, now, weight = (
            entry.traversal.assignment,
            self._scene.now,
            self._queue.time_weight,
        )
        appointment = self._appointments.get(entry)
        if appointment and (timed := appointment.plan(entry, duties, now, weight)):
            self._usual.planner.forget(entry)
            return timed
        duties = self._usual.planner.plan(entry, duties)
        if assignment.plan and not duties.plan_opens_gaps:  # it is left from an earlier answer
            # With nobody left to meet it gets a free run to the end: the optimum from its entry
            # would have it race to make up the time.
            meets = entry.wait_at < inf or (entry.change and entry.change.required)
            assignment.plan = (
                None if meets else planner_for(entry.traversal, now, weight).unhindered()
            )
        return duties

    def is_settled(self, entry: QueueEntry) -> bool:
        return self._usual.planner.is_settled(entry)

    def forget(self, entry: QueueEntry) -> None:
        self._usual_priorities.pop(entry, None)
        self._appointments.pop(entry, None)
        self._usual.planner.forget(entry)

    def _ask(self) -> None:
        queue, now = self._queue, self._scene.now
        humans = [each for each in self._queue.entries.values() if each.is_human]
        cavs: dict[str, tuple[Approach, ZoneVehicle]] = {}
        vehicles = []
        for approach in survey([*queue.cavs, *humans], self._scene.sweeps):
            entry, leader = approach.entry, approach.entry.trip.leader
            approach.options = self._open_to(entry)
            free = queue.free(entry) if entry.is_human else entry.traversal.unhindered(now)
            shown = approach.shown(now, free, self._queue.entries.get(leader) if leader else None)
            vehicles.append(shown)
            if not entry.is_human:
                cavs[shown.id] = approach, shown
        answer = self._code(ZoneView(queue.zone.id, now, self._headway, tuple(vehicles)))
        if answer is None:
            return
        try:
            schedule = checked(answer)
        except Exception as error:  # a generator in the user's answer runs only now
            raise failure_of(self._code.name, error) from error
        if schedule != self._answer:  # an unchanged answer rebuilds nothing
            self._answer = schedule
            self.has_wishes = bool(schedule.order or schedule.times or schedule.lanes)
            queue.affect_all()
        for name in {*schedule.order, *schedule.times, *schedule.lanes} - cavs.keys():
            is_human = any(each.vehicle.id == name for each in humans)
            self._overrule("not_a_cav" if is_human else "unknown_vehicle")
        self._set_times(schedule, cavs)
        self._set_order(schedule, cavs)
        for name, (approach, shown) in cavs.items():
            self._set_lane(approach, schedule.lanes.get(name, shown.exit_lane))
        self._has_lanes |= bool(schedule.lanes)

    def _open_to(self, entry: QueueEntry) -> dict[str, Option]:
        trip, is_final = entry.trip, any(each.is_final for each in entry.reservations)
        if entry.is_human or is_final or entry.vehicle.heading or not entry.is_far:
            return {}
        paths = trip.path.route.paths(trip.path.first_edge + trip.leg, trip.legs[0].lane)
        ways = self._queue.options(entry, paths, self.run_up) if paths else []
        options = {way_of(each).exit.id: each for each in ways}
        return options | {entry.exit.id: (trip.path, entry.change)}

    def _set_lane(self, approach: Approach, lane: str) -> None:
        entry = approach.entry
        if lane == entry.exit.id:
            return
        if lane in approach.options:
            self._queue.reroute(entry, approach.options[lane])
            self._totals.revisions += 1
        else:
            self._overrule("lane_not_open")

    def _set_times(self, schedule: Schedule, cavs: dict[str, tuple[Approach, ZoneVehicle]]) -> None:
        for name, (approach, shown) in cavs.items():
            appointment = self._appointments.get(approach.entry)
            if appointment is None or not appointment.is_for(approach):
                appointment = Appointment(approach.point, shown.earliest_time + LONGEST_WAIT_S)
                self._appointments[approach.entry] = appointment
            appointment.time = None
            if name in schedule.times and shown.distance > 0:
                self._overrule(appointment.set(schedule.times[name], approach, shown))

    def _set_order(self, schedule: Schedule, cavs: dict[str, tuple[Approach, ZoneVehicle]]) -> None:
        def time_of(name: str) -> float:
            approach, shown = cavs[name]
            time = self._appointments[approach.entry].time
            return -inf if shown.distance <= 0 else shown.expected_time if time is None else time

        self.rules = AS_WISHED if schedule.order or schedule.times else self._usual.order.rules
        if self.rules is not AS_WISHED:
            for entry, priority in self._usual_priorities.items():
                entry.priority = priority
            return
        wished = schedule.order or sorted(cavs, key=time_of)
        named = dict.fromkeys(name for name in wished if name in cavs)
        for place, name in enumerate(named | dict.fromkeys(cavs)):
            approach, entry = cavs[name][0], cavs[name][0].entry
            entry.priority = place
            if self._scene.now - entry.vehicle.moved_at > LONGEST_WAIT_S:
                entry.priority -= len(cavs)
                self._overrule("waited_too_long")
            elif name not in named:
                self._overrule("left_out")
            elif schedule.order or self._appointments[entry].time is not None:
                self._wished[approach] = place

    def _why_passed(self, approach: Approach, lane_ranks: LaneRanks) -> str:
        """Why a vehicle goes after one that it was to go before, if it does."""
        entry, wished = approach.entry, self._wished
        passing = [
            other.entry
            for other, edge in approach.rivals.items()
            if wished.get(other, -1) > wished[approach]
            and _rank(other, edge, lane_ranks) < _rank(approach, edge, lane_ranks)
        ]
        leader = self._queue.entries.get(entry.trip.leader) if entry.trip.leader else None
        same_point = leader and leader.vehicle.x < leader.wait_at and not leader.is_human
        if leader and same_point and leader.priority > entry.priority:
            return "in_line"
        if not passing:
            return ""
        if approach.reservation and not approach.reservation.is_placed:
            return "held_up"
        if not all(each.is_far for each in passing):
            return "too_near"
        return "among_humans" if self._queue.is_mixed else "held_up"

    def _overrule(self, reason: str) -> None:
        if reason:
            self._totals.overruled[reason] = self._totals.overruled.get(reason, 0) + 1


def _rank(approach: Approach, edge: str, lane_ranks: LaneRanks) -> float:
    """Its place among those who change lane on an edge, or with no edge at its junction."""
    if edge:
        return lane_ranks.get(edge, {}).get(approach.entry, inf)
    return approach.reservation.rank if approach.reservation else inf
