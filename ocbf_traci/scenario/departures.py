"""When the vehicles of a user's route file depart, and how to end their arrival in time."""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass

from ocbf_traci.scenario.xmlfile import seconds

_SINGLES = ("vehicle", "trip", "person", "container")
_FLOWS = ("flow", "personFlow", "containerFlow")
_HOURLY = ("vehsPerHour", "perHour", "personsPerHour", "containersPerHour")
_DEFAULT_FLOW_S = 24 * 3600.0  # how long SUMO lets a flow without an end run


@dataclass
class Departures:
    """Goes through route files, removes what departs from `end_s` on, and counts the rest."""

    begin_s: float
    end_s: float  # may be infinite
    flow_end_s: float | None  # the end that the user's configuration gives to flows without one
    count: float = 0.0
    last_s: float = 0.0
    in_order: bool = True

    def trim(self, parent: ET.Element) -> None:
        """Change a file's root, or an <interval> in it, in place."""
        kept = []
        previous_s = -math.inf
        for element in parent:
            if element.tag == "interval":
                self.trim(element)
            if element.tag in _FLOWS and parent.tag == "interval":
                element.attrib = {**_span(parent), **element.attrib}
            start_s = self._start(element)
            if start_s is not None:
                if start_s >= self.end_s:
                    continue
                self.in_order &= start_s >= previous_s
                previous_s = start_s
                count, last_s = self._flow(element, start_s) if element.tag in _FLOWS else (1, 0)
                self.count += count
                self.last_s = max(self.last_s, start_s, last_s)
            kept.append(element)
        parent[:] = kept
        if parent.tag == "interval" and any(child.tag in _FLOWS for child in kept):
            parent.set("end", str(max(self.last_s, self.begin_s)))

    def _start(self, element: ET.Element) -> float | None:
        if element.tag not in _SINGLES + _FLOWS:
            return None
        text = element.get("begin" if element.tag in _FLOWS else "depart", "begin")
        if text == "begin":
            return self.begin_s
        if text in ("triggered", "containerTriggered", "split", "now"):
            return None
        return _read(element, text)

    def _flow(self, flow: ET.Element, start_s: float) -> tuple[float, float]:
        """Give a flow an end no later than ours. Returns its number of vehicles and its end."""
        period_s = _period(flow)
        number = _read(flow, flow.attrib["number"]) if "number" in flow.attrib else None
        if "end" in flow.attrib:
            end_s = _read(flow, flow.attrib["end"])
        elif number is not None and period_s is not None:
            end_s = start_s + number * period_s
        else:
            end_s = self.flow_end_s or start_s + _DEFAULT_FLOW_S
            flow.set("end", str(end_s))
        if period_s is None and number and end_s > self.end_s:
            period_s = (end_s - start_s) / number
            flow.set("period", str(period_s))
        if end_s > self.end_s and number != 0:
            end_s, number = self.end_s, None
            flow.attrib.pop("number", None)
            flow.set("end", str(end_s))
        if number is None:
            number = (end_s - start_s) / period_s if period_s else 0
        return number, end_s


def _span(interval: ET.Element) -> dict[str, str]:
    return {key: value for key, value in interval.items() if key in ("begin", "end")}


def _period(flow: ET.Element) -> float | None:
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
