"""Start SUMO, explain it when it fails, and leave no process behind."""

import contextlib
import locale
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ocbf_traci.cosim.backend import require_recent_tools
from ocbf_traci.cosim.gui import NO_DISPLAY
from ocbf_traci.errors import InputError, OcbfError, RunError
from ocbf_traci.scenario.programs import (
    data_variables,
    environment,
    error_text,
    program,
    refuse_missing_library,
)

_CONNECT_POLL_S = 0.02
_EXIT_WAIT_S = 10.0


class WindowClosed(OcbfError):
    """The user closed sumo-gui."""


@contextlib.contextmanager
def in_process(arguments: list[str]) -> Iterator[Any]:
    """Run SUMO inside this process. Gives the libsumo module."""
    require_recent_tools()
    try:
        import libsumo
    except ImportError as error:
        refuse_missing_library(str(error))
        raise RunError(f"libsumo cannot be loaded ({error}). Use --backend traci.") from None
    if libsumo.isLoaded():
        # Starting again would silently replace the other simulation.
        raise RunError('libsumo is already running here. Close it, or pass backend="traci".')
    failures = (libsumo.TraCIException, libsumo.FatalTraCIError)
    started = False
    with tempfile.TemporaryFile() as console, _decimal_point(), _own_data():
        try:
            with _standard_error_to(console):
                libsumo.start(["sumo", *arguments])
            started = True
            yield libsumo
        except failures as error:
            # Its exceptions often say no more than "Process Error", and the console the rest.
            told = error_text(_text(console)) or " ".join(str(error).split())
            if started and isinstance(error, libsumo.TraCIException):
                raise RunError(f"SUMO refused a command: {told}") from None
            raise _refusal(told) from None
        finally:
            with contextlib.suppress(*failures):
                if not started:
                    _load_nothing(libsumo)
                libsumo.close()


@contextlib.contextmanager
def in_subprocess(arguments: list[str], log: Path, *, gui: bool) -> Iterator[Any]:
    """Run sumo or sumo-gui as a program of its own. Gives a traci connection."""
    require_recent_tools()
    from sumolib.miscutils import getFreeSocketPort

    # Importing libsumo rebinds the classes in traci.exceptions, but not these.
    from traci.connection import FatalTraCIError, TraCIException

    port = getFreeSocketPort()
    with tempfile.TemporaryFile() as console:
        process = subprocess.Popen(
            [program("sumo-gui" if gui else "sumo"), *arguments, "--remote-port", str(port)],
            env=environment(),
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            start_new_session=True,  # Ctrl-C is ours to handle, so that results are saved first
        )
        connection = None
        try:
            connection = _connect(port, process)
            if connection is None:
                raise _explain_exit(process, console, log, gui)
            connection.getVersion()  # answered once SUMO has loaded its files
            yield connection
        except (FatalTraCIError, ConnectionError):
            raise _explain_exit(process, console, log, gui) from None
        except TraCIException as error:
            raise RunError(f"SUMO refused a command: {error}") from None
        finally:
            if connection is None:
                process.kill()
            else:
                # A connection that broke in mid-message can fail in any way.
                with contextlib.suppress(Exception):
                    connection.close(wait=False)
            _end(process)


def logged_warnings(log: Path) -> list[str]:
    """SUMO's own warnings."""
    prefix = "Warning: "
    with contextlib.suppress(OSError), log.open(encoding="utf-8", errors="replace") as lines:
        return [line.removeprefix(prefix).strip() for line in lines if line.startswith(prefix)]
    return []


def _load_nothing(libsumo: Any) -> None:
    """After a failed start, libsumo keeps its output files open until a good one is closed."""
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        network = Path(folder, "empty.net.xml")
        network.write_text('<net version="1.20"/>', encoding="utf-8")
        libsumo.start(["sumo", "--net-file", str(network), "--no-warnings"])


def _connect(port: int, process: "subprocess.Popen[bytes]") -> Any:
    """A connection, or None if SUMO gave up first."""
    from traci.connection import Connection

    while process.poll() is None:
        try:
            return Connection("localhost", port, process, None, True)
        except OSError:
            time.sleep(_CONNECT_POLL_S)
    return None


def _end(process: "subprocess.Popen[bytes]") -> int:
    try:
        return process.wait(_EXIT_WAIT_S)
    except subprocess.TimeoutExpired:
        return -9
    finally:
        process.kill()
        process.wait()


def _explain_exit(
    process: "subprocess.Popen[bytes]", console: IO[bytes], log: Path, gui: bool
) -> OcbfError:
    status = _end(process)
    output = _text(console)
    refuse_missing_library(output)
    if "unable to open display" in output:
        return RunError(NO_DISPLAY)
    logged = log.read_text(encoding="utf-8", errors="replace") if log.exists() else ""
    if error := error_text(output) or error_text(logged):
        return RunError(f"SUMO stopped: {error}") if "socket" in error.lower() else _refusal(error)
    if gui and status == 0:
        return WindowClosed("The window was closed before the run had ended.")
    cause = f"signal {-status}" if status < 0 else f"exit status {status}"
    return RunError(f"SUMO crashed ({cause}). {output[-300:].strip()}".strip())


def _refusal(error: str) -> InputError:
    return InputError(f"SUMO cannot run this scenario: {error}")


def _text(console: IO[bytes]) -> str:
    console.seek(0)
    return console.read().decode(errors="replace")


@contextlib.contextmanager
def _decimal_point() -> Iterator[None]:
    """libsumo reads numbers by the process's locale, which a user's program may have set."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


@contextlib.contextmanager
def _own_data() -> Iterator[None]:
    """libsumo reads a table when it first meets a vType that needs it, which may be in mid-run.

    Only native code sees these values: ``os.environ`` keeps the user's.
    """
    ours = data_variables()
    for name, value in ours.items():
        os.putenv(name, value)
    try:
        yield
    finally:
        for name in ours:
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)


@contextlib.contextmanager
def _standard_error_to(file: IO[bytes]) -> Iterator[None]:
    """Native code writes to the descriptor, past sys.stderr."""
    saved = os.dup(2)
    os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
