"""Count teleports. A planned jump starts as one does, but is not in SUMO's statistics."""

from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call


class Teleports:
    """Counts the teleports since control began, without the planned jumps."""

    def __init__(self, sumo: Any) -> None:
        self.count = 0
        # With this option SUMO counts a teleport, and removes the vehicle without naming it.
        self.remove = options.is_on(sumo.simulation.getOption, "time-to-teleport.remove")
        self.unnamed = 0  # in this step
        self._sumo = sumo
        self._starting = quick_call(sumo, "getStartingTeleportNumber", "simulation")
        self._before = self._so_far() or 0

    def read(self) -> list[str]:
        """The vehicles that began one in this step."""
        if not (self._starting() or self.remove):
            return []
        names = list(self._sumo.simulation.getStartingTeleportIDList())
        so_far = self._so_far()
        new = len(names) if so_far is None else so_far - self._before - self.count
        self.count += new
        self.unnamed = max(0, new - len(names))
        if 0 < new < len(names):
            names.sort(key=self._has_just_left_a_stop)
        return names[:new]

    def _so_far(self) -> int | None:
        """SUMO's own count. Old versions do not tell it, so there planned jumps count too."""
        total = self._sumo.simulation.getParameter("", "stats.teleports.total")
        return int(total) if total else None

    def _has_just_left_a_stop(self, name: str) -> bool:
        simulation = self._sumo.simulation
        if name in simulation.getArrivedIDList():
            return False
        step_began_s = simulation.getTime() - 1.5 * simulation.getDeltaT()
        return any(stop.depart > step_began_s for stop in self._sumo.vehicle.getStops(name, -1))
