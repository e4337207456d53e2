"""Read a SUMO network file into the road model.

sumolib's reader is not used: it takes several times as long, drops lane-change permissions and
visibilities, and differs between the versions that users have on their PYTHONPATH.
"""

import contextlib
import functools
import gc
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from xml.parsers import expat

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import LANE_WIDTH_M, XY, Edge, Junction, Lane, Link, Network
from ocbf_traci.terminal import counting
from ocbf_traci.textfile import read_text

Attributes = dict[str, str]

ZIPPER_VISIBILITY_M = 100.0  # SUMO's default
_TURNS = {"l": "left", "r": "right", "t": "back"}
_MEGABYTE = 1_000_000
_SIGNALS = ("traffic_light", "rail_signal", "rail_crossing")
# Lanes that only these may use carry nothing that the controller drives.
NOT_MOTORS = frozenset(
    {"pedestrian", "bicycle", "wheelchair", "scooter", "ship", "container", "cable_car", "drone"}
    | {"tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "aircraft"}
)


def read_network(path: Path) -> Network:
    """Read a plain or gzipped ``.net.xml``."""
    # The text is decoded already; blanking the declaration keeps the line numbers.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", read_text(path))
    reader, parser = _Reader(path), expat.ParserCreate()
    parser.StartElementHandler = reader.start
    try:
        with _collector_paused():
            for start in counting(range(0, len(text), _MEGABYTE), "Reading the network", "MB"):
                parser.Parse(text[start : start + _MEGABYTE])
            parser.Parse("", True)
            return reader.network()
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {expat.ErrorString(error.code)}. "
            "Correct the XML there, or name another file."
        ) from None
    except (LookupError, ValueError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"The network {path} is damaged ({fault}). Save it again with netconvert or netedit."
        ) from None


def limit_classes(network: Network, by_type: Mapping[str, dict[str, float]]) -> None:
    """Give the lanes of each type of edge its limits by vehicle class, and their links too."""
    for edge in network.edges.values() if by_type else ():
        for lane in edge.lanes if edge.type in by_type else ():
            inside = (each for link in (*lane.links, *lane.feeders) for each in link.via)
            for each in (lane, *inside):
                each.class_speeds = (each.class_speeds or {}) | by_type[edge.type]


def permit(lane: Lane, forbidden: Iterable[str]) -> None:
    """Open a lane, and the links that use it, to all but these vehicle classes."""
    lane.classes = _classes(None, " ".join(forbidden))
    for link in [lane.link] if lane.link else (*lane.links, *lane.feeders):
        lanes = (link.source, *link.via, link.target)
        link.classes = functools.reduce(_common, (each.classes for each in lanes))


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Nothing that is read is garbage, and looking for some takes a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Reader:
    """Collects a network file's elements as they are parsed, and then links them up."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._root = ""
        self._lanes: dict[str, Lane] = {}
        self._edges: dict[str, Edge] = {}
        self._junctions: dict[str, Junction] = {}
        self._roundabouts: list[list[str]] = []
        self._functions: dict[str, str] = {}  # by edge: internal, crossing, walkingarea or other
        self._lane_ids: dict[str, list[str]] = {}  # by edge
        self._connections: dict[str, list[Attributes]] = defaultdict(list)  # by the lane they leave
        self._incoming: dict[str, list[str]] = {}  # by junction: its lanes, in SUMO's order
        self._foes: dict[str, dict[int, str]] = defaultdict(dict)  # by junction and link index
        self._yields: dict[str, dict[int, str]] = defaultdict(dict)
        self._stop_offsets: dict[str, Attributes] = {}  # by lane or edge
        self._class_speeds: dict[str, dict[str, float]] = defaultdict(dict)  # by type of edge
        self._edge = self._junction = self._type = ""  # the last ones that began

    def start(self, tag: str, attributes: Attributes) -> None:
        if not self._root:
            self._root = tag
            if tag != "net":
                raise InputError(
                    f"{self._path} is not a SUMO network: its root element is <{tag}>, not <net>. "
                    "Give the .net.xml file that netconvert or netedit wrote."
                )
        elif tag == "connection":
            source = self._lane_ids[attributes["from"]][int(attributes["fromLane"])]
            self._connections[source].append(attributes)
        elif tag == "lane":
            self._add_lane(attributes)
        elif tag == "edge":
            self._add_edge(attributes)
        elif tag == "request":
            self._foes[self._junction][int(attributes["index"])] = attributes["foes"]
            self._yields[self._junction][int(attributes["index"])] = attributes["response"]
        elif tag == "junction" and not attributes["id"].startswith(":"):
            self._junction = name = attributes["id"]
            self._junction_named(name).signalised = attributes["type"].startswith(_SIGNALS)
            self._junction_named(name).guards_rails = attributes["type"].startswith("rail")
            self._incoming[name] = attributes["incLanes"].split()
        elif tag == "roundabout":
            self._roundabouts.append(attributes["nodes"].split())
        elif tag == "neigh" and (lane := self._lanes.get(self._lane_ids[self._edge][-1])):
            lane.has_opposite = True
        elif tag == "stopOffset":  # of the last lane, or before any of them of the edge
            lanes = self._lane_ids[self._edge]
            self._stop_offsets[lanes[-1] if lanes else self._edge] = attributes
        elif tag == "type":
            self._type = attributes["id"]
        elif tag == "restriction":
            self._class_speeds[self._type][attributes["vClass"]] = float(attributes["speed"])

    def network(self) -> Network:
        for junction in counting(self._junctions.values(), "Linking the network", "junctions"):
            self._link_junction(junction)
        for lane in self._lanes.values() if self._stop_offsets else ():
            given = self._stop_offsets.get(lane.id) or self._stop_offsets.get(lane.edge)
            if given and "passenger" in _classes(given.get("vClasses"), given.get("exceptions")):
                lane.stop_offset = float(given["value"])
        for edge in [each for each in self._edges.values() if each.twin]:
            if any(lane.classes - NOT_MOTORS - {"ignoring"} for lane in edge.lanes):  # no railway
                for lane in edge.lanes:
                    lane.is_shared = True
                for name in (edge.start, edge.end):
                    self._junctions[name].ends_shared_lane = True
        network = Network(self._lanes, self._edges, self._junctions, self._roundabouts)
        limit_classes(network, self._class_speeds)
        return network

    def _junction_named(self, name: str) -> Junction:
        if name not in self._junctions:
            self._junctions[name] = Junction(name, signalised=False)
        return self._junctions[name]

    def _add_edge(self, attributes: Attributes) -> None:
        self._edge = name = attributes["id"]
        self._functions[name] = function = attributes.get("function", "")
        self._lane_ids[name] = []
        if function in ("internal", "crossing", "walkingarea"):
            junction = self._junction_named(name[1 : name.rfind("_")])
            junction.has_footways |= function == "crossing"
        else:
            self._edges[name] = edge = Edge(name, attributes["from"], attributes["to"], [])
            edge.type = attributes.get("type", "")
            edge.name = " ".join(attributes.get("name", "").split())
            edge.twin = attributes.get("bidi", "")
            self._junction_named(edge.start)
            self._junction_named(edge.end).incoming.append(edge)

    def _add_lane(self, attributes: Attributes) -> None:
        name, function = attributes["id"], self._functions[self._edge]
        self._lane_ids[self._edge].append(name)
        if function in ("crossing", "walkingarea"):
            return
        self._lanes[name] = lane = Lane(
            id=name,
            number=len(self._lanes),
            edge=self._edge,
            index=len(self._lane_ids[self._edge]) - 1,
            length=float(attributes["length"]),
            speed=float(attributes["speed"]),
            width=float(attributes.get("width", LANE_WIDTH_M)),
            shape=_shape(attributes["shape"]),
            internal=function == "internal",
            classes=_classes(attributes.get("allow"), attributes.get("disallow")),
            change_left=_changers(attributes.get("changeLeft", "all")),
            change_right=_changers(attributes.get("changeRight", "all")),
        )
        if not lane.internal:
            self._edges[self._edge].lanes.append(lane)

    def _link_junction(self, junction: Junction) -> None:
        """Make a junction's links, and pair those that SUMO calls foes or that share a target."""
        indices, rows = self._link_indices(junction), self._foes[junction.id]
        numbered: list[tuple[int | None, Link]] = []
        for edge in junction.incoming:
            if not edge.lanes:
                raise ValueError(f"edge {edge.id!r} has no lane")
            for source in edge.lanes:
                visibility = ZIPPER_VISIBILITY_M
                for place, connection in enumerate(self._connections[source.id]):
                    visibility = float(connection.get("visibility", visibility))
                    if link := self._link(connection, source, junction):
                        numbered.append((indices.get((source.id, place)) if rows else None, link))
                for link in source.links:
                    link.visibility = visibility
        yields = self._yields[junction.id]
        for i, link in numbered:
            for j, other in numbered:
                if link.source is other.source:
                    continue
                if i is None or j is None:  # an unregulated junction has no table
                    meets = link.source.edge != other.source.edge and _cross(link, other)
                else:  # a row is written from its last link to its first
                    meets = "1" in (rows[i][~j], rows[j][~i])
                    if yields[i][~j] == "1":
                        link.yields_to.add(other)
                if meets or link.target is other.target:
                    link.foes.append(other)

    def _link_indices(self, junction: Junction) -> dict[tuple[str, int], int]:
        """SUMO's number for each connection, by its lane and its place among that lane's."""
        indices: dict[tuple[str, int], int] = {}
        for lane in self._incoming.get(junction.id, ()):
            for place, connection in enumerate(self._connections[lane]):
                source, target = (self._functions[connection[end]] for end in ("from", "to"))
                if target == "crossing" or "walkingarea" not in (source, target):
                    indices[lane, place] = len(indices)
        return indices

    def _link(self, connection: Attributes, source: Lane, junction: Junction) -> Link | None:
        """None for the way from a pavement onto a walking area."""
        target = self._lanes.get(self._lane_ids[connection["to"]][int(connection["toLane"])])
        if target is None:
            return None
        via: list[Lane] = []
        classes, name = _common(source.classes, target.classes), connection.get("via")
        while name:
            if self._lanes[name] in via:
                raise ValueError(f"lane {name!r} leads to itself")
            via.append(self._lanes[name])
            classes = _common(classes, via[-1].classes)
            name = self._connections[name][0].get("via")
        link = Link(
            source=source,
            target=target,
            via=tuple(via),
            junction=junction.id,
            state=connection["state"],
            visibility=ZIPPER_VISIBILITY_M,
            turn=_TURNS.get(connection["dir"].lower(), "straight"),
            classes=classes,
        )
        if "tl" in connection:
            link.signal = (connection["tl"], int(connection["linkIndex"]))
        source.links.append(link)
        target.feeders.append(link)
        for lane in via:
            lane.link = link
        return link


def _cross(one: Link, other: Link) -> bool:
    """Whether the ends of each link lie on different sides of the other."""

    def parts(a: Link, b: Link) -> bool:
        (x, y), (to_x, to_y) = a.source.shape[-1], a.target.shape[0]
        ends = (b.source.shape[-1], b.target.shape[0])
        first, second = ((to_x - x) * (end[1] - y) - (to_y - y) * (end[0] - x) for end in ends)
        return first * second < 0

    return parts(one, other) and parts(other, one)


def _shape(text: str) -> tuple[XY, ...]:
    corners = [corner.split(",") for corner in text.split()]
    return tuple([(float(corner[0]), float(corner[1])) for corner in corners])


def _changers(classes: str) -> frozenset[str] | None:
    return None if classes == "all" else frozenset(classes.split())


# A network has few different sets of classes, and its lanes and links share them.
@functools.cache
def _classes(allow: str | None, disallow: str | None) -> frozenset[str]:
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    def named(text: str) -> frozenset[str]:
        return (
            NOT_MOTORS | SUMO_VEHICLE_CLASSES if "all" in text.split() else frozenset(text.split())
        )

    allowed = named(allow or "all") if disallow is None else named("all") - named(disallow)
    return allowed | {"ignoring"}


@functools.cache
def _common(one: frozenset[str], other: frozenset[str]) -> frozenset[str]:
    return one & other
