"""Each vehicle's slots, and the trajectory that meets them.

Nothing is promised. Slots are worked out again from where the vehicles are, the first vehicle
first, so a late one delays only those directly behind it, and only by what it must.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf

from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.planner import Planner, planner_for
from ocbf_traci.records import Totals
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.constraint import ADVISORY, RESTORING, Constraint
from ocbf_traci.safety.guard import CATCHING_UP_M
from ocbf_traci.safety.sources.ahead import LEADER
from ocbf_traci.safety.traversal import LaneChange
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

REVISED_S = 0.5  # a slot that moves by more counts as a revision
QUEUE_MERGING_MPS = 5.0  # at which a queue is expected to merge
# A plan is kept this long while its vehicle is on it and those that it waits for keep to theirs.
KEPT_S = 6.0
# Round a ring, plans can put each other off for ever. So a vehicle has no plan, and closes up...
CLOSING_UP_MPS = 2.0  # ...below this speed in a group of junctions...
STOOD_S = 8.0  # ...and anywhere once it has stood this long.
OFF_PLAN_M, OFF_PLAN_MPS = 0.5, 0.4
COMPARED_AT_S = (2.0, 5.0, 10.0)  # from now, to tell whether a new plan is news to others


@dataclass(slots=True)
class _Slot:
    plan: PlannedTrajectory
    announced: PlannedTrajectory  # as others know it: this is within OFF_PLAN_M of the plan
    way: tuple[Path, LaneChange | None]
    grounds: set[tuple[Vehicle | None, str, PlannedTrajectory | None]]  # whom it was worked out for
    exit_time: float  # as last counted


class Slots:
    def __init__(
        self,
        entries: Mapping[Vehicle, QueueEntry],
        forecaster: Forecaster,
        time_weight: float,
        settings: Settings,
        totals: Totals,
    ) -> None:
        self._entries = entries
        self._forecaster = forecaster
        self._time_weight = time_weight
        self._settings = settings
        self._totals = totals
        self._promises_count = settings.has_instant_messages
        self._slots: dict[Vehicle | None, _Slot] = {}
        self._now = 0.0

    def cancel(self, vehicle: Vehicle) -> None:
        self._slots.pop(vehicle, None)

    def reserve(self, entry: QueueEntry, now: float) -> None:
        """Call it for each vehicle after all those that it stays behind."""
        traversal, vehicle, self._now = entry.traversal, entry.vehicle, now
        moment = tuning.NEAREST_GOAL_S * max(vehicle.v, QUEUE_MERGING_MPS)
        ahead, horizon = [], _horizon(entry)
        for each in (*traversal.assignment.constraints, *traversal.sensed):
            # The plan opens each gap. A barrier only insists on one for a change that is due.
            each.partner_from = inf
            if each.name == LANE_CHANGE:
                each.partner_from, each.braking = each.point - moment, ADVISORY
            is_due = each.name in (LEADER, LANE_CHANGE) or vehicle.x < each.point <= horizon
            if (
                is_due
                and each.vehicle
                and each.vehicle.x < inf
                and not each.is_unplanned
                and (each.braking != RESTORING or each.name is LEADER)
            ):
                ahead.append(each)
        # Nobody can foresee when a human will find a gap, and planning for a guess misses gaps.
        first = entry.reservations[0] if entry.reservations else None
        is_queued = entry.trip.zone.is_group and vehicle.v < CLOSING_UP_MPS
        if (
            is_queued
            or now - vehicle.moved_at > STOOD_S
            or (first and (first.is_late or not first.is_placed))
        ):
            self.cancel(vehicle)
            traversal.assignment.plan = None
            return
        slots, old, way = self._slots, self._slots.get(vehicle), (entry.trip.path, entry.change)
        grounds = {
            (
                each.vehicle,
                each.name,
                slots[each.vehicle].announced if each.vehicle in slots else None,
            )
            for each in ahead
        }
        if old and old.way == way and self._still_holds(vehicle, old, grounds):
            return
        traversal.assignment.plan = plan = self._plan(
            entry, ahead, moment, old.plan if old else None
        )
        exit_time = plan.passing(entry.trip.end)[0]
        if old is None:
            self._totals.reservations += 1
        elif abs(exit_time - old.exit_time) > REVISED_S:
            self._totals.revisions += 1
        else:
            exit_time = old.exit_time
        announced = old.announced if old and self._are_alike(old.announced, plan) else plan
        slots[vehicle] = _Slot(plan, announced, way, grounds, exit_time)

    def _are_alike(self, one: PlannedTrajectory, other: PlannedTrajectory) -> bool:
        return (
            one.is_whole
            and other.is_whole
            and all(
                abs(one.state(self._now + ahead_s)[0] - other.state(self._now + ahead_s)[0])
                <= OFF_PLAN_M
                for ahead_s in COMPARED_AT_S
            )
        )

    def _still_holds(
        self,
        vehicle: Vehicle,
        old: _Slot,
        grounds: set[tuple[Vehicle | None, str, PlannedTrajectory | None]],
    ) -> bool:
        plan, age = old.plan, self._now - old.plan.start_time
        if age >= KEPT_S or (age and not plan.is_whole):
            return False
        # A vehicle that SUMO drives is only forecast, and that changes all the time.
        if age and not all(other and other.commanded for other, _, _ in grounds):
            return False
        # A CAV that has left the zone drives on as it had announced.
        was = {each for each in old.grounds if each[0] in self._slots}
        if was != {each for each in grounds if each[0] in self._slots}:
            return False
        position, speed, _ = plan.state(self._now)
        return abs(position - vehicle.x) < OFF_PLAN_M and abs(speed - vehicle.v) < OFF_PLAN_MPS

    def _plan(
        self,
        entry: QueueEntry,
        ahead: list[Constraint],
        moment: float,
        old: PlannedTrajectory | None,
    ) -> PlannedTrajectory:
        traversal, x, end = entry.traversal, entry.vehicle.x, _horizon(entry)
        planner = planner_for(traversal, self._now, self._time_weight)
        plan = planner.unhindered()
        needs: list[tuple[float, Constraint]] = []
        for each in ahead:
            assert each.vehicle is not None
            if each.name is LEADER:
                needs += self._behind_leaders(entry, each)
            elif each.name == LANE_CHANGE:
                # One that is overdue still gets a moment, and the barrier insists meanwhile.
                needs.append((max(each.point, x + moment), each))
                other = self._entries.get(each.vehicle)
                if other and other.exit is entry.exit:
                    needs.append((end, each))
            else:
                needs.append((each.point, each))
                if each.line > -inf:
                    needs.append((self._last_chance(entry, each, old or plan, plan), each))
        # The furthest first: losing time for it often does for the nearer ones too.
        needs = [(min(place, end), each) for place, each in needs]
        needs.sort(key=lambda need: -need[0])
        for place, each in needs:
            if place > x:
                plan = self._behind(entry, planner, plan, each, place)
        return plan

    def _behind_leaders(
        self, entry: QueueEntry, leader: Constraint
    ) -> Iterator[tuple[float, Constraint]]:
        """Its leader until the two part, and then the next one if the first changes lane."""
        assert leader.vehicle is not None
        other, until = (
            self._entries.get(leader.vehicle),
            entry.change.point if entry.change else entry.trip.end,
        )
        if other and other.change and other.trip.legs[0].lane in other.change.targets:
            yield min(until, max(other.change.point, other.vehicle.x) + leader.shift), leader
            if (second := other.trip.leader) and second.x < inf and not entry.change:
                shift = other.vehicle.x + leader.shift + other.trip.gap - second.x
                yield until, replace(leader, vehicle=second, shift=shift)
            return
        if other:
            its_links = {link for link, _ in other.trip.links}
            parting = (
                line
                for link, line in entry.trip.links
                if link not in its_links and link.source in other.lanes
            )
            until = min(until, next(parting, inf))
        yield until, leader
        if entry.vehicle.x < entry.trip.next_line < until - tuning.AT_THE_END_M:
            yield entry.trip.next_line, leader

    def _last_chance(
        self,
        entry: QueueEntry,
        each: Constraint,
        planned: PlannedTrajectory,
        free: PlannedTrajectory,
    ) -> float:
        """The guard wants the whole headway from where the vehicle could no longer stop."""
        assert each.vehicle is not None
        safe_set, point = entry.traversal.limits.safe_set, each.point
        following = min(
            self._forecaster.passing(each.vehicle, point - each.shift)[1], free.passing(point)[1]
        )
        speed = max(planned.passing(point)[1], following, QUEUE_MERGING_MPS)
        place = point - safe_set.need_to_stop(speed, point - each.line, each.headway)
        if (approaching := planned.passing(place)[1]) > speed:
            place = point - safe_set.need_to_stop(approaching, point - each.line, each.headway)
        return place - safe_set.lag * speed

    def _behind(
        self,
        entry: QueueEntry,
        planner: Planner,
        plan: PlannedTrajectory,
        each: Constraint,
        place: float,
    ) -> PlannedTrajectory:
        """The headway is a distance that depends on the speed, which depends on the slot."""
        safe_set, other, passing = (
            entry.traversal.limits.safe_set,
            each.vehicle,
            self._forecaster.passing,
        )
        assert other is not None
        margin, later = self._margin(entry, each, other), plan
        for _ in range(2):
            speed = later.passing(place)[1]
            gap = max(safe_set.standstill_gap + each.headway * speed, each.body) + margin
            time, its_speed = passing(other, place + gap - each.shift)
            if (
                its_speed < speed - tuning.CLOSING_MPS or not each.headway
            ):  # it must be able to brake for that one too
                gap = safe_set.need(speed, its_speed, other.vtype, each.body, each.headway) + margin
                time = passing(
                    other, min(place + gap - each.shift, inf if each.headway else each.cleared)
                )[0]
            if not other.commanded:
                time += tuning.HUMAN_MARGIN_S
            later = planner.no_sooner(
                plan, place, time, its_speed + tuning.CLOSING_MPS if each.cleared == inf else inf
            )
            if later is plan:
                break
        return later

    def _margin(self, entry: QueueEntry, each: Constraint, other: Vehicle) -> float:
        """Noise and the usual age of a message widen the guard, so they widen the slots too."""
        settings, limits = self._settings, entry.traversal.limits
        safe_set, step, age = limits.safe_set, limits.safe_set.step, 0.0
        if not (other.commanded and self._promises_count):
            age = step + 2 * settings.delay + 2 * step * settings.loss / (1 - settings.loss)
        if settings.trigger == "event":
            age += max(0.0, settings.trigger_timeout - step)
        margin = (
            tuning.MARGIN_M
            + safe_set.drift * (1 + 2 * safe_set.lag)
            + 4 * settings.sensor_gap_error
        )
        margin += CATCHING_UP_M if safe_set.lag and each.line > -inf else 0.0
        if each.name == LANE_CHANGE:
            margin += 2 * safe_set.drift * step
            if not settings.has_perfect_link:  # it is not told its neighbours' next speeds
                margin += limits.u_max * step * (each.headway + 2 * step)
        return margin + other.vtype.hardest_braking * age * (age / 2 + safe_set.euler_s)


def _horizon(entry: QueueEntry) -> float:
    """A plan looks no further than the next junction. Time that it lost before this one, for the
    sake of a later one, would be lost by all who pass this one after it."""
    for each in entry.reservations:
        if each.following and entry.vehicle.x < each.line:
            return each.exit + 0.01
    return entry.trip.end + 0.01
