"""Where along a path its lane changes are to be made."""

from itertools import pairwise
from math import inf

from ocbf_traci.control.orders import Change
from ocbf_traci.safety.agent import Agent

DEADLINE_M = 0.5  # before the end of the lane
SECOND_TRY_S = 0.7  # of driving between the last planned point and braking for the deadline
BETWEEN_CHANGES_S = 2.0


def changes_along(agent: Agent, expected_speed: float = inf) -> list[Change]:
    """The lane changes still ahead, each as late as it can be made without braking for it."""
    assert agent.vehicle.queue is not None
    own, changes = agent.vehicle.queue.lane, []
    for leg in agent.trip.legs:
        lanes = leg.lanes
        if leg is agent.trip.legs[0]:
            lanes = () if own.internal else lanes[lanes.index(own) :]
        start, deadline = agent.trip.origin + leg.start, agent.trip.origin + leg.line
        room = max([agent.ability.deadline_room, *(lane.swept for lane in lanes[:-1])])
        room = min(room, (deadline - start) / 3)
        deadline -= max(DEADLINE_M, agent.ability.safe_set.standstill_gap, room)
        # A vehicle changes lane only once its whole body is on this edge.
        earliest = start + min(agent.vehicle.build.length, (deadline - start) / 2)
        for number, (source, target) in enumerate(pairwise(lanes)):
            speed = min(agent.ability.speed_cap, source.speed, expected_speed)
            spare_s = (
                SECOND_TRY_S
                + agent.ability.safe_set.step
                + BETWEEN_CHANGES_S * (len(lanes) - 2 - number)
            )
            latest = deadline - agent.ability.safe_set.need(speed, 0.0, 0.0, 0.0) - spare_s * speed
            latest = max(earliest, latest)
            changes.append(
                Change(source, target, start, earliest, earliest, latest, latest, deadline)
            )
    return changes
