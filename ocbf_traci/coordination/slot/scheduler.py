"""The slot coordinator: it gives each vehicle a lane, and a time wherever it meets others.

Nothing is promised. Every second all slots are worked out again from where the vehicles are, the
first vehicle first, so a late one delays only those directly behind it, and only by what it must.
"""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE, Merge
from ocbf_traci.control.slot.arcs import Plan
from ocbf_traci.coordination.coordinator import Coordinator, Option
from ocbf_traci.coordination.party import Party, Wait
from ocbf_traci.coordination.policies import Entrant
from ocbf_traci.coordination.precedence import is_far
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.lanes import LaneCosts
from ocbf_traci.coordination.slot.planner import Planner
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues, Vehicle

WIDEST_BLIND_M = 8.0  # more would throttle a slow queue, whose vehicles cannot lose so much
JOIN_MARGIN_M = 0.2  # a barrier only approaches zero, and a lane change needs it above
REVISED_S = 0.5  # a slot that moves by more counts as a revision
SLOWEST_MPS = 5.0  # at which a queue is expected to merge


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
    ) -> None:
        # A wide margin takes longer to pass the slower the traffic is, however cheap time may be.
        wide = settings.noise or settings.delay > 0
        least = tuning.WIDE_MARGIN_TIME_WEIGHT if wide else tuning.LEAST_TIME_WEIGHT
        second = max(settings.time_weight, least)
        self._time_weight = settings.time_weight + tuning.TIME_PRICE * second
        super().__init__(network, zone, queues, settings, self._time_weight)
        self._totals = totals
        self._plans: dict[Vehicle, Plan] = {}
        self._slots: dict[Vehicle, float] = {}  # when each is to leave the zone
        self._by_cost = settings.slot_lane_choice and not settings.lane_choice
        turns = self._turns
        turns.always_looks_ahead = True
        if turns.alike:
            turns.fixed |= not settings.slot_reordering
            turns.most_passes = settings.slot_max_passes

    def _choose_lane(self, party: Party, entrant: Entrant, options: Sequence[Option]) -> Option:
        if not self._by_cost:
            return self._by_lane_rule(party, entrant, options)
        costs = LaneCosts(self._precedence.parties)
        return min(options, key=lambda option: costs.cost_s(party, option))

    def _reconsider(self) -> None:
        """Send vehicles to other exit lanes, now that more is known."""
        if not (self._by_cost and self._settings.slot_revision):
            return
        parties = self._precedence.parties
        costs = LaneCosts(parties)
        if costs.delay_s() < tuning.SWITCHING_GAIN_S:
            return
        for party in parties[::-1]:
            if (
                party.human
                or not is_far(party)
                or (party.foes and party.orders.cleared and not self.told_at_once)
            ):
                continue
            trip = party.trip
            paths = trip.path.route.paths(trip.path.first_edge + trip.leg, trip.legs[0].lane)
            options = [
                each for each in self._options(party, paths) if _exit(each) is not party.exit
            ]
            if not options:
                continue
            most = costs.cost_s(party, (trip.path, party.change)) - tuning.SWITCHING_GAIN_S
            cost, option = min(
                ((costs.cost_s(party, each), each) for each in options), key=lambda each: each[0]
            )
            if cost < most:
                self._take(party, option)
                costs.take(party)
                self._precedence.settle(party)
                self.rerouted.append(party.agent)
                self._totals.revisions += 1

    def _brief(self, parties: Sequence[Party]) -> None:
        for party in parties:
            if not party.human:
                self._reserve(party)

    def _forget(self, party: Party, completed: bool) -> None:
        self._plans.pop(party.vehicle, None)
        self._slots.pop(party.vehicle, None)

    def _reserve(self, party: Party) -> None:
        vehicle, ability, end = party.vehicle, party.agent.ability, party.trip.end
        planner = Planner(
            self._now,
            vehicle.x,
            vehicle.v,
            end,
            party.limits(),
            ability.u_max,
            self._time_weight,
            self._forecaster.eagerness(party),
        )
        plan = planner.unhindered(party.forecast.free)
        needs, merges = [], []
        for wait in party.waits:
            if wait.vehicle.x == inf:
                continue
            speed = self._speed_behind(party, wait, plan)
            place = self._needed_from(party, wait, speed)
            if wait.name == LANE_CHANGE:
                # One that is overdue still gets a moment, and the barrier insists meanwhile.
                needs.append((max(place, vehicle.x + tuning.NEAREST_GOAL_S * vehicle.v), wait))
                other = self._parties.get(wait.vehicle)
                if other and other.exit is party.exit:
                    needs.append((end, wait))
                shift, since = wait.shift - JOIN_MARGIN_M, place - tuning.NEAREST_GOAL_S * speed
                merges.append(Merge(wait.vehicle, shift, wait.name, place, inf, since=since))
            elif wait.name:
                needs += [(place, wait), (wait.place, wait)]
                merges.append(
                    Merge(wait.vehicle, wait.shift, wait.name, wait.place, wait.place, since=place)
                )
            else:
                needs.append((place, wait))
        # The furthest first: losing time for it often does for the nearer ones too.
        needs.sort(key=lambda need: -need[0])
        for place, wait in needs:
            if place > vehicle.x:
                plan = self._behind(party, planner, plan, wait, place)
        slot, before = plan.passing(end)[0], self._slots.get(vehicle)
        self._totals.reservations += before is None
        if before is None or abs(slot - before) > REVISED_S:
            self._slots[vehicle] = slot
            self._totals.revisions += before is not None
        self._plans[vehicle] = party.orders.plan = plan
        party.orders.merges = merges

    def _behind(self, party: Party, planner: Planner, plan: Plan, wait: Wait, place: float) -> Plan:
        """The headway is a distance that depends on the speed, which depends on the slot."""
        safe_set, other = party.agent.ability.safe_set, wait.vehicle
        margin, later = self._margin(party, other), plan
        for _ in range(2):
            speed = later.passing(place)[1]
            gap = max(safe_set.standstill_gap + safe_set.headway * speed, wait.body) + margin
            time, its_speed = self._passing(other, place + gap - wait.shift)
            if not other.commanded:
                time += tuning.HUMAN_MARGIN_S
            later = planner.no_sooner(plan, place, time, its_speed + tuning.CLOSING_MPS)
            if later is plan:
                break
        return later

    def _passing(self, vehicle: Vehicle, place: float) -> tuple[float, float]:
        if plan := self._plans.get(vehicle):
            return plan.passing(place)
        forecast = self._forecaster.of(vehicle)
        return forecast.time_at(place), forecast.free.passing(place)[1]

    def _speed_behind(self, party: Party, wait: Wait, unhindered: Plan) -> float:
        """About how fast a vehicle will be, where it has to be behind another."""
        own = (self._plans.get(party.vehicle) or unhindered).passing(wait.place)[1]
        return max(
            own,
            min(
                self._passing(wait.vehicle, wait.place - wait.shift)[1],
                unhindered.passing(wait.place)[1],
            ),
            SLOWEST_MPS,
        )

    def _needed_from(self, party: Party, wait: Wait, speed: float) -> float:
        """From where on the guard needs the whole headway."""
        if wait.line < inf:
            return wait.place - party.agent.ability.safe_set.need_to_stop(
                speed, wait.place - wait.line
            )
        return wait.place

    def _margin(self, party: Party, other: Vehicle) -> float:
        """Noise and the usual age of a message widen the guard, so they widen the slots too."""
        settings, safe_set = self._settings, party.agent.ability.safe_set
        step = safe_set.step
        age = 0.0
        if not (other.commanded and self.told_at_once and settings.trigger == "time"):
            age = step + 2 * settings.delay + 2 * step * settings.loss / (1 - settings.loss)
        if settings.trigger == "event":
            age += max(0.0, settings.trigger_timeout - step)
        blind = min(other.build.hardest_braking * age * (age / 2 + safe_set.lag), WIDEST_BLIND_M)
        return tuning.MARGIN_M + blind + safe_set.drift + 2 * settings.sensor_gap_error


def _exit(option: Option) -> Lane:
    path, change = option
    return change.path.exit if change else path.exit
