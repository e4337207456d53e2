"""Read a table of numbers from a CSV file, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Set
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.textfile import read_text

_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPS = re.compile(r"[1-9]\d{0,2}([.,\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_DECIMAL_COMMA = re.compile(r"\d[\d.\s]*,(\d{1,2}|\d{4,})")
_HEADER_WITHIN_ROWS = 20

Columns = Mapping[str, Mapping[str, float]]  # by name: what may follow it, with that unit's factor
Row = dict[str, tuple[str, float]]  # by column: the cell, and the factor of its unit


class Table:
    """The rows under a header that has the `needed` columns. `remedy` says what such a one is."""

    def __init__(self, path: Path, columns: Columns, needed: Set[str], remedy: str) -> None:
        self._path, self._columns = path, columns
        text = unicodedata.normalize("NFC", read_text(path))
        for delimiter in ",;\t|":
            rows = self._split(text, delimiter)
            for _, (line, cells) in zip(range(_HEADER_WITHIN_ROWS), rows, strict=False):
                names = [column[0] for cell in cells if (column := self._column(cell))]
                if needed <= set(names):
                    if len(names) > len(set(names)):
                        raise self.fault(line, "a column appears twice. Remove one")
                    self._header, self._rows = cells, list(rows)
                    self._unsure = _unsure_marks(self._rows, delimiter)
                    return
        raise InputError(f"{path} has no header with {remedy}")

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        """Each row, with its line."""
        header = self._header
        for line, cells in self._rows:
            if any(cells[len(header) :]):
                cause = "there are more cells than columns"
                raise self.fault(
                    line, f"{cause}. With decimal commas, separate cells by semicolons"
                )
            if cells != header:
                pairs = zip(map(self._column, header), cells + [""] * len(header), strict=False)
                yield line, {column[0]: (cell, column[1]) for column, cell in pairs if column}

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}.")

    def number(self, row: Row, name: str, may_be_large: bool = True) -> float:
        """A cell in its column's standard unit. If it `may_be_large`, three digits after a mark
        could be thousands."""
        text, factor = row[name]
        if (grouped := _ONE_GROUP.fullmatch(text)) and grouped[1] in self._unsure and may_be_large:
            raise ValueError(
                f"the {name} {text!r} could be {text.replace(grouped[1], '')} or "
                f"{text.replace(',', '.')}. Save the file without thousands separators"
            )
        plain = text
        if not _NUMBER.fullmatch(text) and (grouped := _GROUPS.fullmatch(text)):
            plain = text.replace(grouped[1], "")
        if not _NUMBER.fullmatch(plain):
            raise ValueError(
                f"the {name} {text!r} is not a number of 0 or more. Write one like 12.5"
            )
        return round(float(plain.replace(",", ".")) * factor, 6)

    def _split(self, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.replace("\u200b", "").strip() for cell in row]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self.fault(reader.line_num, f"{error}. Save it as CSV") from None

    def _column(self, title: str) -> tuple[str, float] | None:
        """The name and the unit's factor of a title such as `Speed (km/h)`."""
        letters = re.sub(r"[\W_]", "", title.casefold())
        for name, units in self._columns.items():
            if letters.startswith(name) and letters.removeprefix(name) in units:
                return name, units[letters.removeprefix(name)]
        return None


def _unsure_marks(rows: list[tuple[int, list[str]]], delimiter: str) -> str:
    """Those that, before three digits, might group thousands in this file."""
    if any(_DECIMAL_COMMA.fullmatch(cell) for _, cells in rows for cell in cells):
        return "."
    return "" if delimiter == ";" else ","
