"""The evaluator's calls that the manual shows under `survres.solver`."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from survres.datasets.variables import OF_FATES, OF_GROWTH, VARIABLES, Status, Work
from survres.evaluation.points import evaluate
from survres.evaluation.problem import Problem
from survres.evaluation.templates import PAPER
from survres.solver.solution import solve

SOLVER_OUTPUTS = (
    *("p_surv", "error", *OF_GROWTH, *OF_FATES),
    *("drug_growth_rate", "p_two_generations", "p_eradicate"),
)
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
    names = dict.fromkeys(["p_surv", "error", *(x for x in outputs if x in SOLVER_OUTPUTS)])
    found = evaluate(Problem(PAPER, tuple(names), tol), columns)
    return {name: found[name] for name in names} | {"converged": found["status"] == Status.SOLVED}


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
    drug = {"mean_division": 1.0, "cv2_division": 1.0, "mean_death": 2.0, "cv2_death": 1.0}
    point = drug | {"t_on": 1.0, "time": 1.0}
    for parameters in (point, drug):
        solve(PAPER.build(parameters))
    # The other outputs load their kernels by answering one small question.
    left_out = (Work.SURVIVAL, Work.APPROXIMATION, Work.SIMULATION)
    asked = tuple(x for x in outputs if x in PAPER.outputs and VARIABLES[x].work not in left_out)
    # Counts have kernels of their own for cells that age, and for a treatment that stays the same.
    for parameters in (point | {"cv2_division": 0.5}, drug | {"time": 1.0}):
        evaluate(Problem(PAPER, asked), parameters, only_asked=True)
