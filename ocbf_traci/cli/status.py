"""Turn errors into messages and exit statuses."""

import errno
import os
import signal
import sys
from collections.abc import Callable

from ocbf_traci.errors import InputError, OcbfError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def exit_status(command: Callable[[], int]) -> int:
    """Call a command, and print what went wrong in place of a traceback."""
    try:
        status = command()
        sys.stdout.flush()
    except KeyboardInterrupt as error:
        return _tell("Interrupted.", error, INTERRUPTED)
    except OcbfError as error:
        return _tell(
            f"Error: {error}", error, BAD_INPUT if isinstance(error, InputError) else FAILED
        )
    except ModuleNotFoundError as error:
        remedy = "Run `make demo`, or `python -m pip install -e .` in the project's folder."
        return _tell(f"Error: {error.name} is not installed. {remedy}", error, FAILED)
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        remedy = "Free some space, and give the command again." if error.errno in _FULL else ""
        return _tell(f"Error: {error}. {remedy}".strip(), error, FAILED)
    return status


def stop_gently_on_signals() -> None:
    """Make a job scheduler's SIGTERM save the results, as Ctrl-C does."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))


def _tell(message: str, error: BaseException, status: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status
