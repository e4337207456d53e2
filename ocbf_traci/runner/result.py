"""What a run gives to Python."""

import numbers
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.errors import InputError
from ocbf_traci.results.files import LOG_FILES, StoredRun, read_run
from ocbf_traci.results.log import LogRows, require_log
from ocbf_traci.results.zones import flat
from ocbf_traci.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """What a run measured: summary.json, the rows of vehicles.csv, and where they are."""

    summary: dict[str, Any] = field(repr=False)
    vehicles: list[dict[str, Any]] = field(repr=False)
    settings: Settings = field(repr=False)
    out: Path | None

    @property
    def zones(self) -> list[dict[str, Any]]:
        """A row for each zone, as in zones.csv."""
        return [flat(zone) for zone in self.summary.get("zones", ())]

    @property
    def computing(self) -> dict[str, dict[str, float]]:
        """For the controller and your coordinator: `mean_ms` and `longest_ms` of a call."""
        return dict(vars(self).get("_computing", {}))

    @cached_property
    def steps(self) -> list[dict[str, Any]]:
        """With `log=True`: a row for each CAV at each step in a zone."""
        return self._rows().steps()

    @cached_property
    def constraints(self) -> list[dict[str, Any]]:
        """With `log=True`: a row for each of their constraints and barriers at each step."""
        return self._rows().constraints()

    def figure(
        self, name: str = "time-space", *, start: float = 0.0, id: str | None = None
    ) -> "Figure":
        """A figure of the run's report, by the name of its file. Trajectories begin at `start`.

        The figure `vehicle` draws the log of the CAV that `id` names.
        """
        from ocbf_traci.report.notebook import run_figure

        if name == "vehicle":
            return self._vehicle_figure(id)
        if id is not None:
            raise InputError(f'Only the figure "vehicle" takes an id. Leave it out for {name!r}.')
        if not isinstance(start, numbers.Real):
            raise InputError(f"start = {start!r}: give a time in seconds.")
        road, trace = vars(self).get("_road_and_trace", ({"lanes": [], "zones": []}, ""))
        return run_figure(self._as_stored(), road, trace, name, start, self.out is not None)

    def __str__(self) -> str:
        from ocbf_traci.report.notebook import run_sheet

        return run_sheet(self._as_stored()).text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ocbf_traci.report.notebook import run_sheet

        return run_sheet(self._as_stored()).html()

    def _rows(self) -> LogRows:
        return require_log(vars(self).get("_log"))

    def _vehicle_figure(self, vehicle: object) -> "Figure":
        from ocbf_traci.report.vehicle import vehicle_figure

        log = self._rows()
        steps = [] if vehicle is None else log.steps(str(vehicle))
        if not steps:
            driven = [repr(row["id"]) for row in self.vehicles if row["controlled"]]
            hint = f"Give a CAV's id, such as id={driven[0]}." if driven else "No CAV was driven."
            raise InputError(f"The log has no step of the vehicle {vehicle!r}. {hint}")
        # The limits on speed are no distances, and the speed has a panel of its own.
        rows = [
            row for row in log.constraints(str(vehicle)) if row["name"] not in ("v_max", "v_min")
        ]
        return vehicle_figure(steps, rows)

    def _as_stored(self) -> StoredRun:
        return StoredRun(
            self.summary, self.vehicles, self.settings, self.out or Path(), self.computing
        )


def with_details(
    result: Result, road: dict[str, Any], trace: str, log: LogRows | None, computing: dict[str, Any]
) -> Result:
    """Add what figures are drawn from. These are no fields, so `==` leaves them out."""
    vars(result).update(_road_and_trace=(road, trace), _log=log, _computing=computing)
    return result


def read_result(folder: Path) -> Result:
    """A stored run, with its log if it kept one."""
    run, logs = read_run(folder), [folder / name for name in LOG_FILES]
    log = LogRows(*map(Path.read_bytes, logs)) if all(map(Path.is_file, logs)) else None
    result = Result(run.summary, list(run.vehicles), run.settings, folder)
    return with_details(result, {"lanes": [], "zones": []}, "", log, run.computing)
