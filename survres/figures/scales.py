"""Whether a variable is drawn on a logarithmic scale, and how far down that scale reaches."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.datasets.variables import UNDER_RTOL
from survres.model.errors import InputError
from survres.model.ranges import SMALLEST_PROBABILITY

SCALES = ("auto", "linear", "log")
# A linear scale hides values under this share of the largest. If so many of them are, and they
# span so large a ratio, the scale is logarithmic. A line that falls evenly to 0 has far fewer.
_HIDDEN, _MANY_HIDDEN, _LEAST_RATIO = 0.02, 0.15, 100.0
_CLEAR_OF_FLOOR = 1e3  # times the floor: values so large leave enough to see without those below it


class LogRange(NamedTuple):
    """The ends of a logarithmic scale, and what a reader must know of it."""

    low: float
    high: float
    note: str


def spec_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """What a dataset says of its sweep. Nothing, if it says nothing that can be read."""
    try:
        return dict(json.loads(attributes["spec"]))
    except (KeyError, TypeError, ValueError):
        return {}


def check_scale(scale: str | None) -> str:
    """The scale that was asked for."""
    if scale is not None and scale not in SCALES:
        raise InputError(f"scale must be one of {', '.join(SCALES)}, but got {scale!r}.")
    return scale or "auto"


def log_range(values: NDArray[Any], var: str, spec: Mapping[str, Any]) -> LogRange | None:
    """The logarithmic scale for a variable's values, or None if they can have none."""
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size or (values < 0).any():
        return None
    floor, note = 0.0, ""
    if var in UNDER_RTOL:
        floor = SMALLEST_PROBABILITY if spec.get("rtol") else spec.get("tol", 0.0)
    low, high = float(positive.min()), float(positive.max())
    if low < floor:
        remedy = "" if spec.get("rtol") else " Set rtol to resolve them."
        note = f"Values below {floor:g} are within the tolerance of 0.{remedy}"
        low = floor if high > _CLEAR_OF_FLOOR * floor else low
    return LogRange(low, high, note) if low < high else LogRange(low / 10, high * 10, note)


def choose_scale(
    values: NDArray[Any], var: str, spec: Mapping[str, Any], scale: str | None = None
) -> LogRange | None:
    """The logarithmic scale to use, or None for a linear one.

    >>> choose_scale(np.geomspace(1, 1e6), "mean_cells", {})
    LogRange(low=1.0, high=1000000.0, note='')
    >>> choose_scale(np.linspace(0, 1, 1000), "p_surv", {}) is None
    True
    """
    found, scale = log_range(values, var, spec), check_scale(scale)
    if scale == "log" and found is None:
        raise InputError(f"{var} has negative values or none above 0. Use a linear scale.")
    if scale != "auto" or found is None:
        return found if scale == "log" else None
    positive = values[values > 0]
    spans = found.high >= _LEAST_RATIO * max(found.low, positive.min())
    hidden = np.mean(positive < _HIDDEN * positive.max())
    return found if spans and hidden >= _MANY_HIDDEN and np.ptp(positive) > 0 else None
