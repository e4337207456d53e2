"""What a figure shows, apart from how it is drawn: by matplotlib, or by the page's script."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MOST_POINTS = 300

TIME_AXIS = "Simulated time (s)"


@dataclass(frozen=True)
class Series:
    """A "line" is a curve with marks, and a "level" is y[0] all along. Errors are half-widths."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: int = 0  # picks the colour and the marker
    kind: Literal["curve", "line", "marks", "steps", "level", "bars"] = "curve"
    dashed: bool = False
    x_error: Sequence[float] = ()
    y_error: Sequence[float] = ()
    notes: Sequence[str] = ()  # written beside the marks


@dataclass(frozen=True)
class Panel:
    """One pair of axes. With `x_names`, x counts through those categories."""

    x_label: str
    y_label: str
    series: list[Series]
    title: str = ""
    x_names: Sequence[str] = ()
    log_y: bool = False  # where the values are far enough apart to need it
    whole_bars: bool = False  # the axes take in every interval, however wide
    y_top: float | None = None  # higher values are cut off
    # A vertical line and its name.
    x_mark: tuple[float, str] | None = None


@dataclass(frozen=True)
class Chart:
    """Panels that share a legend. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    panels: list[Panel] = field(default_factory=list)
    shares_y: bool = False


@dataclass(frozen=True)
class Mark:
    """A place on a map. Its weight is negative for a gain."""

    xy: tuple[float, float]
    name: str
    text: str
    weight: float = 0.0
    is_sure: bool = True


@dataclass(frozen=True)
class ZoneMap:
    """Marks on a network's roads, as map.json has them."""

    name: str
    title: str
    caption: str
    roads: Sequence[Mapping[str, Any]]
    marks: Sequence[Mark]


def running_mean(
    vehicles: Iterable[Mapping[str, Any]], measure: str
) -> tuple[list[float], list[float]]:
    """Exit times, and the mean of a measure over all vehicles that had left by each."""
    exits = sorted(
        (vehicle["exit_s"], vehicle[measure])
        for vehicle in vehicles
        if vehicle["status"] == "finished" and vehicle[measure] is not None
    )
    totals = list(accumulate(value for _, value in exits))
    # Counting back from the end keeps the last point, which is the run's mean.
    kept = range(len(exits) - 1, -1, -(len(exits) // MOST_POINTS + 1))[::-1]
    return [exits[i][0] for i in kept], [totals[i] / (i + 1) for i in kept]


def headway_series(label: str, counts: Sequence[int], bin_s: float, style: int = 0) -> Series:
    """A histogram of time headways, as shares; x holds the bins' left edges and the last right."""
    total = sum(counts) or 1
    shares = [100 * count / total for count in counts]
    edges = [index * bin_s for index in range(len(counts) + 1)]
    return Series(label, edges, [*shares, shares[-1]], style, "steps")


def headway_chart(series: list[Series], headway_s: float, scope: str = "") -> Chart:
    """The distribution of time headways, against the one that is required."""
    panel = Panel(
        "Time headway, front to front (s)",
        "Share of following time (%)",
        series,
        x_mark=(headway_s, f"φ = {headway_s:g} s"),
    )
    caption = (
        f"Time spent at each headway in a zone, among headways under {series[0].x[-1]:g} s. "
        f"Anything left of the line is closer than the required headway. {scope}"
    )
    return Chart("headways", "Headway distribution", caption.strip(), [panel])


def flow_density_chart(bins: Mapping[str, Sequence[float]], headway_s: float) -> Chart:
    """The fundamental diagram of the zones' roads, from a summary's `flow_density`."""
    series = [
        Series("mean", bins["density_vpkm"], bins["flow_vph"], 0, "line"),
        Series("highest", bins["density_vpkm"], bins["highest_flow_vph"], 4, "line", dashed=True),
    ]
    caption = (
        "For a lane, by Edie's definitions over about 100 m and 30 s, on the roads in the zones. "
        "The blue line is the mean flow at each density, and the orange one the highest."
    )
    if headway_s:
        series.append(Series("3600 / φ", [], [3600 / headway_s], 6, "level"))
        caption += f" The level line is what a headway of {headway_s:g} s allows."
    panel = Panel("Density (vehicles/km a lane)", "Flow (vehicles/h a lane)", series)
    return Chart("flow-density", "Flow against density", caption, [panel])
