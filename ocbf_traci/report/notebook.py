"""A report's main table and its figures, for Python and for notebooks."""

import csv
import gzip
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.comparison.study import read_study
from ocbf_traci.errors import InputError
from ocbf_traci.report.excerpt import Excerpt, read_excerpt
from ocbf_traci.report.latex import to_latex
from ocbf_traci.report.run.findings import run_alerts
from ocbf_traci.report.run.tables import run_tables
from ocbf_traci.report.run.write import run_charts, title_of
from ocbf_traci.report.study.alerts import warnings_of
from ocbf_traci.report.study.charts import chart_against, study_charts
from ocbf_traci.report.study.tables import study_tables, table_of
from ocbf_traci.report.study.write import opening_of
from ocbf_traci.report.tables import Table
from ocbf_traci.report.wording import computing_time, counted
from ocbf_traci.results.files import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Sheet:
    """A title, a table, and what a reader must know before trusting it."""

    title: str
    table: Table | None
    notes: list[str]

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        if self.table:
            head = row("th", [column.heading for column in self.table.columns])
            body = "".join(row("td", cells) for cells in self.table.text_rows())
            body = body.replace(" ± ", "&nbsp;±&nbsp;")
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        # These classes stop notebooks from setting a $ in a user's name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def text(self) -> str:
        return "\n".join([self.title, *([self.table.text()] if self.table else ()), *self.notes])

    def latex(self) -> str:
        """The table as booktabs tabulars that fit a page."""
        return to_latex(self.table) if self.table else ""

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.html()


def run_sheet(run: StoredRun) -> Sheet:
    settings, summary = run.settings, run.summary
    title = f"{title_of(settings)}, α = {settings.alpha:g}, seed {settings.seed}"
    counts = summary["vehicles"]
    outcome = f"{counts['finished']:,} of {counted(counts['demanded'], 'vehicle')} finished, with "
    outcome += f"{counted(summary['safety']['collisions'], 'collision')}."
    return Sheet(
        title,
        run_tables(run, None)[0],
        [outcome, *computing_time(run.settings.own_code, run.computing), *run_alerts(run)],
    )


def run_figure(
    run: StoredRun, road: Mapping[str, Any], trace: str, name: str, start_s: float, stored: bool
) -> "Figure":
    """`trace` is the opening of the run's trace. If it is `stored`, its folder has the rest."""
    from ocbf_traci.report.figures import draw_chart
    from ocbf_traci.report.run.trajectories import WINDOW_S, trajectory_figures

    drawers: dict[str, Callable[[], Figure]] = {}
    excerpt = _excerpt_of(trace, start_s)
    if stored and (excerpt is None or excerpt.end_s < start_s + WINDOW_S):
        excerpt = read_excerpt(run.folder, start_s) or excerpt
    if excerpt:
        drawers |= trajectory_figures(run, road, excerpt)
    drawers |= {chart.name: partial(draw_chart, chart) for chart in run_charts(run)}
    if not excerpt and name not in drawers:
        raise InputError(
            f"There is no trace from {start_s:g} s on to draw {name!r} from. Give an earlier "
            "start, or run on. A long run keeps its whole trace only if it is given `out`."
        )
    return _draw(drawers, "time-space-1" if name == "time-space" else name)


class StudyDisplay:
    """What a study shows. It is read at once, because the folder may be temporary."""

    def __init__(self, folder: Path) -> None:
        self._study = study = read_study(folder)
        self._tables = {table.name: table for table in study_tables(study)}
        table = next(iter(self._tables.values()), None)
        top, notes = opening_of(study), [table.note] if table and table.note else []
        notes += [*top.alerts, *top.findings, *warnings_of(study)]
        self.sheet = Sheet(f"{top.title} · {top.subtitle}", table, notes)
        self._charts = study_charts(study)

    def figure(self, name: str, measures: Sequence[str]) -> "Figure":
        from ocbf_traci.report.figures import draw_chart

        charts = {chart.name: chart for chart in self._charts}
        axis = "demand_scale" if name == "demand" else name
        if measures or (name not in charts and axis in self._study.swept):
            charts[name] = chart_against(self._study, axis, measures)
        return _draw({key: partial(draw_chart, chart) for key, chart in charts.items()}, name)

    def table(self, name: str | None, measures: Sequence[str]) -> Sheet:
        if name and measures:
            raise InputError("Give a table's name or some measures, not both.")
        table = table_of(self._study, measures) if measures else self._tables.get(name or "")
        table = table or (None if name else self.sheet.table)
        if table is None:
            there = f"It has {', '.join(self._tables)}." if self._tables else "No run gave a mean."
            raise InputError(f"This study has no table {name!r}. {there}")
        return Sheet(table.title, table, [table.note] if table.note else [])


def _draw(drawers: Mapping[str, Callable[[], "Figure"]], name: str) -> "Figure":
    from ocbf_traci.report.figures import house_style

    if name not in drawers:
        there = f"It has {', '.join(drawers)}." if drawers else "No vehicle was measured."
        raise InputError(f"This result has no figure {name!r}. {there}")
    with house_style():
        figure = drawers[name]()
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure


def _excerpt_of(trace: str, start_s: float) -> Excerpt | None:
    header, *rows = list(csv.reader(io.StringIO(trace, newline=""))) or [[]]
    if not (rows := [row for row in rows if float(row[0]) >= start_s]):
        return None
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header, *rows])
    packed = gzip.compress(text.getvalue().encode(), compresslevel=0)
    return Excerpt(packed, float(rows[0][0]), float(rows[-1][0]), whole=False)
