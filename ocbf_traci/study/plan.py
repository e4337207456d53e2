"""Turn a question into the rows of a study and the runs that they need."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.load import CONTROLLERS, revise
from ocbf_traci.settings import MIN_DRIVER_HEADWAY_S, Settings

MAX_ROWS = 50_000
# The shipped drivers with the lowest objective on the paper's merge: as they come, and among
# those that do keep the CAVs' headway when held to it. docs/studies.md ranks them.
STRONGEST_DRIVERS = ("w99", "eidm")
STRONGEST_HELD_DRIVER = "acc"
CALIBRATED_DRIVER = "i24"  # the only one that was fitted to a real motorway
AXES = ("alpha", "noise", "demand_scale", "penetration", "delay", "loss", "trigger")
_NO_CAV_EFFECTS: dict[str, Any] = {"noise": False, "delay": 0.0, "loss": 0.0, "trigger": "time"}


class Keys(NamedTuple):
    """What tells one row of summary.csv from another."""

    label: str
    controller: str
    driver: str
    junction: str | None
    alpha: float
    noise: bool
    demand_scale: float
    penetration: float
    delay: float
    loss: float
    trigger: str


@dataclass(frozen=True)
class Case:
    """A row of runs.csv. Cases with the same settings share one run."""

    keys: Keys
    settings: Settings

    @property
    def run(self) -> str:
        """The name of the run's folder."""
        settings = self.settings
        parts = [_slug(settings.controller)]
        if settings.controller == "human" or settings.penetration < 1:
            parts.append(_slug(settings.driver))
            parts += [f"h{settings.driver_headway}"] if settings.driver_headway else []
        if settings.controller != "human":
            parts.append(f"a{settings.alpha}")
            parts += ["noise"] if settings.noise else []
            parts += [f"p{settings.penetration}"] if settings.penetration < 1 else []
            parts += [f"delay{settings.delay}"] if settings.delay else []
            parts += [f"loss{settings.loss}"] if settings.loss else []
            parts += ["event"] if settings.trigger == "event" else []
        return "_".join([*parts, f"d{settings.demand_scale}", f"s{settings.seed}"])


@dataclass(frozen=True)
class Sweep:
    """The values to try. An empty axis takes the base settings' value."""

    controllers: Sequence[str] = CONTROLLERS
    alphas: Sequence[float] = ()
    drivers: Sequence[str] = ()
    noises: Sequence[bool] = ()
    demand_scales: Sequence[float] = ()
    penetrations: Sequence[float] = ()
    delays: Sequence[float] = ()
    losses: Sequence[float] = ()
    triggers: Sequence[str] = ()


def plan_comparison(base: Settings, sweep: Sweep, seeds: int, *, named: bool) -> list[Case]:
    """With no controllers to sweep: the one that was `named` and humans, or else every built-in."""
    if base.gui:
        raise InputError("A study runs headless. Leave out --gui, or watch one run with `run`.")
    if not sweep.controllers:
        alone = named or base.controller != CONTROLLERS[0]
        sweep = replace(sweep, controllers=(base.controller, "human") if alone else CONTROLLERS)
    return plan_cases(base, sweep, seeds)


def plan_cases(base: Settings, sweep: Sweep, seeds: int) -> list[Case]:
    """Every combination, for `seeds` seeds counted from the base settings' own."""
    if seeds < 1:
        raise InputError(f"--seeds is {seeds}; give the number of seeds to run, 1 or more")
    combinations: dict[Keys, Case] = {}
    _check_size(math.prod(len(set(axis)) or 1 for axis in vars(sweep).values()), seeds)
    for name in sweep.controllers:
        controller = revise(base, controller=name).controller  # in its usual letter case
        found = _humans(base, sweep) if controller == "human" else _cavs(base, controller, sweep)
        for case in found:
            if combinations.setdefault(case.keys, case) != case:
                raise InputError(f"two driver files are named {case.keys.driver!r}; rename one")
    _check_size(len(combinations), seeds)
    revise(base, seed=base.seed + seeds - 1)
    return [
        replace(case, settings=case.settings.model_copy(update={"seed": seed}))
        for case in combinations.values()
        for seed in range(base.seed, base.seed + seeds)
    ]


def swept_axes(cases: Sequence[Case]) -> list[str]:
    """The columns that take more than one value. Humans have no link or share to vary."""
    keys = {case.keys for case in cases}
    keys = {key for key in keys if key.controller != "human"} or keys
    return [axis for axis in AXES if len({getattr(key, axis) for key in keys}) > 1]


def longest_first(runs: dict[str, Settings]) -> list[str]:
    """An order of runs that leaves no core waiting for a long one at the end."""

    def effort(name: str) -> float:
        settings = runs[name]
        quick = settings.controller == "human" and not settings.driver_headway
        return settings.demand_scale * (0.5 if quick else 1.0)

    return sorted(runs, key=effort, reverse=True)


def _check_size(combinations: int, seeds: int) -> None:
    if combinations * seeds > MAX_ROWS:
        raise InputError(
            f"{combinations:,} combinations with {seeds:,} seeds each pass the limit of "
            f"{MAX_ROWS:,} rows in a study; use fewer, or split the study with --first-seed"
        )


def _humans(base: Settings, sweep: Sweep) -> Iterator[Case]:
    """A human run does not depend on α, so one run serves the rows of every α."""
    baselines = [(driver, base.driver_headway) for driver in sweep.drivers]
    if not baselines:
        baselines = [(base.driver, base.driver_headway)]
        if not base.own_traffic and base.driver_headway is None:
            baselines += [(driver, None) for driver in (*STRONGEST_DRIVERS, CALIBRATED_DRIVER)]
            if base.headway >= MIN_DRIVER_HEADWAY_S:
                baselines.append((STRONGEST_HELD_DRIVER, base.headway))
    demands = sweep.demand_scales or [base.demand_scale]
    for (driver, held_s), demand in product(dict.fromkeys(baselines), dict.fromkeys(demands)):
        settings = _humans_alone(base, driver=driver, driver_headway=held_s, demand_scale=demand)
        label = f"human {_driver_name(settings)}" + (f" {held_s:g} s" if held_s else "")
        for alpha in sweep.alphas or [base.alpha]:
            scored = revise(settings, alpha=alpha)
            yield Case(_keys(label, scored)._replace(penetration=0.0), settings)


def _humans_alone(settings: Settings, **changes: Any) -> Settings:
    return revise(settings, controller="human", penetration=1.0, **_NO_CAV_EFFECTS, **changes)


def _cavs(base: Settings, controller: str, sweep: Sweep) -> Iterator[Case]:
    shares = list(sweep.penetrations)
    if len(set(shares)) > 1:  # what CAVs change shows only beside the same drivers without them
        shares.insert(0, 0.0)
    axes: dict[str, Sequence[Any]] = {
        "alpha": sweep.alphas,
        "noise": sweep.noises,
        "demand_scale": sweep.demand_scales,
        "penetration": shares,
        "delay": sweep.delays,
        "loss": sweep.losses,
        "trigger": sweep.triggers,
    }
    mixed = min(shares or [base.penetration]) < 1
    axes = {"driver": sweep.drivers if mixed else (), **axes}
    axes = {key: list(dict.fromkeys(axis)) or [getattr(base, key)] for key, axis in axes.items()}
    for values in product(*axes.values()):
        settings = revise(base, controller=controller, **dict(zip(axes, values, strict=True)))
        label = settings.controller
        if len(axes["driver"]) > 1:
            label += f" among {_driver_name(settings)}"
        keys = _keys(label, settings)
        if settings.penetration == 1:  # no human drives, so every driver's curve ends in one run
            settings = revise(settings, driver=base.driver)
        elif settings.penetration == 0:  # and every controller's starts with the humans' run
            settings = _humans_alone(settings, alpha=base.alpha)
        yield Case(keys, settings)


def _keys(label: str, settings: Settings) -> Keys:
    axes = {axis: getattr(settings, axis) for axis in AXES}
    return Keys(
        str(label), str(settings.controller), _driver_name(settings), settings.junction, **axes
    )


def _driver_name(settings: Settings) -> str:
    """A shipped driver's name, or the name of the user's file with its extension."""
    return Path(settings.driver).name


def _slug(name: str) -> str:
    """A piece of a folder name that is safe and unique on every file system."""
    if re.fullmatch(r"[a-z0-9]+", name):
        return name
    readable = re.sub(r"[^a-z0-9]+", "-", Path(name).name.lower()).strip("-")[:30]
    return f"{readable or 'x'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
