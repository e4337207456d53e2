"""The limits and wishes that a user's files give to vehicles, and that TraCI does not tell."""

import xml.etree.ElementTree as ET
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.scenario.xmlfile import read_xml
from ocbf_traci.textfile import read_text

_NAMES = (
    *("desiredMaxSpeed", "AccelProfile", "actionStepLength", "refId"),
    *("arrivalSpeed", "arrivalLane", "<include", "EIDM", "startupDelay"),
)
_FILES = ("additional-files", "route-files", "load-state")


class TypeWishes(NamedTuple):
    """Of a vType."""

    top_speed: float = inf
    power: tuple[tuple[float, float], ...] = ()  # speeds, with the greatest acceleration at each
    is_eidm: bool = False
    startup_delay_s: float = 0.0


class ArrivalWishes(NamedTuple):
    """Of a vehicle or a flow."""

    edge: int  # its number in the route
    position: str  # as SUMO's files give it
    speed: float | None
    names_a_lane: bool

    def position_on(self, length_m: float) -> float:
        """Where a random position is asked for, the first that it can be."""
        position = _number(self.position)
        if position is None:
            return {"random": 0.0, "center": length_m / 2}.get(self.position, length_m)
        return min(position, length_m) if position >= 0 else length_m + position


class RouteFileAttributes:
    """Reads the route and additional files that SUMO has been given."""

    def __init__(self, option: Callable[[str], str]) -> None:
        self.action_steps_s: dict[str, float] = {}  # by type
        self._types: dict[str, TypeWishes] = {}
        self._vehicles: dict[str, ArrivalWishes] = {}
        self._flows: dict[str, ArrivalWishes] = {}
        self._read_already: set[Path] = set()
        for name in ",".join(map(option, _FILES)).split(","):
            self._read(Path(name.strip()))

    def of_type(self, name: str) -> TypeWishes:
        # SUMO renames the type of a vehicle whose parameters were set singly.
        return self._types.get(name.partition("@")[0], TypeWishes())

    def arrival(self, vehicle: str) -> ArrivalWishes | None:
        return self._vehicles.get(vehicle) or self._flows.get(vehicle.rpartition(".")[0])

    def _read(self, path: Path) -> None:
        if not path.is_file() or path.resolve() in self._read_already:
            return
        self._read_already.add(path.resolve())
        text = read_text(path)
        if not any(name in text for name in _NAMES):
            return
        for element in read_xml(path).iter():
            if element.tag == "include":
                self._read(path.parent / element.get("href", ""))
            elif element.tag == "vType":
                self._note_type(element)
            elif element.tag in ("vehicle", "trip", "flow"):
                self._note_arrival(element)

    def _note_type(self, element: ET.Element) -> None:
        given = {key: value for each in element.iter() for key, value in each.attrib.items()}
        if action_step_s := _number(given.get("actionStepLength")):
            self.action_steps_s[element.get("id", "")] = action_step_s
        base = self.of_type(element.get("refId", ""))
        self._types[element.get("id", "")] = TypeWishes(
            _number(given.get("desiredMaxSpeed")) or base.top_speed,
            _power(given) or base.power,
            given.get("carFollowModel", "EIDM" if base.is_eidm else "") == "EIDM"
            or element.find("carFollowing-EIDM") is not None,
            _number(given.get("startupDelay")) or base.startup_delay_s,
        )

    def _note_arrival(self, element: ET.Element) -> None:
        speed = _number(element.get("arrivalSpeed"))
        names_a_lane = element.get("arrivalLane", "current") != "current"
        if speed is not None or names_a_lane:
            edge = _number(element.get("arrivalEdge"))
            table = self._flows if element.tag == "flow" else self._vehicles
            table[element.get("id", "")] = ArrivalWishes(
                -1 if edge is None else int(edge),
                element.get("arrivalPos", ""),
                speed,
                names_a_lane,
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
