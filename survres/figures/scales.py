"""The scale on which a variable is drawn. None resolves differences below the values' error."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.datasets.precision import Precision, promised
from survres.datasets.variables import ERRORS, UNDER_RTOL
from survres.model.errors import InputError

SCALES = ("auto", "linear", "log")
# A linear scale hides values under this share of the largest. If so many of them are, and they
# span so large a ratio, the scale is logarithmic. A line that falls evenly to 0 has far fewer.
_HIDDEN, _MANY_HIDDEN, _LEAST_RATIO = 0.02, 0.15, 100.0
#: A scale spans at least so many errors, which makes one about as tall as a line is thick.
_ERRORS_A_SCALE = 200.0
# An estimate of the error counts as no less than this share of the tolerance. A standard error
# counts by this share alone, or no simulation could have a scale of its own.
_LEAST_SHARE = 0.05
_LEAST_LOG_RATIO = 10.0  # that a logarithmic scale spans if it starts at the error of 0


class Ends(NamedTuple):
    """The ends of a scale, and what a reader must know of it."""

    low: float
    high: float
    note: str


def spec_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """What a dataset says of its sweep. Nothing, if it says nothing that can be read."""
    try:
        return dict(json.loads(attributes["spec"]))
    except (KeyError, TypeError, ValueError):
        return {}


def is_logarithmic(values: NDArray[Any]) -> bool:
    """Whether sorted values are spaced more evenly on a logarithmic axis than on a linear one."""
    if values.dtype.kind not in "iuf" or len(values) < 3 or values[0] <= 0:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < 0.8 * linear.std() / linear.mean())


def check_scale(scale: str | None) -> str:
    """The scale that was asked for."""
    if scale is not None and scale not in SCALES:
        raise InputError(f"scale must be one of {', '.join(SCALES)}, but got {scale!r}.")
    return scale or "auto"


def least_span(data: Mapping[Any, Any], var: str, spec: Mapping[str, Any]) -> Precision:
    """What a scale must span, by the size of its values. `data` may hold the variable's errors."""
    absolute, relative, floor = promised(var, spec)
    if ERRORS.get(var) in data:
        errors = np.asarray(data[ERRORS[var]], float)
        largest = float(errors[np.isfinite(errors)].max(initial=0.0))
        if var == "p_simulated":
            absolute, relative, floor = _LEAST_SHARE * largest, 1.0, 1.0
        else:
            absolute = max(largest, _LEAST_SHARE * absolute if absolute < np.inf else 0.0)
    return Precision(_ERRORS_A_SCALE * absolute, _ERRORS_A_SCALE * relative, floor)


def wider_ends(values: NDArray[Any], var: str, least: Precision) -> Ends | None:
    """The ends of a linear scale, if the values' own range is too narrow to be one.

    >>> least = least_span({}, "p_surv", {"tol": 1e-6})
    >>> np.round(wider_ends(np.array([0.5, 0.50002]), "p_surv", least)[:2], 6)
    array([0.49991, 0.50011])
    >>> wider_ends(np.array([1 - 1e-10, 1]), "p_surv", least)
    Ends(low=0.0, high=1.0, note='The values are equal within their error.')
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None
    low, high = float(finite.min()), float(finite.max())
    if high - low >= (span := least.at(max(-low, high))):
        return None
    is_flat, is_probability = (
        high - low <= 2 * span / _ERRORS_A_SCALE,
        var.startswith(("p_", "nu_")),
    )
    note = "The values are equal within their error." if is_flat and low < high else ""
    if is_probability and (is_flat or span >= 1):
        return Ends(0.0, 1.0, note)
    start = (low + high - span) / 2
    start = min(max(start, 0.0), 1 - span) if is_probability else start
    return Ends(start, start + span, note)


def log_range(values: NDArray[Any], var: str, spec: Mapping[str, Any]) -> Ends | None:
    """The logarithmic scale for a variable's values, or None if they can have none."""
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size or (values < 0).any():
        return None
    precision, note = promised(var, spec), ""
    low, high = float(positive.min()), float(positive.max())
    if low < (floor := precision.at(0.0)):
        remedy = " Set rtol to resolve them." if var in UNDER_RTOL and not spec.get("rtol") else ""
        note = f"Values below {floor:g} are within the tolerance of 0.{remedy}"
        return Ends(floor, max(high, _LEAST_LOG_RATIO * floor), note)
    is_narrow = high - low <= min(_ERRORS_A_SCALE * precision.at(high), _LEAST_LOG_RATIO * low)
    return Ends(low / 10, high * 10, note) if is_narrow else Ends(low, high, note)


def choose_scale(
    values: NDArray[Any], var: str, spec: Mapping[str, Any], scale: str | None = None
) -> Ends | None:
    """The logarithmic scale to use, or None for a linear one.

    >>> choose_scale(np.geomspace(1, 1e6), "mean_cells", {})
    Ends(low=1.0, high=1000000.0, note='')
    >>> choose_scale(np.linspace(0, 1, 1000), "p_surv", {}) is None
    True
    """
    found, scale = log_range(values, var, spec), check_scale(scale)
    if scale == "log" and found is None:
        raise InputError(f"{var} has negative values or none above 0. Use a linear scale.")
    if scale != "auto" or found is None:
        return found if scale == "log" else None
    positive = values[np.isfinite(values) & (values > 0)]
    spans = positive.max() >= _LEAST_RATIO * max(found.low, positive.min())
    hidden = np.mean(positive < _HIDDEN * positive.max())
    return found if spans and hidden >= _MANY_HIDDEN and np.ptp(positive) > 0 else None
