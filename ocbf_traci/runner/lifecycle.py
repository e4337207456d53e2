"""Start SUMO and the controller, step them, and end them however the run ends."""

import contextlib
import functools
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ocbf_traci.control import plugins
from ocbf_traci.cosim import gui, launch
from ocbf_traci.cosim.backend import libsumo_is_busy, quick_call
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.cosim.metering import NEVER, Meter, peak_occupancy
from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.cosim.vehicle_records import Chooser
from ocbf_traci.results import files
from ocbf_traci.results.log import Log
from ocbf_traci.results.notices import (
    edge_overload_notice,
    long_step_notice,
    own_code_notices,
    signals_as_asked,
)
from ocbf_traci.road.describe import describe
from ocbf_traci.road.zones import find_geometry
from ocbf_traci.runner.recording import Recording
from ocbf_traci.runner.result import Result, with_details
from ocbf_traci.runner.saving import Saver
from ocbf_traci.scenario.arrivals import is_cav
from ocbf_traci.scenario.foresight import foreseen_overload
from ocbf_traci.scenario.prepare import LOG, plainly_named, prepare, zones_to_control
from ocbf_traci.settings import Settings
from ocbf_traci.terminal import Progress, collecting_seldom, deferred_interrupt, set_up_progress
from ocbf_traci.traffic.vehicle import ROUNDING_S

_STARTING = threading.Lock()  # so that two threads cannot both find libsumo free


def run_settings(
    settings: Settings,
    out: Path | None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    report: bool = True,
) -> Result:
    """Run to the end, with settings that are already loaded."""
    return run_to_end(settings, out, overwrite=overwrite, progress=progress, report=report).result()


def run_to_end(
    settings: Settings,
    out: Path | None,
    *,
    overwrite: bool,
    progress: bool,
    report: bool,
    warn: Callable[[str], None] | None = None,
) -> "Run":
    """`warn` is told, before the first step, of what is known to be amiss by then."""
    with set_up_progress(progress):
        run = Run(settings, out, overwrite=overwrite, report=report)
    with run:
        if warn:
            for warning in run.early_warnings():
                warn(warning)
        run.until(math.inf, progress=progress, resumable=False)
    return run


class Run:
    """A run under way. It ends by itself with its last vehicle, a limit or a failure.

    With `drawable`, its result holds what figures are drawn from. With `any_backend`, it starts
    SUMO as a program if this process's libsumo is taken. A `chooser` says which vehicles are
    CAVs, in place of the seeded draw.
    """

    sumo: Any
    engine: Cosimulation

    def __init__(
        self,
        settings: Settings,
        out: Path | None = None,
        *,
        overwrite: bool = False,
        report: bool = True,
        drawable: bool = False,
        any_backend: bool = False,
        chooser: Chooser | None = None,
    ) -> None:
        plugins.check(settings)
        if settings.gui:
            gui.require_display()
        self.settings = settings
        self.running = False
        self._saver = saver = Saver(settings, out)
        self._meters: list[Meter] = []
        self._road: dict[str, Any] = {}
        self._recording = Recording(in_memory=drawable)
        with contextlib.ExitStack() as stack:
            stack.enter_context(saver.claiming_folder(overwrite))
            self._prepare(drawable)
            stack.enter_context(saver.saving_at_the_end(self._plan, report))
            self._start(stack, any_backend, chooser)
            saver.watch(self.engine, self._meters)
            self._resources = stack.pop_all()
        self.running = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error and self.running:
            self._abort(error)
        self.close()

    def early_warnings(self) -> list[str]:
        """Those of its summary that can be given at the start."""
        settings, headway_s = self.settings, self.settings.least_headway
        found = list(self._plan.warnings)
        if settings.keeps_headways and settings.step > headway_s:
            found.append(long_step_notice(settings.step, headway_s))
        found += own_code_notices(settings, {}, {})
        if overload := foreseen_overload(self._plan, self._zones, settings):
            found.append(edge_overload_notice(overload, headway_s))
        return found

    def step(self) -> None:
        self.sense()
        if self.running:
            self.act()

    def sense(self) -> None:
        """The first half of a step, after which each CAV can look."""
        try:
            if self._move:
                self._move()
                self.engine.sense(before_outputs=True)
                self._advance()
            else:
                self._advance()
                self.engine.sense()
        except BaseException as error:
            self._abort(error)

    def act(self) -> None:
        """The second half, in which each CAV is commanded."""
        try:
            self.engine.act()
            self._after_step()
        except BaseException as error:
            self._abort(error)

    def until(self, time_s: float, *, progress: bool = False, resumable: bool = True) -> None:
        """Step to a time, or to the end. Ctrl-C is raised between steps, so the run can go on."""
        meter = Progress(self._plan.begin_s, self._plan.end_s) if progress else None
        engine, goal_s = self.engine, time_s - ROUNDING_S
        with collecting_seldom(), deferred_interrupt() as interrupted:
            try:
                while self.running and engine.time_s < goal_s and not interrupted():
                    self.step()
                    if meter:
                        meter.update(engine.time_s, engine.finished)
            finally:
                if meter:
                    meter.clear()
            if interrupted():
                # The command's supervisor passes on the same Ctrl-C, which must not cut the saving.
                if self.running and not resumable:
                    self._abort(KeyboardInterrupt())
                raise KeyboardInterrupt

    def close(self, why: str | None = "The run was closed before its end.") -> None:
        """End SUMO, and write the files."""
        if self.running:
            self.running, self._saver.stopped = False, why
            with deferred_interrupt():
                self._resources.close()

    def summary(self) -> dict[str, Any]:
        """That of `result`, without the memory that its rows take."""
        return self._saver.measured()[0]

    def result(self) -> Result:
        """What has been measured so far."""
        result = self._saver.result()
        log = self.engine.log.so_far() if self.engine.log else None
        return with_details(result, self._road, self._recording.opening(), log, self.computing())

    def computing(self) -> dict[str, dict[str, float]]:
        return self._saver.computing()

    def _prepare(self, drawable: bool) -> None:
        settings, folder, out = self.settings, self._saver.folder, self._saver.stored_in
        self._plan = plan = prepare(settings, folder.sumo)
        if settings.is_controlled:
            refuse_unsafe(plan.option)
        self._zones = zones_to_control(plan.network, settings)
        find_geometry(plan.network, self._zones)
        if out or settings.gui or drawable:
            self._road = describe(plan.network, self._zones, settings)
        if out or settings.gui:
            plan.inputs.setdefault("gui-settings-file", [gui.add_view(settings, folder.sumo)])
        if out:
            plan.write_replay(functools.partial(is_cav, settings))
            files.write_atomic(folder.path / "config.toml", files.settings_text(settings))
            files.write_json(folder.path / "road.json", self._road)
            folder.list_sumo_files()
        if settings.gui:
            plan.options |= gui.window_options(settings)

    def _start(
        self, stack: contextlib.ExitStack, any_backend: bool, chooser: Chooser | None
    ) -> None:
        plan, settings, out = self._plan, self.settings, self._saver.stored_in
        targets = self._meter_targets(any_backend, chooser)
        place = stack.enter_context(plainly_named(plan.folder))
        if out:
            stack.enter_context(self._recording.stored_in(out))
        with _STARTING:
            remote = settings.gui or settings.backend == "traci"
            remote = remote or (any_backend and libsumo_is_busy())
            self.sumo = sumo = stack.enter_context(
                launch.in_subprocess(plan.arguments(place), place / LOG, gui=settings.gui)
                if remote
                else launch.in_process(plan.arguments(place))
            )
        trace = self._recording.start(settings, sumo.simulation.getDeltaT())
        if trace:
            stack.callback(trace.flush)
        log = Log(out) if settings.log else None
        if log:
            stack.callback(log.close)
        self.engine = Cosimulation(
            sumo,
            plan.network,
            self._zones,
            settings,
            arrivals=plan.demand,
            timetable=plan.timetable,
            trace=trace,
            log=log,
            subscribe=remote,
            paint=settings.gui,
            chooser=chooser,
        )
        if not self._zones and settings.signals in ("fixed", "actuated"):
            self.engine.records.totals.no_zone = signals_as_asked(settings.signals)
        self._meters = [
            Meter(sumo, ramp, target, settings)
            for ramp, target in zip(plan.ramps, targets, strict=True)
        ]
        if settings.gui:
            gui.show_zones(sumo, self._road)
        self._advance = quick_call(sumo, "step", "simulation")
        # A CAV's departure speed is settled before SUMO writes it down. A subscription would
        # bring no news until the step's end.
        settles_departures = settings.is_controlled and settings.own_traffic and not remote
        self._move = quick_call(sumo, "executeMove", "simulation") if settles_departures else None

    def _meter_targets(self, any_backend: bool, chooser: Chooser | None) -> list[float]:
        """Each meter's occupancy: the one that is set, or the best in a trial with dark meters."""
        settings, ramps = self.settings, self._plan.ramps
        if not ramps or settings.metering_occupancy is not None:
            return [settings.metering_occupancy or NEVER] * len(ramps)
        quiet = {"gui": False, "fcd": False, "log": False}
        dark = settings.model_copy(update={"metering_occupancy": NEVER, **quiet})
        with Run(dark, any_backend=any_backend, chooser=chooser) as trial:
            trial.until(self._plan.end_s)
        return [round(peak_occupancy(meter.readings), 1) for meter in trial._meters]

    def _after_step(self) -> None:
        engine, settings = self.engine, self.settings
        for meter in self._meters:
            meter.step()
        if engine.done:
            self.close(None)
        elif engine.stalled_s > settings.stall_limit:
            self.close(f"Nothing moved for {settings.stall_limit:g} s (stall_limit).")
        elif engine.time_s > self._plan.end_s + settings.drain_limit:
            self.close(f"The road did not empty in {settings.drain_limit:g} s (drain_limit).")
        else:
            self._saver.save_if_due()

    def _abort(self, error: BaseException) -> None:
        """Raise the error through all that is open, which explains it. A closed window is none."""
        self.running = False
        with deferred_interrupt(), self._resources:
            raise error
