"""Drive automated vehicles through merges in SUMO with optimal control and barrier functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocbf_traci.errors import InputError, OcbfError, RunError

if TYPE_CHECKING:
    from ocbf_traci.control.barrier import Barrier
    from ocbf_traci.control.paper.ocbf import Ocbf
    from ocbf_traci.control.view import Neighbour, View
    from ocbf_traci.coordination.policies import Entrant, LaneOption
    from ocbf_traci.cosim.attach import attach
    from ocbf_traci.own.zone import Schedule, ZoneVehicle, ZoneView
    from ocbf_traci.runner.result import Result
    from ocbf_traci.runner.simulation import Simulation, run
    from ocbf_traci.settings import Settings
    from ocbf_traci.study.compare import Comparison, compare

__version__ = "0.2.0"

__all__ = [
    "Barrier",
    "Comparison",
    "Entrant",
    "InputError",
    "LaneOption",
    "Neighbour",
    "Ocbf",
    "OcbfError",
    "Result",
    "RunError",
    "Schedule",
    "Settings",
    "Simulation",
    "View",
    "ZoneVehicle",
    "ZoneView",
    "attach",
    "compare",
    "run",
]

# Imported on first use, so that `--help` does not wait for them.
_HOMES = {
    "Barrier": "control.barrier",
    "Ocbf": "control.paper.ocbf",
    "Comparison": "study.compare",
    "Entrant": "coordination.policies",
    "LaneOption": "coordination.policies",
    "Neighbour": "control.view",
    "Result": "runner.result",
    "Settings": "settings",
    "Simulation": "runner.simulation",
    "View": "control.view",
    "Schedule": "own.zone",
    "ZoneVehicle": "own.zone",
    "ZoneView": "own.zone",
    "attach": "cosim.attach",
    "compare": "study.compare",
    "run": "runner.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
