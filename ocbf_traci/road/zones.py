"""Find the places of a network that can be controlled, and the road that each one owns."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Edge, Junction, Lane, Network, Point
from ocbf_traci.road.names import told_apart, zone_name
from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.terminal import counting

CLUSTER_M = 22.0  # junctions with no room to wait between them share one passing order
LONGEST_WEAVE_M = 800.0
LEAVING_M = 15.0  # SUMO's driver takes the whole body out of a junction that is left to SUMO
ALIKE_S = 1.5  # approaches that differ by less, at their limits, are equally long
SIGHT_M = 150.0  # vehicles this far outside a zone still matter to those in it...
SIGHT_S = 10.0  # ...and on a fast road, those this far at its limit


@dataclass(eq=False, slots=True)
class Zone:
    """Junctions that share a passing order, with their approaches."""

    id: str
    kind: str
    junctions: list[str]
    starts: dict[str, float] = field(default_factory=dict)  # by edge: where the zone begins, m
    reach: dict[str, float] = field(default_factory=dict)  # by edge: from there to the junction
    points: list[Point] = field(default_factory=list)
    is_group: bool = False  # a path can meet others at more than one junction
    has_zipper: bool = False
    has_signal: bool = False  # that works, and at which the plugin drives
    name: str = ""  # for readers: its streets, if they have names


RING = "ring"  # the kind of a closed road with no junction, on which each lap is a passage
OPEN_ROAD = Zone("", "open road", [])  # stands for all the road that no zone owns


def find_zones(network: Network, length_m: float, only: Iterable[str] = ()) -> list[Zone]:
    """The zones of ``outline_zones``, with their geometry: ready to be controlled or drawn."""
    zones = outline_zones(network, length_m, only)
    find_geometry(network, zones)
    return zones


def find_geometry(network: Network, zones: list[Zone]) -> None:
    """Work out the conflicts in these zones. This is most of the cost of a large network."""
    from ocbf_traci.road.conflicts import PointIndex, find_conflicts

    work = []
    for zone in zones:
        index = PointIndex()
        zone.points = index.points
        own = dict.fromkeys(zone.junctions, index)
        # Roads also part at junctions along an approach.
        passed = dict.fromkeys(network.edges[edge].end for edge in zone.starts)
        work += [*own.items(), *((name, PointIndex()) for name in passed if name not in own)]
    for name, index in counting(work, "Finding conflict points", "junctions"):
        find_conflicts(network.junctions[name], index)


def outline_zones(network: Network, length_m: float, only: Iterable[str] = ()) -> list[Zone]:
    """Every zone of the network, or those that hold one of the junctions in ``only``.

    They come from the links alone, and have no conflict points yet.
    """
    kinds = {
        name: kind
        for name in counting(network.junctions, "Finding zones", "junctions")
        if (kind := _kind(network, network.junctions[name]))
    }
    zones: list[Zone] = []
    frontier: list[tuple[float, str, int, float]] = []
    in_rings = {name for ring in network.roundabouts for name in ring}
    for cluster in _clusters(network, kinds):
        zone = Zone(cluster[0], kinds[cluster[0]], list(cluster))
        if len(cluster) > 1:
            zone.is_group = True
            zone.kind = "roundabout" if cluster[0] in in_rings else "group of junctions"
        links = (link for name in cluster for link in network.junctions[name].links)
        zone.has_zipper = any(link.state == "Z" for link in links)
        zone.has_signal = any(network.junctions[name].signalised for name in cluster)
        for name in cluster:
            for edge in network.junctions[name].incoming:
                # The approach to a ramp or a weave is measured from where the roads join.
                join, section = _join_before(network, edge, kinds)
                if join and join not in zone.junctions:
                    zone.junctions.append(join)
                    if len(cluster) == 1 and zone.kind in ("lane drop", "weave"):
                        zone.id = join
                        zone.kind = "weave" if zone.kind == "weave" else "on-ramp"
                frontier.append((0.0, edge.id, len(zones), length_m + section))
        zones.append(zone)
    _grow_upstream(network, zones, frontier, kinds)
    zones += _rings(network, kinds)
    names = [
        zone_name(network, RING if zone.kind == RING else zone.id, zone.kind, zone.junctions)
        for zone in zones
    ]
    for zone, name in zip(zones, told_apart(names), strict=True):
        zone.name = name
    return _choose(network, zones, list(only))


def bottleneck_among(zones: Sequence[Zone], wanted: str | None) -> str | None:
    """The id of the zone that has this junction, or this name."""
    found = [zone.id for zone in zones if wanted in (*zone.junctions, zone.name)]
    if wanted and not found:
        raise InputError(
            f"bottleneck = {wanted!r} is in no zone of this run. Name a junction that `inspect` "
            f"lists, such as {', '.join(zone.id for zone in zones[:5])}."
        )
    return found[0] if found else None


def sight_m(lane: Lane) -> float:
    return max(SIGHT_M, SIGHT_S * lane.speed)


def motor_lanes(edge: Edge) -> list[Lane]:
    return [lane for lane in edge.lanes if lane.classes - NOT_MOTORS - {"ignoring"}]


def _kind(network: Network, junction: Junction) -> str | None:
    roads = [edge for edge in junction.incoming if motor_lanes(edge)]
    if junction.left_to_sumo or not roads:
        return None
    onward = [link for link in junction.links if not link.turns_round]
    targets = {link.target.edge for link in onward}
    if junction.has_conflicts and onward:
        if len({link.source.edge for link in onward}) == 1:
            return "lane drop"
        return "merge" if len(targets) == 1 else "intersection"
    for edge in roads:
        ways = [
            {link.target.edge for link in lane.links if not link.turns_round}
            for lane in motor_lanes(edge)
        ]
        if any(ways) and not all(ways):
            return "lane drop"
        if any(way != ways[0] for way in ways) and _join_before(network, edge, {})[0]:
            return "weave"
    return None


def _join_before(network: Network, edge: Edge, cores: dict[str, str]) -> tuple[str | None, float]:
    """The junction upstream where roads join side by side, and the distance from it."""
    length = edge.length
    while length < LONGEST_WEAVE_M:
        junction = network.junctions[edge.start]
        sources = {link.source.edge for link in edge.feeders if not link.turns_round}
        if not sources or not _is_free(junction, cores):
            break
        if len(sources) > 1:
            return junction.id, length
        edge = network.edges[sources.pop()]
        length += edge.length
    return None, 0.0


def _is_free(junction: Junction, cores: dict[str, str]) -> bool:
    """Whether an approach can run through a junction, because nobody gives way there."""
    return not (junction.id in cores or junction.left_to_sumo or junction.has_conflicts)


def _rings(network: Network, cores: dict[str, str]) -> list[Zone]:
    """The closed roads that nothing joins or leaves."""
    following = {}
    for edge in network.edges.values():
        targets = {link.target.edge for link in edge.links if not link.turns_round}
        if len(targets) == 1 and motor_lanes(edge) and _is_free(network.junctions[edge.end], cores):
            following[edge.id] = network.edges[targets.pop()]
    rings = []
    for name in sorted(following):
        edges = [network.edges[name]]
        while edges[-1].id in following:
            edges.append(following.pop(edges[-1].id))
        if len(edges) > 1 and edges.pop() is edges[0]:
            zone = Zone(edges[0].start, RING, [edge.start for edge in edges])
            zone.starts = {edge.id: 0.0 for edge in edges}
            zone.reach = dict.fromkeys(zone.starts, sum(edge.length for edge in edges))
            rings.append(zone)
    return rings


def _clusters(network: Network, cores: dict[str, str]) -> list[list[str]]:
    groups = {name: {name} for name in cores}

    def unite(names: Iterable[str]) -> None:
        joining = [groups[name] for name in names if name in groups]
        largest = max(joining, key=len, default=set())
        for group in joining:
            if group is not largest:
                largest |= group
                groups.update(dict.fromkeys(group, largest))

    for ring in network.roundabouts:
        unite(ring)
    for name in cores:
        reached = [(edge, edge.length) for edge in network.junctions[name].incoming]
        while reached:
            edge, distance = reached.pop()
            if distance >= CLUSTER_M:
                continue
            if edge.start in cores:
                unite((name, edge.start))
            elif _is_free(network.junctions[edge.start], cores):
                sources = {link.source.edge for link in edge.feeders if not link.turns_round}
                before = (network.edges[source] for source in sources)
                reached += [(each, distance + max(each.length, 1.0)) for each in before]
    distinct = {id(group): group for group in groups.values()}
    return sorted(sorted(group) for group in distinct.values())


def _grow_upstream(
    network: Network,
    zones: list[Zone],
    frontier: list[tuple[float, str, int, float]],
    cores: dict[str, str],
) -> None:
    """Give each edge to the nearest zone downstream, as far back as that zone reaches."""
    heapq.heapify(frontier)
    owned: set[str] = set()
    while frontier:
        distance, name, number, limit = heapq.heappop(frontier)
        if name in owned:
            continue
        owned.add(name)
        edge, zone = network.edges[name], zones[number]
        start = max(0.0, distance + edge.length - limit)
        if network.junctions[edge.start].left_to_sumo:
            start = max(start, min(LEAVING_M, edge.length / 4))
        zone.starts[name] = start
        zone.reach[name] = distance + edge.length - start
        if _is_free(network.junctions[edge.start], cores):
            for link in edge.feeders:
                further = distance + edge.length + link.length
                if further < limit and not link.turns_round:
                    heapq.heappush(frontier, (further, link.source.edge, number, limit))


def _choose(network: Network, zones: list[Zone], names: list[str]) -> list[Zone]:
    for name in names:
        if any(name in zone.junctions for zone in zones):
            continue
        junction = network.junctions.get(name)
        if junction is None:
            cause = f"The network has no junction {name!r}"
        elif junction.signalised:
            cause = f"Junction {name!r} is signalised, and is left to SUMO"
        elif junction.has_footways:
            cause = f"Junction {name!r} has pedestrian crossings, and is left to SUMO"
        elif junction.ends_shared_lane:
            cause = f"Junction {name!r} ends a lane that both directions share, and is left to SUMO"
        else:
            cause = f"No paths merge or cross at junction {name!r}"
        real = sorted(each for zone in zones for each in zone.junctions)
        listed = ", ".join(real[:40]) + (", ..." if len(real) > 40 else "")
        remedy = f"Choose from: {listed}" if real else "It has no place that can be controlled"
        raise InputError(f"{cause}. {remedy}.")
    return [zone for zone in zones if not names or set(names) & set(zone.junctions)]


def lanes_in_sight(network: Network, zones: list[Zone]) -> list[Lane]:
    """The zones' lanes, and those near enough before and after them to matter."""
    owned = [network.edges[name] for zone in zones for name in zone.starts]
    seen = {lane for edge in owned for lane in edge.lanes}
    for downstream in (True, False):
        reached = [(edge, 0.0) for edge in owned]
        nearest = dict.fromkeys(owned, 0.0)
        while reached:
            edge, distance = reached.pop()
            for link in edge.links if downstream else edge.feeders:
                beyond = network.edges[(link.target if downstream else link.source).edge]
                seen.update(link.via, beyond.lanes)
                further = distance + link.length + beyond.length
                if further < nearest.get(beyond, max(map(sight_m, beyond.lanes))):
                    nearest[beyond] = further
                    reached.append((beyond, further))
    return sorted(seen, key=lambda lane: lane.number)


def lead_into(network: Network, zones: list[Zone], others: list[Zone]) -> bool:
    """Whether one of the others begins in these zones, or within sight of their ends."""
    starts = {name: start for zone in others for name, start in zone.starts.items()}
    nearest = {name: 0.0 for zone in zones for name in zone.starts}  # to the end of each edge
    if starts.keys() & nearest.keys():
        return True
    reached = list(nearest)
    while reached:
        name = reached.pop()
        for link in network.edges[name].links if name in network.edges else ():
            beyond = link.target.edge
            if nearest[name] + starts.get(beyond, SIGHT_M) < SIGHT_M:
                return True
            further = nearest[name] + link.target.length
            if further < nearest.get(beyond, SIGHT_M):
                nearest[beyond] = further
                reached.append(beyond)
    return False


def approaches(network: Network, zone: Zone) -> list[Edge]:
    """The edges on which vehicles come into a zone."""
    edges = (network.edges[name] for name in zone.starts)
    return [
        edge
        for edge in edges
        if motor_lanes(edge)
        and not any(
            link.source.edge in zone.starts and not link.turns_round for link in edge.feeders
        )
    ]


def approaches_are_alike(network: Network, zone: Zone) -> bool:
    """Whether a zone is one junction that all reach in the same time, as the paper assumes."""
    times = [
        zone.reach[edge.id] / max(0.1, *(lane.speed for lane in motor_lanes(edge)))
        for edge in approaches(network, zone)
    ]
    one_junction = zone.kind in ("merge", "intersection") and not zone.is_group
    return one_junction and max(times, default=0) - min(times, default=0) < ALIKE_S


def usable_length(network: Network, zone: Zone) -> float:
    """The length of its shortest approach, or of the way round a closed road, m."""
    lengths = (zone.reach[edge.id] for edge in approaches(network, zone))
    return min(lengths, default=max(zone.reach.values(), default=0.0))


def downstream_first(network: Network, zones: Iterable[Zone]) -> list[Zone]:
    """Each zone after those that it runs straight into, as far as loops allow."""
    owners = {edge: zone for zone in zones for edge in zone.starts}
    placed: dict[Zone, None] = {}
    seen: set[Zone] = set()
    waiting = [(zone, False) for zone in reversed(dict.fromkeys(owners.values()))]
    while waiting:
        zone, expanded = waiting.pop()
        if expanded:
            placed[zone] = None
        elif zone not in seen:
            seen.add(zone)
            edges = (link.target.edge for name in zone.starts for link in network.edges[name].links)
            waiting += [(zone, True), *((owners[edge], False) for edge in edges if edge in owners)]
    return list(placed)
