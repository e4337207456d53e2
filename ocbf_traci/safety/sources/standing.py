"""Bodies that stand across a CAV's way where junctions are close together.

The other sources know of lanes, and of one junction at a time. A body that spans two junctions is
somewhere else. So there, once a second, the road that a CAV is about to sweep is compared with
where the slow vehicles really are.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from ocbf_traci.road.bodies import Body, depths_m
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.traversal import NOTHING, REVIEW_S, Finding, Scene, Traversal
from ocbf_traci.step.constraints import Follow, GiveWay, StopAt
from ocbf_traci.traffic.vehicle import Vehicle

STANDING_BODY = "standing body"
TIGHT_M = 5.0  # a car can be in two junctions at once, if a shorter edge is between them
CREEPING_MPS = 2.5  # one that is no faster may stand again at any moment
SAMPLE_M = 0.25
ROOM_M = 0.75  # for a rear that swings out as it sets off
WATCHFUL_M = 2.0
GRAZE_M = 0.02

Way = list[tuple[Lane, float]]  # lanes in order, each with its start on a vehicle's odometer


def standing_bodies(traversal: Traversal, _: Scene) -> Finding:
    """As ``StandingBodies`` last found them."""
    return Finding(traversal.blocked_by) if traversal.blocked_by else NOTHING


class StandingBodies:
    """Looks for all CAVs at once, because most seconds have nothing to find."""

    def __init__(self, network: Network, scene: Scene, body_of: Callable[[Vehicle], Body]) -> None:
        self._scene = scene
        self._body_of = body_of
        self._awaited: set[Vehicle] = set()  # watched until out of the way, at any speed
        self._short = {name: edge for name, edge in network.edges.items() if edge.length < TIGHT_M}
        # Junctions that such edges join are one place, named after one of them.
        self._places = {name: name for e in self._short.values() for name in (e.start, e.end)}
        for edge in self._short.values():
            self._places[self._place(edge.start)] = self._place(edge.end)

    def review(self, cavs: Iterable[Traversal]) -> None:
        if not self._places:
            return
        slow: dict[str, dict[Vehicle, Body]] = {}
        for vehicle in self._scene.vehicles.values():
            if vehicle.queue and (vehicle.v < CREEPING_MPS or vehicle in self._awaited):
                rear = vehicle.x - vehicle.vtype.length
                under = [e.link.junction for e in vehicle.came_by if rear < e.line + e.link.length]
                if edge := self._short.get(vehicle.queue.lane.edge):
                    under.append(edge.start)
                for place in self._places_of(under):
                    slow.setdefault(place, {})[vehicle] = self._body_of(vehicle)
        self._awaited = set()
        for cav in cavs:
            found = tuple(self._find(cav, slow)) if slow and cav.vehicle.queue else ()
            if found != cav.blocked_by:
                cav.blocked_by = found
                cav.look_again()

    def _find(self, cav: Traversal, slow: Mapping[str, dict[Vehicle, Body]]) -> Iterator[GiveWay]:
        """A constraint for each body that it would touch. One that it touches is beyond help."""
        vehicle, (way, reach_m) = cav.vehicle, _way_ahead(cav)
        lanes, vtype = [lane for lane, _ in way], vehicle.vtype
        near = {
            other: body
            for place in self._places_of([lane.link.junction for lane in lanes if lane.link])
            for other, body in slow.get(place, {}).items()
            if other.queue and other.queue.lane not in lanes
        }
        if not near:
            return
        # On a fixed grid, so that a body that stays gives an equal constraint at every look.
        grid = np.arange(vehicle.x // SAMPLE_M + 1, (vehicle.x + reach_m) // SAMPLE_M + 2)
        fronts = np.concatenate(([vehicle.x], SAMPLE_M * grid))
        depths = depths_m(lanes, fronts - way[0][1], vtype.length, vtype.width, [*near.values()])
        for other, touches in zip(near, depths > GRAZE_M, strict=True):
            if first := int(touches.argmax()):
                self._awaited.add(other)
                # It crosses the CAV's way, so there is no falling in behind it.
                never = Follow(other, -other.x, SIGHT_M, 0.0, STANDING_BODY)
                yield GiveWay(never, StopAt(float(fronts[first]) - ROOM_M, STANDING_BODY))

    def _places_of(self, junctions: list[str]) -> dict[str, None]:
        return {self._place(name): None for name in junctions if name in self._places}

    def _place(self, junction: str) -> str:
        while self._places[junction] != junction:
            junction = self._places[junction]
        return junction


def _way_behind(vehicle: Vehicle) -> Way:
    """The lanes that its body is on, as far as they are known."""
    assert vehicle.queue is not None
    lane, start = vehicle.queue.lane, vehicle.base
    way, rear = [(lane, start)], vehicle.x - vehicle.vtype.length
    for _, link, _, _ in reversed(vehicle.came_by):
        lanes = (link.source, *link.via, link.target)
        if start <= rear or lane not in lanes:
            break
        for lane in reversed(lanes[: lanes.index(way[0][0])]):
            start -= lane.length
            way.insert(0, (lane, start))
    return way


def _way_ahead(cav: Traversal) -> tuple[Way, float]:
    """With the lanes on which it may have to stop before the next look, and that distance."""
    vehicle, limits, way = cav.vehicle, cav.limits, _way_behind(cav.vehicle)
    safe_set = limits.safe_set
    speed = max(vehicle.v, min(vehicle.v + limits.u_max * REVIEW_S, limits.top_speed))
    reach_m = (REVIEW_S + safe_set.step + safe_set.lag) * speed + WATCHFUL_M
    reach_m += safe_set.stopping_distance(speed)
    way += [(queue.lane, at) for queue, at in cav.trip.upcoming if at < vehicle.x + reach_m]
    return way, min(reach_m, way[-1][1] + way[-1][0].length - vehicle.x)
