"""What each vehicle consumes: fuel in ml, whatever SUMO's unit, or else electricity in Wh."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call

# SUMO's own densities. HBEFA2's classes mix both fuels.
PETROL_MG_PER_ML, DIESEL_MG_PER_ML, MIXED_MG_PER_ML = 742.0, 836.0, 790.0

_NAMED_DIESEL = re.compile(r"diesel|_d(_|$)|\(d\)")
_HEAVY = re.compile(r"/(hdv|bus|coach|ubus|rt|tt|rigidtruck)(_|$)")
_NOT_DIESEL = re.compile(r"petrol|_[gp](_|$)|[cl]ng|ethanol|fuelcell|fcev")
_ELECTRIC = re.compile(r"^energy|^mmpevem|bev|electric|\(el\)")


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
    """Reads every vehicle on the road once a step, for its zones and for its whole trip.

    For an electric vehicle, every figure here is in Wh in place of ml.
    """

    def __init__(self, sumo: Any) -> None:
        self.rates_mlps: dict[str, float] = {}
        self.electric: set[str] = set()
        self._api = sumo.vehicle
        self._power = quick_call(sumo, "getElectricityConsumption")
        self._volumetric = options.is_on(sumo.simulation.getOption, "emissions.volumetric-fuel")
        self._step_s: float = sumo.simulation.getDeltaT()
        self._scales: dict[str, float] = {}
        self._used: dict[str, float] = {}

    def start(self, name: str, used: float) -> None:
        emission_class = self._api.getEmissionClass(name)
        self._scales[name] = scale = _ml_per_unit(emission_class, self._volumetric)
        rate = self._api.getFuelConsumption(name) * scale
        if not rate and (_ELECTRIC.search(emission_class.casefold()) or self._drawn(name)):
            self.electric.add(name)
            rate = self._drawn(name)
        # A vehicle is first seen before it has moved, so that reading is taken off again.
        self.rates_mlps[name], self._used[name] = rate, used - rate * self._step_s

    def read(self, names: Iterable[str], reading: Callable[[str], float], elapsed_s: float) -> None:
        rates, used, scales, electric = self.rates_mlps, self._used, self._scales, self.electric
        for name in names:
            rate = self._drawn(name) if name in electric else reading(name) * scales[name]
            rates[name] = rate
            used[name] += rate * elapsed_s

    def stop(self, name: str) -> float:
        """All that it used. Its last step cannot be read, and is taken to be as the one before."""
        del self._scales[name]
        used = self._used.pop(name) + self.rates_mlps.pop(name) * self._step_s
        if name not in self.electric:
            return max(0.0, used)
        self.electric.remove(name)
        return used

    def _drawn(self, name: str) -> float:
        """Wh/s. A power map gives NaN outside its range."""
        power: float = self._power(name)
        return power if math.isfinite(power) else 0.0
