"""What holds the CAVs up in each zone. This explains a delay, and is no part of its measure."""

from collections.abc import Mapping

from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.records import Totals
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.step.constraints import cause_of
from ocbf_traci.traffic.vehicle import Vehicle

PERIOD_S = 2.0
FREE_SHARE = 0.97  # of the speed limit
SLOW_SHARE = 0.7
FOLLOWING_SHARE, FOLLOWING_M = 1.25, 4.0  # of the headway, and beyond it
DELAYED_S = 0.5  # by its place in the order
_AHEAD = "ahead"
# The keys of HOLDS, for the causes of constraints and the names of barriers.
_HOLDS = {
    **dict.fromkeys(("leader", "lane ahead", "turning off", "queue", "rear_end"), _AHEAD),
    **dict.fromkeys(("merge", "crossing", "sweep", "same way", "no turn", "passing time"), "turn"),
    **dict.fromkeys(("lane change", "lane end", "room to join", "between lanes"), "lane_change"),
    **dict.fromkeys(("two lanes", "passing"), "lane_change"),
    **dict.fromkeys(("no room", "after the zone", "standing body"), "beyond"),
    **{name: name for name in ("human", "signal", "person", "stop")},
}


class Holds:
    """Every two seconds, puts the time that each CAV loses down to one cause. In a queue of CAVs,
    that is whatever holds the first."""

    def __init__(
        self, scene: Scene, controls: Mapping[Vehicle, ZoneControl], totals: Totals, from_s: float
    ) -> None:
        self._scene, self._controls, self._totals = scene, controls, totals
        self._due_s = from_s
        self._causes: dict[Vehicle, str] = {}

    def sample(self, now: float) -> None:
        if now < self._due_s:
            return
        elapsed_s = PERIOD_S + now - self._due_s
        self._due_s, before, self._causes = now + PERIOD_S, self._causes, {}
        for vehicle, traversal in self._scene.traversals.items():
            if vehicle.automated and (share := self._speed_share(traversal)) < FREE_SHARE:
                cause = self._root_cause(traversal, before)
                held_s = self._totals.zones[traversal.trip.zone.id].held_s
                held_s[cause] = held_s.get(cause, 0.0) + (1 - share) * elapsed_s

    def _speed_share(self, traversal: Traversal) -> float:
        vehicle = traversal.vehicle
        if control := self._controls.get(vehicle):
            return vehicle.v / max(control.cav.allowed, control.cav.speed_limit * SLOW_SHARE, 0.1)
        limit = vehicle.queue.lane.speed if vehicle.queue else 0.0
        return vehicle.v / max(min(limit, traversal.limits.top_speed), 0.1)

    def _root_cause(self, traversal: Traversal, before: Mapping[Vehicle, str]) -> str:
        queue: list[Vehicle] = []
        while (cause := self._causes.get(traversal.vehicle)) is None:
            queue.append(traversal.vehicle)
            self._causes[traversal.vehicle] = "turn"  # in case the queue is a ring
            cause, leader = self._own_cause(traversal, before), traversal.trip.leader
            if cause != _AHEAD:
                break
            its = self._scene.traversals.get(leader) if leader else None
            if its is None or its.trip.zone is not traversal.trip.zone:
                is_slow = leader and leader.v < SLOW_SHARE * traversal.limits.top_speed
                cause = "beyond" if is_slow else "headway"
            elif traversal.is_regaining and its.vehicle.v > traversal.vehicle.v:
                cause = "headway"
            elif not its.vehicle.automated:
                cause = "behind_human"
            elif self._speed_share(its) >= FREE_SHARE:
                cause = "headway"
            else:
                traversal = its
                continue
            break
        self._causes.update(dict.fromkeys(queue, cause))
        return cause

    def _own_cause(self, traversal: Traversal, before: Mapping[Vehicle, str]) -> str:
        vehicle, assignment = traversal.vehicle, traversal.assignment
        if (control := self._controls.get(vehicle)) is None:
            return "handed_over"
        if assignment.is_leading:
            return "leading"
        held_by = control.cav.held_by
        kind, _, place = (cause_of(held_by) if held_by else control.binding).partition(":")
        if cause := _HOLDS.get(place if place == "lane change" else kind):
            return cause
        # A plan slows it before anything binds.
        if follow := traversal.following:
            near_m = max(follow.headway * vehicle.v * FOLLOWING_SHARE, follow.min_gap) + FOLLOWING_M
            if traversal.trip.gap < near_m:
                return _AHEAD
        if vehicle.v > vehicle.last_v and vehicle in before:  # it is only getting going again
            return before[vehicle]
        for each in traversal.sensed.constraints:
            if (cause := _HOLDS.get(cause_of(each).partition(":")[0])) in ("human", "signal"):
                return str(cause)
        if assignment.delay and assignment.delay[0] > DELAYED_S:
            return "turn"
        return "lane_change" if assignment.change and assignment.duties.partners else "pace"
