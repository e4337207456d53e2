"""Shift listed departures at random, so that each seed meets other arrivals."""

import copy
import xml.etree.ElementTree as ET
from math import ceil
from random import Random

from ocbf_traci.scenario.departures import FLOW_TIMES, Departures, is_random, period_of
from ocbf_traci.settings import Settings

_CLOCK_S = 0.001  # SUMO counts whole milliseconds


def shifted(settings: Settings, name: str, time_s: float, begin_s: float, end_s: float) -> float:
    """A departure stays within the demand's time, so that every seed has the same vehicles."""
    if not (settings.departure_jitter and begin_s <= time_s < end_s):
        return time_s
    earliest_s = max(begin_s, time_s - settings.departure_jitter)
    latest_s = min(end_s - _CLOCK_S, time_s + settings.departure_jitter)
    return round(Random(f"jitter {settings.seed} {name}").uniform(earliest_s, latest_s), 3)


def shift_departures(root: ET.Element, departures: Departures, settings: Settings) -> None:
    """Change a trimmed file in place. A regular flow becomes its vehicles, under SUMO's ids for
    them. A random flow varies with the seed as it is, and a timetable is kept."""
    replaced: dict[ET.Element, list[ET.Element]] = {}
    for element, start_s, last_s, count in list(departures.spans(root)):
        if is_random(element) or _has_timetable(element):
            continue
        timed = [(element, start_s)]
        if element.tag == "flow":
            period_s = period_of(element) or (last_s - start_s) / max(count, 1)
            numbers = range(ceil(count - _CLOCK_S))
            timed = [(_vehicle_of(element, each), start_s + each * period_s) for each in numbers]
            replaced[element] = [vehicle for vehicle, _ in timed]
        for vehicle, time_s in timed:
            name = vehicle.get("id", "")
            time_s = shifted(settings, name, time_s, departures.begin_s, departures.end_s)
            vehicle.set("depart", f"{time_s:.3f}")
            departures.due_s = max(departures.due_s, time_s)
            departures.last_s = max(departures.last_s, time_s)
    for parent in (root, *root.findall("interval")):
        parent[:] = [each for child in parent for each in replaced.get(child, [child])]


def _has_timetable(element: ET.Element) -> bool:
    return "line" in element.attrib or any("until" in stop.attrib for stop in element.iter("stop"))


def _vehicle_of(flow: ET.Element, number: int) -> ET.Element:
    has_route = "route" in flow.attrib or any(each.tag.startswith("route") for each in flow)
    attributes = {key: text for key, text in flow.items() if key not in FLOW_TIMES}
    vehicle = ET.Element("vehicle" if has_route else "trip", attributes)
    vehicle.set("id", f"{flow.get('id')}.{number}")
    vehicle.extend(map(copy.deepcopy, flow))
    return vehicle
