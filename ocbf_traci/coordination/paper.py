"""The paper's coordinator: a vehicle's lane and its place in the order are settled on arrival."""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.paper.optimal import Optimum, optimum
from ocbf_traci.coordination.changes import Option
from ocbf_traci.coordination.policies import (
    BY_TIME,
    FIRST_IN_FIRST_OUT,
    Entrant,
    LanesByRule,
    OrderByRule,
    Planner,
    Policies,
)
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.settings import Settings

SHORTEST_RUN_UP_M = 150.0  # for opening a gap before a lane change
SEARCH_STEP_S = 0.25


def paper_policies(queue: ZoneQueue, is_symmetric: bool, settings: Settings) -> Policies:
    """A symmetric zone is one junction that all reach in the same time, as the paper assumes."""
    if is_symmetric:
        order = OrderByRule(settings, FIRST_IN_FIRST_OUT)
        return Policies(order, PaperLanes(queue, settings), Planner())
    lanes = LanesByRule if settings.lane_choice else NoNeedlessChange
    return Policies(OrderByRule(settings, BY_TIME), lanes(queue, settings), Planner())


class PaperLanes(LanesByRule):
    """The shortest queue, with a lane change as late as the paper's L_i,1."""

    run_up = 1.0

    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option:
        path, change = super().choose(entry, entrant, options)
        if change:
            queue, ahead = self._queue, entry.vehicle.ahead
            leader = queue.entries.get(ahead) if ahead else None
            point = rear_end_point(entry, leader, queue.time_weight) if leader else inf
            if not queue.is_mixed:  # among humans, the first gap may be the only one
                change.earliest = min(point, change.point)
            change.point = min(change.point, max(point, entry.vehicle.x + SHORTEST_RUN_UP_M))
        return path, change


class NoNeedlessChange(LanesByRule):
    """Off the paper's road, a lane change only to even out the exits costs more than it gains."""

    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option:
        plain = [each for each in options if each[1] is options[0][1]]
        return super().choose(entry, entrant, plain)


def rear_end_point(entry: QueueEntry, leader: QueueEntry, time_weight: float) -> float:
    """The paper's L_i,1: where the two optimal trajectories first come within the headway."""
    trip, its_trip, safe_set = entry.trip, leader.trip, entry.traversal.limits.safe_set

    def plan(of: QueueEntry) -> Optimum:
        return optimum(of.trip.end - of.trip.start, of.trip.entry_speed, time_weight)

    own, ahead = plan(entry), plan(leader)
    shift = its_trip.start - leader.vehicle.base - (trip.start - entry.vehicle.base)

    def margin(t: float) -> float:
        position, speed, _ = own.state(t)
        gap = ahead.state(t + trip.entry_time - its_trip.entry_time)[0] + shift - position
        return gap - safe_set.headway * speed - safe_set.standstill_gap

    t, before = 0.0, margin(0.0)
    while before > 0 and t < own.duration:
        after = margin(t + SEARCH_STEP_S)
        t += SEARCH_STEP_S * (1.0 if after > 0 else before / (before - after))
        before = after
    return trip.start + own.state(t)[0] if before <= 0 else inf
