"""Platoons of mixed traffic: a CAV and the humans behind it take their turn as one.

Drivers who take turns one by one each start from a standstill, and those on a minor road get few
turns at all. So while a junction has a queue, it works as an actuated signal would, whose red only
the CAVs can see. The humans ahead of a lane's first CAV go by their own rules.
"""

from collections import Counter, defaultdict
from collections.abc import Container
from itertools import pairwise
from math import inf
from typing import NamedTuple

from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.safety.drivers import WAITING_S
from ocbf_traci.step.constraints import LINE_MARGIN_M

QUEUED_MPS = 4.0
QUEUED_WITHIN_M = 20.0  # of the line, or of the rear before it
# Turns begin when a queue is this long, and end when the next to be served is shorter than that.
LONG_QUEUE, SHORT_QUEUE = 6, 3
TURN_S = 25.0  # a shorter one loses more at each change, and a longer one makes the others wait
LONGEST_TURN_S = 2 * TURN_S  # if no CAV comes to end it
GAP_S = 3.0  # in the served lanes, that ends a turn early
RUN_UP_M = 10.0  # a CAV waits this far back, and sets off while the last of the others passes
HUMAN_SHARE = 0.4  # of a zone's vehicles, from which on turns begin
LOOKED_AT = 8  # vehicles, for the way that most of a lane take


class _Comer(NamedTuple):
    """A vehicle on its way to the junction."""

    to_line: float
    entry: QueueEntry
    link: Link


class _Stream(NamedTuple):
    """Those that come by one lane, the first one first."""

    comers: list[_Comer]
    link: Link  # that most of them take
    queued: int

    @property
    def is_coming(self) -> bool:
        to_line, entry, _ = self.comers[0]
        return to_line < RUN_UP_M + QUEUED_WITHIN_M + GAP_S * entry.vehicle.v


class Platoons:
    """Says which lanes of one junction have their turn, and where the others' CAVs wait."""

    def __init__(self, queue: ZoneQueue) -> None:
        self._queue = queue
        self._served: dict[Lane, Link] = {}
        self._began_s = 0.0
        self._last_served_s: dict[Lane, float] = {}
        self._waiting: list[QueueEntry] = []

    @property
    def is_taking_turns(self) -> bool:
        return bool(self._served)

    def stop(self) -> None:
        self._served = {}
        self._hold({}, is_closing=False)

    def review(self) -> None:
        now = self._queue.scene.now
        if not self._served and not self._has_many_standing():
            return
        streams = self._streams()
        if not self._served and (first := _most_in_need(streams)):
            self._last_served_s = {first.link.source: -inf}
            self._serve(streams, [first])
        served = [each for lane, each in streams.items() if lane in self._served]
        waiting = [each for each in streams.values() if self._must_wait(each.link)]
        is_closing = bool(waiting) and now > self._began_s + TURN_S
        has_closed = is_closing and not any(map(_is_open, served))
        coming = [each.comers[0].entry.vehicle for each in served if each.is_coming]
        moved_s = max([self._began_s, *(each.moved_at for each in coming)])
        has_run_dry = not coming or now > moved_s + WAITING_S  # or is blocked
        if self._served and (has_closed or has_run_dry or now > self._began_s + LONGEST_TURN_S):
            self._serve(streams, waiting)
            is_closing = False
        self._hold(streams, is_closing)

    def _has_many_standing(self) -> bool:
        """A quick first test. CAVs among themselves do better one by one."""
        entries = self._queue.entries.values()
        if sum(each.vehicle.v < QUEUED_MPS for each in entries) < LONG_QUEUE:
            return False
        return len(self._queue.humans) >= HUMAN_SHARE * len(entries)

    def _streams(self) -> dict[Lane, _Stream]:
        by_lane: dict[Lane, list[_Comer]] = defaultdict(list)
        for entry in self._queue.entries.values():
            for link, line in entry.trip.links:
                if link.conflicts and entry.vehicle.x <= line:
                    by_lane[link.source].append(_Comer(line - entry.vehicle.x, entry, link))
                    break
        streams = {}
        for lane, comers in by_lane.items():
            comers.sort(key=lambda each: each.to_line)
            links = Counter(each.link for each in comers[:LOOKED_AT])
            streams[lane] = _Stream(comers, links.most_common(1)[0][0], _queued(comers))
        return streams

    def _serve(self, streams: dict[Lane, _Stream], waiting: list[_Stream]) -> None:
        """The turn goes to the lane that has waited longest, and to all that can go with it."""
        self._began_s = now = self._queue.scene.now
        self._last_served_s |= dict.fromkeys(self._served, now)
        self._served = {}
        if max([each.queued for each in waiting], default=0) < SHORT_QUEUE:
            return

        def rank(stream: _Stream) -> tuple[bool, float, int]:
            last_s = self._last_served_s.get(stream.link.source, 0.0)
            return not any(stream is each for each in waiting), last_s, -stream.queued

        for stream in sorted(streams.values(), key=rank):
            if not self._must_wait(stream.link):
                self._served[stream.link.source] = stream.link

    def _must_wait(self, link: Link) -> bool:
        if link.source in self._served:
            return False
        return any(self._served.get(each.other.source) is each.other for each in link.conflicts)

    def _hold(self, streams: dict[Lane, _Stream], is_closing: bool) -> None:
        """In each lane that has no turn, the CAVs that can still stop gently do so."""
        before = {entry: entry.waits_at for entry in self._waiting}
        for entry in before:
            entry.waits_at = inf
        cavs = [
            each for stream in streams.values() for each in stream.comers if not each.entry.is_human
        ]
        for to_line, entry, link in cavs:
            if self._must_wait(link) or (is_closing and link.source in self._served):
                entry.waits_at = before.get(entry) or _waiting_place(
                    entry, entry.vehicle.x + to_line
                )
        if is_closing:
            _close_together(
                [each for lane, each in streams.items() if lane in self._served], before
            )
        self._waiting = [each.entry for each in cavs if each.entry.waits_at < inf]


def _close_together(served: list[_Stream], held: Container[QueueEntry]) -> None:
    """A turn lasts until its last lane is closed, and till then the others stay open."""
    gates = [[each for each in stream.comers if each.entry.waits_at < inf] for stream in served]
    last_m = max([each[0].to_line for each in gates if each], default=0.0)
    for each in gates:
        for gate, following in pairwise(each):
            if following.to_line > last_m or gate.entry in held:
                break
            gate.entry.waits_at = inf


def _queued(comers: list[_Comer]) -> int:
    """How many are in a queue that begins at the line."""
    rear = 0.0
    for count, (to_line, entry, _) in enumerate(comers):
        if entry.vehicle.v >= QUEUED_MPS or to_line > rear + QUEUED_WITHIN_M:
            return count
        rear = to_line + entry.vehicle.vtype.length
    return len(comers)


def _most_in_need(streams: dict[Lane, _Stream]) -> _Stream | None:
    """The longest queue that turns would help: on a minor road, or beside another at a zipper."""

    def would_gain(stream: _Stream) -> bool:
        rivals = [streams.get(each.other.source) for each in stream.link.conflicts]
        if stream.link.state == "Z":
            return any(each and each.queued >= LONG_QUEUE for each in rivals)
        return any(each and each.link in stream.link.yields_to for each in rivals)

    long = [each for each in streams.values() if each.queued >= LONG_QUEUE and would_gain(each)]
    return max(long, key=lambda each: each.queued, default=None)


def _is_open(stream: _Stream) -> bool:
    """Whether a lane whose turn is over has still to pass some that would hinder the next."""
    for to_line, entry, _ in stream.comers if stream.is_coming else ():
        if entry.waits_at < inf:
            return False
        if to_line > RUN_UP_M or entry.vehicle.v < QUEUED_MPS / 2:
            return True
    return False


def _waiting_place(entry: QueueEntry, line: float) -> float:
    """Short of its line by a run-up, or as far short as it can stop. Infinite if it cannot."""
    traversal, line = entry.traversal, min(line - LINE_MARGIN_M, entry.wait_at)
    for place in (line - RUN_UP_M, line - RUN_UP_M / 2, line):
        if traversal.can_stop(place + LINE_MARGIN_M / 2, gently=True):
            return place
    return inf
