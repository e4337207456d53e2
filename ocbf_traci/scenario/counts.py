"""Read measured traffic counts from a CSV file."""

import re
from pathlib import Path
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Network
from ocbf_traci.scenario.tables import Row, Table

_NAME = {"": 1.0, "id": 1.0}
_HOURLY = dict.fromkeys(("", "vph", "vehh", "vehiclesh", "perhour"), 1.0)
_COLUMNS = {"edge": _NAME, "to": _NAME | {"edge": 1.0}, "count": _HOURLY}
_HEADER = "the columns edge and count (vehicles/h). Start it with the line: edge,count"
MOST_VPH = 20_000.0


class Count(NamedTuple):
    """The vehicles an hour on an edge, or that go from it to another."""

    edge: str
    to: str  # empty for all on the edge
    vph: float


def read_counts(path: Path, network: Network) -> list[Count]:
    table = Table(path, _COLUMNS, {"edge", "count"}, _HEADER)
    counts: dict[tuple[str, str], Count] = {}
    for line, row in table:
        try:
            count = _count(table, row, network)
            if counts.setdefault(count[:2], count) is not count:
                raise ValueError(f"the edge {count.edge} is counted twice. Keep one row for it")
        except ValueError as error:
            raise table.fault(line, error) from None
    if not any(each.vph for each in counts.values()):
        raise InputError(f"{path} has no count above 0. Add a row for each counted road.")
    return list(counts.values())


def _count(table: Table, row: Row, network: Network) -> Count:
    if re.fullmatch(r"[1-9]\d?[.,]\d{3}", text := row["count"][0]):
        raise ValueError(f"the count {text!r} is ambiguous. Write it without a thousands separator")
    if (vph := table.number(row, "count")) > MOST_VPH:
        raise ValueError(
            f"the count {vph:g} is over {MOST_VPH:g}. Give vehicles an hour, not a day"
        )
    edges, to = _edges_named(row["edge"][0], network), row.get("to", ("",))[0]
    if not to:
        return Count(max(edges, key=lambda name: network.edges[name].length), "", vph)
    targets = _edges_named(to, network)
    for name in edges:
        for link in network.edges[name].links:
            if link.target.edge in targets:
                return Count(name, link.target.edge, vph)
    raise ValueError(f"{edges[0]} does not lead straight to {to}. Check the two directions")


def _edges_named(name: str, network: Network) -> list[str]:
    """An edge, or all the pieces that junctions have cut one of the map's ways into."""
    name = name.replace("−", "-").removeprefix("'")
    if name in network.edges:
        return [name]
    if pieces := [each for each in network.edges if each.partition("#")[0] == name]:
        return pieces
    raise ValueError(
        f"the map has no edge {name!r}. Give the id of a way, with a minus for its opposite "
        f"direction, or of an edge that `inspect --json` lists, such as {next(iter(network.edges))}"
    )
