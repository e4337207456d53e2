"""Keep the road model's limits, permissions and signals as SUMO has them now."""

import xml.etree.ElementTree as ET
from collections.abc import Collection, Iterable, Iterator
from itertools import cycle, islice
from math import ceil, inf
from pathlib import Path
from typing import Any, NamedTuple

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.road.model import Lane, Link, Network
from ocbf_traci.road.network import limit_classes, permit
from ocbf_traci.textfile import read_text

CLOSURE_PERIOD_S = 0.5  # each lane is polled this often: SUMO does not announce closures
LEFT, RIGHT = 1, -1
AMBER = "y"


class RoadNews(NamedTuple):
    """The lanes whose speed limits have just changed, and those whose permissions have."""

    limits: set[Lane]
    permissions: set[Lane]


class RoadState:
    """Asks only about what can change: the lanes of signs and calibrators, permissions if there
    is a rerouter, and whatever a script has touched."""

    def __init__(
        self, sumo: Any, network: Network, lanes: Collection[Lane], scripted: bool
    ) -> None:
        self._api = sumo.lane
        self._speed = quick_call(sumo, "getMaxSpeed", "lane")
        self._disallowed = quick_call(sumo, "getDisallowed", "lane")
        self._named: dict[str, list[Lane]] = {}  # by the id of a lane or of an edge
        for lane in lanes:
            self._named.setdefault(lane.id, []).append(lane)
            self._named.setdefault(lane.edge, []).append(lane)
        signs, calibrators = sumo.variablespeedsign, sumo.calibrator
        names = [name for sign in signs.getIDList() for name in signs.getLanes(sign)]
        names += map(calibrators.getEdgeID, calibrators.getIDList())
        self._signed = [lane for name in dict.fromkeys(names) for lane in self._named.get(name, ())]
        self.has_rerouters = bool(sumo.rerouter.getIDCount())
        closable = [lane for lane in lanes if not lane.internal] if self.has_rerouters else []
        self._closable = cycle(closable)
        share = min(1.0, sumo.simulation.getDeltaT() / CLOSURE_PERIOD_S)
        self._each_step = ceil(share * len(closable))
        self._forbidden: dict[Lane, tuple[str, ...]] = {}
        self._touched: list[Lane] = []
        limit_classes(network, dict(_restrictions(sumo.simulation.getOption("additional-files"))))
        if scripted:  # it may have changed anything already
            self._touched += lanes
        for lane in closable:
            self._read_permissions(lane)
        self.read()

    def touch(self, name: str) -> None:
        """A script has set something of a lane or an edge."""
        for lane in self._named.get(name, ()):
            self._touched += (lane, *_internal_neighbours(lane))

    def read(self) -> RoadNews | None:
        if not (self._signed or self._each_step or self._touched):
            return None
        touched, self._touched = self._touched, []
        news = RoadNews(set(), set())
        for lane in (*self._signed, *touched):
            if (speed := self._speed(lane.id)) != lane.speed:
                lane.speed = speed
                news.limits.add(lane)
        for lane in (*islice(self._closable, self._each_step), *touched):
            if self._read_permissions(lane):
                news.permissions.add(lane)
                for each in _internal_neighbours(lane):
                    self._read_permissions(each)
        news.permissions.update(filter(self._read_markings, touched))
        return news if news.limits or news.permissions else None

    def _read_permissions(self, lane: Lane) -> bool:
        forbidden = self._disallowed(lane.id)
        if forbidden == self._forbidden.get(lane):
            return False
        self._forbidden[lane] = forbidden
        permit(lane, forbidden)
        return True

    def _read_markings(self, lane: Lane) -> bool:
        if lane.internal:
            return False
        before = (lane.change_left, lane.change_right)
        lane.change_left, lane.change_right = now = tuple(
            frozenset(self._api.getChangePermissions(lane.id, side)) for side in (LEFT, RIGHT)
        )
        return now != before


def _internal_neighbours(lane: Lane) -> list[Lane]:
    return [each for link in (*lane.links, *lane.feeders) for each in link.via]


def _restrictions(files: str) -> Iterator[tuple[str, dict[str, float]]]:
    """The limits by class that additional files give to types of edge. TraCI does not tell them."""
    for path in (Path(name.strip()) for name in files.split(",")):
        if path.is_file() and "<restriction" in (text := read_text(path)):
            for kind in ET.fromstring(text).iter("type"):
                rules = (each.attrib for each in kind.iter("restriction"))
                yield kind.get("id", ""), {rule["vClass"]: float(rule["speed"]) for rule in rules}


def _is_go(state: str, index: int) -> bool:
    return state[index : index + 1] in ("G", "g")


class Lights:
    """Reads the signals on some lanes, and tells each of their links its light."""

    def __init__(self, sumo: Any, lanes: Iterable[Lane]) -> None:
        self._read = quick_call(sumo, "getRedYellowGreenState", "trafficlight")
        self._links: dict[str, list[tuple[Link, int]]] = {}
        self._shown: dict[str, str] = {}
        known = set(sumo.trafficlight.getIDList())
        for link in (link for lane in lanes for link in lane.links):
            link.light = ""  # the road model outlives a reset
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
                shared = [each.state for each in phases if each.state[index : index + 1] == "g"]
                link.yields_inside = {
                    foe
                    for foe in link.yields_to
                    if foe.signal and any(_is_go(state, foe.signal[1]) for state in shared)
                }

    def read(self) -> set[str]:
        """Gives the junctions whose lights have changed."""
        changed = set()
        for name, links in self._links.items():
            if (state := self._read(name)) != self._shown.get(name):
                self._shown[name] = state
                for link, index in links:
                    link.light = state[index : index + 1]
                    changed.add(link.junction)
        return changed
