"""Start SUMO, explain it when it fails, and leave no process behind."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ocbf_traci.cosim.gui import NO_DISPLAY
from ocbf_traci.errors import InputError, OcbfError, RunError
from ocbf_traci.scenario.programs import environment, error_text, program, refuse_missing_library

_CONNECT_POLL_S = 0.02
_EXIT_WAIT_S = 10.0


class WindowClosed(OcbfError):
    """The user closed sumo-gui."""


@contextlib.contextmanager
def in_process(arguments: list[str], log: Path) -> Iterator[Any]:
    """Run SUMO inside this process. Gives the libsumo module."""
    try:
        import libsumo
    except ImportError as error:
        refuse_missing_library(str(error))
        raise RunError(f"libsumo cannot be loaded ({error}). Use --backend traci.") from None
    if libsumo.isLoaded():
        # Starting again would silently replace the other simulation.
        raise RunError('libsumo is already running here. Close it, or pass backend="traci".')
    failures = (libsumo.TraCIException, libsumo.FatalTraCIError)
    try:
        libsumo.start(["sumo", *arguments])
    except failures as error:
        with contextlib.suppress(*failures):
            libsumo.close()
        raise _refusal(_logged(log, error)) from None
    try:
        yield libsumo
    except libsumo.FatalTraCIError as error:
        raise _refusal(_logged(log, error)) from None
    except libsumo.TraCIException as error:
        raise RunError(f"SUMO refused a command: {_logged(log, error)}") from None
    finally:
        with contextlib.suppress(*failures):
            libsumo.close()


@contextlib.contextmanager
def in_subprocess(arguments: list[str], log: Path, *, gui: bool) -> Iterator[Any]:
    """Run sumo or sumo-gui as a program of its own. Gives a traci connection."""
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
            connection = _connect(port, process, log)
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
                # A connection that broke in mid-message can fail in any way; the process ends below.
                with contextlib.suppress(Exception):
                    connection.close(wait=False)
            _end(process)


def logged_warnings(log: Path) -> list[str]:
    """SUMO's own warnings."""
    prefix = "Warning: "
    with contextlib.suppress(OSError), log.open(encoding="utf-8", errors="replace") as lines:
        return [line.removeprefix(prefix).strip() for line in lines if line.startswith(prefix)]
    return []


def _connect(port: int, process: "subprocess.Popen[bytes]", log: Path) -> Any:
    """A connection, or None if SUMO gave up first. sumo-gui stays open after an error."""
    from traci.connection import Connection

    while process.poll() is None and not _logged(log):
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
    if gui and _logged(log):
        process.kill()
    status = _end(process)
    console.seek(0)
    output = console.read().decode(errors="replace")
    refuse_missing_library(output)
    if "unable to open display" in output:
        return RunError(NO_DISPLAY)
    if error := _logged(log) or error_text(output):
        return RunError(f"SUMO stopped: {error}") if "socket" in error.lower() else _refusal(error)
    if gui and status == 0:
        return WindowClosed("The window was closed before the run had ended.")
    cause = f"signal {-status}" if status < 0 else f"exit status {status}"
    return RunError(f"SUMO crashed ({cause}). {output[-300:].strip()}".strip())


def _refusal(error: str) -> InputError:
    return InputError(f"SUMO cannot run this scenario: {error}")


def _logged(log: Path, raised: Exception | None = None) -> str:
    """SUMO's error text. Its exceptions often say no more than "Process Error"."""
    try:
        text = error_text(log.read_text(encoding="utf-8", errors="replace"))
    except OSError:
        text = ""
    extra = " ".join(str(raised or "").split())
    return (
        text if text and (extra in text or extra == "Process Error") else f"{text} {extra}".strip()
    )
