"""One CAV's passage through one zone under a policy: its action, and what that cost."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ocbf_traci.control.view import View
from ocbf_traci.errors import InputError
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.runner.lifecycle import Run


def acceleration_of(action: Any) -> float:
    """SUMO would take a NaN without a word."""
    try:
        value = float(np.asarray(action).item())
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"The action {action!r} is not one finite acceleration, in m/s².")
    return value


class PolicyDriver:
    """Stands in for a CAV's controller. The cost comes from SUMO's states, as a run's does."""

    def __init__(self, control: ZoneControl, run: Run) -> None:
        self.action = 0.0  # m/s²
        self.over = False  # it has left its zone, or the road
        self.vehicle = vehicle = control.traversal.vehicle
        self.record = run.engine.records.by_id[vehicle.id]
        self._trip = trip = control.traversal.trip
        self._run = run
        self._time_cost = run.settings.time_cost
        self._energy_cost = (1 - run.settings.alpha) / 2
        self._step_s = run.settings.step
        self._time_s, self._x, self._speed = run.engine.time_s, vehicle.x, vehicle.v
        self._overruled = False
        self._control: ZoneControl | None = control
        control.controller = self
        self._view = control.look(run.engine.time_s)
        self._cost = self._time_cost * (run.engine.time_s - trip.entry_time)
        if not self._cost and vehicle.x > trip.start:  # it crossed the line during the last step
            u = run.sumo.vehicle.getAcceleration(vehicle.id)
            seconds = (vehicle.x - trip.start) / max(vehicle.v - u * self._step_s / 2, 1e-6)
            self._cost = min(seconds, self._step_s) * self._cost_rate(u)

    def __call__(self, view: View) -> float:
        return self.action

    def follow(self) -> None:
        """Call after each step has been sensed."""
        vehicle, end, control = self.vehicle, self._trip.end, self._control
        if control and control.binding:  # a policy names nothing, so this is the guard's reason
            self._overruled, control.binding = True, ""
        self._time_s, x = self._run.engine.time_s, vehicle.x
        if x < math.inf:
            share = (end - self._x) / (x - self._x) if self._x < end < x else 1.0
            u = (vehicle.v - self._speed) / self._step_s
            self._cost += share * self._step_s * self._cost_rate(u)
            self._x, self._speed = x, vehicle.v
        self.over = x >= end
        # It has no control while SUMO's driver has it, and a new one after its path has changed.
        self._control = control = (
            None if self.over else self._run.engine.fleet.in_zones.get(vehicle)
        )
        if control:
            control.controller = self

    def view(self) -> View:
        now = self._time_s
        if self._control:
            self._view = self._control.look(now)
            return self._view
        position = self._view.zone_length - (self._trip.end - self._x)
        return replace(
            self._view, time=now, position=position, speed=self._speed, leader=None, merges=[]
        )

    def info(self) -> dict[str, Any]:
        return {
            "vehicle": self.vehicle.id,
            "seed": self._run.settings.seed,
            "time": self._time_s,
            "overruled": self._overruled,
            "controlled": self._control is not None,
        }

    def settle(self) -> tuple[float, dict[str, Any]]:
        """The reward and the info for the time since the last call."""
        answer = -self._cost, self.info()
        self._cost, self._overruled = 0.0, False
        return answer

    def _cost_rate(self, u: float) -> float:
        return self._time_cost + self._energy_cost * u * u
