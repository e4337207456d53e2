"""Do a command's work in a child process, so that a crash in native code can be reported."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable

from ocbf_traci.cli.status import BAD_INPUT, FAILED, INTERRUPTED, exit_status
from ocbf_traci.errors import RunError


class Crashed(RunError):
    """The child died without a message of its own."""


def supervised(work: Callable[[], int]) -> int:
    """Returns the work's exit status. Ctrl-C and SIGTERM are passed on to it."""
    # A fork costs nothing, but is safe only on Linux.
    if sys.platform == "linux":
        child = multiprocessing.get_context("fork").Process(target=_child, args=(work,))
    else:
        child = multiprocessing.get_context("spawn").Process(target=_child, args=(work,))

    def pass_on(*_: object) -> None:
        if child.pid and sys.platform != "win32":  # there the console tells the child itself
            with contextlib.suppress(ProcessLookupError):
                os.kill(child.pid, signal.SIGINT)

    child.start()
    before = {number: signal.signal(number, pass_on) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        child.join()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    status = child.exitcode or 0
    if status == -signal.SIGINT:
        return INTERRUPTED
    if status not in (0, FAILED, BAD_INPUT, INTERRUPTED):
        raise Crashed(f"signal {-status}" if status < 0 else f"exit status {status}")
    return status


def _child(work: Callable[[], int]) -> None:
    # A run uses one core, and numpy's idle threads would spin for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    status = exit_status(work)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the work is over; keep its status
    sys.exit(status)


def _stop_when_orphaned() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGINT)
