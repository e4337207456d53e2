"""Share a simulation with the user's script, which may command, reset or close it at any time."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

from traci.step import StepListener

from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.cosim.tap import Call, Tap
from ocbf_traci.traffic.vehicle import ROUNDING_S, Vehicle

_HOME = "_ocbf_traci_script"  # the attribute of a back end that holds its Script
SIDEWAYS_MPS = 1.0  # SUMO's default
JUMP_M = 1.0  # a vehicle that was moved further than it can drive, by this much, has jumped
# For each driving command: what it drives, and for how many seconds, from its arguments.
# A later command to the same thing replaces an earlier one.
_DRIVING: dict[str, tuple[str, Callable[..., float]]] = {
    "setSpeed": ("speed", lambda speed: inf),
    "slowDown": ("speed", lambda speed, duration: duration),
    "setAcceleration": ("speed", lambda acceleration, duration: duration),
    "changeLane": ("lane", lambda lane, duration, *_: duration),
    "changeLaneRelative": ("lane", lambda lanes, duration: duration),
    "changeSublane": ("sublane", lambda distance: abs(distance) / SIDEWAYS_MPS),
    "openGap": ("gap", lambda time, space, duration, rate, *_: duration + 1 / max(rate, 0.01)),
    "setPreviousSpeed": ("state", lambda *_: 0.0),
    "moveTo": ("state", lambda *_: 0.0),
    "moveToXY": ("state", lambda *_: 0.0),
}
_STOPPING = ("setStop", "insertStop", "replaceStop", "setStopParameter", "dispatchTaxi")


class Client(Protocol):
    """An attachment, as the script's calls concern it."""

    engine: Cosimulation | None  # None from a reset to the next step

    def start(self) -> None: ...


@dataclass(slots=True)
class _Reading:
    """The script has asked for a vehicle's mode, and was told ours."""

    ours: set[int]  # ours changes with the vehicle's driver
    own: int
    set_since: bool = False


class _Listener(StepListener):  # type: ignore[misc]
    """Has TraCI call a function after each of the script's steps."""

    def __init__(self, stepped: Callable[[], None]) -> None:
        self._stepped = stepped

    def step(self, t: float = 0) -> bool:
        self._stepped()
        return True


class Script:
    """Watches the user's script. A simulation has one for as long as anything is attached."""

    def __init__(self, sumo: Any) -> None:
        self.clients: list[Client] = []
        # The vehicles that are the script's: what it drives of each, and until when, s.
        self.held: dict[str, dict[str, float]] = {}
        self._sumo = sumo
        self._time_s: float = sumo.simulation.getTime()
        self._moved: set[str] = set()
        self._readings: dict[tuple[str, str], _Reading] = {}  # by vehicle and mode
        self._tap = Tap(sumo, self._handle)
        self._listener = sumo.addStepListener(_Listener(self._stepped))
        setattr(sumo, _HOME, self)

    @staticmethod
    def of(sumo: Any) -> "Script":
        script: Script | None = getattr(sumo, _HOME, None)
        return script or Script(sumo)

    def leave(self, client: Client) -> None:
        """Hand an attachment's vehicles back, and stop stepping it."""
        if client in self.clients:
            self.clients.remove(client)
            self._hand_back(client)
        if not self.clients:
            self._end()

    def release(self, name: str) -> None:
        with self._tap.bypassed():
            self._hold(name)["all"] = inf

    def _hand_back(self, client: Client) -> None:
        # If SUMO has died, there is nobody left to hand back.
        with self._tap.bypassed(), contextlib.suppress(Exception):
            self._sumo.simulation.getTime()
            if client.engine:
                client.engine.release()

    def _end(self) -> None:
        if getattr(self._sumo, _HOME, None) is self:
            delattr(self._sumo, _HOME)
            self.clients.clear()
            self._tap.remove()
            # A connection that closes has dropped its listeners already.
            if self._listener in getattr(self._sumo, "_stepListeners", (self._listener,)):
                self._sumo.removeStepListener(self._listener)

    def _stepped(self) -> None:
        with self._tap.bypassed():
            before, self._time_s = self._time_s, self._sumo.simulation.getTime()
            if self._time_s < before:  # another client of the same SUMO has reset it
                self._reset()
                self._start_afresh()
            elif self._time_s == before:  # a time that is already reached makes no step
                return
            self._end_holds()
            while self._moved:
                self._note_jump(self._moved.pop())
            for engine in self._engines:
                engine.step()

    def _start_afresh(self) -> None:
        """Not at the reset itself, so that the last episode's figures can still be read."""
        for client in self.clients:
            if client.engine is None:
                self._time_s = self._sumo.simulation.getTime()
                client.start()

    def _handle(self, call: Call) -> Any:
        if _ends_a_command(call):
            return self._end_command(call)
        if call.name in _DRIVING:
            return self._drive(call)
        if call.name.startswith(("changeTarget", "setRoute", "reroute")):
            return self._reroute(call)
        handlers: dict[str, Callable[[Call], Any]] = {
            "setSpeedMode": self._set_mode,
            "setLaneChangeMode": self._set_mode,
            "getSpeedMode": self._get_mode,
            "getLaneChangeMode": self._get_mode,
            **dict.fromkeys(("vehicle", "vehicletype", "lane", "edge"), self._change),
            **dict.fromkeys(_STOPPING, self._send_as_own_driver),
            "add": self._add,
            "remove": self._remove,
            "step": self._step,
            "executeMove": self._execute_move,
            "saveState": self._save,
            "loadState": self._load,
            "load": self._load,
            "start": self._close,
            "close": self._close,
        }
        return handlers[call.name](call)

    @property
    def _engines(self) -> list[Cosimulation]:
        return [client.engine for client in self.clients if client.engine]

    def _known(self, name: str) -> Iterator[tuple[Cosimulation, Vehicle]]:
        return ((each, each.vehicles[name]) for each in self._engines if name in each.vehicles)

    def _hold(self, name: str) -> dict[str, float]:
        if name not in self.held:
            self.held[name] = {}
            for engine, vehicle in self._known(name):
                engine.fleet.authority.stand_back(vehicle, "script")
        return self.held[name]

    def _drive(self, call: Call) -> None:
        """The vehicle has its own driver and checks back before the command reaches it."""
        hold = self._hold(call.vehicle)
        call.send()
        what, lasts_s = _DRIVING[call.name]
        hold[what] = self._sumo.simulation.getTime() + lasts_s(*call.values)
        if call.name.startswith("moveTo"):
            self._moved.add(call.vehicle)

    def _end_command(self, call: Call) -> None:
        what = "speed" if call.name == "setSpeed" else "gap"
        self.held.get(call.vehicle, {}).pop(what, None)
        # On a commanded vehicle it would end our speed, with every check still off.
        if what == "gap" or not any(
            each.driver.sets_speed for _, each in self._known(call.vehicle)
        ):
            call.send()

    def _end_holds(self) -> None:
        for name, hold in tuple(self.held.items()):
            if max(hold.values(), default=-inf) < self._time_s - ROUNDING_S:
                del self.held[name]
        if self.held or self._readings:
            for name in self._sumo.simulation.getArrivedIDList():
                self._forget(name)

    def _note_jump(self, name: str) -> None:
        """Positions are odometer readings, so a vehicle that has jumped is met as a new one."""
        for engine, vehicle in self._known(name):
            if vehicle.queue and name in self._sumo.vehicle.getIDList():
                step = self._sumo.simulation.getDeltaT()
                reach = (vehicle.v + vehicle.vtype.acceleration * step) * step
                if not -JUMP_M < self._sumo.vehicle.getDistance(name) - vehicle.x < reach + JUMP_M:
                    engine.lose(vehicle, removed=True)

    def _get_mode(self, call: Call) -> Any:
        mode = call.name.removeprefix("get")
        reading = self._readings.get((call.vehicle, mode))
        for engine, vehicle in self._known(call.vehicle):
            if (own := engine.commands.overridden_mode(vehicle, mode)) is not None:
                if reading is None or own in reading.ours:
                    reading = self._readings[call.vehicle, mode] = _Reading(set(), own)
                reading.ours.add(getattr(self._sumo.vehicle, call.name)(call.vehicle))
        return call.send()

    def _set_mode(self, call: Call) -> None:
        """Reading a mode, setting another and putting the first back must not leave ours."""
        key = (call.vehicle, call.name.removeprefix("set"))
        if reading := self._readings.get(key):
            if reading.set_since and call.values[0] in reading.ours:
                del self._readings[key]
                setter = getattr(self._sumo.vehicle, call.name)
                call = call._replace(send=functools.partial(setter, call.vehicle, reading.own))
            reading.set_since = True
        # What the script sets is what the vehicle gets back. Ours stays in force until then.
        call.send()
        for engine, vehicle in self._known(call.vehicle):
            engine.commands.note_mode(vehicle, key[1])

    def _change(self, call: Call) -> None:
        """What has changed is read back after the coming step."""
        call.send()
        for engine in self._engines:
            assert engine.hazards is not None
            if call.name in ("lane", "edge"):
                engine.hazards.road.touch(call.vehicle)
            else:
                names = [call.vehicle] if call.name == "vehicle" else engine.vehicles
                engine.hazards.rebuilt.update(names)

    def _reroute(self, call: Call) -> None:
        with contextlib.ExitStack() as stack:
            for engine, vehicle in self._known(call.vehicle):
                stack.enter_context(engine.commands.steering.free_to_reroute(vehicle))
            self._send_as_own_driver(call)

    def _send_as_own_driver(self, call: Call) -> None:
        """In our speed mode, SUMO takes a vehicle to be able to stop at once. It would accept a
        stop, or a turn, that is too near to brake for."""
        api, name = self._sumo.vehicle, call.vehicle
        with contextlib.ExitStack() as undo:
            for engine, vehicle in self._known(name):
                if (own := engine.commands.overridden_mode(vehicle, "SpeedMode")) is not None:
                    undo.callback(api.setSpeedMode, name, api.getSpeedMode(name))
                    api.setSpeedMode(name, own)
            call.send()

    def _add(self, call: Call) -> None:
        call.send()
        for engine, vehicle in self._known(call.vehicle):  # it has arrived since the last step
            engine.lose(vehicle, removed=False)
            self._forget(call.vehicle)
        for engine in self._engines:
            engine.records.retire(call.vehicle)

    def _remove(self, call: Call) -> None:
        call.send()
        self._forget(call.vehicle)
        for engine, vehicle in self._known(call.vehicle):
            engine.lose(vehicle, removed=True)
        for engine in self._engines:
            engine.records.retire(call.vehicle)

    def _forget(self, name: str) -> None:
        self.held.pop(name, None)
        for mode in ("SpeedMode", "LaneChangeMode"):
            self._readings.pop((name, mode), None)

    def _step(self, call: Call) -> Any:
        self._start_afresh()
        return call.send()

    def _execute_move(self, call: Call) -> None:
        self._start_afresh()
        call.send()
        for engine in self._engines:
            engine.records.note_half_step()
        for name in self._sumo.simulation.getArrivedIDList():
            self._forget(name)

    def _save(self, call: Call) -> None:
        with contextlib.ExitStack() as stack:
            for engine in self._engines:
                stack.enter_context(engine.out_of_saved_state())
            call.send()

    def _load(self, call: Call) -> None:
        # If the loading fails, the old vehicles may still be there.
        for client in self.clients:
            self._hand_back(client)
        self._reset()
        call.send()

    def _reset(self) -> None:
        for client in self.clients:
            client.engine = None
        for table in (self.held, self._moved, self._readings):
            table.clear()

    def _close(self, call: Call) -> Any:
        self._end()
        return call.send()


def _ends_a_command(call: Call) -> bool:
    if call.name in ("setSpeed", "openGap"):
        with contextlib.suppress(TypeError, ValueError):  # then SUMO says what is wrong
            return float(call.values[2 if call.name == "openGap" else 0]) < 0
    return call.name == "deactivateGapControl"
