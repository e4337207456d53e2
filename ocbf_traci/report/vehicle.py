"""The figure of one vehicle: its speed, its control and each constraint's margin, over time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ocbf_traci.errors import InputError
from ocbf_traci.report.charts import PALETTE, TIME_AXIS
from ocbf_traci.report.figures import figure_of, house_style, panel_grid, shorten

Row = Mapping[str, Any]

_COLOURS = PALETTE[:6]  # black is the vehicle's own, and grey is for the rest
_GREY = PALETTE[7]
_DASHES = ("-", "--", ":")
_MOST_IN_LEGEND = 8  # in a legend


def vehicle_figure(steps: Iterable[Row], constraints: Iterable[Row]) -> Figure:
    """Takes one vehicle's rows of a run's log: of `steps.csv`, and of `constraints.csv`."""
    rows = sorted(steps, key=lambda row: row["time_s"])
    if not rows:
        raise InputError("The log has no step of this vehicle. Name a CAV that was controlled.")
    time_s = np.array([row["time_s"] for row in rows], dtype=float)
    step_s = float(np.median(np.diff(time_s))) if len(rows) > 1 else 0.1
    margins: dict[str, list[Row]] = defaultdict(list)
    for row in sorted(constraints, key=lambda row: row["time_s"]):
        margins[str(row["name"])].append(row)
    # The tightest first, so that they are the ones with a colour and a name.
    names = sorted(margins, key=lambda name: np.fmin.reduce(_column(margins[name], "margin_m")))
    spans = _binding_spans(rows, step_s)
    every_name = dict.fromkeys([*names[:_MOST_IN_LEGEND], *spans])
    styles = {name: number for number, name in enumerate(every_name)}

    with house_style():
        speed, control, margin = panel_grid(3, 1, 1.7)
        speed.plot(*_line(rows, "speed_mps", step_s), color="black")
        speed.set(title=f"Vehicle {shorten(str(rows[0]['id']))}", ylabel="Speed (m/s)")
        _draw_control(control, rows, spans, styles, step_s)
        _draw_margins(margin, {name: margins[name] for name in names}, styles, step_s)
        margin.set(xlabel=TIME_AXIS, xlim=(time_s[0], time_s[-1] + step_s))
        for axes in (speed, control):
            axes.sharex(margin)
            axes.tick_params(labelbottom=False)
        figure = figure_of(speed)
        figure.align_ylabels()
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure


def _draw_control(
    axes: Axes,
    rows: list[Row],
    spans: Mapping[str, list[tuple[float, float]]],
    styles: Mapping[str, int],
    step_s: float,
) -> None:
    shown: dict[str, Any] = {}
    for name, colour, dashes in (("applied", "black", "-"), ("asked", _GREY, "--")):
        [shown[name]] = axes.plot(
            *_line(rows, f"{name}_mps2", step_s),
            color=colour,
            linestyle=dashes,
            drawstyle="steps-post",
            zorder=3 - len(shown) / 2,
        )
    for number, (name, each) in enumerate(spans.items()):
        named = number < _MOST_IN_LEGEND
        look: dict[str, Any] = {"facecolor": _GREY, "alpha": 0.25, "linewidth": 0}
        if named:
            round_, place = divmod(styles[name], len(_COLOURS))
            look |= {"facecolor": _COLOURS[place], "hatch": "//" * round_, "edgecolor": "white"}
        axes.broken_barh(each, (0, 1), transform=axes.get_xaxis_transform(), **look)
        words = f"bound by {shorten(name) if named else 'others'}"
        shown["QP infeasible" if named and name == "infeasible" else words] = Patch(**look)
    axes.set(ylabel="Acceleration (m/s²)")
    _legend(axes, shown)


def _draw_margins(
    axes: Axes, margins: Mapping[str, list[Row]], styles: Mapping[str, int], step_s: float
) -> None:
    # A barrier has whatever unit its author gave it.
    has_barriers = any(rows[0].get("source") == "barrier" for rows in margins.values())
    axes.set(ylabel="Margin (m) or barrier" if has_barriers else "Margin (m)")
    axes.axhline(0, color="#555555", linestyle="--", linewidth=0.8)
    shown = {}
    for number, (name, rows) in enumerate(margins.items()):
        look: dict[str, Any] = {"color": _GREY, "linewidth": 0.6, "zorder": 1}
        if number < _MOST_IN_LEGEND:
            round_, place = divmod(styles[name], len(_COLOURS))
            look = {"color": _COLOURS[place], "linestyle": _DASHES[round_]}
        marker = "." if len(rows) == 1 else ""
        [line] = axes.plot(*_line(rows, "margin_m", step_s), marker=marker, **look)
        shown[shorten(name) if number < _MOST_IN_LEGEND else "others"] = line
    if not margins:
        axes.set(yticks=[0], ylim=(-0.1, 1))
        axes.text(0.5, 0.5, "No constraint", transform=axes.transAxes, ha="center")
        return
    _legend(axes, shown)
    # A far stop line would flatten the margins that come near zero.
    tightest = _column(next(iter(margins.values())), "margin_m")
    if (known := tightest[np.isfinite(tightest)]).size:
        top = min(axes.get_ylim()[1], max(30.0, 1.5 * float(known.max())))
        axes.set_ylim(min(0.0, float(known.min())) - 0.05 * abs(top), max(top, 0.5))


def _legend(axes: Axes, shown: Mapping[str, Any]) -> None:
    legend = axes.legend(
        shown.values(), [""] * len(shown), loc="upper left", bbox_to_anchor=(1, 1.03), fontsize=7
    )
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), shown, strict=True):
        text.set_text(name)


def _binding_spans(rows: list[Row], step_s: float) -> dict[str, list[tuple[float, float]]]:
    """The start and length of each spell in which something set the control, the longest first."""
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for row in rows:
        if row["binding"]:
            own, start_s = spans[str(row["binding"])], row["time_s"]
            if own and start_s < sum(own[-1]) + step_s / 2:
                start_s = own.pop()[0]
            own.append((start_s, row["time_s"] + step_s - start_s))
    return dict(sorted(spans.items(), key=lambda each: -sum(length for _, length in each[1])))


def _column(rows: list[Row], key: str) -> np.ndarray:
    """An empty cell or an infinite one is NaN, which is not drawn."""
    values = np.array([row[key] for row in rows], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _line(rows: list[Row], key: str, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and values, broken where the log has no rows. Of several at one time, the least."""
    time_s, frame = np.unique(_column(rows, "time_s"), return_inverse=True)
    values = np.full(len(time_s), np.nan)
    np.fmin.at(values, frame, _column(rows, key))
    breaks = np.flatnonzero(np.diff(time_s) > 1.5 * step_s) + 1
    return np.insert(time_s, breaks, time_s[breaks - 1] + step_s), np.insert(values, breaks, np.nan)
