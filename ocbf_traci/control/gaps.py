"""Open the gap to a partner gently and early, so that a human can read what the CAV is doing."""

from ocbf_traci.control.view import LANE_CHANGE, Neighbour, View

GENTLE_BRAKING = 2.0  # m/s²: the hardest that is asked for, to open a gap
SHORTEST_LOOK_S = 2.5  # a gap that is due sooner, or is overdue, still gets this long
LINE_TO_POINT_M = 15.0  # about how far a stop line is before a merging point
SLOWEST_MPS = 5.0
OPENING_MARGIN_M = 1.0


def opening(gap: float, speed: float, its_speed: float, headway: float, to_go: float) -> float:
    """The constant acceleration that has the headway ready after a distance, if the other vehicle
    holds its speed. ``gap`` is what there is beyond δ."""
    time = max(to_go / max(speed, SLOWEST_MPS), SHORTEST_LOOK_S)
    spare = gap - headway * speed - OPENING_MARGIN_M
    u = (spare + (its_speed - speed) * time) / (time * (time / 2 + headway))
    return max(u, -GENTLE_BRAKING)


def opening_for(view: View, partner: Neighbour) -> float:
    """At a junction the guard wants the headway as soon as the vehicle can no longer stop."""
    speed, headway, to_go = view.speed, partner.headway, partner.distance
    if partner.point != LANE_CHANGE:
        excess = max(0.0, speed + headway * view.u_min)
        to_go -= LINE_TO_POINT_M + headway * speed - excess * excess / (2 * view.u_min)
    u = opening(partner.gap - view.standstill_gap, speed, partner.speed, headway, to_go)
    return max(u, view.u_min)
