"""The constraints that a CAV finds with its own sensors. Each module here is one kind.

To add a kind, write a module with a function ``constraints(agent, scene)``. It is called when the
lanes ahead change and once a second, and before every step for as long as it sets
``agent.is_alert``. The guard, the view, the log and the search for locks need no change.
"""

import importlib
import pkgutil

from ocbf_traci.safety.agent import Agent, Scene

_SOURCES = [
    importlib.import_module(f"{__name__}.{name}").constraints
    for name in sorted({module.name for module in pkgutil.iter_modules(__path__)})
]


def sense(agent: Agent, scene: Scene) -> None:
    agent.is_stale = agent.is_alert = False
    agent.sensed = [each for source in _SOURCES for each in source(agent, scene)]
