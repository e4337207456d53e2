"""The limits and wishes that a user's files give to vehicles, and that TraCI does not tell."""

import xml.etree.ElementTree as ET
from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.scenario.xmlfile import read_xml
from ocbf_traci.textfile import read_text

_NAMES = (
    *("desiredMaxSpeed", "AccelProfile", "actionStepLength", "refId"),
    *("arrivalSpeed", "arrivalLane", "<include", "EIDM", "startupDelay"),
    *("KraussPS", "mass", "maxSpeedLat", "departEdge", "arrivalEdge"),
)
_NESTED_MODEL = "carFollowing-"
_FILES = ("additional-files", "route-files", "load-state")


class TypeWishes(NamedTuple):
    """Of a vType."""

    top_speed: float = inf
    power: tuple[tuple[float, float], ...] = ()  # speeds, with the greatest acceleration at each
    model: str = ""  # of car following
    startup_delay_s: float = 0.0
    # TraCI cannot tell a value that was given from the same one as SUMO's default.
    has_mass: bool = False
    has_sideways_speed: bool = False

    @property
    def is_eidm(self) -> bool:
        return self.model == "EIDM"


class ArrivalWishes(NamedTuple):
    """Of a vehicle or a flow."""

    edge: int  # its number in the route
    position: str  # as SUMO's files give it
    speed: float | None
    lane: str  # as SUMO's files give it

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
        self._spans: dict[tuple[bool, str], slice] = {}  # the part of its route that each drives
        self._ids: set[tuple[bool, str]] = set()  # each with whether it is a flow's
        self._plain = TypeWishes(model=option("carfollow.model"))
        self._clone_suffix = option("scale-suffix")
        self._read_already: set[Path] = set()
        self._skipped: list[Path] = []
        for name in ",".join(map(option, _FILES)).split(","):
            self._read(Path(name.strip()))
        # The other files matter only for a type's own model, or an id that looks like a clone's.
        if (
            self._vehicles
            or self._flows
            or self._spans
            or self._plain.model in ("EIDM", "KraussPS")
        ):
            for path in self._skipped:
                self._note_all(path)

    def of_type(self, name: str) -> TypeWishes:
        # SUMO renames the type of a vehicle whose parameters were set singly.
        return self._types.get(name.partition("@")[0], self._plain)

    def model_of(self, name: str) -> str:
        """A vType's model of car following. Only this needs every file to have been read."""
        while self._skipped:
            if "arFollow" in read_text(path := self._skipped.pop()):
                self._note_all(path)
        return self.of_type(name).model

    def arrival(self, vehicle: str) -> ArrivalWishes | None:
        if not (self._vehicles or self._flows):
            return None
        is_flow, name = self._origin(vehicle)
        return (self._flows if is_flow else self._vehicles).get(name)

    def driven(self, vehicle: str, route: Sequence[str]) -> Sequence[str]:
        """From its departEdge to its arrivalEdge. SUMO does not tell one that it drew at random."""
        return route[self._spans.get(self._origin(vehicle), slice(None))] if self._spans else route

    def _origin(self, vehicle: str) -> tuple[bool, str]:
        """Whether a flow brought it, and the id of that flow or else of its own element.

        To scale the demand up, SUMO clones a vehicle, and adds a suffix and a number to its id.
        """
        if (False, vehicle) in self._ids:
            return False, vehicle
        if (flow := (True, vehicle.rpartition(".")[0])) in self._ids:
            return flow
        for end in range(len(vehicle) - 1, len(vehicle.rstrip("0123456789")) - 1, -1):
            original = (False, vehicle[:end].removesuffix(self._clone_suffix))
            if vehicle[:end].endswith(self._clone_suffix) and original in self._ids:
                return original
        return False, vehicle

    def _read(self, path: Path) -> None:
        if not path.is_file() or path.resolve() in self._read_already:
            return
        self._read_already.add(path.resolve())
        text = read_text(path)
        if any(name in text for name in _NAMES):
            self._note_all(path)
        else:
            self._skipped.append(path)

    def _note_all(self, path: Path) -> None:
        for element in read_xml(path).iter():
            if element.tag == "include":
                self._read(path.parent / element.get("href", ""))
            elif element.tag == "vType":
                self._note_type(element)
            elif element.tag in ("vehicle", "trip", "flow"):
                self._note_span(element)
                self._note_arrival(element)

    def _note_span(self, element: ET.Element) -> None:
        self._ids.add(key := (element.tag == "flow", element.get("id", "")))
        first, last = (element.get(each, "") for each in ("departEdge", "arrivalEdge"))
        if first.isdecimal() or last.isdecimal():
            self._spans[key] = slice(
                int(first) if first.isdecimal() else None,
                int(last) + 1 if last.isdecimal() else None,
            )

    def _note_type(self, element: ET.Element) -> None:
        given = {key: value for each in element.iter() for key, value in each.attrib.items()}
        if action_step_s := _number(given.get("actionStepLength")):
            self.action_steps_s[element.get("id", "")] = action_step_s
        base = self.of_type(element.get("refId", ""))
        nested = (each.tag for each in element if each.tag.startswith(_NESTED_MODEL))
        delay_s = _number(given.get("startupDelay"))
        self._types[element.get("id", "")] = TypeWishes(
            _number(given.get("desiredMaxSpeed")) or base.top_speed,
            _power(given) or base.power,
            next(nested, given.get("carFollowModel", base.model)).removeprefix(_NESTED_MODEL),
            base.startup_delay_s if delay_s is None else delay_s,
            "mass" in given or base.has_mass,
            "maxSpeedLat" in given or base.has_sideways_speed,
        )

    def _note_arrival(self, element: ET.Element) -> None:
        speed = _number(element.get("arrivalSpeed"))
        lane = element.get("arrivalLane", "current")
        if speed is not None or lane != "current":
            edge = _number(element.get("arrivalEdge"))
            table = self._flows if element.tag == "flow" else self._vehicles
            table[element.get("id", "")] = ArrivalWishes(
                -1 if edge is None else int(edge),
                element.get("arrivalPos", ""),
                speed,
                lane,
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


NO_FILES = RouteFileAttributes(lambda name: "")
