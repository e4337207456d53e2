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
    """Ask every source if the agent is stale, and else only those that keep it alert."""
    if agent.is_stale:
        agent.found, agent.alerts = [[] for _ in _SOURCES], range(len(_SOURCES))
    has_news, agent.is_stale, alerts = agent.is_stale, False, []
    for index in agent.alerts:
        agent.is_alert = False
        found = _SOURCES[index](agent, scene)
        if found or agent.found[index]:
            agent.found[index], has_news = found, True
        if agent.is_alert:
            alerts.append(index)
    agent.alerts, agent.is_alert = alerts, bool(alerts)
    if has_news:
        agent.sensed = [each for found in agent.found for each in found]
