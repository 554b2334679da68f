"""Many points of a sweep at once. Each point's values depend on that point alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.cases import Case, build_case, with_defaults
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Gamma
from survres.model.schedules import Environment, on_off
from survres.solver.batch.on_off import solve_together
from survres.solver.batch.queries import QueryBatch
from survres.solver.generations import p_generations
from survres.solver.solution import ConstantSolution, Solution, prepare, solve

_under_drug = lru_cache(maxsize=256)(ConstantSolution)


def _of_the_drug(name: str) -> Callable[[Case, Solution], float]:
    return lambda case, solution: getattr(_under_drug(case.drug, solution.tol), name)


_EXTRAS: dict[str, Callable[[Case, Solution], float]] = {
    "growth_rate": lambda case, solution: solution.growth_rate,
    "growth_rate_error": lambda case, solution: solution.growth_rate_error,
    "nu_division": _of_the_drug("nu_division"),
    "nu_death": _of_the_drug("nu_death"),
    "nu_persistence": _of_the_drug("nu_persistence"),
    "drug_growth_rate": _of_the_drug("growth_rate"),
    "p_two_generations": lambda case, solution: p_generations(
        case.treatment, 2, solution.tol, case.age, case.phase
    ),
    "p_eradicate": lambda case, solution: solution.eradication(case.cells, case.off, case.phase),
}
SOLVER_OUTPUTS = ("p_surv", "error", *_EXTRAS)
"""The names of the outputs that `solve_points` can compute.

Examples:
    >>> from survres.solver import SOLVER_OUTPUTS
    >>> "growth_rate" in SOLVER_OUTPUTS, "p_simulated" in SOLVER_OUTPUTS
    (True, False)
"""


def solve_points(
    columns: Mapping[str, Any], tol: float, outputs: Sequence[str] = ()
) -> dict[str, NDArray[Any]]:
    """Solve many points in this process, as one block of a sweep does.

    It expects valid parameters. `run_sweep` checks them first, and is the usual way in.

    Args:
        columns: The parameters, under the names and in the units that a spec has. Each is one
            value for all the points, or a flat NumPy array with a value for each.
        tol: The largest absolute error allowed in a probability.
        outputs: Further names from `SOLVER_OUTPUTS` to compute.

    Returns:
        An array for `p_surv`, `error`, `converged` and each of `outputs`. What fails at a point
            is NaN there, and makes `converged` false.

    Examples:
        >>> import numpy as np
        >>> from survres.solver import solve_points
        >>> laws = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": 1e-3}
        >>> solve_points({"t_on": np.array([1.8, 2.2]), **laws}, tol=1e-6)["p_surv"].round(3)
        array([0.754, 0.613])
    """
    size = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    extras = [name for name in outputs if name in _EXTRAS]
    result = {name: np.full(size, math.nan) for name in ("p_surv", "error", *extras)}
    converged = np.ones(size, bool)
    full = {name: np.broadcast_to(value, size) for name, value in with_defaults(columns).items()}
    if "t_on" in full and "cycles" not in full:
        solve_together(full, tol, result["p_surv"], result["error"])
    for row in range(size) if extras else np.flatnonzero(np.isnan(result["error"])):
        point = {name: np.broadcast_to(value, size)[row].item() for name, value in columns.items()}
        try:
            case = build_case(point)
            solution = prepare(case.treatment, tol)
            if math.isnan(result["error"][row]):
                answer = solution.survival_and_error(case.age, case.phase)
                result["p_surv"][row], result["error"][row] = answer
            for name in extras if math.isfinite(result["error"][row]) else ():
                result[name][row] = _EXTRAS[name](case, solution)
        except (ConvergenceError, InputError):
            converged[row] = False
    converged &= np.isfinite(result["error"])
    result["error"][np.isinf(result["error"])] = math.nan
    return {**result, "converged": converged}


def warm_up(outputs: Sequence[str] = ()) -> None:
    """Compile the solver now, or load it from disk, so that the first solve does not wait.

    Args:
        outputs: Names of a sweep's outputs whose compiled code will be needed too.

    Examples:
        >>> from survres.solver import warm_up
        >>> warm_up(["growth_rate"])
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1, 1), death=sr.Gamma(2, 1))
        >>> round(sr.solve(sr.on_off(drug, t_on=1, t_off=1)).growth_rate, 4)
        0.75
    """
    drug = Environment(Gamma(1.0, 1.0), Gamma(2.0, 1.0))
    schedule = on_off(drug, 1.0)
    solution = solve(schedule)
    solve(drug)
    if "growth_rate" in outputs or "growth_rate_error" in outputs:
        _ = solution.growth_rate
    if "p_two_generations" in outputs:
        p_generations(schedule, 2)
    if "p_alive" in outputs or "mean_cells" in outputs:
        QueryBatch(schedule, {"time": np.ones(1)}, 1, solution.tol).p_alive()
