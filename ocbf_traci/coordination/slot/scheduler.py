"""The slot coordinator: it chooses each vehicle's lane and place by cost, and revises both."""

from collections import Counter
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ocbf_traci.control.orders import Change
from ocbf_traci.coordination.changes import changes_along
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.order import is_far
from ocbf_traci.coordination.slot.bookings import Booking
from ocbf_traci.coordination.slot.predecessors import meet
from ocbf_traci.coordination.slot.reservations import TIME_PRICE, Reservations
from ocbf_traci.coordination.slot.windows import NARROWEST_M
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S, Queues

CHECK_PERIOD_S = 0.5
MOST_PATHS = 3
HOPELESS_S = 0.7  # an exit lane that is free this much later than another is not worth a quote
SPEED_ALLOWANCE_MPS = 2.0  # over the speed of the queue that a vehicle joins
# Costs to vehicles that have not arrived yet, in seconds of travel time.
CROSSING_COST_S = 0.6  # for each link that a path crosses
ROAD_PRICE = 2.0  # for each second until an exit lane is free again
BALANCE_PRICE = 1.0  # and once more for the lane that is free last
# A revision is tried for a newcomer with this delay, and kept only for this gain.
WORTH_REVISING_S = 0.8
IDLE_ROAD_S = 0.3
PASSING_GAIN_S = 0.1
SWITCHING_GAIN_S = 1.0
FURTHEST_PASS = 5  # places
FURTHEST_SWITCH = 3
LATEST_SWITCH_M = 100.0  # after entry


class _Option(NamedTuple):
    cost: float
    path: Path
    changes: list[Change]
    place: int
    booking: Booking


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
    ) -> None:
        super().__init__(network, zone, queues, settings)
        self._totals = totals
        self._reserved = Reservations(self.order, settings)
        self._alternatives: dict[Agent, Sequence[Path]] = {}
        self._exits: dict[Lane, None] = {}
        self._liked = 0.0  # when the newcomer would leave an empty zone, s
        self._checked = -inf

    def admit(self, agent: Agent, paths: Sequence[Path]) -> None:
        settings, reserved = self._settings, self._reserved
        entrant = self._register(agent)
        if settings.lane_choice or not settings.slot_lane_choice:
            paths = [self._choose_lane(entrant, paths)]
        self._take(agent, paths[0])
        paths = self._shortlist(paths) if is_far(agent) else paths[:1]
        last = self._last_place(agent)
        self._liked = -inf
        options: list[_Option] = []
        for path in sorted(paths, key=lambda path: self._free_at(path.exit, last)):
            # A lane that is still taken when another has already let the vehicle out cannot win.
            if (
                not options
                or self._free_at(path.exit, last) < options[0].booking.exit_time + HOPELESS_S
            ):
                options.append(self._option(agent, path, last))
        _, path, agent.orders.changes, place, booking = min(options, key=lambda option: option.cost)
        agent.trip.follow(path, self._queues)
        self.order.agents.insert(place, agent)
        reserved.stale.update(self.order.agents[place + 1 :])
        reserved.keep(agent, booking)
        self._totals.reservations += 1
        self._alternatives[agent] = paths
        self._exits.update(dict.fromkeys(path.exit for path in paths))
        self._liked = booking.exit_time - booking.delay
        if booking.delay > WORTH_REVISING_S:
            passed = settings.slot_reordering and not settings.order and self._try_passing(place)
            if passed:
                place -= passed
            elif settings.slot_revision:
                place -= self._try_switching(place)
        reserved.fit_windows(self.among_humans)
        self.order.relink(place)

    def leave(self, agent: Agent) -> None:
        super().leave(agent)
        self._forget(agent)

    def withdraw(self, agent: Agent) -> None:
        super().withdraw(agent)
        self._forget(agent)

    def tick(self, now: float) -> None:
        super().tick(now)
        if now >= self._checked + CHECK_PERIOD_S - ROUNDING_S:
            self._checked = now
            self._totals.revisions += self._reserved.repair(now, self.humans > 0)
            self._reserved.fit_windows(self.among_humans)

    def _forget(self, agent: Agent) -> None:
        self._reserved.cancel(agent)
        self._alternatives.pop(agent, None)

    def _reordered(self, agents: list[Agent], first: int) -> None:
        self.order.relink(first)
        self._reserved.stale.update(agents)
        for agent in agents:
            agent.orders.merges = []

    def _shortlist(self, paths: Sequence[Path]) -> Sequence[Path]:
        """The plainest path, and those with the shortest queues."""
        if len(paths) <= MOST_PATHS:
            return paths
        queued = Counter(agent.trip.path.exit for agent in self.order.agents)
        return [paths[0], *sorted(paths[1:], key=lambda path: queued[path.exit])[: MOST_PATHS - 1]]

    def _option(self, agent: Agent, path: Path, last: int) -> _Option:
        self._take(agent, path)
        place = self._usual_place(agent, last)
        booking = self._reserved.quote(agent, self.order.agents[:place], self.now)
        seconds = TIME_PRICE * booking.exit_time + CROSSING_COST_S * path.crossings
        cost = booking.cost + self._reserved.second * seconds
        return _Option(cost, path, agent.orders.changes, place, booking)

    def _take(self, agent: Agent, path: Path, place: int | None = None) -> None:
        """In a slow queue a lane change can be left until later, where it wastes less road."""
        agent.trip.follow(path, self._queues)
        last = self._last_to(path.exit, place)
        plan = self._reserved.bookings[last.vehicle].plan if last else None
        speed = plan.tail.speeds[0] if last and plan and plan.goal >= last.trip.end else inf
        agent.orders.changes = changes_along(agent, speed + SPEED_ALLOWANCE_MPS)
        if not self.among_humans:  # among them, the first gap may be the only one
            for change in agent.orders.changes:
                change.earliest = max(change.first, change.point - NARROWEST_M)

    def _last_to(self, lane: Lane, place: int | None = None) -> Agent | None:
        earlier = reversed(self.order.agents[:place])
        return next((agent for agent in earlier if agent.trip.path.exit is lane), None)

    def _free_at(self, lane: Lane, place: int | None = None) -> float:
        """When the newcomer could leave by an exit lane, behind those before a place."""
        last = self._last_to(lane, place)
        taken = self._reserved.bookings[last.vehicle].exit_time if last else -inf
        return max(self._liked, taken + self._settings.headway)

    def _total_cost(self, agents: Sequence[Agent]) -> float:
        """What some reservations will still cost, with a price on the road that they take up."""
        free = [self._free_at(lane) for lane in self._exits]
        seconds = ROAD_PRICE * sum(free) + BALANCE_PRICE * max(free)
        seconds += CROSSING_COST_S * sum(agent.trip.path.crossings for agent in agents)
        own = sum(self._reserved.still_to_pay(agent, self.now) for agent in agents)
        return own + self._reserved.second * seconds

    def _rebook(self, order: list[Agent], places: Sequence[int], most: float) -> bool:
        """Book some agents again in a new order, and keep that if it costs less than ``most``."""
        reserved, chosen = self._reserved, [order[place] for place in places]
        old = [reserved.bookings[agent.vehicle] for agent in chosen]
        old_order, stale = self.order.agents, reserved.stale.copy()
        self.order.agents = order
        for place, agent in zip(places, chosen, strict=True):
            reserved.keep(agent, reserved.quote(agent, order[:place], self.now))
        if self._total_cost(chosen) < most:
            self._totals.revisions += len(chosen) - 1
            return True
        for agent, booking in zip(chosen, old, strict=True):
            reserved.keep(agent, booking)
        self.order.agents, reserved.stale = old_order, stale
        return False

    def _try_passing(self, place: int) -> int:
        """Let a newcomer go before the vehicle that delays it. Gives the places gained."""
        agents, bookings = self.order.agents, self._reserved.bookings
        agent = agents[place]
        near = range(max(0, place - FURTHEST_PASS), place)
        first = next(
            (at for at in near if agents[at].vehicle is bookings[agent.vehicle].behind), None
        )
        if first is None:
            return 0
        # Passing pays only if it puts to use road that would be idle before that vehicle.
        idle = bookings[agents[first].vehicle].exit_time - self._free_at(
            agent.trip.path.exit, first
        )
        met = [at for at in range(first, place) if meet(agent, agents[at])]
        if (
            idle < IDLE_ROAD_S
            or any(agents[at].orders.passed_over >= self._settings.slot_max_passes for at in met)
            or not all(
                self.order.may_precede(agent, each, gently=True) for each in agents[first:place]
            )
        ):
            return 0
        cost = self._total_cost([agent, *(agents[at] for at in met)])
        order = [*agents[:first], agent, *agents[first:place], *agents[place + 1 :]]
        most = cost - self._reserved.second * PASSING_GAIN_S
        if not self._rebook(order, [first, *(at + 1 for at in met)], most):
            return 0
        for at in met:
            agents[at].orders.passed_over += 1
        return place - first

    def _try_switching(self, place: int) -> int:
        """Send a recent arrival who delays the newcomer to another exit lane, now that more is
        known. Gives how many places before the newcomer it is."""
        agents = self.order.agents
        near = range(place - 1, max(len(agents) - 1 - FURTHEST_SWITCH, 0) - 1, -1)
        same_exit = (at for at in near if agents[at].trip.path.exit is agents[place].trip.path.exit)
        first = next((at for at in same_exit if self._can_switch(agents[at])), None)
        if first is None:
            return 0
        other, later = agents[first], agents[first + 1 :]
        path, changes = other.trip.path, other.orders.changes
        most = self._total_cost(agents[first:]) - self._reserved.second * SWITCHING_GAIN_S
        paths = (each for each in self._alternatives[other] if each is not path)
        new = min(paths, key=lambda each: self._free_at(each.exit))
        if self._free_at(new.exit) > self._free_at(path.exit) - HOPELESS_S:
            return 0
        self._take(other, new, first)
        if (
            all(
                is_far(each) and (self.told_at_once or not each.orders.cleared)
                for each in agents[first:]
            )
            and not any(other.trip.is_behind(each.vehicle) for each in later)
            and self._rebook(agents, range(first, len(agents)), most)
        ):
            self.rerouted.append(other)
            return place - first
        other.trip.follow(path, self._queues)
        other.orders.changes = changes
        return 0

    def _can_switch(self, agent: Agent) -> bool:
        queue = agent.vehicle.queue
        return (
            len(self._alternatives[agent]) > 1
            and agent.vehicle.x < agent.trip.start + LATEST_SWITCH_M
            and queue is not None
            and queue.lane is agent.trip.path.legs[0].lanes[0]
        )
