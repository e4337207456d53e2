"""Absorb stop-and-go waves: drive at the mean speed of the traffic ahead, and let the gap swing."""

from statistics import fmean

from ocbf_traci.coordination.queue import ZoneQueue
from ocbf_traci.coordination.queue_entry import Pace, QueueEntry

WAVELENGTH_M = 300.0  # the mean is taken over about one wave
HUMANS_IN_A_ROW = 4
SPARE_M = 2.0
# In this time it makes up a gap that is too long. Any quicker, and it would pass the wave on.
CLOSING_S = 30.0
STEADY_S = 4.0  # over which it takes up that speed


def absorb_waves(queue: ZoneQueue) -> None:
    """Pace each CAV of a zone that has slow humans ahead."""
    for entry in queue.cavs:
        vehicle, leader, speeds = entry.vehicle, entry.trip.leader, _speeds_ahead(queue, entry)
        if leader is None or not speeds:
            continue
        mean, safe_set = fmean(speeds), entry.traversal.limits.safe_set
        min_gap = leader.vtype.length + entry.traversal.limits.clearance
        gap = safe_set.need_unheard(mean, mean, leader.vtype, min_gap) + SPARE_M
        speed = max(0.0, mean + (entry.trip.gap - gap) / CLOSING_S)
        if speed < entry.traversal.limits.top_speed:
            place = vehicle.x + STEADY_S * (vehicle.v + speed) / 2
            entry.pace = Pace(place, queue.scene.now + STEADY_S, speed)


def _speeds_ahead(queue: ZoneQueue, entry: QueueEntry) -> list[float]:
    """Of those within a wavelength. None, unless it follows enough humans for a wave to grow."""
    speeds: list[float] = []
    distance, other = entry.trip.gap, _leader(queue, entry)
    while other and other is not entry and distance < WAVELENGTH_M:
        if not other.is_human and len(speeds) < HUMANS_IN_A_ROW:
            return []
        speeds.append(other.vehicle.v)
        distance += max(other.trip.gap, other.vehicle.vtype.length)
        other = _leader(queue, other)
    return speeds if len(speeds) >= HUMANS_IN_A_ROW else []


def _leader(queue: ZoneQueue, entry: QueueEntry) -> QueueEntry | None:
    return queue.entries.get(entry.trip.leader) if entry.trip.leader else None
