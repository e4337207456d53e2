"""Tell a short gap that a CAV was given from one of its own making."""

from ocbf_traci.safety.agent import Agent
from ocbf_traci.traffic.trip import CUT_IN, INHERITED
from ocbf_traci.traffic.vehicle import Vehicle

ROUNDING_M = 1e-6


def why_short(agent: Agent, leader: Vehicle | None, now: float) -> int:
    """INHERITED or CUT_IN until the gap to this leader is first safe, and 0 from then on."""
    vehicle, ability, cause = agent.vehicle, agent.ability, agent.trip.short_gap
    if leader is None or not vehicle.automated:
        return 0
    trip, safe_set, body = agent.trip, ability.safe_set, leader.build.length + ability.clearance
    gap, ahead, need = trip.gap + ROUNDING_M, leader.v, safe_set.least_need
    if cause or leader.appeared_at == now:  # until it could go on without an emergency
        gap, ahead = gap - ability.doubt_m, max(0.0, ahead - ability.doubt_mps)
        gap -= safe_set.lag_room(vehicle.v, vehicle.pending, leader, body, trip.headway)
        need = (
            safe_set.need if leader.commanded and ability.hears_promises else safe_set.need_unheard
        )
    if gap >= need(vehicle.v, ahead, leader.build, body, trip.headway):
        return 0
    if not leader.automated and (not cause or leader.appeared_at == now):
        return CUT_IN
    if not cause and leader.appeared_at == now and not leader.steered:
        return INHERITED
    return cause


def needs_promises(agent: Agent, leader: Vehicle) -> bool:
    """Whether its gap is safe only for as long as its leader says what it will do next."""
    vehicle, trip, safe_set = agent.vehicle, agent.trip, agent.ability.safe_set
    body = leader.build.length + agent.ability.clearance
    need = safe_set.need_unheard(vehicle.v, leader.v, leader.build, body, trip.headway)
    need += safe_set.lag_room(vehicle.v, vehicle.pending, leader, body, trip.headway)
    return agent.ability.hears_promises and trip.gap < need
