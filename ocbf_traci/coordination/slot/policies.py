"""The slot coordinator: it gives each vehicle a lane, and a time wherever it meets others."""

from math import inf

from ocbf_traci.coordination.policies import (
    BY_TIME,
    FIRST_IN_FIRST_OUT,
    Entrant,
    FlowPolicy,
    LanesByRule,
    OrderByRule,
    OrderPolicy,
    Policies,
)
from ocbf_traci.coordination.precedence import OrderRules
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.lanes import CheapestLane
from ocbf_traci.coordination.slot.pacing import Pacer
from ocbf_traci.coordination.slot.platoons import Platoons
from ocbf_traci.coordination.slot.slots import SlotPlanner
from ocbf_traci.coordination.slot.waves import absorb_waves
from ocbf_traci.records import Totals
from ocbf_traci.road.zones import RING
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S

SETTLED = OrderRules(by_priority=True, tolerance_s=tuning.WORTH_SWAPPING_AT_SPEED_S)


def slot_time_weight(settings: Settings) -> float:
    """The β with which its CAVs drive: their own, and a price for the road that they take up."""
    # A wide margin takes longer to pass the slower the traffic is, however cheap time may be.
    is_wide = settings.noise or settings.delay > 0
    least = tuning.WIDE_MARGIN_TIME_WEIGHT if is_wide else tuning.LEAST_TIME_WEIGHT
    return settings.time_weight + tuning.TIME_PRICE * max(settings.time_weight, least)


def slot_policies(
    queue: ZoneQueue, is_symmetric: bool, settings: Settings, totals: Totals
) -> Policies:
    """A symmetric zone is one junction that all reach in the same time."""
    order: OrderPolicy
    if is_symmetric and queue.zone.kind == "merge" and not settings.order:
        reorders = settings.slot_reordering
        order = SettledOnArrival(queue, settings) if reorders else OrderByRule(settings, SETTLED)
    else:
        order = OrderByRule(settings, BY_TIME if settings.slot_reordering else FIRST_IN_FIRST_OUT)
        if is_symmetric:
            order.rules = order.rules._replace(most_passes=float(settings.slot_max_passes))
    by_cost = settings.slot_lane_choice and not settings.lane_choice
    lanes = CheapestLane(queue, settings, totals) if by_cost else LanesByRule(queue, settings)
    planner = SlotPlanner(queue, settings, totals)
    if settings.order or not settings.slot_reordering:  # leading would change that order
        return Policies(order, lanes, planner)
    return Policies(order, lanes, planner, LeadingHumans(queue, settings))


class LeadingHumans(FlowPolicy):
    """Waves are absorbed on a ring, and a zipper is paced. Where that has no room, and at a
    minor road, platoons take turns."""

    def __init__(self, queue: ZoneQueue, settings: Settings) -> None:
        zone, paces = queue.zone, settings.slot_pacing
        self._queue = queue
        self._is_leading = False
        self._absorbs_waves = paces and zone.kind == RING
        # In a group of junctions, or at a signal, a CAV that held back would be in others' way.
        # Where lanes only run side by side, the humans would overtake it.
        is_plain = bool(zone.points) and not (zone.is_group or zone.has_signal)
        # Only at a zipper do drivers merge in the order in which they come.
        self._pacer = Pacer(queue) if paces and is_plain and zone.has_zipper else None
        self._platoons = Platoons(queue) if settings.slot_platoons and is_plain else None

    def note_exit(self, traversal: Traversal) -> None:
        if self._pacer and self._is_leading:
            self._pacer.note_exit(traversal)

    def review(self, may_lead: bool) -> None:
        queue, platoons, was_leading = self._queue, self._platoons, self._is_leading
        self._is_leading = may_lead and bool(queue.humans)
        if not self._is_leading:
            if was_leading:
                self._stand_down()
            return
        if self._absorbs_waves:
            self._forget_paces()
            absorb_waves(queue)
        elif self._pacer and not (platoons and platoons.is_taking_turns):
            self._forget_paces()
            self._pacer.review()
        # Pacing passes more than turns do.
        if platoons and (platoons.is_taking_turns or not (self._pacer and self._pacer.has_room)):
            platoons.review()
            if platoons.is_taking_turns:
                self._forget_paces()

    def _forget_paces(self) -> None:
        for entry in self._queue.cavs:
            entry.due_s, entry.pace = inf, None

    def _stand_down(self) -> None:
        self._forget_paces()
        if self._platoons:
            self._platoons.stop()


class SettledOnArrival(OrderPolicy):
    """A CAV goes before those that it would beat on an empty road, as judged once. At a merge, one
    that slowed for its place would otherwise seem late, lose the place, and slow further."""

    def __init__(self, queue: ZoneQueue, settings: Settings) -> None:
        self.rules = SETTLED
        self._queue = queue
        self._most_passes = settings.slot_max_passes

    def priority(self, entry: QueueEntry, entrant: Entrant) -> float:
        others = [each for each in self._queue.cavs if each is not entry]
        priority = self._queue.free(entry).passing(entry.trip.end)[0]
        for each in others:
            if each.passed_over >= self._most_passes:
                priority = max(priority, each.priority + ROUNDING_S)
        for each in others:
            each.passed_over += each.priority > priority
        return priority
