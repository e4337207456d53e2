"""The paper's coordinator: a vehicle's lane and turn are settled when it arrives."""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.paper.optimal import Optimum, optimum
from ocbf_traci.coordination.changes import Option
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.policies import Entrant
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.traversal import Scene
from ocbf_traci.settings import Settings

SHORTEST_RUN_UP_M = 150.0  # for opening a gap before a lane change
SEARCH_STEP_S = 0.25


class PaperCoordinator(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, scene: Scene, settings: Settings, totals: Totals
    ) -> None:
        super().__init__(network, zone, scene, settings, totals, settings.time_weight)
        if self._alike:  # first in, first out, and a lane change as late as L_i,1
            self._run_up_share = 1.0
            if not settings.order:
                self._order_by(priority=True)

    def _choose_lane(
        self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]
    ) -> Option:
        if not (self._alike or self._settings.lane_choice):
            # Off the paper's road, a change only to even out the exits costs more than it gains.
            options = [each for each in options if each[1] is options[0][1]]
        path, change = self._by_lane_rule(entry, entrant, options)
        if change and self._alike:
            ahead = entry.vehicle.ahead
            leader = self._entries.get(ahead) if ahead else None
            point = rear_end_point(entry, leader, self._time_weight) if leader else inf
            # Among humans, the first gap may be the only one.
            if self.zone not in self._scene.mixed:
                change.earliest = min(point, change.point)
            change.point = min(change.point, max(point, entry.vehicle.x + SHORTEST_RUN_UP_M))
        return path, change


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
