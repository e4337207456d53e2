"""The log of each CAV's steps in a zone. It goes to files as it grows, and is read on request."""

import csv
import io
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from ocbf_traci.control.barrier import Barrier
from ocbf_traci.control.paper.ocbf import Ocbf
from ocbf_traci.control.view import View
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.results.files import LOG_FILES, cell_of
from ocbf_traci.traffic.vehicle import Vehicle

STEP_COLUMNS = ("time_s", "id", "position_m", "speed_mps", "asked_mps2", "applied_mps2", "binding")
CONSTRAINT_COLUMNS = ("time_s", "id", "name", "margin_m", "source", "other")
_TEXT_COLUMNS = ("id", "binding", "name", "source", "other")
_DIGITS = 6
_BUFFER_CHARACTERS = 1 << 17

Rows = list[dict[str, Any]]


class Log:
    """Writes steps.csv and constraints.csv while the run goes on."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder it uses a temporary one, for as long as anything can read it."""
        place = folder or _Scratch()
        self._steps = _Table(place, LOG_FILES[0], STEP_COLUMNS)
        self._constraints = _Table(place, LOG_FILES[1], CONSTRAINT_COLUMNS)
        # A step is written when SUMO has made it: its vehicle, speed, length in s and cells.
        self._open: list[tuple[Vehicle, float, float, tuple[object, ...], object]] = []
        self._open_constraints: list[tuple[object, ...]] = []

    def record(
        self, now: float, controls: Iterable[ZoneControl], drive: Callable[[], None]
    ) -> None:
        """Call ``drive``, in which the CAVs decide, and note what they did."""
        self._finish_step(was_made=True)
        recorders = {control: _recorder_of(control.controller) for control in controls}
        drive()
        for control, recorder in recorders.items():
            vehicle, view = control.traversal.vehicle, control.view_builder.view
            key, step_s = (now, cell_of(vehicle.id)), control.traversal.limits.safe_set.step
            position = vehicle.x - control.traversal.trip.start
            cells = (*key, *(round(each, _DIGITS) for each in (position, vehicle.v, control.asked)))
            self._open.append((vehicle, vehicle.v, step_s, cells, cell_of(control.binding)))
            rows = [(each.name, each.margin, "guard", each.vehicle) for each in view.constraints]
            rows += [
                (row[0], row[1], "barrier", "") for row in (recorder.listed if recorder else ())
            ]
            self._open_constraints += [
                (*key, cell_of(name), round(float(margin), _DIGITS), source, cell_of(other))
                for name, margin, source, other in rows
            ]

    def close(self) -> None:
        self._finish_step(was_made=False)
        self.so_far()

    def so_far(self) -> "LogRows":
        return LogRows(self._steps.flush(), self._constraints.flush())

    def _finish_step(self, was_made: bool) -> None:
        self._steps.add(
            [
                (*cells, round((vehicle.v - speed) / step_s, _DIGITS) if seen else None, binding)
                for vehicle, speed, step_s, cells, binding in self._open
                for seen in [was_made and vehicle.x < inf]
            ]
        )
        self._constraints.add(self._open_constraints)
        self._open, self._open_constraints = [], []


@dataclass
class _BarrierRecorder:
    """Stands in for a controller's ``barriers``, which may keep state and so is called once."""

    barriers: Callable[[View], list[Barrier]]
    listed: Sequence[Barrier] = ()

    def __call__(self, view: View) -> Sequence[Barrier]:
        listed = self.barriers(view)
        self.listed = list(listed) if isinstance(listed, Iterator) else listed
        return self.listed


def _recorder_of(controller: object) -> _BarrierRecorder | None:
    if not isinstance(controller, Ocbf):
        return None
    recorder = vars(controller).get("barriers")
    if not isinstance(recorder, _BarrierRecorder):
        recorder = vars(controller)["barriers"] = _BarrierRecorder(controller.barriers)
    recorder.listed = ()
    return recorder


@dataclass(frozen=True)
class LogRows:
    """A log as it was at one moment."""

    _steps: "_Written | bytes"
    _constraints: "_Written | bytes"

    def steps(self, vehicle: str | None = None) -> Rows:
        return _parse(bytes(self._steps), vehicle)

    def constraints(self, vehicle: str | None = None) -> Rows:
        return _parse(bytes(self._constraints), vehicle)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy may outlive the files."""
        return LogRows, (bytes(self._steps), bytes(self._constraints))


def require_log(log: LogRows | None) -> LogRows:
    if log is None:
        raise InputError("No log was kept. Run again with log=True.")
    return log


class _Scratch:
    """A temporary folder that is removed once nothing refers to it."""

    def __init__(self) -> None:
        self._path = Path(tempfile.mkdtemp(prefix="ocbf-log-"))
        weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)

    def __truediv__(self, name: str) -> Path:
        return self._path / name


@dataclass(frozen=True)
class _Written:
    """What has been written of a log file, with a checksum to notice if it is replaced."""

    folder: Path | _Scratch
    name: str
    size: int = 0
    checksum: int = 0

    def __bytes__(self) -> bytes:
        path = self.folder / self.name
        content = path.read_bytes()[: self.size] if path.is_file() else b""
        if zlib.crc32(content) != self.checksum:
            raise InputError(f"{path} was replaced or removed after this run. Repeat the run.")
        return content


class _Table:
    """One CSV file of the log. Rows are buffered, and appended in batches."""

    def __init__(self, folder: Path | _Scratch, name: str, columns: tuple[str, ...]) -> None:
        self._written = _Written(folder, name)
        self._buffer = io.StringIO(newline="")
        self._writer = csv.writer(self._buffer, lineterminator="\n")
        self._writer.writerow(columns)

    def add(self, rows: list[tuple[object, ...]]) -> None:
        self._writer.writerows(rows)
        if self._buffer.tell() > _BUFFER_CHARACTERS:
            self.flush()

    def flush(self) -> _Written:
        was, content = self._written, self._buffer.getvalue().encode()
        if content:
            try:
                with (was.folder / was.name).open("ab") as file:
                    file.write(content)
            except OSError as error:
                raise RunError(
                    f"Cannot write {was.folder / was.name}: {error.strerror}. Free some space."
                ) from None
            self._buffer.seek(0)
            self._buffer.truncate()
            size, checksum = was.size + len(content), zlib.crc32(content, was.checksum)
            self._written = _Written(was.folder, was.name, size, checksum)
        return self._written


def _parse(content: bytes, vehicle: str | None) -> Rows:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""))
    columns, wanted = next(reader), cell_of(vehicle)
    return [
        {
            key: cell.removeprefix("'") if key in _TEXT_COLUMNS else float(cell) if cell else None
            for key, cell in zip(columns, row, strict=True)
        }
        for row in reader
        if wanted in (None, row[1])
    ]
