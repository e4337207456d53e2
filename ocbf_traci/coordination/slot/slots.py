"""Each vehicle's slots, and the trajectory that meets them.

Nothing is promised. Slots are worked out again from where the vehicles are, the first vehicle
first, so a late one delays only those directly behind it, and only by what it must.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.policies import Planner
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.planner import TrajectoryPlanner, planner_for
from ocbf_traci.records import Totals
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.drivers import WAITING_S
from ocbf_traci.safety.sources import sense
from ocbf_traci.safety.sources.ahead import LEADER
from ocbf_traci.safety.traversal import Duties, LaneChange, Partner
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import OpenGap
from ocbf_traci.step.safe_set import CATCHING_UP_M
from ocbf_traci.traffic.vehicle import Vehicle

REVISED_S = 0.5  # a slot that moves by more counts as a revision
QUEUE_MERGING_MPS = 5.0  # at which a queue is expected to merge
# A plan is kept this long while its vehicle is on it and those that it waits for keep to theirs.
KEPT_S = 6.0
CLOSING_UP_MPS = 2.0  # below this a vehicle has no plan, and closes up
OFF_PLAN_M, OFF_PLAN_MPS = 0.5, 0.4
COMPARED_AT_S = (2.0, 5.0, 10.0)  # from now, to tell whether a new plan is news to others

Grounds = set[tuple[Vehicle, str, PlannedTrajectory | None]]  # whom a plan was made for, and why


@dataclass(slots=True)
class _Slot:
    """A vehicle's plan, and what it rests on."""

    plan: PlannedTrajectory
    announced: PlannedTrajectory  # as others know it: this is within OFF_PLAN_M of the plan
    way: tuple[Path, LaneChange | None]
    grounds: Grounds
    exit_time: float  # as last counted


class SlotPlanner(Planner):
    """Plans each CAV's trajectory behind the plans of those that it stays behind."""

    needs_leaders_first = True

    def __init__(self, queue: ZoneQueue, settings: Settings, totals: Totals) -> None:
        self._scene = queue.scene
        self._entries = queue.entries
        self._forecaster = queue.forecaster
        self._time_weight = queue.time_weight
        self._settings = settings
        self._totals = totals
        self._slots: dict[Vehicle, _Slot] = {}
        self._now = 0.0

    def is_settled(self, entry: QueueEntry) -> bool:
        slot = self._slots.get(entry.vehicle)
        return slot is not None and slot.plan.is_whole and not _rests_on_a_human(slot.grounds)

    def forget(self, entry: QueueEntry) -> None:
        self._slots.pop(entry.vehicle, None)

    def plan(self, entry: QueueEntry, duties: Duties) -> Duties:
        traversal, vehicle, self._now = entry.traversal, entry.vehicle, self._scene.now
        moment = tuning.NEAREST_GOAL_S * max(vehicle.v, QUEUE_MERGING_MPS)
        traversal.assignment.is_leading = entry.pace is not None or entry.waits_at < inf
        if entry.pace or (_can_plan(entry) and not self._closes_up(entry)):
            if self._now >= traversal.due_s:
                sense(traversal, self._scene)
            self._reserve(entry, _partners_due(entry, duties), moment)
        else:
            self.forget(entry)
            traversal.assignment.plan = None
        constraints, partners, _ = duties
        if entry.at_lane_changes:  # a barrier only insists on a gap when the change is due
            constraints = tuple([each for each in constraints if not isinstance(each, OpenGap)])
            partners = seen_when_due(partners, moment)
        return Duties(constraints, partners, plan_opens_gaps=True)

    def _closes_up(self, entry: QueueEntry) -> bool:
        """Plans for a crawl leave holes in a queue, which then blocks the junction behind it. But
        at a merge among humans, to hang back for a flying start carries a quarter more."""
        vehicle, zone = entry.vehicle, entry.trip.zone
        if vehicle.v >= CLOSING_UP_MPS:
            return False
        is_at_a_merge = not zone.is_group and zone.kind != "intersection"
        is_moving_up = self._now - vehicle.moved_at < WAITING_S
        return not (is_at_a_merge and self._settings.is_mixed and is_moving_up)

    def _reserve(self, entry: QueueEntry, ahead: list[Partner], moment: float) -> None:
        slots, vehicle = self._slots, entry.vehicle
        old, way = slots.get(vehicle), (entry.trip.path, entry.change)
        grounds: Grounds = set()
        for each in ahead:
            its = slots.get(each.follow.leader)
            grounds.add((each.follow.leader, each.follow.cause, its.announced if its else None))
        if old and old.way == way and not entry.pace and self._still_holds(vehicle, old, grounds):
            return
        plan = self._plan(entry, ahead, moment, old.plan if old else None)
        entry.traversal.assignment.plan = plan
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

    def _still_holds(self, vehicle: Vehicle, old: _Slot, grounds: Grounds) -> bool:
        plan, age = old.plan, self._now - old.plan.start_time
        if age >= KEPT_S or (age and not plan.is_whole):
            return False
        if age and _rests_on_a_human(grounds):
            return False
        # A CAV that has left the zone drives on as it had announced.
        was = {each for each in old.grounds if each[0] in self._slots}
        if was != {each for each in grounds if each[0] in self._slots}:
            return False
        position, speed, _ = plan.state(self._now)
        return abs(position - vehicle.x) < OFF_PLAN_M and abs(speed - vehicle.v) < OFF_PLAN_MPS

    def _plan(
        self, entry: QueueEntry, ahead: list[Partner], moment: float, old: PlannedTrajectory | None
    ) -> PlannedTrajectory:
        x, end = entry.vehicle.x, _horizon(entry)
        planner = planner_for(entry.traversal, self._now, self._time_weight)
        plan = planner.unhindered()
        if entry.pace:
            plan = planner.paced(plan, *entry.pace)
        needs: list[tuple[float, Partner]] = []  # each with a place where it must be behind it
        for each in ahead:
            if each.follow.cause == LEADER:
                # A pace allows for the leader already, and knows better when it will move.
                needs += () if entry.pace else self._behind_leaders(entry, each)
            elif each.place == LANE_CHANGE:
                # One that is overdue still gets a moment, and the barrier insists meanwhile.
                needs.append((max(each.point, x + moment), each))
                other = self._entries.get(each.follow.leader)
                if other and other.exit is entry.exit:
                    needs.append((end, each))
            else:
                needs.append((each.point, each))
                if each.line > -inf:
                    needs.append((self._last_chance(entry, each, old or plan, plan), each))
        # The furthest first: losing time for it often does for the nearer ones too.
        needs.sort(key=lambda need: -min(need[0], end))
        for place, each in needs:
            if (place := min(place, end)) > x:
                plan = self._behind(entry, planner, plan, each, place)
        return plan

    def _behind_leaders(
        self, entry: QueueEntry, leader: Partner
    ) -> Iterator[tuple[float, Partner]]:
        """Its leader until the two part, and then the next one if the first changes lane."""
        follow, other = leader.follow, self._entries.get(leader.follow.leader)
        until = entry.change.point if entry.change else entry.trip.end
        if other and other.change and other.trip.legs[0].lane in other.change.targets:
            yield min(until, max(other.change.point, other.vehicle.x) + follow.shift), leader
            if (second := other.trip.leader) and second.x < inf and not entry.change:
                shift = other.vehicle.x + follow.shift + other.trip.gap - second.x
                yield until, Partner(follow._replace(leader=second, shift=shift), inf)
            return
        if other:
            its_links = {link for link, _ in other.trip.links}
            for link, line in entry.trip.links:
                if link not in its_links and link.source in other.lanes:  # they part here
                    until = min(until, line)
                    break
        yield until, leader
        if entry.vehicle.x < (line := entry.trip.next_line) < until - tuning.AT_THE_END_M:
            yield line, leader

    def _last_chance(
        self, entry: QueueEntry, partner: Partner, old: PlannedTrajectory, free: PlannedTrajectory
    ) -> float:
        """The guard wants the whole headway from where the vehicle could no longer stop."""
        safe_set, follow, point = entry.traversal.limits.safe_set, partner.follow, partner.point
        its_speed = self._forecaster.passing(follow.leader, point - follow.shift)[1]
        following = min(its_speed, free.passing(point)[1])
        speed = max(old.passing(point)[1], following, QUEUE_MERGING_MPS)
        place = point - safe_set.need_to_stop(speed, point - partner.line, follow.headway)
        if (approaching := old.passing(place)[1]) > speed:
            place = point - safe_set.need_to_stop(approaching, point - partner.line, follow.headway)
        return place - safe_set.lag * speed

    def _behind(
        self,
        entry: QueueEntry,
        planner: TrajectoryPlanner,
        plan: PlannedTrajectory,
        partner: Partner,
        place: float,
    ) -> PlannedTrajectory:
        """The headway is a distance that depends on the speed, which depends on the slot."""
        safe_set, passing = entry.traversal.limits.safe_set, self._forecaster.passing
        other, shift, min_gap, headway, _, _, _, cleared = partner.follow
        margin, later = self._margin(entry, partner), plan
        for _ in range(2):
            speed = later.passing(place)[1]
            gap = max(safe_set.standstill_gap + headway * speed, min_gap) + margin
            time, its_speed = passing(other, place + gap - shift)
            if its_speed < speed - tuning.CLOSING_MPS or not headway:
                # It must be able to brake for that one too.
                gap = safe_set.need(speed, its_speed, other.vtype, min_gap, headway) + margin
                time = passing(other, min(place + gap - shift, inf if headway else cleared))[0]
            if not other.driver.sets_speed:
                time += tuning.HUMAN_MARGIN_S
            fastest = its_speed + tuning.CLOSING_MPS if cleared == inf else inf
            later = planner.no_sooner(plan, place, time, fastest)
            if later is plan:
                break
        return later

    def _margin(self, entry: QueueEntry, partner: Partner) -> float:
        """Noise and the usual age of a message widen the guard, so they widen the slots too."""
        settings, limits, other = self._settings, entry.traversal.limits, partner.follow.leader
        safe_set, step, age = limits.safe_set, limits.safe_set.step, 0.0
        if not (other.driver.sets_speed and limits.hears_announcements):
            age = step + 2 * settings.delay + 2 * step * settings.loss / (1 - settings.loss)
            if settings.trigger == "event":
                age += max(0.0, settings.trigger_timeout - step)
        margin = tuning.MARGIN_M + safe_set.drift * (1 + 2 * safe_set.lag) + 2 * limits.gap_error_m
        if safe_set.lag and partner.line > -inf:
            margin += CATCHING_UP_M
        if partner.place == LANE_CHANGE:
            margin += 2 * safe_set.drift * step
            if not settings.has_perfect_link:  # it is not told its neighbours' next speeds
                margin += limits.u_max * step * (partner.follow.headway + 2 * step)
        return margin + other.vtype.hardest_braking * age * (age / 2 + safe_set.euler_s)


def seen_when_due(partners: tuple[Partner, ...], notice_m: float) -> tuple[Partner, ...]:
    """The same partners, with those of a lane change shown only this far before its point."""
    return tuple(
        each._replace(seen_from=each.point - notice_m) if each.place == LANE_CHANGE else each
        for each in partners
    )


def _rests_on_a_human(grounds: Grounds) -> bool:
    """A vehicle that SUMO drives is only forecast, and that changes all the time."""
    return not all(other.driver.sets_speed for other, _, _ in grounds)


def _can_plan(entry: QueueEntry) -> bool:
    """Nobody can foresee when a human will find a gap, and planning for a guess misses gaps."""
    first = entry.reservations[0] if entry.reservations else None
    return first is None or (first.is_placed and not first.is_late)


def _partners_due(entry: QueueEntry, duties: Duties) -> list[Partner]:
    """Those that the plan must leave room for: its partners as far as it looks, and its leader."""
    traversal, x, horizon = entry.traversal, entry.vehicle.x, _horizon(entry)
    due = [
        each
        for each in duties.partners + traversal.sensed.partners
        if each.is_planned and (each.place == LANE_CHANGE or x < each.point <= horizon)
    ]
    if traversal.following:
        due.append(Partner(traversal.following, inf))
    return [each for each in due if each.follow.leader.x < inf]


def _horizon(entry: QueueEntry) -> float:
    """A plan looks no further than the next junction. Time that it lost before this one, for the
    sake of a later one, would be lost by all who pass this one after it."""
    for each in entry.reservations:
        if each.following and entry.vehicle.x < each.line:
            return each.exit + 0.01
    return entry.trip.end + 0.01
