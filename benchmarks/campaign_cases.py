"""The safety campaign's cases. A case's number decides everything about it."""

import random
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from benchmarks import campaign_unruly
from benchmarks.campaign_unruly import BARRIERS, COORDINATORS
from ocbf_traci import View
from testbed.causes import LONGEST_ORDINARY_M, WEAKEST_ORDINARY_MPS2
from testbed.generated_hazards import HAZARDS, MOTORWAYS, generate_hazard
from testbed.generated_networks import ALL_KINDS, KINDS, generate, vary
from testbed.generated_streets import STREETS, generate_street, vary_street

SHIPPED = {"merge": 5, "single-lane": 1, "intersection": 2, "corridor": 2}  # and their weights
CONTROLLERS = {
    "ocbf": 8,
    "cbf": 3,
    "slot": 8,
    "benchmarks.campaign_cases:full_throttle": 1,
    "benchmarks.campaign_cases:erratic": 1,
}
FIRST_HAZARD_CASE = 1_000_000  # from this number on, a case is of one of HAZARDS
FIRST_WIDE_CASE = 2_000_000  # and from this one on, of the wide draw
FIRST_STREET_CASE = 3_000_000  # and from this one on, of the roads of real towns
# In a sweep, for each case of the first two ranges, which cost several times as much a vehicle
WIDE_FOR_EACH_OTHER, STREETS_FOR_EACH_OTHER = 7, 4
SHIPPED_CONTROLLERS = ("ocbf", "cbf", "slot")
STREET_ROADS = dict.fromkeys(ALL_KINDS, 1) | dict.fromkeys(STREETS, 9) | {"map": 30}
WIDE_ROADS = (
    dict.fromkeys((*SHIPPED, *HAZARDS), 1)
    | dict.fromkeys(ALL_KINDS, 4)
    | dict.fromkeys(KINDS, 2)
    | {"merge": 4}
)
WITH_SIGNALS = ("beside-signal", "signal", "between-signals")
UNRULY = "benchmarks.campaign_unruly"
WIDE_CONTROLLERS = CONTROLLERS | {f"{UNRULY}:{name}": 1 for name in BARRIERS}
_WHIM = random.Random(0)


def forget_whims() -> None:
    """So that a case repeats, whatever ran before it in this process."""
    _WHIM.seed(0)
    campaign_unruly.WHIM.seed(0)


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
    variation: dict[str, Any] = field(default_factory=dict)  # of a generated one: see `vary`
    window_s: tuple[float, float] | None = None  # of a shrunk one: only who departs then is kept

    @property
    def departures_s(self) -> tuple[float, float]:
        return self.window_s or (0, self.duration_s)

    def departing(self, begin_s: float, end_s: float) -> "Case":
        return replace(self, window_s=(begin_s, end_s))

    @property
    def is_ordinary(self) -> bool:
        """Ordinary lengths and brakes, and none of a user's code."""
        braking = self.variation.get("decel", -self.settings.get("u_min", -WEAKEST_ORDINARY_MPS2))
        return (
            self.variation.get("length", 0) <= LONGEST_ORDINARY_M
            and braking >= WEAKEST_ORDINARY_MPS2
            and self.settings.get("controller", "ocbf") in SHIPPED_CONTROLLERS
            and "coordinator" not in self.settings
        )

    @property
    def generated(self) -> bool:
        return self.scenario not in SHIPPED or bool(self.variation)

    @property
    def among_humans(self) -> bool:
        return self.settings.get("penetration", 1) < 1

    def __str__(self) -> str:
        settings = " ".join(
            f"{key}={value}" for key, value in (self.settings | self.variation).items()
        )
        window = ", departures from {:g} to {:g} s".format(*self.window_s) if self.window_s else ""
        return f"{'generated ' * self.generated}{self.scenario} {settings}{window}"


def write_case(case: Case, folder: Path) -> dict[str, Any]:
    """Write its files, if it has any, and return the settings that name its road and demand."""
    if not case.generated:
        return {"scenario": case.scenario, "duration": case.departures_s[1]}
    write = generate_hazard if case.scenario in HAZARDS else generate
    write = generate_street if case.scenario in STREETS else write
    config = write(case.scenario, case.number, folder, case.duration_s)
    if case.variation:
        (vary_street if case.number >= FIRST_STREET_CASE else vary)(config, **case.variation)
    if case.window_s:
        _keep_departures(config.with_name("demand.rou.xml"), *case.window_s)
    return {"sumocfg": config}


def _keep_departures(routes: Path, begin_s: float, end_s: float) -> None:
    tree = ET.parse(routes)
    for vehicle in tree.findall("vehicle"):
        if not begin_s <= float(vehicle.attrib["depart"]) <= end_s:
            tree.getroot().remove(vehicle)
    tree.write(routes)


def case_numbers(first: int) -> Iterator[int]:
    """All four ranges, each from its `first` on. From a later range's number, that range alone."""
    if first >= FIRST_HAZARD_CASE:
        yield from count(first)
    wide, streets = count(FIRST_WIDE_CASE + first), count(FIRST_STREET_CASE + first)
    for number in _narrow_numbers(first):
        yield from islice(wide, WIDE_FOR_EACH_OTHER)
        yield from islice(streets, STREETS_FOR_EACH_OTHER)
        yield number


def _narrow_numbers(first: int) -> Iterator[int]:
    """Every third case is one with a hazard."""
    for number in count(first):
        yield number
        if number % 2:
            yield FIRST_HAZARD_CASE + number // 2


def draw_case(number: int) -> Case:
    rng = random.Random(f"campaign {number}")
    if number >= FIRST_STREET_CASE:
        return _draw_street(number, rng)
    if number >= FIRST_WIDE_CASE:
        return _draw_wide(number, rng)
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


def _draw_wide(number: int, rng: random.Random) -> Case:
    scenario, step = _weighted(rng, WIDE_ROADS), _weighted(rng, {0.1: 1, 0.2: 3, 0.5: 8, 1.0: 8})
    settings = _wide_settings(number, rng, scenario)
    # About as many steps in each case, and enough vehicles to outweigh its start.
    duration_s = 1200 * step * (0.3 if settings["controller"].endswith("erratic") else 1.0)
    if scenario in SHIPPED and (scenario not in KINDS or rng.random() < 0.5):
        scale = rng.choice((0.5, 0.75, 0.75, 1.0, 1.0, 1.25))
        settings |= {"step": step, "demand_scale": scale}
        if rng.random() < 0.25:
            settings["u_min"] = rng.choice((-2.0, -3.0))
        if "penetration" in settings:
            settings["driver"] = rng.choice(("krauss", "idm", "eidm", "w99", "i24"))
        duration_s *= (0.25 if scenario == "corridor" else 0.5) / scale
        return Case(number, scenario, round(duration_s), settings)
    variation: dict[str, Any] = {"step": step, "ballistic": rng.random() < 0.5}
    if rng.random() < 0.3:
        variation["length"] = rng.choice((18.75, 25.25, 36.0, 45.0))
    if rng.random() < 0.25:
        variation["decel"] = rng.choice((1.5, 2.0, 3.0))
    if scenario in HAZARDS or scenario in MOTORWAYS:  # these bring two or three times as many
        duration_s /= 2
    return Case(number, scenario, max(duration_s, 60), settings, variation)


def _draw_street(number: int, rng: random.Random) -> Case:
    scenario, step = _weighted(rng, STREET_ROADS), _weighted(rng, {0.2: 1, 0.5: 2, 1.0: 7})
    settings = _wide_settings(number, rng, scenario)
    if rng.random() < 0.8:  # the road is on trial here, more than a user's code
        settings["controller"] = rng.choice(("ocbf", "ocbf", "cbf", "slot", "slot"))
        settings.pop("coordinator", None)
    variation: dict[str, Any] = {"step": step}
    # The other ranges have the plain roads without sublanes and slow changes.
    plain_weight = {"map": 4, "wide-crossing": 1}.get(scenario, 4 * (scenario in STREETS))
    lateral = _weighted(rng, {"sublanes": 2, "slow": 1, "plain": plain_weight})
    for chance, more in (
        (0.2, {"ballistic": True}),
        (lateral == "sublanes", {"sublane_m": rng.choice((0.4, 0.8, 0.8, 1.6))}),
        (lateral == "slow", {"lane_change_s": rng.choice((2, 3, 5))}),
        (0.4, {"heavy": 0.1}),
        (0.8 if lateral == "sublanes" else 0.15, {"two_wheelers": rng.choice((0.1, 0.3))}),
    ):
        if rng.random() < chance:
            variation |= more
    duration_s = (200 if scenario in MOTORWAYS else 400) * max(step, 0.4)
    pace = 0.3 if settings["controller"].endswith("erratic") else 1.0
    return Case(number, scenario, round(duration_s * pace), settings, variation)


def _wide_settings(number: int, rng: random.Random, scenario: str) -> dict[str, Any]:
    headway = rng.choice((0.6, 0.6, 0.9, 1.2, 1.4, 1.8, 1.8, 2.5))
    settings: dict[str, Any] = {
        "seed": number,
        "controller": _weighted(rng, WIDE_CONTROLLERS),
        "alpha": rng.choice((0.0, 0.01, 0.1, 0.25, 0.25, 0.4, 0.8)),
        "headway": headway,
    }
    real = {
        "lag": rng.choice((0.2, 0.3, 0.5)),
        "jerk_limit": rng.choice((None, 2.0, 5.0)),
        "resistance": rng.random() < 0.5,
    }
    for chance, more in (
        (0.2, {"noise": True}),
        (0.15, {"standstill_gap": rng.choice((2.0, 7.5))}),
        (0.35, {"penetration": rng.choice((0.1, 0.25, 0.5, 0.75, 0.9))}),
        (0.25, _link_faults(rng)),
        (0.15, {"trigger": "event"}),
        (0.5 * (scenario in WITH_SIGNALS), {"signals": rng.choice(("off", "off", "actuated"))}),
        (0.3 * (headway > 0.6), {"platoon_headway": rng.choice((0.6, 0.6, 0.8))}),
        (0.15, {"automated": "everywhere"}),
        (0.25, real),
        (0.15, {"coordinator": f"{UNRULY}:{rng.choice(COORDINATORS)}"}),
    ):
        if rng.random() < chance:
            settings |= {key: value for key, value in more.items() if value is not None}
    return settings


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


def _weighted(rng: random.Random, weights: dict[Any, int]) -> Any:
    return rng.choices(list(weights), list(weights.values()))[0]
