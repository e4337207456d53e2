"""Where lane changes take time: find the vehicles that are in two lanes, and steer the CAVs."""

from collections.abc import Collection, Sequence
from math import ceil, exp, inf
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.fleet.fleet import Fleet
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.sources import in_lane
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import CENTRED_M, LaneQueue, Queues, Shadow, Vehicle

DRIFT_S = 1.0  # in sublanes, a sideways movement is taken to go on for this long
REAR_SLACK_M = 0.2  # a rear that is no further over the line reaches nobody
PAST_THE_START_M = 5.0


class Sideways:
    """Reads each vehicle's place across its lane, at every step."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Sequence[Zone],
        queues: Queues,
        commands: Commands,
        fleet: Fleet,
    ) -> None:
        self.is_anybody_aside = False  # over a line, or off the centre in sublanes
        self._shaded: list[LaneQueue] = []
        self._offset = quick_call(sumo, "getLateralLanePosition")
        self._step: float = sumo.simulation.getDeltaT()
        self._commands = commands
        self._sublanes = fleet.scene.has_sublanes = commands.has_sublanes
        self._fleet = fleet
        self._seen: dict[Vehicle, Lane] = {}  # at the last step
        self._places = {(lane.edge, lane.index): queue for lane, queue in queues.items()}
        starts = {edge: start for zone in zones for edge, start in zone.starts.items()}
        self._zone_starts = {lane: _zone_start(network, lane, starts) for lane in queues}

    def read(self, vehicles: Collection[Vehicle]) -> None:
        for queue in self._shaded:
            queue.shadows = ()
        self._shaded = []
        seen = {}
        for vehicle in vehicles:
            vehicle.second_lane, vehicle.rear_lanes = None, ()
            if vehicle.queue is None:
                continue
            lane, before = vehicle.queue.lane, vehicle.offset
            vehicle.offset = offset = self._offset(vehicle.id)
            crossed = _lanes_crossed(self._seen.get(vehicle), lane, before, offset)
            moved = offset - before + crossed * lane.width
            if vehicle in self._seen:
                forward = vehicle.v * self._step / vehicle.vtype.length
                vehicle.trail = vehicle.trail * exp(-forward) + moved * exp(-forward / 2)
            if self._sublanes and vehicle.driver.sets_speed:  # it goes where it was told to
                vehicle.drift = vehicle.drift - moved if moved * vehicle.drift > 0 else 0.0
            elif self._sublanes and vehicle in self._seen:
                vehicle.drift = moved / self._step * DRIFT_S
            seen[vehicle] = lane
            refused = not self._sublanes and offset == before and abs(offset) < CENTRED_M
            if crossed or refused or not vehicle.driver.sets_speed:
                vehicle.heading = 0
            if side := vehicle.heading or self._side(vehicle, lane, offset if crossed else before):
                vehicle.second_lane = self._shade(vehicle, lane, side)
                if vehicle.second_lane is None:
                    vehicle.heading = 0
            if vehicle.trail > CENTRED_M or vehicle.trail < -CENTRED_M:
                self._shade_rear(vehicle, lane, side)
            if vehicle.automated:
                self._keep_lane_before_a_zone(vehicle, lane)
        self._seen = seen
        is_anybody_off = self._sublanes and any(abs(each.offset) >= CENTRED_M for each in seen)
        self.is_anybody_aside = is_anybody_off or bool(self._shaded)
        if self._sublanes:
            scene = self._fleet.scene
            for traversal in (*scene.traversals.values(), *scene.open_road.values()):
                if traversal.trip.passing or traversal.vehicle.driver.sets_speed:
                    self._steer(traversal)

    def _side(self, vehicle: Vehicle, lane: Lane, before: float) -> int:
        """The side on which its front is over the line, or is about to be."""
        front = vehicle.offset
        room = max(0.0, lane.width - vehicle.vtype.width) / 2 + CENTRED_M
        if self._sublanes:
            reach = max(0.0, vehicle.drift if front > 0 else -vehicle.drift)
        else:
            reach = inf if abs(front) > abs(before) else 0.0
        if abs(front) >= CENTRED_M and abs(front) + reach > room:
            return 1 if front > 0 else -1
        return 0

    def _shade_rear(self, vehicle: Vehicle, lane: Lane, shaded: int) -> None:
        """After changes at walking pace, the body can lie across several lanes."""
        rear = vehicle.offset - vehicle.trail
        over = abs(rear) - max(0.0, lane.width - vehicle.vtype.width) / 2 - REAR_SLACK_M
        for number in range(1, 1 + ceil(over / lane.width)):
            side = number if rear > 0 else -number
            if side != shaded and (found := self._shade(vehicle, lane, side)):
                vehicle.rear_lanes += (found,)

    def _shade(self, vehicle: Vehicle, lane: Lane, side: int) -> tuple[LaneQueue, Shadow] | None:
        """Put a vehicle on the lane that is so many from its own, if there is one."""
        queue, position = self._places.get((lane.edge, lane.index + side)), vehicle.position
        if queue is None and lane.link:  # the links beside its own are edges of their own
            source, via = lane.link.source, lane.link.via
            queue = self._places.get((source.edge, source.index + side))
            position += source.length + sum(each.length for each in via[: via.index(lane)])
        if queue is None:
            return None
        offset = vehicle.offset - side * (lane.width + queue.lane.width) / 2
        shadow = Shadow(vehicle, position, offset)
        if not queue.shadows:
            self._shaded.append(queue)
        queue.shadows += (shadow,)
        return queue, shadow

    def _steer(self, traversal: Traversal) -> None:
        """In sublanes SUMO stops a change as soon as the body is over the line, or for a
        neighbour. So a CAV is told at every step how far it still has to go."""
        vehicle, trip = traversal.vehicle, traversal.trip
        passing: frozenset[Vehicle] = frozenset()
        if vehicle.heading and vehicle.second_lane:
            self._commands.move_sideways(vehicle, -vehicle.second_lane[1].offset)
        elif vehicle.driver.sets_speed and vehicle.queue and self.is_anybody_aside:
            aim, passing = in_lane.plan(traversal, self._fleet.scene)
            if max(abs(aim - vehicle.offset), abs(vehicle.drift)) >= CENTRED_M:
                self._commands.move_sideways(vehicle, aim - vehicle.offset or CENTRED_M / 20)
        if passing != trip.passing:
            trip.passing = passing
            trip.leader = trip.find_leader()
            traversal.look_again()

    def _keep_lane_before_a_zone(self, vehicle: Vehicle, lane: Lane) -> None:
        """A change that SUMO's driver began now would end in the zone, in too short a gap."""
        to_go = self._zone_starts[lane] - vehicle.position
        time_s = vehicle.vtype.change_s / 2 + 2 * self._step
        if 0 < to_go < (vehicle.v + vehicle.vtype.acceleration * time_s / 2) * time_s:
            self._fleet.authority.hold_lane(vehicle, to_go + PAST_THE_START_M)


def _lanes_crossed(last: Lane | None, lane: Lane, before: float, offset: float) -> int:
    """In one step, towards the next index. On a new edge, only the jump in its offset tells."""
    if last is not None and last.edge == lane.edge:
        return lane.index - last.index
    jumped = abs(offset - before) > lane.width / 2 and offset * before < 0
    return (1 if offset < 0 else -1) if jumped else 0


def _zone_start(network: Network, lane: Lane, starts: dict[str, float], hops: int = 4) -> float:
    """How far from a lane's start a zone begins, if the road leads nowhere else."""
    if lane.is_shared:  # its driver must be free to make room for oncoming traffic
        return inf
    if lane.edge in starts:
        return starts[lane.edge]
    links = [lane.link] if lane.link else network.edges[lane.edge].links
    if not (hops and lane.onward and len({link.target.edge for link in links}) == 1):
        return inf
    return lane.length + _zone_start(network, lane.onward[0], starts, hops - 1)
