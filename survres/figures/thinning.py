"""Reading as much of a dataset as a picture can show, a bounded piece at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.selecting import is_numeric
from survres.datasets.variables import ERRORS, SAMPLE, Status, failure_variable
from survres.figures.extremes import Indices, bin_starts, extreme_indices, kept_counts, kept_shares
from survres.figures.gaps import NO_GAP, gap_kinds
from survres.figures.labels import spelled
from survres.figures.scales import is_logarithmic, spec_in
from survres.figures.summaries import MISSING, Share, Summary, ends_of
from survres.figures.view import View, choose_view, named_axes
from survres.words import counted

#: The most points in memory at once, besides those that are kept.
PIECE = 1_000_000
#: The dimension along which a summary has several thresholds. No parameter can have this name.
THRESHOLD = "the threshold"

Arrays = dict[str, NDArray[Any]]


class Thinned(NamedTuple):
    """What is left to draw.

    Attributes:
        data: The variable, any errors of it, and the status. A summary adds the arrays of its band
            and `MISSING`. One with several thresholds adds the dimension `THRESHOLD`.
        bins: For each binned dimension, the first and the last value of each kept value's bin.
        notes: What was left out or failed.
    """

    data: xr.Dataset
    bins: dict[str, NDArray[Any]]
    notes: list[str]


@dataclass(frozen=True)
class _Kept:
    """The indices that are read along one dimension, and where each bin starts among them."""

    indices: Indices
    starts: Indices

    @classmethod
    def each(cls, indices: Indices) -> "_Kept":
        return cls(indices, np.arange(len(indices)))

    @cached_property
    def borders(self) -> Indices:
        return np.append(self.starts, len(self.indices))

    @cached_property
    def offsets(self) -> Indices:
        """Where each bin's values go in the result, and at last the result's length."""
        return np.append(0, np.cumsum(kept_counts(self.starts, len(self.indices))))

    def __getitem__(self, bins: slice) -> "_Kept":
        first, last = self.borders[bins.start], self.borders[bins.stop]
        return _Kept(self.indices[first:last], self.starts[bins] - first)


def view_of(dataset: xr.Dataset, **options: Any) -> View:
    """`choose_view` for a dataset."""
    axes = {str(name): dataset[name].values for name in dataset["status"].dims}
    return choose_view(axes, output_names(dataset), spec=spec_in(dataset.attrs), **options)


def output_names(dataset: xr.Dataset) -> list[str]:
    """The variables that can be drawn."""
    return [
        str(name) for name in dataset.data_vars if name not in ("status", failure_variable(dataset))
    ]


def thin(
    dataset: xr.Dataset,
    view: View,
    most: Mapping[str, int],
    few: Mapping[str, int],
    summary: Summary | None = None,
    has_band: bool = False,
) -> Thinned:
    """Load the view's variable. The axes come back sorted, but for the named ones.

    A numeric dimension with more than `most[dim]` values is binned, and keeps each bin's extremes.
    One in `few` has a line or a panel for each value, so it keeps that many of its own values.
    A `summary` takes the place of the samples. The notes speak of its band only if the picture
    `has_band`.
    """
    chosen = _sorted(dataset.isel(view.fixed))
    dims = [str(dim) for dim in chosen["status"].dims if not (summary and dim == SAMPLE)]
    kept = {dim: _binned(chosen[dim].values, most.get(dim)) for dim in dims}
    notes = []
    if cut := [dim for dim in dims if chosen.sizes[dim] > few.get(dim, math.inf)]:
        coarse = {x: _binned(chosen[x].values, None if x in cut else 1) for x in dims}
        profile = _gathered(chosen, view.var, [*coarse.values()], summary)
        for dim, extremes in zip(dims, _places_of_extremes(profile, view.var), strict=False):
            if dim in cut:
                kept[dim] = _Kept.each(_spread(chosen.sizes[dim], few[dim], extremes))
        notes.append(_left_out({x: (len(kept[x].indices), chosen.sizes[x]) for x in cut}))
    arrays = _gathered(chosen, view.var, [*kept.values()], summary)
    labels = {dim: _labels(chosen[dim].values, own) for dim, own in kept.items()}
    data = xr.Dataset(
        {name: ([*dims, THRESHOLD][: array.ndim], array) for name, array in arrays.items()},
        {dim: own[0] for dim, own in labels.items()},
    )
    if isinstance(summary, Share) and THRESHOLD in data.dims:
        data = data.assign_coords({THRESHOLD: summary.thresholds})
    bins = {x: labels[x][1:].T for x, own in kept.items() if len(own.starts) < len(own.indices)}
    if summary:
        most_missing, samples = int(arrays[MISSING].max()), chosen.sizes[SAMPLE]
        notes.append(summary.caption(counted(samples, "sample"), most_missing > 0, has_band))
        if most_missing:
            notes.append(f"Up to {most_missing:,} of the {samples:,} have no value at one point.")
    return Thinned(data, bins, notes + _failures(chosen["status"]))


def held_at(dataset: xr.Dataset, view: View) -> list[str]:
    """A note of the values at which a view holds some dimensions, if it holds any."""
    values = [f"{name} = {spelled(dataset[name].values[i])}" for name, i in view.fixed.items()]
    return [f"At {', '.join(values)}."] if values else []


def _sorted(data: xr.Dataset) -> xr.Dataset:
    """A sweep's axes ascend, but those of a part that a user saved need not."""
    dims = {*data["status"].dims} - {*named_axes(data.coords)}
    orders = {dim: np.argsort(data[dim].values, kind="stable") for dim in dims}
    return data.isel({dim: order for dim, order in orders.items() if (np.diff(order) < 0).any()})


def _binned(values: NDArray[Any], most: int | None) -> _Kept:
    indices = np.arange(len(values))
    if most is None or not is_numeric(values):
        return _Kept.each(indices)
    return _Kept(indices, bin_starts(np.log(values) if is_logarithmic(values) else values, most))


def _labels(values: NDArray[Any], kept: _Kept) -> NDArray[Any]:
    """Rows with each kept value's place in its part of the bin, and with the ends of that bin."""
    bins, shares = kept_shares(kept.starts, len(kept.indices))
    first, sizes = kept.starts[bins], np.diff(kept.borders)[bins]
    middles = shares + 0.5 / np.diff(kept.offsets)[bins]
    positions = [first + (middles * sizes).astype(np.intp), first, first + sizes - 1]
    return values[kept.indices[np.array(positions)]]


def _places_of_extremes(arrays: Arrays, var: str) -> list[Indices]:
    """For each dimension, the indices of the highest and the lowest value, if there is a value."""
    values = arrays[var]
    places = np.flatnonzero(gap_kinds(values, arrays["status"]) == NO_GAP)
    if places.size:
        places = places[[values.flat[places].argmax(), values.flat[places].argmin()]]
    return [*np.unravel_index(places, values.shape)]


def _spread(size: int, count: int, wanted: Indices) -> Indices:
    """So many evenly spread indices, of which the nearest have moved to those that are wanted."""
    indices = set(np.linspace(0, size - 1, count).round().astype(int).tolist())
    for index in (x for x in wanted.tolist() if x not in indices):
        indices.remove(min(indices - {*wanted.tolist()}, key=lambda x: abs(x - index)))
        indices.add(index)
    return np.array(sorted(indices))


def _left_out(counts: Mapping[str, tuple[int, int]]) -> str:
    shares = " and ".join(f"{x} of the {y:,} values of {dim}" for dim, (x, y) in counts.items())
    return (
        f"Shown are {shares}, including those with the highest and the lowest result. "
        f"For all of them, use --x {next(iter(counts))}."
    )


def _failures(status: xr.DataArray) -> list[str]:
    """Count over every point, since a bin shows only one of its failures."""
    words = {Status.NOT_CONVERGED: "did not converge", Status.NOT_COMPUTED: "are not computed yet"}
    counts = dict.fromkeys(words, 0)
    everything = [_Kept.each(np.arange(size)) for size in status.shape]
    for part in _pieces(status, everything, PIECE):
        values = status[part].values
        for flag in counts:
            counts[flag] += int((values == flag).sum())
    return [f"{n:,} of {status.size:,} points {words[flag]}." for flag, n in counts.items() if n]


def _gathered(data: xr.Dataset, var: str, kept: Sequence[_Kept], summary: Summary | None) -> Arrays:
    grid, most, arrays = data["status"], PIECE, Arrays()
    if summary:
        grid, most = grid.isel({SAMPLE: 0}), max(PIECE // data.sizes[SAMPLE], 1)
    names = [name for name in (var, ERRORS.get(var), "status") if name and name in data]
    for part in _pieces(grid, kept, most):
        own = [x[bins] for x, bins in zip(kept, part, strict=True)]
        indices = [x.indices for x in own]
        if summary:
            found = _summarised(data, var, indices, summary)
        else:
            found = {name: _read(data[name], indices) for name in names}
        for axis in (i for i, x in enumerate(own) if len(x.starts) < len(x.indices)):
            found = _extremes(found, var, own[axis].starts, axis)
        place = tuple(slice(*x.offsets[[y.start, y.stop]]) for x, y in zip(kept, part, strict=True))
        for name, values in found.items():
            shape = (*(x.offsets[-1] for x in kept), *values.shape[len(kept) :])
            if name not in arrays:
                arrays[name] = np.empty(shape, values.dtype)
            arrays[name][place] = values
    return arrays


def _extremes(arrays: Arrays, var: str, starts: Indices, axis: int) -> Arrays:
    """The status and the errors follow the variable. A band's ends have extremes of their own."""
    leading = extreme_indices(arrays[var], gap_kinds(arrays[var], arrays["status"]), starts, axis)

    def indices_for(name: str, values: NDArray[Any]) -> Indices:
        if name not in (MISSING, *ends_of(var)):
            return leading
        return extreme_indices(values, gap_kinds(values), starts, axis)

    return {name: np.take_along_axis(x, indices_for(name, x), axis) for name, x in arrays.items()}


def _read(array: xr.DataArray, wanted: Sequence[Indices]) -> NDArray[Any]:
    # Every backend reads plain slices quickly, which is not so for lists of indices.
    box = array[tuple(slice(indices[0], indices[-1] + 1) for indices in wanted)].values
    return np.asarray(box[np.ix_(*(indices - indices[0] for indices in wanted))])


def _summarised(data: xr.Dataset, var: str, wanted: Sequence[Indices], summary: Summary) -> Arrays:
    """A point that has no summary has the worst status of its samples."""
    place = data["status"].dims.index(SAMPLE)
    every = [*wanted[:place], np.arange(data.sizes[SAMPLE]), *wanted[place:]]
    status, values = (np.moveaxis(_read(data[x], every), place, -1) for x in ("status", var))
    values = np.where(status == Status.SOLVED, values, math.nan)
    found = dict(zip((var, *ends_of(var)), summary(values), strict=True))
    has_failed = status.max(axis=-1) == Status.NOT_CONVERGED
    worst = np.where(has_failed, Status.NOT_CONVERGED, status.min(axis=-1))
    # These two get the last axis of several thresholds too, so that all arrays have one shape.
    shape, more = found[var].shape, (..., *[None] * (found[var].ndim - worst.ndim))
    return found | {
        MISSING: np.broadcast_to(np.asarray(np.isnan(values).sum(axis=-1))[more], shape),
        "status": np.where(np.isnan(found[var]), worst[more], Status.SOLVED),
    }


def _pieces(array: xr.DataArray, kept: Sequence[_Kept], most: int) -> Iterator[tuple[slice, ...]]:
    """Slices of whole bins, cut across few chunks. Each spans at most `most` points, or one bin."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(dim, 1) for dim in array.dims]
    pending = [tuple(slice(0, len(own.starts)) for own in kept)]
    while pending:
        part = pending.pop()
        ends = (own[bins].indices[[0, -1]] for own, bins in zip(kept, part, strict=True))
        spans = [int(last - first) + 1 for first, last in ends]
        divisible = [axis for axis, bins in enumerate(part) if bins.stop - bins.start > 1]
        if math.prod(spans) <= most or not divisible:
            yield part
            continue
        axis = max(divisible, key=lambda i: spans[i] / chunks[i])
        start, stop = part[axis].start, part[axis].stop
        for half in slice(start, (start + stop) // 2), slice((start + stop) // 2, stop):
            pending.append((*part[:axis], half, *part[axis + 1 :]))
