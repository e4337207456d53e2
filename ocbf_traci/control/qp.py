"""The QP of one vehicle at one step, and its closed-form solution.

minimise    ½(u − u_ref)² + slack_weight·e²        over u and e
subject to  clf_slope·u + clf_offset ≤ e           the CLF
            factor·u ≤ bound                       for each named row
            u_min ≤ u ≤ u_max
"""

from collections.abc import Callable
from dataclasses import dataclass, field

Row = tuple[str, float, float]  # name, factor, bound
# The control, and the name of the row that binds it: "" for none.
Solution = tuple[float, str]
INFEASIBLE = "infeasible"


@dataclass(slots=True)
class Problem:
    u_min: float
    u_max: float
    slack_weight: float
    u_ref: float = 0.0
    clf_slope: float = 0.0
    clf_offset: float = 0.0
    rows: list[Row] = field(default_factory=list)


Solver = Callable[[Problem], Solution]


def solve_exact(problem: Problem) -> Solution:
    """The best e is max(0, CLF), which leaves a convex function of u on an interval.

    Where the rows cannot all be met, the one that asks for the least acceleration is kept, as far
    as the vehicle can brake.
    """
    low, high = problem.u_min, problem.u_max
    low_name, high_name = "u_min", "u_max"
    for name, factor, bound in problem.rows:
        if factor > 0.0:
            if bound < high * factor:
                high, high_name = bound / factor, name
        elif factor < 0.0:
            if bound < low * factor:
                low, low_name = bound / factor, name
        elif bound < 0.0:
            return problem.u_min, INFEASIBLE
    if low > high:
        return max(problem.u_min, high), INFEASIBLE
    u, slope, offset = problem.u_ref, problem.clf_slope, problem.clf_offset
    if slope * u + offset > 0.0:
        pull = 2.0 * problem.slack_weight * slope
        u = (u - pull * offset) / (1.0 + pull * slope)
    if u > high:
        return high, high_name
    if u < low:
        return low, low_name
    return u, ""
