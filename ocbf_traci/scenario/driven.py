"""The network that SUMO drives on, which some of its options make differ from the file."""

import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Callable
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Network
from ocbf_traci.road.network import read_network
from ocbf_traci.scenario.own import with_includes
from ocbf_traci.scenario.sumocfg import is_true
from ocbf_traci.scenario.xmlfile import read_xml, write_xml

_WITHOUT_SIGNAL = {"O": "M", "o": "m"}  # a link's right of way under a dark signal

Change = Callable[[ET.Element], None]


def changes(option: Callable[[str], str], additional: list[Path]) -> list[Change]:
    """What SUMO's options do to a network. `additional` are the files that it loads beside it."""
    found: list[Change] = []
    if is_true(option("no-internal-links")):
        found.append(_drop_internal_lanes)
    # A timetable of programs (WAUT) turns its signals on again.
    if is_true(option("tls.all-off")) and not any(
        root.find(".//wautJunction") is not None for _, root in with_includes(additional)
    ):
        found.append(_darken_signals)
    return found


def read_driven(path: Path, made: list[Change]) -> Network:
    """Read a network, with the changes that SUMO makes as it loads it."""
    if not made:
        return read_network(path)
    root = read_xml(path, "net")
    for change in made:
        change(root)
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        changed = Path(folder, "driven.net.xml")
        write_xml(changed, root)
        try:
            return read_network(changed)
        except InputError as error:
            raise InputError(str(error).replace(str(changed), str(path))) from None


def _drop_internal_lanes(net: ET.Element) -> None:
    """Crossings and walking areas stay, because people still cross there."""
    inside = {edge.get("id") for edge in net.iter("edge") if edge.get("function") == "internal"}
    net[:] = [
        element
        for element in net
        if not (element.tag == "edge" and element.get("id") in inside)
        and not (element.tag == "connection" and element.get("from") in inside)
    ]
    for connection in net.iter("connection"):
        connection.attrib.pop("via", None)


def _darken_signals(net: ET.Element) -> None:
    for junction in net.iter("junction"):
        if junction.get("type", "").startswith("traffic_light"):
            junction.set("type", "priority")
    for connection in net.iter("connection"):
        if state := _WITHOUT_SIGNAL.get(connection.get("state", "")):
            connection.set("state", state)
