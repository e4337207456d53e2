"""Where along a path its lane changes are to be made."""

from itertools import pairwise
from math import inf

from ocbf_traci.coordination.trip import Change, Trip

DEADLINE_M = 0.5  # before the end of the lane
SECOND_TRY_S = 0.7  # of driving between the last planned point and braking for the deadline
BETWEEN_CHANGES_S = 2.0


def changes_along(trip: Trip, expected_speed: float = inf) -> list[Change]:
    """The lane changes still ahead, each as late as it can be made without braking for it."""
    assert trip.vehicle.queue is not None
    own, changes = trip.vehicle.queue.lane, []
    for leg in trip.legs:
        lanes = leg.lanes
        if leg is trip.legs[0]:
            lanes = () if own.internal else lanes[lanes.index(own) :]
        start, deadline = trip.origin + leg.start, trip.origin + leg.line
        room = max([trip.deadline_room, *(lane.swept for lane in lanes[:-1])])
        room = min(room, (deadline - start) / 3)
        deadline -= max(DEADLINE_M, trip.guard.standstill_gap, room)
        # A vehicle changes lane only once its whole body is on this edge.
        earliest = start + min(trip.vehicle.build.length, (deadline - start) / 2)
        for number, (source, target) in enumerate(pairwise(lanes)):
            speed = min(trip.speed_cap, source.speed, expected_speed)
            spare_s = SECOND_TRY_S + trip.guard.step + BETWEEN_CHANGES_S * (len(lanes) - 2 - number)
            latest = deadline - trip.guard.need(speed, 0.0, 0.0, 0.0) - spare_s * speed
            latest = max(earliest, latest)
            changes.append(
                Change(source, target, start, earliest, earliest, latest, latest, deadline)
            )
    return changes
