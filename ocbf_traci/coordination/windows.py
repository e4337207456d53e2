"""Where a reserved lane change can be made, given everybody's reservations.

A change is kept as a window. Whoever books next assumes the end of it that suits them: an early
change if they follow in the old lane, a late one if they follow in the new. That narrows it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ocbf_traci.coordination.bookings import Booking, Floats, Predecessor
from ocbf_traci.coordination.traffic import Vehicle
from ocbf_traci.coordination.trip import Trip

NARROWEST_M = 15.0
WIDEST_M = 200.0
SAMPLES = np.linspace(0, 1, 41)
TOLERANCE_M = 0.3  # in the old lane, where the barriers make up a small shortfall


def fit_window(trip: Trip, later: Sequence[Trip], bookings: Mapping[Vehicle, Booking]) -> None:
    """Set the window of a trip's only lane change."""
    change, own = trip.changes[0], bookings[trip.vehicle].motion
    first = max(change.first, change.latest - WIDEST_M, trip.vehicle.x)
    if first >= change.latest - NARROWEST_M:
        return
    places = first + (change.latest - first) * SAMPLES
    times = np.interp(places, own.positions, own.times)

    def shortfall(follower: Trip, ahead: Predecessor) -> Floats:
        motion, guard = bookings[follower.vehicle].motion, follower.guard
        leader = bookings[ahead.vehicle].motion if ahead.vehicle in bookings else ahead.motion
        positions, speeds = motion.at(times)
        gap = leader.at(times)[0] - positions + ahead.shift
        headway = guard.headway * speeds + (guard.standstill_gap + 2 * guard.drift * guard.step)
        return np.maximum(headway, ahead.body) - gap

    pairs = [(trip, each) for each in bookings[trip.vehicle].ahead]
    for other in later:
        pairs += [
            (other, each) for each in bookings[other.vehicle].ahead if each.vehicle is trip.vehicle
        ]
    opens, closes = 0, len(places) - 1
    for follower, ahead in pairs:
        if ahead.lane is change.target:
            unsafe = (shortfall(follower, ahead) > 0.0).nonzero()[0]
            opens = max(opens, int(unsafe[-1]) + 1) if unsafe.size else opens
    opens = min(opens, closes)
    for follower, ahead in pairs:
        if ahead.lane is change.source:
            unsafe = (shortfall(follower, ahead)[opens:] > TOLERANCE_M).nonzero()[0]
            closes = min(closes, opens + int(unsafe[0])) if unsafe.size else closes
    change.point = min(
        change.latest, max(float(places[closes]), float(places[opens]) + NARROWEST_M)
    )
    change.earliest = min(float(places[opens]), change.point - NARROWEST_M)
