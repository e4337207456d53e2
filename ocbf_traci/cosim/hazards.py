"""Tell the fleet, at each step, of whatever a user's scenario has that the shipped ones lack."""

from collections.abc import Sequence
from typing import Any

from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.devices import Devices
from ocbf_traci.cosim.itineraries import Itineraries
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.options import Lateral
from ocbf_traci.cosim.pedestrians import Pedestrians
from ocbf_traci.cosim.road_state import RoadNews, RoadState
from ocbf_traci.cosim.sideways import Sideways
from ocbf_traci.cosim.stepping import settle_stepping
from ocbf_traci.fleet.alerts import Alerts
from ocbf_traci.fleet.fleet import Fleet
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.control_limits import LimitsTable
from ocbf_traci.safety.sources.obstacles import CAR_WIDTH_M, in_the_way
from ocbf_traci.traffic.vehicle import Queues, Vehicle

STOPPED_S = 2.0  # at a stop, or by a script's command
STALLED_S = 20.0  # for no reason that can be seen...
FREE_ROAD_M = 40.0  # ...with this much of its lane free ahead
ONCOMING_M = 300.0


class Hazards:
    """Polls what SUMO does not announce: limits, closures, types, devices, persons, blockages."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Sequence[Zone],
        queues: Queues,
        observer: Observer,
        commands: Commands,
        itineraries: Itineraries,
        limits: LimitsTable,
        fleet: Fleet,
        lateral: Lateral,
        scripted: bool,
    ) -> None:
        settle_stepping(sumo, itineraries.wishes.action_steps_s)
        self.road = RoadState(sumo, network, queues, scripted)
        self.rebuilt: set[str] = set()  # the ids of vehicles whose types a script has changed
        commands.steering.has_rerouters = self.road.has_rerouters
        self._api = sumo.vehicle
        self._network = network
        self._scripted = scripted
        self._observer = observer
        self._commands = commands
        self._itineraries = itineraries
        self._limits = limits
        self._fleet = fleet
        self.alerts = Alerts(fleet, itineraries)
        self.devices = Devices(sumo)
        self._pedestrians = Pedestrians(sumo, network, queues)
        self._sideways = None
        if lateral.takes_time:
            self._sideways = Sideways(sumo, network, zones, queues, commands, fleet)
        self._stalled: set[Vehicle] = set()
        self._blocked: set[Lane] = set()
        for lane in queues:  # the road model outlives a reset
            lane.blocked = ()

    def react_to_changes(self, review: bool) -> None:
        """Before anybody is taken over."""
        if news := self.road.read():
            self._react_to_road(news)
        if review or self.rebuilt:
            for vehicle in self._observer.rebuild(self.rebuilt, look_at_types=review):
                self._react_to_vtype(vehicle)
            self.rebuilt.clear()
        if self._observer.wrong_way or self.devices.are_present or self._fleet.authority.barred:
            facing = dict.fromkeys(self._facing(), "oncoming_lane")
            self.alerts.bar(facing | self.devices.barred(self._observer.vehicles.values()))
        may_reroute = self._scripted or self.road.has_rerouters or bool(self.devices.navigators)
        self.alerts.react_to_users(may_reroute, self._scripted, review)

    def look_around(self, now: float, review: bool) -> None:
        """After that, and before anybody decides."""
        self._pedestrians.read()
        if self._sideways:
            self._sideways.read(self._observer.vehicles.values())
        if review or (self._stalled and any(each.v for each in self._stalled)):
            self._find_blockages(now)
        has_obstacles = bool(
            self._pedestrians.occupied or (self._sideways and self._sideways.is_anybody_aside)
        )
        if has_obstacles and not self._fleet.scene.has_obstacles:
            self._fleet.look_again()
        self._fleet.scene.has_obstacles = has_obstacles

    def _react_to_road(self, news: RoadNews) -> None:
        for traversal in self.alerts.traversals if news.limits else ():
            traversal.reassess(self._limits.of(traversal.trip))
            self.alerts.react_to_limits(traversal)
        if news.permissions:
            self._itineraries.forget_paths()
            self._commands.permissions_changed = True
            # Or SUMO would go on treating a lane that has reopened as a dead end.
            for vehicle in self._observer.vehicles.values():
                if vehicle.automated and vehicle.lane_id:
                    self._api.updateBestLanes(vehicle.id)
            self.alerts.react_to_closures({lane.edge for lane in news.permissions})

    def _react_to_vtype(self, vehicle: Vehicle) -> None:
        self._fleet.allow_for(vehicle)
        for traversal in self.alerts.traversals:
            if traversal.vehicle is vehicle:
                traversal.reassess(self._limits.of(traversal.trip))
                self.alerts.react_to_vtype(traversal)

    def _facing(self) -> set[Vehicle]:
        """The vehicles towards which another drives in their own lane."""
        facing = set()
        for other in self._observer.wrong_way:
            lane = self._network.lanes[other.lane_id]
            position = self._api.getLanePosition(other.id)
            for traversal in self.alerts.traversals:
                distance = traversal.trip.distance_to(lane, position)
                if distance is not None and -other.vtype.length < distance < ONCOMING_M:
                    facing.add(traversal.vehicle)
        return facing

    def _find_blockages(self, now: float) -> None:
        stalled = {
            vehicle
            for vehicle in self._observer.vehicles.values()
            if now - vehicle.moved_at >= STOPPED_S and self._is_stalled(vehicle, now)
        }
        blocks: dict[Lane, list[tuple[float, float]]] = {lane: [] for lane in self._blocked}
        for vehicle in stalled:
            assert vehicle.queue is not None
            span = (vehicle.position - vehicle.vtype.length, vehicle.position)
            blocks.setdefault(vehicle.queue.lane, []).append(span)
        for queue in self._pedestrians.occupied:
            for pedestrian in queue.pedestrians:
                if in_the_way(pedestrian, CAR_WIDTH_M):
                    blocks.setdefault(queue.lane, []).append(
                        (pedestrian.position, pedestrian.position)
                    )
        changed = {lane for lane, spans in blocks.items() if tuple(sorted(spans)) != lane.blocked}
        for lane in changed:
            lane.blocked = tuple(sorted(blocks[lane]))
        self._stalled, self._blocked = stalled, {lane for lane in blocks if lane.blocked}
        if blocks:
            self.alerts.react_to_blockages(changed)

    def _is_stalled(self, vehicle: Vehicle, now: float) -> bool:
        """Whether it stands for a reason of its own, and not in a queue."""
        if vehicle.v or not vehicle.queue or vehicle.queue.lane.internal:
            return False
        if vehicle.driver.sets_speed:
            traversal = self._fleet.scene.traversals.get(vehicle)
            return traversal is not None and traversal.stop <= vehicle.x
        if vehicle in self._stalled or self._api.isStopped(vehicle.id):
            return True
        ahead = vehicle.ahead
        free = ahead.position - ahead.vtype.length if ahead else vehicle.queue.lane.length
        if free - vehicle.position < FREE_ROAD_M:
            return False
        return not self._fleet.authority.may_take(vehicle) or now - vehicle.moved_at >= STALLED_S
