"""Give junctions an ordinary right of way in place of their signals.

netconvert works out who yields, and where turning vehicles wait. It would also redraw the rest of
a network that another version built, so only these junctions' insides are taken from its result.
"""

import copy
import xml.etree.ElementTree as ET
from collections.abc import Collection

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.roads import convert
from ocbf_traci.scenario.xmlfile import xml_text

_ORDER = ("location", "type", "edge", "tlLogic", "junction", "connection")  # as SUMO needs them
_OF_A_SIGNAL = ("tl", "linkIndex", "linkIndex2", "uncontrolled")


def remove_signals(net: ET.Element, junctions: Collection[str]) -> None:
    """Change a network in place. Every other junction, and every road, stays as it is."""
    rebuilt = _rebuilt(net, junctions)
    old, new = _insides(net, junctions), _insides(rebuilt, junctions)
    if lost := _movements(old) - _movements(new):
        source, _, target, _ = min(lost)
        raise InputError(
            f"signals = off: without its signal, netconvert drops the way from {source} to "
            f"{target}. Save the network again with netconvert, or name others with --signals-at."
        )
    replaced = set(old)
    ranks = {tag: rank for rank, tag in enumerate(_ORDER)}
    net[:] = sorted(
        [element for element in net if element not in replaced] + new,
        key=lambda element: (ranks.get(element.tag, len(ranks)), element.get("type") == "internal"),
    )


def _rebuilt(net: ET.Element, junctions: Collection[str]) -> ET.Element:
    """The whole network without any signal, so that netconvert has no program to object to."""
    bare = copy.deepcopy(net)
    bare[:] = [element for element in bare if element.tag != "tlLogic"]
    for junction in bare.iter("junction"):
        if junction.get("type", "").startswith("traffic_light"):
            junction.set("type", "priority")
        if junction.get("id") in junctions and junction.get("shape"):
            junction.set("customShape", "1")  # so that the new ways across meet the old lanes
    for link in bare.iterfind("connection[@tl]"):
        for key in _OF_A_SIGNAL:
            link.attrib.pop(key, None)
    options = ["--xml-validation", "never", "--offset.disable-normalization", "--precision", "4"]
    if net.find("connection[@via]") is None:
        options.append("--no-internal-links")
    failure = "signals = off: netconvert cannot rebuild the junctions"
    return ET.fromstring(convert({"sumo-net-file": xml_text(bare)}, options, failure))


def _insides(net: ET.Element, junctions: Collection[str]) -> list[ET.Element]:
    """These junctions, with their internal lanes, waiting places and connections."""
    ends = {
        name: name[1 : name.rfind("_")] if name.startswith(":") else edge.get("to")
        for edge in net.iter("edge")
        for name in [edge.attrib["id"]]
    }

    def owner(element: ET.Element) -> str | None:
        name = element.get("id", "")
        if element.tag == "connection":
            return ends.get(element.attrib["from"])
        if element.tag == "junction":  # a waiting place has the name of its internal lane
            return name[1:].rsplit("_", 2)[0] if element.get("type") == "internal" else name
        return ends[name] if element.tag == "edge" and name.startswith(":") else None

    return [element for element in net if owner(element) in junctions]


def _movements(elements: list[ET.Element]) -> set[tuple[str, ...]]:
    return {
        tuple(link.attrib[key] for key in ("from", "fromLane", "to", "toLane"))
        for link in elements
        if link.tag == "connection" and ":" not in (link.attrib["from"][0], link.attrib["to"][0])
    }
