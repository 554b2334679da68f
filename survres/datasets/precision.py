"""How well each variable's values are known, so that nothing shows more than that."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from survres.datasets.variables import VARIABLES, Accuracy, measures_in
from survres.model.ranges import SMALLEST_PROBABILITY

_FATES_ERROR = 1e-11  # a newborn's fates come from the finest rows, whatever the tolerance


class Precision(NamedTuple):
    """An error is at most `absolute`, and at most `relative` times max(|value|, `floor`)."""

    absolute: float
    relative: float
    floor: float

    def at(self, value: float) -> float:
        """The error that a value may have. Below that of 0, values cannot be told from 0."""
        return min(self.absolute, self.relative * max(abs(value), self.floor))


def _least(spec: Mapping[str, Any], name: str) -> float:
    """A parameter's least value, whether it is one number, a list or a range. 1 if it has none."""
    given = spec.get("parameters", {}).get(name)
    if isinstance(given, Mapping):
        given = given.get("linear") or given.get("log")
    numbers = [
        x for x in (given if isinstance(given, list) else [given]) if type(x) in (int, float)
    ]
    return min(numbers, default=1.0) or 1.0


def _accuracy_of(name: str) -> Accuracy:
    """A variable that a user has added to a dataset is taken to be within `tol`."""
    return VARIABLES[name].accuracy if name in VARIABLES else Accuracy.ABSOLUTE


def promised(name: str, spec: Mapping[str, Any]) -> Precision:
    """What the tolerances of a resolved spec allow for a variable.

    >>> spec = {"tol": 1e-6, "rtol": 1e-3}
    >>> promised("p_surv", spec).at(0.5), promised("mean_cells", spec).at(2e6)
    (1e-06, 2000.0)
    """
    tol, rtol = spec.get("tol") or 0.0, spec.get("rtol")
    accuracy = Accuracy.RELATIVE if name in measures_in(spec) else _accuracy_of(name)
    if not tol or accuracy is Accuracy.NONE:
        return Precision(0.0, 0.0, 0.0)
    if accuracy is Accuracy.RELATIVE:
        return Precision(math.inf, rtol or tol, 0.0)
    if accuracy is Accuracy.RATE:  # a general model's cell cycle is not known here
        return Precision(
            math.inf, tol, 1.0 if "model" in spec else 1 / _least(spec, "mean_division")
        )
    if accuracy is Accuracy.PROBABILITY and rtol:
        return Precision(tol, rtol, SMALLEST_PROBABILITY)
    if accuracy is Accuracy.ERADICATION:  # one cell's chance to the power of their number
        return Precision(tol, 1.0, tol ** _least(spec, "cells"))
    error = _FATES_ERROR if accuracy is Accuracy.FATE else tol
    return Precision(error, 1.0, error)


def error_of(name: str, value: float, spec: Mapping[str, Any]) -> float:
    """The error that one value may have. `spec` is resolved, with one number of cells."""
    if _accuracy_of(name) is not Accuracy.ERADICATION:
        return promised(name, spec).at(value)
    # It is (1 − p)^N, where p is relatively accurate down to 1/N.
    tol, cells = spec["tol"], _least(spec, "cells")
    each = value ** (1 / cells)
    return float(min(tol, tol * max(cells * (1 - each), 1.0) * value / each) if each else tol)
