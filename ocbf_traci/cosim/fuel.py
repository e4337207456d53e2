"""The fuel that each vehicle burns, in ml, whatever its fuel and whatever SUMO's unit."""

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

from ocbf_traci.cosim import options

# SUMO's own densities. HBEFA2's classes mix both fuels.
PETROL_MG_PER_ML, DIESEL_MG_PER_ML, MIXED_MG_PER_ML = 742.0, 836.0, 790.0

_NAMED_DIESEL = re.compile(r"diesel|_d(_|$)|\(d\)")
_HEAVY = re.compile(r"/(hdv|bus|coach|ubus|rt|tt|rigidtruck)(_|$)")
_NOT_DIESEL = re.compile(r"petrol|_[gp](_|$)|[cl]ng|ethanol|fuelcell|fcev")


def density_mg_per_ml(emission_class: str) -> float:
    """A lorry or bus burns diesel unless its class says otherwise. Gas counts as petrol."""
    name = emission_class.casefold()
    if name.startswith("hbefa2/"):
        return MIXED_MG_PER_ML
    diesel = _NAMED_DIESEL.search(name) or (_HEAVY.search(name) and not _NOT_DIESEL.search(name))
    return DIESEL_MG_PER_ML if diesel else PETROL_MG_PER_ML


def _volumetric_unit_mg(emission_class: str) -> float:
    """What SUMO divides the mass by under emissions.volumetric-fuel. That is not always the
    density: it takes most lorries for petrol ones, and leaves hybrids and PHEMlight in mg."""
    name = emission_class.casefold()
    if name.startswith("hbefa2/"):
        return MIXED_MG_PER_ML
    if not name.startswith("hbefa") or "phev" in name:
        return 1.0
    return DIESEL_MG_PER_ML if _NAMED_DIESEL.search(name) else PETROL_MG_PER_ML


@functools.cache
def _ml_per_unit(emission_class: str, volumetric: bool) -> float:
    unit_mg = _volumetric_unit_mg(emission_class) if volumetric else 1.0
    return unit_mg / density_mg_per_ml(emission_class)


class FuelMeter:
    """Reads every vehicle on the road once a step, for its zones and for its whole trip."""

    def __init__(self, sumo: Any) -> None:
        self.rates_mlps: dict[str, float] = {}
        self._api = sumo.vehicle
        self._volumetric = options.is_on(sumo.simulation.getOption, "emissions.volumetric-fuel")
        self._step_s: float = sumo.simulation.getDeltaT()
        self._scales: dict[str, float] = {}
        self._burnt_ml: dict[str, float] = {}

    def start(self, name: str, burnt_ml: float) -> None:
        scale = _ml_per_unit(self._api.getEmissionClass(name), self._volumetric)
        self._scales[name] = scale
        # A vehicle is first seen before it has moved, so that reading is taken off again.
        self._burnt_ml[name] = burnt_ml - self._api.getFuelConsumption(name) * scale * self._step_s

    def read(self, names: Iterable[str], reading: Callable[[str], float], elapsed_s: float) -> None:
        rates, burnt, scales = self.rates_mlps, self._burnt_ml, self._scales
        for name in names:
            rates[name] = rate = reading(name) * scales[name]
            burnt[name] += rate * elapsed_s

    def stop(self, name: str) -> float:
        """All that it burnt. Its last step cannot be read, and is taken to be as the one before."""
        del self._scales[name]
        return max(0.0, self._burnt_ml.pop(name) + self.rates_mlps.pop(name, 0.0) * self._step_s)
