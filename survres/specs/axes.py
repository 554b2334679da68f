"""A parameter's setting in a spec: a constant, a draw, a range, or a list of values and ranges.

A setting is checked and counted in its written form. Only `axis_values` allocates.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.datasets.dimensions import is_draw
from survres.datasets.limits import MAX_AXIS, MAX_POINTS
from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, Parameter, check_value
from survres.model.ranges import Range
from survres.specs.distributions import checked_draw
from survres.specs.validation import as_number, nearest_hint, shown, whole_number

SCALES = ("linear", "log")
_DIGITS = 12  # so that ds.sel(t_on=0.3) finds a generated 0.30000000000000004
_EXAMPLE = "{log: [0.1, 6], num: 50}"


def checked_setting(name: str, setting: Any, parameter: Parameter | None = None) -> Any:
    """The canonical form of a setting: plain floats, ascending, with the ranges last.

    By default the `parameter` is the paper's of that name.
    """
    setting, valid = _plain(setting), (parameter or PARAMETERS[name]).range
    if is_draw(setting):
        return checked_draw(name, setting, valid)
    if isinstance(setting, Mapping):
        return _checked_range(name, setting, valid)
    if not isinstance(setting, list):
        return _checked_value(name, setting, valid)
    parts = [_plain(part) for part in setting]
    if not parts or [] in parts:
        raise InputError(f"{name} is an empty list, []. Give it at least one value.")
    items = [item for part in parts for item in (part if isinstance(part, list) else [part])]
    values = sorted(_checked_value(name, x, valid) for x in items if not isinstance(x, Mapping))
    for value, following in itertools.pairwise(values):
        if value == following:
            raise InputError(
                f"{name} has the duplicate value {value!r} in {shown(setting)}. "
                "List each value once, and write decimals with a point."
            )
    return values + [_checked_range(name, x, valid) for x in items if isinstance(x, Mapping)]


def is_axis(setting: object) -> bool:
    """Whether a checked setting is a dimension."""
    return isinstance(setting, dict | list) and not is_draw(setting)


def written_size(setting: Any) -> int:
    """The number of values in a checked setting, with those that its ranges share counted twice."""
    if isinstance(setting, list):
        return sum(map(written_size, setting))
    return int(setting["num"]) if isinstance(setting, dict) else 1


def check_size(axes: Mapping[str, Any]) -> None:
    """Refuse a grid of checked settings that is too large."""
    sizes = {name: written_size(setting) for name, setting in axes.items()}
    if (points := math.prod(sizes.values())) > MAX_POINTS:
        grid = " × ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise InputError(
            f"The grid has {points:,} points ({grid}), past the limit of {MAX_POINTS:.0e}. "
            "Lower num, or split the sweep."
        )
    for name, size in sizes.items():
        if size > MAX_AXIS:
            raise InputError(
                f"{name} has {size:,} values, past the limit of {MAX_AXIS:,} points on one axis. "
                "Lower num, or split the sweep."
            )


def axis_values(name: str, setting: Any, parameter: Parameter | None = None) -> NDArray[Any]:
    """The ascending values of a checked axis. Where its ranges meet, a value counts once."""
    parts = setting if isinstance(setting, list) else [setting]
    valid = (parameter or PARAMETERS[name]).range
    arrays = [_range_values(name, part, valid) for part in parts if isinstance(part, dict)]
    arrays.append(np.array([part for part in parts if not isinstance(part, dict)]))
    values = np.unique(np.concatenate(arrays))
    values.flags.writeable = False
    return values


def _plain(setting: Any) -> Any:
    if hasattr(setting, "__array__"):
        return np.asarray(setting).tolist()
    if isinstance(setting, range) and len(setting) > MAX_AXIS:
        raise InputError(f"{setting} has more than {MAX_AXIS:,} values. Use fewer.")
    return list(setting) if isinstance(setting, tuple | range) else setting


def _checked_value(name: str, value: object, valid: Range | None) -> Any:
    if value is None:
        raise InputError(f"{name} has an empty value. Give it one, or remove it.")
    number = as_number(name, value)
    return check_value(name, number) if valid is None else valid.check(name, number)


def _checked_range(name: str, setting: Mapping[str, Any], valid: Range | None) -> dict[str, Any]:
    if valid is None:
        raise InputError(f"{name} cannot be a range. List its values: [gamma, lognormal].")
    for key in setting:
        if key not in (*SCALES, "num"):
            hint = nearest_hint(key, (*SCALES, "num", "draw"))
            hint = "A draw cannot stand in a list." if key == "draw" else hint
            raise InputError(f"{name} has the unknown key {shown(key)}. {hint} As in {_EXAMPLE}.")
    scales = [scale for scale in SCALES if scale in setting]
    if len(scales) != 1 or "num" not in setting:
        raise InputError(
            f"{name} needs num and one of linear and log, as in {_EXAMPLE}, "
            f"but got {shown(dict(setting))}."
        )
    low, high = _checked_ends(name, scales[0], _plain(setting[scales[0]]), valid)
    num = whole_number(f"{name}'s num", setting["num"], 1, 10**18)
    if (num == 1) != (low == high):
        raise InputError(
            f"{name} cannot run from {low:g} to {high:g} with num: {num}. "
            f"Give two different ends and a num of 2 or more, or one value as [{low:g}]."
        )
    return {scales[0]: [low, high], "num": num}


def _checked_ends(name: str, scale: str, ends: Any, valid: Range) -> list[float]:
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(
            f"{name}'s {scale} range needs two ends, as in {_EXAMPLE}, but got {shown(ends)}. "
            "Write decimals with a point."
        )
    numbers = [as_number(name, end) for end in ends]
    if scale == "log" and any(isinstance(end, int | float) and end <= 0 for end in numbers):
        raise InputError(
            f"{name} has the log range {shown(ends)}, which reaches 0. "
            "Give two ends above 0, or use linear."
        )
    return sorted(_checked_value(name, end, valid) for end in numbers)


def _range_values(name: str, setting: dict[str, Any], valid: Range | None) -> NDArray[np.float64]:
    low, high = setting.get("linear") or setting["log"]
    space: Any = np.linspace if "linear" in setting else np.geomspace
    values = space(low, high, setting["num"])
    for start in range(0, values.size, 2**18):
        values[start : start + 2**18] = _rounded(values[start : start + 2**18])
    if low < 0 < high:  # where the range crosses 0, rounding leaves a trace
        values[np.abs(values) < 10.0**-_DIGITS * (high - low)] = 0.0
    values[0], values[-1] = low, high
    if not np.all(values[1:] > values[:-1]):
        raise InputError(
            f"{name} has duplicate values in {shown(setting)}, at {_DIGITS} digits. "
            "Widen the range or lower num."
        )
    if valid is not None and valid.whole and (fractions := values[values % 1 != 0]).size:
        raise InputError(
            f"{name} must be {valid.text}, but {shown(setting)} gives {fractions[0]:g}. "
            "Change num, or list the values."
        )
    return values


def _rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The floats nearest to the values' decimal forms with `_DIGITS` significant digits."""
    places = _DIGITS - 1 - np.floor(np.log10(np.where(values != 0, abs(values), 1.0))).astype(int)
    exact = (places >= 0) & (places <= 22)  # the powers of ten that a float holds exactly
    scale = np.array([float(10**power) for power in range(23)])[np.where(exact, places, 0)]
    rounded = np.rint(values * scale) / scale
    rounded[~exact] = [float(f"{value:.{_DIGITS}g}") for value in values[~exact]]
    return rounded
