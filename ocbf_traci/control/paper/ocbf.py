"""The paper's two controllers: track a reference under control barrier functions."""

from collections.abc import Callable
from math import inf
from typing import Self

from ocbf_traci.control.barrier import Barrier, check_barriers
from ocbf_traci.control.paper.optimal import Optimum, optimum
from ocbf_traci.control.qp import INFEASIBLE, Problem, Row, solver_named, unbounded
from ocbf_traci.control.view import LANE_CHANGE, Neighbour, Plan, View
from ocbf_traci.settings import Settings
from ocbf_traci.step.laws import GENTLE_BRAKING, opening

SLOWEST_ENTRY_MPS = 5.0  # Φ(0) = −δ/v₀ has no value for a standing start
GENTLE_GAIN = 0.4  # 1/s: a gap that is closed faster has to be braked for
RATIO_OFFSET_M = 20.0  # added to x* and to x, so that x*/x is 1 at entry
LEAST_END_MPS = 8.0  # when time is nearly free, a crawling vehicle would still block the road
GREATEST_RATIO = 1.5  # x*/x grows without bound for a vehicle that is held up
CATCH_UP_RATE = 0.25  # 1/s: the speed added for each metre behind a plan...
GREATEST_CATCH_UP_MPS = 0.5  # ...up to this
SPEED_RATE = 0.8  # 1/s
OUT_OF_REACH_MPS = 5.0
LONG_STEP_S = 0.25  # over a longer one, a plan's acceleration changes too much to be held

# A barrier as a plain tuple, which is much quicker to make.
_Fields = tuple[str, float, float, float, Callable[[float], float] | None, float]
LINE_TO_POINT_M = 15.0  # about how far a stop line is before a merging point


class Ocbf:
    """One vehicle's controller in one zone. Override ``barriers``, ``class_k`` or ``reference``."""

    binding: str  # the name of the row that set the last answer
    _problem: Problem | None
    _optimum: Optimum | None

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        """A subclass's __init__ need call nothing, and defaults on the class are slow to read."""
        self = super().__new__(cls)
        self.binding, self._problem, self._optimum = "", None, None
        return self

    def __call__(self, view: View) -> float:
        problem = self._problem or self._set_up(view)
        if self._is_usual and (u := self._in_closed_form(view, problem.slack_weight)) is not None:
            return u
        # The QP is in the net acceleration, to which the resistance is added at the end.
        resistance, lag = view.resistance, view.lag
        problem.u_min, problem.u_max = view.u_min - resistance, view.u_max - resistance
        problem.rows = self._rows(view, problem)
        problem.u_ref, v_ref = self.reference(view)
        error = view.speed + lag * view.acceleration - v_ref
        problem.clf_slope, problem.clf_offset = 2.0 * error, self._rate * error * error
        u, self.binding = self._solve(problem)
        return u + resistance

    def reference(self, view: View) -> tuple[float, float]:
        """The acceleration and the speed to track: the unconstrained optimum, scaled by x*/x for
        position feedback, or else the plan that a coordinator has given the vehicle."""
        if view.plan:
            return along(view.plan, view)
        if self._optimum is None:
            least, weight = min(LEAST_END_MPS, view.speed_limit), view.settings.time_weight
            self._optimum = optimum(view.zone_length, view.entry_speed, weight, least)
        position, speed, u = self._optimum.state(view.time - view.entry_time)
        ratio = (position + RATIO_OFFSET_M) / (view.position + RATIO_OFFSET_M)
        if ratio > GREATEST_RATIO:
            ratio = GREATEST_RATIO
        return ratio * u, ratio * speed

    def barriers(self, view: View) -> list[Barrier]:
        """v_max, v_min, rear_end, and merge:POINT for each partner."""
        speed, leader = view.speed, view.leader
        # The gentle gain would forbid the braking that the leader needs.
        at_once = self._at_once if self._gentle else None
        barriers = [
            Barrier("v_max", view.speed_limit - speed, 0.0, -1.0),
            Barrier("v_min", speed - self._v_min, 0.0, 1.0, at_once),
        ]
        if leader and not leader.is_too_near:  # a barrier that starts broken would brake fully
            value = leader.gap - leader.headway * speed - view.standstill_gap
            drift, rate = leader.speed - speed, leader.acceleration - view.acceleration
            barriers.append(Barrier("rear_end", value, drift, -leader.headway, None, rate))
        merges = [self._merge(view, partner) for partner in view.merges]
        return barriers + [Barrier(*fields) for fields in merges if fields]

    def class_k(self, value: float) -> float:
        """γ, for each barrier that has none of its own."""
        if not self._cubic:
            return self._gain * value
        # Held for a whole step, a rate above one for each step would overshoot.
        rate = self._gain * value * value
        return value * (rate if rate < self._fastest_rate or value < 0.0 else self._fastest_rate)

    def _merge(self, view: View, partner: Neighbour) -> _Fields | None:
        name, (value, headway, drift) = "merge:" + partner.point, merge_barrier(view, partner)
        if self._gentle:
            return name, value, opening_for(view, partner), -1.0, _flat, 0.0
        if partner.point == LANE_CHANGE:  # no danger comes of missing it, only a later gap
            if headway <= 0.0:
                return None
            if drift + self.class_k(value) < -GENTLE_BRAKING * headway:
                return name, value, -GENTLE_BRAKING * headway, -headway, _flat, 0.0
        return name, value, drift, -headway, None, partner.acceleration - view.acceleration

    def _rows(self, view: View, problem: Problem) -> list[Row]:
        """The QP's rows, from any barriers."""
        rows, barriers, usual, lag = [], self.barriers(view), self.class_k, view.lag
        try:
            for name, value, drift, gain, class_k, drift_rate in barriers:
                record = self._records[str(name)]
                record.steps += 1
                if -inf < value < record.noted_below:
                    record.note(float(value))
                if lag:  # the relative degree is one higher, so the row is that of b + lag·db/dt
                    value += lag * (drift + gain * view.acceleration)
                    drift += lag * drift_rate
                bound = drift + (class_k or usual)(value)
                # A row that the control bounds already satisfy is left out.
                least = bound + gain * (problem.u_min if gain > 0.0 else problem.u_max)
                if least < 0.0:
                    rows.append((name, -gain, bound))
                if least - least != 0.0:  # not finite
                    raise ValueError(name)
        except (TypeError, ValueError):
            check_barriers(barriers, usual)
            raise
        return rows

    def _in_closed_form(self, view: View, slack_weight: float) -> float | None:
        """The same answer in half the time, for this class's own barriers and no lag. All but
        v_min's are upper bounds on u. None if a headway is not positive, so that one is not."""
        speed, leader, resistance = view.speed, view.leader, view.resistance
        low, low_name = view.u_min - resistance, "u_min"
        high, name = view.u_max - resistance, "u_max"
        above, below = speed - self._v_min, view.speed_limit - speed
        slowest, fastest, behind = self._usual_records
        slowest.steps += 1
        fastest.steps += 1
        if above < slowest.noted_below:
            slowest.note(above)
        if below < fastest.noted_below:
            fastest.note(below)
        if above < self._out_of_reach:
            bound = -(self._at_once(above) if self._gentle else self.class_k(above))
            if bound > low:
                low, low_name = bound, "v_min"
        if below < self._out_of_reach:
            bound = self.class_k(below)
            if bound < high:
                high, name = bound, "v_max"
        if leader and not leader.is_too_near:
            if (headway := leader.headway) <= 0.0:
                return None
            value = leader.gap - headway * speed - view.standstill_gap
            behind.steps += 1
            if value < behind.noted_below:
                behind.note(value)
            bound = leader.speed - speed + self.class_k(value)
            if bound < high * headway:
                high, name = bound / headway, "rear_end"
        for partner in view.merges:
            if fields := self._merge(view, partner):
                its_name, value, drift, gain, is_flat, _ = fields
                if gain >= 0.0:
                    return None
                record = self._records[its_name]
                record.steps += 1
                if value < record.noted_below:
                    record.note(value)
                bound = drift if is_flat else drift + self.class_k(value)
                if bound < high * -gain:
                    high, name = bound / -gain, its_name
        u_ref, v_ref = self.reference(view)
        error = speed - v_ref
        u = unbounded(u_ref, 2.0 * error, self._rate * error * error, slack_weight)
        if low > high:
            u, self.binding = max(view.u_min - resistance, high), INFEASIBLE
        elif u > high:
            u, self.binding = high, name
        else:
            u, self.binding = (low, low_name) if u < low else (u, "")
        return u + resistance

    def _at_once(self, value: float) -> float:
        return self._fastest_rate * value

    def _usual_class_k(self, settings: Settings) -> tuple[str, float]:
        """What class_k=auto stands for: a form of γ, and a gain in 1/s if it has one of its own."""
        return ("gentle", GENTLE_GAIN) if settings.is_mixed else ("cubic", 0.0)

    def _set_up(self, view: View) -> Problem:
        """At the first step, so that a subclass's own __init__ need not call this one's."""
        settings = view.settings
        form: str = settings.class_k
        gain = GENTLE_GAIN if settings.class_k == "gentle" else 0.0
        if form == "auto":
            form, gain = self._usual_class_k(settings)
        held_s = max(view.step, settings.trigger_timeout if settings.trigger == "event" else 0.0)
        self._gentle, self._cubic = form == "gentle", form == "cubic"
        self._fastest_rate = 1 / view.step
        self._rate = min(settings.clf_rate, 1 / held_s)
        self._gain = settings.class_k_gain * (min(gain, 1 / held_s) or 1.0)
        self._v_min = settings.v_min
        self._records = records = view._barrier_records
        self._usual_records = records["v_min"], records["v_max"], records["rear_end"]
        self._solve = solver_named(settings.solver)
        methods = [getattr(each, "__func__", None) for each in (self.barriers, self.class_k)]
        self._is_usual = methods == _OWN_METHODS and settings.solver == "exact" and not view.lag
        # This far inside v_min or v_max, a row allows more than the vehicle can do.
        most = 1.5 * max(-settings.u_min, settings.u_max)
        is_clear = self._is_usual and self.class_k(OUT_OF_REACH_MPS) > most
        self._out_of_reach = OUT_OF_REACH_MPS if is_clear else inf
        self._problem = Problem(view.u_min, view.u_max, settings.slack_weight)
        return self._problem


_OWN_METHODS = [Ocbf.barriers, Ocbf.class_k]


class Cbf(Ocbf):
    """No optimum, only the speed limit."""

    def reference(self, view: View) -> tuple[float, float]:
        return along(view.plan, view) if view.plan else (0.0, view.speed_limit)


def _flat(value: float) -> float:
    """For a row that is a plain bound on u, whatever the value."""
    return 0.0


def along(plan: Plan, view: View) -> tuple[float, float]:
    """The acceleration and the speed that fly a plan, with gentle feedback."""
    time, lag = view.time + view.lag, view.lag
    position, speed, u = plan.state(time)
    if view.step > LONG_STEP_S:
        u = (plan.state(time + view.step)[1] - speed) / view.step
    extra = CATCH_UP_RATE * (position - view.position - lag * view.speed)
    if not -GREATEST_CATCH_UP_MPS < extra < GREATEST_CATCH_UP_MPS:
        extra = GREATEST_CATCH_UP_MPS if extra > 0 else -GREATEST_CATCH_UP_MPS
    speed += extra
    return u + SPEED_RATE * (speed - view.speed - lag * view.acceleration), speed


def merge_barrier(view: View, partner: Neighbour) -> tuple[float, float, float]:
    """b = z − Φ(x)·v − δ, with Φ and L_f b. Φ grows linearly to φ at the merging point.

    A partner that starts behind has its handicap added to z, fading to nothing at the point.
    """
    speed, headway = view.speed, partner.headway
    value, drift = partner.gap - view.standstill_gap, partner.speed - speed
    if partner.distance > 0.0 and partner.ramp > 0.0:
        entry = view.entry_speed if view.entry_speed > SLOWEST_ENTRY_MPS else SLOWEST_ENTRY_MPS
        rise = headway + view.standstill_gap / entry
        share = partner.distance / partner.ramp
        headway -= rise * share
        value += partner.handicap * share
        drift -= (rise * speed + partner.handicap) * speed / partner.ramp
    return value - headway * speed, headway, drift


def opening_for(view: View, partner: Neighbour) -> float:
    """Open the gap to a partner gently and early, so that a human can read what the CAV does. At a
    junction the guard wants the headway as soon as the vehicle can no longer stop."""
    speed, headway, to_go = view.speed, partner.headway, partner.distance
    if partner.point != LANE_CHANGE:
        excess = max(0.0, speed + headway * view.u_min)
        to_go -= LINE_TO_POINT_M + headway * speed - excess * excess / (2 * view.u_min)
    u = opening(partner.gap - view.standstill_gap, speed, partner.speed, headway, to_go)
    return max(u, view.u_min)
