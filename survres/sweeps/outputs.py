"""From points to the variables of a dataset. A point's values depend on that point alone."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME, VARIABLES, Status, stored_variables
from survres.model.cases import with_defaults
from survres.model.errors import InputError
from survres.sweeps.grid import law_shapers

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
    """Every variable of `stored_variables(outputs)`, one value a point.

    `columns` maps parameters to scalars or to 1-D arrays of one length. A point that fails is
    marked in `status`. An approximation is NaN where it does not apply, which is no failure.
    With `only_asked`, a general model's p_surv is solved only if it is among the outputs.
    """
    from survres.sweeps import model_outputs

    size = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    values = {name: np.full(size, math.nan) for name in stored_variables(outputs)}
    solved, enquired = np.ones(size, bool), set(outputs)
    if model is None:
        enquired &= {*_ENQUIRED, *(_ENQUIRED_WITH_RTOL if rtol else ())}
        own = [name for name in outputs if name not in enquired]
        _fill_for_the_paper(columns, own, tol, values, solved)
    if enquired or model is not None:
        settings = {"tol": tol, "rtol": rtol, "counting": counting}
        with_survival = model is not None and not only_asked
        model_outputs.fill(columns, enquired, values, solved, model, with_survival, **settings)
    if "p_simulated" in outputs:
        _fill_simulated(columns, seed, lineages, model, values, solved)
    values["status"] = np.where(solved, Status.SOLVED, Status.NOT_CONVERGED)
    return {name: column.astype(VARIABLES[name].dtype) for name, column in values.items()}


def evaluate_box(
    axes: Mapping[str, np.ndarray],
    constants: Mapping[str, Any],
    known: Values | None = None,
    **settings: Any,
) -> Values:
    """`evaluate` on every combination of the axes' values, as arrays with one dimension an axis.

    `known` is such a result in which only some points are computed. They are not solved again.
    """
    shaping = law_shapers(axes, settings.get("model"))
    order = sorted(axes, key=lambda name: name not in shaping)  # the laws' shapes vary slowest
    mesh = np.meshgrid(*(axes[name] for name in order), indexing="ij")
    columns = {name: values.ravel() for name, values in zip(order, mesh, strict=True)}
    shape = [len(axes[name]) for name in order]
    forth, back = [list(axes).index(name) for name in order], [order.index(name) for name in axes]
    if known is None:
        values = evaluate({**constants, **columns}, **settings)
    else:
        values = {name: box.transpose(forth).flatten() for name, box in known.items()}
        rows = np.flatnonzero(values["status"] == Status.NOT_COMPUTED)
        for name, column in evaluate({**constants, **_rows(columns, rows)}, **settings).items():
            values[name][rows] = column
    return {name: column.reshape(shape).transpose(back) for name, column in values.items()}


def _rows(columns: Mapping[str, Any], rows: int | slice | np.ndarray) -> dict[str, Any]:
    return {name: column[rows] if np.ndim(column) else column for name, column in columns.items()}


def _solve(
    columns: Mapping[str, Any], outputs: list[str], tol: float, values: Values, solved: np.ndarray
) -> None:
    """Fill `values` and `solved`. A point that the solver refuses is found by halving."""
    from survres.solver import solve_points

    try:
        result = solve_points(columns, tol, outputs)
    except (InputError, ArithmeticError, np.linalg.LinAlgError):
        half = len(solved) // 2
        for part in (slice(half), slice(half, None)) if half else ():
            _solve(_rows(columns, part), outputs, tol, _rows(values, part), solved[part])
        return
    solved[:] = result["converged"]
    for name in {"p_surv", "error", *outputs}:
        values[name][:] = result[name]


def _points(columns: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    lists = [np.broadcast_to(column, size).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)] or [{}] * size


def _fill_for_the_paper(
    columns: Mapping[str, Any], outputs: list[str], tol: float, values: Values, solved: np.ndarray
) -> None:
    from survres.solver import SOLVER_OUTPUTS
    from survres.theory.points import APPROXIMATIONS, approximate

    solved[:] = False
    _solve(columns, [name for name in outputs if name in SOLVER_OUTPUTS], tol, values, solved)
    if approximations := [name for name in outputs if name in APPROXIMATIONS]:
        found, sound = approximate(columns, len(solved), approximations)
        values.update(found)
        solved &= sound


def simulate_point(point: Mapping[str, Any], model: str | None, lineages: int, seed: int) -> Any:
    """The `Simulation` of a point's ancestor."""
    from survres.simulator import simulate
    from survres.sweeps.model_outputs import treatment_at

    age, phase, type = point.get("age", 0.0), point.get("phase", 0.0), point.get("type")
    return simulate(treatment_at(point, model), lineages, seed, age, phase, type=type)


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
    solved: np.ndarray,
) -> None:
    """Points that have one seed have one ancestor, which is simulated once."""
    points = _points(columns, len(solved))
    seeds = np.array([point_seed(seed, point, model) for point in points])
    for own_seed, first in zip(*np.unique(seeds, return_index=True), strict=True):
        try:
            run = simulate_point(points[first], model, lineages, int(own_seed))
        except (InputError, ArithmeticError):
            solved[seeds == own_seed] = False
            continue
        for name, value in simulated_variables(run).items():
            values[name][seeds == own_seed] = value
