"""Choose a vehicle's link, where its lane has several to the same edge.

TraCI cannot pick among them. But SUMO heads for the lane of a vehicle's next stop, so one is set,
and removed before it is due. SUMO knows no way beyond a stop, and halts a vehicle that gets there.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

from ocbf_traci.cosim.backend import refusal_of
from ocbf_traci.road.model import Lane
from ocbf_traci.scenario.xmlfile import seconds
from ocbf_traci.traffic.vehicle import LaneQueue, Vehicle

STEERING_STOP_S = 0.001
STOP_REACHED_M = 1.0  # this near a stop, or moved by noise, a vehicle may count as there


class _Brief(NamedTuple):
    """A stop that stands for only part of the way to it. Places are on the vehicle's odometer."""

    lane: Lane
    line: float  # it is set when this is near, or at once if that is behind
    end: float  # of its lane


class Steering:
    """Keeps the steering stops of the CAVs."""

    def __init__(self, sumo: Any, step: float, shared: bool) -> None:
        self.stops: dict[Vehicle, Lane] = {}
        self.brief: dict[Vehicle, _Brief] = {}  # these are looked at in every step
        self.has_rerouters = False
        self._api = sumo.vehicle
        self._refusal = refusal_of(sumo)
        self._step = step
        self._shared = shared  # someone else may reroute vehicles

    def steer(self, vehicle: Vehicle, ahead: Sequence[tuple[LaneQueue, float]]) -> None:
        """Make a vehicle take these lanes, as far as the first that it cannot pass in one step.
        It is steered anew there. With none, SUMO chooses again."""
        lane = vehicle.queue.lane if vehicle.queue else None
        target, line, end, speed = None, inf, inf, vehicle.v
        for queue, start in ahead:
            assert lane is not None
            before, lane = lane, queue.lane
            speed = max(speed, before.speed, lane.speed)
            if line == inf and len(before.links) > 1:
                edge = lane.link.target.edge if lane.link else lane.edge
                if [each.target.edge for each in before.links].count(edge) > 1:
                    line = start
            if not lane.internal:
                target, end = lane, start + lane.length
                if lane.length > speed * self._step + STOP_REACHED_M:
                    end = inf
                    break
        self.brief.pop(vehicle, None)
        if target is None or line == inf:
            self.set_stop(vehicle, None)
        elif self._shared and self._may_be_rerouted(vehicle):
            self.brief[vehicle] = _Brief(target, line, end)
        else:
            self.set_stop(vehicle, target)
            if end < inf:  # its way ends on a short lane
                self.brief[vehicle] = _Brief(target, -inf, end)

    def _may_be_rerouted(self, vehicle: Vehicle) -> bool:
        ask = functools.partial(self._api.getParameter, vehicle.id)
        return self.has_rerouters or (
            ask("has.rerouting.device") == "true" and seconds(ask("device.rerouting.period")) > 0
        )

    def review(self, vehicle: Vehicle) -> None:
        """SUMO would lead a new route by way of the stop. So it is set only once the vehicle is
        too near the junction to brake, when SUMO keeps the next edge of its route anyway. And it
        goes before the step in which it would be reached."""
        (target, line, end), speed = self.brief[vehicle], max(vehicle.v, vehicle.next_speed)
        braking_m = speed * speed / (2 * vehicle.vtype.braking)
        near = line - vehicle.x <= braking_m + 2 * speed * self._step
        is_due = end - vehicle.x <= speed * self._step + STOP_REACHED_M
        self.set_stop(vehicle, target if near and not is_due else None)

    def set_stop(self, vehicle: Vehicle, target: Lane | None) -> None:
        if self.stops.get(vehicle) is target:
            return
        for lane, duration in (
            (self.stops.pop(vehicle, None), 0.0),
            (target, STEERING_STOP_S),
        ):
            if lane is not None:
                try:
                    self._api.setStop(vehicle.id, lane.edge, lane.length, lane.index, duration)
                except self._refusal:
                    continue  # too near to brake for; if it goes astray, SUMO's driver takes over
                if duration:
                    self.stops[vehicle] = lane

    @contextlib.contextmanager
    def free_to_reroute(self, vehicle: Vehicle) -> Iterator[None]:
        """SUMO would lead a new route by way of our steering stop."""
        if (lane := self.stops.get(vehicle)) is None:
            yield
            return
        way = self._edges_ahead(vehicle)
        way = way[: way.index(lane.edge) + 1] if lane.edge in way else way
        self.set_stop(vehicle, None)
        try:
            yield
        finally:
            if self._edges_ahead(vehicle)[: len(way)] == way:
                self.set_stop(vehicle, lane)

    def _edges_ahead(self, vehicle: Vehicle) -> tuple[str, ...]:
        api, name = self._api, vehicle.id
        return tuple(api.getRoute(name)[api.getRouteIndex(name) + 1 :])

    @contextlib.contextmanager
    def without_stops(self) -> Iterator[None]:
        present = set(self._api.getIDList())
        with contextlib.ExitStack() as undo:
            for vehicle, lane in tuple(self.stops.items()):
                if vehicle.id in present:
                    self.set_stop(vehicle, None)
                    undo.callback(self.set_stop, vehicle, lane)
            yield

    def forget(self, vehicle: Vehicle) -> None:
        self.stops.pop(vehicle, None)
        self.brief.pop(vehicle, None)
