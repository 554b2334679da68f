"""What a picture or a page shows of one variable, once its dataset is at hand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.variables import SAMPLE, measures_in, sole_call, unread_by
from survres.figures.scales import spec_in
from survres.figures.summaries import Median, Share, Summary, has_samples
from survres.figures.thinning import THRESHOLD, view_of
from survres.figures.view import View, named_axes

_MANY_TIMES = 100.0  # the ratio of two ends beyond which thresholds are logarithmic


@dataclass(frozen=True)
class Showing:
    """A view of a dataset that lacks the dimensions along which the variable cannot change.

    Attributes:
        summary: What stands for the samples, if there are any.
        thresholds_of: If x is `THRESHOLD`, the name of what the thresholds are values of.
    """

    dataset: xr.Dataset
    view: View
    summary: Summary | None
    thresholds_of: str | None = None

    @classmethod
    def of(cls, dataset: xr.Dataset, summary: Summary | None, **options: Any) -> "Showing":
        """`options` are `x`, `y`, `var` and `sel`. A dimension that they name is kept."""
        spec, var = spec_in(dataset.attrs), view_of(dataset, **options).var
        named = {options.get("x"), options.get("y"), *(options.get("sel") or ())}
        repeats = unread_by(var, spec) & {*dataset.dims} - named
        dataset = dataset.isel(dict.fromkeys(repeats, 0), drop=True)
        view = view_of(dataset, **options | {"var": var})
        is_sampled = has_samples(dataset.dims, spec) and SAMPLE not in view.fixed
        return cls(dataset, view, (summary or Median()) if is_sampled else None)

    @property
    def free(self) -> list[str]:
        """The dimensions that are not held, in the dataset's order and without any samples."""
        view = self.view
        return [str(x) for x in self.dataset["status"].dims if x in (view.x, view.y, *view.others)]

    @property
    def others(self) -> list[str]:
        """The free dimensions besides x and y: countings and types, and then from the longest."""
        named = [name for name in named_axes(self.dataset.coords) if name in self.view.others]
        rest = (name for name in self.view.others if name not in named)
        return named + sorted(rest, key=lambda name: -self.dataset.sizes[name])

    def along_thresholds(self, count: int) -> "Showing | None":
        """The share of the samples along so many thresholds, where that tells more than a median.

        A crossing time gets the share that has not yet crossed, along time. Any other variable gets
        the share above each of its own values, if no axis is left.
        """
        dataset, var, fixed = self.dataset, self.view.var, self.view.fixed
        is_crossing = sole_call(measures_in(spec_in(dataset.attrs)).get(var, "")) == "time_to"
        if self.summary is None or not (is_crossing or self.view.x is None):
            return None
        if is_crossing:
            if "time" in self.free:  # the longest time has seen all that the others have
                fixed = fixed | {"time": int(dataset["time"].argmax("time"))}
            thresholds = np.linspace(0.0, float(dataset.isel(fixed)["time"].min()), count)
        else:
            thresholds = _spanning(dataset[var].isel(fixed).values, count)
        view = View(var, THRESHOLD, None, fixed, tuple(x for x in self.free if x not in fixed))
        name = "time" if is_crossing else var
        return replace(self, view=view, summary=Share(thresholds), thresholds_of=name)

    def label(self, variable: str) -> str:
        """What the values are, given the variable's own label."""
        if self.thresholds_of == "time":
            return f"share without {self.view.var} yet"
        if self.thresholds_of:
            return "share of samples above"
        return self.summary.label(variable) if isinstance(self.summary, Share) else variable


def _spanning(values: NDArray[Any], count: int) -> NDArray[Any]:
    """From just below the least value to the greatest, in even ratios if they span decades."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if low > 0 and high > _MANY_TIMES * low:
        return np.geomspace(0.9 * low, high, count)
    margin = (high - low) / count or abs(low) / 2 or 1.0
    return np.linspace(low - margin, high + margin, count)
