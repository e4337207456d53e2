"""What each vehicle consumes: fuel in ml, whatever SUMO's unit, or else electricity in Wh."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Consumed(NamedTuple):
    """What a vehicle has used, in ml or Wh, and what it has emitted."""

    used: float = 0.0
    co2_mg: float = 0.0


@dataclass(slots=True)
class Meter:
    """One vehicle's consumption. For an electric one, Wh take the place of ml."""

    read: Callable[[str], float]
    scale: float  # from what it reads to ml/s
    is_electric: bool
    rate: float  # ml/s
    used: float  # ml
    co2_rate: float  # mg/s
    co2: float  # mg


class FuelMeter:
    """Reads every vehicle on the road once a step, for its zones and for its whole trip."""

    def __init__(self, sumo: Any) -> None:
        self.meters: dict[str, Meter] = {}
        self.reading: Callable[[str], float] = quick_call(sumo, "getFuelConsumption")
        self.co2_reading: Callable[[str], float] = quick_call(sumo, "getCO2Emission")
        self._api = sumo.vehicle
        self._power = quick_call(sumo, "getElectricityConsumption")
        self._volumetric = options.is_on(sumo.simulation.getOption, "emissions.volumetric-fuel")
        self._step_s: float = sumo.simulation.getDeltaT()

    def start(self, name: str, so_far: Consumed) -> Meter:
        emission_class = self._api.getEmissionClass(name)
        read, scale = self.reading, _ml_per_unit(emission_class, self._volumetric)
        rate = self._api.getFuelConsumption(name) * scale
        if not rate and (_ELECTRIC.search(emission_class.casefold()) or self._drawn(name)):
            read, scale, rate = self._drawn, 1.0, self._drawn(name)
        # A vehicle is first seen before it has moved, so that reading is taken off again.
        co2_rate = self._api.getCO2Emission(name)
        used, co2 = so_far.used - rate * self._step_s, so_far.co2_mg - co2_rate * self._step_s
        meter = Meter(read, scale, read is not self.reading, rate, used, co2_rate, co2)
        self.meters[name] = meter
        return meter

    def read(self, names: Iterable[str], elapsed_s: float) -> None:
        meters, co2_reading = self.meters, self.co2_reading
        for name in names:
            meter = meters[name]
            read = meter.read  # quicker than a call through the attribute
            rate = read(name) * meter.scale
            if rate != meter.rate:  # the same fuel gives the same CO₂, as in cruising or coasting
                meter.rate, meter.co2_rate = rate, co2_reading(name)
            meter.used += rate * elapsed_s
            meter.co2 += meter.co2_rate * elapsed_s

    def stop(self, name: str) -> Consumed:
        """All that it used. Its last step cannot be read, and is taken to be as the one before."""
        meter = self.meters.pop(name)
        used = meter.used + meter.rate * self._step_s
        co2_mg = max(0.0, meter.co2 + meter.co2_rate * self._step_s)
        return Consumed(used if meter.is_electric else max(0.0, used), co2_mg)

    def _drawn(self, name: str) -> float:
        """Wh/s. A power map gives NaN outside its range."""
        power: float = self._power(name)
        return power if math.isfinite(power) else 0.0
