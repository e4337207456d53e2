"""Open sumo-gui framed on the zones, running, with the conflict points marked."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocbf_traci.errors import RunError
from ocbf_traci.scenario.shipped import SCENARIO_FOLDER
from ocbf_traci.settings import Settings

VIEW = "View #0"
NO_DISPLAY = (
    "sumo-gui needs a display, and none can be opened. Leave out --gui to run without a window; "
    "or use a desktop, ssh -X or xvfb-run (on macOS, start XQuartz)."
)
_VIEW_MARGIN_M = 30.0
_MOST_NAMED_POINTS = 5
_NAME_SPACING_M = 16.0
_NAME_HEIGHT_M = 8.0
_ABOVE_ROADS = 20
POINT_COLOURS = {"merge": (230, 40, 40, 255), "cross": (204, 121, 167, 255)}


def require_display() -> None:
    """Fail before anything is written if no window can open."""
    if sys.platform != "win32" and not os.environ.get("DISPLAY"):
        raise RunError(NO_DISPLAY)


def add_view(settings: Settings, folder: Path) -> str:
    """Put the scenario's view settings in `folder`. Returns the file's name."""
    own = SCENARIO_FOLDER / settings.scenario / "view.xml"
    source = own if not settings.own_road and own.is_file() else SCENARIO_FOLDER / "view.xml"
    shutil.copyfile(source, folder / source.name)
    return source.name


def window_options(settings: Settings) -> dict[str, str]:
    """The options that make the window run by itself."""
    return {
        "start": "true",
        "quit-on-end": "true",
        "delay": str(round(1000 / settings.gui_speed)),  # ms for each simulated second
        "window-size": "1280,760",
        "window-pos": "40,40",
    }


def show_zones(sumo: Any, road: Mapping[str, Any]) -> None:
    """Frame the zones of a road's description and mark their points."""
    zones = road["zones"]
    if not zones:
        return
    left, bottom, right, top = zip(*(zone["bounds"] for zone in zones), strict=True)
    sumo.gui.setBoundary(
        VIEW,
        min(left) - _VIEW_MARGIN_M,
        min(bottom) - _VIEW_MARGIN_M,
        max(right) + 2 * _VIEW_MARGIN_M,
        max(top) + _VIEW_MARGIN_M,
    )
    for zone in zones:
        _mark(sumo, zone)


def _mark(sumo: Any, zone: Mapping[str, Any]) -> None:
    """Points lie too close together for their names, so these stand in a row above them."""
    points = sorted(zone["points"], key=lambda point: point["x"])
    for number, point in enumerate(points):
        name, colour = f"ocbf.{zone['id']}.{number}", POINT_COLOURS[point["kind"]]
        sumo.poi.add(name, point["x"], point["y"], colour, layer=_ABOVE_ROADS)
        if len(points) <= _MOST_NAMED_POINTS:
            middle = (points[0]["x"] + points[-1]["x"]) / 2
            x = middle + (number - (len(points) - 1) / 2) * _NAME_SPACING_M
            y = max(other["y"] for other in points) + _NAME_HEIGHT_M
            line = [(point["x"], point["y"]), (x, y)]
            sumo.polygon.add(name, line, colour, layer=_ABOVE_ROADS, lineWidth=0.25)
            sumo.poi.add(f"{name}.name", x, y + 1, (0, 0, 0, 0), layer=_ABOVE_ROADS)
            sumo.poi.setParameter(f"{name}.name", "label", point["name"])
