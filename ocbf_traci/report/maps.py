"""Maps with street names and numbered places."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ocbf_traci.report.charts import PALETTE, Mark, ZoneMap
from ocbf_traci.report.figures import figure_of, panel_grid, shorten

Roads = Sequence[Mapping[str, Any]]  # each with a name, a number of lanes and a shape

MOST_NUMBERED, MOST_STREETS = 9, 14
_MOST_TRIED = 300  # pieces of road, the longest and widest first
_KEY_LETTERS = 36
_LARGEST_PT2, _SMALLEST_PT2 = 420.0, 12.0
_LOOKS = {"Less delay": (PALETTE[0],) * 2, "More delay": (PALETTE[1],) * 2}
_LOOKS["No clear change"] = ("#555555", "none")
_TEXT: dict[str, Any] = {"parse_math": False, "in_layout": False}
_KEY: dict[str, Any] = _TEXT | {"va": "top", "fontsize": 7.5, "linespacing": 1.1}
_LABEL = _TEXT | {"ha": "center", "va": "center"}
_LABEL["path_effects"] = [withStroke(linewidth=2, foreground="white")]
_NUMBER = {"weight": "bold", "zorder": 5, "arrowprops": {"arrowstyle": "-", "lw": 0.5}}
_STREET: dict[str, Any] = {"fontsize": 6.5, "color": "#444444", "style": "italic"}
_AROUND = [(x * far, y * far) for far in (10, 16, 22) for x in (1, -1) for y in (1, -1)]


def _write(axes: Axes, taken: list[Bbox], text: str, xy: Any, offset: Any, look: Any) -> bool:
    """Unless it would cover another label, or leave the map."""
    label = axes.annotate(text, xy, offset, textcoords="offset points", **_LABEL | look)
    label.get_window_extent()  # which places it; the answer would include its line
    box = Text.get_window_extent(label)
    if box.count_overlaps(taken) or not all(axes.bbox.contains(*at) for at in box.corners()):
        label.remove()
        return False
    taken.append(box)
    return True


def name_places(axes: Axes, key: Axes, marks: Sequence[Mark], roads: Roads) -> None:
    """Number the first places, and list them in `key`. Then name what streets there is room for."""
    key.set_axis_off()
    figure_of(axes).draw_without_rendering()
    taken: list[Bbox] = []
    for number, mark in enumerate(marks[:MOST_NUMBERED], 1):
        any(_write(axes, taken, str(number), mark.xy, offset, _NUMBER) for offset in _AROUND)
        lines = [*textwrap.wrap(mark.name, _KEY_LETTERS, max_lines=2), mark.text[:_KEY_LETTERS]]
        top = 1 - (number - 1) / MOST_NUMBERED
        key.text(0, top, str(number), weight="bold", **_KEY)
        key.text(0.1, top, "\n".join(lines), **_KEY)
    pieces = [(r["name"], r["lanes"], *ends) for r in roads for ends in pairwise(r["shape"])]
    pieces.sort(key=lambda each: -each[1] * math.dist(*each[2:]) * bool(each[0]))
    named = {""}
    for name, _, (x, y), (to_x, to_y) in pieces[:_MOST_TRIED]:
        angle = (math.degrees(math.atan2(to_y - y, to_x - x)) + 90) % 180 - 90
        if name not in named and len(named) <= MOST_STREETS:
            middle, look = ((x + to_x) / 2, (y + to_y) / 2), _STREET | {"rotation": angle}
            named |= {name} if _write(axes, taken, shorten(name), middle, (0, 0), look) else set()


def draw_zone_map(chart: ZoneMap) -> Figure:
    axes, key = panel_grid(2, 2, 3.9, 0.2, width_ratios=[2, 1])
    shapes, widths = ([road[part] for road in chart.roads] for part in ("shape", "lanes"))
    axes.add_collection(LineCollection(shapes, colors="#b8bfc7", lw=[0.5 * n for n in widths]))
    marks = sorted(chart.marks, key=lambda mark: -abs(mark.weight))
    for mark in marks:
        size = max(_SMALLEST_PT2, _LARGEST_PT2 * abs(mark.weight / (marks[0].weight or 1)))
        edge, fill = list(_LOOKS.values())[(mark.weight > 0) if mark.is_sure else -1]
        axes.scatter(*mark.xy, size, fc=fill, ec=edge, alpha=0.8, lw=0.7, zorder=4)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    dots = [Line2D([], [], marker="o", ls="", c=edge, mfc=fill) for edge, fill in _LOOKS.values()]
    figure_of(axes).legend(dots, list(_LOOKS), loc="outside lower center", ncols=3)
    name_places(axes, key, [mark for mark in marks if mark.is_sure], chart.roads)
    return figure_of(axes)
