"""The guard around every controller: the least of the speeds that a CAV's constraints give."""

from collections.abc import Iterable

from ocbf_traci.step.constraints import Constraint
from ocbf_traci.step.safe_set import SafeSet


def guard(
    safe_set: SafeSet, x: float, speed: float, wanted: float, constraints: Iterable[Constraint]
) -> tuple[float, Constraint | None]:
    """The next speed, up to ``wanted``, and the constraint that sets it if one does."""
    fastest = (wanted if wanted > speed else speed) + safe_set.drift
    reach = safe_set.standstill_gap + fastest * (
        2.0 * safe_set.step + 0.5 * fastest / safe_set.braking
    )
    binding = None
    for constraint in constraints:
        safe = constraint.safe_speed(safe_set, x, speed, wanted, reach)
        if safe < wanted:
            wanted, binding = safe, constraint
    return wanted, binding
