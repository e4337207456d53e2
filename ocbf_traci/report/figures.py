"""Draw charts with matplotlib, and save them as PDF and PNG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ocbf_traci.report.charts import PALETTE, Chart, Panel, Series, ZoneMap
from ocbf_traci.results.files import write_atomic

WIDTH_IN = 7.0  # a journal's full text width
_MARKERS = "os^DvPX*<>h"
_BAR_SHARE = 0.25  # the axes make room for a bar of up to this share of its mean
_MARK_HEADROOM = 0.08  # of the axes' height
_LONGEST_LABEL = 48
_LEGEND_LETTERS = 120  # that fit across a figure; a line's sample takes about eight
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.parse_math": False,  # a $ in a user's name is only a $
}


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _ShownFigure(Figure):
    """A notebook shows a plain figure only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        with house_style():
            self.savefig(png, format="png", dpi=110)
        return png.getvalue()


def shorten(label: str) -> str:
    """A label that fits a legend; the end of a long path says the most."""
    return label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :]


def panel_grid(
    count: int, columns: int, row_in: float, extra_in: float = 0, **grid: Any
) -> list[Axes]:
    """`count` axes on a new figure."""
    rows = math.ceil(count / columns)
    figure = _ShownFigure(figsize=(WIDTH_IN, rows * row_in + extra_in), layout="constrained")
    places = figure.add_gridspec(rows, columns, **grid)
    return [figure.add_subplot(places[index]) for index in range(count)]


def save_figure(figure: Figure, name: str, folder: Path) -> bytes:
    """Write folder/figures/name.pdf and .png, and return the PNG."""
    target = folder / "figures"
    target.mkdir(exist_ok=True)
    png, pdf = io.BytesIO(), io.BytesIO()
    # Laying out is most of the work, so do it once for both files.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_atomic(target / f"{name}.png", png.getvalue())
    write_atomic(target / f"{name}.pdf", pdf.getvalue())
    return png.getvalue()


def _draw_series(axes: Axes, series: Series) -> Artist:
    colour = PALETTE[series.style % len(PALETTE)]
    dashes = "--" if series.dashed else "-"
    if series.kind == "level":
        return axes.axhline(series.y[0], color=colour, linestyle=":", linewidth=1.1)
    if series.kind == "steps":
        return axes.step(series.x, series.y, where="post", color=colour, linestyle=dashes)[0]
    if series.kind == "curve":
        return axes.plot(series.x, series.y, color=colour, linestyle=dashes)[0]
    for note, x, y in zip(series.notes, series.x, series.y, strict=False):
        axes.annotate(note, (x, y), xytext=(4, 4), textcoords="offset points", fontsize=6.5)
    return axes.plot(
        series.x,
        series.y,
        color=colour,
        linestyle=dashes if series.kind == "line" else "none",
        marker=_MARKERS[series.style % len(_MARKERS)],
        markerfacecolor="white" if series.dashed else colour,
    )[0]


def _draw_bars(axes: Axes, panel: Panel) -> dict[str, Artist]:
    """A bar for each series and category, lying down to leave room for the categories' names.
    One that is within its interval is pale."""
    width, drawn = 0.8 / len(panel.series), dict[str, Artist]()
    for place, series in enumerate(panel.series):
        colour = PALETTE[series.style % len(PALETTE)]
        at = [x - 0.4 + (place + 0.5) * width for x in series.x]
        look = {"elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
        bars = axes.barh(at, series.y, 0.9 * width, xerr=series.y_error, error_kw=look)
        for bar, y, error in zip(bars, series.y, series.y_error, strict=True):
            bar.set(facecolor=colour, alpha=1 if abs(y) > error else 0.3)
        if len(panel.series) == 1:
            axes.bar_label(bars, [f"{y:+z.1f}" for y in series.y], padding=2, fontsize=7)
        drawn[series.label] = Patch(color=colour)
    axes.axvline(0, color="black", linewidth=0.7)
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.set(xlabel=panel.y_label, title=panel.title, ylim=(len(panel.x_names) - 0.5, -0.5))
    axes.set_yticks(range(len(panel.x_names)), panel.x_names)
    axes.tick_params(labelleft=bool((spec := axes.get_subplotspec()) and spec.is_first_col()))
    axes.grid(False)
    return drawn


def _draw_intervals(axes: Axes, panel: Panel) -> None:
    """Few seeds give wide intervals. Those run off the axes, so that the means stay readable."""
    uncertain = [series for series in panel.series if any(series.x_error) or any(series.y_error)]
    for series in uncertain:
        means = np.column_stack([series.x, series.y])
        room = np.column_stack([series.x_error, series.y_error])
        if not panel.whole_bars:
            room = np.minimum(room, _BAR_SHARE * abs(means))
        axes.update_datalim(np.vstack([means - room, means + room]))
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    for series in uncertain:
        colour = PALETTE[series.style % len(PALETTE)]
        axes.errorbar(
            series.x,
            series.y,
            yerr=series.y_error,
            xerr=series.x_error,
            fmt="none",
            ecolor=colour,
            elinewidth=0.7,
            alpha=0.6,
        )


def _draw_mark(axes: Axes, x: float, name: str) -> None:
    """The name stands above the data, left of its line unless it would cross the y axis."""
    to_data = axes.transAxes + axes.transData.inverted()
    axes.set_ylim(top=to_data.transform((0, 1 + _MARK_HEADROOM))[1])
    axes.axvline(x, color="#555555", linestyle="--", linewidth=0.8)
    text = axes.text(
        x, 0.98, f"{name} ", transform=axes.get_xaxis_transform(), ha="right", va="top"
    )
    if text.get_window_extent().x0 < axes.bbox.x0:
        text.set(text=f" {name}", ha="left")


def _draw_panel(axes: Axes, panel: Panel) -> dict[str, Artist]:
    drawn = {series.label: _draw_series(axes, series) for series in panel.series}
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
    if panel.x_names:
        axes.set_xticks(range(len(panel.x_names)), panel.x_names)
        axes.set_xlim(-0.4, len(panel.x_names) - 0.6)
    elif not any(x for series in panel.series for x in series.x):  # as when no headway is broken
        axes.set_xlim(-0.05, 1)
        axes.set_xticks([0, 1])
    values = [y for series in panel.series for y in series.y]
    # A running mean's first points are a few vehicles', and should not choose the scale.
    settled = [y for s in panel.series for y in (s.y[-1:] if s.kind == "curve" else s.y)]
    if not any(abs(y) > 1e-6 for y in values):  # zero, but for rounding
        axes.set_ylim(-0.05, 1)
        axes.set_yticks([0, 1])
    elif panel.log_y and min(values) > 0 and max(settled) > 15 * min(settled):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if max(values) < 300 * min(values) else (1,))
        )
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    _draw_intervals(axes, panel)
    if panel.y_top is not None:
        bottom = min(y for y in values if math.isfinite(y))
        axes.set_ylim(bottom - 0.06 * (panel.y_top - bottom), panel.y_top)
    if panel.x_mark:
        _draw_mark(axes, *panel.x_mark)
    return drawn


def save_chart(chart: Chart | ZoneMap, folder: Path) -> bytes:
    """Save a chart's figure, and return its PNG."""
    with house_style():
        return save_figure(draw_chart(chart), chart.name, folder)


def draw_chart(chart: Chart | ZoneMap) -> Figure:
    if isinstance(chart, ZoneMap):
        from ocbf_traci.report.maps import draw_zone_map

        return draw_zone_map(chart)
    labels = {series.label for panel in chart.panels for series in panel.series}
    legend_rows = math.ceil(
        len(labels) / (_LEGEND_LETTERS // (max(map(len, map(shorten, labels))) + 8))
    )
    legend_columns = math.ceil(len(labels) / legend_rows)
    legend_in = 0.18 * legend_rows if any(labels) else 0
    with house_style():
        count = len(chart.panels)
        grid = panel_grid(count, 2 if count == 4 else min(count, 3), 2.4, legend_in)
        drawn: dict[str, Artist] = {}
        for axes, panel in zip(grid, chart.panels, strict=True):
            drawn |= (_draw_bars if panel.series[0].kind == "bars" else _draw_panel)(axes, panel)
        lows, highs = zip(*(axes.get_ylim() for axes in grid), strict=True)
        for axes in grid if chart.shares_y else ():
            axes.set_ylim(min(lows), max(highs))
        figure = figure_of(grid[0])
        if legend_in:
            names = [shorten(label) for label in drawn]
            figure.legend(drawn.values(), names, loc="outside lower center", ncols=legend_columns)
        return figure


def figure_of(axes: Axes) -> Figure:
    """The figure that panel_grid made."""
    assert isinstance(axes.figure, Figure)
    return axes.figure
