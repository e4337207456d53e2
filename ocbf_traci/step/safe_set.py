"""The safe set: how far behind a vehicle must be, and the fastest next speed that keeps it so.

A follower is safe when, if it and its leader both braked fully from now on, it would never be
nearer than δ + φ·v, nor touch. Full braking keeps that true, so a safe control always exists.
The same holds a second time for ordinary braking, so that only an emergency needs more.
docs/safety.md has the argument. Gaps are front to front, in metres; speeds are in m/s.
"""

from math import expm1, sqrt

from ocbf_traci.traffic.vehicle import Vehicle, VehicleType

ROUNDING_M = 1e-9
CATCHING_UP_M = (
    0.2  # with a lag, a margin that trails the one that is kept would only approach zero
)


class SafeSet:
    """The safe set of one vehicle. It never changes, so its methods are pure functions.

    ``min_gap`` is always the least gap at a standstill, and ``ahead`` the leader's speed.
    """

    def __init__(
        self,
        *,
        headway: float,
        standstill_gap: float,
        braking: float,
        hardest_braking: float,
        step: float,
        drift: float = 0.0,
        push: float = 0.0,
        ballistic: bool = True,
        lag: float = 0.0,
    ) -> None:
        self.braking = braking  # m/s², ordinarily
        self.hardest_braking = max(braking, hardest_braking)
        self._ordinary_share = braking / self.hardest_braking
        self.step = step
        self.drift = drift  # bound of the position noise, m/s
        self.push = push  # bound of what noise adds to the speed in one step, m/s
        # A powertrain's time constant, as whole steps make it.
        self.lag = step / expm1(step / lag) if lag and step < 20 * lag else 0.0
        # Under Euler stepping a new speed counts for the whole step, not for half of it.
        self.euler_s = 0.0 if ballistic else step / 2
        # A ballistic stop lasts a whole step, which is like keeping half a step of headway.
        self.rolling = step / 2 - self.euler_s
        self.headway = max(headway, self.rolling, ROUNDING_M)
        self.standstill_gap = standstill_gap
        self._ahead_s = step / 2 + self.euler_s  # for which the next speed counts in the next step

    def travel(self, speed: float, next_speed: float) -> float:
        """The distance covered in one step, without noise."""
        return speed * self.rolling + next_speed * self._ahead_s

    def stopping_distance(self, speed: float, headway: float = 0.0) -> float:
        return self._reach(speed, headway if headway > self.rolling else self.rolling, self.braking)

    def need_to_stop(
        self, speed: float, min_gap: float = 0.0, headway: float | None = None
    ) -> float:
        """The least safe distance to something that stands."""
        return self._need(speed, 0.0, min_gap, self.braking, headway)

    def need(
        self,
        speed: float,
        ahead: float,
        other: VehicleType,
        min_gap: float,
        headway: float | None = None,
    ) -> float:
        """The least gap from which ordinary braking will do, unless the leader has an emergency."""
        its_braking = max(other.braking, self.braking, other.hardest_braking * self._ordinary_share)
        its_stop = self._its_stop(ahead, its_braking)
        ordinary = self._need(speed, its_stop, min_gap, self.braking, headway)
        return max(ordinary, self.least_need(speed, ahead, other, min_gap, headway))

    def least_need(
        self,
        speed: float,
        ahead: float,
        other: VehicleType,
        min_gap: float,
        headway: float | None = None,
    ) -> float:
        """The least gap from which emergency braking will do, whatever the leader does."""
        its_stop = self._its_stop(ahead, max(other.hardest_braking, self.hardest_braking))
        return self._need(speed, its_stop, min_gap, self.hardest_braking, headway)

    def need_unheard(
        self,
        speed: float,
        ahead: float,
        other: VehicleType,
        min_gap: float,
        headway: float | None = None,
    ) -> float:
        """The same behind a leader that announces nothing, and so may brake in this very step."""
        own, its = (
            max(0.0, speed - self.braking * self.step),
            max(0.0, ahead - max(other.hardest_braking, self.hardest_braking) * self.step),
        )
        later = (
            self.need(own, its, other, min_gap, headway)
            + self.travel(speed, own)
            - self.travel(ahead, its)
        )
        return max(
            self.need(speed, ahead, other, min_gap, headway), later + 2 * self.drift * self.step
        )

    def can_brake_for(self, speed: float, room: float, ahead: float, its_braking: float) -> bool:
        """Whether ordinary braking stops it behind a leader that brakes so, noise aside."""
        own = speed * (0.5 * speed / self.braking + 0.25 * self.rolling - self.euler_s)
        its = ahead * (0.5 * ahead / max(its_braking, self.braking) - self.euler_s)
        return room >= 0.0 and max(0.0, own) <= room + max(0.0, its)

    def settling(self, speed: float, pending: float) -> tuple[float, float]:
        """With a lag, a vehicle trails a point that obeys each command at once, and the safe set is
        kept for that point. This gives how far ahead it is, and its speed."""
        return self.lag * speed - self.rolling * pending, max(0.0, speed + pending)

    def settling_of(self, other: Vehicle) -> tuple[float, float]:
        """The same for a leader. One with no lag may brake at once, so this is its least."""
        speed = other.v
        if other.driver.sets_speed:
            return self.settling(speed, other.pending)
        braking = max(other.vtype.hardest_braking, self.hardest_braking)
        slowest = max(0.0, speed - self.lag * braking)
        whole, rest = (max(0.0, v * (0.5 * v / braking - self.euler_s)) for v in (speed, slowest))
        return whole - rest, slowest

    def lag_room(
        self,
        speed: float,
        pending: float,
        other: Vehicle,
        min_gap: float,
        headway: float | None = None,
    ) -> float:
        """What a lag adds to the need of a vehicle that is about to have another as its leader."""
        if not self.lag:
            return 0.0
        (lead, settled), (its_lead, ahead) = (
            self.settling(speed, pending),
            self.settling_of(other),
        )
        need = self.need(settled, ahead, other.vtype, min_gap, headway) + lead - its_lead
        return (
            max(0.0, need - self.need(speed, other.v, other.vtype, min_gap, headway))
            + 2 * self.drift * self.lag
        )

    def limit(
        self,
        wanted: float,
        speed: float,
        gap: float,
        ahead: float,
        announced: float,
        other: VehicleType,
        min_gap: float,
        headway: float,
    ) -> float:
        """The greatest safe next speed up to ``wanted``.

        ``announced`` is the leader's next speed, or UNANNOUNCED if it may brake fully. With no
        ``headway`` only the bodies are kept apart. The result is beyond the vehicle's brakes only
        if it is not safe now.
        """
        standstill_gap = self.standstill_gap if headway else min_gap
        if headway < self.rolling:
            headway = self.rolling
        step, drift, euler_s, rolling = self.step, self.drift, self.euler_s, self.rolling
        gap -= speed * rolling + drift * step + ROUNDING_M
        hardest = self.hardest_braking
        its_hardest = other.hardest_braking if other.hardest_braking > hardest else hardest
        # What is left of the gap before the next speed has any effect.
        after = (announced if announced >= 0.0 else ahead - its_hardest * step) - drift
        if after > 0.0:
            room = gap + (ahead - drift) * rolling + after * self._ahead_s
        elif euler_s:
            room, after = gap, 0.0
        else:  # it stops within the step: as announced, or as hard as it can
            stopping = max(other.braking, ahead / step) if announced >= 0.0 else its_hardest
            room, after = gap + self._its_stop(ahead, stopping), 0.0
        braking, its_braking = self.braking, its_hardest * self._ordinary_share
        if other.braking > its_braking:
            its_braking = other.braking
        floor = speed - braking * step
        while True:
            its_stop = after * (0.5 * after / its_braking - euler_s)
            if its_stop < 0.0:
                its_stop = 0.0
            # Written out twice, for the headway and for the bodies: this is the hottest code.
            fastest, free = wanted, room - standstill_gap
            time, knee = headway + self._ahead_s, (headway + euler_s) * braking - drift
            spare, excess = free - time * fastest, fastest - knee
            if spare < 0.0 or (
                excess > 0.0 and 0.5 * excess * excess > (spare + its_stop) * braking
            ):
                fastest = _fastest(free, its_stop, time, knee, braking)
            knee = 0.5 * step * braking - drift
            spare, excess = room - min_gap - step * fastest, fastest - knee
            if spare < 0.0 or (
                excess > 0.0 and 0.5 * excess * excess > (spare + its_stop) * braking
            ):
                fastest = _fastest(room - min_gap, its_stop, step, knee, braking)
            # With ballistic steps, what ordinary braking allows is safe in an emergency too.
            if braking == hardest or (fastest > floor and not euler_s):
                return fastest
            wanted = fastest if fastest > floor else min(wanted, floor)
            braking, its_braking = hardest, its_hardest

    def limit_to_stop(
        self, wanted: float, speed: float, distance: float, headway: float = 0.0
    ) -> float:
        """The greatest next speed, up to ``wanted``, from which ordinary braking stops it within
        ``distance``, with ``headway`` seconds in hand all the way."""
        kept, braking = headway if headway > self.rolling else self.rolling, self.braking
        # Noise does not move a vehicle that stands, which can so creep up to its line.
        drift = self.drift if speed or self.lag else 0.0
        free = distance - speed * self.rolling - drift * self.step
        knee = (kept + self.euler_s) * braking - self.drift
        fastest = _fastest(free, 0.0, kept + self._ahead_s, knee, braking)
        return fastest if fastest < wanted else wanted

    def _need(
        self, speed: float, its_stop: float, min_gap: float, braking: float, headway: float | None
    ) -> float:
        """With no ``headway`` given, it is the vehicle's own."""
        rolling = self.rolling
        need = min_gap + self._reach(speed, rolling, braking, its_stop)
        if headway == 0.0:
            return need
        headway = self.headway if headway is None else headway if headway > rolling else rolling
        with_headway = self.standstill_gap + self._reach(speed, headway, braking, its_stop)
        return with_headway if with_headway > need else need

    def _reach(self, speed: float, kept: float, braking: float, its_stop: float = 0.0) -> float:
        """The most that its front and its headway gain on a leader, under this braking."""
        at_once, excess = kept * speed, speed + self.drift - (kept + self.euler_s) * braking
        later = at_once + 0.5 * excess * excess / braking - its_stop if excess > 0.0 else 0.0
        return later if later > at_once else at_once

    def _its_stop(self, ahead: float, braking: float) -> float:
        slowest = ahead - self.drift
        distance = slowest * (0.5 * slowest / braking - self.euler_s)
        return distance if distance > 0.0 and slowest > 0.0 else 0.0


def _fastest(free: float, its_stop: float, time: float, knee: float, braking: float) -> float:
    """The greatest v with time·v ≤ free and time·v + max(0, v − knee)²/(2a) ≤ free + its_stop."""
    speed = free / time
    if speed > knee:
        lead = braking * time
        root = sqrt(lead * lead + 2.0 * braking * (free + its_stop - time * knee))
        braked = knee + root - lead
        return braked if braked < speed else speed
    return speed
