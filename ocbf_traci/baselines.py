"""Controllers to compare with, written as a user's would be: with the public names alone."""

from collections import deque
from math import inf
from numbers import Real

from ocbf_traci import Barrier, Neighbour, Ocbf, RunError, View

CRUISE_RATE = 0.4  # 1/s
# The comfort limits of an adaptive cruise control at speed, m/s².
CRUISE_ACCELERATION, CRUISE_BRAKING = 2.0, 3.5
WAVE_S = 38.0
CATCHING_UP_MPS = 0.3


class Cacc:
    """Cooperative adaptive cruise control, with each merging partner as a virtual leader.

    The law is Ploeg's, with the gains that Plexe gives it:
    h·u̇ = −u + kp·e + kd·ė + u_ahead, where e is the gap less the one that is wanted.
    That is the run's headway, because the guard allows no less.
    """

    def __init__(self, kp: float = 0.2, kd: float = 0.7, spare_gap: float = 2.0) -> None:
        _require_positive(kp=kp, kd=kd, spare_gap=spare_gap)
        self.kp, self.kd, self.spare_gap = kp, kd, spare_gap  # 1/s², 1/s and m

    def __call__(self, view: View) -> float:
        u = min(CRUISE_ACCELERATION, CRUISE_RATE * (view.speed_limit - view.speed))
        if view.leader:
            u = min(u, self.follow(view, view.leader))
        # A virtual leader may start level with it, which is no reason to brake hard.
        behind = min((self.follow(view, each) for each in view.merges), default=inf)
        return min(u, max(behind, -CRUISE_BRAKING))

    def follow(self, view: View, ahead: Neighbour) -> float:
        h, u = ahead.headway, view.acceleration
        error = ahead.gap - max(view.standstill_gap + h * view.speed, ahead.length) - self.spare_gap
        drive = self.kp * error + self.kd * (ahead.speed - view.speed) + ahead.acceleration
        # An implicit step, with ė's own term −h·u at its end, is stable however long it is.
        return (h * u + view.step * drive) / (h + view.step * (1 + self.kd * h))


class Feasible(Ocbf):
    """OCBF with a feasibility constraint for each barrier that keeps a gap, after Xu, Xiao and
    Cassandras, "Feasibility Guaranteed Traffic Merging Control Using Control Barrier Functions"
    (arXiv:2203.04348).

    A gap's row can be met by braking at u_min while  η = L_f b + L_g b·u_min ≥ 0,  so η is kept as
    a barrier too. These rows are derived here, and were not checked against the paper's equations.
    """

    def __init__(self, rate: float = 1.0) -> None:
        _require_positive(rate=rate)
        self.rate = rate  # of η's linear class-K function, 1/s

    def barriers(self, view: View) -> list[Barrier]:
        barriers = super().barriers(view)
        if view.leader:
            barriers.append(self.feasibility(view, view.leader, "rear_end"))
        # A lane change can wait for a later gap, so its row is never out of reach.
        merges = [each for each in view.merges if each.point != "lane change"]
        return barriers + [self.feasibility(view, each, f"merge:{each.point}") for each in merges]

    def feasibility(self, view: View, ahead: Neighbour, name: str) -> Barrier:
        """For b = z − Φ(x)·v, where Φ grows along the ramp to φ:
        η = v_ahead − v − (dΦ/dx)·v² − Φ·u_min."""
        v, headway, slope = view.speed, ahead.headway, 0.0
        if ahead.distance > 0 and ahead.ramp > 0:
            slope = headway / ahead.ramp
            headway -= slope * ahead.distance
        value = ahead.speed - v - slope * v * v - headway * view.u_min
        drift = ahead.acceleration - slope * v * view.u_min
        rate = min(self.rate, 1 / view.step)
        return Barrier(f"feasible:{name}", value, drift, -1 - 2 * slope * v, lambda b: rate * b)


class FollowerStopper:
    """The FollowerStopper of Stern and others (2018). It holds a desired speed, and gives that up
    only in a short gap.

    In their trial a person chose that speed. By default it is just over the leader's mean.
    """

    GAPS_M = (4.5, 5.25, 6.0)  # at which it stops, follows, and is free again...
    DECELS = (1.5, 1.0, 0.5)  # ...each with room to lose its closing speed at this rate, m/s²

    def __init__(self, desired_speed: float | None = None) -> None:
        if desired_speed is not None:
            _require_positive(desired_speed=desired_speed)
        self.desired_speed = desired_speed  # m/s
        self._ahead = _RunningMean()

    def __call__(self, view: View) -> float:
        leader = view.leader
        mean = self._ahead.add(leader.speed if leader else view.speed_limit, view.step)
        command = desired = min(self.desired_speed or mean + CATCHING_UP_MPS, view.speed_limit)
        if leader:
            gap, closing = leader.gap - leader.length, max(0.0, view.speed - leader.speed)
            stop, follow, free = (
                least + closing**2 / (2 * decel)
                for least, decel in zip(self.GAPS_M, self.DECELS, strict=True)
            )
            following = min(leader.speed, desired)
            command = following * _share((gap - stop) / (follow - stop))
            command += (desired - following) * _share((gap - follow) / (free - follow))
        return (command - view.speed) / view.step


class PiSaturation:
    """The PI controller with saturation of the same paper. It drives at its own mean speed, and up
    to 1 m/s faster in a long gap. It was made for a ring, so it is slow to set off from rest."""

    SHORT_GAP_M, LONG_GAP_M, BLENDED_M = 7.0, 30.0, 2.0
    FASTER_MPS = 1.0
    SAFE_GAP_M, SAFE_GAP_S = 4.0, 2.0

    def __init__(self) -> None:
        self._own = _RunningMean()
        self._command: float | None = None

    def __call__(self, view: View) -> float:
        leader, speed = view.leader, view.speed
        gap, ahead = (leader.gap - leader.length, leader.speed) if leader else (inf, speed)
        long = _share((gap - self.SHORT_GAP_M) / (self.LONG_GAP_M - self.SHORT_GAP_M))
        target = self._own.add(speed, view.step) + long * self.FASTER_MPS
        safe_gap = max(self.SAFE_GAP_S * (ahead - speed), self.SAFE_GAP_M)
        alpha = _share((gap - safe_gap) / self.BLENDED_M)
        beta, before = 1 - alpha / 2, speed if self._command is None else self._command
        self._command = beta * (alpha * target + (1 - alpha) * ahead) + (1 - beta) * before
        return (self._command - speed) / view.step


class _RunningMean:
    """Of a speed, over about the time that a wave takes."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque()
        self._sum = 0.0

    def add(self, speed: float, step_s: float) -> float:
        self._speeds.append(speed)
        self._sum += speed
        if len(self._speeds) * step_s > WAVE_S:
            self._sum -= self._speeds.popleft()
        return self._sum / len(self._speeds)


def _share(value: float) -> float:
    return min(1.0, max(0.0, value))


def _require_positive(**params: object) -> None:
    for name, value in params.items():
        if not (isinstance(value, Real) and float(value) > 0):
            raise RunError(f"params.{name} = {value!r}. Give a number above 0.")
