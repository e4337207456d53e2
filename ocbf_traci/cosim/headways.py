"""Where CAVs are automated everywhere: hold one that SUMO drives to its headway.

SUMO's driver is given a time gap to match, so that it follows as closely as a CAV may. That driver
closes in on a slower leader too fast, so its speed is capped as well, and it makes no needless lane
change into a short gap.
"""

from collections.abc import Callable, Container, Mapping
from math import inf
from typing import Any

from ocbf_traci.control.gaps import GENTLE_BRAKING
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.steady import Steady
from ocbf_traci.safety.constraint import WHOLE_WITHIN_M
from ocbf_traci.safety.control_limits import Physics, safe_set_for
from ocbf_traci.safety.safe_set import SafeSet
from ocbf_traci.safety.sources.ahead import SPACING_MPS
from ocbf_traci.safety.traversal import REVIEW_S
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNANNOUNCED, Vehicle, VehicleType

SHORTEST_TIME_GAP_S = 0.3
SAME_TIME_GAP_S = 0.02
LEADERS = 2  # the bit of getNeighbors that asks for those ahead; the lowest is for the side


class Headways:
    def __init__(
        self,
        sumo: Any,
        settings: Settings,
        physics: Physics,
        vehicles: Mapping[str, Vehicle],
        steady: Steady,
        commands: Commands,
    ) -> None:
        self._sumo, self._api = sumo, sumo.vehicle
        self._settings = settings.model_copy(update={"noise": False, "lag": 0.0})
        self._physics = physics
        self._vehicles = vehicles
        self._steady = steady
        self._commands = commands
        self._own_s: dict[str, float] = {}  # each driver's time gap
        self._given_s: dict[str, float] = {}
        self._safe_sets: dict[tuple[VehicleType, bool], SafeSet] = {}

    def review(self, is_cav: Callable[[str], bool]) -> None:
        """Give each CAV that SUMO drives, or has yet to let in, the time gap of its headway."""
        for name in self._sumo.simulation.getPendingVehicles():
            if name not in self._own_s and is_cav(name):
                self._steady.calm(name)
                self._set_time_gap(
                    name, self._settings.headway, self._api.getMaxSpeed(name) / 3, 0.0
                )
        for vehicle in self._vehicles.values():
            if vehicle.automated and not vehicle.commanded:
                self.match(vehicle.id)

    def match(self, name: str) -> None:
        api = self._api
        speed = api.getSpeed(name)
        leader = self._leader_of(name, 2 * self._settings.headway * speed)[0]
        # The gap must still do at the speed that it may have by the next review.
        soon = max(speed, min(speed + api.getAccel(name) * REVIEW_S, api.getAllowedSpeed(name)))
        length = (leader or self._vehicles[name]).vtype.length
        self._set_time_gap(name, self._headway_behind(leader), soon, length)

    def restrain(self, handed_over: Container[Vehicle]) -> None:
        """The fleet sees to those that have been handed over."""
        for vehicle in self._vehicles.values():
            if vehicle.automated and not vehicle.commanded and vehicle not in handed_over:
                speed = self._api.getSpeed(vehicle.id)
                self._commands.cap(vehicle, self._cap(vehicle, speed))
                self._commands.hold_lane(vehicle, self._is_hemmed_in(vehicle, speed))

    def forget(self, name: str) -> None:
        self._own_s.pop(name, None)
        self._given_s.pop(name, None)

    def restore_all(self) -> None:
        present = {*self._api.getIDList(), *self._sumo.simulation.getPendingVehicles()}
        for name in self._own_s.keys() & present:
            self._api.setTau(name, self._own_s[name])
        self._own_s, self._given_s = {}, {}

    def _safe_set_of(self, vtype: VehicleType) -> SafeSet:
        key = (vtype, self._physics.ballistic)
        if key not in self._safe_sets:
            self._safe_sets[key] = safe_set_for(
                self._settings, self._physics, vtype.braking, vtype.hardest_braking
            )
        return self._safe_sets[key]

    def _is_hemmed_in(self, vehicle: Vehicle, speed: float) -> bool:
        """Whether a change to either side would put it, or a CAV there, inside the headway."""
        for mode in range(4):
            for name, net_gap in self._api.getNeighbors(vehicle.id, mode):
                if other := self._vehicles.get(name):
                    pair = [(vehicle, speed), (other, self._api.getSpeed(name))]
                    (follower, own), (leader, ahead) = pair if mode & LEADERS else pair[::-1]
                    safe_set, vtype = self._safe_set_of(follower.vtype), leader.vtype
                    gap = net_gap + follower.vtype.min_gap + vtype.length
                    fastest = own + follower.vtype.acceleration * safe_set.step
                    headway = self._headway_behind(leader)
                    if follower.automated and fastest > safe_set.limit(
                        fastest, own, gap, ahead, UNANNOUNCED, vtype, 0.0, headway
                    ):
                        return True
        return False

    def _cap(self, vehicle: Vehicle, speed: float) -> float | None:
        api, name, vtype = self._api, vehicle.id, vehicle.vtype
        safe_set = self._safe_set_of(vtype)
        fastest = speed + vtype.acceleration * safe_set.step
        reach = safe_set.need_to_stop(fastest) + fastest * safe_set.step
        leader, net_gap = self._leader_of(name, reach)
        if leader is None or net_gap < -vtype.min_gap:  # SUMO names crossing vehicles too
            return None
        ahead, its, headway = api.getSpeed(leader.id), leader.vtype, self._headway_behind(leader)
        gap, least = net_gap + vtype.min_gap + its.length, safe_set.standstill_gap
        allowed = safe_set.limit(fastest, speed, gap, ahead, UNANNOUNCED, its, least, headway)
        if allowed >= fastest:
            return None
        is_whole = gap + WHOLE_WITHIN_M >= least + headway * speed
        braking = vtype.braking if is_whole else min(vtype.braking, GENTLE_BRAKING)
        allowed = max(allowed, speed - braking * safe_set.step)
        # Under a cap, the driver could not brake for an emergency.
        own = api.getFollowSpeed(name, speed, net_gap, ahead, its.braking, leader.id)
        return None if own < speed - vtype.braking * safe_set.step else float(allowed)

    def _leader_of(self, name: str, reach_m: float) -> tuple[Vehicle | None, float]:
        leader, net_gap = self._api.getLeader(name, reach_m) or ("", inf)
        return self._vehicles.get(leader), net_gap

    def _headway_behind(self, leader: Vehicle | None) -> float:
        settings = self._settings
        return settings.least_headway if leader and leader.automated else settings.headway

    def _set_time_gap(self, name: str, headway: float, speed: float, length: float) -> None:
        """SUMO's time gap starts after a body and minGap; a headway includes them."""
        api = self._api
        if name not in self._own_s:
            self._own_s[name] = api.getTau(name)
        body = length + api.getMinGap(name) - self._settings.standstill_gap
        time_gap = max(
            headway - body / max(speed, SPACING_MPS), SHORTEST_TIME_GAP_S, self._physics.step
        )
        if not 0 <= self._given_s.get(name, 0.0) - time_gap <= 2 * SAME_TIME_GAP_S:
            self._given_s[name] = time_gap + SAME_TIME_GAP_S
            api.setTau(name, self._given_s[name])
