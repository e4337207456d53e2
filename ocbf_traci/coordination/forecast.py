"""When a vehicle that has announced no plan can be expected at each place."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from ocbf_traci.control.profiles import Acceleration, Profile
from ocbf_traci.coordination.queue_entry import DISCHARGE_MPS, HUMAN_HEADWAY_S
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.traffic.vehicle import Vehicle

SETTING_OFF = 2.0  # m/s², of a human at a standstill
LEAST_ACCELERATION = 0.1
TREND_S = 0.9  # over which an acceleration is measured


class Forecast(NamedTuple):
    """A motion on an empty road, and the time that is lost on it."""

    free: Profile
    delay: float  # s, lost evenly on the way...
    lost_by: float  # ...to here

    def passing(self, place: float) -> tuple[float, float]:
        (time, speed), x = self.free.passing(place), self.free.positions[0]
        if place >= self.lost_by:
            return time + self.delay, speed
        return time + self.delay * max(0.0, place - x) / max(self.lost_by - x, 1e-9), speed


class Forecaster:
    """Makes each vehicle's forecast once between two reviews."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._traversals: Mapping[Vehicle, Traversal] = scene.traversals
        self._made: dict[Vehicle, Forecast] = {}
        self._trends: dict[Vehicle, tuple[float, float, float]] = {}  # a time, the speed, the trend

    def review(self) -> None:
        self._trends = {each: seen for each, seen in self._trends.items() if each in self._made}
        self._made.clear()

    def passing(self, vehicle: Vehicle, place: float) -> tuple[float, float]:
        """The time and the speed at a place."""
        traversal = self._traversals.get(vehicle)
        if traversal and traversal.assignment.plan:
            return traversal.assignment.plan.passing(place)
        forecast = self.of(vehicle)
        if traversal and traversal.assignment.delay:
            forecast = Forecast(forecast.free, *traversal.assignment.delay)
        return forecast.passing(place)

    def of(self, vehicle: Vehicle) -> Forecast:
        line: dict[Vehicle, None] = {}  # it depends on those ahead of it
        each: Vehicle | None = vehicle
        while each and each not in self._made and each not in line:
            line[each], traversal = None, self._traversals.get(each)
            each = traversal.trip.leader if traversal and not traversal.assignment.plan else None
            each = each if each and each.x < inf else None
        for each in reversed(line):
            self._made[each] = self._make(each)
        return self._made[vehicle]

    def _make(self, vehicle: Vehicle) -> Forecast:
        """Whatever has kept it standing will last as long again, and it stays behind its leader.
        Outside the zone hope is the better guess: planning for a queue that has gone makes one."""
        now, traversal = self._scene.now, self._traversals.get(vehicle)
        if traversal is None:
            limit = min(vehicle.queue.lane.speed if vehicle.queue else 0.0, vehicle.vtype.top_speed)
            limits = [(-inf, max(limit, vehicle.v))]
        elif (
            vehicle.v > (limits := traversal.speed_limits())[0][1] > 0
        ):  # it will be as far above the others
            limits = [(at, limit * vehicle.v / limits[0][1]) for at, limit in limits]
        free = Profile(
            now, vehicle.x, vehicle.v, limits, _expected_acceleration(self._trend(vehicle))
        )
        delay, lost_by = now - vehicle.moved_at, vehicle.x
        leader = traversal.trip.leader if traversal else None
        if traversal and leader in self._made and leader and vehicle.x < traversal.trip.end:
            end, shift = traversal.trip.end, vehicle.x + traversal.trip.gap - leader.x
            time, speed = free.passing(end)
            headway = max(
                HUMAN_HEADWAY_S,
                (leader.vtype.length + vehicle.vtype.min_gap) / max(speed, DISCHARGE_MPS),
            )
            if (behind := self.passing(leader, end - shift)[0] + headway - time) > delay:
                ahead = self._made[leader]
                delay, lost_by = (
                    behind,
                    min(end, max(ahead.lost_by + shift, vehicle.x)) if ahead.delay else end,
                )
        return Forecast(free, delay, lost_by)

    def _trend(self, vehicle: Vehicle) -> float:
        now = self._scene.now
        then, speed, trend = self._trends.setdefault(vehicle, (now, vehicle.v, 0.0))
        if now - then >= TREND_S:
            trend = (vehicle.v - speed) / (now - then)
            self._trends[vehicle] = (now, vehicle.v, trend)
        return trend


def _expected_acceleration(trend: float) -> Acceleration:
    """A human who is not speeding up may like this speed, unless it is far below the limit."""

    def acceleration(speed: float, limit: float) -> float:
        return max(trend, SETTING_OFF * (1 - speed / limit) ** 1.5, LEAST_ACCELERATION)

    return acceleration
