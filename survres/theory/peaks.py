"""Peaks along one dimension of a dataset."""

from typing import TYPE_CHECKING

import numpy as np

from survres.model.errors import InputError
from survres.model.ranges import NON_NEGATIVE

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def find_peaks(
    data: "xr.Dataset | xr.DataArray", dim: str = "t_on", prominence: float = 1e-3
) -> "pd.DataFrame":
    """List the local maxima along one dimension, for every value of the other dimensions.

    A peak lies on a grid point, and the ends of the range are not peaks.

    Args:
        data: A dataset, which stands for its `p_surv`, or one of its variables.
        dim: The dimension along which to look.
        prominence: How far the curve must fall on both sides of a peak before it rises higher,
            in the unit of the values. Lesser peaks are left out, and so are those within a
            dataset's `error`.

    Returns:
        A table with a row for each peak: its coordinates, its `height` and its `prominence`.

    Examples:
        >>> import survres as sr
        >>> import xarray as xr
        >>> sr.find_peaks(xr.DataArray([0.1, 0.5, 0.3, 0.4], {"t_on": [1, 2, 3, 4]}))
           t_on  height  prominence
        0     2     0.5         0.2
    """
    import pandas as pd
    import xarray as xr
    from scipy import signal

    least = NON_NEGATIVE.check("prominence", prominence)
    array = data.get("p_surv") if isinstance(data, xr.Dataset) else data
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"Expected a dataset with p_surv or a DataArray, not {type(data).__name__}."
        )
    if dim not in array.dims:
        names = ", ".join(map(str, array.dims)) or "none"
        raise InputError(f"{dim!r} is not a dimension of the data. It has {names}.")
    array = array.sortby(dim).transpose(..., dim)
    others, rows = list(array.dims[:-1]), []
    coordinates = [array[name].values for name in array.dims]
    values = array.values
    if np.isnan(values).any():
        raise InputError(
            f"{np.isnan(values).sum():,} points have no value, and a peak could hide there. "
            f"Select a part without them, or drop them with .dropna({dim!r})."
        )
    errors = np.zeros(values.shape)
    if isinstance(data, xr.Dataset) and "error" in data:
        errors = np.nan_to_num(data["error"].broadcast_like(array).transpose(*array.dims).values)
    for index in np.ndindex(values.shape[:-1]):
        noise = 2 * errors[index].max(initial=0.0)  # a peak and its foot may each be off by one
        places, found = signal.find_peaks(values[index], prominence=max(least, noise))
        for place, rise in zip(places, found["prominences"], strict=True):
            where = [axis[k] for axis, k in zip(coordinates, (*index, place), strict=True)]
            rows.append((*where, values[index][place], rise))
    return pd.DataFrame(rows, columns=[*others, dim, "height", "prominence"])
