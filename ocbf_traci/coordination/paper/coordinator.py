"""The paper's coordinator: a vehicle's lane and turn are settled when it arrives."""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.paper.optimal import Optimum, optimum
from ocbf_traci.coordination.coordinator import Coordinator, Option
from ocbf_traci.coordination.paper.partners import Partners
from ocbf_traci.coordination.party import Party
from ocbf_traci.coordination.policies import Entrant
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues

SHORTEST_RUN_UP_M = 150.0  # for opening a gap before a lane change
SEARCH_STEP_S = 0.25


class PaperCoordinator(Coordinator):
    def __init__(self, network: Network, zone: Zone, queues: Queues, settings: Settings) -> None:
        super().__init__(network, zone, queues, settings, settings.time_weight)
        if self._turns.alike:  # first in, first out, and a lane change as late as L_i,1
            self._turns.fixed, self._run_up_share = True, 1.0
        self._partners = Partners(network, zone)

    def moved(self, agent: Agent, sideways: bool) -> None:
        super().moved(agent, sideways)
        if not sideways and agent.vehicle in self._parties:
            self._partners.moved(self._parties[agent.vehicle])

    def _choose_lane(self, party: Party, entrant: Entrant, options: Sequence[Option]) -> Option:
        path, change = self._by_lane_rule(party, entrant, options)
        if change and self._turns.alike:
            ahead = party.vehicle.ahead
            leader = self._parties.get(ahead) if ahead else None
            point = rear_end_point(party, leader, self._settings.time_weight) if leader else inf
            if not self.among_humans:  # among humans, the first gap may be the only one
                change.earliest = min(point, change.point)
            change.point = min(change.point, max(point, party.vehicle.x + SHORTEST_RUN_UP_M))
        return path, change

    def _brief(self, parties: Sequence[Party]) -> None:
        self._partners.look_up(parties, self._now)

    def _reconsider(self) -> None:
        self._partners.drop_stalled(self._precedence.parties, self._now)

    def _forget(self, party: Party, completed: bool) -> None:
        self._partners.leave(party, completed)


def rear_end_point(party: Party, leader: Party, time_weight: float) -> float:
    """The paper's L_i,1: where the two optimal trajectories first come within the headway."""
    trip, its_trip, safe_set = party.trip, leader.trip, party.agent.ability.safe_set

    def plan(of: Party) -> Optimum:
        return optimum(of.trip.end - of.trip.start, of.trip.entry_speed, time_weight)

    own, ahead = plan(party), plan(leader)
    shift = its_trip.start - leader.vehicle.base - (trip.start - party.vehicle.base)

    def margin(t: float) -> float:
        position, speed, _ = own.state(t)
        gap = ahead.state(t + trip.entry_time - its_trip.entry_time)[0] + shift - position
        return gap - safe_set.headway * speed - safe_set.standstill_gap

    t, before = 0.0, margin(0.0)
    while before > 0 and t < own.duration:
        after = margin(t + SEARCH_STEP_S)
        t += SEARCH_STEP_S * (1.0 if after > 0 else before / (before - after))
        before = after
    return trip.start + own.state(t)[0] if before <= 0 else inf
