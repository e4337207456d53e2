"""What a run gives to Python."""

import numbers
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.errors import InputError
from ocbf_traci.results.files import StoredRun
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

    def figure(self, name: str = "time-space", *, start: float = 0.0) -> "Figure":
        """A figure of the run's report, by the name of its file. Trajectories begin at `start`."""
        from ocbf_traci.report.notebook import run_figure

        if not isinstance(start, numbers.Real):
            raise InputError(f"start = {start!r}: give a time in seconds.")
        road, trace = vars(self).get("_motion", ({"lanes": [], "zones": []}, ""))
        return run_figure(self._as_stored(), road, trace, name, start, self.out is not None)

    def __str__(self) -> str:
        from ocbf_traci.report.notebook import run_sheet

        return run_sheet(self._as_stored()).text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ocbf_traci.report.notebook import run_sheet

        return run_sheet(self._as_stored()).html()

    def _as_stored(self) -> StoredRun:
        return StoredRun(self.summary, self.vehicles, self.settings, self.out or Path())


def with_motion(result: Result, road: dict[str, Any], trace: str) -> Result:
    """Add what figures are drawn from. It is no field, so `==` and `asdict` leave it out."""
    vars(result)["_motion"] = (road, trace)
    return result
