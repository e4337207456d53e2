"""What the barrier QP tracks: an acceleration and a speed, for each controller of the paper."""

from collections.abc import Callable

from ocbf_traci.control.arcs import Plan
from ocbf_traci.control.optimal import optimum
from ocbf_traci.control.view import View

Reference = Callable[[View], tuple[float, float]]  # gives u_ref and v_ref

RUN_UP_M = 20.0  # added to x* and to x, so that x*/x is 1 at entry
GREATEST_RATIO = 1.5  # x*/x grows without bound for a vehicle that is held up
CATCH_UP_RATE = 0.25  # 1/s: the speed added for each metre behind a reservation
GREATEST_CATCH_UP_MPS = 0.5
SPEED_RATE = 0.8  # 1/s


def full_speed(view: View) -> tuple[float, float]:
    """The CBF method: no plan, only the speed limit."""
    return 0.0, view.speed_limit


def along_plan(plan: Plan | None, x: float, view: View) -> tuple[float, float]:
    """The slot controller: the reserved trajectory, with gentle feedback."""
    if plan is None:  # no message has come yet
        return 0.0, view.speed
    position, speed, u = plan.state(view.time)
    extra = CATCH_UP_RATE * (position - x)
    if not -GREATEST_CATCH_UP_MPS < extra < GREATEST_CATCH_UP_MPS:
        extra = GREATEST_CATCH_UP_MPS if extra > 0 else -GREATEST_CATCH_UP_MPS
    speed += extra
    return u + SPEED_RATE * (speed - view.speed), speed


def along_optimum(at_entry: View, time_weight: float) -> Reference:
    """OCBF: the unconstrained optimum, scaled by x*/x for position feedback."""
    plan = optimum(at_entry.zone_length, at_entry.entry_speed, time_weight)

    def reference(view: View) -> tuple[float, float]:
        position, speed, u = plan.state(view.time - view.entry_time)
        ratio = (position + RUN_UP_M) / (view.position + RUN_UP_M)
        if ratio > GREATEST_RATIO:
            ratio = GREATEST_RATIO
        return ratio * u, ratio * speed

    return reference
