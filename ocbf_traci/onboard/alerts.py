"""What the fleet does when a route, a vehicle or the road changes under it."""

from collections.abc import Mapping, Set
from math import inf

from ocbf_traci.onboard.custody import RETAKE_AFTER_M
from ocbf_traci.onboard.fleet import Fleet
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

OBEYED_MPS = 0.05
OVERTAKING_M = 70.0  # beyond the guard's horizon: SUMO's driver pulls out well before


class Alerts:
    def __init__(self, fleet: Fleet, itineraries: Itineraries, commands: Actuators) -> None:
        self._fleet = fleet
        self._custody = fleet.custody
        self._itineraries = itineraries
        self._commands = commands

    @property
    def agents(self) -> list[Agent]:
        """Those in a zone, and those that are still driven after one."""
        return [
            *self._fleet.scene.agents.values(),
            *(each.agent for each in self._custody.releasing.values()),
        ]

    def heed_users(self, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route, or at a stop, is asked for them.
        """
        custody = self._custody
        routes, route_of = custody.routes, self._itineraries.route_id
        for pilot in list(self._fleet.all_pilots):
            agent, vehicle = pilot.agent, pilot.agent.vehicle
            at_its_stop = agent.stop < inf and vehicle.v <= STANDING_MPS  # SUMO holds it there
            if (
                not at_its_stop
                and vehicle.next_speed >= 0.0
                and abs(vehicle.v - vehicle.next_speed) > OBEYED_MPS
            ):
                custody.give_up(vehicle, "not_as_commanded", RETAKE_AFTER_M)
                continue
            route = route_of(vehicle.id)
            if routes.get(vehicle) == route:
                if not (all_stops or at_its_stop):
                    continue
            elif routes.setdefault(vehicle, route) != route:
                if agent.is_released:
                    custody.end(agent, completed=False)
                    continue
                paths = self._itineraries.paths(vehicle, agent.trip.zone)
                if paths:  # or else it is in a junction, and is asked again on its next lane
                    routes[vehicle] = route
                    if not any(_same_way(agent, path) for path in paths):
                        custody.begin(agent, paths)
                        continue
            before = agent.stop
            if reason := custody.note_stop(agent):
                custody.give_up(vehicle, reason)
            elif agent.stop != before and not agent.is_released:
                self._fleet.moved(agent, sideways=True)

    def heed_limits(self, agent: Agent) -> None:
        """A speed limit has changed, perhaps one on this vehicle's way."""
        if pilot := self._custody.pilots.get(agent.vehicle) or self._custody.releasing.get(
            agent.vehicle
        ):
            self._custody.refit(
                agent, agent.trip.limits(agent.ability.speed_cap)[0][1] < pilot.limits.here
            )

    def heed_build(self, agent: Agent) -> None:
        """A vehicle's size, class or powers have changed."""
        vehicle = agent.vehicle
        reclassed = agent.trip.path.route.vehicle_class != vehicle.build.vehicle_class
        if agent.is_released:
            self._custody.end(agent, completed=False)
        elif reclassed and (paths := self._itineraries.paths(vehicle, agent.trip.zone)):
            self._custody.begin(agent, paths)
        self._fleet.look_again()
        self.heed_limits(agent)

    def heed_closures(self, edges: Set[str]) -> None:
        """Lanes of these edges have been closed or opened."""
        custody = self._custody
        for agent in self.agents:
            if not any(edge.id in edges for edge in agent.trip.path.route.edges):
                continue
            if agent.is_released:
                custody.end(agent, completed=False)
            elif paths := self._itineraries.paths(agent.vehicle, agent.trip.zone):
                custody.begin(agent, paths)
            elif (
                agent.vehicle in custody.pilots
            ):  # it is in a junction, and is asked again after it
                custody.routes[agent.vehicle] = ""
        self._commands.end_lane_keeping(everyone=True)

    def heed_blockages(self, changed: Set[Lane]) -> None:
        """What stands on these lanes has changed."""
        for vehicle, pilot in list(self._custody.pilots.items()):
            agent, change = pilot.agent, pilot.agent.orders.change
            lanes = (*agent.trip.path.places, *(change.path.places if change else ()))
            if not changed.isdisjoint(lanes) and not vehicle.heading:
                self._fleet.moved(agent, sideways=True)
            if distance := _to_overtake_m(agent):
                self._custody.give_up(vehicle, "oncoming_lane", distance)

    def bar(self, reasons: Mapping[Vehicle, str]) -> None:
        """These vehicles are for their own drivers, until they are no longer named."""
        self._custody.barred = reasons
        for vehicle in sorted(reasons, key=lambda each: each.number):
            self._custody.give_up(vehicle, reasons[vehicle])


def _same_way(agent: Agent, path: Path) -> bool:
    links = [leg.link for leg in agent.trip.legs]
    return path.route is agent.trip.path.route or (
        links == [leg.link for leg in path.legs] and bool(path.turn) == bool(agent.trip.path.turn)
    )


def _to_overtake_m(agent: Agent) -> float:
    """How far ahead a stopped vehicle is that only the oncoming lane leads past, or else 0."""
    vehicle, reach = agent.vehicle, agent.ability.horizon + OVERTAKING_M
    if vehicle.queue is None or agent.orders.change or not vehicle.queue.lane.has_opposite:
        return 0.0
    ahead = (front - vehicle.position for rear, front in vehicle.queue.lane.blocked if rear < front)
    return next((distance for distance in ahead if vehicle.build.length < distance < reach), 0.0)
