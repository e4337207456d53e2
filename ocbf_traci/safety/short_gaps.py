"""Tell a short gap that a CAV was given from one of its own making."""

from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.trip import CUT_IN, INHERITED
from ocbf_traci.traffic.vehicle import Vehicle

ROUNDING_M = 1e-6


def why_short(traversal: Traversal, leader: Vehicle | None, now: float) -> int:
    """INHERITED or CUT_IN until the gap to this leader is first safe, and 0 from then on."""
    vehicle, limits, cause = traversal.vehicle, traversal.limits, traversal.trip.short_gap
    if leader is None or not vehicle.automated:
        return 0
    trip, safe_set, body = traversal.trip, limits.safe_set, leader.vtype.length + limits.clearance
    gap, ahead, need = trip.gap + ROUNDING_M, leader.v, safe_set.least_need
    if cause or leader.appeared_at == now:  # until it could go on without an emergency
        gap, ahead = gap - limits.gap_error_m, max(0.0, ahead - limits.speed_error_mps)
        gap -= safe_set.lag_room(vehicle.v, vehicle.pending, leader, body, trip.headway)
        need = (
            safe_set.need if leader.commanded and limits.hears_promises else safe_set.need_unheard
        )
    if gap >= need(vehicle.v, ahead, leader.vtype, body, trip.headway):
        return 0
    if not leader.automated and (not cause or leader.appeared_at == now):
        return CUT_IN
    if not cause and leader.appeared_at == now and not leader.steered:
        return INHERITED
    return cause


def needs_promises(traversal: Traversal, leader: Vehicle) -> bool:
    """Whether its gap is safe only for as long as its leader says what it will do next."""
    vehicle, trip, safe_set = traversal.vehicle, traversal.trip, traversal.limits.safe_set
    body = leader.vtype.length + traversal.limits.clearance
    need = safe_set.need_unheard(vehicle.v, leader.v, leader.vtype, body, trip.headway)
    need += safe_set.lag_room(vehicle.v, vehicle.pending, leader, body, trip.headway)
    return traversal.limits.hears_promises and trip.gap < need
