"""One run, from its settings to its files."""

import contextlib
import functools
import gc
import gzip
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from ocbf_traci.control import plugins
from ocbf_traci.cosim import gui, launch
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.ledger import is_cav
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.cosim.trace import Trace
from ocbf_traci.errors import OcbfError, RunError
from ocbf_traci.records import VehicleRecord
from ocbf_traci.results import files
from ocbf_traci.results.folder import RunFolder
from ocbf_traci.results.summary import summarise
from ocbf_traci.road.describe import describe
from ocbf_traci.road.zones import find_zones
from ocbf_traci.scenario.load import input_files, load_settings
from ocbf_traci.scenario.prepare import LOG, plainly_named, prepare
from ocbf_traci.settings import Settings
from ocbf_traci.terminal import Progress, deferred_interrupt

_LOOK_PERIOD_S = 0.02  # for Ctrl-C, the progress line and the time to save
# Results are saved this often, so that a crash of the whole process loses little...
_SAVE_PERIOD_S = 2.0
# ...but less often in a long run, so that saving takes at most this share of its time.
_SAVE_SHARE = 0.01
_OBJECTS_BETWEEN_COLLECTIONS = 30_000


@dataclass(frozen=True)
class Result:
    """What a run measured: summary.json, the rows of vehicles.csv, and where they are."""

    summary: dict[str, Any] = field(repr=False)
    vehicles: list[dict[str, Any]] = field(repr=False)
    settings: Settings = field(repr=False)
    out: Path | None


def run(
    scenario: str | Path | None = None,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    **settings: Any,
) -> Result:
    """Run a shipped scenario (`merge` by default) or a TOML file, with `settings` on top.

    Files are written only if `out` names a folder. Raises InputError or RunError.
    """
    folder = None if out is None else Path(out)
    return run_settings(load_settings(scenario, **settings), folder, overwrite=overwrite)


def run_settings(
    settings: Settings,
    out: Path | None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    report: bool = True,
) -> Result:
    """Run with settings that are already loaded."""
    plugins.check(settings)
    if settings.gui:
        gui.require_display()
    with _collecting_seldom(), contextlib.ExitStack() as stack:
        place = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ocbf-traci-")))
        folder = RunFolder(place.expanduser().absolute())
        try:
            inputs = input_files(settings) if overwrite else ()
            stack.enter_context(folder.claim(overwrite=overwrite, inputs=inputs))
            summary, records = _Run(settings, folder, stored=out is not None).execute(progress)
            if out and report:
                from ocbf_traci.report.run import write_run_page

                write_run_page(folder.path)
        except OSError as error:
            raise _noting_results(_write_failure(error, folder.path), folder, out) from None
        except (OcbfError, KeyboardInterrupt) as error:
            _noting_results(error, folder, out)
            raise
    return Result(summary, [_row(record) for record in records], settings, out and folder.path)


class _Run:
    """Steps SUMO and the controller, and saves what there is however the run ends."""

    def __init__(self, settings: Settings, folder: RunFolder, *, stored: bool) -> None:
        self._started = time.monotonic()
        self._settings = settings
        self._folder = folder
        self._stored = stored
        self._plan = prepare(settings, folder.sumo)
        if settings.controller != "human":
            refuse_unsafe(lambda name: self._plan.options.get(name, ""))
        self._zones = find_zones(self._plan.network, settings.zone_length, settings.zones)
        self._simulation: Cosimulation | None = None
        if stored or settings.gui:
            self._road = describe(self._plan.network, self._zones, settings)
            self._plan.inputs.setdefault("gui-settings-file", [gui.add_view(settings, folder.sumo)])
        if stored:
            self._plan.write_replay(functools.partial(is_cav, settings))
            files.write_atomic(folder.path / "config.toml", files.settings_text(settings))
            files.write_json(folder.path / "road.json", self._road)
            folder.list_sumo_files()

    def execute(self, progress: bool) -> tuple[dict[str, Any], list[VehicleRecord]]:
        with deferred_interrupt() as interrupted:
            try:
                stopped = self._simulate(interrupted, progress)
            except launch.WindowClosed as closed:
                if self._simulation is None:
                    raise RunError(str(closed)) from None
                stopped = str(closed)
            except BaseException as error:
                if self._folder.kept:
                    self._folder.remove_cut_outputs()
                    with contextlib.suppress(OSError):  # the last saved results stay
                        self._save(_reason(error))
                raise
            cut = self._folder.remove_cut_outputs(empty_too=False)
            if cut and not stopped:
                failure = RunError(f"SUMO could not write {', '.join(cut)}. Is the disk full?")
                self._save(_reason(failure))
                raise failure
            results = self._save(stopped)
            if interrupted():
                raise KeyboardInterrupt
        return results

    def _simulate(self, interrupted: Callable[[], bool], progress: bool) -> str | None:
        """Returns why the run stopped early, or None if every vehicle has left."""
        plan, settings = self._plan, self._settings
        remote = settings.gui or settings.backend == "traci"
        if settings.gui:
            plan.options |= gui.window_options(settings)
        with (
            plainly_named(plan.folder) as place,
            self._trace_file() as file,
            launch.in_subprocess(plan.arguments(place), place / LOG, gui=settings.gui)
            if remote
            else launch.in_process(plan.arguments(place)) as sumo,
        ):
            trace = Trace(file, settings, sumo.simulation.getDeltaT()) if file else None
            self._simulation = Cosimulation(
                sumo,
                plan.network,
                self._zones,
                settings,
                arrivals=plan.demand,
                trace=trace,
                subscribe=remote,
                paint=settings.gui,
            )
            if settings.gui:
                gui.show_zones(sumo, self._road)
            meter = Progress(plan.begin_s, plan.end_s) if progress else None
            try:
                return self._step(sumo, self._simulation, interrupted, meter)
            finally:
                if meter:
                    meter.clear()
                if trace:
                    trace.flush()

    def _step(
        self,
        sumo: Any,
        simulation: Cosimulation,
        interrupted: Callable[[], bool],
        meter: Progress | None,
    ) -> str | None:
        settings = self._settings
        advance = quick_call(sumo, "step", "simulation")
        last_s = self._plan.end_s + settings.drain_limit
        look_at = save_at = 0.0
        while True:
            advance()
            simulation.step()
            if simulation.done:
                return None
            if (now := time.monotonic()) >= look_at:
                look_at = now + _LOOK_PERIOD_S
                if now >= save_at:
                    self._save("The run was still going when these results were saved.")
                    save_at = now + max(_SAVE_PERIOD_S, (time.monotonic() - now) / _SAVE_SHARE)
                if meter:
                    meter.update(simulation.time_s, simulation.finished)
                if interrupted():
                    return _reason(KeyboardInterrupt())
            if simulation.stalled_s > settings.stall_limit:
                return f"Nothing moved for {settings.stall_limit:g} s (stall_limit)."
            if simulation.time_s > last_s:
                return f"The road did not empty in {settings.drain_limit:g} s (drain_limit)."

    def _save(self, stopped: str | None) -> tuple[dict[str, Any], list[VehicleRecord]]:
        assert self._simulation is not None
        records, totals = self._simulation.results()
        summary = summarise(
            records,
            totals,
            self._settings,
            begin_s=self._plan.begin_s,
            wall_time_s=round(time.monotonic() - self._started, 3),
            stopped=stopped,
        )
        if warnings := launch.logged_warnings(self._plan.folder / LOG):
            summary["warnings"].append(
                f"SUMO gave {len(warnings)} warning(s), in sumo/{LOG}. The first: {warnings[0]}"
            )
        if not self._folder.kept:
            self._folder.list_sumo_files()
        if self._stored:
            path = self._folder.path
            files.write_csv(path / "vehicles.csv", map(_row, records), files.VEHICLE_COLUMNS)
            files.write_json(path / "summary.json", summary)
        if not self._folder.kept:
            self._folder.keep()
        return summary, records

    @contextlib.contextmanager
    def _trace_file(self) -> Iterator[TextIO | None]:
        """The trace is kept when the run fails too, unless it is the trace that failed."""
        if not self._stored:
            yield None
            return
        failure = None
        with (
            files.replacing(self._folder.path / "trace.csv.gz") as part,
            part.open("wb") as file,
            # With no name or time in its header, the same run gives the same bytes.
            gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed,
            io.TextIOWrapper(packed, encoding="utf-8", newline="") as trace,
        ):
            try:
                yield trace
            except (OcbfError, KeyboardInterrupt) as error:
                failure = error
        if failure:
            raise failure


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A run leaves few cycles, so searching for them at Python's usual rate wastes time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _row(record: VehicleRecord) -> dict[str, Any]:
    return {column: getattr(record, column) for column in files.VEHICLE_COLUMNS}


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was interrupted."
    return f"The run failed: {error}"


def _write_failure(error: OSError, folder: Path) -> RunError:
    return RunError(
        f"Cannot write to {folder}: {error.strerror or error}. "
        "Free some space, or choose another --out folder."
    )


def _noting_results(error: BaseException, folder: RunFolder, out: Path | None) -> BaseException:
    if out and folder.kept:
        error.add_note(f"The results so far are in {out}.")
    return error
