"""Taking a dataset apart, whether a parameter is a dimension of it or a constant."""

from typing import Any

import xarray as xr

from survres.model.cases import with_defaults
from survres.model.errors import InputError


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
