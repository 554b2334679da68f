"""The values of a box of points, which has every combination of its axes' values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.store import fill_value
from survres.datasets.variables import VARIABLES, stored_variables
from survres.evaluation.isolation import REASON
from survres.evaluation.points import Values, evaluate
from survres.evaluation.problem import Problem


def not_computed(shape: Sequence[int], outputs: Sequence[str]) -> Values:
    """The values of a box of points before any is solved."""
    dtypes = {name: VARIABLES[name].dtype for name in stored_variables(outputs)}
    values = {name: np.full(shape, fill_value(dtype), dtype) for name, dtype in dtypes.items()}
    return values | {REASON: np.full(shape, "", object)}


def columns_of(axes: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    """The parameters at some flat indices into the box."""
    index = np.unravel_index(rows, [len(axis) for axis in axes.values()]) if axes else ()
    return {name: axes[name][at] for name, at in zip(axes, index, strict=True)}


def evaluate_box(
    problem: Problem, axes: Mapping[str, np.ndarray], constants: Mapping[str, Any]
) -> Values:
    """`evaluate` on the whole box, as arrays with one dimension an axis."""
    shape = [len(axis) for axis in axes.values()]
    values = evaluate(problem, {**constants, **columns_of(axes, np.arange(math.prod(shape)))})
    return {name: column.reshape(shape) for name, column in values.items()}
