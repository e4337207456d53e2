"""SUMO's driver at a CAV's desired speed and without dawdling: the `steady` baseline, and a CAV
outside the zones where it is automated everywhere."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from ocbf_traci.safety.speed_limits import EASING
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle


@dataclass(slots=True)
class _Habits:
    """What a driver had of its own."""

    speed_factor: float
    dawdling: float
    top_speed: float
    until: float = inf  # on its odometer


class Steady:
    def __init__(self, sumo: Any, settings: Settings, vehicles: Mapping[str, Vehicle]) -> None:
        self._api = sumo.vehicle
        self._pending: Callable[[], Iterable[str]] = sumo.simulation.getPendingVehicles
        self._settings = settings
        self._vehicles = vehicles
        self._step: float = sumo.simulation.getDeltaT()
        self._calmed: dict[str, _Habits] = {}
        self._easing: set[str] = set()

    def calm(self, name: str) -> None:
        api = self._api
        if name in self._calmed:
            self._calmed[name].until = inf
            return
        habits = _Habits(
            api.getSpeedFactor(name),
            api.getImperfection(name),
            api.getMaxSpeed(name),
        )
        self._calmed[name] = habits
        if habits.dawdling > 0:  # it is negative in models that have none
            api.setImperfection(name, 0.0)
        if habits.speed_factor != 1 or habits.top_speed > self._settings.v_max:
            self._easing.add(name)

    def calm_until(self, name: str, place: float) -> None:
        if name in self._calmed and not self._settings.is_everywhere:
            self._calmed[name].until = place

    def forget(self, name: str) -> None:
        self._calmed.pop(name, None)
        self._easing.discard(name)

    def step(self) -> None:
        for name in sorted(self._easing):
            if name in self._vehicles:
                self._ease(name, self._calmed[name])
        if not self._settings.is_everywhere:
            for name, habits in tuple(self._calmed.items()):
                if self._vehicles[name].x >= habits.until < inf:
                    self._restore(name)

    def restore_all(self) -> None:
        for name in self._calmed.keys() & {*self._api.getIDList(), *self._pending()}:
            self._restore(name)
        self._calmed.clear()

    def _ease(self, name: str, habits: _Habits) -> None:
        """SUMO's driver would brake hard for a desired speed that fell at once."""
        api, v_max = self._api, self._settings.v_max
        speed = api.getSpeed(name) - EASING * self._step
        limit = api.getAllowedSpeed(name) / api.getSpeedFactor(name)
        api.setSpeedFactor(name, max(1.0, min(habits.speed_factor, speed / max(limit, EASING))))
        if habits.top_speed > v_max:
            api.setMaxSpeed(name, max(v_max, speed))
        if speed <= min(limit, v_max):
            self._easing.discard(name)

    def _restore(self, name: str) -> None:
        api, habits = self._api, self._calmed[name]
        self.forget(name)
        api.setSpeedFactor(name, habits.speed_factor)
        if habits.dawdling > 0:
            api.setImperfection(name, habits.dawdling)
        if habits.top_speed > self._settings.v_max:
            api.setMaxSpeed(name, habits.top_speed)
