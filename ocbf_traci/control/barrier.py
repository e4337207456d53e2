"""A control barrier function, as one row of a vehicle's QP."""

from collections.abc import Callable
from math import isfinite
from numbers import Real
from typing import NamedTuple

from ocbf_traci.errors import RunError


class Barrier(NamedTuple):
    """b ≥ 0 is kept by the row  drift + gain·u + class_k(value) ≥ 0."""

    name: str
    value: float  # b
    drift: float  # L_f b: how fast b changes while u is zero
    gain: float  # L_g b: what each m/s² of u adds to that
    class_k: Callable[[float], float] | None = None  # None for the controller's own
    drift_rate: float = 0.0  # how fast the drift changes; only a vehicle with a lag needs it

    @classmethod
    def second_order(
        cls, name: str, value: float, rate: float, drift: float, gain: float, k: float = 1.0
    ) -> "Barrier":
        """For a b whose ``rate`` db/dt has no u in it, and d²b/dt² = drift + gain·u. This keeps
        rate + k·b ≥ 0, as Xiao and Belta's high-order barriers do."""
        return cls(name, rate + k * value, drift + k * rate, gain, None, k * drift)


def check_barriers(barriers: object, class_k: Callable[[float], float]) -> None:
    """Raise a RunError that names the first barrier that is malformed, if one is."""
    if not isinstance(barriers, list | tuple) or isinstance(barriers, Barrier):
        raise RunError(f"barriers() returned {barriers!r}. It must return a list of Barrier.")
    for barrier in barriers:
        if not isinstance(barrier, Barrier):
            raise RunError(f"barriers() listed {barrier!r}. Each entry must be a Barrier.")
        where = f"The barrier {barrier.name!r}"
        for part in ("value", "drift", "gain", "drift_rate"):
            if not _is_number(number := getattr(barrier, part)):
                raise RunError(f"{where} has {part}={number!r}. It must be a finite number.")
        if not callable(function := barrier.class_k or class_k):
            raise RunError(f"{where} has class_k={function!r}. It must be a function of the value.")
        if not _is_number(number := function(barrier.value)):
            raise RunError(f"{where} has a class_k that gives {number!r}, not a finite number.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and isfinite(value)
