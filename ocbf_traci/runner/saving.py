"""Sum a run up, and save what there is: now and then, and however the run ends."""

import contextlib
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ocbf_traci.cosim import launch
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.cosim.metering import NEVER, Meter
from ocbf_traci.errors import OcbfError, RunError
from ocbf_traci.results import files
from ocbf_traci.results.folder import RunFolder
from ocbf_traci.results.summary import computing_times, summarise
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.results.zones import ZONE_COLUMNS, flat
from ocbf_traci.runner.result import Result
from ocbf_traci.scenario.load import input_files
from ocbf_traci.scenario.prepare import LOG, Plan
from ocbf_traci.settings import Settings

# Results are saved this often, so that a crash of the whole process loses little...
_SAVE_PERIOD_S = 2.0
# ...but less often in a long run, so that saving takes at most this share of its time.
_SAVE_SHARE = 0.002
_STILL_GOING = "The run was still going when these results were taken."

Measured = tuple[dict[str, Any], VehicleTable]  # the summary, and the vehicles


class Saver:
    """Enter `claiming_folder`, then `saving_at_the_end`, and call `watch` once SUMO has started.

    Without `out`, the folder is temporary and holds only SUMO's files.
    """

    folder: RunFolder
    _plan: Plan

    def __init__(self, settings: Settings, out: Path | None) -> None:
        self.stopped: str | None = _STILL_GOING  # why it ended early; None once every vehicle left
        self._settings = settings
        self._out = out
        self._engine: Cosimulation | None = None
        self._meters: Sequence[Meter] = ()
        self._sumo_warnings: list[str] = []
        self._started = time.monotonic()
        self._ended: float | None = None
        self._save_at = 0.0
        self._final: Measured | None = None  # as saved at the end

    @property
    def stored_in(self) -> Path | None:
        return self.folder.path if self._out else None

    @contextlib.contextmanager
    def claiming_folder(self, overwrite: bool) -> Iterator[None]:
        """An error within this block is told where the results so far are."""
        with contextlib.ExitStack() as stack:
            place = self._out or stack.enter_context(
                tempfile.TemporaryDirectory(prefix="ocbf-traci-")
            )
            path = Path(place).expanduser().absolute()
            self.folder = RunFolder(path, with_log=self._settings.log)
            stack.enter_context(self._explaining_failures())
            inputs = input_files(self._settings) if overwrite else ()
            stack.enter_context(self.folder.claim(overwrite=overwrite, inputs=inputs))
            yield

    @contextlib.contextmanager
    def saving_at_the_end(self, plan: Plan, report: bool) -> Iterator[None]:
        """SUMO must end within this block, so that its own files are whole."""
        self._plan, folder = plan, self.folder
        try:
            yield
        except launch.WindowClosed as closed:
            if self._engine is None:
                raise RunError(str(closed)) from None
            self.stopped = str(closed)
        except BaseException as error:
            self.stopped = _reason(error)
            if folder.kept:
                folder.remove_cut_outputs()
                with contextlib.suppress(OSError):  # the last saved results stay
                    self._save()
            raise
        finally:
            self._ended = time.monotonic()
        cut = folder.remove_cut_outputs(empty_too=False)
        if cut and not self.stopped:
            failure = RunError(f"SUMO could not write {', '.join(cut)}. Is the disk full?")
            self.stopped = _reason(failure)
            self._save()
            raise failure
        self._save()
        if self._final and report:
            from ocbf_traci.report.run import write_run_page

            stored = files.StoredRun(*self._final, self._settings, folder.path, self.computing())
            write_run_page(folder.path, stored)

    def watch(self, engine: Cosimulation, meters: Sequence[Meter]) -> None:
        self._engine, self._meters = engine, meters

    def save_if_due(self) -> None:
        if (now := time.monotonic()) >= self._save_at:
            self._save()
            self._save_at = now + max(_SAVE_PERIOD_S, (time.monotonic() - now) / _SAVE_SHARE)

    def measured(self) -> Measured:
        final, self._final = self._final, None  # each caller has its own summary
        return final or self._measure()

    def computing(self) -> dict[str, dict[str, float]]:
        return computing_times(self._engine.records.totals) if self._engine else {}

    def result(self) -> Result:
        summary, table = self.measured()
        return Result(summary, list(table), self._settings, self.stored_in)

    def _save(self) -> None:
        folder = self.folder
        self._sumo_warnings = launch.logged_warnings(self._plan.folder / LOG)
        if not folder.kept:
            folder.list_sumo_files()
        if self._out:
            summary, table = measured = self._measure()
            self._final = None if self._ended is None else measured
            table.save(folder.path / "vehicles.csv")
            files.write_json(folder.path / "summary.json", summary)
            zones = map(flat, summary["zones"])
            files.write_csv(folder.path / files.ZONES_FILE, zones, ZONE_COLUMNS)
            files.write_computing(folder.path, self.computing())
        if not folder.kept:
            folder.keep()

    def _measure(self) -> Measured:
        assert self._engine is not None
        table, totals = self._engine.results()
        summary = summarise(
            table,
            totals,
            self._settings,
            begin_s=self._plan.begin_s,
            wall_time_s=round((self._ended or time.monotonic()) - self._started, 3),
            stopped=self.stopped,
        )
        summary["warnings"] += self._plan.warnings
        if self._meters:
            summary["meters"] = [meter.summary() for meter in self._meters]
        if dark := [meter.ramp.edge for meter in self._meters if meter.target_pct == NEVER]:
            summary["warnings"].append(
                f"Meters that stayed dark, because their road does not jam: {', '.join(dark)}. "
                "Raise the demand, or set metering_occupancy."
            )
        if warnings := self._sumo_warnings:
            summary["warnings"].append(
                f"SUMO gave {len(warnings)} warning(s), in sumo/{LOG}. The first: {warnings[0]}"
            )
        return summary, table

    @contextlib.contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._noting_results(_write_failure(error, self.folder.path)) from None
        except (OcbfError, KeyboardInterrupt) as error:
            self._noting_results(error)
            raise

    def _noting_results(self, error: BaseException) -> BaseException:
        if self._out and self.folder.kept:
            error.add_note(f"The results so far are in {self._out}.")
        return error


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was interrupted."
    return f"The run failed: {error}"


def _write_failure(error: OSError, folder: Path) -> RunError:
    return RunError(
        f"Cannot write to {folder}: {error.strerror or error}. "
        "Free some space, or choose another --out folder."
    )
