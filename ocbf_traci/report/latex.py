"""A table as LaTeX that fits a page: a wide or long one is cut into several tabulars."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from math import ceil

from ocbf_traci.report.tables import MISSING, Table

PAGE_PT, PAGE_LINES = 345.0, 34  # the text of LaTeX's article class, at 10 pt
_BETWEEN_PT, _NARROWEST_PT, _TEXT_PT = 12.0, 45.0, 170.0  # between columns; for one of text
_HEADING_LETTERS = 9  # in a line; on one line, headings make a table twice as wide as a page
_SIGNS = {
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


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    escaped = "".join(_SIGNS.get(character, character) for character in re.sub(r"\s+", " ", text))
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # TeX would set -- and ,, as one sign


def _width_pt(text: str) -> float:
    """No less than it takes in Computer Modern."""
    narrow = sum(letter in " .,:;()!ijltf" for letter in text)
    usual = sum(letter in "0123456789abcdeghknopqrsuvxyz/" for letter in text)
    return 3.9 * narrow + 5.6 * usual + 9.2 * (len(text) - narrow - usual)


def _heading_lines(heading: str) -> list[str]:
    lines = textwrap.wrap(heading, _HEADING_LETTERS, break_long_words=False)
    return [part for line in lines for part in textwrap.wrap(line, 2 * _HEADING_LETTERS)]


def _breakable(text: str, width_pt: float) -> str:
    """A word that is wider than its column, such as an id, may be broken."""
    letters = int(width_pt / _width_pt("W") / 1.15)
    words = (textwrap.wrap(w, letters) if _width_pt(w) > width_pt else [w] for w in text.split())
    return r"\raggedright " + " ".join(r"\allowbreak{}".join(map(latex_text, w)) for w in words)


def _stacked(lines: Sequence[str], side: str) -> str:
    text = r"\\".join(map(latex_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text


def _line(cells: Iterable[str]) -> str:
    text = " & ".join(re.sub(r"^-(?=\d)", "$-$", cell) for cell in cells)
    return text + (r" \tabularnewline" if r"\raggedright" in text else r" \\")


def to_latex(table: Table) -> str:
    """Booktabs tabulars, to \\input inside the author's own table environment."""
    rows, heads = table.text_rows(), [_heading_lines(each.heading) for each in table.columns]
    sides = ["l" if column.decimals is None else "r" for column in table.columns]
    own = [max(map(_width_pt, [*head, *cells])) for head, *cells in zip(heads, *rows, strict=True)]
    # The columns that name a row must leave room for any one of the others.
    widths = [min(w, _TEXT_PT) if side == "l" else w for w, side in zip(own, sides, strict=True)]
    room = PAGE_PT - max(widths[table.keys :], default=0) - _BETWEEN_PT * (table.keys + 1)
    while sum(names := widths[: table.keys]) > room and max(names) > _NARROWEST_PT:
        widths[names.index(max(names))] -= 1

    def cell(index: int, text: str) -> str:
        return _breakable(text, widths[index]) if widths[index] < own[index] else latex_text(text)

    def tabular(part: Sequence[int], some: Sequence[Sequence[str]]) -> str:
        forms = (f"p{{{widths[i]:.0f}pt}}" if widths[i] < own[i] else sides[i] for i in part)
        lines = [rf"\begin{{tabular}}{{{''.join(forms)}}}", r"\toprule"]
        lines += [_line(_stacked(heads[i], sides[i]) for i in part), r"\midrule"]
        lines += [_line(cell(i, row[i]) for i in part) for row in some]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    tallest = max(ceil(each / width) for each, width in zip(own, widths, strict=True))
    count = max(1, PAGE_LINES // tallest)
    parts = table.parts([width + _BETWEEN_PT for width in widths], PAGE_PT)
    pages = [rows[first : first + count] for first in range(0, len(rows) or 1, count)]
    tabulars = "\n\\par\\medskip\\noindent\n".join(
        tabular(p, page) for p in parts for page in pages
    )
    return f"% {table.title}. Needs \\usepackage{{booktabs}}.\n\\noindent{tabulars}\n"
