"""Read a SUMO network file into the road model."""

import gzip
from pathlib import Path
from typing import Any
from xml.sax import SAXException, parse

from sumolib.net import NetReader

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Edge, Junction, Lane, Link, Network

ZIPPER_VISIBILITY_M = 100.0  # SUMO's default
_SIGNALS = ("traffic_light", "rail_signal", "rail_crossing")
# Lanes that only these may use carry nothing that the controller drives.
NOT_MOTORS = frozenset(
    {"pedestrian", "bicycle", "wheelchair", "scooter", "ship", "container", "cable_car", "drone"}
    | {"tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "aircraft"}
)


class _Reader(NetReader):  # type: ignore[misc]
    """sumolib's reader, which also keeps lane-change permissions and visibilities."""

    def __init__(self) -> None:
        super().__init__(withInternal=True, withMacroConnectors=True)
        self.root = ""
        self.visibilities: dict[str, float] = {}
        self.changes: dict[tuple[str, str], frozenset[str]] = {}

    def startElement(self, name: str, attrs: Any) -> None:
        self.root = self.root or name
        if name == "lane":
            for side in ("changeLeft", "changeRight"):
                if attrs.get(side, "all") != "all":
                    self.changes[attrs["id"], side] = frozenset(attrs[side].split())
        if name == "connection" and "visibility" in attrs:
            self.visibilities[f"{attrs['from']}_{attrs['fromLane']}"] = float(attrs["visibility"])
        if self.root == "net":
            super().startElement(name, attrs)


def read_network(path: Path) -> Network:
    """Read a plain or gzipped ``.net.xml``."""
    reader = _Reader()
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            parse(gzip.GzipFile(fileobj=file) if zipped else file, reader)
        if reader.root != "net":
            raise InputError(
                f"{path} is not a SUMO network: its root element is <{reader.root}>, not <net>. "
                "Give the .net.xml file that netconvert or netedit wrote."
            )
        return _convert(reader)
    except OSError as error:
        raise InputError(f"Cannot read the network {path}: {error}. Check the path.") from None
    except (SAXException, EOFError, LookupError, ValueError) as error:
        raise InputError(
            f"The network {path} is damaged ({error}). Save it again with netconvert or netedit."
        ) from None


def _convert(reader: _Reader) -> Network:
    net = reader.getNet()
    junctions = {
        node.getID(): Junction(node.getID(), (node.getType() or "").startswith(_SIGNALS))
        for node in net.getNodes()
    }
    lanes: dict[str, Lane] = {}
    edges: dict[str, Edge] = {}
    for edge in net.getEdges():
        function = edge.getFunction()
        if function == "crossing":
            junctions[edge.getToNode().getID()].has_footways = True
        if function in ("crossing", "walkingarea"):
            continue
        for lane in edge.getLanes():
            lanes[lane.getID()] = _lane(lane, len(lanes), reader)
        if function != "internal":
            own = [lanes[lane.getID()] for lane in edge.getLanes()]
            made = Edge(edge.getID(), edge.getFromNode().getID(), edge.getToNode().getID(), own)
            edges[made.id] = made
            junctions[made.end].incoming.append(made)
    for node in net.getNodes():
        _link_junction(net, node, junctions[node.getID()], lanes)
    for name, visibility in reader.visibilities.items():
        for link in lanes[name].links if name in lanes else ():
            link.visibility = visibility
    rings = [list(ring.getNodes()) for ring in net.getRoundabouts()]
    return Network(lanes, edges, junctions, rings)


def _classes(permissions: Any) -> frozenset[str]:
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    return frozenset(SUMO_VEHICLE_CLASSES if "all" in permissions else permissions) | {"ignoring"}


def _lane(lane: Any, number: int, reader: _Reader) -> Lane:
    name = lane.getID()
    return Lane(
        id=name,
        number=number,
        edge=lane.getEdge().getID(),
        index=lane.getIndex(),
        length=lane.getLength(),
        speed=lane.getSpeed(),
        width=lane.getWidth(),
        shape=tuple((x, y) for x, y in lane.getShape()),
        internal=lane.getEdge().getFunction() == "internal",
        classes=_classes(lane.getPermissions()),
        change_left=reader.changes.get((name, "changeLeft")),
        change_right=reader.changes.get((name, "changeRight")),
    )


def _link_junction(net: Any, node: Any, junction: Junction, lanes: dict[str, Lane]) -> None:
    """Make a junction's links, and pair those that SUMO calls foes or that share a target."""
    numbered: list[tuple[int, Link]] = []
    for edge in junction.incoming:
        for source in edge.lanes:
            for connection in net.getLane(source.id).getOutgoing():
                target = lanes.get(connection.getToLane().getID())
                if target is not None:
                    link = _link(net, connection, source, target, lanes)
                    numbered.append((node.getLinkIndex(connection), link))
    for i, link in numbered:
        for j, other in numbered:
            if link.source is other.source:
                continue
            known = node.hasFoes() and i >= 0 and j >= 0
            foes = known and (node.areFoes(i, j) or node.areFoes(j, i))
            if foes or link.target is other.target:
                link.foes.append(other)


def _link(net: Any, connection: Any, source: Lane, target: Lane, lanes: dict[str, Lane]) -> Link:
    via: list[Lane] = []
    name = connection.getViaLaneID()
    while name:
        via.append(lanes[name])
        name = net.getLane(name).getOutgoing()[0].getViaLaneID()
    classes = source.classes.intersection(target.classes, *(lane.classes for lane in via))
    link = Link(
        source=source,
        target=target,
        via=tuple(via),
        junction=connection.getJunction().getID(),
        state=connection.getState(),
        visibility=ZIPPER_VISIBILITY_M,
        turns_round=connection.getDirection() in ("t", "T"),
        classes=classes,
    )
    source.links.append(link)
    target.feeders.append(link)
    for lane in via:
        lane.link = link
    return link
