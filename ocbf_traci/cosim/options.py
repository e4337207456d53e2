"""SUMO's options that matter to control, and those that cannot be made safe."""

from collections.abc import Callable
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.sumocfg import is_true
from ocbf_traci.scenario.xmlfile import seconds

Options = Callable[[str], str]  # gives an option's value as text, or "" if it is not set


class Lateral(NamedTuple):
    """How vehicles move from lane to lane."""

    sublanes: bool = False
    duration_s: float = 0.0  # without sublanes; 0 if a change takes one step

    @property
    def takes_time(self) -> bool:
        return self.sublanes or self.duration_s > 0


def is_on(get: Options, name: str) -> bool:
    return is_true(get(name))


def number(get: Options, name: str, default: float = 0.0) -> float:
    """The value of an option that is a number or a time."""
    try:
        return seconds(get(name))
    except ValueError:
        return default


def is_ballistic(get: Options) -> bool:
    """Only a first guess: `stepping` finds out."""
    return is_on(get, "step-method.ballistic")


def lateral(get: Options) -> Lateral:
    duration_s = number(get, "lanechange.duration")
    lasts = duration_s > number(get, "step-length", 1.0)
    return Lateral(number(get, "lateral-resolution", -1) > 0, duration_s if lasts else 0.0)


def refuse_unsafe(get: Options) -> None:
    if is_on(get, "mesosim"):
        raise InputError(
            "The option mesosim moves vehicles as queues, so their speeds cannot be set. Remove it."
        )
