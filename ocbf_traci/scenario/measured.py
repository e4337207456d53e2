"""Read measured arrivals from a CSV file, as a spreadsheet saves it."""

import re
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.tables import Row, Table
from ocbf_traci.settings import MAX_DURATION_S

# What may follow a column's name, with the factor to seconds or to metres per second.
_COLUMNS = {
    "time": {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0},
    "speed": {"": 1.0, "ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    "lane": {"": 1.0},
    "id": {"": 1.0},
}
_HEADER = (
    "the columns time (s), lane and speed (m/s, km/h or mph). "
    "Start it with the line: time,lane,speed"
)
_NOT_IN_IDS = re.compile(r"""[\s|\\'";,<>&]""")  # SUMO refuses these


class Measured(NamedTuple):
    """One row of the file."""

    id: str
    time_s: float
    lane: str
    speed_mps: float


def read_measured(path: Path, lanes: dict[str, str], v_max: float) -> list[Measured]:
    """The arrivals in order of time. `lanes` gives the lane id for each name that may be used."""
    table = Table(path, _COLUMNS, {"time", "lane", "speed"}, _HEADER)
    arrivals: dict[str, Measured] = {}
    for line, row in table:
        try:
            arrival = _arrival(table, row, lanes, f"m.{len(arrivals)}")
            if arrival.speed_mps > v_max:
                raise ValueError(
                    f"the speed {arrival.speed_mps:g} m/s is above v_max ({v_max:g}). Raise "
                    "v_max, or name the column 'speed (km/h)' if that is its unit"
                )
            if arrival.id in arrivals:
                raise ValueError(f"the id {arrival.id!r} is used twice. Give each row its own")
        except ValueError as error:
            raise table.fault(line, error) from None
        arrivals[arrival.id] = arrival
    if not arrivals:
        raise InputError(f"{path} has a header and no arrivals. Add a row for each vehicle.")
    return sorted(arrivals.values(), key=lambda arrival: arrival.time_s)


def _arrival(table: Table, row: Row, lanes: dict[str, str], name: str) -> Measured:
    time_s = table.number(row, "time")
    if time_s > MAX_DURATION_S:
        raise ValueError(f"the time is past the limit of {MAX_DURATION_S:g} s. Count from 0")
    name = row.get("id", (name,))[0]
    if not name or _NOT_IN_IDS.search(name):
        raise ValueError(
            f"SUMO cannot use the id {name!r}. Write one without spaces or any of |\\'\";,<>&"
        )
    speed = table.number(row, "speed", may_be_large=False)
    return Measured(name, time_s, _lane(row["lane"][0], lanes), speed)


def _lane(name: str, lanes: dict[str, str]) -> str:
    if name in lanes:
        return lanes[name]
    alike = {lane for other, lane in lanes.items() if other.casefold() == name.casefold()}
    if len(alike) != 1:
        raise ValueError(f"{name!r} is not an entry lane. Use one of {', '.join(lanes)}")
    return alike.pop()
