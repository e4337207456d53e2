"""Find a network's on-ramps, and the places for a meter and its loops."""

import math
from dataclasses import dataclass

from ocbf_traci.road.model import Edge, Junction, Network
from ocbf_traci.road.zones import motor_lanes

RUN_UP_M = 150.0  # from the meter to the road, to reach its speed from a stand
SHORTEST_RAMP_M = 20.0
BESIDE_M = 100.0  # how far along an acceleration lane the loops lie
BEFORE_M = 30.0  # or how far before a junction in which the lanes merge
MOTORWAY_MPS = 19.0


@dataclass(frozen=True)
class Ramp:
    """An on-ramp. Each place is an edge or a lane, and a position on it in m."""

    edge: str  # its last
    junction: str
    line: tuple[str, float]  # where the meter holds vehicles
    lanes: int  # side by side there
    storage: tuple[str, ...]  # the lanes on which they come to it
    storage_m: float  # their length, up to the line
    occupancy_at: tuple[tuple[str, float], ...]  # on the main road, where a jam shows first
    flow_at: tuple[tuple[str, float], ...]  # across the road, after the ramp has joined


def find_ramps(network: Network) -> list[Ramp]:
    """Where a road only joins another. If there is a motorway, a town's merges do not count."""
    in_rings = {name for ring in network.roundabouts for name in ring}
    found: dict[bool, list[Ramp]] = {True: [], False: []}
    for name, junction in sorted(network.junctions.items()):
        is_ruled = junction.left_to_sumo or junction.signalised or name in in_rings
        if not is_ruled and (roads := _roads(network, junction)):
            side, main, onward = roads
            if ramp := _ramp(network, side, main, onward):
                found[_speed(main) >= MOTORWAY_MPS].append(ramp)
    return found[True] or found[False]


def _roads(network: Network, junction: Junction) -> tuple[Edge, Edge, Edge] | None:
    """The ramp, the main road and the road that they become, if that is all that happens here."""
    links = [
        link
        for edge in junction.incoming
        for lane in motor_lanes(edge)
        for link in lane.links
        if not link.turns_round
    ]
    sources = [network.edges[name] for name in dict.fromkeys(link.source.edge for link in links)]
    targets = [network.edges[name] for name in {link.target.edge for link in links}]
    if len(sources) != 2 or len(targets) != 1 or _is_slip_road(targets[0]):
        return None

    def rank(edge: Edge) -> tuple[float, ...]:
        has_way = all(link.state == "M" for link in links if link.source.edge == edge.id)
        lanes, bend = len(motor_lanes(edge)), _bend(edge, targets[0])
        return not _is_slip_road(edge), has_way, lanes, _speed(edge), -bend

    side, main = sorted(sources, key=rank)
    return side, main, targets[0]


def _ramp(network: Network, side: Edge, main: Edge, onward: Edge) -> Ramp | None:
    edges = _upstream(network, side)
    length_m = sum(edge.length for edge in edges)
    if length_m < SHORTEST_RAMP_M:
        return None
    back_m = min(RUN_UP_M, length_m / 2)
    while back_m >= edges[0].length:
        back_m -= edges.pop(0).length
    inside = [lane for edge in edges[1:] for link in edge.links for lane in link.via]
    storage = [lane for edge in edges for lane in motor_lanes(edge)] + inside
    after_m = min(BESIDE_M, onward.length / 2)
    through = _targets(main)
    if through & _targets(side):
        # The queue forms before such a junction, and the road after it never fills.
        before_m = max(main.length - BEFORE_M, main.length / 2)
        occupancy_at = [(lane.id, before_m) for lane in motor_lanes(main)]
    else:
        occupancy_at = [(lane, after_m) for lane in sorted(through)]
    return Ramp(
        edge=side.id,
        junction=side.end,
        line=(edges[0].id, edges[0].length - back_m),
        lanes=len(motor_lanes(edges[0])),
        storage=tuple(lane.id for lane in storage),
        storage_m=sum(edge.length for edge in edges) - back_m,
        occupancy_at=tuple(occupancy_at),
        flow_at=tuple((lane.id, after_m) for lane in motor_lanes(onward)),
    )


def _upstream(network: Network, last: Edge) -> list[Edge]:
    """A ramp's edges, back to where it branches from another road or meets one."""
    edges = [last]
    while True:
        sources = {link.source.edge for link in edges[-1].feeders if not link.turns_round}
        start = network.junctions[edges[-1].start]
        if len(sources) != 1 or start.left_to_sumo or start.signalised:
            return edges
        before = network.edges[sources.pop()]
        if before in edges or any(
            link.target.edge != edges[-1].id and not link.turns_round for link in before.links
        ):
            return edges
        edges.append(before)


def _targets(edge: Edge) -> set[str]:
    links = (link for lane in motor_lanes(edge) for link in lane.links)
    return {link.target.id for link in links if not link.turns_round}


def _is_slip_road(edge: Edge) -> bool:
    return edge.type.endswith("_link")  # OpenStreetMap's name for one


def _speed(edge: Edge) -> float:
    return max(lane.speed for lane in motor_lanes(edge))


def _bend(edge: Edge, onward: Edge) -> float:
    """The angle between a road as a whole and the start of the next, in radians."""
    before, after = edge.lanes[-1].shape, onward.lanes[-1].shape
    headings = [
        math.atan2(end[1] - start[1], end[0] - start[0])
        for start, end in ((before[0], before[-1]), (after[0], after[1]))
    ]
    return abs(math.remainder(headings[0] - headings[1], math.tau))
