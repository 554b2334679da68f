"""The values of a box of points, which has every combination of its dimensions' positions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.dimensions import Dimensions, columns_of, shape_of
from survres.datasets.store import fill_value
from survres.evaluation.isolation import REASON
from survres.evaluation.points import Values, evaluate
from survres.evaluation.problem import Problem


def not_computed(shape: Sequence[int], problem: Problem) -> Values:
    """The values of a box of points before any is solved."""
    dtypes = {name: variable.dtype for name, variable in problem.variables.items()}
    values = {name: np.full(shape, fill_value(dtype), dtype) for name, dtype in dtypes.items()}
    return values | {REASON: np.full(shape, "", object)}


def evaluate_box(problem: Problem, box: Dimensions, constants: Mapping[str, Any]) -> Values:
    """`evaluate` on the whole box, as arrays of its shape."""
    shape = shape_of(box)
    values = evaluate(problem, {**constants, **columns_of(box, np.arange(math.prod(shape)))})
    return {name: column.reshape(shape) for name, column in values.items()}
