"""Turn a question into the rows of a study and the runs that they need."""

import hashlib
import math
import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from ocbf_traci.comparison.axes import STANDING, concerns
from ocbf_traci.control import plugins
from ocbf_traci.errors import InputError
from ocbf_traci.own_code import CODE_KEYS, UNCONTROLLED
from ocbf_traci.scenario.load import revise
from ocbf_traci.settings import METERING_KEYS, MIN_DRIVER_HEADWAY_S, Settings
from ocbf_traci.study.sweep import Loader, Methods, Sweep, cell, cells_of, setting_of, with_values

MAX_ROWS = 50_000
# The shipped drivers with the lowest objective on the paper's merge: as they come, and among
# those that do keep the CAVs' headway when held to it. docs/studies.md says how to rank them.
STRONGEST_DRIVERS = ("w99", "eidm")
STRONGEST_HELD_DRIVER = "acc"
CALIBRATED_DRIVER = "i24"  # the only one that was fitted to a real motorway
_USUAL = ("ocbf", "cbf", "slot", "steady", "human")
_METHOD = "method-"  # starts the names of its runs
_LONGEST_NAME = 100
# What the baselines run with, so that one run of theirs serves every controller's settings.
_NO_CONTROL = {
    key: Settings.model_fields[key].default
    for key in ("noise", "delay", "loss", "trigger", "log", "params", *CODE_KEYS)
    if key != "controller"
}


@dataclass(frozen=True)
class Case:
    """A row of runs.csv. Cases with the same settings share one run."""

    keys: dict[str, Any]  # what tells one row of summary.csv from another
    settings: Settings
    stem: str

    @property
    def run(self) -> str:
        """The name of the run's folder."""
        return f"{self.stem}_s{self.settings.seed}"


def plan_comparison(
    base: Settings,
    sweep: Sweep,
    seeds: int,
    load: Loader,
    *,
    named: bool,
    methods: Methods | None = None,
) -> list[Case]:
    """With no controllers or methods: the `named` one and two baselines, or else the usual five."""
    if base.gui:
        raise InputError("A study runs headless. Leave out --gui, or watch one run with `run`.")
    if not (sweep.get("controller") or methods):
        alone = named or base.controller != _USUAL[0]
        usual = (base.controller, "steady", "human") if alone else _USUAL
        sweep = {**sweep, "controller": usual[-1:] if usual[0] == "human" else usual}
    return plan_cases(base, sweep, seeds, load, methods)


def plan_cases(
    base: Settings,
    sweep: Sweep,
    seeds: int,
    load: Loader | None = None,
    methods: Methods | None = None,
) -> list[Case]:
    """Every combination, for `seeds` seeds counted from the base settings' own."""
    if seeds < 1:
        raise InputError(f"--seeds is {seeds}; give the number of seeds to run, 1 or more")
    _check_size(math.prod(len(set(map(repr, axis))) or 1 for axis in sweep.values()), seeds)
    planner = _Planner(base, sweep, load, methods or {})
    combinations: dict[tuple[Any, ...], Case] = {}
    for case in planner.cases():
        if combinations.setdefault(tuple(case.keys.values()), case) != case:
            raise InputError(f"two driver files are named {case.keys['driver']!r}; rename one")
    labels = {c.keys["label"] for c in combinations.values() if not c.stem.startswith(_METHOD)}
    if twice := sorted(labels & set(methods or ())):
        raise InputError(f"A method and a controller are both named {twice[0]}. Rename the method.")
    _check_size(len(combinations), seeds)
    revise(base, seed=base.seed + seeds - 1)
    return [
        replace(case, settings=case.settings.model_copy(update={"seed": seed}))
        for case in combinations.values()
        for seed in range(base.seed, base.seed + seeds)
    ]


def axes_in(sweep: Sweep) -> list[str]:
    """The settings that have a column in a study's tables."""
    named = (key for key, values in sweep.items() if values and key not in ("controller", "driver"))
    return list(dict.fromkeys([*STANDING, *named]))


def longest_first(runs: dict[str, Settings]) -> list[str]:
    """An order of runs that leaves no core waiting for a long one at the end."""

    def effort(name: str) -> float:
        settings = runs[name]
        quick = not settings.is_controlled and not settings.driver_headway
        return settings.demand_scale * (0.5 if quick else 1.0)

    return sorted(runs, key=effort, reverse=True)


def _check_size(combinations: int, seeds: int) -> None:
    if combinations * seeds > MAX_ROWS:
        raise InputError(
            f"{combinations:,} combinations with {seeds:,} seeds each pass the limit of "
            f"{MAX_ROWS:,} rows in a study; use fewer, or split the study with --first-seed"
        )


class _Planner:
    """Expands a sweep into a study's cases, for the human baselines and each controller."""

    def __init__(self, base: Settings, sweep: Sweep, load: Loader | None, methods: Methods) -> None:
        self._base, self._load, self._methods = base, load, methods
        self._controllers = sweep.get("controller", ())
        set_by_some = (key for each in methods.values() for key in each if key != "controller")
        self._set_by_methods = list(dict.fromkeys(set_by_some))
        self._drivers = sweep.get("driver", ())
        self._sweep = {key: list(sweep[key]) for key in axes_in(sweep) if sweep.get(key)}
        self._others = [key for key in self._sweep if key not in STANDING]
        self._names = {key: cells_of(key, self._sweep[key]) for key in self._others}
        shares = self._sweep.get("penetration", [])
        if len(set(shares)) > 1:  # what CAVs change shows only beside the same drivers without them
            shares.insert(0, 0.0)
        self._mixed = min(shares or [base.penetration]) < 1
        self._unused = {key for key in self._others if key.startswith("params.")}

    def cases(self) -> Iterator[Case]:
        for name, own in self._methods.items():
            for values in self._combinations(own["controller"], but=own):
                yield self._method_case(name, self._without_others_params({**values, **own}))
        for name in self._controllers:
            controller = revise(self._base, controller=name).controller  # in its usual letter case
            yield from self._humans() if controller == "human" else self._cavs(controller)
        if self._unused:
            raise InputError(
                f"{min(self._unused)} is not a keyword argument of any code in this study. Name "
                "your controller with --controllers MODULE:NAME, or correct the parameter's name."
            )

    def _combinations(self, controller: str, but: Container[str] = ()) -> Iterator[dict[str, Any]]:
        axes = {k: v for k, v in self._sweep.items() if concerns(k, controller) and k not in but}
        for values in product(*axes.values()):
            combination = dict(zip(axes, values, strict=True))
            if combination.get("metering") == "none":
                combination = {k: v for k, v in combination.items() if k not in METERING_KEYS[1:]}
            yield combination

    def _method_case(self, name: str, values: dict[str, Any]) -> Case:
        own = [key for key in self._methods[name] if key != "controller"]
        case = self._case(values.pop("controller"), values, "", own)
        law = "none" if "metering" in own else values.get("metering", "none")
        label = name if law == "none" else f"{name} + {law}"
        keys = case.keys | {"label": label, "method": name, "method_sets": " ".join(own)}
        return Case(keys, case.settings, _shortened(f"{_METHOD}{_slug(name)}_{case.stem}"))

    def _humans(self) -> Iterator[Case]:
        found = []
        for values in self._combinations("human"):
            at = self._settings("human", values)
            for rank, (driver, held_s, words) in enumerate(self._baselines(at)):
                own = values | {"driver": driver, "driver_headway": held_s}
                found.append((rank, self._case("human", own, words)))
        return (case for _, case in sorted(found, key=lambda each: each[0]))

    def _baselines(self, at: Settings) -> list[tuple[str, float | None, str]]:
        """Each driver, the headway that it is held to, and the words for that in its label."""
        held_s = at.driver_headway
        words = f" {held_s:g} s" if held_s and "driver_headway" not in self._sweep else ""
        baselines = [(driver, held_s, words) for driver in self._drivers or [at.driver]]
        if not (self._drivers or at.own_traffic or held_s or "driver_headway" in self._sweep):
            baselines += [(driver, None, "") for driver in (*STRONGEST_DRIVERS, CALIBRATED_DRIVER)]
            if at.headway >= MIN_DRIVER_HEADWAY_S:
                words = " at the headway" if "headway" in self._sweep else f" {at.headway:g} s"
                baselines.append((STRONGEST_HELD_DRIVER, at.headway, words))
        return baselines

    def _cavs(self, controller: str) -> Iterator[Case]:
        drivers = dict.fromkeys(self._drivers if self._mixed else ())
        for driver in drivers or [None]:
            for values in self._combinations(controller):
                values = self._without_others_params(values | {"controller": controller})
                del values["controller"]
                words = f" among {Path(driver).name}" if driver and len(drivers) > 1 else ""
                yield self._case(controller, values | ({"driver": driver} if driver else {}), words)

    def _without_others_params(self, values: dict[str, Any]) -> dict[str, Any]:
        """A controller runs once for all values of a parameter that is another's."""
        params = [key for key in values if key.startswith("params.") and key in self._sweep]
        if not params:
            return values
        bare = self._settings(values["controller"], values).model_copy(update={"params": {}})
        plugins.check(bare)
        taken = {key for key in params if _takes(bare, key, values[key])}
        self._unused -= taken
        return {key: value for key, value in values.items() if key in taken or key not in params}

    def _settings(self, controller: str, values: Mapping[str, Any]) -> Settings:
        changes = {key: value for key, value in values.items() if concerns(key, controller)}
        if controller in UNCONTROLLED:
            changes |= _NO_CONTROL | ({"penetration": 1.0} if controller == "human" else {})
        return with_values(self._base, changes | {"controller": controller}, self._load)

    def _case(
        self, controller: str, values: dict[str, Any], words: str, own: Container[str] = ()
    ) -> Case:
        settings = self._settings(controller, values)
        driver, human = Path(settings.driver).name, controller == "human"
        words += "" if settings.metering == "none" else f" + {settings.metering}"
        keys = {
            "label": f"human {driver}{words}" if human else f"{controller}{words}",
            "controller": str(controller),
            "driver": driver,
            "junction": settings.junction,
            **{key: getattr(settings, key) for key in STANDING},
            **({"penetration": 0.0} if human else {}),
            **{key: self._cell(key, values) for key in self._others if key not in own},
        }
        if self._methods:  # every row shows what it has of the settings that a method sets
            held = (key for key in self._set_by_methods if key not in keys)
            keys |= {key: cell(setting_of(settings, key)) for key in held}
            keys |= {"method": keys["label"], "method_sets": ""}
        if settings.penetration == 0:  # every controller's curve starts with the humans' run
            settings = self._settings("human", values)
        elif settings.penetration == 1 and "driver" in values and not human:
            settings = revise(settings, driver=self._base.driver)  # and every driver's ends in one
        if "alpha" in values and not settings.is_controlled:
            # α only scores these, so one run serves every α.
            settings = revise(settings, alpha=self._base.alpha)
        return Case(keys, settings, self._stem(settings, values))

    def _cell(self, key: str, values: Mapping[str, Any]) -> Any:
        return self._names[key][repr(values[key])] if key in values else None

    def _stem(self, settings: Settings, values: Mapping[str, Any]) -> str:
        """Other settings are named where they differ from the base, so that a study can grow."""
        parts = [_slug(settings.controller)]
        if settings.controller == "human" or settings.penetration < 1:
            parts.append(_slug(settings.driver))
            parts += [f"h{settings.driver_headway}"] if settings.driver_headway else []
        parts += [f"a{settings.alpha}"] if settings.is_controlled else []
        parts += ["noise"] if settings.noise else []
        parts += [f"p{settings.penetration}"] if settings.penetration < 1 else []
        parts += [f"delay{settings.delay}"] if settings.delay else []
        parts += [f"loss{settings.loss}"] if settings.loss else []
        parts += ["event"] if settings.trigger == "event" else []
        for key in sorted(self._others & values.keys()):
            if concerns(key, settings.controller) and values[key] != setting_of(self._base, key):
                value = cell(values[key])
                value = str(value).lower() if isinstance(value, bool) else value
                parts.append(_slug(f"{key}-{value}", keep=r"[a-z0-9_.-]+"))
        return _shortened("_".join([*parts, f"d{settings.demand_scale}"]))


def _shortened(stem: str) -> str:
    if len(stem) <= _LONGEST_NAME:
        return stem
    return f"{stem[: _LONGEST_NAME - 13]}-{_short_hash(stem, 12)}"


def _takes(settings: Settings, key: str, value: Any) -> bool:
    """Whether the user's code in these settings has a keyword for a parameter."""
    if not settings.own_code:
        return False
    try:
        plugins.check(revise(settings, **{key: value}))
    except InputError:
        return False
    return True


def _slug(name: str, keep: str = r"[a-z0-9]+") -> str:
    """A piece of a folder name that is safe and unique on every file system."""
    if re.fullmatch(keep, name):
        return name
    readable = re.sub(r"[^a-z0-9]+", "-", Path(name).name.lower()).strip("-")[:30]
    return f"{readable or 'x'}-{_short_hash(name, 6)}"


def _short_hash(name: str, letters: int) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:letters]
