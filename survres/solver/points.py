"""Many points of a sweep at once. Each point's values depend on that point alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.cases import Case, build_case, with_defaults
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import FAMILIES, Gamma
from survres.model.schedules import Environment, on_off
from survres.solver import timeline
from survres.solver.adaptive import DEEPEST, solve_timelines
from survres.solver.ancestors import first_accuracy
from survres.solver.constant import ConstantSolution
from survres.solver.horizons import p_generations
from survres.solver.questions import Solution
from survres.solver.solutions import prepare, solve

_under_drug = lru_cache(maxsize=256)(ConstantSolution)


def _of_the_drug(name: str) -> Callable[[Case, Solution], float]:
    return lambda case, solution: getattr(_under_drug(case.drug, solution.tol), name)


_EXTRAS: dict[str, Callable[[Case, Solution], float]] = {
    "growth_rate": lambda case, solution: solution.growth_rate,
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
        _solve_together(full, tol, result["p_surv"], result["error"])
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


def _records(
    shelf: timeline.Shelf, full: Mapping[str, Any], pattern: str, doses: NDArray[Any]
) -> NDArray[Any]:
    """One law's LAW record at each point. A law that cannot be tabulated gets an infinite rate."""
    records = np.array([shelf.record(None)] * len(doses), timeline.LAW)
    if pattern.format("mean") not in full:
        return records
    means, *shapes = (full[pattern.format(name)] for name in ("mean", "family", "cv2", "weight"))
    keys = list(zip(*(column.tolist() for column in (*shapes, doses)), strict=True))
    known = {}
    for family, cv2, weight, dose in set(keys):
        try:
            record = shelf.record(FAMILIES[family](1.0, cv2, weight), dose)
        except ConvergenceError:
            record = (*shelf.record(None)[:-1], math.inf)
        known[family, cv2, weight, dose] = record
    records = np.array([known[key] for key in keys], timeline.LAW)
    means = np.where(records["weight"] > 0, means, 1.0)
    records["mean"], records["log_mean"] = means, np.log(means)
    records["sd"] *= means
    records["rate"] /= means
    return records


def _solve_together(full: Mapping[str, Any], tol: float, values: Any, errors: Any) -> None:
    """Solve the ordinary on/off points in one compiled call. The others keep an error of NaN."""
    shelf, ones = timeline.Shelf(first_accuracy(tol)), np.ones(len(values))
    laws = np.empty((len(values), 2, 2), timeline.LAW)
    for kind, prefix in enumerate(("", "off_")):
        doses = ones if prefix else full["dose"]
        laws[:, kind, timeline.DIVISION] = _records(shelf, full, prefix + "{}_division", ones)
        laws[:, kind, timeline.DEATH] = _records(shelf, full, prefix + "{}_death", doses)
    lengths = np.column_stack([full["t_on"], full["t_off"]]).astype(float)
    bounds = np.column_stack([0 * ones, lengths.cumsum(axis=1)])
    divisions, deaths = laws[..., timeline.DIVISION], laws[..., timeline.DEATH]
    ordinary = (np.diff(bounds) > 0).all(axis=1) & np.isfinite(laws["rate"]).all(axis=(1, 2))
    ordinary &= (divisions["table"] >= 0).all(axis=1) & (deaths["weight"] > 0).any(axis=1)
    ordinary &= (laws[:, 0] != laws[:, 1]).any(axis=1)
    rows = np.flatnonzero(ordinary)
    rows = rows[(divisions["rate"][rows] * lengths[rows]).sum(axis=1) < DEEPEST - 1]
    periods = bounds[rows, 2]
    times = timeline.fold(full["phase"][rows].astype(float), periods)[:, None].copy()
    ages = full["age"][rows].astype(float)[:, None].copy()
    settings = (timeline.PERIODIC, 0.0, shelf.accuracy, float(tol), 1.0, 0.0)
    arrays = bounds[rows], np.arange(2), laws[rows], shelf.pieces()
    found = solve_timelines(*arrays, settings, periods, times, ages)[:, :, 0]
    final = (found[:, 1] <= tol) | np.isinf(found[:, 1])  # the rest need finer rows
    values[rows[final]], errors[rows[final]] = found[final].T


def warm_up(outputs: Sequence[str] = ()) -> None:
    """Compile the solver now, or load it from disk, so that the first solve does not wait.

    Args:
        outputs: Names from `SOLVER_OUTPUTS` whose compiled code will be needed too.

    Examples:
        >>> from survres.solver import warm_up
        >>> warm_up(["growth_rate"])
    """
    drug = Environment(Gamma(1.0, 1.0), Gamma(2.0, 1.0))
    solution = solve(on_off(drug, 1.0))
    solve(drug)
    if "growth_rate" in outputs:
        _ = solution.growth_rate
    if "p_two_generations" in outputs:
        p_generations(solution.treatment, 2)
