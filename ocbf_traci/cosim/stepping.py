"""Find out how SUMO moves vehicles by watching one. Its options do not tell: it turns to ballistic
steps by itself when it loads certain vTypes, which can be in the middle of a run."""

from collections.abc import Iterable

from ocbf_traci.safety.ability import Physics
from ocbf_traci.traffic.vehicle import Vehicle

CLEAR_CHANGE_MPS = 1e-3
EXACT_M = 1e-7


class Stepping:
    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._watched: list[tuple[Vehicle, float]] = []  # with where each was a step ago
        self._is_known = False

    def has_changed(self, vehicles: Iterable[Vehicle]) -> bool:
        """Call it after each step. It corrects the physics if the last step went otherwise."""
        physics, assumed = self._physics, self._physics.ballistic
        for vehicle, x in self._watched:
            moved, gained = vehicle.x - x - vehicle.jolt, vehicle.v - vehicle.last_v
            if abs(gained) > CLEAR_CHANGE_MPS and vehicle.v > 0.0:
                for ballistic, speed in ((False, vehicle.v), (True, vehicle.v - gained / 2)):
                    if abs(moved - speed * physics.step) < EXACT_M:
                        physics.ballistic, self._is_known = ballistic, True
        self._watched = []
        for vehicle in vehicles:
            if vehicle.queue and not (
                self._is_known and abs(vehicle.v - vehicle.last_v) <= CLEAR_CHANGE_MPS
            ):
                vehicle.jolt = 0.0
                self._watched.append((vehicle, vehicle.x))
                if self._is_known:
                    break
        return physics.ballistic != assumed
