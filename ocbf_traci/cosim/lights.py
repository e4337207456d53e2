"""Keep the road model's traffic lights as SUMO shows them, near the zones."""

from collections.abc import Iterable
from math import inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.road.model import Lane, Link

GREEN = "G"  # with the right of way
AMBER = "y"


class Lights:
    """Reads the signals on some lanes, and marks each of their links as green or not."""

    def __init__(self, sumo: Any, lanes: Iterable[Lane]) -> None:
        self._read = quick_call(sumo, "getRedYellowGreenState", "trafficlight")
        self._links: dict[str, list[tuple[Link, int]]] = {}
        self._shown: dict[str, str] = {}
        known = set(sumo.trafficlight.getIDList())
        for link in (link for lane in lanes for link in lane.links):
            link.is_green = False  # the road model outlives a reset
            if link.signal and link.signal[0] in known:
                self._links.setdefault(link.signal[0], []).append((link, link.signal[1]))
        for name, links in self._links.items():
            programs = sumo.trafficlight.getAllProgramLogics(name)
            phases = [phase for program in programs for phase in program.phases]
            for link, index in links:
                ambers = (
                    each.duration for each in phases if each.state[index : index + 1] == AMBER
                )
                link.amber_s = min(ambers, default=inf)

    def have_changed(self) -> bool:
        changed = False
        for name, links in self._links.items():
            if (state := self._read(name)) != self._shown.get(name):
                self._shown[name], changed = state, True
                for link, index in links:
                    link.is_green = state[index : index + 1] == GREEN
        return changed
