"""Vehicles put on a road by hand, with the engine's own objects and no simulator."""

from dataclasses import replace
from itertools import count, pairwise

from ocbf_traci.coordination.paper import PaperCoordinator
from ocbf_traci.coordination.slot.scheduler import Scheduler
from ocbf_traci.records import Totals
from ocbf_traci.road.network import read_network
from ocbf_traci.road.paths import PathFinder
from ocbf_traci.road.sweeps import Sweeps, size_of
from ocbf_traci.road.zones import find_zones
from ocbf_traci.safety.control_limits import Physics, control_limits
from ocbf_traci.safety.traversal import REVIEW_S, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle, VehicleType, queues_on

CAR = VehicleType(5.0, "passenger", 50.0, 2.6, 4.5, 2.5, 9.0)
LORRY = replace(CAR, length=12.0, width=2.5, size=size_of(12.0, 2.5), acceleration=1.1)
STEP_S = 0.2


class Stage:
    """The network's first zone. Every odometer starts at the start of the vehicle's lane."""

    def __init__(self, net, **settings):
        self.network = read_network(net)
        self.settings = Settings(**settings)
        self.zone = find_zones(self.network, self.settings.zone_length)[0]
        self.sweeps = Sweeps(self.network)
        self.clear()

    def clear(self):
        self.totals, self._turns, self._numbers = Totals(), {}, count()
        self.queues = queues_on(self.network, self.network.lanes.values())
        self.scene = Scene(self.queues, self.sweeps, {}, {}, self._turns.__getitem__)
        kind = Scheduler if self.settings.controller == "slot" else PaperCoordinator
        self.coordinator = kind(self.network, self.zone, self.scene, self.settings, self.totals)

    def link(self, source, target):
        return next(each for each in self.network.lanes[source].links if each.target.edge == target)

    def vehicle(self, lane, to_go, speed, vtype=CAR):
        """One that is only seen, `to_go` metres before the end of its lane."""
        queue, number = self.queues[self.network.lanes[lane]], next(self._numbers)
        vehicle = Vehicle(f"v{number}", number, vtype, automated=False, lane_id=lane)
        vehicle.x = queue.lane.length - to_go
        vehicle.v = vehicle.last_v = vehicle.next_speed = speed
        vehicle.moved_at = self.scene.now
        queue.add(vehicle)
        self.scene.vehicles[vehicle.id] = vehicle
        self.sweeps.allow_for(vtype.size)
        return vehicle

    def put(self, edges, to_go, speed, lane=0, vtype=CAR, human=False):
        """One that the coordinator knows of."""
        route = edges.split()
        vehicle = self.vehicle(f"{route[0]}_{lane}", to_go, speed, vtype)
        vehicle.automated = vehicle.commanded = vehicle.steered = not human
        self._turns[vehicle] = dict(pairwise(route))
        finder = PathFinder(self.network, self.zone)
        paths = finder.paths(vehicle.queue.lane, route, vtype.vehicle_class)
        trip = Trip(vehicle, self.zone, vehicle.x, self.scene.now, speed)
        trip.follow(paths[0], self.queues)
        physics = Physics(STEP_S, ballistic=True, scripted=False, min_gap_collides=False)
        traversal = Traversal(vehicle, trip, control_limits(trip, self.settings, physics))
        self.scene.traversals[vehicle] = traversal
        if human:
            self.coordinator.watch(traversal)
        else:
            self.coordinator.admit(traversal, paths)
        return traversal

    def review(self):
        """Have the coordinator give its orders, a moment later and with nobody moved."""
        self.scene.now += REVIEW_S
        for traversal in self.scene.traversals.values():
            traversal.trip.leader = traversal.trip.find_leader()
            if traversal.vehicle.v:
                traversal.vehicle.moved_at = self.scene.now
        self.coordinator.tick()


def owed(traversal):
    """Whom a CAV stays behind by its orders or its sensors."""
    return {
        each.vehicle for each in traversal.assignment.constraints + traversal.sensed if each.vehicle
    }


def lines(traversal):
    """The names of the lines at which it must stop, whatever others do."""
    return {
        each.name
        for each in traversal.assignment.constraints + traversal.sensed
        if not each.vehicle
    }
