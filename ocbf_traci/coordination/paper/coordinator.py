"""The paper's coordinator: a vehicle's lane and turn are settled when it arrives."""

from collections.abc import Sequence
from math import inf

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.paper.partners import TablePartners, rear_end_point
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues

SHORTEST_RUN_UP_M = 150.0  # for opening a gap before a lane change


class PaperCoordinator(Coordinator):
    def __init__(self, network: Network, zone: Zone, queues: Queues, settings: Settings) -> None:
        super().__init__(network, zone, queues, settings)
        self._partners = TablePartners(network, zone)

    def admit(self, agent: Agent, paths: Sequence[Path]) -> None:
        """Give a vehicle its path and its place."""
        entrant = self._register(agent)
        self._take(agent, self._choose_lane(entrant, paths))
        self._place_changes(agent, needed=paths[0].changes)
        place = self._usual_place(agent, self._last_place(agent))
        self.order.agents.insert(place, agent)
        self._reordered(self.order.agents[place:], place)

    def moved(self, agent: Agent, left: int, sideways: bool) -> None:
        super().moved(agent, left, sideways)
        self._partners.moved(agent, sideways)

    def leave(self, agent: Agent) -> None:
        super().leave(agent)
        self._partners.leave(agent)

    def withdraw(self, agent: Agent) -> None:
        super().withdraw(agent)
        self._partners.withdraw(agent)

    def _reordered(self, agents: list[Agent], first: int) -> None:
        self.order.relink(first)
        self._partners.reorder(agents)

    def _place_changes(self, agent: Agent, needed: int) -> None:
        """A change that the route does not need waits for the paper's L_i,1."""
        if len(agent.orders.changes) != 1 or needed:
            return
        change, ahead = agent.orders.changes[0], agent.vehicle.ahead
        leader = next((other for other in self.order.agents if other.vehicle is ahead), None)
        point = rear_end_point(agent, leader, self._settings.time_weight) if leader else inf
        if not self.among_humans:  # among humans, the first gap may be the only one
            change.earliest = max(change.earliest, min(point, change.point))
        change.point = min(change.point, max(point, agent.vehicle.x + SHORTEST_RUN_UP_M))
