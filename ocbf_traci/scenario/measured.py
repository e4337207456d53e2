"""Read measured arrivals from a CSV file, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.settings import MAX_DURATION_S
from ocbf_traci.textfile import read_text

# What may follow a column's name, with the factor to seconds or to metres per second.
_UNITS = {
    "time": {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0},
    "speed": {"": 1.0, "ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    "lane": {"": 1.0},
    "id": {"": 1.0},
}
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPS = re.compile(r"[1-9]\d{0,2}([.,\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_DECIMAL_COMMA = re.compile(r"\d[\d.\s]*,(\d{1,2}|\d{4,})")
_NOT_IN_IDS = re.compile(r"""[\s|\\'";,<>&]""")  # SUMO refuses these


class Measured(NamedTuple):
    """One row of the file."""

    id: str
    time_s: float
    lane: str
    speed_mps: float


def read_measured(path: Path, lanes: dict[str, str], v_max: float) -> list[Measured]:
    """The arrivals in order of time. `lanes` gives the lane id for each name that may be used."""
    text = unicodedata.normalize("NFC", read_text(path))
    rows, header, delimiter = _find_table(text, path)
    unsure = _unsure_marks(rows, delimiter)
    arrivals: dict[str, Measured] = {}
    for line, cells in rows:
        if cells == header:
            continue
        try:
            arrival = _arrival(cells, header, unsure, lanes, f"m.{len(arrivals)}")
            if arrival.speed_mps > v_max:
                raise ValueError(
                    f"the speed {arrival.speed_mps:g} m/s is above v_max ({v_max:g}). Raise "
                    "v_max, or name the column 'speed (km/h)' if that is its unit"
                )
            if arrival.id in arrivals:
                raise ValueError(f"the id {arrival.id!r} is used twice. Give each row its own")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
        arrivals[arrival.id] = arrival
    if not arrivals:
        raise InputError(f"{path} has a header and no arrivals. Add a row for each vehicle.")
    return sorted(arrivals.values(), key=lambda arrival: arrival.time_s)


def _find_table(text: str, path: Path) -> tuple[list[tuple[int, list[str]]], list[str], str]:
    """The rows after the header, the header, and the delimiter that makes it one."""
    for delimiter in ",;\t|":
        rows = _rows(text, delimiter, path)
        for _, (line, cells) in zip(range(20), rows, strict=False):
            names = [column[0] for cell in cells if (column := _column(cell))]
            if {"time", "lane", "speed"} <= set(names):
                if len(names) > len(set(names)):
                    raise InputError(f"{path}, line {line}: a column appears twice. Remove one.")
                return list(rows), cells, delimiter
    raise InputError(
        f"{path} has no header with the columns time (s), lane and speed (m/s, km/h or mph). "
        "Start it with the line: time,lane,speed"
    )


def _rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from None


def _column(title: str) -> tuple[str, float] | None:
    """The name and the unit's factor of a title such as `Speed (km/h)`."""
    letters = re.sub(r"[\W_]", "", title.casefold())
    for name, units in _UNITS.items():
        if letters.startswith(name) and letters.removeprefix(name) in units:
            return name, units[letters.removeprefix(name)]
    return None


def _arrival(
    cells: list[str], header: list[str], unsure: str, lanes: dict[str, str], name: str
) -> Measured:
    if any(cells[len(header) :]):
        raise ValueError(
            "there are more cells than columns. With decimal commas, separate cells by semicolons"
        )
    row = {
        column[0]: (cell, column[1])
        for title, cell in zip(header, cells + [""] * len(header), strict=False)
        if (column := _column(title))
    }
    time_s = _number("time", *row["time"], unsure)
    if time_s > MAX_DURATION_S:
        raise ValueError(f"the time is past the limit of {MAX_DURATION_S:g} s. Count from 0")
    name = row.get("id", (name,))[0]
    if not name or _NOT_IN_IDS.search(name):
        raise ValueError(
            f"SUMO cannot use the id {name!r}. Write one without spaces or any of |\\'\";,<>&"
        )
    speed = _number("speed", *row["speed"], unsure)
    return Measured(name, time_s, _lane(row["lane"][0], lanes), speed)


def _lane(name: str, lanes: dict[str, str]) -> str:
    if name in lanes:
        return lanes[name]
    alike = {lane for other, lane in lanes.items() if other.casefold() == name.casefold()}
    if len(alike) != 1:
        raise ValueError(f"{name!r} is not an entry lane. Use one of {', '.join(lanes)}")
    return alike.pop()


def _number(name: str, text: str, factor: float, unsure: str) -> float:
    """`unsure` holds the marks that, before three digits, might group thousands in this file."""
    if (grouped := _ONE_GROUP.fullmatch(text)) and grouped[1] in unsure and name == "time":
        raise ValueError(
            f"the time {text!r} could be {text.replace(grouped[1], '')} or "
            f"{text.replace(',', '.')}. Save the file without thousands separators"
        )
    plain = text
    if not _NUMBER.fullmatch(text) and (grouped := _GROUPS.fullmatch(text)):
        plain = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"the {name} {text!r} is not a number of 0 or more. Write one like 12.5")
    return round(float(plain.replace(",", ".")) * factor, 6)


def _unsure_marks(rows: list[tuple[int, list[str]]], delimiter: str) -> str:
    if any(_DECIMAL_COMMA.fullmatch(cell) for _, cells in rows for cell in cells):
        return "."
    return "" if delimiter == ";" else ","
