"""The safety campaign's cases. A case's number decides everything about it."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

from ocbf_traci import View
from tests.generated_hazards import HAZARDS
from tests.generated_networks import KINDS

SHIPPED = {"merge": 5, "single-lane": 1, "intersection": 2, "corridor": 2}  # and their weights
CONTROLLERS = {
    "ocbf": 8,
    "cbf": 3,
    "slot": 8,
    "benchmarks.campaign_cases:full_throttle": 1,
    "benchmarks.campaign_cases:erratic": 1,
}
FIRST_HAZARD_CASE = 1_000_000  # from this number on, a case is of one of HAZARDS
_WHIM = random.Random(0)  # each case has a process of its own, so this repeats


def full_throttle(view: View) -> float:
    return 100.0


def erratic(view: View) -> float:
    return _WHIM.uniform(-3, 5)


@dataclass(frozen=True)
class Case:
    number: int
    scenario: str  # a shipped scenario, or a kind of generated network
    duration_s: float
    settings: dict[str, Any]

    @property
    def generated(self) -> bool:
        return self.scenario not in SHIPPED

    def __str__(self) -> str:
        settings = " ".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{'generated ' * self.generated}{self.scenario} {settings}"


def case_numbers(first: int) -> Iterator[int]:
    """Every third case is one with a hazard."""
    for number in count(first):
        yield number
        if number % 2 and number < FIRST_HAZARD_CASE:
            yield FIRST_HAZARD_CASE + number // 2


def draw_case(number: int) -> Case:
    rng = random.Random(f"campaign {number}")
    settings: dict[str, Any] = {
        "seed": number,
        "controller": _weighted(rng, CONTROLLERS),
        "alpha": rng.choice((0.0, 0.01, 0.1, 0.25, 0.25, 0.4, 0.8)),
        "headway": rng.choice((0.6, 1.0, 1.4, 1.8, 1.8, 1.8, 2.5)),
        "noise": rng.random() < 0.3,
    }
    if rng.random() < 0.15:
        settings["standstill_gap"] = rng.choice((2.0, 7.5))
    if rng.random() < 0.35:
        settings["penetration"] = rng.choice((0.1, 0.25, 0.5, 0.75, 0.9))
    if rng.random() < 0.35:
        settings |= _link_faults(rng)
    if rng.random() < 0.2:
        settings["trigger"] = "event"
    # Cases that take many steps for each vehicle are kept short, so that they still come often.
    pace = 0.3 if settings["controller"].endswith("erratic") else 1.0
    if number >= FIRST_HAZARD_CASE:
        return Case(number, list(HAZARDS)[number % len(HAZARDS)], 200 * pace, settings)
    if rng.random() < 0.45:  # the generator varies step, demand and vehicle types itself
        return Case(number, rng.choice(KINDS), 300 * pace, settings)
    settings["step"] = rng.choice((0.05, 0.1, 0.1, 0.1, 0.2, 0.2, 0.5))
    settings["demand_scale"] = rng.choice((0.25, 0.5, 0.5, 0.75, 0.75, 1.0, 1.0, 1.25, 2.0))
    if "penetration" in settings:
        settings["driver"] = rng.choice(("krauss", "idm", "eidm", "w99", "i24"))
    scenario = _weighted(rng, SHIPPED)
    pace *= min(settings["step"] / 0.1, 3) * (0.4 if scenario == "corridor" else 1)
    return Case(number, scenario, round(240 * pace / settings["demand_scale"] ** 1.5), settings)


def _link_faults(rng: random.Random) -> dict[str, Any]:
    faults: dict[str, Any] = {
        "delay": rng.choice((0.0, 0.1, 0.2, 0.5, 1.0)),
        "loss": rng.choice((0.0, 0.05, 0.3, 0.5)),
    }
    if faults["loss"] and rng.random() < 0.4:
        faults["loss_burst"] = rng.choice((0.5, 2.0))
    if rng.random() < 0.3:
        faults["blackouts"] = [[rng.randint(20, 100), rng.choice((2, 10))]]
    if rng.random() < 0.3:
        faults |= {"sensor_gap_error": 0.5, "sensor_speed_error": 0.3}
    return faults


def _weighted(rng: random.Random, weights: dict[str, int]) -> str:
    return rng.choices(list(weights), list(weights.values()))[0]
