"""From points to the variables of a dataset. A point's values depend on that point alone."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from survres.datasets.store import fill_value
from survres.datasets.variables import AT_A_TIME, VARIABLES, Status, stored_variables
from survres.model.cases import with_defaults
from survres.sweeps.isolation import REASON, UNEXPLAINED, isolate, mark

#: In the paper's model, the outputs that go the way of a general model's: always, and with rtol.
_ENQUIRED, _ENQUIRED_WITH_RTOL = (*AT_A_TIME, "p_relapse"), ("p_surv", "p_eradicate")
_UNSIMULATED = ("cells", "time")  # parameters on which a simulated survival does not depend

Values = dict[str, np.ndarray]


def filled_in(parameters: Mapping[str, Any], model: str | None) -> dict[str, Any]:
    """The parameters with their defaults. `model` is a `model:` block as JSON, if there is one."""
    if model is None:
        return with_defaults(parameters)
    return {"age": 0.0, "phase": 0.0, "type": next(iter(json.loads(model)["types"])), **parameters}


def point_seed(seed: int, point: Mapping[str, Any], model: str | None = None) -> int:
    """A seed from a point's values, so that it is the same in any grid that holds the point."""
    values = {
        name: value if isinstance(value, str) else (float(value) + 0.0).hex()
        for name, value in filled_in(point, model).items()
        if name not in _UNSIMULATED
    }
    digest = hashlib.sha256(json.dumps([seed, values], sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def evaluate(
    columns: Mapping[str, Any],
    outputs: Sequence[str],
    tol: float,
    seed: int,
    lineages: int,
    model: str | None = None,
    rtol: float | None = None,
    counting: Sequence[str] | None = None,
    only_asked: bool = False,
) -> Values:
    """Every variable of `stored_variables(outputs)`, one value a point, and their `REASON`.

    `columns` maps parameters to scalars or to 1-D arrays of one length. A point that fails, with
    whatever exception, is marked in `status`. An approximation is NaN where it does not apply,
    which is no failure.
    With `only_asked`, a general model's p_surv is solved only if it is among the outputs.
    """
    from survres.sweeps import model_outputs

    size = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    values = {name: np.full(size, math.nan) for name in stored_variables(outputs)}
    reasons, enquired = np.full(size, "", object), set(outputs)
    if model is None:
        enquired &= {*_ENQUIRED, *(_ENQUIRED_WITH_RTOL if rtol else ())}
        own = [name for name in outputs if name not in enquired]
        _fill_for_the_paper(columns, own, tol, values, reasons)
    if enquired or model is not None:
        settings = {"tol": tol, "rtol": rtol, "counting": counting}
        with_survival = model is not None and not only_asked
        model_outputs.fill(columns, enquired, values, reasons, model, with_survival, **settings)
    if "p_simulated" in outputs:
        _fill_simulated(columns, seed, lineages, model, values, reasons)
    values["status"] = np.where(reasons == "", Status.SOLVED, Status.NOT_CONVERGED)
    return {name: x.astype(VARIABLES[name].dtype) for name, x in values.items()} | {REASON: reasons}


def not_computed(shape: Sequence[int], outputs: Sequence[str]) -> Values:
    """The values of a box of points before any is solved."""
    dtypes = {name: VARIABLES[name].dtype for name in stored_variables(outputs)}
    values = {name: np.full(shape, fill_value(dtype), dtype) for name, dtype in dtypes.items()}
    return values | {REASON: np.full(shape, "", object)}


def columns_of(axes: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    """The parameters at some flat indices into the box of all combinations of the axes' values."""
    index = np.unravel_index(rows, [len(axis) for axis in axes.values()]) if axes else ()
    return {name: axes[name][at] for name, at in zip(axes, index, strict=True)}


def evaluate_box(
    axes: Mapping[str, np.ndarray], constants: Mapping[str, Any], **settings: Any
) -> Values:
    """`evaluate` on every combination of the axes' values, as arrays with one dimension an axis."""
    shape = [len(axis) for axis in axes.values()]
    values = evaluate({**constants, **columns_of(axes, np.arange(math.prod(shape)))}, **settings)
    return {name: column.reshape(shape) for name, column in values.items()}


def _rows(columns: Mapping[str, Any], rows: np.ndarray) -> dict[str, Any]:
    return {name: column[rows] if np.ndim(column) else column for name, column in columns.items()}


def _points(columns: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    lists = [np.broadcast_to(column, size).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)] or [{}] * size


def _fill_for_the_paper(
    columns: Mapping[str, Any], outputs: list[str], tol: float, values: Values, reasons: np.ndarray
) -> None:
    from survres.solver import SOLVER_OUTPUTS, solve_points
    from survres.theory.points import APPROXIMATIONS, approximate

    exact = [name for name in outputs if name in SOLVER_OUTPUTS]
    approximations = [name for name in outputs if name in APPROXIMATIONS]

    def solve(rows: np.ndarray) -> None:
        result = solve_points(_rows(columns, rows), tol, exact)
        mark(reasons, rows[~result["converged"]], UNEXPLAINED)
        for name in {"p_surv", "error", *exact}:
            values[name][rows] = result[name]

    def estimate(rows: np.ndarray) -> None:
        found, sound = approximate(_rows(columns, rows), len(rows), approximations)
        mark(reasons, rows[~sound], UNEXPLAINED)
        for name, column in found.items():
            values[name][rows] = column

    each_alone = np.arange(len(reasons))[:, None]
    isolate(solve, each_alone, reasons)
    if approximations:
        isolate(estimate, each_alone, reasons)


def simulate_point(point: Mapping[str, Any], model: str | None, lineages: int, seed: int) -> Any:
    """The `Simulation` of a point's ancestor."""
    from survres.simulator.survival import simulate_unchecked
    from survres.sweeps.model_outputs import treatment_at

    age, phase, type = point.get("age", 0.0), point.get("phase", 0.0), point.get("type")
    return simulate_unchecked(treatment_at(point, model), lineages, seed, age, phase, type=type)


def simulated_variables(run: Any) -> dict[str, float]:
    """What a dataset holds of a `Simulation`."""
    return {
        "p_simulated": run.p_surv,
        "p_simulated_stderr": run.stderr,
        "p_simulated_undecided": run.undecided,
    }


def _fill_simulated(
    columns: Mapping[str, Any],
    seed: int,
    lineages: int,
    model: str | None,
    values: Values,
    reasons: np.ndarray,
) -> None:
    """Points that have one seed have one ancestor, which is simulated once."""
    from survres.solver.batch.queries import groups

    points = _points(columns, len(reasons))

    def simulate(own_seed: int, rows: np.ndarray) -> None:
        run = simulate_point(points[rows[0]], model, lineages, own_seed)
        for name, value in simulated_variables(run).items():
            values[name][rows] = value

    for (own_seed,), rows in groups(np.array([point_seed(seed, x, model) for x in points])):
        isolate(partial(simulate, own_seed), [rows], reasons)
