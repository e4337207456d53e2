"""Find out how SUMO moves vehicles by watching one. Its options do not tell: it turns to ballistic
steps by itself when it loads certain vTypes, which can be in the middle of a run."""

from collections.abc import Iterable, Mapping
from typing import Any

from ocbf_traci.safety.control_limits import Physics
from ocbf_traci.traffic.vehicle import Vehicle

CLEAR_CHANGE_MPS = 1e-3
EXACT_M = 1e-7
SPARE_TYPE = "ocbf-traci.stepping"


def settle_stepping(sumo: Any, action_steps_s: Mapping[str, float]) -> None:
    """If a vType that SUMO has yet to load would change the method, bring that about now. Later,
    a CAV that is braking would find its stopping distance grown by half a step's travel."""
    api, step = sumo.vehicletype, sumo.simulation.getDeltaT()
    loaded = set(api.getIDList())
    to_come = (each for name, each in action_steps_s.items() if name not in loaded)
    if SPARE_TYPE not in loaded and any(each >= 2 * step for each in to_come):
        api.copy("DEFAULT_TAXITYPE", SPARE_TYPE)  # a type that is copied cannot be redefined
        api.setTau(SPARE_TYPE, 2 * step)
        api.setActionStepLength(SPARE_TYPE, 2 * step)
        api.copy(SPARE_TYPE, f"{SPARE_TYPE}.loaded")  # SUMO looks at a type as it makes it


class Stepping:
    """Tells from the vehicles' motion whether SUMO's steps are Euler or ballistic."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._watched: list[tuple[Vehicle, float]] = []  # with where each was a step ago
        self._is_known = False

    def has_changed(self, vehicles: Iterable[Vehicle]) -> bool:
        """Call it after each step. It corrects the physics if the last step went otherwise."""
        physics, assumed = self._physics, self._physics.ballistic
        if assumed and self._is_known:  # SUMO never turns back
            return False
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
