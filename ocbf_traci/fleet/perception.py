"""What a CAV knows of itself and of others. Radio, sensor error and lag end here.

The guard takes every state as exact. So each constraint is restated for the worst state that fits
what the CAV knows. A doubt is worth ordinary braking, and only a certainty is worth more: where
there are both, one constraint becomes two.
"""

from collections.abc import Iterator, Sequence
from math import expm1, inf, log1p
from typing import NamedTuple

from ocbf_traci.fleet.radio import Radio
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import (
    NEARLY_STANDING_MPS,
    Constraint,
    Follow,
    GiveWay,
    OpenGap,
    RegainGap,
    SpeedCap,
    StopAt,
)
from ocbf_traci.step.safe_set import CATCHING_UP_M
from ocbf_traci.traffic.vehicle import UNANNOUNCED, Vehicle

LONG_AGO = 20.0  # time constants


class Known(NamedTuple):
    """The state and the constraints that the guard is given."""

    x: float
    speed: float
    constraints: Sequence[Constraint]


class _Sighting(NamedTuple):
    """Another vehicle's state, at its worst for the one behind."""

    x: float
    lead: float  # how much further on the point is that it trails, with a lag
    speed: float  # of that point


class Perception:
    """One CAV's knowledge, where that is not simply the truth."""

    def __init__(self, traversal: Traversal, radio: Radio | None, scripted: bool) -> None:
        """With ``scripted``, a user's program can override any speed that has been announced."""
        self.misread = (0.0, 0.0)  # from its leader's true gap and speed to the least that it reads
        self._traversal = traversal
        self._radio = radio
        self._scripted = scripted
        self._after_s = 0.0

    def perceive(
        self,
        sensed: Sequence[Constraint],
        heard: Sequence[Constraint],
        after_s: float = 0.0,
        speed_then: float = 0.0,
    ) -> Known:
        """With ``after_s`` it foresees the state that much later, at ``speed_then``."""
        vehicle, safe_set = self._traversal.vehicle, self._traversal.limits.safe_set
        lead, speed = safe_set.settling(vehicle.v, vehicle.pending)
        x, self._after_s = vehicle.x + lead, after_s
        if after_s:
            x, speed = x + (speed + speed_then) / 2 * after_s, speed_then
        found: list[Constraint] = []
        for each in sensed:
            found += self._restate(each, x, None)
        for each in heard:
            found += self._restate(each, x, self._radio)
        return Known(x, speed, found)

    def _restate(self, constraint: Constraint, x: float, radio: Radio | None) -> list[Constraint]:
        """A constraint lapses by where the front really is, and not by the point that it trails."""
        front = self._traversal.vehicle.x
        if isinstance(constraint, Follow | RegainGap):
            return [*self._following(constraint, None, None)]
        if isinstance(constraint, SpeedCap):
            return [constraint]
        if isinstance(constraint, OpenGap):
            follow = constraint.follow
            return [OpenGap(follow._replace(shift=follow.shift + x - front), constraint.by)]
        stop = constraint if isinstance(constraint, StopAt) else constraint.stop
        if front >= stop.until:
            return []
        if x >= stop.until:
            stop = stop._replace(until=inf)
        if isinstance(constraint, StopAt):
            return [stop]
        _, _, point, headway = constraint
        if stop.line - x > 2 * self._traversal.limits.horizon and not stop.early_decel:
            return []
        # Vehicles whose ways have no common point are side by side, and see each other.
        follows = self._following(constraint.follow, constraint, radio if point < inf else None)
        return [GiveWay(each, stop, point, headway) for each in follows]

    def _following(
        self, constraint: Follow | RegainGap, give_way: GiveWay | None, radio: Radio | None
    ) -> Iterator[Follow | RegainGap]:
        traversal, limits = self._traversal, self._traversal.limits
        follow = constraint.follow if isinstance(constraint, RegainGap) else constraint
        other, ordinary = follow.leader, min(follow.max_decel, limits.safe_set.braking)
        if traversal.vehicle.x >= follow.until or other.x == inf:
            return
        is_measured = other is traversal.trip.leader and not radio
        seen = self._sensed(other, *(self.misread if is_measured else (0.0, 0.0)))
        certain, doubtful = self._behind(follow, seen, give_way), None
        if radio:
            doubtful = self._behind(follow, _Sighting(*radio.worst_case(other)), give_way)
        elif is_measured and (limits.gap_error_m or limits.speed_error_mps):
            # The next reading may be this much worse.
            slower = max(0.0, seen.speed - limits.speed_error_mps)
            worse = _Sighting(seen.x, seen.lead - limits.gap_error_m, slower)
            doubtful = self._behind(follow, worse, give_way)
        for each in (certain, doubtful._replace(max_decel=ordinary)) if doubtful else (certain,):
            if isinstance(constraint, RegainGap):
                yield RegainGap(each, constraint.tolerance_m + limits.gap_error_m)
            else:
                yield each
        if self._scripted:
            leader, shift, min_gap, _, cause, max_decel, _, cleared = certain
            silent = _copy(other, leader.x, leader.v, UNANNOUNCED)
            apart = Follow(silent, shift, min_gap, 0.0, cause, max_decel, inf, cleared)
            yield apart if follow is constraint else RegainGap(apart)

    def _sensed(self, other: Vehicle, gap_error: float, speed_error: float) -> _Sighting:
        safe_set = self._traversal.limits.safe_set
        if safe_set.lag:
            return _Sighting(other.x + gap_error, *safe_set.settling_of(other))
        return _Sighting(other.x + gap_error, 0.0, max(0.0, other.v + speed_error))

    def _behind(self, follow: Follow, seen: _Sighting, give_way: GiveWay | None) -> Follow:
        """The same constraint, behind a vehicle that is exactly as it is seen."""
        limits, after_s = self._traversal.limits, self._after_s
        safe_set = limits.safe_set
        other, shift, min_gap, headway, cause, max_decel, _, cleared = follow
        x, lead, speed = seen
        announced = other.announced_speed if limits.hears_announcements else UNANNOUNCED
        if safe_set.lag:
            lead -= 2 * safe_set.drift * safe_set.lag
            if give_way and not after_s:
                lead -= self._to_make_up(follow, give_way, x)
        if after_s:
            trend = min(0.0, other.v - other.last_v) / safe_set.step
            announced = max(0.0, speed + trend * after_s)
            lead, speed = lead + (speed + announced) / 2 * after_s, announced
        if (x, speed, announced) != (other.x, other.v, other.announced_speed):
            other = _copy(other, x, speed, announced)
        return Follow(other, shift + lead, min_gap, headway, cause, max_decel, inf, cleared)

    def _to_make_up(self, follow: Follow, give_way: GiveWay, its_x: float) -> float:
        """With a lag, the real margin trails the one that is kept. While it is below zero, so much
        more must be kept for it to be whole where it is due."""
        vehicle, safe_set = self._traversal.vehicle, self._traversal.limits.safe_set
        gap, headway_m, extra = its_x + follow.shift - vehicle.x, follow.headway * vehicle.v, 0.0
        needs = [(follow.min_gap if its_x < follow.cleared else 0.0, give_way.stop.line)]
        if follow.headway:
            needs.append((safe_set.standstill_gap + headway_m, give_way.point - headway_m))
        for need, place in needs:
            time = max((place - vehicle.x) / (vehicle.v + NEARLY_STANDING_MPS), safe_set.step)
            fading = time / safe_set.step * log1p(safe_set.step / safe_set.lag)
            extra = max(extra, (need - gap) / expm1(min(fading, LONG_AGO)))
        return extra + CATCHING_UP_M


def _copy(vehicle: Vehicle, x: float, speed: float, announced: float) -> Vehicle:
    """The same vehicle in another state, with the acceleration that it really has."""
    copy = Vehicle(vehicle.id, vehicle.number, vehicle.vtype, vehicle.automated, x)
    copy.v, copy.last_v = speed, speed + vehicle.last_v - vehicle.v
    copy.announced_speed = announced
    return copy
