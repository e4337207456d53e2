"""The same QP through cvxpy, as a reference for the closed form."""

import warnings
from importlib.util import find_spec
from typing import Any

from ocbf_traci.control.qp import INFEASIBLE, Problem, Row, Solution, Solver, solve_exact
from ocbf_traci.errors import InputError, RunError

ACTIVE_MPS2 = 1e-5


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
