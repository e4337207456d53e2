"""Keep a controller's view up to date, from what its vehicle senses and hears."""

from collections.abc import Sequence
from functools import partial
from math import inf
from random import Random

from ocbf_traci.control.view import (
    LANE_CHANGE,
    Neighbour,
    Plan,
    Trajectory,
    View,
)
from ocbf_traci.fleet.perception import Perception
from ocbf_traci.fleet.radio import Radio
from ocbf_traci.fleet.view_details import ViewDetails
from ocbf_traci.safety.traversal import Duties, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import Constraint, Follow
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

JOIN_MARGIN_M = 1.0  # a barrier only approaches zero, and a lane change needs it above
NEAREST_NEW_PARTNER_M = 5.0

# A partner, as it is shown, the shift of its gap, its point, and from where to where it is shown.
_Merge = tuple[Vehicle, Neighbour, float, float, float, float]


class ViewBuilder:
    """Owns one CAV's ``View``. The same view and neighbours last from step to step."""

    def __init__(
        self,
        traversal: Traversal,
        scene: Scene,
        radio: Radio | None,
        perception: Perception | None,
        settings: Settings,
    ) -> None:
        vehicle, limits, now = traversal.vehicle, traversal.limits, scene.now
        self.view = view = View(
            vehicle.id,
            limits.safe_set.step,
            settings.headway,
            settings.standstill_gap,
            limits.u_min,
            limits.u_max,
            entry_time=now,
            entry_speed=vehicle.v,
            zone_length=traversal.trip.end - vehicle.x,
            time=now,
            position=0.0,
            speed=vehicle.v,
            speed_limit=vehicle.v,
            lag=limits.safe_set.lag,
        )
        self.details = ViewDetails(traversal, scene, radio)
        view.settings, view._find_constraints = settings, self.details.readings
        self._traversal, self._vehicle = traversal, vehicle
        self._radio, self._perception = radio, perception
        self._start, self._step = vehicle.x, limits.safe_set.step
        self._errors = (settings.sensor_gap_error, settings.sensor_speed_error)
        self._sensor = Random(f"{settings.seed}:sensor:{vehicle.id}") if any(self._errors) else None
        self._plan: Trajectory | None = None
        self._leader: Vehicle | None = None
        self._ahead: Neighbour | None = None
        self._merges: list[_Merge] = []
        self._first_merge_from = inf
        self._numbers, self._numbers_until = "", inf  # of its partners, and how far they hold

    def relist(self, constraints: Sequence[Constraint], sensed: Duties, heard: Duties) -> None:
        """The vehicle's constraints or partners have changed."""
        traversal, follow = self._traversal, self._traversal.following
        self.view.u_min, self.view.u_max = traversal.limits.u_min, traversal.limits.u_max
        self.details.constraints, partners = constraints, sensed.partners + heard.partners
        if partners != self.details.partners:
            self.details.partners, self._numbers_until = partners, -inf
        if follow is None:
            self._leader = self._ahead = None
        else:
            if self._ahead is None or follow.leader is not self._leader:
                self._leader, self._ahead = follow.leader, self._neighbour(follow, "")
            self._ahead.headway, self._ahead.is_too_near = follow.headway, traversal.is_regaining
            self._ahead.kind = "cav" if follow.leader.driver.sets_speed else "human"
        known = {(other, seen.point): seen for other, seen, _, _, _, _ in self._merges}
        self._merges, self._first_merge_from = [], inf
        for follow, point, place, _, seen_from, _ in self.details.partners:
            other, shift = follow.leader, follow.shift
            if seen_from == inf or other is self._leader:  # the leader has a barrier already
                continue
            seen = known.get((other, place))
            if place == LANE_CHANGE:
                shift -= JOIN_MARGIN_M + 2 * traversal.limits.safe_set.drift * self._step
            elif heard.plan_opens_gaps or not (
                seen or point - self._vehicle.x >= NEAREST_NEW_PARTNER_M
            ):
                continue
            seen = seen or self._neighbour(follow, place)
            self._merges.append((other, seen, shift, point, seen_from, follow.until))
            self._first_merge_from = min(self._first_merge_from, seen_from)

    def update(self, now: float, allowed: float, plan: Trajectory | None) -> View:
        view, vehicle, leader = self.view, self._vehicle, self._leader
        x, speed, step = vehicle.x, vehicle.v, self._step
        view.time = now
        view.position = x - self._start
        view.speed = speed
        view.lane = vehicle.lane_id
        view.speed_limit = allowed if allowed > speed else speed
        view.acceleration = (speed - vehicle.last_v) / step
        if plan is not self._plan:
            self._plan, view.plan = plan, Plan(plan, self._start) if plan else None
        view.leader = seen = self._ahead
        if seen and leader:
            seen.gap, seen.speed, seen.lane = self._traversal.trip.gap, leader.v, leader.lane_id
            seen.acceleration = (leader.v - leader.last_v) / step
            if self._sensor:
                self._disturb(self._sensor, seen)
            if self._radio:
                seen.acceleration = self._radio.acceleration_of(leader)
        if x >= self._first_merge_from:
            view.merges = self._merges_in_view(x, now)
        elif view.merges:
            view.merges = []
        return view

    @property
    def partners(self) -> str:
        """The numbers of the vehicles that it now gives way to, separated by spaces."""
        if (x := self._vehicle.x) >= self._numbers_until:
            follows = [
                follow
                for follow, _, place, _, _, is_planned in self.details.partners
                if place and is_planned and x < follow.until
            ]
            self._numbers = " ".join({str(each.leader.number): None for each in follows})
            self._numbers_until = min([each.until for each in follows], default=inf)
        return self._numbers

    def _merges_in_view(self, x: float, now: float) -> list[Neighbour]:
        shown, radio = [], self._radio
        for other, seen, shift, point, seen_from, until in self._merges:
            if not seen_from <= x < until:
                continue
            if radio and (report := radio.message.reports.get(other)):
                its_x, seen.speed = report.predicted(now)
                seen.acceleration, seen.lane = report.u, report.lane
            else:
                its_x, seen.speed, seen.lane = other.x, other.v, other.lane_id
                seen.acceleration = (other.v - other.last_v) / self._step
            gap, seen.distance = its_x + shift - x, point - x
            # A barrier would make it stand, wherever it is, for one that stands further back. And
            # in a junction it is too late to fall in behind. The guard still keeps their order.
            if its_x == inf or (
                gap < 0.0 and (seen.speed < STANDING_MPS or self._traversal.trip.is_inside)
            ):
                seen.ramp = -1.0
                continue
            if seen.ramp < 0.0:  # the paper's Φ starts here
                has_ramp = not self._traversal.assignment.plan
                seen.ramp, seen.handicap = max(0.0, seen.distance) * has_ramp, max(0.0, -gap)
            seen.gap = gap
            shown.append(seen)
        return shown

    def _neighbour(self, follow: Follow, place: str) -> Neighbour:
        other = follow.leader
        seen = Neighbour(other.id, 0.0, 0.0, other.vtype.length, place, headway=follow.headway)
        seen.kind, seen.ramp = "cav" if other.driver.sets_speed else "human", -1.0 if place else 0.0
        seen._find_plan = partial(self.details.plan_of, other)
        return seen

    def _disturb(self, random: Random, seen: Neighbour) -> None:
        """The controller gets a noisy reading, and the guard the least that it can stand for."""
        assert self._perception is not None
        gap_error, speed_error = self._errors
        gap = random.uniform(-gap_error, gap_error)
        speed = random.uniform(-speed_error, speed_error)
        seen.gap, seen.speed = seen.gap + gap, seen.speed + speed
        self._perception.misread = (gap - gap_error, speed - speed_error)
