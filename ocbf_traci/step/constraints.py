"""Everything that can hold a CAV back. Each kind is immutable, and gives one speed.

Places are readings of the CAV's own odometer, in metres. ``safe_speed`` is the greatest next speed,
up to ``wanted``, that keeps the constraint, but no lower than braking at its ``max_decel`` gives.
Nothing further off than ``reach``, plus its headway, can bind: that only saves work.
A ``cause`` names a constraint in the view and the log, and has no effect on the speed.
"""

from math import inf, sqrt
from typing import NamedTuple

from ocbf_traci.step.laws import GENTLE_BRAKING, opening
from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.vehicle import Vehicle

LINE_MARGIN_M = 0.2  # a vehicle that stops for a line stays this far short of it
WHOLE_WITHIN_M = 0.005  # a headway that is short by no more still counts as kept
# A short headway grows back by this much each second, or faster if needed...
RECOVERY_RATE = 0.06
RECOVERY_S = 6.0  # ...to close what is missing with this time constant.
NEARLY_STANDING_MPS = 2.0


class Follow(NamedTuple):
    """Stay behind a vehicle."""

    leader: Vehicle
    shift: float  # the gap, front to front, is leader.x + shift − x
    min_gap: float  # the least gap at which the two cannot touch
    headway: float  # s; with none, only the bodies are kept apart
    cause: str
    max_decel: float = inf  # m/s²
    until: float = inf  # it lapses here
    cleared: float = inf  # beyond this, on its own odometer, the leader's body is out of the way

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        leader, shift, min_gap, headway, _, max_decel, until, cleared = self
        if leader.x >= cleared:
            if not headway:
                return wanted
            min_gap = 0.0
        gap = leader.x + shift - x
        if x >= until or gap > reach + headway * wanted + (min_gap if min_gap > 0.0 else -min_gap):
            return wanted
        safe = safe_set.limit(
            wanted, speed, gap, leader.v, leader.announced_speed, leader.vtype, min_gap, headway
        )
        if safe < wanted and safe < (slowest := speed - max_decel * safe_set.step):
            safe = slowest
        return safe if safe < wanted else wanted


class RegainGap(NamedTuple):
    """Follow a vehicle that is too near by no fault of the CAV's: open the headway gently, and
    brake hard only for the bodies."""

    follow: Follow
    tolerance_m: float = WHOLE_WITHIN_M  # by how much the true gap may exceed the known one

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        follow, step = self.follow, safe_set.step
        strict = follow.safe_speed(safe_set, x, speed, wanted, reach)
        if strict >= wanted:
            return wanted
        leader = follow.leader
        gap, announced = leader.x + follow.shift - x, leader.announced_speed
        min_gap = follow.min_gap if leader.x < follow.cleared else 0.0
        # Ask for a little more than the present headway. One that is still whole is worth
        # ordinary braking; until then, a leader that announces nothing is taken to hold its speed.
        room = gap - safe_set.standstill_gap
        is_whole = room + self.tolerance_m >= follow.headway * speed
        headway = max(safe_set.rolling, min(follow.headway, room / max(speed, 0.1)))
        headway += step * max(RECOVERY_RATE, (follow.headway - headway) / RECOVERY_S)
        headway = min(headway, follow.headway)
        expected = announced if announced >= 0.0 or is_whole else max(leader.v, 0.001)
        decel = safe_set.braking if is_whole else min(GENTLE_BRAKING, safe_set.braking)
        opens = safe_set.limit(
            wanted, speed, gap, leader.v, expected, leader.vtype, min_gap, headway
        )
        opens = min(wanted, max(opens, speed - decel * step))
        return max(strict, _bodies_apart(safe_set, speed, opens, gap, min_gap, leader))


def _bodies_apart(
    safe_set: SafeSet, speed: float, wanted: float, gap: float, min_gap: float, leader: Vehicle
) -> float:
    """SUMO's driver left this gap, counting on the leader to brake no harder than its decel. So
    emergency braking waits until ordinary braking will no longer do. A leader that is
    seen to brake harder is taken to go on so."""
    step, vtype, next_speed = safe_set.step, leader.vtype, leader.announced_speed
    if next_speed < 0.0:
        next_speed = max(0.0, leader.v - max(vtype.braking * step, leader.last_v - leader.v))
    safe = safe_set.limit(wanted, speed, gap, leader.v, next_speed, vtype, min_gap, 0.0)
    ordinary = min(wanted, speed - safe_set.braking * step)
    if safe >= ordinary:
        return safe
    its_decel = max(
        vtype.braking, (leader.v - next_speed) / step, (leader.last_v - leader.v) / step
    )
    return ordinary if safe_set.can_brake_for(speed, gap - min_gap, leader.v, its_decel) else safe


class OpenGap(NamedTuple):
    """Drop back gently, to have the headway behind a vehicle in another lane by some place."""

    follow: Follow
    by: float

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        leader, headway = self.follow.leader, self.follow.headway
        gap = leader.x + self.follow.shift - x - safe_set.standstill_gap
        if gap < 0.0 and leader.v < NEARLY_STANDING_MPS:
            return wanted  # it would stand too, however far off
        u = opening(gap, speed, leader.v, headway, self.by - x)
        if u > 0.0:  # with the gap in hand, it need only keep it
            u = max(u, opening(gap, speed, leader.v, headway, 0.0))
        return min(wanted, speed + max(u, -safe_set.braking) * safe_set.step + safe_set.push)


class StopAt(NamedTuple):
    """Stay able to stop at a line."""

    line: float
    cause: str
    headway: float = 0.0  # s, in hand all the way
    max_decel: float = inf  # m/s²
    until: float = inf  # it lapses here
    early_decel: float = 0.0  # m/s²; if given, it begins to brake in time to need no more

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        line, _, headway, max_decel, until, early_decel = self
        distance, step = line - x, safe_set.step
        if early_decel:
            reach += 0.5 * wanted * wanted / early_decel
        if distance > reach + headway * wanted or x >= until:
            return wanted
        safe = wanted
        if early_decel and distance > 0.0:
            loss = early_decel * (step + headway)
            gentle = sqrt(loss * loss + 2 * early_decel * distance) - loss
            decel = min(max(early_decel, speed * speed / (2 * distance)), safe_set.braking)
            safe, headway = min(wanted, max(gentle, speed - decel * step)), 0.0
        ordinary = min(safe, speed - safe_set.braking * step)
        safe = safe_set.limit_to_stop(safe, speed, distance, headway)
        if safe < ordinary:  # it uses up most of its margin before it brakes harder
            safe = safe_set.limit_to_stop(ordinary, speed, distance + 0.75 * LINE_MARGIN_M, headway)
        if safe < (slowest := speed - max_decel * step):
            safe = slowest
        return safe if safe < wanted else wanted


class SpeedCap(NamedTuple):
    """Be no faster than a speed from some place on."""

    start: float
    speed: float
    early_decel: float  # m/s², with which it slows on the way there
    max_decel: float  # m/s²
    cause: str

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        start, safe, early_decel, max_decel, _ = self
        if safe >= wanted:
            return wanted
        if start > x:
            loss = early_decel * safe_set.step
            safe = max(safe, sqrt(loss * loss + safe * safe + 2 * early_decel * (start - x)) - loss)
        return min(wanted, max(safe, speed - max_decel * safe_set.step))


class GiveWay(NamedTuple):
    """Be behind a vehicle that comes from another lane, or else able to stop. Either will do."""

    follow: Follow | RegainGap
    stop: StopAt
    point: float = inf  # where the two ways meet
    headway: float = 0.0  # s; while it relies on stopping, it keeps this to the point

    def safe_speed(
        self, safe_set: SafeSet, x: float, speed: float, wanted: float, reach: float
    ) -> float:
        stop, headway = self.stop, self.headway
        if stop.line - x > reach + headway * wanted and not stop.early_decel:
            return wanted
        behind = self.follow.safe_speed(safe_set, x, speed, wanted, reach)
        if behind >= wanted:
            return wanted
        if headway:
            to_point = self.point - x - safe_set.standstill_gap
            kept = safe_set.limit_to_stop(wanted, speed, to_point, headway)
            wanted = min(wanted, max(kept, speed - safe_set.braking * safe_set.step))
        return max(behind, stop.safe_speed(safe_set, x, speed, wanted, reach))


Constraint = Follow | RegainGap | OpenGap | StopAt | SpeedCap | GiveWay
_AROUND_A_FOLLOW = (GiveWay, RegainGap, OpenGap)


def follow_of(constraint: Constraint) -> Follow | None:
    """The part of a constraint that names a vehicle."""
    while not isinstance(constraint, Follow):
        if not isinstance(constraint, _AROUND_A_FOLLOW):
            return None
        constraint = constraint.follow
    return constraint


def announcer_of(constraint: Constraint, x: float) -> Vehicle | None:
    """The vehicle whose next speed could ease a constraint. One that has yet to pass cannot."""
    follow = None if isinstance(constraint, OpenGap) else follow_of(constraint)
    return follow.leader if follow and follow.leader.x + follow.shift >= x else None


def cause_of(constraint: Constraint) -> str:
    while isinstance(constraint, _AROUND_A_FOLLOW):
        constraint = constraint.follow
    return constraint.cause
