"""Have CAVs take turns on a single lane that both directions share.

SUMO's driver has them there. It stays out of such a lane only if somebody is on it already, so two
can enter at once and then face each other for good.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import takewhile
from math import inf, sqrt
from typing import Any

from ocbf_traci.cosim.commands import Commands
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import motor_lanes, sight_m
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

ASKING_M = 40.0  # beyond its braking distance; so many of a queue go in one turn
WAITING_M = 1.0  # before the line, where SUMO's driver waits too
PATIENCE_S = 10.0  # one that makes no use of its turn for this long goes to the back


@dataclass(slots=True)
class _Claim:
    """A vehicle's wish to use some shared edges."""

    edges: frozenset[str]
    against: frozenset[str]  # the same road, in the other direction
    distance_m: float  # in which to stop, before the last line
    is_final: bool  # it is there, cannot stop, or takes no orders
    asked_s: float
    active_s: float  # when it last moved or was held


class Turns:
    """The direction that has waited longest goes next, once the lane is clear."""

    def __init__(
        self, sumo: Any, network: Network, commands: Commands, may_take: Callable[[Vehicle], bool]
    ) -> None:
        self._api = sumo.vehicle
        self._step: float = sumo.simulation.getDeltaT()
        self._network = network
        self._commands = commands
        self._may_take = may_take
        self._claims: dict[Vehicle, _Claim] = {}
        self._held_m: dict[str, float] = {}  # by lane: the distance of the first that is held
        edges = [e for e in network.edges.values() if e.twin and len(motor_lanes(e)) == 1]
        self._twins = {edge.id: edge.twin for edge in edges}
        self.lanes = _lanes_to(lane for edge in edges for lane in edge.lanes)  # by id

    def hold(self, vehicles: Iterable[Vehicle], now: float) -> None:
        """Call it at every step, once the other speeds have been sent."""
        claims = ((each, self._claim(each, now)) for each in vehicles if each.lane_id in self.lanes)
        self._claims = {vehicle: claim for vehicle, claim in claims if claim}
        held = self._held_m
        held.clear()
        for vehicle, claim in self._claims.items():
            if self._has_turn(claim):
                continue
            claim.active_s = now
            if claim.is_final or not self._obeys(vehicle):
                continue
            held[vehicle.lane_id] = min(claim.distance_m, held.get(vehicle.lane_id, inf))
            # One that the plugin still drives stops at this line anyway.
            if not vehicle.driver.sets_speed:
                decel = min(COMFORTABLE_BRAKING, vehicle.vtype.braking)
                speed = self._speed_to_stop(claim.distance_m - WAITING_M, decel)
                self._commands.hold(vehicle, speed)

    def _obeys(self, vehicle: Vehicle) -> bool:
        return vehicle.automated and self._may_take(vehicle)

    def _has_turn(self, claim: _Claim) -> bool:
        """Its whole direction shares the earliest claim, or it could hold up that claim's owner."""
        ours = theirs = (inf, "")
        for other in self._claims.values():
            place = (other.asked_s, min(other.edges))
            if not other.edges.isdisjoint(claim.against):
                if other.is_final:
                    return False
                theirs = min(theirs, place)
            elif not (other.is_final or other.edges.isdisjoint(claim.edges)):
                ours = min(ours, place)
        return ours < theirs or claim.is_final

    def _claim(self, vehicle: Vehicle, now: float) -> _Claim | None:
        api, name, twins = self._api, vehicle.id, self._twins
        route = api.getRoute(name)[api.getRouteIndex(name) :]
        here = int(self.lanes[vehicle.lane_id].internal)  # in a junction, its first edge is behind
        first = next((number for number in range(here, len(route)) if route[number] in twins), None)
        if first is None:
            return None
        speed, distance, braking = api.getSpeed(name), -inf, vehicle.vtype.braking
        if first > here:
            approach = self._network.edges[route[first - 1]]
            distance = api.getDrivingDistance(name, approach.id, approach.length)
            if self._network.junctions[approach.end].signalised or api.isStopped(name):
                return None
        room_m = distance - speed * self._step / 2  # a ballistic step covers that much more
        is_final = distance < 0 or speed - braking * self._step > self._speed_to_stop(
            room_m, braking
        )
        before = self._claims.get(vehicle)
        asking_m = ASKING_M + speed * (speed / (2 * min(COMFORTABLE_BRAKING, braking)) + self._step)
        if not (is_final or before or distance < asking_m):
            return None
        asked_s, active_s = (before.asked_s, before.active_s) if before else (now, now)
        if speed > STANDING_MPS:
            active_s = now
        if is_idle := now - active_s > PATIENCE_S:
            asked_s = now
        if not self._obeys(vehicle):
            # Nothing holds it but a CAV ahead, so it is taken to drive on.
            is_free = room_m < self._held_m.get(vehicle.lane_id, inf) and not is_idle
            is_final = is_final or is_free
        edges = frozenset(takewhile(twins.__contains__, route[first:]))
        against = frozenset(twins[edge] for edge in edges)
        return _Claim(edges, against, room_m, is_final, asked_s, active_s)

    def _speed_to_stop(self, distance_m: float, decel: float) -> float:
        """The highest next speed from which it stops within a distance."""
        loss = decel * self._step
        return sqrt(loss * loss + 2 * decel * max(0.0, distance_m)) - loss


def _lanes_to(shared: Iterable[Lane]) -> dict[str, Lane]:
    """Some lanes, and those from which they are in sight."""
    reached = [(lane, 0.0) for lane in shared]
    nearest, found = dict(reached), {lane.id: lane for lane, _ in reached}
    while reached:
        lane, distance = reached.pop()
        for link in lane.feeders:
            found |= {each.id: each for each in (link.source, *link.via)}
            further = distance + link.length + link.source.length
            if further < nearest.get(link.source, sight_m(link.source)):
                nearest[link.source] = further
                reached.append((link.source, further))
    return found
