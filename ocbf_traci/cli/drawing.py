"""Draw a road's zones for `inspect --draw`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ocbf_traci.report.charts import Mark
from ocbf_traci.report.maps import name_places
from ocbf_traci.results.files import replacing
from ocbf_traci.road.describe import shape_from
from ocbf_traci.road.model import XY

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_ZONE_COLOURS = ("#0072B2", "#009E73", "#56B4E9", "#CC79A7")
_POINT_STYLES = {"merge": ("o", "#E69F00"), "cross": ("X", "#D55E00")}
_MOST_LABELS = 12
_CLOSE_UP_MARGIN_M = 15.0


def draw_road(road: Mapping[str, Any], path: Path) -> None:
    """Draw the whole road, and beside it a close-up of the conflict points if they lie together."""
    points = [point for zone in road["zones"] for point in zone["points"]]
    close_up = len(road["zones"]) == 1 and bool(points)
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    whole, beside = figure.subplots(1, 2, width_ratios=[1, 1] if close_up else [3, 1])
    rest = [beside] * close_up
    for axes in (whole, *rest):
        _draw(axes, road, points)
    if points:
        whole.legend(loc="lower right")
    for axes in rest:
        xs, ys = [point["x"] for point in points], [point["y"] for point in points]
        axes.set_adjustable("box")
        axes.set_xlim(min(xs) - _CLOSE_UP_MARGIN_M, max(xs) + _CLOSE_UP_MARGIN_M)
        axes.set_ylim(min(ys) - _CLOSE_UP_MARGIN_M, max(ys) + _CLOSE_UP_MARGIN_M)
        for point in points if len(points) <= _MOST_LABELS else ():
            _name(axes, point["name"], point["x"], point["y"])
    zones = sorted(road["zones"], key=lambda zone: -sum(way["lanes"] for way in zone["approaches"]))
    if close_up:
        whole.set_title(f"{zones[0]['name']} (zone {zones[0]['id']})", parse_math=False)
    else:
        marks = [Mark(_middle(zone), zone["name"], f"zone {zone['id']}") for zone in zones]
        lanes = [
            {"name": each["street"], "lanes": 1, "shape": each["shape"]} for each in road["lanes"]
        ]
        name_places(whole, beside, marks, lanes)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as part:
        figure.savefig(part, format=path.suffix[1:].lower(), dpi=150)


def _middle(zone: Mapping[str, Any]) -> XY:
    left, bottom, right, top = zone["bounds"]
    points = [(point["x"], point["y"]) for point in zone["points"]] or [
        (left, bottom),
        (right, top),
    ]
    return fmean(x for x, _ in points), fmean(y for _, y in points)


def _draw(axes: Any, road: Mapping[str, Any], points: list[dict[str, Any]]) -> None:
    colours = {
        zone["id"]: _ZONE_COLOURS[number % len(_ZONE_COLOURS)]
        for number, zone in enumerate(road["zones"])
    }
    owned = [lane for lane in road["lanes"] if lane["zone"] in colours]
    shapes = [lane["shape"] for lane in road["lanes"]] + list(map(_part_in_zone, owned))
    shades = ["0.7"] * len(road["lanes"]) + [colours[lane["zone"]] for lane in owned]
    axes.add_collection(LineCollection(shapes, colors=shades, linewidths=1))
    axes.autoscale_view()
    size = 36 if len(road["zones"]) <= _MOST_LABELS else 4  # or the points would hide the roads
    for kind, (marker, colour) in _POINT_STYLES.items():
        if places := [(point["x"], point["y"]) for point in points if point["kind"] == kind]:
            xs, ys = zip(*places, strict=True)
            axes.scatter(xs, ys, size, marker=marker, color=colour, label=kind, zorder=3)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _part_in_zone(lane: Mapping[str, Any]) -> list[XY]:
    return shape_from(lane["shape"], lane["zone_from_m"] / lane["length_m"])


def _name(axes: Any, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (0, 8), textcoords="offset points", ha="center", parse_math=False)
