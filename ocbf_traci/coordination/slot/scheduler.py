"""The slot coordinator: it gives each vehicle a lane, and a time wherever it meets others."""

from collections.abc import Sequence

from ocbf_traci.coordination.coordinator import Coordinator, Option, way_of
from ocbf_traci.coordination.party import Party
from ocbf_traci.coordination.policies import Entrant
from ocbf_traci.coordination.precedence import is_far
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.lanes import LaneCosts
from ocbf_traci.coordination.slot.slots import Slots
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
    ) -> None:
        # A wide margin takes longer to pass the slower the traffic is, however cheap time may be.
        wide = settings.noise or settings.delay > 0
        least = tuning.WIDE_MARGIN_TIME_WEIGHT if wide else tuning.LEAST_TIME_WEIGHT
        second = max(settings.time_weight, least)
        time_weight = settings.time_weight + tuning.TIME_PRICE * second
        super().__init__(network, zone, queues, settings, time_weight)
        self._totals = totals
        self._slots = Slots(self._parties, self._forecaster, time_weight, settings, totals)
        self._by_cost = settings.slot_lane_choice and not settings.lane_choice
        turns = self._turns
        turns.always_looks_ahead = True
        turns.fixed |= not settings.slot_reordering
        if turns.alike:
            turns.most_passes = float(settings.slot_max_passes)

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
        if costs.delay_s < tuning.SWITCHING_GAIN_S:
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
                each for each in self._options(party, paths) if way_of(each).exit is not party.exit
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
                self._slots.reserve(party)

    def _forget(self, party: Party, completed: bool) -> None:
        self._slots.cancel(party)
