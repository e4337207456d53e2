"""The values that a study tries for each setting: checked, and named for its tables."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ocbf_traci.comparison.axes import concerns
from ocbf_traci.errors import InputError
from ocbf_traci.own_code import CODE_KEYS, OwnCode
from ocbf_traci.scenario.load import revise
from ocbf_traci.settings import PATH_KEYS, Settings

Sweep = Mapping[str, Sequence[Any]]  # by setting; one that is left out keeps the base's value
Methods = Mapping[str, Mapping[str, Any]]  # by name, each with the settings that make it
Loader = Callable[..., Settings]  # the user's settings, loaded again with some others on top

# These bring defaults of their own, so the settings are loaded anew for each value.
ROAD_KEYS = ("scenario", "sumocfg", "net", "routes", "nodes", "arrivals")
_DEEPEST = 4
_FIXED = {
    "seed": "Give --seeds N and --first-seed SEED.",
    "gui": "A study runs headless.",
}


def checked_sweep(
    load: Loader, given: Iterable[tuple[str, Sequence[Any]]]
) -> tuple[Settings, Sweep]:
    """The base settings, and the values as the settings hold them. A key may come twice."""
    raw: dict[str, list[Any]] = {}
    for key, values in given:
        if not isinstance(key, str) or key == "params.":
            raise InputError(f"{key!r} cannot be varied. Name a setting, or params.NAME.")
        if key in _FIXED:
            raise InputError(f"{key} cannot be varied. {_FIXED[key]}")
        if not values:
            raise InputError(f"{key} has no values to try. Give some, such as {key}=A,B.")
        raw.setdefault(key, []).extend(_unset(key, value) for value in values)
    road = {key: values[0] for key, values in raw.items() if key in ROAD_KEYS}
    base = load(**road, metering="none")
    if (law := _metering(load, road)) != "none":  # its rows stand beside those without a meter
        raw.setdefault("metering", ["none", law])
    sweep = {}
    for key, values in raw.items():
        who = {} if concerns(key, "ocbf") else {"controller": "human", "metering": "alinea"}
        checked = [setting_of(with_values(base, who | {key: each}, load), key) for each in values]
        if key == "scenario":  # the setting holds only the name of what a file describes
            checked = [str(value) for value in values]
        checked = _told_apart(checked) if key in CODE_KEYS else checked
        sweep[key] = [each for place, each in enumerate(checked) if each not in checked[:place]]
    return base, sweep


def checked_methods(given: object, base: Settings, load: Loader) -> Methods:
    """Each named method's settings, as the settings hold them."""
    example = 'such as {"Mine": {"controller": "ocbf", "headway": 1.2}}'
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(f"methods must give each name a dict of settings, {example}.")
    methods = {}
    for name, raw in given.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"methods: {name!r} is no name. Give one line of text, {example}.")
        if fixed := [key for key in raw if key in _FIXED or not isinstance(key, str)]:
            raise InputError(f"The method {name} cannot set {fixed[0]!r}. Leave it out.")
        values = {key: _unset(key, value) for key, value in raw.items()}
        try:
            own = with_values(base, values, load)
        except InputError as error:
            raise InputError(f"The method {name}: {error}") from None
        if idle := [
            key for key in values if key != "controller" and not concerns(key, own.controller)
        ]:
            raise InputError(
                f"The method {name}: {idle[0]} has no effect under {own.controller}. Leave it out, "
                "or name another controller."
            )
        checked = {
            key: setting_of(own, key) for key in ("controller", *values) if key != "scenario"
        }
        methods[name] = values | checked
    return methods


def with_values(base: Settings, values: Mapping[str, Any], load: Loader | None) -> Settings:
    roads = {key: value for key, value in values.items() if key in ROAD_KEYS}
    if roads and load:
        base = load(**roads, metering="none").model_copy(update={"seed": base.seed})
        values = {key: value for key, value in values.items() if key not in roads}
    return revise(base, **values)


def setting_of(settings: Settings, key: str) -> Any:
    if key.startswith("params."):
        return settings.params.get(key.removeprefix("params."))
    return getattr(settings, key)


def cell(value: Any) -> Any:
    """A value as a table holds it. An empty cell is for a row that the setting does not concern."""
    if value is None or value == "":
        return "none"
    if isinstance(value, tuple | list | dict):
        return json.dumps(to_jsonable_python(value), ensure_ascii=False)
    return str(value) if isinstance(value, str) else value


def cells_of(key: str, values: Sequence[Any]) -> dict[str, Any]:
    """Each value's cell, by its repr. A file has only as much of its path as it needs."""
    whole = {repr(value): cell(value) for value in values}
    if key not in (*PATH_KEYS, "scenario"):
        return whole
    files = {repr(value): value if isinstance(value, tuple) else (value,) for value in values}
    for depth in range(1, _DEEPEST):
        short = {
            value: " ".join("/".join(Path(name).parts[-depth:]) for name in names if name) or "none"
            for value, names in files.items()
        }
        if len(set(short.values())) == len(whole):
            return short
    return whole


def _metering(load: Loader, road: Mapping[str, Any]) -> str:
    try:
        return load(**road).metering
    except InputError:  # a single run takes a meter only with a baseline
        return load(**road, controller="human").metering


def _unset(key: str, value: Any) -> Any:
    """The command line has no other way to write a setting that is left out."""
    field = Settings.model_fields.get(key)
    optional = field is not None and field.default is None
    return None if optional and isinstance(value, str) and value.casefold() == "none" else value


def _told_apart(rules: list[Any]) -> list[Any]:
    """Number the functions that have one name, as lambdas do. A name stands for a row."""
    named = {name: name for name in rules if not isinstance(name, OwnCode)}
    distinct = []
    for rule in rules:
        if isinstance(rule, OwnCode):
            name, number = str(rule), 1
            while name in named and getattr(named[name], "code", None) is not rule.code:
                number += 1
                name = f"{rule} {number}"
            rule = named[name] = OwnCode(rule.code, name)
        distinct.append(rule)
    return distinct
