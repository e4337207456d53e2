"""Add control to a simulation that the user runs."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from traci.step import StepListener

from ocbf_traci.control import plugins
from ocbf_traci.cosim.backend import is_libsumo
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.errors import InputError
from ocbf_traci.results.summary import summarise
from ocbf_traci.road.network import read_network
from ocbf_traci.road.zones import find_zones
from ocbf_traci.scenario.load import attached_settings


def attach(sumo: Any, zones: Iterable[str] | None = None, **settings: Any) -> "Attachment":
    """Control the zones of a running simulation from its next step on.

    ``sumo`` is the traci module, a traci connection or libsumo. ``zones`` are junction ids;
    without them every zone is controlled. The other keywords are settings, as for ``run``.
    """
    return Attachment(sumo, [zones] if isinstance(zones, str) else list(zones or ()), settings)


class _Listener(StepListener):  # type: ignore[misc]
    def __init__(self, simulation: Cosimulation) -> None:
        self._simulation = simulation

    def step(self, t: float = 0) -> bool:
        self._simulation.step()
        return True


class Attachment:
    """Use it in a ``with`` block, or call ``detach`` to hand every vehicle back."""

    def __init__(self, sumo: Any, zones: list[str], overrides: dict[str, Any]) -> None:
        if not getattr(sumo, "isLoaded", lambda: True)():
            raise InputError("No simulation is running. Call start() before attach().")
        if hasattr(sumo, "getConnection") and not is_libsumo(sumo):
            sumo = sumo.getConnection(sumo.getLabel())  # stay with it if the user switches
        overrides.setdefault("net", sumo.simulation.getOption("net-file"))
        self._settings = settings = attached_settings(zones=zones, **overrides)
        plugins.check(settings)
        network = read_network(Path(str(settings.net)))
        found = find_zones(network, settings.zone_length, settings.zones)
        self._sumo = sumo
        self._simulation = Cosimulation(sumo, network, found, settings, scripted=True)
        self._began = (sumo.simulation.getTime(), time.monotonic())
        self._listener: int | None = sumo.addStepListener(_Listener(self._simulation))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.detach()

    def detach(self) -> None:
        """Stop controlling. Vehicles get back their speed mode, lane-change mode and driver."""
        if self._listener is None:
            return
        listener, self._listener = self._listener, None
        # If SUMO has been closed or has died, there is nobody left to hand back.
        with contextlib.suppress(Exception):
            self._sumo.simulation.getTime()
            self._simulation.release()
        if listener in getattr(self._sumo, "_stepListeners", (listener,)):
            self._sumo.removeStepListener(listener)

    @property
    def summary(self) -> dict[str, Any]:
        """The figures so far, as in summary.json."""
        records, totals = self._simulation.results()
        begin_s, started = self._began
        wall_time_s = round(time.monotonic() - started, 3)
        return summarise(
            records, totals, self._settings, begin_s=begin_s, wall_time_s=wall_time_s, stopped=None
        )

    @property
    def vehicles(self) -> list[dict[str, Any]]:
        """The rows so far, as in vehicles.csv."""
        return [asdict(record) for record in self._simulation.results()[0]]
