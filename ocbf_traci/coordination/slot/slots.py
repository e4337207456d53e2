"""Each vehicle's slots, and the trajectory that meets them.

Nothing is promised. Slots are worked out again from where the vehicles are, the first vehicle
first, so a late one delays only those directly behind it, and only by what it must.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE, Change, Merge
from ocbf_traci.control.slot.arcs import Plan
from ocbf_traci.coordination.coordinator import link_is_perfect
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.party import Party, Wait
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.planner import Planner
from ocbf_traci.records import Totals
from ocbf_traci.road.paths import Path
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

JOIN_MARGIN_M = 0.2  # a barrier only approaches zero, and a lane change needs it above
REVISED_S = 0.5  # a slot that moves by more counts as a revision
SLOWEST_MPS = 5.0  # at which a queue is expected to merge
# A plan is kept this long while its vehicle is on it and those that it waits for keep to theirs.
KEPT_S = 6.0
OFF_PLAN_M, OFF_PLAN_MPS = 0.5, 0.4
COMPARED_AT_S = (2.0, 5.0, 10.0)  # from now, to tell whether a new plan is news to others


@dataclass(slots=True)
class _Reservation:
    plan: Plan
    announced: Plan  # as others know it: this is within OFF_PLAN_M of the plan
    way: tuple[Path, Change | None]
    grounds: list[tuple[Wait, Plan | None]]  # whom it was worked out for, and their plans then
    exit_time: float  # as last counted


class Slots:
    def __init__(
        self,
        parties: Mapping[Vehicle, Party],
        forecaster: Forecaster,
        time_weight: float,
        settings: Settings,
        totals: Totals,
    ) -> None:
        self._parties = parties
        self._forecaster = forecaster
        self._time_weight = time_weight
        self._settings = settings
        self._totals = totals
        self._promises_count = link_is_perfect(settings) and settings.trigger == "time"
        self._reserved: dict[Vehicle, _Reservation] = {}

    def cancel(self, party: Party) -> None:
        self._reserved.pop(party.vehicle, None)

    def reserve(self, party: Party) -> None:
        """Call it for each vehicle after all those that it waits for."""
        old = self._reserved.get(party.vehicle)
        if old and self._still_holds(party, old):
            return
        plan, party.orders.merges = self._plan(party, old.plan if old else None)
        party.orders.plan, exit_time = plan, plan.passing(party.trip.end)[0]
        if old is None:
            self._totals.reservations += 1
        elif abs(exit_time - old.exit_time) > REVISED_S:
            self._totals.revisions += 1
        else:
            exit_time = old.exit_time
        announced = old.announced if old and self._are_alike(old.announced, plan) else plan
        grounds = [(wait, self._announced(wait.vehicle)) for wait in party.waits]
        way = (party.trip.path, party.change)
        self._reserved[party.vehicle] = _Reservation(plan, announced, way, grounds, exit_time)

    def _announced(self, vehicle: Vehicle) -> Plan | None:
        reserved = self._reserved.get(vehicle)
        return reserved.announced if reserved else None

    def _are_alike(self, one: Plan, other: Plan) -> bool:
        for ahead_s in COMPARED_AT_S:
            time = self._forecaster.now + ahead_s
            if abs(one.state(time)[0] - other.state(time)[0]) > OFF_PLAN_M:
                return False
        return one.is_whole and other.is_whole

    def _still_holds(self, party: Party, old: _Reservation) -> bool:
        now, vehicle, plan = self._forecaster.now, party.vehicle, old.plan
        if now - plan.start_time >= KEPT_S or not plan.is_whole:
            return False
        position, speed, _ = plan.state(now)
        if abs(position - vehicle.x) >= OFF_PLAN_M or abs(speed - vehicle.v) >= OFF_PLAN_MPS:
            return False
        # A vehicle that SUMO drives is only forecast, and that changes all the time.
        if now > plan.start_time and not all(wait.vehicle.commanded for wait in party.waits):
            return False
        grounds = [(wait, self._announced(wait.vehicle)) for wait in party.waits]
        way = (party.trip.path, party.change)
        return way == old.way and self._open(party, grounds) == self._open(party, old.grounds)

    def _open(self, party: Party, grounds: list[tuple[Wait, Plan | None]]) -> list[object]:
        """Those that still matter: not a CAV that has left the zone, nor a point that is behind."""
        x = party.vehicle.x
        return [
            (wait.vehicle, wait.name, plan)
            for wait, plan in grounds
            if (wait.place > x or wait.name == LANE_CHANGE)
            and (wait.vehicle in self._reserved or not wait.vehicle.commanded)
        ]

    def _plan(self, party: Party, old: Plan | None) -> tuple[Plan, list[Merge]]:
        vehicle, ability, end = party.vehicle, party.agent.ability, party.trip.end
        planner = Planner(
            self._forecaster.now,
            vehicle.x,
            vehicle.v,
            end,
            party.forecast.limits,
            ability.u_max,
            self._time_weight,
            self._forecaster.eagerness(party),
        )
        plan = planner.unhindered(party.forecast.free)
        needs, merges = [], []
        for wait in party.waits:
            if wait.vehicle.x == inf:
                continue
            if wait.name == LANE_CHANGE:
                # One that is overdue still gets a moment, and the barrier insists meanwhile.
                moment = tuning.NEAREST_GOAL_S * max(vehicle.v, SLOWEST_MPS)
                needs.append((max(wait.place, vehicle.x + moment), wait))
                other = self._parties.get(wait.vehicle)
                if other and other.exit is party.exit:
                    needs.append((end, wait))
                shift, since = wait.shift - self._join_margin(party), wait.place - moment
                merges.append(Merge(wait.vehicle, shift, wait.name, wait.place, inf, since=since))
            elif wait.name:
                # The guard wants the whole headway as soon as the vehicle could no longer stop.
                speed, point = self._speed_behind(wait, old or plan, plan), wait.place
                since = point - ability.safe_set.need_to_stop(speed, point - wait.line)
                if (approaching := (old or plan).passing(since)[1]) > speed:
                    since = point - ability.safe_set.need_to_stop(approaching, point - wait.line)
                needs += [(since, wait), (point, wait)]
                merges.append(Merge(wait.vehicle, wait.shift, wait.name, point, point, since=since))
            else:
                needs.append((wait.place, wait))
        # The furthest first: losing time for it often does for the nearer ones too.
        needs.sort(key=lambda need: -need[0])
        for place, wait in needs:
            if place > vehicle.x:
                plan = self._behind(party, planner, plan, wait, place)
        return plan, merges

    def _behind(self, party: Party, planner: Planner, plan: Plan, wait: Wait, place: float) -> Plan:
        """The headway is a distance that depends on the speed, which depends on the slot."""
        safe_set, other = party.agent.ability.safe_set, wait.vehicle
        margin, later = self._margin(party, other), plan
        if wait.name == LANE_CHANGE:
            margin += self._join_margin(party) - JOIN_MARGIN_M
        for _ in range(2):
            speed = later.passing(place)[1]
            gap = max(safe_set.standstill_gap + safe_set.headway * speed, wait.body) + margin
            time, its_speed = self._passing(other, place + gap - wait.shift)
            if its_speed < speed - tuning.CLOSING_MPS:  # it must be able to brake for that one too
                gap = safe_set.need(speed, its_speed, other.build, wait.body) + margin
                time = self._passing(other, place + gap - wait.shift)[0]
            if not other.commanded:
                time += tuning.HUMAN_MARGIN_S
            later = planner.no_sooner(plan, place, time, its_speed + tuning.CLOSING_MPS)
            if later is plan:
                break
        return later

    def _passing(self, vehicle: Vehicle, place: float) -> tuple[float, float]:
        if reserved := self._reserved.get(vehicle):
            return reserved.plan.passing(place)
        forecast = self._forecaster.of(vehicle)
        return forecast.time_at(place), forecast.free.passing(place)[1]

    def _speed_behind(self, wait: Wait, planned: Plan, unhindered: Plan) -> float:
        """About how fast a vehicle will be, where it has to be behind another."""
        its_speed = self._passing(wait.vehicle, wait.place - wait.shift)[1]
        following = min(its_speed, unhindered.passing(wait.place)[1])
        return max(planned.passing(wait.place)[1], following, SLOWEST_MPS)

    def _join_margin(self, party: Party) -> float:
        """A vehicle that is not told its neighbours' next speeds takes only a wider gap."""
        ability, step = party.agent.ability, party.agent.ability.safe_set.step
        margin = JOIN_MARGIN_M + 2 * ability.safe_set.drift * step
        if not link_is_perfect(self._settings):
            margin += ability.u_max * step * (ability.safe_set.headway + 2 * step)
        return margin

    def _margin(self, party: Party, other: Vehicle) -> float:
        """Noise and the usual age of a message widen the guard, so they widen the slots too."""
        settings, safe_set = self._settings, party.agent.ability.safe_set
        step = safe_set.step
        age = 0.0
        if not (other.commanded and self._promises_count):
            age = step + 2 * settings.delay + 2 * step * settings.loss / (1 - settings.loss)
        if settings.trigger == "event":
            age += max(0.0, settings.trigger_timeout - step)
        blind = other.build.hardest_braking * age * (age / 2 + safe_set.lag)
        return tuning.MARGIN_M + blind + safe_set.drift + 2 * settings.sensor_gap_error
