"""The `steady` baseline: SUMO's driver at the speed limit, without dawdling.

A driver's dawdling and top speed belong to its vType, and setting them for one vehicle gives it a
private copy of the type, under another name. So the driver is told a speed instead, one step at a
time. SUMO lowers that speed to what is safe for leaders, junctions, signals and stops, and does
not dawdle. But it then never brakes harder than `decel`, and does not slow for a lane change. In
the steps that may need either, the driver is told nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from traci import constants

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.route_files import RouteFileAttributes, TypeWishes
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

EASING_MPS2 = 1.0  # how gently a driver who is too fast comes down to the limit
CRUISING = 0.8  # the share of its desired speed above which an EIDM driver is told a speed
ROUNDING_MPS = 1e-3
CHECKS = 0b111  # in a speed mode: a told speed is kept safe, and within accel and decel
PASSING_RULE_MPS = 60 / 3.6  # above this, SUMO's drivers do not pass on the right
# In a lane-change state: the driver is asked to make room for another.
IN_THE_WAY = (
    constants.LCA_AMBLOCKINGLEADER
    | constants.LCA_AMBLOCKINGFOLLOWER
    | constants.LCA_AMBLOCKINGFOLLOWER_DONTBRAKE
)
SEEKS_GAP = constants.LCA_URGENT | constants.LCA_COOPERATIVE  # the changes that it slows down for


@dataclass(slots=True)
class CalmedDriver:
    """A calmed driver."""

    own_factor: float  # the speed factor that it gets back
    factor: float  # the one that it has now
    until: float = inf  # on its odometer, m
    is_told: bool = False  # whether it has a speed for the coming step


class Steady:
    """Calms drivers. Call ``step`` after each of SUMO's steps."""

    def __init__(
        self,
        sumo: Any,
        settings: Settings,
        vehicles: Mapping[str, Vehicle],
        may_take: Callable[[Vehicle], bool] = lambda vehicle: True,
    ) -> None:
        """``may_take`` is false for a vehicle that a script drives."""
        self._api = sumo.vehicle
        self._settings = settings
        self._vehicles = vehicles
        self._may_take = may_take
        self._step_s: float = sumo.simulation.getDeltaT()
        self._files = RouteFileAttributes(sumo.simulation.getOption)
        self._eidm_by_default = sumo.simulation.getOption("carfollow.model") == "EIDM"
        self._speed = quick_call(sumo, "getSpeed")
        self._allowed_speed = quick_call(sumo, "getAllowedSpeed")
        self._dawdling = quick_call(sumo, "getImperfection")
        self._speed_mode = quick_call(sumo, "getSpeedMode")
        self._lane_change_state = quick_call(sumo, "getLaneChangeState")
        self._slow_down = quick_call(sumo, "slowDown")
        self._calmed: dict[str, CalmedDriver] = {}

    def calm(self, name: str) -> None:
        if name in self._calmed:
            self._calmed[name].until = inf
        else:
            factor = self._api.getSpeedFactor(name)
            self._calmed[name] = CalmedDriver(factor, factor)

    def calm_until(self, name: str, place: float) -> None:
        """Give a driver its habits back once its odometer reads ``place``, in metres."""
        if name in self._calmed and not self._settings.is_everywhere:
            self._calmed[name].until = place

    def forget(self, name: str) -> None:
        self._calmed.pop(name, None)

    def step(self) -> None:
        for name, driver in tuple(self._calmed.items()):
            vehicle = self._vehicles[name]
            if vehicle.x >= driver.until < inf:  # x is infinite once it is out of sight
                if self._is_ready_to_leave(vehicle):
                    self._give_back(name, driver)
                    self.forget(name)
            elif self._may_take(vehicle):
                self._drive(vehicle, driver)
            else:
                self._give_back(name, driver)
                driver.is_told = False

    def restore_all(self) -> None:
        for name in self._calmed.keys() & set(self._api.getIDList()):
            self._give_back(name, self._calmed[name])
        self._calmed.clear()

    def _is_ready_to_leave(self, vehicle: Vehicle) -> bool:
        return True

    def _drive(self, vehicle: Vehicle, driver: CalmedDriver) -> None:
        name = vehicle.id
        speed = self._speed(name)
        # A desired speed that fell at once would make the driver brake hard.
        eased = speed - EASING_MPS2 * self._step_s
        if driver.factor != 1:
            limit = max(self._allowed_speed(name) / max(driver.factor, ROUNDING_MPS), ROUNDING_MPS)
            self._set_factor(name, driver, max(1.0, min(driver.factor, eased / limit)))
        allowed, cap = self._allowed_speed(name), max(self._settings.v_max, eased)
        reachable = speed + vehicle.vtype.acceleration * self._step_s
        is_capped = cap < min(allowed, reachable)
        driver.is_told = (
            (is_capped or self._dawdles(name, speed, allowed))
            and (driver.is_told or not self._has_other_orders(name, speed))
            and not self._minds_other_lanes(name, speed)
            and not self._may_brake_hard(vehicle, speed)
            and self._speed_mode(name) & CHECKS == CHECKS
        )
        if driver.is_told:
            # Unlike setSpeed, this lapses after one step, so it never has to be taken back.
            self._slow_down(name, min(allowed, cap, reachable), 0.0)
        elif is_capped:
            # Only as a stand-in: a factor below 1 also lowers the limits of the bends ahead.
            self._set_factor(name, driver, driver.factor * cap / allowed)

    def _set_factor(self, name: str, driver: CalmedDriver, factor: float) -> None:
        if factor != driver.factor:
            driver.factor = factor
            self._api.setSpeedFactor(name, factor)

    def _give_back(self, name: str, driver: CalmedDriver) -> None:
        factor = self._api.getSpeedFactor(name)
        if factor != driver.factor:  # a script has set it since, and that stands
            driver.own_factor = driver.factor = factor
        self._set_factor(name, driver, driver.own_factor)

    def _dawdles(self, name: str, speed: float, allowed: float) -> bool:
        """Whether it has a random slowing that a told speed can remove, and no more than that."""
        sigma: float = self._dawdling(name)  # negative in a model that has no such attribute
        if sigma > 0:
            # A told speed would also skip a standing driver's delay in moving off.
            return speed >= STANDING_MPS or not self._wishes(name).startup_delay_s
        # And it would skip EIDM's gentle way of pulling away.
        is_cruising = sigma < 0 and speed > CRUISING * allowed
        return is_cruising and (self._eidm_by_default or self._wishes(name).is_eidm)

    def _wishes(self, name: str) -> TypeWishes:
        return self._files.of_type(self._api.getTypeID(name))

    def _has_other_orders(self, name: str, speed: float) -> bool:
        """A speed that a script set before it attached shows only in its effect."""
        return bool(abs(max(0.0, self._api.getSpeedWithoutTraCI(name)) - speed) > ROUNDING_MPS)

    def _minds_other_lanes(self, name: str, speed: float) -> bool:
        """Whether it seeks a gap, makes one for another driver, or must not pass on the right."""
        right = self._lane_change_state(name, -1)[0]
        left = self._lane_change_state(name, 1)[0]
        for state in (right, left):
            if state & IN_THE_WAY or (state & constants.LCA_WANTS_LANECHANGE and state & SEEKS_GAP):
                return True
        return bool(
            speed > PASSING_RULE_MPS
            and left & constants.LCA_BLOCKED_BY_LEADER
            and any(self._speed(ahead) < speed for ahead, _ in self._api.getLeftLeaders(name))
        )

    def _may_brake_hard(self, vehicle: Vehicle, speed: float) -> bool:
        """Whether ordinary braking may not be enough in the coming step."""
        api, name, vtype = self._api, vehicle.id, vehicle.vtype
        slowest = speed - vtype.braking * self._step_s
        if slowest <= 0:
            return False
        if api.getAcceleration(name) < ROUNDING_MPS - vtype.braking:
            return True
        leader = api.getLeader(name, speed * (vtype.time_gap + speed / (2 * vtype.braking)))
        if not leader or not leader[0]:
            return False
        ahead, gap_m = leader
        safe = api.getFollowSpeed(
            name, speed, gap_m, self._speed(ahead), api.getApparentDecel(ahead), ahead
        )
        return bool(safe < slowest + ROUNDING_MPS)
