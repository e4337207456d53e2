"""The cheapest trajectory for one vehicle that passes some places no sooner than their slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.control.profiles import Acceleration, Profile
from ocbf_traci.control.slot.arcs import Arc, PlannedTrajectory, least_energy
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.safety.traversal import Traversal

SHORTEST_ARC_S = 1.0
SLOWEST_END_MPS = 2.0
SLOWER_BY = (1.0, 1.015, 1.03, 1.05, 1.08, 1.12, 1.2)  # than the quickest way to a lower limit
ON_TIME_S = 0.005


@dataclass(slots=True)
class TrajectoryPlanner:
    """A vehicle flies one least-energy arc to a goal, and speeds up to each limit from there."""

    now: float
    x: float
    speed: float
    end: float  # of the zone
    limits: Sequence[tuple[float, float]]
    u_max: float
    time_weight: float
    speeding_up: Acceleration

    def unhindered(self) -> PlannedTrajectory:
        """On an empty road. Where no single arc is best, constant accelerations are near enough."""
        if len(self.limits) > 1 and self.limits[1][1] < self.limits[0][1]:
            free = Profile(self.now, self.x, self.speed, self.limits, self.speeding_up)
            return self._slowing(free) or PlannedTrajectory(self.now, self.x, None, free)
        distance, top = self.end - self.x, self.limits[0][1]
        if len(self.limits) == 1 and distance > SHORTEST_ARC_S * top and self.speed < top - 0.01:
            duration = empty_road(distance, self.speed, top, self.time_weight)[0]
            end_speed = min(top, 1.5 * distance / duration - 0.5 * self.speed)
            if plan := self._arc(self.end, duration, top, end_speed):
                return plan
        return PlannedTrajectory(
            self.now,
            self.x,
            None,
            Profile(self.now, self.x, self.speed, self.limits, self.speeding_up),
        )

    def _slowing(self, free: Profile) -> PlannedTrajectory | None:
        """For a lower limit ahead, as before a turn: the cheapest of a few ways down to it."""
        goal, top = self.limits[1][0], max(self.limits[0][1], self.speed)
        soonest, end_speed = free.passing(goal)
        best, least = None, inf
        for stretch in SLOWER_BY if soonest - self.now > 2 * SHORTEST_ARC_S else ():
            duration = (soonest - self.now) * stretch
            fields = least_energy(goal - self.x, duration, self.speed, end_speed, top + 0.01)
            arc = Arc(*fields) if fields else None
            if arc and self._harshness(arc) <= 0:
                cost = self.time_weight * duration + arc.energy
                if cost > least:
                    break
                best, least = arc, cost
        return self._plan(best, goal, end_speed) if best else None

    def no_sooner(
        self, plan: PlannedTrajectory, place: float, time: float, speed: float
    ) -> PlannedTrajectory:
        """A plan that is at a place no sooner than a time: the given one, if it does that.

        It aims to pass at ``speed`` at most, so as not to close up again just after.
        """
        if place <= self.x or plan.passing(place)[0] >= time - ON_TIME_S:
            return plan
        goal, fastest, top = self._goal(place)
        duration = time - self.now
        top = min(top, max(speed, SLOWEST_END_MPS))
        if goal < place:
            due = plan.passing(goal)[0] - self.now
            # The goal takes its share of the delay.
            share = min(1.0, tuning.EARLY_SHARE * (goal - self.x) / (place - self.x))
            whole = duration
            for _ in range(2):  # the time after the goal depends on its speed there
                end_speed = self._end_speed(goal, duration, top)
                after = Profile(0.0, goal, end_speed, self.limits, self.speeding_up).passing(place)[
                    0
                ]
                duration = due + share * max(0.0, whole - after - due)
        if duration > SHORTEST_ARC_S:
            plan = self._arc(goal, duration, fastest, self._end_speed(goal, duration, top)) or plan
        plan.slots.append((place, time))
        plan.is_whole = (
            plan.arc is not None and goal == place and duration > 2 * tuning.NEAREST_GOAL_S
        )
        return plan

    def paced(
        self, plan: PlannedTrajectory, place: float, time: float, speed: float, may_be_faster: bool
    ) -> PlannedTrajectory:
        """A plan that loses its time early, so as to pass a place no sooner, and at a speed."""
        if plan.passing(place)[0] >= time - ON_TIME_S and place > self.x:
            return plan
        fastest = max(self.limits[0][1], self.speed)
        if may_be_faster:
            speed = max(speed, self._end_speed(place, time - self.now, fastest))
        plan = self._arc(place, time - self.now, fastest, min(speed, fastest)) or plan
        plan.is_whole = False
        return plan

    def _goal(self, place: float) -> tuple[float, float, float]:
        """Where the arc ends: at the place, or where the limit changes well before it. With it
        come the highest speed on the way, and at the end."""
        fastest = max(self.limits[0][1], self.speed)
        near = self.x + tuning.NEAREST_GOAL_S * max(self.speed, SLOWEST_END_MPS)
        for start, limit in self.limits[1:]:
            if start >= place:
                break
            if start > near:
                return start, fastest, min(fastest, limit)
            fastest = max(limit, self.speed)
        return place, fastest, fastest

    def _end_speed(self, goal: float, duration: float, top: float) -> float:
        """The speed that costs least, when each m/s of it is rewarded."""
        reward = (
            tuning.SPEED_REWARD
            if goal >= self.end - tuning.AT_THE_END_M
            else tuning.EARLY_SPEED_REWARD * tuning.haste(self.time_weight)
        )
        duration = max(duration, SHORTEST_ARC_S)
        cheapest = 1.5 * (goal - self.x) / duration - 0.5 * self.speed
        return min(top, max(SLOWEST_END_MPS, cheapest + 0.25 * reward * duration))

    def _arc(
        self, goal: float, duration: float, fastest: float, liked: float
    ) -> PlannedTrajectory | None:
        """The arc to the liked end speed, or to another if that one is too harsh."""
        distance, best, least = goal - self.x, None, inf
        mean = distance / duration
        cheapest = min(fastest, 1.5 * mean - 0.5 * self.speed)
        for end_speed in (liked, (liked + cheapest) / 2, min(liked, mean), cheapest):
            if end_speed < 0:
                continue
            fields = least_energy(distance, duration, self.speed, end_speed, fastest + 0.01)
            if fields is None:
                continue
            arc = Arc(*fields)
            harsh = self._harshness(arc)
            if harsh < least:
                best, least = (arc, end_speed), harsh
            if harsh <= 0:
                break
        return self._plan(best[0], goal, best[1]) if best else None

    def _harshness(self, arc: Arc) -> float:
        """By how much it is beyond comfortable braking or the vehicle's acceleration, m/s²."""
        low, high = sorted((arc.u, arc.end_u))
        return max(-low - COMFORTABLE_BRAKING, high - self.u_max)

    def _plan(self, arc: Arc, goal: float, end_speed: float) -> PlannedTrajectory:
        tail = Profile(self.now + arc.duration, goal, end_speed, self.limits, self.speeding_up)
        return PlannedTrajectory(self.now, self.x, arc, tail)


def planner_for(traversal: Traversal, now: float, time_weight: float) -> TrajectoryPlanner:
    vehicle, u_max = traversal.vehicle, traversal.limits.u_max
    return TrajectoryPlanner(
        now,
        vehicle.x,
        vehicle.v,
        traversal.trip.end,
        traversal.speed_limits(),
        u_max,
        time_weight,
        traversal.speeding_up,
    )
