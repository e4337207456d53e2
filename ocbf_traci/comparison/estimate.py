"""Means over seeds with 95% intervals from Student's t, and the one rule for a difference."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

_MOST_DECIMALS = 6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    """A mean with the half-width of its 95% interval. One sample gives no interval."""

    value: float
    half_width: float | None = None
    seeds: tuple[int, int] | None = None  # how many have it and of how many, if not all do
    is_difference: bool = False

    @property
    def is_clear(self) -> bool:
        """Whether a difference is beyond chance. Nothing else decides who wins."""
        return self.half_width is not None and abs(self.value) > self.half_width

    @property
    def is_within_interval(self) -> bool:
        return self.is_difference and bool(self.half_width) and not self.is_clear

    def scaled(self, factor: float) -> "Estimate":
        half_width = None if self.half_width is None else abs(factor) * self.half_width
        return replace(self, value=factor * self.value, half_width=half_width)

    def text(self, decimals: int, unit: str = "", sign: str = "") -> str:
        """An interval gets the decimals that it needs, so as not to be rounded to none."""
        spread = ""
        if self.half_width and self.half_width > _ROUNDING:
            needed = -math.floor(math.log10(2 * self.half_width))
            spread = f" ± {self.half_width:,.{max(decimals, min(needed, _MOST_DECIMALS))}f}"
        some = " ({} of {} seeds)".format(*self.seeds) if self.seeds else ""
        return f"{self.value:{sign}z,.{decimals}f}{spread} {unit}".strip() + some


def interval(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean of one value or more, and half the width of its interval."""
    from scipy.special import stdtrit

    mean, freedom = fmean(values), len(values) - 1
    if not freedom:
        return mean, None
    variance = math.fsum((value - mean) ** 2 for value in values) / freedom
    return mean, float(stdtrit(freedom, 0.975)) * math.sqrt(variance / len(values))


def estimate(values: Sequence[float], seeds: int, same_arrivals: bool) -> Estimate | None:
    """With the same arrivals in every seed, equal values are copies of one sample."""
    if not values:
        return None
    mean, half_width = interval(values)
    if same_arrivals and mean and max(values) - min(values) <= _ROUNDING * abs(mean):
        half_width = None
    return Estimate(mean, half_width, (len(values), seeds) if len(values) < seeds else None)


def paired(
    own: Mapping[int, float], other: Mapping[int, float], seeds: int, same_arrivals: bool
) -> Estimate | None:
    """The difference, seed by seed."""
    differences = [value - other[seed] for seed, value in own.items() if seed in other]
    found = estimate(differences, seeds, same_arrivals)
    return found and replace(found, is_difference=True)
