"""Change a network's traffic signals, in the run's copies of the files that name them."""

import contextlib
import xml.etree.ElementTree as ET
from collections import defaultdict
from dataclasses import dataclass, field

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.phases import fix_order, greens, is_clearance
from ocbf_traci.scenario.right_of_way import remove_signals
from ocbf_traci.scenario.roads import optional_signal
from ocbf_traci.scenario.xmlfile import seconds
from ocbf_traci.settings import Settings

# netconvert's bounds for an actuated green
MIN_GREEN_S = 5.0
MAX_GREEN_S = 50.0
WALKING_MPS = 1.2
_RAIL = frozenset({"tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway"})
_NAMES_A_SIGNAL = {"tlLogic": "id", "wautJunction": "junctionID", "timedEvent": "source"}
_MOST_SIGNALS_NAMED = 5


@dataclass
class Signal:
    """One controller. A joined signal has several junctions."""

    id: str
    junctions: set[str] = field(default_factory=set)
    lanes: dict[str, list[int]] = field(default_factory=dict)  # the links of each approach lane
    walks_s: dict[int, float] = field(default_factory=dict)  # by link: the time to cross on foot
    crossing: str = ""  # "pedestrian" or "rail", if it guards one


def find_signals(net: ET.Element) -> list[Signal]:
    """The signals of a network, but for those that only trains see."""
    edges = {edge.attrib["id"]: edge for edge in net.iter("edge")}
    kinds = {junction.get("id"): junction.get("type") for junction in net.iter("junction")}
    signals: dict[str, Signal] = {}
    for link in net.iterfind("connection[@tl]"):
        name, source, target = link.attrib["tl"], link.attrib["from"], edges[link.attrib["to"]]
        junction = edges[source].get("to") or source[1 : source.rfind("_")]
        if kinds.get(junction) == "rail_signal":
            continue
        signal = signals.setdefault(name, Signal(name))
        signal.junctions.add(junction)
        lane = edges[source].findall("lane")[int(link.attrib["fromLane"])]
        index = int(link.get("linkIndex", -1))
        if target.get("function") == "crossing":
            signal.walks_s[index] = float(target.findall("lane")[0].attrib["length"]) / WALKING_MPS
        elif edges[source].get("function") == "crossing":  # its other direction has its own light
            signal.walks_s[index] = float(lane.attrib["length"]) / WALKING_MPS
        elif index >= 0 and not edges[source].get("function"):
            signal.lanes.setdefault(lane.attrib["id"], []).append(index)
        if kinds.get(junction) == "rail_crossing" or set(lane.get("allow", "all").split()) <= _RAIL:
            signal.crossing = "rail"
    walked = {
        name[1 : name.rfind("_")]
        for name, edge in edges.items()
        if edge.get("function") == "crossing"
    }
    for signal in signals.values():
        if signal.junctions & walked:
            signal.crossing = "pedestrian"
    return list(signals.values())


def chosen_signals(signals: list[Signal], settings: Settings) -> list[Signal]:
    """Those that `signals_at` names, or else those that `zones` names, or else all."""
    by_name = {name: signal for signal in signals for name in (signal.id, *signal.junctions)}
    for name in settings.signals_at:
        if name not in by_name:
            junctions = sorted(each for signal in signals for each in signal.junctions)
            remedy = f"Choose from: {_some(junctions, 40)}" if signals else "It has none at all"
            raise InputError(f"signals_at: the network has no signal at {name!r}. {remedy}.")
    named = {by_name[name].id for name in settings.signals_at or settings.zones if name in by_name}
    return [signal for signal in signals if not named or signal.id in named]


class SignalChange:
    """What the setting `signals` does to a network, and to the files that are loaded with it."""

    def __init__(self, net: ET.Element, settings: Settings) -> None:
        self._choice = settings.signals
        self._found = signals = find_signals(net)
        # A shipped road has its signal only on request, so there may be none to take away.
        self._never_built = self._choice == "off" and optional_signal(settings) is not None
        chosen = [] if self._never_built else chosen_signals(signals, settings)
        self._chosen = {signal.id: signal for signal in chosen}
        self._gone: set[str] = set()
        self._unchanged: set[str] = set()  # signals with a program that was left as it was
        if self._choice == "off":
            self._gone = {name for name, signal in self._chosen.items() if not signal.crossing}

    def edit_network(self, net: ET.Element) -> None:
        if self._gone:
            junctions = {each for name in self._gone for each in self._chosen[name].junctions}
            remove_signals(net, junctions)
        self.edit(net)

    def edit(self, root: ET.Element) -> None:
        """Change the programs in a file, or take out what needs a signal that has gone."""
        if self._choice == "off":
            self._forget(root)
            return
        for program in root.iter("tlLogic"):
            signal = self._chosen.get(program.get("id", ""))
            if signal and program.find("phase") is not None:
                with contextlib.suppress(KeyError, ValueError):  # SUMO says what is wrong with it
                    self._retime(program, signal)

    @property
    def notes(self) -> list[str]:
        """What the run did not do, of what was asked."""
        if not (self._found or self._never_built):
            return [f"signals = {self._choice} changes nothing: this network has no signal."]
        notes = []
        staying: dict[str, list[str]] = defaultdict(list)
        for signal in self._chosen.values() if self._choice == "off" else ():
            if signal.crossing:
                staying[signal.crossing] += signal.junctions
        for crossing, junctions in sorted(staying.items()):
            notes.append(
                f"Junctions that keep their signal, because it guards a {crossing} crossing: "
                f"{_some(sorted(junctions))}."
            )
        if self._unchanged:
            why = "a NEMA program has no fixed order of phases"
            if self._choice == "actuated":
                why = "it responds to traffic already"
            notes.append(
                f"Signals that keep their program, because {why}: {_some(sorted(self._unchanged))}."
            )
        return notes

    def _forget(self, root: ET.Element) -> None:
        for parent in list(root.iter()):
            if any(map(self._needs_a_lost_signal, parent)):
                parent[:] = [child for child in parent if not self._needs_a_lost_signal(child)]
            # A detector that reported at each switch now reports once, at the end.
            if parent.tag != "connection" and parent.get("tl") in self._gone:
                del parent.attrib["tl"]
                parent.attrib.pop("to", None)

    def _needs_a_lost_signal(self, element: ET.Element) -> bool:
        key = _NAMES_A_SIGNAL.get(element.tag)
        return key is not None and element.get(key) in self._gone

    def _retime(self, program: ET.Element, signal: Signal) -> None:
        kind = program.get("type", "static")
        if self._choice == "fixed":
            if kind == "NEMA":
                self._unchanged.add(signal.id)
            elif kind not in ("off", "static"):
                program.set("type", "static")
                fix_order(program)
            return
        phases = program.findall("phase")
        adapts = any(phase.get("minDur") != phase.get("maxDur") for phase in phases)
        # A program that responds to traffic already is the user's own tuning.
        if kind == "static" or (kind == "actuated" and not adapts):
            program.set("type", "actuated")
            for phase in phases if kind == "static" else ():
                if choices := phase.get("next", "").split():
                    phase.set("next", choices[0])  # the only one that it ever took
            for index, phase in enumerate(phases):
                if not is_clearance(phases, index, signal.walks_s):
                    _bound(phase, phases, signal)
                elif kind == "static":  # which ignored them
                    for key in ("minDur", "maxDur"):
                        phase.attrib.pop(key, None)
        elif kind != "off":
            self._unchanged.add(signal.id)


def _bound(phase: ET.Element, phases: list[ET.Element], signal: Signal) -> None:
    """Let traffic stretch or cut a green phase."""
    if phase.get("minDur") != phase.get("maxDur"):
        return
    state, duration_s = phase.attrib["state"], seconds(phase.attrib["duration"])
    green = greens(phase)
    always_green = green.intersection(*map(greens, phases))
    # SUMO's loops cannot tell where a vehicle will turn, so it uses only lanes that are all
    # green. A phase without such a lane would always be cut to its least. One that gives green
    # only to a bypass is red for all who ever wait.
    detected = any(
        green.issuperset(links)
        and not always_green.issuperset(links)
        and any(state[link] == "G" for link in links)
        for links in signal.lanes.values()
    )
    if detected and duration_s > MIN_GREEN_S:
        walks_s = [time_s for link, time_s in signal.walks_s.items() if link in green]
        phase.set("minDur", f"{min(duration_s, max([MIN_GREEN_S, *walks_s])):.1f}")
        phase.set("maxDur", f"{max(duration_s, MAX_GREEN_S):.1f}")


def _some(names: list[str], most: int = _MOST_SIGNALS_NAMED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
