"""The paper's noise, w1 in position and w2 in speed. Neither moves a vehicle that stands."""

from random import Random
from typing import Any

from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

LANE_END_M = 0.05  # this near its end, a vehicle may be on the next lane


class Noise:
    """Disturbs each CAV from a random stream of its own, seeded by the run and its id."""

    def __init__(self, sumo: Any, settings: Settings, step: float) -> None:
        self._api = sumo.vehicle
        self._settings = settings
        self._step = step
        self._draws: dict[Vehicle, Random] = {}

    def forget(self, vehicle: Vehicle) -> None:
        self._draws.pop(vehicle, None)

    def disturb(self, vehicle: Vehicle, speed: float) -> float:
        """Move it a little, and give the speed that it will have in place of this one."""
        assert vehicle.queue is not None
        if vehicle not in self._draws:
            self._draws[vehicle] = Random(f"{self._settings.seed}:noise:{vehicle.id}")
        random, settings = self._draws[vehicle].random, self._settings
        bound = min(settings.position_noise, vehicle.v, speed)
        position = vehicle.position + (2 * random() - 1) * bound * self._step
        # Moving across the end of a lane would corrupt SUMO's odometer, and moving a body that
        # spans two lanes would hide its rear from the drivers behind.
        whole = vehicle.vtype.length < min(position, vehicle.position)
        if bound and whole and position < vehicle.queue.lane.length - LANE_END_M:
            self._api.moveTo(vehicle.id, vehicle.lane_id, position)
            vehicle.jolt = position - vehicle.position
        push = (2 * random() - 1) * settings.speed_noise * self._step
        return max(0.0, speed + push) if speed else 0.0
