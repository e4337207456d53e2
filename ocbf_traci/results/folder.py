"""A run's folder: claim it, replace an earlier result only on request, touch nothing else."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.results.files import (
    COMPUTING_FILE,
    LOG_FILES,
    PAGE_FILE,
    PART_SUFFIX,
    TRACE_FILE,
    ZONES_FILE,
    has_log,
    has_zones,
    write_atomic,
)

RESULT_FILES = ("summary.json", "vehicles.csv", "config.toml")  # a study keeps these of each run
RUN_FILES = (*RESULT_FILES, "road.json", ZONES_FILE, COMPUTING_FILE, TRACE_FILE, PAGE_FILE)
EARLIER_PREFIX = "earlier-result-"  # where a result waits until its replacement has started
_HEAD_BYTES = 1 << 16
LISTING = ".written"  # in sumo/: the files there that the run made


class RunFolder:
    """Until `keep` is called, leaving `claim` puts the folder back as it was."""

    def __init__(self, path: Path, *, with_log: bool = False) -> None:
        self.path = path
        self._names: tuple[str, ...] = (*RUN_FILES, *LOG_FILES) if with_log else RUN_FILES
        self.sumo = path / "sumo"
        self.kept = False
        self._others: set[Path] = set()
        self._earlier: Path | None = None

    @contextlib.contextmanager
    def claim(self, *, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[None]:
        """Hold the folder for one run."""
        created = not os.path.lexists(self.path)
        with held(self.path):
            self._set_aside(self._earlier_result(overwrite, inputs))
            try:
                self.sumo.mkdir(exist_ok=True)
                self._others = set(self.sumo.iterdir())
                yield
            finally:
                if self.kept:
                    with contextlib.suppress(OSError):
                        self.list_sumo_files()
                else:
                    self._put_back(created)

    def keep(self) -> None:
        """The run is under way: let go of the earlier result."""
        self.kept = True
        if self._earlier:
            shutil.rmtree(self._earlier)

    def list_sumo_files(self) -> None:
        """Record which files in sumo/ are the run's own, for whoever replaces it later."""
        names = (path.name for path in self._new_sumo_files() if path.name != LISTING)
        write_listing(self.sumo, names)

    def clear_after_crash(self) -> None:
        """Remove the files that a process was writing when it died."""
        for name in RUN_FILES:
            for part in self.path.glob(f".{name}.*{PART_SUFFIX}"):
                part.unlink()
        self.remove_cut_outputs()

    def remove_cut_outputs(self, *, empty_too: bool = True) -> list[str]:
        """Remove the XML outputs that SUMO did not finish, and name them."""
        cut = [
            path
            for path in listed_files(self.sumo)
            if path.suffix == ".xml" and (_is_cut(path) if path.stat().st_size else empty_too)
        ]
        for path in cut:
            path.unlink()
        return [path.name for path in cut]

    def _earlier_result(self, overwrite: bool, inputs: Iterable[Path]) -> list[Path]:
        names = (*RUN_FILES, *LOG_FILES) if has_log(self.path) else self._names
        files = [self.path / name for name in names if os.path.lexists(self.path / name)]
        if (self.path / ZONES_FILE) in files and not has_zones(self.path):
            raise InputError(
                f"No run wrote {self.path / ZONES_FILE}, and this one would replace it. Rename "
                "it, or choose another --out folder."
            )
        if (self.sumo / LISTING).is_file():
            files += [*listed_files(self.sumo), self.sumo / LISTING]
        elif self.sumo.exists() and (not self.sumo.is_dir() or any(self.sumo.iterdir())):
            raise InputError(
                f"{self.sumo} holds files that no run wrote. Choose another --out folder."
            )
        if files and not overwrite:
            raise InputError(
                f"{self.path} already holds a result ({files[0].name}). "
                "Choose another --out folder, or add --overwrite."
            )
        for path in inputs:
            if path.resolve() in {file.resolve() for file in files}:
                raise InputError(
                    f"This run reads {path}, and would replace it. Choose another --out."
                )
        for path in files:
            if path.is_dir():
                raise InputError(f"{path} is a folder, in a file's place. Choose another --out.")
        return files

    def _set_aside(self, files: list[Path]) -> None:
        if files:
            self._earlier = Path(tempfile.mkdtemp(prefix=EARLIER_PREFIX, dir=self.path))
            (self._earlier / "sumo").mkdir()
            for path in files:
                path.rename(self._earlier / path.relative_to(self.path))

    def _put_back(self, created: bool) -> None:
        for path in [*self._new_sumo_files(), *(self.path / name for name in self._names)]:
            path.unlink(missing_ok=True)
        if self._earlier:
            for path in [*self._earlier.glob("*.*"), *(self._earlier / "sumo").iterdir()]:
                path.replace(self.path / path.relative_to(self._earlier))
            shutil.rmtree(self._earlier)
        with contextlib.suppress(OSError):  # they stay unless they are empty
            self.sumo.rmdir()
            if created:
                self.path.rmdir()

    def _new_sumo_files(self) -> list[Path]:
        return sorted(path for path in self.sumo.glob("*") if path not in self._others)


def write_listing(sumo: Path, names: Iterable[str]) -> None:
    write_atomic(sumo / LISTING, "".join(f"{name}\n" for name in names))


def listed_files(sumo: Path) -> list[Path]:
    """The files in a run's sumo/ that the run made, and so may be replaced."""
    if not (sumo / LISTING).is_file():
        return []
    names = (sumo / LISTING).read_text(encoding="utf-8").splitlines()
    return [path for path in sorted(sumo.iterdir()) if path.name in names]


def _is_cut(path: Path) -> bool:
    """Whether an XML file lacks the end of its root. It may be too long to parse."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(0, path.stat().st_size - _HEAD_BYTES))
        tail = file.read().rstrip()
    if not head.startswith(b"<"):
        return False  # SUMO can be told to write CSV under any name
    # SUMO's header is a comment that holds its whole configuration.
    body = re.sub(rb"<!--.*?(-->|\Z)", b"", head, flags=re.DOTALL)
    root = re.search(rb"<([\w.-]+)[^>]*>", body)
    return not (root and (root[0].endswith(b"/>") or tail.endswith(b"</%s>" % root[1])))


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make a folder and keep other runs out. The lock goes however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--out {folder} cannot be made a folder: {error.strerror}. Choose another."
        ) from None
    busy = InputError(f"Another run is writing to {folder}. Choose another --out folder.")
    if sys.platform == "win32":
        try:
            handle = os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except OSError:
            raise busy from None
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(handle)
            raise busy from None
        except OSError:
            pass  # some network file systems have no locks
    try:
        yield
    finally:
        os.close(handle)
