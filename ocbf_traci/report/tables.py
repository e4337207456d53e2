"""A table of results, and its forms as page text, CSV and LaTeX."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ocbf_traci.results.files import write_atomic, write_csv

MISSING = "\N{EN DASH}"
_HEADING_LETTERS = 9  # in a line; on one line, headings make a table twice as wide as a page

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # Braces stop a row's first character from being read as an argument of the \\ before it.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "±": r"$\pm$",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "₂": r"\textsubscript{2}",
    "φ": r"$\varphi$",
    "δ": r"$\delta$",
    "\N{GREEK CAPITAL LETTER DELTA}": r"$\Delta$",
    "\N{GREEK SMALL LETTER ALPHA}": r"$\alpha$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    MISSING: r"\textendash{}",
}


@dataclass(frozen=True)
class Estimate:
    """A mean with the half-width of its 95% interval."""

    value: float
    half_width: float | None = None


Cell = str | float | Estimate | None


@dataclass(frozen=True)
class Column:
    """A heading with its unit, and the decimals to show; text has none."""

    heading: str
    decimals: int | None = None


@dataclass(frozen=True)
class Table:
    """Rows of cells. `name` is the stem of its files."""

    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    note: str = ""

    def text_rows(self) -> list[list[str]]:
        """Every cell as it is printed."""
        return [
            [_text(cell, column) for cell, column in zip(row, self.columns, strict=True)]
            for row in self.rows
        ]

    def without_empty_columns(self) -> "Table":
        """The table less the columns in which no row has a value."""
        kept = [
            index
            for index in range(len(self.columns))
            if any(row[index] not in (None, "") for row in self.rows)
        ]
        rows = [[row[index] for index in kept] for row in self.rows]
        return Table(self.name, self.title, [self.columns[i] for i in kept], rows, self.note)


def _text(cell: Cell, column: Column) -> str:
    if cell is None:
        return MISSING
    if isinstance(cell, str):
        return cell
    if column.decimals is None:
        return f"{cell.value if isinstance(cell, Estimate) else cell:g}"
    if not isinstance(cell, Estimate):
        return f"{cell:z.{column.decimals}f}"
    interval = "" if cell.half_width is None else f" ± {cell.half_width:.{column.decimals}f}"
    return f"{cell.value:z.{column.decimals}f}{interval}"


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    escaped = "".join(_LATEX.get(character, character) for character in re.sub(r"\s+", " ", text))
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # TeX would set -- and ,, as one sign


def _stacked(column: Column, side: str) -> str:
    parts = textwrap.wrap(column.heading, _HEADING_LETTERS, break_long_words=False)
    text = r"\\".join(map(latex_text, parts))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if parts[1:] else text


def to_latex(table: Table) -> str:
    """A booktabs tabular, to \\input inside the author's own table environment."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", cell) for cell in cells) + r" \\"

    alignment = "".join("l" if column.decimals is None else "r" for column in table.columns)
    lines = [
        f"% {table.title}. Needs \\usepackage{{booktabs}}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line(map(_stacked, table.columns, alignment)),
        r"\midrule",
        *(line(map(latex_text, row)) for row in table.text_rows()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _csv_rows(table: Table) -> list[dict[str, object]]:
    """Unrounded numbers, with each interval in a column of its own."""
    records: list[dict[str, object]] = [{} for _ in table.rows]
    for index, column in enumerate(table.columns):
        cells = [row[index] for row in table.rows]
        has_intervals = any(isinstance(cell, Estimate) for cell in cells)
        for record, cell in zip(records, cells, strict=True):
            record[column.heading] = cell.value if isinstance(cell, Estimate) else cell
            if has_intervals:
                half_width = cell.half_width if isinstance(cell, Estimate) else None
                record[f"{column.heading} ci95"] = half_width
    return records


def save_tables(tables: list[Table], folder: Path) -> None:
    """Write each table to folder/tables as CSV and LaTeX."""
    target = folder / "tables"
    target.mkdir(exist_ok=True)
    for table in tables:
        write_csv(target / f"{table.name}.csv", _csv_rows(table))
        write_atomic(target / f"{table.name}.tex", to_latex(table))
