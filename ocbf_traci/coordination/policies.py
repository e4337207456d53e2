"""The parts of a coordinator: an order policy, a lane policy, a planner and a flow policy.

The paper's method and the slot method each choose theirs, and a user's coordinator wraps those.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ocbf_traci.control.plugins import UserCode
from ocbf_traci.coordination.changes import RUN_UP_SHARE, Option, way_of
from ocbf_traci.coordination.precedence import OrderRules
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import LaneRanks, QueueEntry
from ocbf_traci.errors import RunError
from ocbf_traci.safety.traversal import Duties, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS

USUAL_SPEED_SHARE = 0.8  # of the limit
BY_TIME = OrderRules(by_priority=False, tolerance_s=0.3)
# Among humans, whose delays count too, vehicles that are expected a second apart keep their order.
FIRST_IN_FIRST_OUT = OrderRules(by_priority=True, tolerance_s=1.0)


@dataclass(frozen=True, slots=True)
class Entrant:
    """A CAV that has just come into a zone."""

    id: str
    zone: str
    time: float  # s
    lane: str  # SUMO's id
    speed: float  # m/s
    length: float  # m
    vehicle_class: str
    expected_time: float  # when it would reach its first junction at the zone's usual speed, s


@dataclass(frozen=True, slots=True)
class LaneOption:
    """An exit lane that suits the vehicle's route."""

    lane: str
    queue_length: int  # the CAVs in the zone that are heading for it
    lane_changes: int
    distance: float  # m


# Gives a priority: a lower one goes first, wherever that is still safe.
OrderRule = Callable[[Entrant], float]
# Picks one of the options. The first of them is the plainest.
LaneRule = Callable[[Entrant, Sequence[LaneOption]], LaneOption]


def first_come(entrant: Entrant) -> float:
    """First in, first out, with an allowance for approaches of different lengths."""
    return entrant.expected_time


def shortest_queue(entrant: Entrant, options: Sequence[LaneOption]) -> LaneOption:
    return min(options, key=lambda option: option.queue_length)


class OrderPolicy(ABC):
    """Says how the passing order is made, and gives each arriving CAV its priority."""

    rules: OrderRules
    is_asked_each_second = False
    has_wishes = False  # for single vehicles, which must be checked again as they move

    @abstractmethod
    def priority(self, entry: QueueEntry, entrant: Entrant) -> float: ...

    def prepare(self, is_review: bool) -> None:  # noqa: B027
        """Called before an order is made."""

    def note_order(self, lane_ranks: LaneRanks) -> None:  # noqa: B027
        """Called once it has been made."""


class LanePolicy(ABC):
    """Gives each arriving CAV its exit lane."""

    run_up = RUN_UP_SHARE  # of the zone that is left, in which a lane change is to be made

    @abstractmethod
    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option: ...

    def revise(self) -> None:  # noqa: B027
        """Called at each review, to go back on earlier choices."""

    def may_revise(self) -> bool:
        """Whether a choice is still open. If so, ``revise`` is called each second."""
        return False


class Planner:
    """Gives a CAV a trajectory that meets its duties. This one leaves that to the controller."""

    needs_leaders_first = False

    def plan(self, entry: QueueEntry, duties: Duties) -> Duties:
        """Set the CAV's plan, and give the duties that are left to its guard and controller."""
        return duties

    def is_settled(self, entry: QueueEntry) -> bool:
        """Whether the CAV's plan will do until the next event."""
        return True

    def forget(self, entry: QueueEntry) -> None:
        """The CAV has left, or follows another plan."""


class FlowPolicy:
    """Uses CAVs to lead the humans behind them, by pacing or holding them. This one does not."""

    def review(self, may_lead: bool) -> None:
        """Called before an order is made. It may not lead while a user's wishes stand."""

    def note_exit(self, traversal: Traversal) -> None:
        """Any vehicle has driven out of the zone."""


class OrderByRule(OrderPolicy):
    """First come, first served, or by a user's order rule. That also replaces ``rules``."""

    def __init__(self, settings: Settings, rules: OrderRules) -> None:
        self.rules = rules
        self._rule: OrderRule = first_come
        if settings.order:
            self.rules = OrderRules(by_priority=True, tolerance_s=0.0)
            self._rule = UserCode(settings.order, settings.params).number

    def priority(self, entry: QueueEntry, entrant: Entrant) -> float:
        return self._rule(entrant)


class LanesByRule(LanePolicy):
    """The exit lane with the shortest queue, or the one that a user's rule picks."""

    def __init__(self, queue: ZoneQueue, settings: Settings) -> None:
        self._queue = queue
        self._name = settings.lane_choice
        self._rule: LaneRule = shortest_queue
        if settings.lane_choice:
            self._rule = UserCode(settings.lane_choice, settings.params)

    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option:
        queued = Counter([each.exit for each in self._queue.entries.values() if each is not entry])
        shown = []
        for option in options:
            way, changes = way_of(option), int(option[1] is not None)
            shown.append(LaneOption(way.exit.id, queued[way.exit], changes, way.end))
        chosen = self._rule(entrant, shown)
        if chosen not in shown:
            raise RunError(f"{self._name} returned {chosen!r}. Return one of the options.")
        return options[shown.index(chosen)]


class Policies(NamedTuple):
    """What a coordinator is made of."""

    order: OrderPolicy
    lanes: LanePolicy
    planner: Planner
    flow: FlowPolicy = FlowPolicy()


def entrant_of(traversal: Traversal, now: float) -> Entrant:
    vehicle, trip, vtype = traversal.vehicle, traversal.trip, traversal.vehicle.vtype
    line, expected, limits = min(trip.next_line, trip.end), now, traversal.speed_limits()
    for (start, limit), (end, _) in zip(limits, [*limits[1:], (inf, 0.0)], strict=True):
        length = min(end, line) - max(start, vehicle.x)
        expected += max(0.0, length) / (USUAL_SPEED_SHARE * max(limit, STANDING_MPS))
    return Entrant(
        vehicle.id,
        trip.zone.id,
        now,
        vehicle.lane_id,
        vehicle.v,
        vtype.length,
        vtype.vehicle_class,
        expected,
    )
