"""Vehicles put on a road by hand, with the engine's own objects and no simulator."""

from dataclasses import replace
from itertools import count, pairwise

from ocbf_traci.fleet.perception import Perception
from ocbf_traci.own.coordinator import coordinator_for
from ocbf_traci.records import Totals
from ocbf_traci.road.network import read_network
from ocbf_traci.road.paths import PathFinder
from ocbf_traci.road.sweeps import Sweeps, size_of
from ocbf_traci.road.zones import find_zones
from ocbf_traci.safety.control_limits import LimitsTable, Physics
from ocbf_traci.safety.sources import sense
from ocbf_traci.safety.traversal import SETTLED_REVIEW_S, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import StopAt, follow_of
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Driver, Vehicle, VehicleType, queues_on

CAR = VehicleType(5.0, "passenger", 50.0, 2.6, 4.5, 2.5, 9.0)
LORRY = replace(CAR, length=12.0, width=2.5, size=size_of(12.0, 2.5), acceleration=1.1)
STEP_S = 0.2


class Stage:
    """The network's first zone. Every odometer starts at the start of the vehicle's lane."""

    def __init__(self, net, step=STEP_S, ballistic=True, **settings):
        self.network = read_network(net)
        self.settings = Settings(**settings)
        self.zone = find_zones(self.network, self.settings.zone_length)[0]
        self.sweeps = Sweeps(self.network)
        physics = Physics(step, ballistic, scripted=False, min_gap_collides=False)
        self.limits = LimitsTable(self.settings, physics)
        self.clear()

    def clear(self):
        self.totals, self._turns, self._numbers = Totals(), {}, count()
        self.queues = queues_on(self.network, self.network.lanes.values())
        self.scene = Scene(self.queues, self.sweeps, {}, self._turns.__getitem__)
        self.coordinator = coordinator_for(
            self.network, self.scene, self.settings, self.totals, self.zone
        )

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
        vehicle.automated, vehicle.driver = not human, Driver.SUMO if human else Driver.IN_ZONE
        self._turns[vehicle] = dict(pairwise(route))
        finder = PathFinder(self.network, self.zone)
        paths = finder.paths(vehicle.queue.lane, route, vtype.vehicle_class)
        trip = Trip(vehicle, self.zone, vehicle.x, self.scene.now, speed)
        trip.follow(paths[0], self.queues)
        traversal = Traversal(vehicle, trip, self.limits.of(trip))
        self.scene.traversals[vehicle] = traversal
        if human:
            self.coordinator.watch(traversal)
        else:
            self.coordinator.admit(traversal, paths)
        return traversal

    def decide(self):
        """Have the coordinator decide what is due, and then each CAV look around."""
        for traversal in self.scene.traversals.values():
            traversal.trip.leader = traversal.trip.find_leader()
            traversal.look_again()
        self.scene.forget_human_lanes()
        self.coordinator.decide()
        for traversal in self.scene.traversals.values():
            if traversal.vehicle.driver.sets_speed:
                sense(traversal, self.scene)

    def review(self, later_s=SETTLED_REVIEW_S):
        """The same with nobody moved. By default, so much later that everybody is reviewed."""
        self.scene.now += later_s
        for vehicle in self.scene.traversals:
            if vehicle.v:
                vehicle.moved_at = self.scene.now
        self.decide()


def guarded(traversal, wanted, sensed=(), heard=(), radio=None, misread=(0.0, 0.0)):
    """The guard's speed for some constraints, as the CAV perceives them."""
    perception = Perception(traversal, radio, scripted=False)
    perception.misread = misread
    x, speed, known = perception.perceive(sensed, heard)
    return guard(traversal.limits.safe_set, x, speed, wanted, known)[0]


def constraints(traversal):
    """All that a CAV's guard keeps, by its orders or its sensors."""
    return traversal.assignment.duties.constraints + traversal.sensed.constraints


def held_behind(traversal):
    """Whom a CAV's guard keeps it behind."""
    return {follow.leader for each in constraints(traversal) if (follow := follow_of(each))}


def owed(traversal):
    """Those, and the partners that it is advised to fall in behind."""
    partners = traversal.assignment.duties.partners + traversal.sensed.partners
    return held_behind(traversal) | {each.follow.leader for each in partners}


def lines(traversal):
    """The causes of the lines at which it must stop, whatever others do."""
    return {each.cause for each in constraints(traversal) if isinstance(each, StopAt)}
