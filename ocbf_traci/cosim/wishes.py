"""The limits and wishes that a user's files give to vehicles, and that TraCI does not tell."""

import xml.etree.ElementTree as ET
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.textfile import read_text

_NAMES = ("desiredMaxSpeed", "AccelProfile", "arrivalSpeed")


class TypeWishes(NamedTuple):
    top_speed: float = inf
    power: tuple[tuple[float, float], ...] = ()  # speeds, with the greatest acceleration at each


class Wishes:
    def __init__(self, option: Callable[[str], str]) -> None:
        self._types: dict[str, TypeWishes] = {}
        self._arrivals: dict[str, tuple[float | None, float]] = {}
        names = f"{option('additional-files')},{option('route-files')}".split(",")
        for path in (Path(name.strip()) for name in names):
            if path.is_file():
                self._read(path)

    def of_type(self, name: str) -> TypeWishes:
        # SUMO renames the type of a vehicle whose parameters were set singly.
        return self._types.get(name.partition("@")[0], TypeWishes())

    def arrival(self, vehicle: str) -> tuple[float | None, float] | None:
        """The position on its last edge, if one is given, and the speed that it wants there."""
        return self._arrivals.get(vehicle) or self._arrivals.get(vehicle.rpartition(".")[0])

    def _read(self, path: Path) -> None:
        text = read_text(path)
        if not any(name in text for name in (*_NAMES, "<include")):
            return
        for element in ET.fromstring(text[text.index("<") :]).iter():
            name = element.get("id", "")
            if (
                element.tag == "include"
                and (other := path.parent / element.get("href", "")).is_file()
            ):
                self._read(other)
            elif element.tag == "vType":
                given = {
                    key: value for each in element.iter() for key, value in each.attrib.items()
                }
                self._types[name] = TypeWishes(
                    _number(given.get("desiredMaxSpeed")) or inf, _power(given)
                )
            elif (speed := _number(element.get("arrivalSpeed"))) is not None:
                anywhere = element.get("arrivalPos") == "random"
                self._arrivals[name] = (
                    0.0 if anywhere else _number(element.get("arrivalPos")),
                    speed,
                )


def _power(given: dict[str, str]) -> tuple[tuple[float, float], ...]:
    """The lower of the two tables that a type may have."""
    speeds, *tables = (
        [float(word) for word in given.get(key, "").replace(",", " ").split()]
        for key in ("speedTable", "maxAccelProfile", "desAccelProfile")
    )
    tables = [table for table in tables if len(table) == len(speeds)]
    return tuple(
        (speed, min(rates)) for speed, *rates in zip(speeds, *tables, strict=True) if rates
    )


def _number(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:  # a word, such as "current"
        return None
