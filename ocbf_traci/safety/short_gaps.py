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
    body = leader.build.length + ability.clearance
    need = ability.safe_set.least_need(
        vehicle.v, leader.v, leader.build, body, agent.headway_behind(leader)
    )
    if agent.trip.gap >= need - ROUNDING_M:
        return 0
    if not leader.automated and (not cause or leader.appeared_at == now):
        return CUT_IN
    if not cause and leader.appeared_at == now and not leader.steered:
        return INHERITED
    return cause
