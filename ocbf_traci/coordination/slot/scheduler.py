"""The slot coordinator: it gives each vehicle a lane, and a time wherever it meets others."""

from collections.abc import Sequence

from ocbf_traci.coordination.changes import Option, way_of
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.policies import Entrant
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.lanes import LaneCosts
from ocbf_traci.coordination.slot.slots import Slots
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S


class Scheduler(Coordinator):
    def __init__(
        self, network: Network, zone: Zone, scene: Scene, settings: Settings, totals: Totals
    ) -> None:
        # A wide margin takes longer to pass the slower the traffic is, however cheap time may be.
        wide = settings.noise or settings.delay > 0
        least = tuning.WIDE_MARGIN_TIME_WEIGHT if wide else tuning.LEAST_TIME_WEIGHT
        second = max(settings.time_weight, least)
        time_weight = settings.time_weight + tuning.TIME_PRICE * second
        super().__init__(network, zone, scene, settings, totals, time_weight)
        self._slots = Slots(self._entries, self._forecaster, time_weight, settings, totals)
        self._by_cost = settings.slot_lane_choice and not settings.lane_choice
        if not (settings.slot_reordering or settings.order):
            self._order_by(priority=True)
        # At a merge, one that slows for its turn would seem late, lose the turn, and slow further.
        self._settles = self._alike and zone.kind == "merge" and not settings.order
        if self._settles:
            self._order_by(priority=True, tolerance_s=tuning.WORTH_SWAPPING_AT_SPEED_S)
        elif self._alike:
            self._junctions.most_passes = float(settings.slot_max_passes)

    def admit(self, traversal: Traversal, paths: Sequence[Path]) -> QueueEntry:
        entry = super().admit(traversal, paths)
        if self._settles and self._settings.slot_reordering:
            self._settle_turn(entry)
        return entry

    def _settle_turn(self, entry: QueueEntry) -> None:
        """Once, on arrival: it goes before those that it would beat on an empty road."""
        others = [each for each in self.cavs if each is not entry]
        most = self._settings.slot_max_passes
        entry.priority = max(
            [
                self._free(entry).passing(entry.trip.end)[0],
                *(each.priority + ROUNDING_S for each in others if each.passed_over >= most),
            ]
        )
        for each in others:
            each.passed_over += each.priority > entry.priority

    def leave(self, traversal: Traversal, completed: bool) -> None:
        super().leave(traversal, completed)
        self._slots.cancel(traversal.vehicle)

    def _choose_lane(
        self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]
    ) -> Option:
        if not self._by_cost:
            return self._by_lane_rule(entry, entrant, options)
        costs = LaneCosts(list(self._entries.values()), self._free)
        return min(options, key=lambda option: costs.cost_s(entry, option))

    def _reconsider(self) -> None:
        """Send vehicles to other exit lanes, now that more is known."""
        if not (self._by_cost and self._settings.slot_revision):
            return
        costs = None
        for entry in self.cavs[::-1]:
            if not entry.is_far or any(each.is_final for each in entry.reservations):
                continue
            trip = entry.trip
            edge, lane = trip.path.first_edge + trip.leg, trip.legs[0].lane
            if len(trip.path.route.edges[edge].lanes) == 1 and len(lane.links) == 1:
                continue
            costs = costs or LaneCosts(list(self._entries.values()), self._free)
            if costs.delay_s < tuning.SWITCHING_GAIN_S:
                return
            paths = trip.path.route.paths(edge, lane)
            options = [
                each for each in self._options(entry, paths) if way_of(each).exit is not entry.exit
            ]
            if not options:
                continue
            most = costs.cost_s(entry, (trip.path, entry.change)) - tuning.SWITCHING_GAIN_S
            cost, option = min(
                ((costs.cost_s(entry, each), each) for each in options), key=lambda each: each[0]
            )
            if cost < most:
                self._take(entry, option)
                costs.take(entry)
                self.rerouted.append(entry.traversal)
                self._totals.revisions += 1

    def _plan(self) -> None:
        for entry in self.cavs:
            self._slots.reserve(entry, self._scene.now)
