"""The constraints that a CAV finds with its own sensors. Each module here is one kind.

To add a kind, write a module with a function ``constraints(traversal, scene)``. It is called when the
lanes ahead change and once a second, and before every step for as long as it sets
``traversal.is_alert``. The guard, the view, the log and the search for locks need no change.
"""

import importlib
import pkgutil

from ocbf_traci.safety.traversal import Scene, Traversal

_SOURCES = [
    importlib.import_module(f"{__name__}.{name}").constraints
    for name in sorted({module.name for module in pkgutil.iter_modules(__path__)})
]


def sense(traversal: Traversal, scene: Scene) -> None:
    """Ask every source if the traversal is stale, and else only those that keep it alert."""
    if traversal.is_stale:
        traversal.found, traversal.alerts = [[] for _ in _SOURCES], range(len(_SOURCES))
    has_news, traversal.is_stale, alerts = traversal.is_stale, False, []
    for index in traversal.alerts:
        traversal.is_alert = False
        found = _SOURCES[index](traversal, scene)
        if found or traversal.found[index]:
            traversal.found[index], has_news = found, True
        if traversal.is_alert:
            alerts.append(index)
    traversal.alerts, traversal.is_alert = alerts, bool(alerts)
    if has_news:
        traversal.sensed = [each for found in traversal.found for each in found]
