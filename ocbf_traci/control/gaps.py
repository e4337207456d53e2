"""Open the gap to a partner gently and early, so that a human can read what the CAV is doing."""

from ocbf_traci.control.orders import LANE_CHANGE
from ocbf_traci.control.view import Neighbour, View

GENTLE_BRAKING = 2.0  # m/s²: the hardest that is asked for, to open a gap
SHORTEST_LOOK_S = 2.5  # a gap that is due sooner, or is overdue, still gets this long
LINE_TO_POINT_M = 15.0  # about how far a stop line is before a merging point
SLOWEST_MPS = 5.0
MARGIN_M = 1.0


def opening(view: View, partner: Neighbour) -> float:
    """The constant acceleration that has the headway ready in time, if the partner holds its speed.

    At a junction that is when the vehicle can no longer stop: the guard wants the headway by then.
    """
    speed, headway, to_go = view.speed, view.headway, partner.distance
    if partner.point != LANE_CHANGE:
        excess = max(0.0, speed + headway * view.u_min)
        to_go -= LINE_TO_POINT_M + headway * speed - excess * excess / (2 * view.u_min)
    time = max(to_go / max(speed, SLOWEST_MPS), SHORTEST_LOOK_S)
    spare = partner.gap - view.standstill_gap - headway * speed - MARGIN_M
    u = (spare + (partner.speed - speed) * time) / (time * (time / 2 + headway))
    return max(u, -GENTLE_BRAKING, view.u_min)


def making_room(view: View) -> float:
    """The greatest acceleration that still opens each gap for a lane change in time."""
    most = view.u_max
    for partner in view.merges:
        if partner.point == LANE_CHANGE:
            most = min(most, opening(view, partner))
    return most
