"""SUMO's options that matter to control, and those that cannot be made safe."""

from collections.abc import Callable

from ocbf_traci.errors import InputError

Options = Callable[[str], str]  # gives an option's value as text, or "" if it is not set


def is_on(get: Options, name: str) -> bool:
    return get(name).strip().lower() in ("true", "1", "yes", "on", "x")


def number(get: Options, name: str, default: float = 0.0) -> float:
    try:
        return float(get(name))
    except ValueError:
        return default


def is_ballistic(get: Options) -> bool:
    """SUMO also turns ballistic stepping on by itself for drivers who act less than once a step."""
    return is_on(get, "step-method.ballistic") or number(get, "default.action-step-length") > 0


def refuse_unsafe(get: Options) -> None:
    if is_on(get, "mesosim"):
        raise InputError(
            "The option mesosim moves vehicles as queues, so their speeds cannot be set. Remove it."
        )
    if number(get, "lateral-resolution", -1) > 0:
        raise InputError(
            "The option lateral-resolution (the sublane model) lets vehicles share and straddle "
            "lanes, and the guard keeps one vehicle behind another on a lane. Remove it."
        )
    if number(get, "lanechange.duration") > number(get, "step-length", 1.0):
        raise InputError(
            "The option lanechange.duration keeps a vehicle on two lanes at once, and the guard "
            "checks a lane change for one step. Remove it, or set it to 0."
        )
