"""A function or class given in Python, in the place of a setting's MODULE:NAME."""

import functools
import sys
from collections.abc import Callable
from typing import Any, Self

CODE_KEYS = ("controller", "coordinator", "order", "lane_choice")
# Under these, SUMO's drivers have every vehicle. Each takes one more thing from a controller.
UNCONTROLLED = ("uncoordinated", "steady", "human")
BUILT_IN = ("ocbf", "cbf", "slot", *UNCONTROLLED)
# Controllers that are shipped, and are loaded as a user's are.
BASELINES = {
    "cacc": "ocbf_traci.baselines:Cacc",
    "feasible": "ocbf_traci.baselines:Feasible",
    "follower-stopper": "ocbf_traci.baselines:FollowerStopper",
    "pi-saturation": "ocbf_traci.baselines:PiSaturation",
}
CONTROLLERS = (*BUILT_IN, *BASELINES)


class OwnCode(str):
    """The name that results show, carrying the code. Files and pickles get only the name."""

    code: Callable[..., Any]

    def __new__(cls, code: Callable[..., Any], name: str | None = None) -> Self:
        named = super().__new__(cls, name or _name_of(code))
        named.code = code
        return named

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _name_of(code: Callable[..., Any]) -> str:
    """MODULE:NAME if that finds the code again, so that config.toml repeats the run."""
    if isinstance(code, functools.partial):
        values = [*map(_brief, code.args), *(f"{k}={_brief(v)}" for k, v in code.keywords.items())]
        return f"{_name_of(code.func).rpartition(':')[2]}({', '.join(values)})"
    name: str = getattr(code, "__name__", type(code).__name__)
    module = getattr(code, "__module__", None) or "__main__"
    if module != "__main__" and getattr(sys.modules.get(module), name, None) is code:
        return f"{module}:{name}"
    return f"own {name}" if name.casefold() in CONTROLLERS else name.strip("<>")


def _brief(value: object) -> str:
    return str(value) if isinstance(value, int | float) else "…"
