"""Track a reference under the paper's control barrier functions.

Each barrier b ≥ 0 gives the row  L_f b + L_g b·u + γ(b) ≥ 0.
"""

from ocbf_traci.control.gaps import GENTLE_BRAKING, opening
from ocbf_traci.control.orders import LANE_CHANGE
from ocbf_traci.control.qp import Problem, Row, Solution
from ocbf_traci.control.solvers import solver_named
from ocbf_traci.control.view import Neighbour, View
from ocbf_traci.settings import Settings

SLOWEST_ENTRY_MPS = 5.0  # Φ(0) = −δ/v₀ has no value for a standing start
GENTLE_GAIN = 0.4  # 1/s: a gap that is closed faster has to be braked for


def merge_barrier(view: View, partner: Neighbour) -> tuple[float, float, float]:
    """b = z − Φ(x)·v − δ, with Φ and L_f b. Φ grows linearly to φ at the merging point.

    A partner that starts behind has its handicap added to z, fading to nothing at the point.
    """
    speed, headway = view.speed, view.headway
    value, drift = partner.gap - view.standstill_gap, partner.speed - speed
    if partner.distance > 0.0 and partner.ramp > 0.0:
        entry = view.entry_speed if view.entry_speed > SLOWEST_ENTRY_MPS else SLOWEST_ENTRY_MPS
        rise = headway + view.standstill_gap / entry
        share = partner.distance / partner.ramp
        headway -= rise * share
        value += partner.handicap * share
        drift -= (rise * speed + partner.handicap) * speed / partner.ramp
    return value - headway * speed, headway, drift


class BarrierTracker:
    """Builds and solves one vehicle's QP."""

    __slots__ = ("_cubic", "_gain", "_gentle", "_problem", "_rate", "_solve", "_v_min")

    def __init__(self, view: View, settings: Settings, linear_gain: float = 0.0) -> None:
        """With a ``linear_gain``, in 1/s, γ is linear unless the settings name a form.

        In the gentle form, γ is linear and ``opening`` stands in for the merging barrier.
        """
        auto = settings.class_k == "auto"
        self._gentle = settings.class_k == "gentle" or (
            auto and settings.is_mixed and not linear_gain
        )
        linear_gain = GENTLE_GAIN if self._gentle else linear_gain if auto else 0.0
        self._cubic = settings.class_k != "linear" and not linear_gain
        held_s = view.step
        if settings.trigger == "event":
            held_s = max(held_s, settings.trigger_timeout)
        # A rate above one for each time that the control is held would overshoot.
        self._rate = min(settings.clf_rate, 1 / held_s)
        self._gain = settings.class_k_gain * (min(linear_gain, 1 / held_s) or 1.0)
        self._v_min = settings.v_min
        self._solve = solver_named(settings.solver)
        self._problem = Problem(view.u_min, view.u_max, settings.slack_weight)

    def track(self, view: View, u_ref: float, v_ref: float) -> Solution:
        speed, gain, cubic = view.speed, self._gain, self._cubic
        # A row that the control bounds already satisfy is left out.
        rows: list[Row] = []
        u_max, b = view.u_max, view.speed_limit - speed
        bound = gain * (b * b * b if cubic else b)
        if bound < u_max:
            rows.append(("v_max", 1.0, bound))
        b = speed - self._v_min
        bound = gain * (b * b * b if cubic else b)
        # So low a gain would forbid the braking that the leader needs.
        least = -b / view.step if self._gentle else -bound
        if least > view.u_min:
            rows.append(("v_min", -1.0, -least))
        leader = view.leader
        if leader is not None:
            headway = view.headway
            b = leader.gap - headway * speed - view.standstill_gap
            bound = leader.speed - speed + gain * (b * b * b if cubic else b)
            if bound < headway * u_max:
                rows.append(("rear_end", headway, bound))
        for partner in view.merges:
            if self._gentle:
                rows.append(("merge:" + partner.point, 1.0, max(opening(view, partner), least)))
                continue
            b, headway, drift = merge_barrier(view, partner)
            bound = drift + gain * (b * b * b if cubic else b)
            if partner.point == LANE_CHANGE:  # no danger comes of missing it, only a later gap
                if headway <= 0.0:
                    continue
                bound = max(bound, -GENTLE_BRAKING * headway)
            if bound < headway * (u_max if headway > 0.0 else view.u_min):
                rows.append(("merge:" + partner.point, headway, bound))
        problem, error = self._problem, speed - v_ref
        problem.rows, problem.u_min, problem.u_max = rows, view.u_min, u_max
        problem.u_ref = u_ref
        problem.clf_slope = 2.0 * error
        problem.clf_offset = self._rate * error * error
        return self._solve(problem)
