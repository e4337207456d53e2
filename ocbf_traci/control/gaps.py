"""Open the gap to a partner gently and early, so that a human can read what the CAV is doing."""

from ocbf_traci.control.view import LANE_CHANGE, Neighbour, View
from ocbf_traci.step.laws import opening

LINE_TO_POINT_M = 15.0  # about how far a stop line is before a merging point


def opening_for(view: View, partner: Neighbour) -> float:
    """At a junction the guard wants the headway as soon as the vehicle can no longer stop."""
    speed, headway, to_go = view.speed, partner.headway, partner.distance
    if partner.point != LANE_CHANGE:
        excess = max(0.0, speed + headway * view.u_min)
        to_go -= LINE_TO_POINT_M + headway * speed - excess * excess / (2 * view.u_min)
    u = opening(partner.gap - view.standstill_gap, speed, partner.speed, headway, to_go)
    return max(u, view.u_min)
