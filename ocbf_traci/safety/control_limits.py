"""What a vehicle can do under control. It is settled when the vehicle enters a zone."""

from dataclasses import dataclass

from ocbf_traci.settings import Settings
from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import VehicleType

COMFORTABLE_BRAKING = 2.5  # m/s²
SHORTEST_BODY_M = 2.0
SPARE_TO_JOIN_M = 2.0
ROOM_FOR_A_HUMAN_M = 18.0  # a human beside the end of a lane cannot swap lanes with a CAV
MOST_LIMITS_KEPT = 256  # types drawn from a distribution may all differ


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
        push=settings.speed_error * physics.step,
        ballistic=physics.ballistic,
        lag=settings.lag * commands,
    )


@dataclass(frozen=True, eq=False, slots=True)
class ControlLimits:
    """The numbers that follow from a vehicle's type, the road and the run's settings."""

    safe_set: SafeSet
    platoon_headway: float  # behind a CAV
    is_everywhere: bool  # a CAV keeps its headway outside the zones too
    speed_cap: float  # its own and the run's; lanes may allow less
    u_max: float
    u_min: float
    comfortable_decel: float
    clearance: float  # the least room that it leaves to a body ahead
    deadline_room: float  # left free at the end of a lane that it must change out of
    top_speed: float  # the highest that its path allows
    hears_announcements: bool  # it is told the next speeds of the CAVs ahead
    # How far its leader's gap and speed can be above the least that its sensor's reading allows.
    gap_error_m: float
    speed_error_mps: float
    room_to_join: float  # that it leaves at a standstill, for another to move in ahead of it
    horizon: float  # no rear that is further ahead than this can make the guard brake


class LimitsTable:
    """Works out a vehicle's limits. Most vehicles of a run share theirs."""

    def __init__(self, settings: Settings, physics: Physics) -> None:
        self._settings = settings
        self._physics = physics
        self._known: dict[tuple[VehicleType, float, float, float, bool], ControlLimits] = {}

    def of(self, trip: Trip, firmer: float = 0.0) -> ControlLimits:
        """With ``firmer``, its ordinary braking is harder by so many m/s²."""
        vehicle = trip.vehicle
        marks = trip.speed_limits(min(self._settings.v_max, vehicle.vtype.top_speed))
        top = max([limit for at, limit in marks if at < trip.end or at <= vehicle.x])
        key = (vehicle.vtype, top, max(top, vehicle.v), firmer, self._physics.ballistic)
        if (limits := self._known.get(key)) is None:
            if len(self._known) >= MOST_LIMITS_KEPT:
                self._known.clear()
            limits = self._known[key] = self._work_out(*key[:4])
        return limits

    def _work_out(
        self, vtype: VehicleType, top_speed: float, fastest: float, firmer: float
    ) -> ControlLimits:
        settings, physics = self._settings, self._physics
        u_min, u_max = max(settings.u_min, -vtype.braking), min(settings.u_max, vtype.acceleration)
        braking = min(firmer - u_min, vtype.hardest_braking)
        safe_set = safe_set_for(settings, physics, braking, vtype.hardest_braking)
        clearance = max(settings.clearance, (vtype.min_gap + 0.05) * physics.min_gap_collides)
        fastest += u_max * physics.step
        reaction_s = 2 * physics.step + safe_set.lag
        return ControlLimits(
            safe_set=safe_set,
            platoon_headway=max(settings.least_headway, safe_set.rolling, 1e-9),
            is_everywhere=settings.is_everywhere,
            speed_cap=min(settings.v_max, vtype.top_speed),
            u_max=u_max,
            u_min=u_min,
            comfortable_decel=min(COMFORTABLE_BRAKING, safe_set.braking),
            clearance=clearance,
            deadline_room=ROOM_FOR_A_HUMAN_M if settings.is_mixed else 0.0,
            top_speed=top_speed,
            hears_announcements=settings.has_instant_messages,
            gap_error_m=2 * settings.sensor_gap_error,
            speed_error_mps=2 * settings.sensor_speed_error,
            room_to_join=_room_to_join(safe_set, vtype, clearance) + 2 * settings.sensor_gap_error,
            horizon=safe_set.need_to_stop(fastest, clearance) + reaction_s * fastest,
        )


def _room_to_join(safe_set: SafeSet, vtype: VehicleType, clearance: float) -> float:
    """A vehicle that stands might set off in the very step of the change. Under noise, the other
    stops short of its waiting place."""
    step, drift = safe_set.step, safe_set.drift
    speed = vtype.acceleration * step
    lead, settled = safe_set.settling(speed, safe_set.lag * vtype.acceleration)
    need = safe_set.need_unheard(settled, 0.0, vtype, SHORTEST_BODY_M + clearance)
    need += lead + safe_set.travel(0.0, speed) + 2 * drift * (step + safe_set.lag)
    short = safe_set.stopping_distance(safe_set.push) + (safe_set.push + drift) * step
    return need - SHORTEST_BODY_M + short + SPARE_TO_JOIN_M
