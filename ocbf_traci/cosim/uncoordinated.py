"""The `uncoordinated` baseline: SUMO's driver at a CAV's speed and headways.

SUMO's driver keeps a time gap, which starts after the leader's body. A CAV keeps a headway, which
includes it. So the time gap is set anew for each speed and each leader. SUMO then judges gaps at
junctions and lane changes by it too. Only Krauss's model keeps just the gap that it is given, so
that one drives, whatever the humans' model is. Meanwhile the vehicle has a vType of its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.backlog import SHORTEST_TIME_GAP_S, krauss_stand_in
from ocbf_traci.cosim.steady import CalmedDriver, Steady
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import RECOVERY_RATE, RECOVERY_S
from ocbf_traci.traffic.vehicle import Vehicle

STAND_IN = "@cav"  # after the name of the vehicle's own type
SMOOTHING_S = 0.5  # a time gap that followed the speed at once would make a slow driver surge
SLOWEST_MPS = 1.0
SAME_S = 0.005


@dataclass(slots=True)
class _Following:
    """How a driver follows now, and what it gets back."""

    own_type: str
    own_time_gap: float  # s
    own_min_gap: float  # m
    speed: float  # smoothed, m/s
    headway: float = inf  # s; short of the due one while it drops back
    time_gap: float = 0.0
    route_end: float = -inf  # on its odometer, as last asked
    leader: str | None = None  # None until it has first looked


class Uncoordinated(Steady):
    """Calms drivers, and has them keep a CAV's headways."""

    def __init__(
        self,
        sumo: Any,
        settings: Settings,
        vehicles: Mapping[str, Vehicle],
        may_take: Callable[[Vehicle], bool],
    ) -> None:
        super().__init__(sumo, settings, vehicles, may_take)
        self._sumo = sumo
        self._leader = quick_call(sumo, "getLeader")
        self._set_time_gap = quick_call(sumo, "setTau")
        self._shortest_s = max(SHORTEST_TIME_GAP_S, self._step_s)  # or Krauss's model collides
        self._distance = quick_call(sumo, "getDistance")
        self._following: dict[str, _Following] = {}
        self._arriving: set[str] = set()

    def forget(self, name: str) -> None:
        super().forget(name)
        self._following.pop(name, None)
        self._arriving.discard(name)

    def _drive(self, vehicle: Vehicle, driver: CalmedDriver) -> None:
        name = vehicle.id
        if name in self._arriving:
            return
        following = self._following.get(name) or self._take(name)
        if self._is_arriving(vehicle, following):
            self._arriving.add(name)
            self._give_back(name, driver)
            if (speed := self._speed(name)) > SLOWEST_MPS:  # its own driver would want more room
                self._api.setSpeedMode(name, 0)
                self._api.setSpeed(name, speed)
        else:
            self._follow(vehicle, following)
            super()._drive(vehicle, driver)

    def _is_arriving(self, vehicle: Vehicle, following: _Following) -> bool:
        """SUMO's record of a trip names the type that the vehicle has in its last step."""
        api, name, step_s = self._api, vehicle.id, self._step_s
        reach_m = (self._speed(name) + vehicle.vtype.acceleration * step_s) * step_s
        if (x := self._distance(name)) + reach_m < following.route_end:
            return False
        route = api.getRoute(name)
        end_m = self._sumo.lane.getLength(f"{route[-1]}_0")
        following.route_end = x + (to_go_m := api.getDrivingDistance(name, route[-1], end_m))
        return bool(0 <= to_go_m <= reach_m and api.getRouteIndex(name) == len(route) - 1)

    def _is_ready_to_leave(self, vehicle: Vehicle) -> bool:
        """It drops back to its own driver's gap first, as a CAV does before it is handed back."""
        following = self._following.get(vehicle.id)
        if following is None or following.time_gap >= following.own_time_gap:
            return True
        following.time_gap += self._recovery_s(following.own_time_gap - following.time_gap)
        self._set_time_gap(vehicle.id, following.time_gap)
        return False

    def _give_back(self, name: str, driver: CalmedDriver) -> None:
        if following := self._following.pop(name, None):
            if self._api.getTypeID(name).startswith(f"{following.own_type}@"):
                self._set_type(name, following.own_type)
            else:  # a script has given it another type, or it had one of its own
                self._set_time_gap(name, following.own_time_gap)
                self._api.setMinGap(name, following.own_min_gap)
        super()._give_back(name, driver)

    def _take(self, name: str) -> _Following:
        api, own = self._api, self._api.getTypeID(name)
        following = _Following(own, api.getTau(name), api.getMinGap(name), self._speed(name))
        if self._files.model_of(own) not in ("", "Krauss") and "@" not in own:
            self._set_type(name, krauss_stand_in(self._sumo, own, own + STAND_IN))
        api.setImperfection(name, 0.0)
        api.setMinGap(name, self._settings.clearance)
        if api.getActionStepLength(name) > self._step_s:
            api.setActionStepLength(name, self._step_s)
        self._following[name] = following
        return following

    def _set_type(self, name: str, vtype: str) -> None:
        """SUMO would draw a new speed factor."""
        factor = self._api.getSpeedFactor(name)
        self._api.setType(name, vtype)
        self._api.setSpeedFactor(name, factor)

    def _follow(self, vehicle: Vehicle, following: _Following) -> None:
        settings, name = self._settings, vehicle.id
        share = self._step_s / (self._step_s + SMOOTHING_S)
        following.speed += share * (self._speed(name) - following.speed)
        speed = max(following.speed, SLOWEST_MPS)
        ahead, gap_m = self._leader(name, 2 * settings.headway * speed) or ("", -1.0)
        leader = self._vehicles.get(ahead)
        spacing_m = (leader or vehicle).vtype.length + settings.clearance - settings.standstill_gap
        is_cav = ahead in self._calmed or (leader is None and not settings.is_mixed)
        due_s = settings.least_headway if is_cav else settings.headway
        # A gap that it is given, at the takeover or by a human, is opened as gently as a CAV's.
        if leader and ahead != following.leader and (following.leader is None or not is_cav):
            following.headway = (gap_m + spacing_m) / speed
        following.leader = ahead
        if following.headway < due_s:
            following.headway += self._recovery_s(due_s - following.headway)
        if following.headway >= due_s or leader is None:
            following.headway = inf
        time_gap = max(min(following.headway, due_s) - spacing_m / speed, self._shortest_s)
        if abs(time_gap - following.time_gap) > SAME_S:
            following.time_gap = time_gap
            self._set_time_gap(name, time_gap)

    def _recovery_s(self, missing_s: float) -> float:
        """By how much a short gap grows in one step."""
        return self._step_s * max(RECOVERY_RATE, missing_s / RECOVERY_S)
