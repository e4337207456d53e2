"""A table of results. The same one serves the terminal, the page, CSV and LaTeX."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ocbf_traci.comparison.estimate import Estimate
from ocbf_traci.results.files import write_atomic, write_csv
from ocbf_traci.results.measures import Measure

MISSING = "\N{EN DASH}"
UNCLEAR = "~"  # after a difference that is within its interval
PIPE_WIDTH = 200  # so that a file gets each row on one line
_BETWEEN, _NARROWEST = 2, 8  # letters between columns and in one, in a terminal

Cell = str | float | Estimate | None


@dataclass(frozen=True)
class Column:
    """A heading with its unit, and the decimals to show; text has none."""

    heading: str
    decimals: int | None = None

    @classmethod
    def of(cls, measure: Measure) -> "Column":
        return cls(measure.heading, measure.decimals)


@dataclass(frozen=True)
class Table:
    """Rows of cells. `name` is the stem of its files."""

    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    note: str = ""
    row_decimals: Sequence[int] = ()  # in place of the columns', if each row is another measure

    @property
    def keys(self) -> int:
        """How many columns name a row."""
        return next((i for i, each in enumerate(self.columns) if each.decimals is not None), 1)

    def text_rows(self) -> list[list[str]]:
        """Every cell as it is printed."""
        own: Sequence[int | None] = self.row_decimals or [None for _ in self.rows]
        return [
            [_text(cell, c.decimals, decimals) for cell, c in zip(row, self.columns, strict=True)]
            for row, decimals in zip(self.rows, own, strict=True)
        ]

    def without_empty_columns(self) -> "Table":
        """The table less the columns in which no row has a value."""
        columns = enumerate(zip(*self.rows, strict=True))
        kept = [index for index, cells in columns if any(cell not in (None, "") for cell in cells)]
        rows = [[row[index] for index in kept] for row in self.rows]
        return replace(self, columns=[self.columns[index] for index in kept], rows=rows)

    def parts(self, widths: Sequence[float], most: float) -> list[list[int]]:
        """Its columns in groups that are not too wide. Each begins with those that name a row."""
        parts = [list(range(self.keys))]
        for index in range(self.keys, len(widths)):
            if len(parts[-1]) > self.keys and sum(widths[i] for i in [*parts[-1], index]) > most:
                parts.append(list(range(self.keys)))
            parts[-1].append(index)
        return parts

    def text(self, width: int = PIPE_WIDTH) -> str:
        """For a terminal. Headings wrap, so that a column is no wider than its cells need."""
        from rich import console, table, text

        rows, printed = self.text_rows(), io.StringIO()
        widths = [
            max(map(len, [*column.heading.split(), *cells]))
            for column, *cells in zip(self.columns, *rows, strict=True)
        ]
        for part in self.parts([each + _BETWEEN for each in widths], width):
            grid = table.Table(box=None, pad_edge=False)
            for index in part:
                column, most = self.columns[index], max(widths[index], _NARROWEST)
                grid.add_column(text.Text(column.heading), max_width=most, overflow="fold")
                grid.columns[-1].justify = "left" if column.decimals is None else "right"
            for row in rows:
                grid.add_row(*(text.Text(row[index]) for index in part))
            console.Console(file=printed, width=width, color_system=None).print(grid, "")
        return "\n".join(map(str.rstrip, printed.getvalue().splitlines())).rstrip()


def _text(cell: Cell, decimals: int | None, own: int | None) -> str:
    if cell is None or isinstance(cell, str):
        return MISSING if cell is None else cell
    if decimals is None:
        return f"{cell.value if isinstance(cell, Estimate) else cell:g}"
    cell = cell if isinstance(cell, Estimate) else Estimate(cell)
    figure = cell.text(decimals if own is None else own, sign="+" * cell.is_difference)
    return f"{figure} {UNCLEAR}" if cell.is_within_interval else figure


def _csv_rows(table: Table) -> list[dict[str, object]]:
    """Unrounded numbers. An interval, and the seeds if only some have a figure, get a column."""
    records: list[dict[str, object]] = [{} for _ in table.rows]
    for column, *cells in zip(table.columns, *table.rows, strict=True):
        found = [cell if isinstance(cell, Estimate) else None for cell in cells]
        for record, cell, own in zip(records, cells, found, strict=True):
            record[column.heading] = own.value if own else cell
            if any(found):
                record[f"{column.heading} ci95"] = own and own.half_width
            if any(each and each.seeds for each in found):
                record[f"{column.heading} seeds"] = own.seeds[0] if own and own.seeds else None
    return records


def save_tables(tables: list[Table], folder: Path) -> None:
    """Write each table to folder/tables as CSV and LaTeX."""
    from ocbf_traci.report.latex import to_latex

    target = folder / "tables"
    target.mkdir(exist_ok=True)
    for table in tables:
        write_csv(target / f"{table.name}.csv", _csv_rows(table))
        write_atomic(target / f"{table.name}.tex", to_latex(table))
