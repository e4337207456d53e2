"""Pacing: a CAV brings the humans behind it to a bottleneck no sooner than that can pass them.

Drivers who merge from a queue pass more slowly than those who merge at speed, so a queue keeps
itself going. One CAV that hangs back until the queue has gone, and then comes at speed, ends that.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import inf, sqrt
from statistics import fmean, median

from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import Pace, QueueEntry
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.drivers import WAITING_S
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import Vehicle

# As shares of the speed limit:
QUEUED_SHARE = 0.45  # a vehicle that passes more slowly has come out of a queue
WORTH_PACING_SHARE = 0.6  # a CAV needs the road to reach this
PASSING_SHARE = 0.7  # and aims for this
RUN_UP, RUN_UP_SHARE = 1.5, 0.7  # m/s², and of its greatest acceleration: humans must keep up
# The first guesses of the headways, and the longest that still count as following, s:
FLOWING_HEADWAY_S, LONGEST_FLOWING_S = 1.5, 2.5
QUEUED_HEADWAY_S, LONGEST_QUEUED_S = 2.4, 6.0
REMEMBERED = 20  # headways of each sort
CLEARING_MARGIN = 1.2  # on a queue's time: to come too early is to start the next one
SEEN_BEYOND = 4  # vehicles
IN_A_QUEUE_M = 25.0  # front to front


@dataclass(slots=True)
class Discharge:
    """How vehicles have been seen to leave a zone by one lane."""

    last_s: float = -inf
    was_queued: bool = False
    _flowing: deque[float] = field(default_factory=lambda: _guessed(FLOWING_HEADWAY_S))
    _queued: deque[float] = field(default_factory=lambda: _guessed(QUEUED_HEADWAY_S))

    def note(self, now: float, is_queued: bool, is_human: bool) -> None:
        headway = now - self.last_s
        if is_queued and self.was_queued and headway < LONGEST_QUEUED_S:
            self._queued.append(headway)
        elif is_human and not is_queued and headway < LONGEST_FLOWING_S:
            self._flowing.append(headway)
        self.last_s, self.was_queued = now, is_queued

    @property
    def flowing_headway_s(self) -> float:
        """That of humans at speed, which gives the capacity before a breakdown."""
        return median(self._flowing)

    @property
    def queued_headway_s(self) -> float:
        return fmean(self._queued)


def _guessed(headway_s: float) -> deque[float]:
    return deque([headway_s] * (REMEMBERED // 2), REMEMBERED)


class Pacer:
    """Forecasts when each vehicle leaves the zone, in the order of their places on the road. That
    is the order in which drivers merge, so it is the CAVs' too."""

    def __init__(self, queue: ZoneQueue) -> None:
        self._queue = queue
        self._discharges: dict[Lane, Discharge] = defaultdict(Discharge)
        self._paced: set[QueueEntry] = set()

    def note_exit(self, traversal: Traversal) -> None:
        vehicle, discharge = traversal.vehicle, self._discharges[traversal.trip.path.exit]
        is_queued = vehicle.v < QUEUED_SHARE * traversal.limits.top_speed
        discharge.note(self._queue.scene.now, is_queued, not vehicle.driver.sets_speed)

    @property
    def has_room(self) -> bool:
        """Whether the zone is long enough for a run-up, and for a queue before that."""
        top = max([each.traversal.limits.top_speed for each in self._queue.cavs], default=0.0)
        run_up_m = (WORTH_PACING_SHARE * top) ** 2 / (2 * RUN_UP)
        return max(self._queue.zone.reach.values()) >= 2 * run_up_m

    def review(self) -> None:
        by_exit: dict[Lane, list[QueueEntry]] = defaultdict(list)
        for entry in sorted(self._queue.entries.values(), key=_to_go):
            by_exit[entry.exit].append(entry)
        stalled: set[Vehicle] = set()
        for lane, entries in by_exit.items():
            self._forecast(self._discharges[lane], entries, stalled, self._is_free_beyond(lane))
        self._paced = {each for each in self._queue.cavs if each.pace}

    def _forecast(
        self, discharge: Discharge, entries: list[QueueEntry], stalled: set[Vehicle], is_free: bool
    ) -> None:
        time, is_queue, is_led = discharge.last_s, discharge.was_queued, False
        flowing_s, queued_s = discharge.flowing_headway_s, discharge.queued_headway_s
        lane, is_merging = _lane_in(entries[0]), False
        for entry in entries:
            vehicle, top = entry.vehicle, entry.traversal.limits.top_speed
            free, speed = self._queue.free(entry).passing(entry.trip.end)
            if self._is_stalled(entry, stalled):
                stalled.add(vehicle)
                entry.due_s = max(free, time)
                continue
            headway = CLEARING_MARGIN * queued_s if is_queue else flowing_s
            if not (is_queue or entry.is_human):
                headway = entry.headway_s(entry.spacing, speed)
            is_delayed, lane_before, lane = time + headway > free, lane, _lane_in(entry)
            # To follow a slower vehicle in one lane is no bottleneck.
            is_merging = is_delayed and (is_merging or is_queue or lane is not lane_before)
            entry.due_s = time = max(free, time + headway)
            reach = _speed_after_run_up(entry)
            has_run_up = reach > WORTH_PACING_SHARE * top
            if is_merging and has_run_up and is_free and _can_hang_back(entry):
                speed = min(reach, PASSING_SHARE * top)
                entry.pace = Pace(entry.trip.end, time, speed, may_be_faster=True)
                is_queue, is_led = False, True
            elif not is_led:
                is_slow = vehicle.v < QUEUED_SHARE * top and not has_run_up
                is_queue = is_slow or (is_queue and is_delayed)

    def _is_stalled(self, entry: QueueEntry, stalled: set[Vehicle]) -> bool:
        """Nobody can tell when one that has long stood first in its lane will go, or those behind
        it. So nobody waits for them."""
        vehicle, leader = entry.vehicle, entry.trip.leader
        if leader in stalled:
            return True
        is_first = leader not in self._queue.entries or entry.trip.gap > IN_A_QUEUE_M
        has_stood = self._queue.scene.now - vehicle.moved_at > WAITING_S
        return is_first and has_stood and entry not in self._paced

    def _is_free_beyond(self, lane: Lane) -> bool:
        """If the queue comes from further on, to hang back would only make it longer."""
        queue = self._queue.scene.queues.get(lane)
        last = queue.vehicles[-SEEN_BEYOND:] if queue else []
        return len(last) < SEEN_BEYOND or last[0].v > QUEUED_SHARE * lane.speed


def _to_go(entry: QueueEntry) -> float:
    return entry.trip.end - entry.vehicle.x


def _can_hang_back(entry: QueueEntry) -> bool:
    """A CAV that could no longer wait for a driver counts on being first, so it must not slow."""
    return not entry.is_human and entry.traversal.can_stop(entry.trip.next_line, gently=True)


def _lane_in(entry: QueueEntry) -> Lane | None:
    """By which it comes to the junction."""
    return next((link.source for link, _ in entry.trip.links if link.conflicts), None)


def _speed_after_run_up(entry: QueueEntry) -> float:
    """At the bottleneck, if it set off from here at no more than a queue's speed."""
    vehicle, trip, limits = entry.vehicle, entry.trip, entry.traversal.limits
    distance = max(0.0, min(trip.end, trip.next_line) - vehicle.x)
    speed = min(vehicle.v, QUEUED_SHARE * limits.top_speed)
    return sqrt(speed * speed + 2 * min(RUN_UP, RUN_UP_SHARE * limits.u_max) * distance)
