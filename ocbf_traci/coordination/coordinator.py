"""The roadside unit of a zone. It says who goes first, and computes no control."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE, Change, Orders
from ocbf_traci.control.plugins import UserCode
from ocbf_traci.coordination.changes import RUN_UP_SHARE, needed_change, optional_changes
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.party import Party
from ocbf_traci.coordination.policies import (
    Entrant,
    LaneOption,
    LaneRule,
    OrderRule,
    first_come,
    shortest_queue,
)
from ocbf_traci.coordination.precedence import NEAR_M, Precedence, is_far
from ocbf_traci.coordination.room import hold_for_room
from ocbf_traci.coordination.turns import Turns, approaches_are_alike
from ocbf_traci.coordination.waits import Intentions
from ocbf_traci.coordination.yields import Claims, Users, note_user
from ocbf_traci.errors import RunError
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.paths import Leg, Path
from ocbf_traci.road.zones import SIGHT_M, Zone, approaches
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.guard import WAITING_ROOM_M
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S, STANDING_MPS, Queues, Vehicle

USUAL_SPEED_SHARE = 0.8  # of the limit
REVIEW_S = 1.0
NOTICE_S = 3.0  # over an imperfect link, a place is made final this long before it is needed
MOST_SWAPS = 12  # at one time; the rest wait for the next review

Option = tuple[Path, Change | None]  # a way on: the path to follow now, and a change from it


def way_of(option: Option) -> Path:
    """The path on which an option leaves the zone."""
    path, change = option
    return change.path if change else path


def link_is_perfect(settings: Settings) -> bool:
    return not (settings.delay or settings.loss or settings.blackouts)


class Coordinator(ABC):
    """What all coordinators share. A kind of its own says how lanes are chosen, and what a
    vehicle's controller is given."""

    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, time_weight: float
    ) -> None:
        """``time_weight`` is the β with which its CAVs drive."""
        self.zone = zone
        self.told_at_once = link_is_perfect(settings)
        self.among_humans = False
        self.rerouted: list[Agent] = []  # given another path since they were admitted
        self._settings = settings
        self._queues = queues
        self._parties: dict[Vehicle, Party] = {}
        self._precedence = Precedence(self.told_at_once)
        self._forecaster = Forecaster(self._parties, time_weight)
        self._turns = Turns(self._forecaster, approaches_are_alike(network, zone), settings)
        self._run_up_share = RUN_UP_SHARE
        self._gone_through: Users = {}
        self._unsettled: list[Party] = []
        self._strays: set[Vehicle] = set()
        self._humans = 0
        self._reviewed = -inf
        # On a short approach, vehicles matter before they have been taken over.
        entries = approaches(network, zone)
        self._fringe = {e.id for e in entries if all(link.turns_round for link in e.feeders)}
        self._exposed = any(
            zone.reach[e.id] < SIGHT_M and e.id not in self._fringe for e in entries
        )
        self._keeps_clear = zone.kind not in ("merge", "on-ramp", "lane drop", "weave")
        self._order_rule: OrderRule = first_come
        self._lane_rule: LaneRule = shortest_queue
        if settings.order:
            self._order_rule = UserCode(settings.order, settings.params).number
        if settings.lane_choice:
            self._lane_rule = UserCode(settings.lane_choice, settings.params)

    @property
    def _now(self) -> float:
        return self._forecaster.now

    @abstractmethod
    def _choose_lane(self, party: Party, entrant: Entrant, options: Sequence[Option]) -> Option:
        """The way on for a newcomer."""

    @abstractmethod
    def _brief(self, parties: Sequence[Party]) -> None:
        """Give their merges and plans to these vehicles, which are the end of the precedence."""

    def _reconsider(self) -> None:  # noqa: B027
        """Called at each review, for whatever a coordinator revises."""

    def admit(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        """Give a CAV its path and its place. It is on the first of ``paths``."""
        self._catch_up(now)
        party = self._register(agent, human=False)
        entrant = self._entrant(party)
        party.priority = self._order_rule(entrant)
        options = self._options(party, paths) if is_far(party) else []
        if len(options) > 1:
            self._take(party, self._choose_lane(party, entrant, options))
        self._precedence.settle(party)
        self._update()

    def watch(self, agent: Agent, now: float) -> None:
        """Give a place to a vehicle that takes no orders."""
        self._forecaster.set_time(now)
        self._unsettled.append(self._register(agent, human=True))

    def moved(self, agent: Agent, sideways: bool) -> None:
        """A vehicle is on another lane, which its trip has been brought up to."""
        party = self._parties.get(agent.vehicle)
        if party is None:
            if agent.vehicle in self._strays and sideways:
                self._strays.discard(agent.vehicle)
                self.watch(agent, self._now)
            return
        if sideways:
            self._start_afresh(party)
            return
        self._note_gone_through(party, agent.trip.path.legs[: agent.trip.leg])
        change = party.change or needed_change(party)
        if party.human or change is not party.change:
            self._precedence.touch(party)
        party.intend(change)

    def leave(self, agent: Agent, completed: bool) -> None:
        """A vehicle has reached the end of the zone, or else is gone from the middle of it."""
        self._strays.discard(agent.vehicle)
        party = self._parties.pop(agent.vehicle, None)
        if party is None:
            return
        if completed:
            self._note_gone_through(party, agent.trip.legs)
        self._precedence.remove(party, others_care=not completed or party.change is not None)
        self._humans -= party.human
        self._forget(party, completed)
        agent.orders = Orders(cleared=self.told_at_once)

    def lose_track(self, agent: Agent) -> None:
        """A vehicle is in a junction by a way that is not its path. Only the guard sees it now."""
        self.leave(agent, completed=False)
        self._strays.add(agent.vehicle)

    def cavs(self) -> list[Agent]:
        """Those under command, each after all that it waits for."""
        return [party.agent for party in self._precedence.parties if not party.human]

    def _forget(self, party: Party, completed: bool) -> None:  # noqa: B027
        """Drop what a coordinator keeps on a vehicle."""

    def tick(self, now: float) -> None:
        """Called once in each step, before the vehicles decide."""
        self._catch_up(now)
        parties = self._precedence.parties
        if len(parties) == self._humans:
            return
        for party in parties:
            change = party.change
            if change and not change.required and self._gives_up(party, change):
                self._start_afresh(party)
        if self._keeps_clear:
            hold_for_room(parties, self._queues, self._fringe)
        if self._unsettled:
            self._catch_up(now)
        if now >= self._reviewed + REVIEW_S - ROUNDING_S:
            self._reviewed = now
            self._review()
        if self._precedence.changed_from < len(parties):
            self._update()
        if not self.told_at_once:
            self._make_places_final()

    def may_change_lane(self, agent: Agent) -> bool:
        """Whether every CAV that goes before this one in the new lane has passed it."""
        party = self._parties[agent.vehicle]
        assert party.change is not None
        lane, x = party.change.lane, party.vehicle.x
        for other in self._precedence.parties:
            if other is party:
                break
            if (
                not (other.human or other.change)
                and lane in other.lanes
                and other.vehicle.x + party.lanes[lane] - other.lanes[lane] < x
            ):
                return False
        return True

    def _catch_up(self, now: float) -> None:
        """Places are settled only when every vehicle's trip is up to date."""
        self._forecaster.set_time(now)
        self.among_humans = self._exposed or self._humans > 0 or bool(self._strays)
        while self._unsettled:
            party = self._unsettled.pop(0)
            if self._parties.get(party.vehicle) is party:
                # Only now is the clock at this step, which voids the last step's message too.
                if not (self.told_at_once or party.human) and party.foes:
                    party.orders.cleared, party.orders.revoked_at = False, now
                self._precedence.settle(party)

    def _review(self) -> None:
        """Whoever is in the way of one that it would wait for goes first instead."""
        precedence, parties = self._precedence, self._parties
        for party in precedence.parties.copy():
            ahead, index = [party.trip.leader], precedence.parties.index
            if party.vehicle.obstacles:
                ahead += [other for other, _ in party.vehicle.obstacles.vehicles]
            for leader in (parties[each] for each in ahead if each in parties):
                if index(leader) > index(party) and not leader.is_behind(party):
                    precedence.force(party, leader)
            for owed in party.orders.yields:
                joiner = parties.get(owed.vehicle) if owed.makes_room else None
                level = party.vehicle.x > max(owed.until, owed.vehicle.x + owed.shift - owed.body)
                if (
                    joiner
                    and level
                    and index(joiner) < index(party)
                    and not party.is_behind(joiner)
                ):
                    precedence.force(joiner, party)
        self._reconsider()
        if self._turns.looks_ahead(precedence.parties):
            precedence.changed_from = 0

    def _update(self) -> None:
        """Let vehicles pass each other where they should, and bring the orders up to date."""
        precedence, turns = self._precedence, self._turns
        parties = precedence.parties
        first = place = precedence.changed_from
        swaps, looks_ahead = MOST_SWAPS, turns.looks_ahead(parties)
        tried: set[frozenset[Party]] = set()
        while place < len(parties):
            intentions = Intentions(self._gone_through)
            for party in parties[:place]:
                intentions.note(party)
            precedence.changed_from = len(parties)
            for party in parties[place:]:
                party.waits = intentions.waits_of(party)
                if looks_ahead:
                    self._forecaster.update(party)
                if swaps and turns.advance(party, self._parties, precedence, tried):
                    swaps -= 1
                    break
                intentions.note(party)
            place = precedence.changed_from
            first = min(first, place)
        for party in precedence.demoted:
            if party.vehicle.v <= STANDING_MPS:  # only such a one gives up a place that was final
                party.orders.revoked_at = self._now
        precedence.demoted.clear()
        claims = Claims(self._gone_through)
        for place, party in enumerate(parties):
            if place >= first and not party.human:
                party.orders.yields = claims.yields_of(party)
            claims.note(party)
        self._brief(parties[first:])

    def _note_gone_through(self, party: Party, legs: Sequence[Leg]) -> None:
        taken = {leg.link for leg in legs}
        links = [(link, line) for link, line in party.links if link in taken]
        note_user(self._gone_through, party.vehicle, links, sure=True)

    def _register(self, agent: Agent, human: bool) -> Party:
        party = self._parties[agent.vehicle] = Party(agent, human, self._now)
        self._humans += human
        self.among_humans |= human
        agent.orders.cleared = self.told_at_once
        party.intend(needed_change(party))
        self._forecaster.begin(party)
        self._precedence.add(party)
        return party

    def _start_afresh(self, party: Party) -> None:
        """A vehicle has changed lane, or has given up doing so."""
        party.intend(needed_change(party))
        self._unsettled.append(party)

    def _gives_up(self, party: Party, change: Change) -> bool:
        """Whether a change that the route does not need would now have to be braked for."""
        ability, vehicle = party.agent.ability, party.vehicle
        # A vehicle that drops back for a human is passed by the next one too, and so on.
        for wait in party.waits if self.among_humans else ():
            other = wait.vehicle
            is_behind = other.x + wait.shift < vehicle.x
            if is_behind and not other.commanded and wait.name == LANE_CHANGE and wait.rank >= 0:
                return True
        step = ability.safe_set.step
        speed = vehicle.v + ability.u_max * step
        x = vehicle.x + speed * step
        room = change.line - x - (0.0 if self.told_at_once else WAITING_ROOM_M)
        return x > change.last or (
            room < ability.horizon
            and room < ability.safe_set.need_to_stop(speed) + ability.clearance
        )

    def _options(self, party: Party, paths: Sequence[Path]) -> list[Option]:
        """A way to each exit lane that is open to a vehicle, the plainest first."""
        if party.change and (party.change.required or party.change.path.changes < paths[0].changes):
            return [(party.trip.path, party.change)]
        ways: list[Option] = [(path, None) for path in paths]
        for change in optional_changes(party, self._run_up_share):
            # Two vehicles that swap lanes gain nothing, and each is in the other's way.
            if not any(
                other.change
                and other.trip.path.exit is change.path.exit
                and other.exit is paths[0].exit
                for other in self._precedence.parties
            ):
                ways.append((party.trip.path, change))
        options: dict[Lane, Option] = {}
        for option in ways:
            # Humans would not make way for a needless crossing.
            if not self.among_humans or way_of(option).crossings <= paths[0].crossings:
                options.setdefault(way_of(option).exit, option)
        return list(options.values())

    def _take(self, party: Party, option: Option) -> None:
        path, change = option
        if path is not party.trip.path:
            party.trip.follow(path, self._queues)
        party.intend(change or needed_change(party))

    def _by_lane_rule(self, party: Party, entrant: Entrant, options: Sequence[Option]) -> Option:
        queued = Counter(each.exit for each in self._precedence.parties if each is not party)
        shown = []
        for option in options:
            way, changes = way_of(option), int(option[1] is not None)
            shown.append(LaneOption(way.exit.id, queued[way.exit], changes, way.end))
        chosen = self._lane_rule(entrant, shown)
        if chosen not in shown:
            raise RunError(
                f"{self._settings.lane_choice} returned {chosen!r}. Return one of the options."
            )
        return options[shown.index(chosen)]

    def _entrant(self, party: Party) -> Entrant:
        vehicle, trip, build = party.vehicle, party.trip, party.vehicle.build
        line, expected, limits = min(trip.next_line(), trip.end), self._now, party.forecast.limits
        for (start, limit), (end, _) in zip(limits, [*limits[1:], (inf, 0.0)], strict=True):
            length = min(end, line) - max(start, vehicle.x)
            expected += max(0.0, length) / (USUAL_SPEED_SHARE * max(limit, STANDING_MPS))
        return Entrant(
            vehicle.id,
            self.zone.id,
            self._now,
            vehicle.lane_id,
            vehicle.v,
            build.true_length,
            build.vehicle_class,
            expected,
        )

    def _make_places_final(self) -> None:
        notice_s = NOTICE_S + 2 * self._settings.delay
        for party in self._precedence.parties:
            if not party.orders.cleared:
                reach = party.agent.ability.horizon + NEAR_M + notice_s * party.vehicle.v
                party.orders.cleared = party.trip.waiting_line() - party.vehicle.x < reach
