"""Where a vehicle drove in one passage, and when it was there. Places are on its odometer."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf, sqrt

import numpy as np

from ocbf_traci.road.model import Lane, Link
from ocbf_traci.traffic.vehicle import STANDING_MPS


class DrivenPath:
    """A passage's recorded motion, from which the time at any place can be interpolated."""

    def __init__(
        self,
        first_s: float,
        step_s: float,
        x: np.ndarray,
        speed: np.ndarray,
        lanes: Sequence[tuple[Lane, float]],
    ) -> None:
        """It needs two samples, and the lanes with their starts in the order driven."""
        self.lanes = lanes
        self.first_s = first_s
        self._step_s = step_s
        self._x = np.maximum.accumulate(x)  # noise can set a vehicle back
        self._times_s = first_s + step_s * np.arange(len(x))
        self.last_m, self.last_s = float(self._x[-1]), float(self._times_s[-1])
        self._last_mps = float(speed[-1])
        self._last_mps2 = max(0.0, float(speed[-1] - speed[-2]) / step_s)

    def times_at(self, places: list[float]) -> list[float]:
        """When its front passed. Beyond the last sample it keeps its speed, or goes on gaining."""
        times_s: list[float] = np.interp(places, self._x, self._times_s).tolist()
        for index, place in enumerate(places):
            if place > self.last_m:
                speed, rest_m = self._last_mps, place - self.last_m
                mean_mps = (speed + sqrt(speed * speed + 2 * self._last_mps2 * rest_m)) / 2
                times_s[index] += rest_m / mean_mps if mean_mps > STANDING_MPS else inf
        return times_s

    def place_at(self, time_s: float) -> float:
        steps = (time_s - self.first_s) / self._step_s
        index = min(int(steps), len(self._x) - 2)
        before, after = self._x[index : index + 2].tolist()
        return float(before + (steps - index) * (after - before))

    def edges(self) -> list[tuple[Lane, float]]:
        """One lane of each edge driven, with its start."""
        pairs = pairwise(self.lanes)
        return [self.lanes[0], *(each for (last, _), each in pairs if each[0].edge != last.edge)]

    def links(self) -> Iterator[tuple[Link, float]]:
        """Each way through a junction, with its stop line. One step can pass over all of it."""
        before: Lane | None = None
        for lane, start in self.lanes:
            if link := lane.link:
                if before is None or before.link is not link:
                    yield link, start - sum(via.length for via in link.via[: link.via.index(lane)])
            elif before and not before.link and before.edge != lane.edge:
                ways = [link for link in before.links if link.target.edge == lane.edge]
                if ways:
                    link = next((way for way in ways if way.target is lane), ways[0])
                    yield link, start - link.length
            before = lane

    def free_time_s(self, start: float, end: float, top_mps: float) -> float:
        """What the way between two places takes at the speed limits."""
        edges = self.edges()
        marks = [start, *(min(max(at, start), end) for _, at in edges[1:]), end]
        return sum(
            (to - since) / max(min(lane.speed, top_mps), STANDING_MPS)
            for (lane, _), (since, to) in zip(edges, pairwise(marks), strict=True)
        )

    def lane_at(self, place: float) -> Lane:
        """Inside a junction, the lane that it is making for."""
        reached = [lane for lane, start in self.lanes if start <= place + 0.01]
        lane = reached[-1] if reached else self.lanes[0][0]
        return lane.link.target if lane.link else lane
