"""The paper's coordination: shortest queue, the point L_i,1, and partners from the tables."""

from collections.abc import Hashable
from math import inf

from ocbf_traci.control.orders import Merge
from ocbf_traci.control.paper.optimal import Optimum, optimum
from ocbf_traci.coordination.paper.tables import QueueTables, Row
from ocbf_traci.coordination.yields import LANE_CHANGE
from ocbf_traci.road.model import Lane, Link, Network, Point
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.agent import Agent

SEARCH_STEP_S = 0.25
JOIN_MARGIN_M = 1.0  # a barrier only approaches zero, and a lane change needs it above
SHORTEST_RAMP_M = 5.0


def rear_end_point(agent: Agent, leader: Agent, time_weight: float) -> float:
    """The paper's L_i,1: where the two optimal trajectories first come within the headway."""

    def plan(of: Agent) -> Optimum:
        return optimum(of.trip.end - of.trip.start, of.trip.entry_speed, time_weight)

    own, ahead, safe_set = plan(agent), plan(leader), agent.ability.safe_set
    shift = leader.trip.start - leader.vehicle.base - (agent.trip.start - agent.vehicle.base)

    def margin(t: float) -> float:
        position, speed, _ = own.state(t)
        gap = ahead.state(t + agent.trip.entry_time - leader.trip.entry_time)[0] + shift - position
        return gap - safe_set.headway * speed - safe_set.standstill_gap

    t, before = 0.0, margin(0.0)
    while before > 0 and t < own.duration:
        after = margin(t + SEARCH_STEP_S)
        t += SEARCH_STEP_S * (1.0 if after > 0 else before / (before - after))
        before = after
    return agent.trip.start + own.state(t)[0] if before <= 0 else inf


class TablePartners:
    """Keeps a zone's queue tables, and turns their lookups into the QP's merge constraints.

    A merging point is a point of a junction or a lane; the lane stands for the places where
    vehicles change into it, the paper's M_i,1.
    """

    def __init__(self, network: Network, zone: Zone) -> None:
        self.tables: QueueTables[Agent] = QueueTables(_queues_at(network, zone))
        self._rows: dict[Agent, Row[Agent]] = {}
        self._places: dict[Row[Agent], dict[Hashable, float]] = {}
        self._named: dict[Agent, list[Agent]] = {}  # those in each agent's last lookup

    def arrive(self, agent: Agent) -> None:
        assert agent.vehicle.queue is not None
        places: dict[Hashable, float] = {}
        for leg in agent.trip.path.legs:
            places.update(dict.fromkeys(leg.lanes, agent.trip.origin + leg.start))
            for conflict in leg.link.conflicts if leg.link else ():
                places.setdefault(conflict.point, agent.trip.origin + leg.line + conflict.at)
        row = Row(
            agent,
            agent.trip.path.exit,
            agent.vehicle.queue.lane,
            agent.trip.path.legs[0].lanes[0],
            tuple(places),
        )
        self._rows[agent], self._places[row] = row, places
        row.passed = self._passed(row)
        self.tables.arrive(row)
        self._look_up(agent)

    def reorder(self, agents: list[Agent]) -> None:
        """These agents are now the end of the order, in this sequence."""
        for agent in agents:
            self.forget(agent)
        for agent in agents:
            self.arrive(agent)

    def moved(self, agent: Agent, sideways: bool) -> None:
        assert agent.vehicle.queue is not None
        row = self._rows[agent]
        self.tables.change_lane(row, agent.vehicle.queue.lane)
        self.tables.pass_points(row, self._passed(row))
        if sideways:
            self._look_up(agent)
            self._look_up_again(agent)

    def leave(self, agent: Agent) -> None:
        row = self._rows.pop(agent)
        del self._named[agent]
        if row.exit in self.tables.retained:
            del self._places[self.tables.retained[row.exit]]
        self.tables.leave(row)

    def withdraw(self, agent: Agent) -> None:
        """A vehicle is gone from the middle of the zone."""
        self.forget(agent)
        self._look_up_again(agent)

    def forget(self, agent: Agent) -> None:
        row = self._rows.pop(agent, None)
        if row is not None:
            self.tables.remove(row)
            del self._places[row], self._named[agent]

    def _passed(self, row: Row[Agent]) -> int:
        agent = row.who
        for count, (point, place) in enumerate(self._places[row].items()):
            if isinstance(point, Lane):
                if agent.trip.distance_to(point, 0.0) is not None:
                    return count
            elif place > agent.vehicle.x:
                return count
        return len(row.points)

    def _look_up_again(self, changed: Agent) -> None:
        for agent in [agent for agent, named in self._named.items() if changed in named]:
            self._look_up(agent)

    def _look_up(self, agent: Agent) -> None:
        row = self._rows[agent]
        found = self.tables.look_up(row)
        self._named[agent] = [each.who for each in (found.leader, *found.partners.values()) if each]
        known = {(merge.vehicle, merge.name): merge for merge in agent.orders.merges}
        merges = []
        for point, other in found.partners.items():
            # The rear-end constraint already covers the leader.
            merge = None if other is found.leader else self._merge(row, other, point)
            if merge is not None:
                merges.append(known.get((merge.vehicle, merge.name), merge))
        agent.orders.merges = merges

    def _merge(self, row: Row[Agent], other: Row[Agent], point: Hashable) -> Merge | None:
        agent, vehicle, x = row.who, other.who.vehicle, row.who.vehicle.x
        place = self._places[row][point]
        shift = place - self._places[other][point]
        if isinstance(point, Point):
            name, until = point.name, place
            if place - x < SHORTEST_RAMP_M:
                return None
        else:
            joins = [change.point for change in agent.orders.changes if change.target is point]
            joins += [
                each.point + shift for each in other.who.orders.changes if each.target is point
            ]
            if not joins:
                return None
            name, place, until = LANE_CHANGE, joins[0], inf
            shift -= JOIN_MARGIN_M + 2 * agent.ability.safe_set.drift * agent.ability.safe_set.step
        handicap = max(0.0, x - vehicle.x - shift)
        return Merge(vehicle, shift, name, place, until, max(0.0, place - x), handicap)


def _queues_at(network: Network, zone: Zone) -> dict[Hashable, set[Hashable]]:
    """For each lane and point of a zone, the exit lanes that its vehicles can be heading for."""

    def exits(first: Link) -> set[Hashable]:
        found: set[Hashable] = set()
        reached, seen = [first], set()
        while reached:
            target = reached.pop().target
            if zone.starts.get(target.edge) != 0:
                found.add(target)
            elif target.edge not in seen:
                seen.add(target.edge)
                reached += network.edges[target.edge].links
        return found

    queues: dict[Hashable, set[Hashable]] = {}
    for name in zone.starts:
        for lane in network.edges[name].lanes:
            queues[lane] = set()
            for link in lane.links:
                reachable = exits(link)
                for point in (lane, *(conflict.point for conflict in link.conflicts)):
                    queues.setdefault(point, set()).update(reachable)
    return queues
