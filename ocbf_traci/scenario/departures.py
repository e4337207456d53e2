"""When the vehicles of a user's files depart, and how to end their arrival in time.

SUMO draws random numbers for what it loads, minutes before that departs. Taking a later vehicle out
of a file would shift the draws of earlier ones. So the files keep every element, only flows of
vehicles are ended in them, and `cosim/ending.py` turns the rest away during the run.
"""

import math
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass, field

from ocbf_traci.scenario.xmlfile import seconds

_SINGLES = ("vehicle", "trip", "person", "container")
_FLOWS = ("flow", "personFlow", "containerFlow")
_BEYOND_TRACI = ("container", "containerFlow")  # so only the file can end them
_HOURLY = ("vehsPerHour", "perHour", "personsPerHour", "containersPerHour")
_RATES = ("period", "probability", *_HOURLY)
FLOW_TIMES = ("begin", "end", "number", *_RATES)
_DEFAULT_FLOW_S = 24 * 3600.0  # how long SUMO lets a flow without an end run
_CLOCK_DIGITS = 3  # SUMO counts whole milliseconds

Attributes = dict[str, str]
# What plain `sumo` needs in place of an element to end in time: other attributes, or nothing.
Cuts = dict[ET.Element, Attributes | None]


@dataclass
class Departures:
    """Goes through a user's files, ends their flows at `end_s`, and counts what departs before."""

    begin_s: float
    end_s: float  # may be infinite
    flow_end_s: float | None  # the end that the user's configuration gives to flows without one
    count: float = 0.0
    last_s: float = 0.0
    due_s: float = -math.inf  # until then something departs, even if the road is empty before
    in_order: bool = True
    late_persons: list[str] = field(default_factory=list)

    def trim(self, root: ET.Element, *, ordered: bool = False) -> Cuts:
        """Change a file in place. SUMO wants a route file `ordered` by time, but no other."""
        cuts: Cuts = {}
        for calibrator in root.iter("calibrator"):
            cuts |= self.trim_calibrator(calibrator)
        previous_s = -math.inf
        for parent, element in _demand(root):
            start_s = self._start(element)
            if start_s is None:
                continue
            is_sorted = ordered and _is_sorted_by_sumo(element)
            is_dropped = is_sorted and round(start_s, _CLOCK_DIGITS) < previous_s
            if is_sorted and not element.get("line"):  # public transport holds nobody up
                previous_s = max(previous_s, round(start_s, _CLOCK_DIGITS))
            if start_s >= self.end_s:
                self._turn_away(parent, element, start_s, cuts)
                continue
            count, last_s = self._flow(element, start_s, cuts) if element.tag in _FLOWS else (1, 0)
            if is_dropped and max(start_s, last_s) >= self.begin_s:
                self.in_order = False
            self.count += count
            self.due_s = max(self.due_s, start_s)
            self.last_s = max(self.last_s, start_s, last_s)
        return cuts

    def trim_calibrator(self, parent: ET.Element) -> Cuts:
        """A calibrator paces itself by its interval's end, so the interval of the cut keeps it."""
        cuts: Cuts = {}
        flows = list(parent.iter("flow"))
        starts_s = [_read(flow, flow.get("begin", "0")) for flow in flows]
        for flow, start_s, next_s in zip(flows, starts_s, [*starts_s[1:], math.inf], strict=False):
            if "vehsPerHour" not in flow.attrib:
                continue
            end_s = _read(flow, flow.attrib["end"]) if "end" in flow.attrib else next_s
            if start_s >= self.end_s:
                # With no rate, a calibrator would give its type to the vehicles that pass.
                flow.attrib = {key: text for key, text in flow.items() if key != "type"}
                flow.set("vehsPerHour", "-1")
                if "speed" not in flow.attrib and flow in list(parent):
                    parent.remove(flow)
                continue
            if end_s == math.inf:  # in an endless interval SUMO adds no vehicle
                continue
            if end_s > self.end_s:
                end_s = self.end_s
                cuts[flow] = flow.attrib | {"end": str(end_s)}
            self.count += _read(flow, flow.attrib["vehsPerHour"]) * (end_s - start_s) / 3600
            self.last_s = max(self.last_s, end_s)
            if self.end_s < math.inf:  # with no end, plain `sumo` does not wait for one either
                self.due_s = max(self.due_s, end_s)
        return cuts

    def spans(self, root: ET.Element) -> Iterator[tuple[ET.Element, float, float, float]]:
        """Each vehicle or flow of vehicles, with its first and last time and its mean number."""
        for _, element in _demand(root):
            start_s = self._start(element)
            if start_s is None or start_s >= self.end_s:
                continue
            if element.tag == "flow" and "id" in element.attrib:  # a calibrator's has none
                count, last_s = self._flow(element, start_s, {})
                yield element, start_s, last_s, count
            elif element.tag in ("vehicle", "trip"):
                yield element, start_s, start_s, 1

    def _start(self, element: ET.Element) -> float | None:
        text = element.get("begin" if element.tag in _FLOWS else "depart", "begin")
        if text == "begin":
            return self.begin_s
        if text in ("triggered", "containerTriggered", "split", "now"):
            return None
        return _read(element, text)

    def _turn_away(
        self, parent: ET.Element, element: ET.Element, start_s: float, cuts: Cuts
    ) -> None:
        if element.tag in _BEYOND_TRACI:
            parent.remove(element)
        elif element.tag == "flow" and element.get("number") != "0":
            poisson = element.get("period", "").startswith("exp(")
            rate = {"period": element.attrib["period"]} if poisson else {"probability": "1"}
            element.attrib = _without(element.attrib, "number", *_RATES) | rate
            element.set("end", str(start_s))
            if not poisson:  # which draws its first gap from the other flows' numbers
                cuts[element] = None
        else:
            cuts[element] = None
            if element.tag == "person":
                self.late_persons.append(element.get("id", ""))
            elif element.tag == "personFlow":
                self._default_end(element, start_s)

    def _default_end(self, flow: ET.Element, start_s: float) -> None:
        """SUMO would take it from the option `end`, which a run does not pass on."""
        if "end" not in flow.attrib and not _ends_by_number(flow):
            end_s = self.flow_end_s or start_s + _DEFAULT_FLOW_S
            flow.set("end", str(max(end_s, start_s)))

    def _flow(self, flow: ET.Element, start_s: float, cuts: Cuts) -> tuple[float, float]:
        """Give a flow an end no later than ours. Returns its number of vehicles and its end."""
        self._default_end(flow, start_s)
        period_s = period_of(flow)
        number = _read(flow, flow.attrib["number"]) if "number" in flow.attrib else None
        if "end" in flow.attrib:
            end_s = _read(flow, flow.attrib["end"])
        else:
            end_s = start_s + (number or 0) * (period_s or 0)
        if end_s > self.end_s and number != 0:
            ended = _without(flow.attrib, "number") | {"end": str(self.end_s)}
            if period_s is None and number:
                period_s = max(1, round(1000 * (end_s - start_s)) // number) / 1000  # as SUMO does
                ended["period"] = str(period_s)
            # A random flow of so many vehicles may run out before the cut, and must then too.
            if flow.tag == "personFlow" or (is_random(flow) and number):
                cuts[flow] = ended
            else:
                flow.attrib = ended
            end_s, number = self.end_s, None
        if number is None:
            number = (end_s - start_s) / period_s if period_s else 0
        return number, end_s


def apply_cuts(root: ET.Element, cuts: Cuts) -> None:
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if cuts.get(child, child) is not None]
    for element, attributes in cuts.items():
        element.attrib = attributes or {}


def _demand(root: ET.Element) -> list[tuple[ET.Element, ET.Element]]:
    """Each vehicle, person and flow, with its parent. A flow takes on its <interval>'s times."""
    found = []
    for element in root:
        if element.tag == "interval":
            found += _demand(element)
        elif element.tag in _SINGLES + _FLOWS:
            if element.tag in _FLOWS and root.tag == "interval":
                keys = ("begin",) if _ends_by_number(element) else ("begin", "end")
                span = {key: text for key, text in root.items() if key in keys}
                element.attrib = span | element.attrib
            found.append((root, element))
    return found


def _is_sorted_by_sumo(element: ET.Element) -> bool:
    if element.tag in _FLOWS:
        return element.get("begin") != "begin" and element.get("number") != "0"
    return element.get("depart") != "begin"


def _without(attributes: Attributes, *keys: str) -> Attributes:
    return {key: text for key, text in attributes.items() if key not in keys}


def _ends_by_number(flow: ET.Element) -> bool:
    return "number" in flow.attrib and any(key in flow.attrib for key in _RATES)


def is_random(flow: ET.Element) -> bool:
    return "probability" in flow.attrib or flow.get("period", "").startswith("exp(")


def period_of(flow: ET.Element) -> float | None:
    """The mean time between a flow's vehicles, if it states a rate."""
    text = flow.get("period", "")
    if text.startswith("exp("):
        rate_per_s = _read(flow, text[4:-1])
    elif text:
        return _read(flow, text)
    elif "probability" in flow.attrib:
        rate_per_s = _read(flow, flow.attrib["probability"])
    else:
        rate_per_s = sum(_read(flow, flow.get(key, "0")) for key in _HOURLY) / 3600
    return 1 / rate_per_s if rate_per_s > 0 else None


def _read(element: ET.Element, text: str) -> float:
    try:
        return seconds(text)
    except ValueError:
        raise ValueError(
            f'<{element.tag} id="{element.get("id")}"> has {text!r} where a number is needed. '
            "Write one like 12.5, with a decimal point"
        ) from None
