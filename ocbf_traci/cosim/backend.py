"""The small differences between libsumo and a traci connection."""

import sys
from collections.abc import Callable
from typing import Any, cast


def is_libsumo(sumo: Any) -> bool:
    return bool(getattr(sumo, "isLibsumo", bool)())


def compiled_module(sumo: Any) -> Any:
    """What libsumo and libtraci wrap. None for traci, which is plain Python."""
    return getattr(sumo, "_libsumo", None) or getattr(sumo, "_libtraci", None)


def libsumo_is_busy() -> bool:
    """libsumo holds one simulation a process."""
    return "libsumo" in sys.modules and bool(sys.modules["libsumo"].isLoaded())


def refusal_of(sumo: Any) -> type[Exception]:
    """What a back end raises for a refused command. Importing libsumo rebinds traci's own name."""
    if compiled_module(sumo):
        return cast("type[Exception]", sumo.TraCIException)
    from traci.connection import TraCIException

    return cast("type[Exception]", TraCIException)


def quick_call(sumo: Any, name: str, domain: str = "vehicle") -> Callable[..., Any]:
    """A function for use at every step: libsumo's own, without its wrapper, if possible."""
    compiled = getattr(sumo, "_libsumo", None) if is_libsumo(sumo) else None
    wrapped = getattr(getattr(sumo, domain), name)
    call: Callable[..., Any] = getattr(compiled, f"{domain}_{name}", wrapped)
    return call
