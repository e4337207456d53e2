"""Where a run's trace goes: all of it to its folder, and its opening to memory for figures."""

import contextlib
import gzip
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ocbf_traci.cosim.trace import Trace
from ocbf_traci.errors import OcbfError
from ocbf_traci.results import files
from ocbf_traci.settings import Settings

# About 25 minutes of the paper's merge. Tracing takes time, so it stops here if no file needs it.
MOST_KEPT_CHARACTERS = 3_000_000


class Recording:
    """Receives a run's trace, and passes it to a file, to memory or to both."""

    def __init__(self, *, in_memory: bool) -> None:
        self._room = MOST_KEPT_CHARACTERS if in_memory else 0
        self._kept: list[str] = []
        self._file: TextIO | None = None
        self._trace: Trace | None = None

    @property
    def wanted(self) -> bool:
        return self._room > 0 or self._file is not None

    @contextlib.contextmanager
    def stored_in(self, folder: Path) -> Iterator[None]:
        """The trace is kept when the run fails too, unless it is the trace that failed."""
        failure = None
        with (
            files.replacing(folder / files.TRACE_FILE) as part,
            part.open("wb") as file,
            # With no name or time in its header, the same run gives the same bytes.
            gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed,
            io.TextIOWrapper(packed, encoding="utf-8", newline="") as self._file,
        ):
            try:
                yield
            except (OcbfError, KeyboardInterrupt) as error:
                failure = error
            finally:
                self._file = None
        if failure:
            raise failure

    def start(self, settings: Settings, step_s: float) -> Trace | None:
        if self.wanted:
            self._trace = Trace(self, settings, step_s)
        return self._trace

    def write(self, rows: str) -> None:
        if self._file:
            self._file.write(rows)
        if self._room > 0:
            self._kept.append(rows)
            self._room -= len(rows)

    def opening(self) -> str:
        """The first part of the trace, as CSV."""
        if self._trace and self._room > 0:
            self._trace.flush()
        return "".join(self._kept)
