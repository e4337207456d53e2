"""See a script's calls to SUMO before SUMO does.

A commanded vehicle has SUMO's checks off, TraCI cannot read a command back, and a step listener
hears only of steps. So the calls that matter are taken at the one place through which all must
pass: libsumo's compiled functions, or a connection's way of sending.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ocbf_traci.cosim.backend import compiled_module


class Call(NamedTuple):
    """One of the script's calls, intercepted and not yet sent to SUMO."""

    name: str  # as in traci; for a change to a vehicle, type, lane or edge, that domain
    vehicle: str  # or the type, lane or edge; empty for a call about the whole simulation
    values: tuple[Any, ...]  # the arguments after the vehicle's id
    send: Callable[[], Any]  # passes it on to SUMO


class _Signature(NamedTuple):
    """How to recognise a call: by its code under traci, and its arguments under libsumo."""

    code: tuple[int, int | None] | None  # TraCI's command and variable, if it has its own
    keywords: tuple[str, ...] = ()  # for those that libsumo passes on by name


_SET, _GET, _SIMULATION = 0xC4, 0xA4, 0xCB
_VEHICLE_CALLS = {
    "setSpeed": _Signature((_SET, 0x40)),
    "slowDown": _Signature((_SET, 0x14)),
    "setAcceleration": _Signature((_SET, 0x72)),
    "setPreviousSpeed": _Signature((_SET, 0x3C), ("vehID",)),
    "changeLane": _Signature((_SET, 0x13)),
    "changeLaneRelative": _Signature(None),
    "changeSublane": _Signature((_SET, 0x15)),
    "openGap": _Signature(
        (_SET, 0x16), ("vehID", "newTimeHeadway", "newSpaceHeadway", "duration", "changeRate")
    ),
    "deactivateGapControl": _Signature(None),
    "moveTo": _Signature((_SET, 0x5C), ("vehID",)),
    "moveToXY": _Signature((_SET, 0xB4), ("vehID",)),
    "setSpeedMode": _Signature((_SET, 0xB3)),
    "getSpeedMode": _Signature((_GET, 0xB3)),
    "setLaneChangeMode": _Signature((_SET, 0xB6)),
    "getLaneChangeMode": _Signature((_GET, 0xB6)),
    "changeTarget": _Signature((_SET, 0x31)),
    "setRoute": _Signature((_SET, 0x57), ("vehID",)),
    "setRouteID": _Signature((_SET, 0x53)),
    "rerouteTraveltime": _Signature((_SET, 0x90), ("vehID",)),
    "rerouteEffort": _Signature((_SET, 0x91)),
    "rerouteParkingArea": _Signature((_SET, 0xC2)),
    "setStop": _Signature((_SET, 0x12), ("vehID",)),
    "insertStop": _Signature((_SET, 0x18), ("vehID",)),
    "replaceStop": _Signature((_SET, 0x17), ("vehID",)),
    "setStopParameter": _Signature((_SET, 0x55)),
    "dispatchTaxi": _Signature((_SET, 0x21)),
    "add": _Signature((_SET, 0x85), ("vehID",)),
    "remove": _Signature((_SET, 0x81), ("vehID",)),
}
_SIMULATION_CALLS = {
    "start": _Signature(None),
    "close": _Signature((0x7F, None)),
    "load": _Signature((0x01, None)),
    "loadState": _Signature((_SIMULATION, 0x96)),
    "saveState": _Signature((_SIMULATION, 0x95)),
    "step": _Signature((0x02, None)),
    "executeMove": _Signature((0x7D, None)),
}
# Calls that change what a vehicle is, or what the road allows. Each is passed on by its domain.
_BUILD = {
    "setLength": 0x44,
    "setMaxSpeed": 0x41,
    "setVehicleClass": 0x49,
    "setAccel": 0x46,
    "setDecel": 0x47,
    "setEmergencyDecel": 0x7B,
    "setMinGap": 0x4C,
    "setWidth": 0x4D,
    "setMaxSpeedLat": 0xBA,
}
_ROAD = {"setMaxSpeed": 0x41, "setAllowed": 0x34, "setDisallowed": 0x35}
_CHANGES = {
    "vehicle": (_SET, _BUILD | {"setType": 0x4F}),
    "vehicletype": (0xC5, _BUILD),
    "lane": (0xC3, _ROAD | {"setChangePermissions": 0x3C}),
    "edge": (0xCA, _ROAD),
}
_NAMES = {each.code: name for name, each in (_VEHICLE_CALLS | _SIMULATION_CALLS).items()}
_NAMES |= {
    (command, variable): domain
    for domain, (command, setters) in _CHANGES.items()
    for variable in setters.values()
}


class Tap:
    """Gives each such call to ``handle``, which returns what the script is to get."""

    def __init__(self, sumo: Any, handle: Callable[[Call], Any]) -> None:
        self._handle = handle
        self._bypassed = False
        self._replaced: list[tuple[Any, str, Any]] = []
        if compiled := compiled_module(sumo):
            for domain, calls in (("vehicle", _VEHICLE_CALLS), ("simulation", _SIMULATION_CALLS)):
                for name in calls:
                    tapped = functools.partial(self._compiled_call, name)
                    self._replace(compiled, f"{domain}_{name}", tapped)
            for domain, (_, setters) in _CHANGES.items():
                for name in setters:
                    tapped = functools.partial(self._compiled_change, domain)
                    self._replace(compiled, f"{domain}_{name}", tapped)
        else:
            self._replace(sumo, "_sendCmd", self._message)

    def remove(self) -> None:
        while self._replaced:
            setattr(*self._replaced.pop())

    @contextlib.contextmanager
    def bypassed(self) -> Iterator[None]:
        """For the plugin's own calls."""
        before, self._bypassed = self._bypassed, True
        try:
            yield
        finally:
            self._bypassed = before

    def _replace(self, owner: Any, attribute: str, tapped: Callable[..., Any]) -> None:
        original = getattr(owner, attribute)

        def call(*args: Any, **kwargs: Any) -> Any:
            if self._bypassed:
                return original(*args, **kwargs)
            return tapped(functools.partial(original, *args, **kwargs), *args, **kwargs)

        self._replaced.append((owner, attribute, original))
        setattr(owner, attribute, call)

    def _compiled_call(
        self, name: str, send: Callable[[], Any], /, *args: Any, **named: Any
    ) -> Any:
        if name in _SIMULATION_CALLS:
            return self._deliver(Call(name, "", (), send))
        args += tuple(named.get(key) for key in _VEHICLE_CALLS[name].keywords[len(args) :])
        return self._deliver(Call(name, str(args[0]), args[1:], send))

    def _compiled_change(
        self, domain: str, send: Callable[[], Any], /, *args: Any, **named: Any
    ) -> Any:
        target = args[0] if args else next((named[key] for key in named if key[-2:] == "ID"), "")
        return self._deliver(Call(domain, str(target), (), send))

    def _message(
        self, send: Callable[[], Any], command: int, variable: Any, target: Any, *packed: Any
    ) -> Any:
        name = _NAMES.get((command, variable))
        if name is None:
            return send()
        # The values follow their format and, if there are several, their number.
        values = packed[2:] if packed and packed[0].startswith("t") else packed[1:]
        return self._deliver(Call(name, str(target or ""), values, send))

    def _deliver(self, call: Call) -> Any:
        with self.bypassed():
            return self._handle(call)
