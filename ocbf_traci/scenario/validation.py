"""Turn raw values into Settings, or into a message that names the key and the remedy."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ocbf_traci.errors import InputError
from ocbf_traci.settings import OWN_DRIVERS, Settings, Stream

MAX_VEHICLES = 1_000_000


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing if none is near."""
    nearest = difflib.get_close_matches(word.casefold(), list(choices), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def validate(
    values: Mapping[str, Any], sources: Mapping[str, str], *, demand: bool = True
) -> Settings:
    """`sources` names, for a key that came from a file, the place in that file."""
    for key, value in values.items():
        field = Settings.model_fields.get(key)
        # Pydantic would take true for 1.
        if field and isinstance(value, bool) and field.annotation is not bool:
            where = f"{sources[key]}: " if key in sources else ""
            raise InputError(f"{where}{key} cannot be true or false ({field.description}).")
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, sources) for problem in error.errors())
        raise InputError("\n".join(list(problems)[:5])) from None
    if conflict := _road_conflict(settings) or (demand and _traffic_conflict(settings)):
        key, message = conflict
        if key not in sources and "v_max" in message:  # the speeds are the shipped scenario's
            key = "v_max"
        raise InputError(f"{sources[key]}: {message}" if key in sources else message)
    return settings


def _explain(problem: ErrorDetails, sources: Mapping[str, str]) -> str:
    location = problem["loc"]
    if not location:
        message = problem["msg"].removeprefix("Value error, ")
        files = [place for key, place in sources.items() if key in message.split()]
        return f"{files[0]}: {message}." if files else f"{message}."
    where = f"{sources[str(location[0])]}: " if location[0] in sources else ""
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if location[0] == "params" and len(location) > 2 and location[2] != "[key]":
        return (
            f"{where}params.{location[1]} = {problem['input']!r} is not allowed: it must be one "
            "finite number, text, true or false. Give your code anything else in Python."
        )
    in_stream = location[0] == "streams" and len(location) > 2
    fields = Stream.model_fields if in_stream else Settings.model_fields
    name = str(location[2 if in_stream else 0])
    if problem["type"] == "extra_forbidden":
        hint = suggestion(name, fields) or " docs/settings.md lists the settings."
        if in_stream and name in Settings.model_fields:
            hint = " Move it above the first [table] of the file."
        return f"{where}{key} is not a setting.{hint}"
    meaning = fields[name].description
    if problem["type"] == "missing":
        return f"{where}{key} is missing ({meaning})."
    rule = problem["msg"].replace("Input should", "it must").replace("valid tuple", "list")
    if problem["type"] == "float_parsing":
        rule = "it must be a number, written with a decimal point and no unit"
    if name == "streams":
        rule = "start each stream with the line [[streams]]"
    return f"{where}{key} = {problem['input']!r} is not allowed: {rule} ({meaning})."


def _traffic_conflict(settings: Settings) -> tuple[str, str] | None:
    """A key that does not fit the others, and why."""
    if abs(settings.step * 1000 - round(settings.step * 1000)) > 1e-6:
        return "step", f"step = {settings.step:g}: SUMO counts in milliseconds. Round it to 0.001."
    if settings.metering != "none" and settings.is_controlled:
        return "metering", (
            f"metering = {settings.metering} is a baseline for SUMO's drivers, and the CAVs of "
            f"{settings.controller} would not stop at the meter. Use --controller human, steady or "
            "uncoordinated."
        )
    return _own_traffic_conflict(settings) if settings.own_traffic else _demand_conflict(settings)


def _road_conflict(settings: Settings) -> tuple[str, str] | None:
    if misplaced := sorted(settings.labels.keys() & Settings.model_fields.keys()):
        return "labels", f"{misplaced[0]} is under [labels]. Move it above the first [table]."
    roads = [key for key in ("sumocfg", "net", "nodes") if getattr(settings, key)]
    if len(roads) > 1:
        return roads[1], f"{' and '.join(roads)} each give a road. Name only one of them."
    if bool(settings.nodes) != bool(settings.edges) or (
        settings.connections and not settings.nodes
    ):
        return "edges", "Plain files need both nodes and edges. Name them both."
    if settings.junction and (settings.sumocfg or settings.net):
        return "junction", "junction: your network has its own rules. Leave the option out."
    if settings.sumocfg and settings.routes:
        return "routes", "sumocfg names its own routes. Leave routes out, or use net with routes."
    return None


def _own_traffic_conflict(settings: Settings) -> tuple[str, str] | None:
    given = {
        "driver": settings.driver != OWN_DRIVERS,
        "driver_headway": settings.driver_headway,
        "streams": settings.streams,
        "arrivals": settings.arrivals,
        "circuit": settings.circuit,
    }
    for key, value in given.items():
        if value:
            return key, (
                f"{key} does not apply: your route files supply the vehicles and their vTypes. "
                "Leave it out."
            )
    return None


def _demand_conflict(settings: Settings) -> tuple[str, str] | None:
    if not (settings.streams or (settings.circuit or "").strip()):
        return "streams", "There is no demand. Give --routes FILE, or [[streams]] in a scenario."
    if settings.driver == OWN_DRIVERS:
        return "driver", "driver = own needs your own route files. Name a driver, such as w99."
    if settings.arrivals:
        if settings.circuit or any(stream.humans_only for stream in settings.streams):
            return "arrivals", (
                "Measured arrivals cannot be used with a circuit, or a stream that is humans_only. "
                "Choose another scenario."
            )
        if settings.demand_scale != 1:
            return "demand_scale", "demand_scale cannot scale measured arrivals. Leave it out."
        return None
    if settings.departure_jitter and not any(each.timing == "even" for each in settings.streams):
        return "departure_jitter", (
            "departure_jitter shifts route files, measured arrivals and even streams. These "
            "starts are drawn anew for each seed already, so leave it out."
        )
    if settings.duration is None:
        return "duration", "duration is missing. Say for how many seconds vehicles arrive."
    for stream in settings.streams:
        slowest, fastest = stream.entry_speed or settings.entry_speed
        key = "streams" if stream.entry_speed else "entry_speed"
        speeds = f"entry_speed = [{slowest:g}, {fastest:g}] of lane {stream.lane}"
        if slowest > fastest:
            return key, f"{speeds}: put the lower speed first."
        if fastest > settings.v_max:
            return key, f"{speeds} is above v_max ({settings.v_max:g}). Lower it, or raise v_max."
    rate_vph = sum(stream.rate_vph for stream in settings.streams) * settings.demand_scale
    vehicles = rate_vph * settings.duration / 3600
    if vehicles > MAX_VEHICLES:
        return "duration", (
            f"This demand brings about {vehicles:,.0f} vehicles, and the limit for one run is "
            f"{MAX_VEHICLES:,}. Lower duration or demand_scale, and use more seeds."
        )
    return None
