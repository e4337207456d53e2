"""Gather a run's settings: the scenario's, then the user's file's, then the overrides."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError
from ocbf_traci.own_code import CONTROLLERS, OwnCode
from ocbf_traci.results.files import read_toml
from ocbf_traci.scenario.own import referenced_files
from ocbf_traci.scenario.shipped import DRIVERS, SCENARIO_FOLDER, SCENARIOS
from ocbf_traci.scenario.sumocfg import Sumocfg, locate
from ocbf_traci.scenario.validation import suggestion, validate
from ocbf_traci.settings import MAX_DURATION_S, METERING_KEYS, OWN_DRIVERS, PATH_KEYS, Settings
from ocbf_traci.textfile import read_text

DEFAULT_DURATION_S = 600.0
SUMO_SEED = 23423  # what plain `sumo` takes when it is given none
NO_SPEED_LIMIT = 100.0  # m/s: above any lane's or vehicle's own

_WORDS = (
    *("junction", "backend", "solver", "trigger", "class_k", "normalisation", "fcd_format"),
    *("signals", "metering"),
)
_LISTS = ("routes", "zones", "cav_types", "signals_at")
_RUN_ONLY = (
    *("scenario", "junction", "sumocfg", "nodes", "edges", "connections", "turn_acceleration"),
    *("routes", "streams", "arrivals", "entry_speed", "demand_scale", "duration", "step"),
    *("drain_limit", "stall_limit", "backend", "gui", "gui_speed", "fcd", "fcd_format"),
    *("driver", "driver_headway", "departure_jitter", "out"),
    *("circuit", "circuit_vehicles", "circuit_gap"),
)
_BEFORE_THE_START = {
    **dict.fromkeys(("signals", "signals_at"), "another network or other signal programs"),
    **dict.fromkeys(METERING_KEYS, "induction loops"),
}


def load_settings(scenario: str | Path | None = None, **overrides: Any) -> Settings:
    """The settings of a shipped scenario or a TOML file, with `overrides` on top."""
    return validate(*_gather(scenario, overrides))


def load_road(scenario: str | Path | None = None, **overrides: Any) -> Settings:
    """As load_settings, for looking at a road, which needs no demand."""
    return validate(*_gather(scenario, overrides), demand=False)


def attached_settings(**overrides: Any) -> Settings:
    """The settings for control of a simulation that the user runs. They must include `net`."""
    for key in overrides:
        if key in _RUN_ONLY:
            raise InputError(
                f"{key} does not apply to attach(): your own simulation decides that. Leave it out."
            )
    overrides.setdefault("v_max", NO_SPEED_LIMIT)
    settings = load_road(driver=OWN_DRIVERS, **overrides)
    for key, needs in _BEFORE_THE_START.items():
        if getattr(settings, key) != Settings.model_fields[key].default:
            raise InputError(
                f"{key} does not apply to attach(): it needs {needs}, which SUMO loads only as it "
                f"starts. Use run(sumocfg=..., {key}=...), or leave it out."
            )
    return settings


def _gather(
    scenario: str | Path | None, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The raw values, and the place in a file that each came from."""
    values: dict[str, Any] = {}
    sources: dict[str, str] = {}
    if scenario is not None and str(scenario).strip().casefold() in SCENARIOS:
        values["scenario"] = str(scenario).strip().casefold()
    elif scenario is not None:
        path = _scenario_file(scenario)
        values = read_toml(path)
        if not values:
            raise InputError(f"{path} holds no settings. Add some, such as alpha = 0.25.")
        sources = _places(path, values)
        values = _tidy(values, path.parent, sources)
    values = _with_params(values | _tidy(overrides, Path.cwd(), {}))
    sources = {key: place for key, place in sources.items() if key not in overrides}
    return _with_defaults(values, sources), sources


def revise(settings: Settings, **changes: Any) -> Settings:
    """A checked copy with some settings changed."""
    return validate(_with_params(settings.model_dump() | _tidy(changes, Path.cwd(), {})), {})


def _with_params(values: dict[str, Any]) -> dict[str, Any]:
    """Put each `params.NAME` into the table `params`."""
    for key in [key for key in values if key.startswith("params.")]:
        given, value = values.get("params", {}), values.pop(key)
        if isinstance(given, Mapping):
            values["params"] = {**given, key.removeprefix("params."): _as_in_toml(value)}
    return values


def _as_in_toml(value: Any) -> Any:
    """The command line gives numbers and truth values as text."""
    try:
        read = tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value
    except tomllib.TOMLDecodeError:
        return value
    return read if isinstance(read, int | float) else value


def input_files(settings: Settings) -> list[Path]:
    """Every file of the user's that a run reads."""
    names = [settings.sumocfg, settings.net, settings.nodes, settings.edges, settings.connections]
    names += [settings.arrivals, *settings.routes]
    if settings.driver not in (*DRIVERS, OWN_DRIVERS):
        names.append(settings.driver)
    files = [Path(name) for name in names if name]
    return list(dict.fromkeys(files + referenced_files(settings)))


def _scenario_file(scenario: str | Path) -> Path:
    path = locate(str(scenario), Path.cwd())
    if not path.exists():
        raise InputError(
            f"The scenario {scenario} is neither a file nor one of {', '.join(SCENARIOS)}."
            + suggestion(str(scenario), SCENARIOS)
        )
    if path.suffix.casefold() in (".sumocfg", ".xml"):
        raise InputError(f"{path} is not a TOML scenario. Give it to --sumocfg, --net or --routes.")
    return path


def _places(path: Path, values: Mapping[str, Any]) -> dict[str, str]:
    """Where each key stands in its file, for messages."""
    text = read_text(path)
    places = {}
    for key in values:
        found = list(re.finditer(rf"^[ \t\[]*{re.escape(key)}[ \t]*[=\]]", text, re.MULTILINE))
        line = text.count("\n", 0, found[0].start()) + 1 if len(found) == 1 else None
        places[key] = f"{path}, line {line}" if line else str(path)
    return places


def _tidy(values: Mapping[str, Any], folder: Path, sources: Mapping[str, str]) -> dict[str, Any]:
    """Give names their usual letter case, and make paths absolute."""
    tidy = {}
    for key, value in values.items():
        if key in _LISTS and isinstance(value, str | os.PathLike):
            value = [value]
        try:
            if key in _LISTS and isinstance(value, list | tuple):
                tidy[key] = [_tidy_value(key, entry, folder) for entry in value]
            else:
                tidy[key] = _tidy_value(key, value, folder)
        except InputError as error:
            raise InputError(f"{sources[key]}: {error}" if key in sources else str(error)) from None
    return tidy


def _tidy_value(key: str, value: Any, folder: Path) -> Any:
    if key in _LISTS and type(value) is int:  # SUMO's ids are often digits
        value = str(value)
    if isinstance(value, OwnCode) or not isinstance(value, str | os.PathLike):
        return value
    text = os.fsdecode(value).strip()
    word = text.casefold()
    if key in _WORDS or (key == "driver" and word in (*DRIVERS, OWN_DRIVERS)):
        return word
    if key == "controller" and ":" not in text:
        if word not in CONTROLLERS:
            raise InputError(
                f"controller = {text!r} is not one of {', '.join(CONTROLLERS)} or MODULE:NAME."
                + suggestion(text, CONTROLLERS)
            )
        return word
    if key not in PATH_KEYS:
        return text
    path = locate(text, folder)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return str(path)
    if key == "driver":
        raise InputError(
            f"driver = {text!r} is neither a file nor one of {', '.join(DRIVERS)}."
            + suggestion(text, DRIVERS)
        )
    raise InputError(f"{key}: there is no file {path}. Check the path.")


def _with_defaults(values: dict[str, Any], sources: Mapping[str, str]) -> dict[str, Any]:
    road = values.get("sumocfg") or values.get("net") or values.get("nodes")
    if road:
        defaults: dict[str, Any] = {"scenario": Path(str(road)).name.split(".")[0]}
    else:
        name = str(values.get("scenario", "merge")).casefold()
        if name not in SCENARIOS:
            where = f"{sources['scenario']}: " if "scenario" in sources else ""
            raise InputError(
                f"{where}scenario = {values['scenario']!r} is not one of {', '.join(SCENARIOS)}, "
                f"and no net or nodes give a road.{suggestion(name, SCENARIOS)}"
            )
        values = values | {"scenario": name}
        defaults = read_toml(SCENARIO_FOLDER / name / "scenario.toml")
    if values.get("sumocfg") or values.get("routes"):
        defaults |= {"driver": OWN_DRIVERS, "streams": (), "circuit": None, "seed": SUMO_SEED}
        if values.get("sumocfg") or values.get("net"):
            defaults["v_max"] = NO_SPEED_LIMIT
    elif not values.get("arrivals"):
        defaults.setdefault("duration", DEFAULT_DURATION_S)
    if isinstance(values.get("sumocfg"), str):
        config = Sumocfg(Path(values["sumocfg"]))
        defaults["step"] = round(config.number("step-length", 1.0), 3)  # as SUMO does
        defaults["seed"] = int(config.number("seed", SUMO_SEED))
        # A very late end is a way to say "until the road is empty".
        if config.duration_s <= MAX_DURATION_S:
            defaults["duration"] = config.duration_s
    return defaults | values
