"""Taking a dataset apart, whether a parameter is a dimension of it or a constant."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from survres.model.cases import with_defaults
from survres.model.errors import InputError
from survres.model.parameters import check_value, nearest_name

if TYPE_CHECKING:  # every start of Snakemake checks its plots' options, and should not wait
    import xarray as xr


def each(data: xr.Dataset, name: str) -> list[xr.Dataset]:
    """One part for each value of a parameter."""
    if name not in data.dims:
        return [data]
    return [data.isel({name: index}) for index in range(data.sizes[name])]


def parameter(data: xr.Dataset, name: str) -> Any:
    """A parameter's value, or its values over the dimensions. Defaults and ratios are resolved."""
    given = {str(key): x.item() if x.ndim == 0 else x for key, x in data.coords.items()}
    return given[name] if name in given else with_defaults(given)[name]


def equal_weights(data: xr.Dataset) -> list[xr.Dataset]:
    """The parts in which division and death have one weight, from 1 down."""
    parts = [part for some in each(data, "weight_division") for part in each(some, "weight_death")]
    equal = [x for x in parts if parameter(x, "weight_division") == parameter(x, "weight_death")]
    if not equal:
        raise InputError("weight_division and weight_death have no value in common. Give them one.")
    return equal[::-1]


def selected(axes: Mapping[str, NDArray[Any]], sel: Mapping[str, object]) -> dict[str, int]:
    """For each dimension that a user holds at a value, the index of its nearest one."""
    for name in sel:
        require("sel", name, axes, "a dimension")
    return {name: _nearest(name, axes[name], value) for name, value in sel.items()}


def is_numeric(values: NDArray[Any]) -> bool:
    """Whether an axis holds numbers rather than names."""
    return values.dtype.kind in "iuf"


def require(option: str, name: str, known: Collection[str], kind: str) -> None:
    if name in known:
        return
    close = [nearest_name(name), *get_close_matches(name, known, 1)]
    hint = next((f"Did you mean {guess}? " for guess in close if guess in known), "")
    listed = f"It has {', '.join(known)}." if known else "It has none."
    raise InputError(f"{option}: {name!r} is not {kind} of this dataset. {hint}{listed}")


def _nearest(name: str, values: NDArray[Any], wanted: Any) -> int:
    if not is_numeric(values):
        names = [str(value) for value in values]
        chosen = str(check_value(name, wanted) if "family_" in name else wanted)
        if chosen not in names:
            raise InputError(f"sel: {name} has no value {wanted!r}. Use {' or '.join(names)}.")
        return names.index(chosen)
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"sel: {name} takes a number such as {values[0]:g}, but got {wanted!r}.")
    return int(np.abs(values - np.clip(number, values.min(), values.max())).argmin())
