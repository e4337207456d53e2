"""Keep a controller's view up to date, from the vehicle's own list of constraints."""

from functools import partial
from math import inf
from random import Random

from ocbf_traci.control.view import (
    LANE_CHANGE,
    ConstraintReading,
    Neighbour,
    Plan,
    Trajectory,
    View,
)
from ocbf_traci.fleet.radio import Radio
from ocbf_traci.safety.constraint import RESTORING, Constraint
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.sources.ahead import LEADER
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

JOIN_MARGIN_M = 1.0  # a barrier only approaches zero, and a lane change needs it above
NEAREST_NEW_PARTNER_M = 5.0


class ViewBuilder:
    def __init__(
        self,
        traversal: Traversal,
        scene: Scene,
        guard: Guard,
        radio: Radio | None,
        settings: Settings,
    ) -> None:
        vehicle, limits, now = traversal.vehicle, traversal.limits, scene.now
        self.constraints: list[Constraint] = []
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
        view.settings, view._find_constraints = settings, self.readings
        self._traversal, self._scene, self._guard, self._radio = traversal, scene, guard, radio
        self._start = vehicle.x
        self._errors = (settings.sensor_gap_error, settings.sensor_speed_error)
        self._sensor = Random(f"{settings.seed}:sensor:{vehicle.id}") if any(self._errors) else None
        self._leader: Vehicle | None = None
        self._seen_ahead = Neighbour("", 0.0, 0.0, 0.0)
        self._partners: list[tuple[Constraint, Vehicle, Neighbour, float]] = []
        self._first_from = inf  # where the first partner comes into view

    def relist(self, constraints: list[Constraint]) -> None:
        self.constraints, self._leader, self._first_from = constraints, None, inf
        traversal, leader = self._traversal, self._traversal.trip.leader
        known, self._partners = (
            {(other, seen.point): seen for _, other, seen, _ in self._partners},
            [],
        )
        for each in constraints:
            if (other := each.vehicle) is None:
                continue
            if each.name is LEADER:
                if self._seen_ahead.id is not other.id:
                    self._seen_ahead = self._neighbour(other, each)
                self._leader, seen = other, self._seen_ahead
                seen.headway = each.headway
                seen.is_too_near = each.braking == RESTORING and (
                    not traversal.is_released or self._guard.margin(each) < 0
                )
            elif (
                each.partner_from < inf and other is not leader
            ):  # the leader has a barrier already
                shift = each.shift
                if each.place == LANE_CHANGE:
                    shift -= JOIN_MARGIN_M + 2 * traversal.limits.safe_set.drift * self.view.step
                elif (
                    each.point - traversal.vehicle.x < NEAREST_NEW_PARTNER_M
                    and (other, each.place) not in known
                ):
                    continue
                seen = known.get((other, each.place)) or self._neighbour(other, each)
                self._partners.append((each, other, seen, shift))
                self._first_from = min(self._first_from, each.partner_from)

    def show_plan(self, plan: Trajectory | None) -> None:
        self.view.plan = Plan(plan, self._start) if plan else None

    def look(self, now: float, allowed: float) -> View:
        view, vehicle, leader = self.view, self._traversal.vehicle, self._leader
        x, speed, step = vehicle.x, vehicle.v, self._traversal.limits.safe_set.step
        view.time, view.position, view.speed, view.lane = (
            now,
            x - self._start,
            speed,
            vehicle.lane_id,
        )
        view.speed_limit = allowed if allowed > speed else speed
        view.acceleration = (speed - vehicle.last_v) / step
        if leader is None:
            view.leader = None
        else:
            seen = view.leader = self._seen_ahead
            seen.gap, seen.speed, seen.lane = self._traversal.trip.gap, leader.v, leader.lane_id
            seen.acceleration = (leader.v - leader.last_v) / step
            seen.kind = "cav" if leader.commanded else "human"
            if self._sensor:
                self._disturb(self._sensor, seen)
            if self._radio:
                seen.acceleration = self._radio.acceleration_of(leader)
        if x >= self._first_from:
            view.merges = self._merges(x, now, step)
        elif view.merges:
            view.merges = []
        return view

    def readings(self) -> list[ConstraintReading]:
        x, found = self._traversal.vehicle.x, []
        for each in self.constraints:
            other = each.vehicle
            if x < each.until and (margin := self._guard.margin(each)) < inf:
                name = (
                    f"{each.name}:{each.place}" if each.place not in ("", each.name) else each.name
                )
                gap = other.x + each.shift - x if other else None
                distance = each.line - x if each.line > -inf else None
                found.append(
                    ConstraintReading(
                        name, each.headway, margin, other.id if other else None, gap, distance
                    )
                )
        return found

    @property
    def partners(self) -> str:
        """The numbers of the vehicles that it now gives way to, separated by spaces."""
        x = self._traversal.vehicle.x
        owed = [
            each.vehicle
            for each in self.constraints
            if each.place and x < each.until and not each.is_unplanned
        ]
        return " ".join(dict.fromkeys([str(each.number) for each in owed if each])) if owed else ""

    def _merges(self, x: float, now: float, step: float) -> list[Neighbour]:
        shown, radio = [], self._radio
        for each, other, seen, shift in self._partners:
            if not each.partner_from <= x < each.until:
                continue
            if radio and (report := radio.message.reports.get(other)):
                its_x, seen.speed = report.predicted(now)
                seen.acceleration, seen.lane = report.u, report.lane
            else:
                its_x, seen.speed, seen.lane = other.x, other.v, other.lane_id
                seen.acceleration = (other.v - other.last_v) / step
            gap, seen.distance = its_x + shift - x, each.point - x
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

    def _neighbour(self, other: Vehicle, each: Constraint) -> Neighbour:
        seen = Neighbour(other.id, 0.0, 0.0, other.vtype.length, each.place, headway=each.headway)
        seen.kind, seen.ramp = "cav" if other.commanded else "human", -1.0 if each.place else 0.0
        seen._find_plan = partial(self._plan_of, other)
        return seen

    def _plan_of(self, other: Vehicle) -> Plan | None:
        if self._radio:
            plan = self._radio.plan_of(other)
        else:
            plan = (
                traversal.assignment.plan
                if (traversal := self._scene.traversals.get(other))
                else None
            )
        shift = next((each.shift for each in self.constraints if each.vehicle is other), None)
        return Plan(plan, self._start - shift) if plan and shift is not None else None

    def _disturb(self, random: Random, seen: Neighbour) -> None:
        """The guard takes the least gap and speed that a reading can stand for."""
        gap_error, speed_error = self._errors
        gap, speed = (
            random.uniform(-gap_error, gap_error),
            random.uniform(-speed_error, speed_error),
        )
        seen.gap, seen.speed = seen.gap + gap, seen.speed + speed
        self._guard.misread = (gap - gap_error, speed - speed_error)
