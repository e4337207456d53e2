"""The QP of one vehicle at one step, solved in closed form or, as a reference, by cvxpy.

minimise    ½(u − u_ref)² + slack_weight·e²        over u and e
subject to  clf_slope·u + clf_offset ≤ e           the CLF
            factor·u ≤ bound                       for each named row
            u_min ≤ u ≤ u_max
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from ocbf_traci.errors import InputError, RunError

Row = tuple[str, float, float]  # name, factor, bound
# The control, and the name of the row that binds it: "" for none.
Solution = tuple[float, str]
INFEASIBLE = "infeasible"
ACTIVE_MPS2 = 1e-5


@dataclass(slots=True)
class Problem:
    """One step's quadratic program, in the acceleration and the CLF's slack."""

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
    u = unbounded(problem.u_ref, problem.clf_slope, problem.clf_offset, problem.slack_weight)
    if u > high:
        return high, high_name
    if u < low:
        return low, low_name
    return u, ""


def unbounded(u_ref: float, clf_slope: float, clf_offset: float, slack_weight: float) -> float:
    """The best control if there were no rows and no bounds."""
    if clf_slope * u_ref + clf_offset <= 0.0:
        return u_ref
    pull = 2.0 * slack_weight * clf_slope
    return (u_ref - pull * clf_offset) / (1.0 + pull * clf_slope)


def solver_named(name: str) -> Solver:
    if name == "exact":
        return solve_exact
    if find_spec(name) is None:
        raise InputError(
            f"The solver {name} is not installed (ecos has no wheel for some Pythons). "
            f"Use --solver clarabel or exact, or run: pip install {name}"
        )
    return ConicSolver(name.upper())


class ConicSolver:
    """Keeps one parametrised cvxpy problem for each number of rows."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._compiled: dict[int, Any] = {}

    def __call__(self, problem: Problem) -> Solution:
        import cvxpy as cp

        rows = [("u_max", 1.0, problem.u_max), ("u_min", -1.0, -problem.u_min)]
        rows += [_scaled(row, problem) for row in problem.rows]
        if len(rows) not in self._compiled:
            self._compiled[len(rows)] = _compile(len(rows))
        compiled = self._compiled[len(rows)]
        root = (2 * problem.slack_weight) ** 0.5
        values = {
            "u_ref": problem.u_ref,
            "slope": root * problem.clf_slope,
            "offset": root * problem.clf_offset,
            "factors": [factor for _, factor, _ in rows],
            "bounds": [bound for _, _, bound in rows],
        }
        for name, value in values.items():
            compiled.param_dict[name].value = value
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "inaccurate" is still far finer than a step
            try:
                compiled.solve(solver=self._name)
            except cp.SolverError as error:
                raise RunError(f"{self._name} failed on {problem}. Use --solver exact.") from error
        if compiled.status.startswith("infeasible"):
            return solve_exact(problem)[0], INFEASIBLE
        u = float(compiled.var_dict["u"].value)
        active = (name for name, factor, bound in rows if bound - factor * u < ACTIVE_MPS2)
        return u, next(active, "")


def _scaled(row: Row, problem: Problem) -> Row:
    """The same row with a factor of ±1 and a modest bound; a cubic bound can reach 1e7."""
    name, factor, bound = row
    if factor == 0:
        return name, 0.0, 1.0 if bound >= 0 else -1.0
    span = 1 + max(problem.u_max, -problem.u_min)
    return name, factor / abs(factor), max(-span, min(span, bound / abs(factor)))


def _compile(rows: int) -> Any:
    """The slack is scaled so that the cost is half a squared norm. The norm is minimised."""
    import cvxpy as cp

    u, slack = cp.Variable(name="u"), cp.Variable(name="slack")
    u_ref, slope, offset = (cp.Parameter(name=name) for name in ("u_ref", "slope", "offset"))
    factors, bounds = (cp.Parameter(rows, name=name) for name in ("factors", "bounds"))
    return cp.Problem(
        cp.Minimize(cp.norm(cp.hstack([u - u_ref, slack]))),
        [slope * u + offset <= slack, factors * u <= bounds],
    )
