"""Event triggering: keep the last control until a state leaves the bound around its prediction."""

from math import inf

from ocbf_traci.control.view import View
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S


class Trigger:
    """The vehicle is predicted under its held control, and its partners at their last trend."""

    def __init__(self, settings: Settings) -> None:
        self.held = 0.0  # m/s²
        self._position_bound = settings.trigger_position
        self._speed_bound = settings.trigger_speed
        self._timeout = settings.trigger_timeout
        self._time = -inf
        self._states: dict[str, tuple[float, float, float]] = {}

    def fires(self, view: View) -> bool:
        age, states = view.time - self._time, _states(view)
        if age >= self._timeout - ROUNDING_S or states.keys() != self._states.keys():
            return True
        for name, (x, speed) in states.items():
            then_x, then_speed, u = self._states[name]
            expected = max(0.0, then_speed + u * age)
            if (
                abs(speed - expected) > self._speed_bound
                or abs(x - then_x - (then_speed + expected) * age / 2) > self._position_bound
            ):
                return True
        return False

    def hold(self, view: View, u: float) -> None:
        age, before = view.time - self._time, self._states
        self._states = {
            name: (x, speed, (speed - before[name][1]) / age if name in before else 0.0)
            for name, (x, speed) in _states(view).items()
        }
        self._states[""] = (view.position, view.speed, u)
        self._time, self.held = view.time, u


def _states(view: View) -> dict[str, tuple[float, float]]:
    others = [view.leader, *view.merges] if view.leader else view.merges
    states = {f"{each.point}:{each.id}": (view.position + each.gap, each.speed) for each in others}
    states[""] = (view.position, view.speed)
    return states
