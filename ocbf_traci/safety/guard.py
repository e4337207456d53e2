"""The guard around a controller: the fastest next speed that keeps every constraint."""

from collections.abc import Callable, Sequence
from math import expm1, inf, log1p, sqrt

from ocbf_traci.control.gaps import GENTLE_BRAKING, opening
from ocbf_traci.safety.constraint import (
    EMERGENCY,
    GENTLE,
    LINE_MARGIN_M,
    ORDINARY,
    RESTORING,
    WHOLE_WITHIN_M,
    Constraint,
)
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.traffic.vehicle import UNANNOUNCED, Vehicle

# A headway that is short grows back by this much each second, or faster if needed...
RECOVERY_RATE = 0.06
RECOVERY_S = 6.0  # ...to close what is missing with this time constant.
NEARLY_STANDING_MPS = 2.0
CATCHING_UP_M = 0.2  # without it a margin that trails would only approach zero
LONG_AGO = 20.0  # time constants

# Over an imperfect link: the least position and speed that a partner can have now, or settle at.
Heard = Callable[[Vehicle, bool], tuple[float, float]]


class Guard:
    __slots__ = (
        "_after_s",
        "_heard",
        "_speed",
        "_traversal",
        "_x",
        "ask",
        "binding",
        "misread",
    )

    def __init__(self, traversal: Traversal, heard: Heard | None = None) -> None:
        self._traversal = traversal
        self._heard = heard
        self._x = self._speed = self._after_s = 0.0  # the state that is being guarded
        # What to add to the leader's true gap and speed, for the least that the sensor allows.
        self.misread: tuple[float, float] | None = None
        # Has a commanded vehicle decide now, if it has not yet, so that its promise can count.
        self.ask: Callable[[Vehicle], object] | None = None
        self.binding: Constraint | None = None  # the last one that lowered the speed

    def limit(
        self, wanted: float, constraints: Sequence[Constraint], after_s: float = 0.0
    ) -> float:
        """With ``after_s`` it answers for that much later, with the speed at ``wanted`` by then."""
        traversal, self.binding = self._traversal, None
        safe_set, x, speed = traversal.limits.safe_set, traversal.vehicle.x, traversal.vehicle.v
        front = x
        if safe_set.lag:
            lead, speed = safe_set.settling(speed, traversal.vehicle.pending)
            x += lead
        if after_s:
            x, speed = x + (speed + wanted) / 2 * after_s, wanted
        self._x, self._speed, self._after_s = x, speed, after_s
        # Most constraints are too far away to bind, and cost only this comparison.
        fastest = (wanted if wanted > speed else speed) + safe_set.drift
        reach = safe_set.standstill_gap + fastest * (
            2.0 * safe_set.step + 0.5 * fastest / safe_set.braking
        )
        for each in constraints:
            if front >= each.until:
                if each.then is None or front >= each.then.until:
                    continue
                each = each.then
            other, far = each.vehicle, reach + each.headway * fastest
            if each.line - x > far + (
                0.5 * fastest * fastest / COMFORTABLE_BRAKING if each.early else 0.0
            ):
                continue
            if other is None:
                limited = self._stopping(wanted, each)
            elif each.braking < GENTLE:
                limited = self._behind(wanted, each, other, far, each.by_radio)
                if limited >= wanted:
                    continue
                if self._heard and each.by_radio and limited < (floor := self._floor(wanted)):
                    # Silence is no emergency: that takes the word of its own sensors.
                    limited = max(limited, self._behind(floor, each, other, far, False))
                if each.line > -inf:
                    limited = max(limited, self._stopping(wanted, each))
            elif each.braking == GENTLE and x >= each.partner_from:
                gap = other.x + each.shift - front - safe_set.standstill_gap
                if gap < 0.0 and other.v < NEARLY_STANDING_MPS:
                    continue  # it would stand too, however far off
                u = opening(gap, speed, other.v, each.headway, each.point - x)
                if u > 0.0:  # with the gap in hand, it need only keep it
                    u = max(u, opening(gap, speed, other.v, each.headway, 0.0))
                limited = (
                    speed + max(u, -safe_set.braking) * safe_set.step + traversal.limits.noise_mps
                )
            else:
                continue
            if limited < wanted:
                if each.braking == ORDINARY:
                    limited = max(limited, speed - safe_set.braking * safe_set.step)
                if limited < wanted:
                    wanted, self.binding = limited, each
        return wanted

    def margin(self, constraint: Constraint) -> float:
        """The room that is left: beyond the headway and the bodies, or beyond the distance to stop
        at the line, whichever is more."""
        vehicle, safe_set, other = (
            self._traversal.vehicle,
            self._traversal.limits.safe_set,
            constraint.vehicle,
        )
        kept = constraint.headway if other is None else 0.0
        margin = constraint.line - vehicle.x - safe_set.stopping_distance(vehicle.v, kept)
        if other is None:
            return margin
        need = constraint.body if other.x < constraint.cleared else -inf
        if constraint.headway:
            need = max(need, safe_set.standstill_gap + constraint.headway * vehicle.v)
        return max(margin, other.x + constraint.shift - vehicle.x - need)

    def _floor(self, wanted: float) -> float:
        """The next speed after ordinary braking, unless less is wanted anyway."""
        safe_set = self._traversal.limits.safe_set
        return min(wanted, self._speed - safe_set.braking * safe_set.step)

    def _behind(
        self, wanted: float, each: Constraint, other: Vehicle, far: float, by_radio: bool
    ) -> float:
        traversal = self._traversal
        limits, speed = traversal.limits, self._speed
        its_x, ahead, promised = other.x, other.v, other.announced_speed
        if self._heard:
            promised = UNANNOUNCED
            if by_radio:
                its_x, ahead = self._heard(other, False)
        body, gap, headway = each.body, its_x + each.shift - self._x, each.headway
        misread = self.misread if other is traversal.trip.leader and not each.by_radio else None
        if misread:
            gap, ahead = gap + misread[0], max(0.0, ahead + misread[1])
        if its_x >= each.cleared:
            if not headway:
                return wanted
            body = 0.0
        if gap > far + body and gap > far:
            return wanted
        safe_set, vtype = limits.safe_set, other.vtype
        if promised == UNANNOUNCED and self.ask and other.commanded:
            self.ask(other)
            promised = other.announced_speed
        if safe_set.lag:
            if each.line > -inf and not self._after_s:
                gap -= self._to_make_up(each, gap + self._x - traversal.vehicle.x, body)
            if self._heard and by_radio:
                settles_at, ahead = self._heard(other, True)
                lead = settles_at - its_x
            else:
                lead, ahead = safe_set.settling_of(other)
            gap += lead - 2 * safe_set.drift * safe_set.lag
        if self._after_s:
            later = max(
                0.0, ahead + min(0.0, other.v - other.last_v) / safe_set.step * self._after_s
            )
            gap, ahead, promised = gap + (ahead + later) / 2 * self._after_s, later, later
        if not limits.trusts_promises:
            wanted = safe_set.limit(wanted, speed, gap, ahead, UNANNOUNCED, vtype, body, 0.0)
        if misread and each.braking != RESTORING:  # the next reading may be this much worse
            less, slower = gap - limits.gap_error_m, max(0.0, ahead - limits.speed_error_mps)
            careful = safe_set.limit(wanted, speed, less, slower, promised, vtype, body, headway)
            wanted = max(careful, self._floor(wanted))
        limited = safe_set.limit(wanted, speed, gap, ahead, promised, vtype, body, headway)
        if each.swing and body and limited < (floor := self._floor(wanted)):
            body -= each.swing
            wanted = floor
            limited = safe_set.limit(wanted, speed, gap, ahead, promised, vtype, body, headway)
        if limited >= wanted or (each.braking != RESTORING and its_x >= other.followed_closely_to):
            return limited
        return max(limited, self._restoring(wanted, each, other, gap, ahead, promised, body))

    def _to_make_up(self, each: Constraint, real_gap: float, body: float) -> float:
        """With a lag, the real margin trails the one that is kept. While it is below zero, so much
        more must be kept for it to be whole where it is due."""
        vehicle, safe_set = self._traversal.vehicle, self._traversal.limits.safe_set
        headway_m, extra = each.headway * vehicle.v, 0.0
        needs = ((body, each.line), (safe_set.standstill_gap + headway_m, each.point - headway_m))
        for need, place in needs[: 2 if each.headway else 1]:
            time = max((place - vehicle.x) / (vehicle.v + NEARLY_STANDING_MPS), safe_set.step)
            fading = time / safe_set.step * log1p(safe_set.step / safe_set.lag)
            extra = max(extra, (need - real_gap) / expm1(min(fading, LONG_AGO)))
        return extra + CATCHING_UP_M

    def _restoring(
        self,
        wanted: float,
        each: Constraint,
        other: Vehicle,
        gap: float,
        ahead: float,
        promised: float,
        body: float,
    ) -> float:
        """Keep a headway a little longer than the present one, and the bodies apart."""
        limits, vehicle, vtype = self._traversal.limits, self._traversal.vehicle, other.vtype
        safe_set, speed = limits.safe_set, self._speed
        step, room = safe_set.step, gap - safe_set.standstill_gap
        # A headway that is still whole is worth braking for.
        whole = room + limits.gap_error_m + WHOLE_WITHIN_M >= each.headway * speed
        braking = safe_set.braking if whole else min(GENTLE_BRAKING, safe_set.braking)
        headway = max(safe_set.rolling, min(each.headway, room / max(speed, 0.1)))
        headway += step * max(RECOVERY_RATE, (each.headway - headway) / RECOVERY_S)
        # Until then the other is taken to brake no harder than SUMO's driver assumed.
        expected = promised if promised >= 0.0 or whole else max(ahead, 0.001)
        headway = min(headway, each.headway)
        limited = safe_set.limit(wanted, speed, gap, ahead, expected, vtype, body, headway)
        limited = max(limited, speed - braking * step)
        if other.offset != vehicle.offset and vehicle.is_clear_of(
            other, other.offset - vehicle.offset
        ):
            return limited
        if promised < 0.0 or not limits.trusts_promises:
            promised = max(0.0, ahead - vtype.braking * step)
        apart = safe_set.limit(limited, speed, gap, ahead, promised, vtype, body, 0.0)
        if apart < (floor := self._floor(limited)):
            its_braking = max(ahead - promised, other.last_v - other.v) / step
            room = other.x + each.shift - self._x - body - limits.gap_error_m / 2
            if safe_set.can_brake_for(speed, room, other.v, max(its_braking, vtype.braking)):
                return floor
        return apart

    def _stopping(self, wanted: float, each: Constraint) -> float:
        safe_set = self._traversal.limits.safe_set
        speed, distance, headway = self._speed, each.line - self._x, each.headway
        if each.vehicle is not None:  # the point counts as a standing vehicle
            to_point = each.point - self._x - safe_set.standstill_gap
            if headway and to_point < inf and each.braking == EMERGENCY:
                wanted = safe_set.limit_to_stop(wanted, speed, to_point, headway)
            headway = 0.0
        if each.early and distance > 0.0:
            comfortable = min(COMFORTABLE_BRAKING, safe_set.braking)
            loss = comfortable * (safe_set.step + headway)
            gentle = sqrt(loss * loss + 2 * comfortable * distance) - loss
            braking = min(max(comfortable, speed * speed / (2 * distance)), safe_set.braking)
            wanted, headway = min(wanted, max(gentle, speed - braking * safe_set.step)), 0.0
        limited = safe_set.limit_to_stop(wanted, speed, distance, headway)
        if limited < (floor := self._floor(wanted)):  # its margin is worth no emergency
            distance += 0.75 * LINE_MARGIN_M
            return max(limited, safe_set.limit_to_stop(floor, speed, distance, headway))
        return limited
