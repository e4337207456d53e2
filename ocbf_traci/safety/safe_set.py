"""The safe set: how far behind a vehicle must be, and the fastest next speed that keeps it so.

A follower is safe when, if it and its leader both braked fully from now on, it would never be
nearer than δ + φ·v, nor touch. Full braking keeps that true, so a safe control always exists.
docs/safety.md has the argument. Gaps are front to front, in metres; speeds are in m/s.
"""

from math import sqrt


class SafeSet:
    """The safe set of one vehicle."""

    def __init__(
        self,
        *,
        headway: float,
        standstill_gap: float,
        braking: float,
        step: float,
        drift: float = 0.0,
        ballistic: bool = True,
    ) -> None:
        self.braking = braking  # m/s² that it can count on
        self.step = step
        self.drift = drift  # bound of the position noise, m/s
        # Under Euler stepping, x − v·Δ/2 moves exactly as a ballistic position does.
        self.lag = 0.0 if ballistic else step / 2
        self.headway = headway + self.lag
        self.standstill_gap = standstill_gap
        # The step in which a vehicle stops lasts a whole Δ, so it rolls this much further.
        self.overrun = braking * step**2 / 8
        self._half, self._drift_m = step / 2, drift * step
        # The time for which the next speed counts, and the speed above which braking does too.
        self._for_headway = (self.headway + step / 2, self.headway * braking - drift)
        self._for_bodies = (self.lag + step / 2, self.lag * braking - drift)
        # Above that speed the headway's conditions imply the bodies', for a body shorter than this.
        gained = headway * ((self.headway + self.lag) * braking / 2 - drift)
        self._covered = standstill_gap + gained - self.overrun

    def need(self, speed: float, ahead: float, ahead_braking: float, body: float) -> float:
        """The least safe gap behind a vehicle with speed ``ahead``.

        ``body`` is the least gap at a standstill: that vehicle's length and a clearance.
        """
        braking, drift, lag = self.braking, self.drift, self.lag
        slowest = ahead - drift if ahead > drift else 0.0
        its_stop = 0.5 * slowest * slowest / (ahead_braking if ahead_braking > braking else braking)
        most = 0.0
        for least, headway in ((self.standstill_gap, self.headway), (body + self.overrun, lag)):
            need, excess = least + headway * speed, speed + drift - headway * braking
            if excess > 0.0 and (closing := 0.5 * excess * excess / braking - its_stop) > 0.0:
                need += closing
            if need > most:
                most = need
        return most + (ahead - speed) * lag

    def travel(self, speed: float, next_speed: float) -> float:
        """The distance covered in one step, without noise."""
        return (speed + next_speed) * self.step / 2 + (next_speed - speed) * self.lag

    def stopping_distance(self, speed: float) -> float:
        return (speed + self.drift) ** 2 / (2 * self.braking) + self.overrun

    def limit(
        self,
        wanted: float,
        speed: float,
        gap: float,
        ahead: float,
        ahead_braking: float,
        body: float,
        floor: float = -1.0,
    ) -> float:
        """The greatest next speed, up to ``wanted``, that is safe even if the leader brakes fully.

        The headway alone never lowers it below ``floor``; the bodies always can. The result is
        below what braking allows, or negative, only if the vehicle is not safe now.
        """
        braking = self.braking
        # What is left of the gap before the next speed has any effect.
        room = gap - speed * self._half - self._drift_m
        if self.lag:
            room -= (ahead - speed) * self.lag
        ahead -= self.drift
        its_stop = 0.0
        if ahead > 0.0:
            if ahead_braking < braking:
                ahead_braking = braking
            slower = ahead - ahead_braking * self.step
            if slower > 0.0:
                room += (ahead + slower) * self._half
                its_stop = 0.5 * slower * slower / ahead_braking
            else:
                room += 0.5 * ahead * ahead / ahead_braking

        # The same two conditions for the headway and for the bodies: now, and at the worst moment.
        free, (time, knee) = room - self.standstill_gap, self._for_headway
        spare, excess = free - time * wanted, wanted - knee
        if spare < 0.0 or (excess > 0.0 and 0.5 * excess * excess > (spare + its_stop) * braking):
            fastest = _fastest(free, its_stop, time, knee, braking)
            wanted = fastest if fastest > floor else min(wanted, floor)
        elif excess > 0.0 and body < self._covered:
            return wanted
        free, (time, knee) = room - body - self.overrun, self._for_bodies
        spare, excess = free - time * wanted, wanted - knee
        if spare < 0.0 or (excess > 0.0 and 0.5 * excess * excess > (spare + its_stop) * braking):
            return _fastest(free, its_stop, time, knee, braking)
        return wanted

    def limit_to_stop(self, wanted: float, speed: float, distance: float) -> float:
        """The greatest next speed, up to ``wanted``, from which it can stop within ``distance``."""
        free = distance + speed * (self.lag - self._half) - self._drift_m - self.overrun
        return min(wanted, _fastest(free, 0.0, *self._for_bodies, self.braking))


def _fastest(free: float, its_stop: float, time: float, knee: float, braking: float) -> float:
    """The greatest v with time·v ≤ free and time·v + max(0, v − knee)²/(2a) ≤ free + its_stop."""
    speed = free / time
    if speed > knee:
        lead = braking * time
        root = sqrt(lead * lead + 2.0 * braking * (free + its_stop - time * knee))
        return min(speed, knee + root - lead)
    return speed
