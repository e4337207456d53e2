"""The saved figures that come from a run's trace."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocbf_traci.records import AFTER_ZONE_M
from ocbf_traci.report.charts import PALETTE, TIME_AXIS, Chart, Panel, Series
from ocbf_traci.report.excerpt import Excerpt
from ocbf_traci.report.figures import (
    draw_chart,
    figure_of,
    house_style,
    panel_grid,
    save_figure,
    shorten,
)
from ocbf_traci.report.run.roads import Road, zone_roads
from ocbf_traci.report.stored import busiest_first, sample_period_s, top_speed
from ocbf_traci.report.tracks import Floats, Track, read_tracks
from ocbf_traci.results.files import StoredRun

WINDOW_S = 180.0  # more would be too dense to read in print
_ROADS_IN_A_FIGURE = 8
# Viridis without its last yellows, which thin lines lose on white.
_SPEED_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 128)))
_KINDS = {"cav": ("CAV", PALETTE[0]), "human": ("human", PALETTE[4])}


def _segments(track: Track, start_s: float, period_s: float) -> Floats:
    """Pairs of successive samples in the window, shaped (pair, 2, column)."""
    time_s = track.time_s
    values = np.column_stack([time_s, track.lane_position_m, track.speed_mps, track.lane])
    kept = (time_s[1:] <= start_s + WINDOW_S) & (np.diff(time_s) < 2 * period_s)
    return np.stack([values[:-1][kept], values[1:][kept]], axis=1)


def _time_space(roads: list[Road], pairs: Floats, top_mps: float) -> Figure:
    """`pairs` has the columns time, position, speed and lane."""
    grid = panel_grid(len(roads), min(2, len(roads)), 1.9, 0.2)
    scale = Normalize(0, top_mps)
    for axes, road in zip(grid, roads, strict=True):
        own = pairs[np.isin(pairs[:, :, 3], list(road.starts_m)).all(axis=1)]
        for number, start_m in road.starts_m.items():
            own[:, :, 1] += start_m * (own[:, :, 3] == number)
        # On a ring, a vehicle goes from the road's end to its start.
        own = own[(own[:, 1, 1] >= own[:, 0, 1]) | (own[:, 0, 3] == own[:, 1, 3])]
        lines = LineCollection(
            list(own[:, :, :2]), array=own[:, :, 2].mean(axis=1), norm=scale, cmap=_SPEED_COLOURS
        )
        lines.set(linewidth=0.8, capstyle="round")
        axes.add_collection(lines)
        axes.axhline(road.zone_end_m, color="#555555", linestyle=":", linewidth=0.7)
        axes.grid(False)
        axes.set(xlabel=TIME_AXIS, ylabel="Along the road (m)", title=shorten(road.title))
        axes.set_xlim(pairs[:, :, 0].min(), pairs[:, :, 0].max())
        goes_on = max(road.starts_m.values()) >= road.zone_end_m
        axes.set_ylim(0, road.zone_end_m + AFTER_ZONE_M * goes_on)
    figure = figure_of(grid[0])
    figure.colorbar(lines, ax=grid, label="Speed (m/s)", aspect=15 * len(roads) ** 0.5)
    return figure


def _time_spaces(
    run: StoredRun, road: Mapping[str, Any], tracks: dict[int, Track], start_s: float
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    period_s = sample_period_s(run.settings)
    pairs = np.concatenate([_segments(track, start_s, period_s) for track in tracks.values()])
    used = set(pairs[:, 0, 3])
    driven = (
        each for each in zone_roads(busiest_first(road, run.summary)) if used.intersection(each.own)
    )
    sheets = []
    for _, group in groupby(driven, key=lambda each: each.zone):
        roads, step = list(group), _ROADS_IN_A_FIGURE
        sheets += [roads[first : first + step] for first in range(0, len(roads), step)]
    # Files are numbered, because a zone's id need not be a legal file name.
    for number, sheet in enumerate(sheets, 1):
        top_mps = top_speed(road, run.settings.v_max)
        yield f"time-space-{number}", partial(_time_space, sheet, pairs, top_mps)


def _profiles(run: StoredRun, top_mps: float, tracks: dict[int, Track], start_s: float) -> Figure:
    settings = run.settings
    kinds = {vehicle["number"]: vehicle["kind"] for vehicle in run.vehicles}
    speed, control = panel_grid(2, 2, 2.6)
    shown = set()
    for number, track in tracks.items():
        kept = track.time_s <= start_s + WINDOW_S
        if not kept.any():
            continue
        kind = kinds.get(number, "cav")
        shown.add(kind)
        # A gap in the line where one zone runs into the next.
        restarts = np.diff(track.zone_position_m, prepend=0) < 0
        distance_m = np.where(restarts, np.nan, track.zone_position_m)[kept]
        for axes, values in ((speed, track.speed_mps), (control, track.acceleration_mps2)):
            axes.plot(distance_m, values[kept], color=_KINDS[kind][1], linewidth=0.5, alpha=0.4)
    for axes, label, limits in (
        (speed, "Speed (m/s)", (0, top_mps)),
        (control, "Acceleration (m/s²)", (settings.u_min, settings.u_max)),
    ):
        axes.set(xlabel="Distance into the zone (m)", ylabel=label)
        for limit in limits:
            line = axes.axhline(limit, color="#555555", linestyle="--", linewidth=0.8)
    handles = [Line2D([], [], color=_KINDS[kind][1]) for kind in sorted(shown)]
    names = [_KINDS[kind][0] for kind in sorted(shown)]
    figure = figure_of(speed)
    figure.legend([*handles, line], [*names, "limits"], loc="outside lower center", ncols=3)
    return figure


def _margin_chart(tracks: dict[int, Track]) -> Chart:
    every_time_s = np.concatenate([track.time_s for track in tracks.values()])
    time_s, frame = np.unique(every_time_s, return_inverse=True)
    least_m = np.full(len(time_s), np.nan)
    np.fmin.at(least_m, frame, np.concatenate([track.margin_m for track in tracks.values()]))
    series = [
        Series("least gap less φv + δ among all vehicles", time_s.tolist(), least_m.tolist()),
        Series("the headway", [], [0.0], style=6, kind="level"),
    ]
    # Wide margins on a nearly empty road would flatten the part that matters.
    known_m = least_m[np.isfinite(least_m)]
    top_m = max(2.0, float(np.quantile(known_m, 0.9))) if known_m.size else None
    return Chart("margin", "", "", [Panel(TIME_AXIS, "Least margin (m)", series, y_top=top_m)])


def trajectory_figures(
    run: StoredRun, road: Mapping[str, Any], excerpt: Excerpt
) -> dict[str, Callable[[], Figure]]:
    """Time-space diagrams and profiles for the excerpt's first minutes, and its least margin.

    Gives what draws each, by its name. Call that in the house style.
    """
    tracks, top_mps = read_tracks(excerpt), top_speed(road, run.settings.v_max)
    return {
        **dict(_time_spaces(run, road, tracks, excerpt.start_s)),
        "profiles": partial(_profiles, run, top_mps, tracks, excerpt.start_s),
        "margin": lambda: draw_chart(_margin_chart(tracks)),
    }


def save_trajectory_figures(run: StoredRun, road: Mapping[str, Any], excerpt: Excerpt) -> None:
    with house_style():
        for name, draw in trajectory_figures(run, road, excerpt).items():
            save_figure(draw(), name, run.folder)
