"""Choose exit lanes by the time that all the vehicles in a zone will take."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from ocbf_traci.control.profiles import Profile
from ocbf_traci.coordination.changes import Option, way_of
from ocbf_traci.coordination.policies import Entrant, LanePolicy
from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.traversal import LaneChange
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle


class CheapestLane(LanePolicy):
    """Gives a CAV the exit lane that costs all the least time, and revises that as others come."""

    def __init__(self, queue: ZoneQueue, settings: Settings, totals: Totals) -> None:
        self._queue = queue
        leisure = 1 - tuning.haste(queue.time_weight)
        self.run_up = LanePolicy.run_up + leisure * (
            tuning.LONGEST_RUN_UP_SHARE - LanePolicy.run_up
        )
        self._revises = settings.slot_revision
        self._totals = totals
        self._is_choice_open = False  # some CAV is far enough back to take another lane

    def choose(self, entry: QueueEntry, entrant: Entrant, options: Sequence[Option]) -> Option:
        self._is_choice_open = self._revises
        costs = LaneCosts(list(self._queue.entries.values()), self._queue.free)
        return min(options, key=lambda option: costs.cost_s(entry, option))

    def may_revise(self) -> bool:
        return self._is_choice_open

    def revise(self) -> None:
        queue, costs, self._is_choice_open = self._queue, None, False
        for entry in queue.cavs[::-1] if self._revises else ():
            trip = entry.trip
            edge, lane = trip.path.first_edge + trip.leg, trip.legs[0].lane
            paths = trip.path.route.paths(edge, lane)
            if len(paths) == 1 == len(trip.path.route.edges[edge].lanes):
                continue
            if not entry.is_far or any(each.is_final for each in entry.reservations):
                continue
            self._is_choice_open = True
            costs = costs or LaneCosts(list(queue.entries.values()), queue.free)
            if costs.delay_s < tuning.SWITCHING_GAIN_S:
                return
            ways = queue.options(entry, paths, self.run_up)
            options = [each for each in ways if way_of(each).exit is not entry.exit]
            if not options:
                continue
            most = costs.cost_s(entry, (trip.path, entry.change)) - tuning.SWITCHING_GAIN_S
            prices = [costs.cost_s(entry, each) for each in options]
            if min(prices) < most:
                queue.reroute(entry, options[prices.index(min(prices))])
                costs.take(entry)
                self._totals.revisions += 1


class _Way(NamedTuple):
    """What the queueing model needs to know of a vehicle's path."""

    exit: Lane
    links: list[Link]  # those that cross others
    foes: list[Link]  # and those others
    before_change: float  # the share of the road ahead that it spends in its present lane


class LaneCosts:
    """A queueing model: each exit lane and each crossing serves one vehicle a headway."""

    def __init__(
        self, entries: Sequence[QueueEntry], free: Callable[[QueueEntry], Profile]
    ) -> None:
        rows = []
        due: dict[Vehicle | None, float] = {}
        for entry in sorted(entries, key=lambda each: each.trip.end - each.vehicle.x):
            time, speed = free(entry).passing(entry.trip.end)
            # It cannot pass its leader without leaving the lane, so it is served after it.
            leader = entry.trip.leader
            due[entry.vehicle] = turn = max(time, due.get(leader, -inf) + 0.01)
            min_gap = (leader or entry.vehicle).vtype.length + entry.traversal.limits.clearance
            rows.append((turn, time, entry.headway_s(min_gap, speed), entry.vehicle, leader))
        rows.sort(key=lambda row: row[0])
        self._rows = [row[1:] for row in rows]
        self._ways = {
            entry.vehicle: _way(entry, entry.trip.path, entry.change) for entry in entries
        }
        self.delay_s = self._delay_s()  # summed over all the vehicles

    def cost_s(self, entry: QueueEntry, option: Option) -> float:
        """The time of all, if this vehicle went this way."""
        path, change = option
        usual, way, delay = self._ways[entry.vehicle], _way(entry, path, change), self.delay_s
        if way != usual:
            self._ways[entry.vehicle] = way
            delay = self._delay_s()
            self._ways[entry.vehicle] = usual
        own = tuning.CROSSING_COST_S * way_of(option).crossings
        return delay + own + (tuning.CHANGE_COST_S if change else 0.0)

    def take(self, entry: QueueEntry) -> None:
        self._ways[entry.vehicle] = _way(entry, entry.trip.path, entry.change)
        self.delay_s = self._delay_s()

    def _delay_s(self) -> float:
        total, ways = 0.0, self._ways
        left: dict[Lane | Link, float] = {}
        served: dict[Vehicle | None, tuple[float, float, float]] = {}
        for soonest, headway, vehicle, leader in self._rows:
            lane, links, foes, share = ways[vehicle]
            before = left.get(lane, -inf)
            for link in foes:
                if link in left and left[link] > before:
                    before = left[link]
            if leader in served:  # until they part, it loses what its leader loses
                its_soonest, its_delay, its_share = served[leader]
                behind = its_soonest + (share if share < its_share else its_share) * its_delay
                if behind > before:
                    before = behind
            left[lane] = time = soonest if soonest > before + headway else before + headway
            for link in links:
                left[link] = time
            served[vehicle] = (soonest, time - soonest, share)
            total += time - soonest
        return total


def _way(entry: QueueEntry, path: Path, change: LaneChange | None) -> _Way:
    x, share = entry.vehicle.x, 1.0
    if change:
        path, share = (
            change.path,
            min(1.0, max(0.0, change.point - x) / max(entry.trip.end - x, 1.0)),
        )
    if not path.crossings:
        return _Way(path.exit, [], [], share)
    links = [leg.link for leg in path.legs if leg.link and leg.link.conflicts]
    foes = [each.other for link in links for each in link.conflicts if not each.merges]
    return _Way(path.exit, links if foes else [], foes, share)
