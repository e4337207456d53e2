"""The zones of a network as plain data, for ``inspect``, the GUI and the reports."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ocbf_traci.road.conflicts import name_points
from ocbf_traci.road.model import XY, Lane, Network, Point
from ocbf_traci.road.zones import Zone, approaches, lanes_in_sight, motor_lanes, usable_length
from ocbf_traci.settings import Settings
from ocbf_traci.terminal import counting

FORMAT = 1
ORDINARY_BRAKING = 4.5  # m/s², SUMO's default car


def describe(network: Network, zones: list[Zone], settings: Settings) -> dict[str, Any]:
    owners = {edge: zone.id for zone in zones for edge in zone.starts}
    starts = {edge: start for zone in zones for edge, start in zone.starts.items()}
    return {
        "format": FORMAT,
        "signalised": network.signalised,
        "with_pedestrian_crossings": sorted(
            name for name, junction in network.junctions.items() if junction.has_footways
        ),
        "ending_shared_lanes": sorted(
            name for name, junction in network.junctions.items() if junction.ends_shared_lane
        ),
        "lanes": [
            _lane(lane, owners, starts, settings) | {"street": _street(network, lane)}
            for lane in lanes_in_sight(network, zones)
        ],
        "zones": [
            _zone(network, zone, settings) for zone in counting(zones, "Describing", "zones")
        ],
    }


def streets(network: Network) -> dict[str, Any]:
    """Every road that cars may use as one line, for a map."""
    roads = [
        {"name": edge.name, "lanes": len(lanes), "shape": _rounded(lanes[len(lanes) // 2].shape, 1)}
        for edge in network.edges.values()
        if (lanes := motor_lanes(edge))
    ]
    return {"format": FORMAT, "roads": roads}


def _street(network: Network, lane: Lane) -> str:
    return "" if lane.internal else network.edges[lane.edge].name


def _rounded(shape: Sequence[XY], digits: int) -> list[list[float]]:
    return [[round(x, digits), round(y, digits)] for x, y in shape]


def _lane(
    lane: Lane, owners: dict[str, str], starts: dict[str, float], settings: Settings
) -> dict[str, Any]:
    return {
        "number": lane.number,
        "id": lane.id,
        "label": settings.labels.get(lane.id, lane.id),
        "edge": lane.edge,
        "index": lane.index,
        "length_m": lane.length,
        "width_m": lane.width,
        "speed_mps": lane.speed,
        "internal": lane.internal,
        "zone": owners.get(lane.link.source.edge if lane.link else lane.edge),
        "zone_from_m": starts.get(lane.edge, 0.0),
        "next": [each.number for each in lane.onward],
        "shape": _rounded(lane.shape, 2),
    }


def _places(network: Network, zone: Zone) -> dict[Point, dict[int, float]]:
    """For each point, the lanes on which it lies, by number, and the position there."""
    places: dict[Point, dict[int, float]] = defaultdict(dict)
    for link in (link for name in zone.junctions for link in network.junctions[name].links):
        nearest = {conflict.point: conflict.at for conflict in reversed(link.conflicts)}
        for point, at in nearest.items():
            lanes = list(link.via) or [link.source]
            while len(lanes) > 1 and at > lanes[0].length:
                at -= lanes.pop(0).length
            places[point][lanes[0].number] = round(at if link.via else link.source.length, 2)
    return places


def short_approaches(network: Network, zone: Zone, v_max: float) -> list[str]:
    """A note for each approach on which a vehicle at the speed limit cannot stop."""
    notes = []
    for edge in approaches(network, zone):
        speed = min(v_max, max(lane.speed for lane in edge.lanes))
        needed = speed**2 / (2 * ORDINARY_BRAKING)
        if zone.reach[edge.id] < needed:
            notes.append(
                f"Approach {edge.id} is too short to stop in: {zone.reach[edge.id]:.0f} m, and a "
                f"car at {speed:.1f} m/s needs {needed:.0f} m. Lengthen it or lower its limit."
            )
    return notes


def _zone(network: Network, zone: Zone, settings: Settings) -> dict[str, Any]:
    name_points(zone.points, settings.points)
    entries, places = approaches(network, zone), _places(network, zone)
    corners = [point.xy for point in zone.points]
    for name, start in zone.starts.items():
        for lane in network.edges[name].lanes:
            corners += shape_from(lane.shape, start / lane.length)
            corners += [link.target.shape[0] for link in lane.links]
    xs, ys = zip(*corners, strict=True)
    return {
        "id": zone.id,
        "name": zone.name,
        "kind": zone.kind,
        "junctions": zone.junctions,
        "bounds": [min(xs), min(ys), max(xs), max(ys)],
        "approaches": [
            {"edge": edge.id, "lanes": len(motor_lanes(edge)), "length_m": zone.reach[edge.id]}
            for edge in entries
        ],
        "usable_length_m": usable_length(network, zone),
        "points": [
            {
                "name": point.name,
                "kind": point.kind,
                "x": point.xy[0],
                "y": point.xy[1],
                "on": list(places[point].items()),
            }
            for point in zone.points
        ],
        "notes": short_approaches(network, zone, settings.v_max),
    }


def shape_from(shape: Sequence[XY], share: float) -> list[XY]:
    """What is left of a lane's shape after a share of its length."""
    pieces = list(pairwise(shape))
    skip = share * sum(math.dist(*piece) for piece in pieces)
    for number, ((x, y), (to_x, to_y)) in enumerate(pieces):
        length = math.dist((x, y), (to_x, to_y))
        if skip < length:
            part = skip / length
            return [(x + part * (to_x - x), y + part * (to_y - y)), *shape[number + 1 :]]
        skip -= length
    return [shape[-1]]
