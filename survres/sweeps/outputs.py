"""From points to the variables of a dataset. A point's values depend on that point alone."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.variables import VARIABLES, Status, stored_variables
from survres.model.cases import Case, build_case, with_defaults
from survres.model.errors import InputError
from survres.sweeps.grid import shapes_a_law

_ALWAYS = ("p_surv", "error", "status")
_SIMULATED = ("p_simulated", "p_simulated_stderr", "p_simulated_undecided")

Values = dict[str, np.ndarray]


def point_seed(seed: int, point: Mapping[str, Any]) -> int:
    """A seed from a point's values, so that it is the same in any grid that holds the point."""
    values = {
        name: value if isinstance(value, str) else (float(value) + 0.0).hex()
        for name, value in with_defaults(point).items()
        if name != "cells"
    }
    digest = hashlib.sha256(json.dumps([seed, values], sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def evaluate(
    columns: Mapping[str, Any], outputs: Sequence[str], tol: float, seed: int, lineages: int
) -> Values:
    """Every variable of `stored_variables(outputs)`, one value a point.

    `columns` maps parameters to scalars or to 1-D arrays of one length. A point that fails is
    marked in `status`. An approximation is NaN where it does not apply, which is no failure.
    """
    from survres.solver import SOLVER_OUTPUTS

    size = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    values = {name: np.full(size, math.nan) for name in stored_variables(outputs)}
    solved = np.zeros(size, bool)
    _solve(columns, [name for name in outputs if name in SOLVER_OUTPUTS], tol, values, solved)
    others = [name for name in outputs if name not in (*SOLVER_OUTPUTS, *_ALWAYS)]
    for row in range(size) if others else ():
        point = {name: np.asarray(value).item() for name, value in _rows(columns, row).items()}
        for name in others:
            try:
                for variable, value in _other_output(name, point, seed, lineages).items():
                    values[variable][row] = value
            except (InputError, ArithmeticError):
                solved[row] = False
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
    order = sorted(axes, key=lambda name: not shapes_a_law(name))  # the laws' shapes vary slowest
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


def _other_output(name: str, point: dict[str, Any], seed: int, lineages: int) -> dict[str, float]:
    case = build_case(point)
    if name == "p_simulated":
        return _simulate(case, point_seed(seed, point), lineages)
    from survres.theory import APPROXIMATIONS

    try:
        return {name: APPROXIMATIONS[name](case)}
    except InputError:
        return {}


def _simulate(case: Case, seed: int, lineages: int) -> dict[str, float]:
    from survres.simulator import simulate

    result = simulate(case.treatment, lineages=lineages, seed=seed, age=case.age, phase=case.phase)
    return dict(zip(_SIMULATED, (result.p_surv, result.stderr, result.undecided), strict=True))
