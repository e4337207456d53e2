"""A built-in coordinator that takes a user's answers as wishes, and counts those it overrules.

An answer only sets priorities, plans and lanes. The constraints still come from the built-in
order, which has no cycle and asks nothing impossible, so no answer is unsafe.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any

from ocbf_traci.control.plugins import UserCode, failure_of
from ocbf_traci.coordination.changes import Option, way_of
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.paper import PaperCoordinator
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot.planner import planner_for
from ocbf_traci.coordination.slot.scheduler import Scheduler
from ocbf_traci.own.survey import Approach, survey
from ocbf_traci.own.timing import LONGEST_WAIT_S, PASSING_TIME, Appointment
from ocbf_traci.own.zone import Schedule, ZoneVehicle, ZoneView, checked
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings


def coordinator_for(settings: Settings) -> Callable[..., Coordinator]:
    if settings.controller == "slot":
        return _AdvisedScheduler if settings.coordinator else Scheduler
    return _AdvisedPaper if settings.coordinator else PaperCoordinator


class _Advised(Coordinator):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._code = UserCode(self._settings.coordinator or "", self._settings.params)
        order = self._junctions
        self._usual = (order.by_priority, order.tolerance_s, order.most_passes)
        self._usual_priorities: dict[QueueEntry, float] = {}
        self._appointments: dict[QueueEntry, Appointment] = {}
        self._wished: dict[Approach, int] = {}  # each one's place, until the order has been made
        self._has_order = self._has_lanes = self._has_newcomer = False
        self._asked = -inf

    def admit(self, traversal: Traversal, paths: Sequence[Path]) -> QueueEntry:
        entry = super().admit(traversal, paths)
        self._usual_priorities[entry], self._has_newcomer = entry.priority, True
        if self._has_order:
            entry.priority = max(each.priority for each in self.cavs) + 1
        return entry

    def leave(self, traversal: Traversal, completed: bool) -> None:
        if entry := self._entries.get(traversal.vehicle):
            self._usual_priorities.pop(entry, None)
            self._appointments.pop(entry, None)
            # It keeps its constraints after the zone, where nobody would lift this one.
            assignment = traversal.assignment
            assignment.constraints = [
                each for each in assignment.constraints if each.name != PASSING_TIME
            ]
        super().leave(traversal, completed)

    def tick(self) -> None:
        if self._has_newcomer:
            self._book_humans()
            self._ask()
        super().tick()

    def _reconsider(self) -> None:
        if not self._has_lanes:
            super()._reconsider()
        if self._asked < self._scene.now:
            self._ask()

    def _order(self) -> None:
        super()._order()
        for entry, appointment in self._appointments.items():
            appointment.hold(entry, self._scene.now)
        for approach in self._wished:
            self._overrule(self._why_passed(approach))
        self._wished = {}

    def _plan(self) -> None:
        for entry in self.cavs:
            appointment = self._appointments.get(entry)
            if appointment and appointment.plan(entry, self._scene.now, self._time_weight):
                self._drop_usual_plan(entry)
            else:
                self._plan_as_usual(entry)

    def _drop_usual_plan(self, entry: QueueEntry) -> None:
        """Only the slot method has one."""

    def _plan_as_usual(self, entry: QueueEntry) -> None:
        """One that had a plan, and has nobody left to meet, gets a free run to the end: the
        optimum from its entry would have it race to make up the time."""
        traversal = entry.traversal
        if entry.wait_at < inf or (entry.change and entry.change.required):
            traversal.assignment.plan = None
        elif traversal.assignment.plan:
            traversal.assignment.plan = planner_for(
                traversal, self._scene.now, self._time_weight
            ).unhindered()

    def _ask(self) -> None:
        self._asked = now = self._scene.now
        self._has_newcomer, self._has_news = False, True
        humans = [each for each in self._entries.values() if each.is_human]
        cavs: dict[str, tuple[Approach, ZoneVehicle]] = {}
        vehicles = []
        for approach in survey([*self.cavs, *humans], self._scene.sweeps):
            entry, leader = approach.entry, approach.entry.trip.leader
            approach.options = self._open_to(entry)
            free = self._free(entry) if entry.is_human else entry.traversal.unhindered(now)
            shown = approach.shown(now, free, self._entries.get(leader) if leader else None)
            vehicles.append(shown)
            if not entry.is_human:
                cavs[shown.id] = approach, shown
        answer = self._code(ZoneView(self.zone.id, now, self._settings.headway, tuple(vehicles)))
        if answer is None:
            return
        try:
            schedule = checked(answer)
        except Exception as error:  # a generator of the user's runs only now
            raise failure_of(self._code.name, error) from error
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
        ways = self._options(entry, paths) if paths else []
        options = {way_of(each).exit.id: each for each in ways}
        return options | {entry.exit.id: (trip.path, entry.change)}

    def _set_lane(self, approach: Approach, lane: str) -> None:
        entry = approach.entry
        if lane == entry.exit.id:
            return
        if lane in approach.options:
            self._take(entry, approach.options[lane])
            self.rerouted.append(entry.traversal)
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

        self._has_order = self._lanes.is_wished = bool(schedule.order or schedule.times)
        by_priority, tolerance_s, most_passes = (True, 0.0, inf) if self._has_order else self._usual
        self._order_by(by_priority, tolerance_s)
        self._junctions.most_passes = most_passes
        if not self._has_order:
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

    def _why_passed(self, approach: Approach) -> str:
        """Why a vehicle goes after one that it was to go before, if it does."""
        entry, wished = approach.entry, self._wished
        passing = [
            other.entry
            for other, edge in approach.rivals.items()
            if wished.get(other, -1) > wished[approach]
            and self._rank(other, edge) < self._rank(approach, edge)
        ]
        leader = self._entries.get(entry.trip.leader) if entry.trip.leader else None
        same_point = leader and leader.vehicle.x < leader.wait_at and not leader.is_human
        if leader and same_point and leader.priority > entry.priority:
            return "in_line"
        if not passing:
            return ""
        if approach.reservation and not approach.reservation.is_placed:
            return "held_up"
        if not all(each.is_far for each in passing):
            return "too_near"
        return "among_humans" if self.zone in self._scene.mixed else "held_up"

    def _rank(self, approach: Approach, edge: str) -> float:
        if edge:
            return self._lanes.ranks.get(edge, {}).get(approach.entry, inf)
        return approach.reservation.rank if approach.reservation else inf

    def _overrule(self, reason: str) -> None:
        if reason:
            self._totals.overruled[reason] = self._totals.overruled.get(reason, 0) + 1


class _AdvisedPaper(_Advised, PaperCoordinator):
    pass


class _AdvisedScheduler(_Advised, Scheduler):
    def _plan_as_usual(self, entry: QueueEntry) -> None:
        self._slots.reserve(entry, self._scene.now)

    def _drop_usual_plan(self, entry: QueueEntry) -> None:
        self._slots.cancel(entry.vehicle)
