"""Add control to a simulation that the user runs."""

import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from ocbf_traci.control import plugins
from ocbf_traci.cosim.backend import compiled_module, require_recent_sumo, require_recent_tools
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.errors import InputError
from ocbf_traci.results.log import Log, LogRows, require_log
from ocbf_traci.results.summary import summarise
from ocbf_traci.results.zones import flat
from ocbf_traci.road.zones import find_zones, lead_into
from ocbf_traci.scenario.driven import changes, read_driven
from ocbf_traci.scenario.load import attached_settings
from ocbf_traci.terminal import set_up_progress


def attach(sumo: Any, zones: Iterable[str] | None = None, **settings: Any) -> "Attachment":
    """Control the zones of a running simulation from its next step on.

    ``sumo`` is the traci module, a traci connection or libsumo. ``zones`` are junction ids;
    without them every zone is controlled. The other keywords are settings, as for ``run``.
    It replaces an earlier attachment to the same or neighbouring zones.
    """
    return Attachment(sumo, [zones] if isinstance(zones, str) else list(zones or ()), settings)


class _Control:
    """The control of some zones, which starts afresh after each reset."""

    def __init__(self, sumo: Any, zones: list[str], overrides: dict[str, Any]) -> None:
        self.engine: Cosimulation | None = None
        self.held: dict[str, Any] = {}
        self._sumo = sumo
        self._overrides = overrides | {"zones": zones}
        self._network_file: object = None
        self.start()

    def start(self) -> None:
        self._read_road()
        log = Log(None) if self.settings.log else None
        self.latest = self.engine = Cosimulation(
            self._sumo, self._network, self.zones, self.settings, log=log, scripted=True
        )
        self.engine.fleet.authority.held_by_script = self.held
        self.begin_s, self.started = self._sumo.simulation.getTime(), time.monotonic()

    def meets(self, other: "_Control") -> bool:
        """Whether both could want to command one vehicle at once."""
        pairs = ((self.zones, other.zones), (other.zones, self.zones))
        return any(not zones or lead_into(self._network, zones, others) for zones, others in pairs)

    def _read_road(self) -> None:
        option = self._sumo.simulation.getOption
        loaded = {"net": option("net-file")}
        additional = [Path(name) for name in option("additional-files").split(",")]
        made = changes(option, [path for path in additional if path.is_file()])
        settings = attached_settings(**loaded | self._overrides)
        path = Path(str(settings.net))
        # Episodes are often short, so a network that has not changed is not read again.
        state = path.stat() if path.is_file() else None
        file = (path, state and (state.st_size, state.st_mtime_ns), made)
        if file != self._network_file:
            plugins.check(settings)
            with set_up_progress():
                network = read_driven(path, made)
                if settings.is_everywhere:
                    network.drive_at_signals()
                self.zones = find_zones(network, settings.zone_length, settings.zones)
            self.settings, self._network, self._network_file = settings, network, file


class Attachment:
    """Use it in a ``with`` block, or call ``detach`` to hand every vehicle back.

    It ends with its simulation. Its figures are those since the last ``load`` or ``loadState``.
    """

    def __init__(self, sumo: Any, zones: list[str], overrides: dict[str, Any]) -> None:
        require_recent_tools()
        from ocbf_traci.cosim.script import Script  # older tools may not even import

        sumo = _running(sumo)
        require_recent_sumo(sumo)
        self._control = control = _Control(sumo, zones, overrides)
        self._script = script = Script.of(sumo)
        control.held = control.latest.fleet.authority.held_by_script = script.held
        earlier = [each for each in script.clients if isinstance(each, _Control)]
        script.clients.append(control)
        for other in earlier:
            if control.meets(other):
                script.leave(other)
                _warn_of_dropped_zones(other, control)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.detach()

    def detach(self) -> None:
        """Stop controlling. Vehicles get back their speed mode, lane-change mode and driver."""
        self._script.leave(self._control)

    def release(self, vehicle_id: str) -> None:
        """Leave a vehicle to the script for the rest of its trip. It need not have set off yet."""
        if not isinstance(vehicle_id, str):
            raise InputError(
                f'release() takes one vehicle\'s id, such as "bus.3", and not {vehicle_id!r}.'
            )
        if self._control in self._script.clients:
            self._script.release(vehicle_id)

    @property
    def summary(self) -> dict[str, Any]:
        """The figures so far, as in summary.json."""
        control = self._control
        table, totals = control.latest.results()
        totals.warnings += _notes_on_the_script(control, set(table.column("id")))
        return summarise(
            table,
            totals,
            control.settings,
            begin_s=control.begin_s,
            wall_time_s=round(time.monotonic() - control.started, 3),
            stopped=None,
        )

    @property
    def vehicles(self) -> list[dict[str, Any]]:
        """The rows so far, as in vehicles.csv."""
        return list(self._control.latest.results()[0])

    @property
    def zones(self) -> list[dict[str, Any]]:
        """The rows so far, as in zones.csv."""
        return list(map(flat, self.summary["zones"]))

    @property
    def steps(self) -> list[dict[str, Any]]:
        """With ``log=True``: the rows so far, as in steps.csv."""
        return self._rows().steps()

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """With ``log=True``: the rows so far, as in constraints.csv."""
        return self._rows().constraints()

    def _rows(self) -> LogRows:
        log = self._control.latest.log
        return require_log(log.so_far() if log else None)


def _running(sumo: Any) -> Any:
    """The back end of the simulation that is running now, whatever the script switches to."""
    if not hasattr(sumo, "simulationStep"):
        raise InputError(
            f"attach() takes the traci module, a traci connection or libsumo, and not {sumo!r}."
        )
    if not getattr(sumo, "isLoaded", lambda: True)() or getattr(sumo, "_socket", True) is None:
        raise InputError("No simulation is running. Call start() before attach().")
    if hasattr(sumo, "getConnection") and not compiled_module(sumo):
        return sumo.getConnection(sumo.getLabel())
    return sumo


def _warn_of_dropped_zones(replaced: _Control, control: _Control) -> None:
    if dropped := {zone.id for zone in replaced.zones} - {zone.id for zone in control.zones}:
        warnings.warn(
            f"This attach() replaces an earlier one, so {', '.join(sorted(dropped)[:5])} "
            "is no longer controlled. Name neighbouring zones in one attach().",
            stacklevel=4,
        )


def _notes_on_the_script(control: _Control, seen: set[str]) -> list[str]:
    notes = []
    if left := control.latest.fleet.authority.left_to_script:
        notes.append(
            f"CAVs that were not controlled in a zone while the script drove them: {len(left)}."
        )
    released = (name for name, hold in control.held.items() if "all" in hold)
    if control.engine and (unseen := sorted(set(released) - seen)):
        notes.append(f"Released, but never on the road: {', '.join(unseen[:5])}. Check the ids.")
    return notes
