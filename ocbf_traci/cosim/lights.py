"""Read SUMO's signals: what each light shows, and what its program says will come."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable
from math import inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.options import additional_with
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.timing import GREEN, RED, Phase, Timing, colour_of, shortest_warning_s
from ocbf_traci.traffic.vehicle import ROUNDING_S

FIXED, ACTUATED, BY_DELAY = 0, 3, 5  # the kinds of program whose phases keep to their bounds
SETTING_UP_S = 1.0  # a script's first states say nothing of the warning that it will give

Switch = tuple[float, str, str]  # the time from which a signal shows a state


class Lights:
    """Tells each link on some lanes its light, and keeps its signal's timing up to date."""

    def __init__(self, sumo: Any, lanes: Iterable[Lane], scripted: bool) -> None:
        self.switches: list[Switch] = []  # in the last step
        by_signal: dict[str, list[tuple[Link, int]]] = {}
        known = set(sumo.trafficlight.getIDList())
        for link in (link for lane in lanes for link in lane.links):
            link.light, link.is_red = "", False  # the road model outlives a reset
            if link.signal and link.signal[0] in known:
                by_signal.setdefault(link.signal[0], []).append((link, link.signal[1]))
        timetabled = _timetabled(sumo) if by_signal else set()
        self.signals = [
            _Signal(sumo, name, links, is_certain=not (scripted or name in timetabled))
            for name, links in by_signal.items()
        ]

    def read(self, now: float) -> set[str]:
        """Gives the junctions whose lights have changed."""
        changed: set[str] = set()
        self.switches.clear()
        for signal in self.signals:
            if now >= signal.due_s:
                signal.read(now, changed, self.switches)
        return changed


def _timetabled(sumo: Any) -> set[str]:
    """The signals that change their program by the clock. TraCI does not tell when."""
    roots = additional_with(sumo.simulation.getOption("additional-files"), "wautJunction")
    rules: Iterable[ET.Element] = (each for root in roots for each in root.iter("wautJunction"))
    return {each.get("junctionID", "") for each in rules}


class _Signal:
    """SUMO switches a signal before it moves the vehicles, so what is read is a step old. A switch
    that is certain is therefore passed on a step early, as SUMO's own drivers get it."""

    def __init__(
        self, sumo: Any, name: str, links: list[tuple[Link, int]], is_certain: bool
    ) -> None:
        self.due_s = -inf
        self._name, self._links, self._api = name, links, sumo.trafficlight
        self._state, self._phase, self._next_switch, self._program = (
            quick_call(sumo, f"get{each}", "trafficlight")
            for each in ("RedYellowGreenState", "Phase", "NextSwitch", "Program")
        )
        self._step: float = sumo.simulation.getDeltaT()
        self._set_up_s: float = sumo.simulation.getTime() + SETTING_UP_S
        self._programs: dict[str, list[Phase]] = {}
        self._shown = self._told = ""
        self._green_until: dict[int, float] = {}  # by light
        self._timing = Timing()
        self._timing.is_certain = is_certain
        programs = self._read_programs()
        states = [phase.state for phases in programs for phase in phases]
        for link, light in links:
            link.timing = self._timing
            link.amber_s = min([shortest_warning_s(each, light) for each in programs], default=inf)
            shared = [state for state in states if state[light : light + 1] == "g"]
            link.yields_inside = {
                foe
                for foe in link.yields_to
                if foe.signal and any(_is_go(state, foe.signal[1]) for state in shared)
            }

    def read(self, now: float, changed: set[str], switches: list[Switch]) -> None:
        name, timing = self._name, self._timing
        state = self._state(name)
        if state != self._shown:
            self._show(state, now)
            switches.append((round(now - self._step, 3), name, state))
        if (program := self._program(name)) not in self._programs:
            self._read_programs()
        phases, index = self._programs.get(program, []), self._phase(name)
        if index >= len(phases) or phases[index].state != state:
            timing.move_to((), 0, (-inf, inf))
        else:
            # A switch at some time governs the whole step that ends then.
            earliest = latest = self._next_switch(name) - self._step
            self.due_s = earliest - ROUNDING_S if timing.is_certain else -inf
            phase = phases[index]
            if phase.most_s > phase.least_s:
                latest = max(earliest, self._began_s(now) + phase.most_s)
            elif timing.is_certain and now >= self.due_s and len(phase.successors) == 1:
                index = phase.successors[0]
                state, least_s, most_s, _ = phases[index]
                earliest, latest = earliest + least_s, latest + most_s
            timing.move_to(phases, index, (earliest, latest))
        if state != self._told:
            self._told = state
            for link, light in self._links:
                if link.light != (letter := state[light : light + 1]):
                    link.light = letter
                    changed.add(link.junction)

    def _began_s(self, now: float) -> float:
        """Of the present phase. It errs late by up to a step."""
        spent_s: float = self._api.getSpentDuration(self._name)
        return now - spent_s

    def _show(self, state: str, now: float) -> None:
        """A script may give less warning of red than any program, and may then do so again."""
        before, self._shown = self._shown, state
        for link, light in self._links:
            was, colour = (colour_of(each[light : light + 1]) for each in (before, state))
            link.is_red = colour == RED
            if before and was == GREEN:
                self._green_until[light] = now
            is_news = now > self._set_up_s and not self._timing.is_certain
            if is_news and link.is_red and was != RED and light in self._green_until:
                link.amber_s = min(link.amber_s, now - self._green_until[light] + ROUNDING_S)

    def _read_programs(self) -> list[list[Phase]]:
        """Gives all that have a known order of phases, or else their own ambers."""
        found = []
        for program in self._api.getAllProgramLogics(self._name):
            phases = _phases_of(program)
            is_known = program.type in (FIXED, ACTUATED, BY_DELAY) and len(phases) > 1
            self._programs[program.programID] = phases if is_known else []
            if is_known or any("y" in each.state for each in phases):
                found.append(phases)
        return found


def _phases_of(program: Any) -> list[Phase]:
    count, phases = len(program.phases), []
    for index, each in enumerate(program.phases):
        successors = tuple(k for k in each.next if 0 <= k < count) or ((index + 1) % count,)
        if program.type == FIXED:
            phases.append(Phase(each.state, each.duration, each.duration, successors[:1]))
        else:  # a bound that an expression gives is reported as negative
            most_s = each.maxDur if each.maxDur >= 0 else inf
            phases.append(Phase(each.state, max(each.minDur, 0.0), most_s, successors))
    return phases


def _is_go(state: str, light: int) -> bool:
    return state[light : light + 1] in ("G", "g")
