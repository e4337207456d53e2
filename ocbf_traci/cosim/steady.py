"""The `steady` baseline: SUMO's driver, at a CAV's desired speed and without dawdling."""

from dataclasses import dataclass
from math import inf
from typing import Any

from ocbf_traci.traffic.vehicle import Vehicle

EASING = 1.0  # m/s², as for a CAV that is taken over above the limit


@dataclass(slots=True)
class _Habits:
    """What a driver had of its own."""

    speed_factor: float
    dawdling: float
    top_speed: float
    until: float = inf  # on its odometer
    easing: bool = True


class Steady:
    def __init__(self, sumo: Any, v_max: float, step: float) -> None:
        self._api = sumo.vehicle
        self._v_max = v_max
        self._step = step
        self._calmed: dict[Vehicle, _Habits] = {}

    def calm(self, vehicle: Vehicle) -> None:
        api, name = self._api, vehicle.id
        if vehicle in self._calmed:
            self._calmed[vehicle].until = inf
            return
        habits = _Habits(api.getSpeedFactor(name), api.getImperfection(name), api.getMaxSpeed(name))
        self._calmed[vehicle] = habits
        if habits.dawdling > 0:  # it is negative in models that have none
            api.setImperfection(name, 0.0)

    def calm_until(self, vehicle: Vehicle, place: float) -> None:
        if vehicle in self._calmed:
            self._calmed[vehicle].until = place

    def forget(self, vehicle: Vehicle) -> None:
        self._calmed.pop(vehicle, None)

    def step(self) -> None:
        for vehicle, habits in tuple(self._calmed.items()):
            if habits.until < inf and vehicle.x >= habits.until:
                self._restore(vehicle)
            elif habits.easing:
                self._ease(vehicle, habits)

    def restore_all(self) -> None:
        present = set(self._api.getIDList())
        for vehicle in [each for each in self._calmed if each.id in present]:
            self._restore(vehicle)
        self._calmed.clear()

    def _ease(self, vehicle: Vehicle, habits: _Habits) -> None:
        """SUMO's driver would brake hard for a desired speed that fell at once."""
        api, name = self._api, vehicle.id
        speed = api.getSpeed(name) - EASING * self._step
        limit = api.getAllowedSpeed(name) / api.getSpeedFactor(name)
        api.setSpeedFactor(name, max(1.0, min(habits.speed_factor, speed / max(limit, EASING))))
        if habits.top_speed > self._v_max:
            api.setMaxSpeed(name, max(self._v_max, speed))
        habits.easing = speed > min(limit, self._v_max)

    def _restore(self, vehicle: Vehicle) -> None:
        api, name, habits = self._api, vehicle.id, self._calmed.pop(vehicle)
        api.setSpeedFactor(name, habits.speed_factor)
        if habits.dawdling > 0:
            api.setImperfection(name, habits.dawdling)
        if habits.top_speed > self._v_max:
            api.setMaxSpeed(name, habits.top_speed)
