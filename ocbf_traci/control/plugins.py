"""Load a user's controller, coordinator, order or lane choice from ``MODULE:NAME``."""

import copy
import functools
import importlib
import importlib.util
import inspect
import math
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ocbf_traci.control.paper.ocbf import Ocbf
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.own_code import BASELINES, OwnCode
from ocbf_traci.own_code import BUILT_IN as BUILT_IN
from ocbf_traci.records import Stopwatch
from ocbf_traci.settings import Settings


def check(settings: Settings) -> None:
    """Raise InputError unless everything that the settings name can be loaded."""
    from ocbf_traci.control.qp import solver_named

    solver_named(settings.solver)
    own = None if settings.controller in BUILT_IN else settings.controller
    names = (own, settings.coordinator, settings.order, settings.lane_choice)
    found = [load(name) for name in names if name]
    for code in found:
        if isinstance(code, type) and not any("__call__" in vars(each) for each in code.__mro__):
            raise InputError(
                f"The class {code.__name__} cannot be asked anything. Give it a method __call__."
            )
    taken = {key for code in found for key in _taken(code, settings.params)}
    if found and (spare := sorted(settings.params.keys() - taken)):
        raise InputError(
            f"params.{spare[0]} is not a keyword argument of your code. Add it to the "
            "function, or to the class's __init__, or correct its name."
        )


def _taken(code: Callable[..., Any], params: Mapping[str, object]) -> dict[str, object]:
    """The parameters that a function, or a class's constructor, has a keyword for."""
    try:
        known = inspect.signature(code).parameters if params else {}
    except ValueError:  # a built-in function may not say
        return {}
    takes_all = any(each.kind is each.VAR_KEYWORD for each in known.values())
    return {key: value for key, value in params.items() if takes_all or key in known}


def load(name: str) -> Callable[..., Any]:
    """The function or class that ``package.module:NAME`` or ``file.py:NAME`` names."""
    if isinstance(name, OwnCode):
        return name.code
    module_name, _, attribute = BASELINES.get(name, name).rpartition(":")
    if not module_name or not attribute:
        raise InputError(
            f"{name!r} names no code. Write MODULE:NAME, "
            "such as my_controller:follow for a function follow in my_controller.py."
        )
    try:
        module = _import(module_name)
    except Exception as error:
        raise InputError(
            f"Cannot import {module_name!r}: {type(error).__name__}: {error}. "
            "Put it in the current folder, install it, or give the path of its .py file."
        ) from None
    found: Callable[..., Any] | None = getattr(module, attribute, None)
    if not callable(found):
        own = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(
            f"{module_name} has no function or class {attribute!r}. It has: {', '.join(own)}."
        )
    return found


def _import(name: str) -> ModuleType:
    if name.endswith(".py"):
        path = Path(name).resolve()
        key = f"ocbf_traci_plugin:{path}"
        spec = importlib.util.spec_from_file_location(key, path)
        if key not in sys.modules and spec and spec.loader:
            sys.modules[key] = module = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[key]
                raise
        return sys.modules[key]
    # Last on the path, so that a user's file never shadows a library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
        importlib.invalidate_caches()
    return importlib.import_module(name)


class UserCode:
    """A user's function, or an instance of their class, with its failures explained."""

    def __init__(
        self, name: str, params: Mapping[str, object], stopwatch: Stopwatch | None = None
    ) -> None:
        self.name = name
        self._stopwatch = None  # making an instance is not timed
        self.function = found = load(name)
        if taken := _taken(found, params):
            self.function = functools.partial(found, **taken)
        while isinstance(found, functools.partial):
            found = found.func
        if isinstance(found, type):
            self.function = self()
        elif isinstance(self.function, Ocbf):  # it holds one vehicle's optimum
            self.function = copy.deepcopy(self.function)
        self._stopwatch = stopwatch

    def __call__(self, *arguments: object) -> Any:
        started = time.perf_counter()
        try:
            answer = self.function(*arguments)
        except Exception as error:
            raise failure_of(self.name, error) from error
        if self._stopwatch:
            self._stopwatch.add(time.perf_counter() - started)
        return answer

    def number(self, *arguments: object) -> float:
        return finite(self.name, self(*arguments))


def failure_of(name: str, error: Exception) -> RunError:
    if isinstance(error, RunError):
        return RunError(f"{name}: {error}")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return RunError(
        f"{name} raised {type(error).__name__}: {error} "
        f"({frame.filename}, line {frame.lineno}). Correct it and run again."
    )


def finite(name: str, answer: Any) -> float:
    """Insist on a finite number: SUMO takes a NaN without a word."""
    try:
        value = float(answer.item() if hasattr(answer, "item") else answer)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise RunError(f"{name} returned {answer!r}. It must return a finite number.")
    return value
