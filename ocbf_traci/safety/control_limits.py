"""What a vehicle can do in a zone. It is settled when the vehicle enters."""

from dataclasses import dataclass

from ocbf_traci.safety.safe_set import SafeSet
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import VehicleType

COMFORTABLE_BRAKING = 2.5  # m/s²
SHORTEST_BODY_M = 2.0
SPARE_TO_JOIN_M = 2.0
ROOM_FOR_A_HUMAN_M = 18.0  # a human beside the end of a lane cannot swap lanes with a CAV


@dataclass(slots=True)
class Physics:
    """How this simulation moves vehicles."""

    step: float
    ballistic: bool
    scripted: bool  # a user's program may command vehicles too
    min_gap_collides: bool  # SUMO's default: a gap under minGap counts as a collision


def safe_set_for(
    settings: Settings, physics: Physics, braking: float, hardest: float = 0.0
) -> SafeSet:
    commands = settings.is_controlled and settings.penetration > 0
    noise, error = settings.noise and commands, settings.speed_error * commands
    return SafeSet(
        headway=settings.headway,
        standstill_gap=settings.standstill_gap,
        braking=braking - error,
        hardest_braking=hardest - error,
        step=physics.step,
        drift=settings.position_noise if noise else 0.0,
        ballistic=physics.ballistic,
        lag=settings.lag * commands,
    )


@dataclass(frozen=True, eq=False, slots=True)
class ControlLimits:
    safe_set: SafeSet
    platoon_headway: float  # behind a CAV
    is_everywhere: bool  # a CAV keeps its headway after the zone, and so does one that SUMO drives
    speed_cap: float  # its own and the run's; lanes may allow less
    u_max: float
    u_min: float
    clearance: float  # the least room that it leaves to a body ahead
    deadline_room: float  # left free at the end of a lane that it must change out of
    top_speed: float  # the highest that its path allows
    hears_promises: bool  # it is told the next speeds of the CAVs ahead
    trusts_promises: bool  # even to keep bodies apart
    noise_mps: float  # by how much its next speed can differ from the one that it asks for
    # How far its leader's gap and speed can be above the least that its sensor's reading allows.
    gap_error_m: float
    speed_error_mps: float
    room_to_join: float  # that it leaves at a standstill, for another to move in ahead of it
    horizon: float  # no rear that is further ahead than this can make the guard brake


def control_limits(trip: Trip, settings: Settings, physics: Physics) -> ControlLimits:
    vehicle, vtype, step = trip.vehicle, trip.vehicle.vtype, physics.step
    u_min, u_max = max(settings.u_min, -vtype.braking), min(settings.u_max, vtype.acceleration)
    safe_set = safe_set_for(settings, physics, -u_min, vtype.hardest_braking)
    speed_cap = min(settings.v_max, vtype.top_speed)
    clearance = max(settings.clearance, vtype.min_gap + 0.05 if physics.min_gap_collides else 0.0)
    room = ROOM_FOR_A_HUMAN_M if settings.is_mixed else 0.0
    top = max(
        limit for at, limit in trip.speed_limits(speed_cap) if at < trip.end or at <= vehicle.x
    )
    fastest = max(top, vehicle.v) + u_max * step
    horizon = safe_set.need_to_stop(fastest, clearance) + (2 * step + safe_set.lag) * fastest
    return ControlLimits(
        safe_set,
        max(settings.least_headway, safe_set.rolling, 1e-9),
        settings.is_everywhere,
        speed_cap,
        u_max,
        u_min,
        clearance,
        room,
        top,
        settings.has_instant_messages,
        not physics.scripted,
        settings.speed_error * step,
        2 * settings.sensor_gap_error,
        2 * settings.sensor_speed_error,
        _room_to_join(safe_set, vtype, clearance, settings.speed_error * step)
        + 2 * settings.sensor_gap_error,
        horizon,
    )


def _room_to_join(
    safe_set: SafeSet, vtype: VehicleType, clearance: float, noise_mps: float
) -> float:
    """A vehicle that stands might set off in the very step of the change. Under noise, the other
    stops short of its waiting place."""
    step, drift = safe_set.step, safe_set.drift
    speed = vtype.acceleration * step
    lead, settled = safe_set.settling(speed, safe_set.lag * vtype.acceleration)
    need = safe_set.need_unheard(settled, 0.0, vtype, SHORTEST_BODY_M + clearance)
    need += lead + safe_set.travel(0.0, speed) + 2 * drift * (step + safe_set.lag)
    short = safe_set.stopping_distance(noise_mps) + (noise_mps + drift) * step
    return need - SHORTEST_BODY_M + short + SPARE_TO_JOIN_M
