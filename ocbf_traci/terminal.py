"""A run as a process: what it shows while it goes on, how it hears Ctrl-C, and its garbage."""

import contextlib
import gc
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_SECOND_PRESS_S = 2.0
_QUIET_SET_UP_S = 2.0  # set-up that takes less than this shows nothing
_set_up_line: ContextVar["_Line | None"] = ContextVar("set_up_line", default=None)

Item = TypeVar("Item")


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Hold Ctrl-C back, so that a run stops between steps. Gives a test for whether it came.

    Pressed again after two seconds, it interrupts at once, in case a controller never returns.
    """
    pressed: list[float] = []

    def note(*_: object) -> None:
        pressed.append(time.monotonic())
        if pressed[-1] - pressed[0] > _SECOND_PRESS_S:
            raise KeyboardInterrupt

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield lambda: bool(pressed)
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """Imports and runs leave few cycles, so to search for them at the usual rate wastes time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Line:
    """One line on standard error: redrawn on a terminal, and repeated now and then in a log."""

    def __init__(self, after_s: float = 0.0) -> None:
        self._redraw = sys.stderr.isatty()
        self._due = time.monotonic() + after_s
        self._width = 0

    def show(self, line: str) -> None:
        """Show a text, if it is time to."""
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + (0.1 if self._redraw else 5.0)
        if self._redraw:
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Make room for what is printed next."""
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)


class Progress(_Line):
    """How far a run has come."""

    def __init__(self, begin_s: float, end_s: float) -> None:
        super().__init__()
        self._begin_s = begin_s
        self._duration_s = end_s - begin_s

    def update(self, time_s: float, finished: int) -> None:
        if time.monotonic() < self._due:
            return
        elapsed_s = time_s - self._begin_s
        stage = f"of {self._duration_s:.0f} s" if elapsed_s < self._duration_s else "s, draining"
        self.show(f"Simulated {elapsed_s:.0f} {stage}; {finished} vehicles finished")


@contextlib.contextmanager
def set_up_progress(shown: bool = True) -> Iterator[None]:
    """Within this block, ``counting`` tells how far it has come if the wait gets long."""
    line = _Line(_QUIET_SET_UP_S) if shown else None
    token = _set_up_line.set(line)
    try:
        yield
    finally:
        _set_up_line.reset(token)
        if line:
            line.clear()


def counting(items: Collection[Item], doing: str, unit: str) -> Iterator[Item]:
    """Go through the items of one stage of the set-up."""
    line = _set_up_line.get()
    for done, item in enumerate(items):
        if line:
            line.show(f"{doing}: {done:,} of {len(items):,} {unit}")
        yield item
