"""The passing order of a zone.

A vehicle waits only for vehicles earlier in the order, and nobody is ahead of an earlier vehicle
on a lane that it needs. So the first vehicle can always go, and a zone cannot deadlock.
"""

from collections.abc import Callable, Collection

from ocbf_traci.coordination.yields import (
    Joiners,
    Users,
    make_way_for_committed,
    note_agent,
    yields_of,
)
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import is_kept
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

NEAR_M = 40.0  # waiting places, for a lane change too, are within this of a stop line
FURTHEST_MOVE = 6  # places, at one sorting


class Order:
    def __init__(self, told_at_once: bool) -> None:
        self.agents: list[Agent] = []
        self.through: Users = {}  # the last vehicle to have left each link
        self._told_at_once = told_at_once

    def relink(self, first: int = 0) -> None:
        """Name the yields of every agent from ``first`` on."""
        users = dict(self.through)
        joiners: Joiners = {}
        for index, agent in enumerate(self.agents):
            if index >= first:
                agent.orders.yields = yields_of(agent, users, joiners)
            note_agent(agent, users, joiners)
        make_way_for_committed(self.agents, first)

    def can_yield(self, agent: Agent, other: Agent, gently: bool = False) -> bool:
        """Whether ``agent`` could safely be told, now, to let ``other`` go first."""
        final = not self._told_at_once and agent.orders.cleared and agent.vehicle.v > STANDING_MPS
        if not final and is_far(agent):
            return True
        users: Users = {}
        joiners: Joiners = {}
        note_agent(other, users, joiners)
        owed = yields_of(agent, users, joiners)
        return not (final and owed) and all(is_kept(agent, each, gently) for each in owed)

    def may_precede(self, agent: Agent, other: Agent, gently: bool = False) -> bool:
        return not agent.trip.is_behind(other.vehicle) and self.can_yield(other, agent, gently)

    def last_place(self, agent: Agent) -> tuple[int, list[Agent]]:
        """Make way for a newcomer, and give the latest place that it can take.

        Those whom it blocks, or could not stop for, move to the back; they are returned too.
        """
        pressed = not is_far(agent)
        seeds = {
            other
            for other in self.agents
            if other.trip.is_behind(agent.vehicle)
            or (pressed and not self.can_yield(agent, other) and self.may_precede(agent, other))
        }
        moved = self._with_dependants(seeds, len(self.agents))
        if any(agent.trip.is_behind(other.vehicle) for other in moved):
            # It cannot go before its own leader, so only those whom it blocks give way.
            seeds = {other for other in seeds if other.trip.is_behind(agent.vehicle)}
            moved = self._with_dependants(seeds, len(self.agents))
        if agent.trip.zone.is_group and not all(self.may_precede(agent, other) for other in moved):
            # Paths that loop can leave no right order for now. It is mended when they meet.
            moved = []
        self._move(moved, len(self.agents))
        return len(self.agents) - len(moved), moved

    def earliest_place(self, agent: Agent, place: int, passes: Callable[[Agent], bool]) -> int:
        """Move a newcomer's place forward past those that it should, and safely can, pass."""
        while place:
            other = self.agents[place - 1]
            if not (passes(other) and self.may_precede(agent, other, gently=True)):
                break
            place -= 1
        return place

    def sort(self, due: Callable[[Agent], float], tolerance: float) -> int:
        """Move agents forward past those due later, where that is safe. Gives the first moved."""
        times = {agent: due(agent) for agent in self.agents}
        first = len(self.agents)
        for old, agent in enumerate(self.agents.copy()):
            sooner = {
                other
                for other in self.agents[max(0, old - FURTHEST_MOVE) : old]
                if times[other] > times[agent] + tolerance
            }
            new = self.earliest_place(agent, old, sooner.__contains__) if sooner else old
            if new < old:
                self.agents.insert(new, self.agents.pop(old))
                first = min(first, new)
        return first

    def demote(self, seeds: Collection[Agent], end: int) -> list[Agent]:
        """Put some agents, and all that depend on them, last among the first ``end``."""
        moved = self._with_dependants(seeds, end)
        if self.agents[end - len(moved) : end] == moved:
            return []
        self._move(moved, end)
        return moved

    def _move(self, moved: list[Agent], end: int) -> None:
        if moved:
            leaving = set(moved)
            latest = max(agent.orders.priority for agent in self.agents[:end])
            self.agents[:end] = [
                agent for agent in self.agents[:end] if agent not in leaving
            ] + moved
            for agent in moved:
                agent.orders.priority = max(agent.orders.priority, latest)

    def _with_dependants(self, seeds: Collection[Agent], end: int) -> list[Agent]:
        moved: list[Agent] = []
        if not seeds:
            return moved
        # Only the foremost on each lane, and those near a junction, can hold anyone else back.
        foremost: dict[Lane, Vehicle] = {}
        near: list[Agent] = []
        for agent in self.agents[:end]:
            if (
                agent in seeds
                or any(
                    agent.trip.is_behind(foremost[lane])
                    for lane in agent.trip.path.places
                    if lane in foremost
                )
                or any(not self.can_yield(other, agent) for other in near)
            ):
                moved.append(agent)
                vehicle = agent.vehicle
                if vehicle.queue is not None:
                    known = foremost.get(vehicle.queue.lane)
                    if known is None or vehicle.position > known.position:
                        foremost[vehicle.queue.lane] = vehicle
                if not is_far(agent) or (agent.orders.cleared and not self._told_at_once):
                    near.append(agent)
        return moved


def is_far(agent: Agent) -> bool:
    """Whether a vehicle can stop, gently, well before anywhere that it might have to wait."""
    line = agent.trip.origin + agent.trip.legs[0].line - NEAR_M
    vehicle = agent.vehicle
    return (
        agent.can_stop(line, gently=True)
        and line - vehicle.x >= agent.ability.safe_set.headway * vehicle.v
    )
