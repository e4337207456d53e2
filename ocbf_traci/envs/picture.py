"""The road from above, for `render_mode="rgb_array"`."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ocbf_traci.report.charts import PALETTE
from ocbf_traci.road.model import Lane

WIDTH_PX, HEIGHT_PX = 960, 480
_DPI = 72  # so that a point is a pixel
_LANE_M, _CAR_M, _BORDER_M = 3.2, 2.0, 10.0
_THINNEST_PX = 3.0
_AGENT, _OTHER = PALETTE[1], PALETTE[0]


class Picture:
    """Draws the vehicles over a set of lanes, on one figure that is used for every frame."""

    def __init__(self, lanes: Iterable[Lane]) -> None:
        shapes = [np.array(lane.shape) for lane in lanes]
        corners = np.vstack(shapes)
        low, high = corners.min(axis=0) - _BORDER_M, corners.max(axis=0) + _BORDER_M
        size_px = np.array([WIDTH_PX, HEIGHT_PX])
        scale = float((size_px / (high - low)).min())  # pixels in a metre
        middle, half = (low + high) / 2, size_px / scale / 2
        figure = Figure((WIDTH_PX / _DPI, HEIGHT_PX / _DPI), _DPI, facecolor="white")
        self._canvas = FigureCanvasAgg(figure)
        axes = figure.add_axes((0, 0, 1, 1))
        xlim, ylim = zip(middle - half, middle + half, strict=True)
        axes.set(xlim=xlim, ylim=ylim)
        axes.set_axis_off()
        lane_px, car_px = (max(each * scale, _THINNEST_PX) for each in (_LANE_M, _CAR_M))
        axes.add_collection(LineCollection(shapes, colors="#d5d9de", linewidths=lane_px))
        self._bodies = LineCollection([], linewidths=car_px, capstyle="butt")
        axes.add_collection(self._bodies)

    def draw(self, sumo: Any, agents: Collection[str]) -> NDArray[np.uint8]:
        """`sumo` is None once the run has ended."""
        names = sumo.vehicle.getIDList() if sumo else ()
        bodies = []
        for name in names:
            front = np.array(sumo.vehicle.getPosition(name))
            bearing = np.radians(sumo.vehicle.getAngle(name))
            along = np.array([np.sin(bearing), np.cos(bearing)])
            bodies.append([front, front - sumo.vehicle.getLength(name) * along])
        self._bodies.set_segments(bodies)
        self._bodies.set_color([_AGENT if name in agents else _OTHER for name in names])
        self._canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(self._canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]
