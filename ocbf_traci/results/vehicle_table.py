"""The rows of vehicles.csv, packed by column so that a long run takes little memory."""

from array import array
from collections.abc import Iterable, Iterator, MutableSequence
from dataclasses import dataclass, fields
from math import isnan, nan
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.files import VEHICLE_COLUMNS, cell_of, write_cells

_WHOLE, _MEASURE = "i", "d"  # array's type codes. A measure that is missing is stored as NaN.
_values_of = attrgetter(*VEHICLE_COLUMNS)


class VehicleTable:
    """A row for each vehicle, by its number. Iterating gives the rows as dictionaries."""

    def __init__(self, records: Iterable[VehicleRecord] = ()) -> None:
        self._columns: dict[str, MutableSequence[Any]] = {
            each.name: [] if each.type is str else array(_WHOLE if each.type is int else _MEASURE)
            for each in fields(VehicleRecord)
        }
        self._rows = 0
        for record in records:
            self._write(self.add_row(), record)

    def __len__(self) -> int:
        return self._rows

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for cells in zip(*map(_cells, self._columns.values()), strict=True):
            yield dict(zip(self._columns, cells, strict=True))

    def save(self, path: Path) -> None:
        """Column by column, which is quicker than by way of the rows."""
        columns = self._columns.values()
        cells = (map(cell_of, each) if isinstance(each, list) else _cells(each) for each in columns)
        write_cells(path, self._columns, zip(*cells, strict=True))

    def add_row(self) -> int:
        """Gives its number. It must be updated before the table is read."""
        self._rows += 1
        return self._rows - 1

    def update(self, record: VehicleRecord) -> None:
        self._write(record.number, record)

    def _write(self, number: int, record: VehicleRecord) -> None:
        if missing := self._rows - len(self._columns["id"]):
            for column in self._columns.values():
                column.extend([0] * missing)
        for column, value in zip(self._columns.values(), _values_of(record), strict=True):
            column[number] = nan if value is None else value

    def column(self, name: str) -> np.ndarray:
        """A copy, because an array cannot grow while something looks into it."""
        column = self._columns[name]
        return np.array(column, dtype=object if isinstance(column, list) else None)

    def everyone(self) -> "Selection":
        return Selection(self, np.arange(len(self)))


@dataclass(frozen=True)
class Selection:
    """Some vehicles of a table. Index it with a column's name."""

    table: VehicleTable
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, name: str) -> np.ndarray:
        return np.take(self.table.column(name), self.numbers)

    def where(self, chosen: np.ndarray) -> "Selection":
        return Selection(self.table, self.numbers[chosen])

    def known(self, name: str) -> np.ndarray:
        """A measure's finite values."""
        values = self[name]
        return np.compress(np.isfinite(values), values)


def _cells(column: Iterable[Any]) -> Iterable[Any]:
    if isinstance(column, array) and column.typecode == _MEASURE:
        return (None if isnan(value) else value for value in column)
    return column
