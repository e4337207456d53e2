"""Choose a vehicle's link, where its lane has several to the same edge.

TraCI cannot pick among them. But SUMO heads for the lane of a vehicle's next stop, so one is set,
and removed before it is due.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from ocbf_traci.cosim.backend import refusal_of
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.scenario.xmlfile import seconds
from ocbf_traci.traffic.vehicle import Vehicle

STEERING_STOP_S = 0.001


class Steering:
    """Keeps the steering stops of the CAVs."""

    def __init__(self, sumo: Any, step: float, shared: bool) -> None:
        self.stops: dict[Vehicle, Lane] = {}
        self.late: dict[Vehicle, Link] = {}  # their stops are set only near the junction
        self.has_rerouters = False
        self._api = sumo.vehicle
        self._refusal = refusal_of(sumo)
        self._step = step
        self._shared = shared  # someone else may reroute vehicles

    def steer(self, vehicle: Vehicle, link: Link | None) -> None:
        """Make a vehicle take this link at the end of its edge; None lets SUMO choose again."""
        rivals = (
            link and sum(each.target.edge == link.target.edge for each in link.source.links) > 1
        )
        self.late.pop(vehicle, None)
        if link and rivals and self._shared and self._may_be_rerouted(vehicle):
            self.late[vehicle] = link
        else:
            self.set_stop(vehicle, link.target if link and rivals else None)

    def _may_be_rerouted(self, vehicle: Vehicle) -> bool:
        ask = functools.partial(self._api.getParameter, vehicle.id)
        return self.has_rerouters or (
            ask("has.rerouting.device") == "true" and seconds(ask("device.rerouting.period")) > 0
        )

    def steer_when_near(self, vehicle: Vehicle) -> None:
        """SUMO would lead a new route by way of the stop. So it is set only once the vehicle is
        too near the junction to brake, when SUMO keeps the next edge of its route anyway."""
        link, speed = self.late[vehicle], max(vehicle.v, vehicle.next_speed)
        braking_m = speed * speed / (2 * vehicle.vtype.braking)
        near = link.source.length - vehicle.position <= braking_m + 2 * speed * self._step
        self.set_stop(vehicle, link.target if near else None)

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
        lane = self.stops.get(vehicle)
        self.set_stop(vehicle, None)
        try:
            yield
        finally:
            if lane:
                ahead = self._api.getRoute(vehicle.id)[self._api.getRouteIndex(vehicle.id) + 1 :]
                if lane.edge in ahead[:1]:
                    self.set_stop(vehicle, lane)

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
        self.late.pop(vehicle, None)
