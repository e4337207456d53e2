"""What the fleet does when a route, a vehicle or the road changes under it."""

from collections.abc import Set
from math import inf

from ocbf_traci.onboard.fleet import RETAKE_AFTER_M, Fleet
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.traffic.vehicle import Vehicle

OBEYED_MPS = 0.05
OVERTAKING_M = 50.0  # beyond the guard's horizon: SUMO's driver pulls out well before


class Alerts:
    def __init__(self, fleet: Fleet, itineraries: Itineraries, commands: Actuators) -> None:
        self._fleet = fleet
        self._itineraries = itineraries
        self._commands = commands

    def heed_users(self, now: float, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route is asked about its stops.
        """
        fleet = self._fleet
        routes, route_of = fleet.routes, self._itineraries.route_id
        for vehicle in [each for each in fleet.releases if _has_disobeyed(each)]:
            fleet.releases.end(vehicle)
            fleet.count_handover("not_as_commanded")
        for vehicle, pilot in list(fleet.pilots.items()):
            agent, route = pilot.agent, route_of(vehicle.id)
            if _has_disobeyed(vehicle):
                fleet.give_up(agent, "not_as_commanded", now, RETAKE_AFTER_M)
                continue
            if routes.get(vehicle) == route:
                if not all_stops:
                    continue
            elif routes.setdefault(vehicle, route) != route:
                paths = self._itineraries.paths(vehicle, agent.trip.zone)
                if paths:  # or else it is in a junction, and is asked again on its next lane
                    routes[vehicle] = route
                    if not any(_same_way(agent, path) for path in paths):
                        fleet.replan(agent, paths, now)
                        continue
            stop = self._itineraries.next_stop(agent.trip)
            if stop < agent.trip.end:
                fleet.give_up(agent, "stop", now)
            elif stop != fleet.halts.get(vehicle, inf):
                fleet.halts[vehicle] = stop
                pilot.limits = fleet.limits_of(agent)

    def heed_limits(self, agent: Agent) -> None:
        """A speed limit has changed, perhaps one on this vehicle's way."""
        fleet = self._fleet
        vehicle = agent.vehicle
        if pilot := fleet.pilots.get(vehicle):
            if agent.limits()[0][1] < pilot.limits.here:
                fleet.lowered.add(vehicle)
            pilot.limits = fleet.limits_of(agent)
        elif release := fleet.releases.get(vehicle):
            release.limits = SpeedLimits(agent, lowered=True)

    def heed_build(self, agent: Agent, now: float) -> None:
        """A vehicle's size, class or powers have changed."""
        fleet = self._fleet
        vehicle = agent.vehicle
        if vehicle in fleet.releases:
            fleet.releases.end(vehicle)
            return
        pilot = fleet.pilots.get(vehicle)
        reclassed = agent.trip.path.route.vehicle_class != vehicle.build.vehicle_class
        if reclassed and (paths := self._itineraries.paths(vehicle, agent.trip.zone)):
            fleet.replan(agent, paths, now)
        elif pilot:
            pilot.refit()
        self.heed_limits(agent)

    def heed_closures(self, edges: Set[str], now: float) -> None:
        """Lanes of these edges have been closed or opened."""
        fleet = self._fleet
        for agent in fleet.agents:
            if not any(edge.id in edges for edge in agent.trip.path.route.edges):
                continue
            if agent.vehicle in fleet.releases:
                fleet.releases.end(agent.vehicle)
            elif paths := self._itineraries.paths(agent.vehicle, agent.trip.zone):
                fleet.replan(agent, paths, now)
            elif agent.vehicle in fleet.pilots:  # it is in a junction, and is asked again after it
                fleet.routes[agent.vehicle] = ""
        self._commands.end_lane_keeping(everyone=True)

    def heed_blockages(self, stalled: Set[Vehicle], changed: Set[Lane], now: float) -> None:
        """These vehicles stand of their own accord, and what stands on these lanes has changed."""
        fleet = self._fleet
        for vehicle, agent in fleet.in_zones.items():
            coordinator = fleet.coordinators[agent.trip.zone]
            if vehicle in stalled:
                fleet.stalled.add(agent)
                coordinator.lose_track(agent)
            elif agent in fleet.stalled:
                fleet.stalled.remove(agent)
                coordinator.moved(agent, sideways=True)
            elif vehicle in fleet.pilots:
                change = agent.orders.change
                lanes = (*agent.trip.path.places, *(change.path.places if change else ()))
                if not changed.isdisjoint(lanes) and not vehicle.heading:
                    fleet.moved(agent, sideways=True)
                if distance := _to_overtake_m(agent):
                    fleet.give_up(agent, "oncoming_lane", now, distance)

    def face_oncoming(self, facing: Set[Vehicle], now: float) -> None:
        fleet = self._fleet
        fleet.facing = facing
        for vehicle in sorted(facing, key=lambda each: each.number):
            if vehicle in fleet.pilots:
                fleet.give_up(fleet.pilots[vehicle].agent, "oncoming_lane", now)
            elif vehicle in fleet.releases:
                fleet.releases.end(vehicle)


def _same_way(agent: Agent, path: Path) -> bool:
    links = [leg.link for leg in agent.trip.legs]
    return path.route is agent.trip.path.route or (
        links == [leg.link for leg in path.legs] and bool(path.turn) == bool(agent.trip.path.turn)
    )


def _has_disobeyed(vehicle: Vehicle) -> bool:
    return vehicle.next_speed >= 0.0 and abs(vehicle.v - vehicle.next_speed) > OBEYED_MPS


def _to_overtake_m(agent: Agent) -> float:
    """How far ahead a stopped vehicle is that only the oncoming lane leads past, or else 0."""
    vehicle, reach = agent.vehicle, agent.ability.horizon + OVERTAKING_M
    if vehicle.queue is None or agent.orders.change or not vehicle.queue.lane.has_opposite:
        return 0.0
    ahead = (front - vehicle.position for rear, front in vehicle.queue.lane.blocked if rear < front)
    return next((distance for distance in ahead if 0 < distance < reach), 0.0)
