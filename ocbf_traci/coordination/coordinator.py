"""The roadside unit of a zone. It keeps the order and names partners; it computes no control."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from math import inf

from ocbf_traci.control.plugins import UserCode, load
from ocbf_traci.coordination import blocking
from ocbf_traci.coordination.changes import changes_along
from ocbf_traci.coordination.order import NEAR_M, Order
from ocbf_traci.coordination.policies import (
    Entrant,
    LaneOption,
    LaneRule,
    OrderRule,
    first_come,
    shortest_queue,
)
from ocbf_traci.coordination.yields import note_user
from ocbf_traci.errors import RunError
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import SIGHT_M, Zone, approaches
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS, Queues

USUAL_SPEED_SHARE = 0.8  # of the highest limit
SAME_TIME_S = 1.0  # approaches this alike count as equal, so that first come is first served
REVIEW_S = 1.0
LOCKED_S = 4.0
QUEUE_SPEED_MPS = 8.0
NOTICE_S = 3.0  # over an imperfect link, a place is made final this long before it is needed


def link_is_perfect(settings: Settings) -> bool:
    return not (settings.delay or settings.loss or settings.blackouts)


def _is_near(agent: Agent) -> bool:
    vehicle = agent.vehicle
    if agent.orders.changes and vehicle.v < blocking.SLOW_MPS:
        return True
    return agent.trip.next_line() - vehicle.x < NEAR_M + vehicle.v**2 / COMFORTABLE_BRAKING


def _due_in(agent: Agent) -> float:
    return (agent.trip.waiting_line() - agent.vehicle.x) / max(agent.vehicle.v, QUEUE_SPEED_MPS)


class Coordinator(ABC):
    """What every coordinator does. One of a kind says how a newcomer is admitted."""

    def __init__(self, network: Network, zone: Zone, queues: Queues, settings: Settings) -> None:
        self.zone = zone
        self.told_at_once = link_is_perfect(settings)
        self.order = Order(self.told_at_once)
        self.humans = 0  # vehicles in the zone that keep no order
        self.among_humans = False
        self.rerouted: list[Agent] = []  # given another path since they were admitted
        self.now = 0.0
        # On a short approach, vehicles matter before they have been taken over.
        entries = approaches(network, zone)
        self._fringe = {e.id for e in entries if all(link.turns_round for link in e.feeders)}
        self._exposed = any(
            zone.reach[e.id] < SIGHT_M and e.id not in self._fringe for e in entries
        )
        self._settings = settings
        self._queues = queues
        self._order_rule: OrderRule = first_come
        self._lane_rule: LaneRule = shortest_queue
        if settings.order:
            self._order_rule = UserCode(settings.order, load(settings.order)).number
        if settings.lane_choice:
            self._lane_rule = UserCode(settings.lane_choice, load(settings.lane_choice))
        fastest = max(lane.speed for name in zone.starts for lane in network.edges[name].lanes)
        self._usual_speed = USUAL_SPEED_SHARE * min(fastest, settings.v_max)
        self._keeps_clear = zone.kind not in ("merge", "on-ramp", "lane drop", "weave")
        self._reviewed = self._unlocked = -inf
        self._turns = -1

    @abstractmethod
    def admit(self, agent: Agent, paths: Sequence[Path]) -> None:
        """Give a vehicle its path and its place."""

    def moved(self, agent: Agent, left: int, sideways: bool) -> None:
        """A vehicle is on another lane of its path. It was on leg ``left`` before."""
        self._note_links(agent, agent.trip.path.legs[left : agent.trip.leg])
        if agent.orders.changes:
            assert agent.vehicle.queue is not None
            lane = agent.vehicle.queue.lane
            agent.orders.changes = [
                change
                for change in agent.orders.changes
                if change.target is not lane
                and agent.trip.distance_to(change.target, 0.0) is not None
            ]
        if sideways:
            self.order.relink(self.order.agents.index(agent))

    def leave(self, agent: Agent) -> None:
        """A vehicle has reached the end of the zone."""
        self._note_links(agent, agent.trip.legs)
        self.order.agents.remove(agent)
        agent.orders.changes = []

    def withdraw(self, agent: Agent) -> None:
        """A vehicle has vanished, has left its path, or is no longer commanded."""
        self.order.agents.remove(agent)
        agent.orders.changes, agent.orders.merges, agent.orders.hold = [], [], inf
        self.order.relink()

    def tick(self, now: float) -> None:
        self.now = now
        self.among_humans = self._exposed or self.humans > 0
        agents = self.order.agents
        if self._keeps_clear:
            blocking.hold_for_room(agents, self._queues, self._fringe)
        if not self.told_at_once:
            self._make_places_final()
        if now >= self._reviewed + REVIEW_S:
            self._reviewed = now
            self._review()

    def may_change_lane(self, agent: Agent) -> bool:
        """Whether the next lane change keeps the target lane in the order's sequence."""
        target, position, earlier = agent.orders.changes[0].target, agent.vehicle.position, True
        for other in self.order.agents:
            if other is agent:
                earlier = False
            elif earlier:
                distance = other.trip.distance_to(target, position)
                if distance is not None and distance > 0:
                    return False
            elif other.vehicle.queue is self._queues[target] and other.vehicle.position > position:
                return False
        return True

    def _review(self) -> None:
        """Let those who can go pass those who cannot."""
        agents = self.order.agents
        if self.humans and not self._settings.order:
            # Humans hold some lanes up more than others, so arrival soon says little.
            first = self.order.sort(_due_in, SAME_TIME_S)
            if first < len(agents):
                self._reordered(agents[first:], first)
        if not any(
            agent.vehicle.v < blocking.SLOW_MPS or agent.orders.hold < inf for agent in agents
        ):
            return
        if self.zone.is_group and self._break_lock():
            return
        self._demote(blocking.out_of_order(agents), len(agents))
        stuck = blocking.blocked(agents)
        # Only vehicles that are about to need their turn gain from passing.
        ready = [at for at, agent in enumerate(agents) if agent not in stuck and _is_near(agent)]
        if ready:
            self._demote(stuck, ready[-1] + 1)
        blocking.drop_stalled_partners(agents, self.now)

    def _break_lock(self) -> bool:
        """Paths that loop through a group of junctions can leave the first vehicle behind one that
        waits for it. Then the vehicles that have room take turns at being first."""
        agents = self.order.agents
        if any(self.now - agent.vehicle.moved_at < LOCKED_S for agent in agents):
            return False
        free = [
            agent
            for agent in blocking.free_to_go(agents)
            if all(
                self.order.can_yield(other, agent) or other.trip.is_inside
                for other in agents
                if other is not agent
            )
        ]
        if free and self.now >= self._unlocked + LOCKED_S:
            self._unlocked, self._turns = self.now, self._turns + 1
            agents.insert(0, agents.pop(agents.index(free[self._turns % len(free)])))
            self._revoke(agents)
            self._reordered(agents, 0)
        return bool(free)

    def _demote(self, seeds: set[Agent], end: int) -> None:
        first = next((place for place, agent in enumerate(self.order.agents) if agent in seeds), 0)
        moved = self.order.demote(seeds, end)
        if moved:
            self._revoke(moved)
            self._reordered(self.order.agents[first:], first)

    def _last_place(self, agent: Agent) -> int:
        place, moved = self.order.last_place(agent)
        if moved:
            self._revoke(moved)
            self._reordered(self.order.agents, 0)
        return place

    def _usual_place(self, agent: Agent, last: int) -> int:
        later = agent.orders.priority + (0.0 if self._settings.order else SAME_TIME_S)
        return self.order.earliest_place(agent, last, lambda other: other.orders.priority > later)

    def _revoke(self, moved: list[Agent]) -> None:
        """Only a standing vehicle gives up a place that was final."""
        for agent in moved:
            if agent.vehicle.v <= STANDING_MPS:
                agent.orders.revoked_at = self.now

    @abstractmethod
    def _reordered(self, agents: list[Agent], first: int) -> None:
        """These vehicles have new places, from place ``first`` on."""

    def _make_places_final(self) -> None:
        notice_s = NOTICE_S + 2 * self._settings.delay
        for agent in self.order.agents:
            if not agent.orders.cleared:
                reach = agent.ability.horizon + NEAR_M + notice_s * agent.vehicle.v
                agent.orders.cleared = agent.trip.waiting_line() - agent.vehicle.x < reach

    def _note_links(self, agent: Agent, legs: Sequence[Leg]) -> None:
        links = [(leg.link, agent.trip.origin + leg.line) for leg in legs if leg.link]
        note_user(self.order.through, agent, links)

    def _register(self, agent: Agent) -> Entrant:
        vehicle, build = agent.vehicle, agent.vehicle.build
        line = agent.trip.next_line()
        distance = (agent.trip.end if line == inf else line) - vehicle.x
        expected = self.now + distance / self._usual_speed
        entrant = Entrant(
            vehicle.id,
            self.zone.id,
            self.now,
            vehicle.lane_id,
            vehicle.v,
            build.true_length,
            build.vehicle_class,
            expected,
        )
        agent.orders.cleared, agent.orders.priority = self.told_at_once, self._order_rule(entrant)
        return entrant

    def _choose_lane(self, entrant: Entrant, paths: Sequence[Path]) -> Path:
        if len(paths) == 1:
            return paths[0]
        queued = Counter(agent.trip.path.exit for agent in self.order.agents)
        options = [LaneOption(p.exit.id, queued[p.exit], p.changes, p.end) for p in paths]
        chosen = self._lane_rule(entrant, options)
        if chosen not in options:
            raise RunError(
                f"{self._settings.lane_choice} returned {chosen!r}. Return one of the options."
            )
        return paths[options.index(chosen)]

    def _take(self, agent: Agent, path: Path) -> None:
        agent.trip.follow(path, self._queues)
        agent.orders.changes = changes_along(agent)
