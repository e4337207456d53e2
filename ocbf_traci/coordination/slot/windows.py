"""Where a reserved lane change can be made, given everybody's reservations.

A change is kept as a window. Whoever books next assumes the end of it that suits them: an early
change if they follow in the old lane, a late one if they follow in the new. That narrows it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ocbf_traci.coordination.slot.bookings import Booking, Floats, Predecessor
from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.vehicle import Vehicle

NARROWEST_M = 15.0
WIDEST_M = 200.0
SAMPLES = np.linspace(0, 1, 41)
TOLERANCE_M = 0.3  # in the old lane, where the barriers make up a small shortfall


def fit_window(agent: Agent, later: Sequence[Agent], bookings: Mapping[Vehicle, Booking]) -> None:
    """Set the window of an agent's only lane change."""
    change, own = agent.orders.changes[0], bookings[agent.vehicle].motion
    first = max(change.first, change.latest - WIDEST_M, agent.vehicle.x)
    if first >= change.latest - NARROWEST_M:
        return
    places = first + (change.latest - first) * SAMPLES
    times = np.interp(places, own.positions, own.times)

    def shortfall(follower: Agent, ahead: Predecessor) -> Floats:
        motion, safe_set = bookings[follower.vehicle].motion, follower.ability.safe_set
        leader = bookings[ahead.vehicle].motion if ahead.vehicle in bookings else ahead.motion
        positions, speeds = motion.at(times)
        gap = leader.at(times)[0] - positions + ahead.shift
        headway = safe_set.headway * speeds + (
            safe_set.standstill_gap + 2 * safe_set.drift * safe_set.step
        )
        return np.maximum(headway, ahead.body) - gap

    pairs = [(agent, each) for each in bookings[agent.vehicle].ahead]
    for other in later:
        pairs += [
            (other, each) for each in bookings[other.vehicle].ahead if each.vehicle is agent.vehicle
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
