"""Reading as much of a dataset as a picture can show, a bounded piece at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.variables import SAMPLE, Status, failure_variable
from survres.figures.labels import spelled
from survres.figures.scales import spec_in
from survres.figures.summaries import MISSING, Summary, ends_of
from survres.figures.view import View, choose_view, named_axes
from survres.words import counted

#: The most points in memory at once, besides those that are kept.
PIECE = 1_000_000
#: The dimension along which a summary has several thresholds. No parameter can have this name.
THRESHOLD = "the threshold"

Indices = NDArray[np.intp]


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
    names: Iterable[str],
    most: Mapping[str, int],
    summary: Summary | None = None,
    has_band: bool = False,
) -> tuple[xr.Dataset, list[str]]:
    """Load `names` and the status at up to `most[dim]` evenly spread values of each free dimension.

    The axes come back sorted, but for the named ones. The notes say what was left out or failed.
    A `summary` takes the place of the samples. It adds the arrays of each band, and `MISSING` for
    the view's variable. One with several thresholds adds the dimension `THRESHOLD`. The notes
    speak of the band only if the picture `has_band`.
    """
    chosen = dataset.isel(view.fixed)
    dims = [str(dim) for dim in chosen["status"].dims if not (summary and dim == SAMPLE)]
    kept, named = [], named_axes(chosen.coords)
    for dim in dims:
        values = chosen[dim].values
        order = np.arange(len(values)) if dim in named else np.argsort(values, kind="stable")
        kept.append(np.sort(order[_spread(len(order), most[dim])]))
    if summary:
        arrays = _summarised(
            chosen, [view.var, *(x for x in names if x != view.var)], kept, summary
        )
    else:
        arrays = {name: _gather(chosen[name], kept) for name in {*names, "status"}}
    small = xr.Dataset(
        {name: ([*dims, THRESHOLD][: array.ndim], array) for name, array in arrays.items()},
        {dim: chosen[dim].values[indices] for dim, indices in zip(dims, kept, strict=True)},
    )
    notes = [f"{name} = {spelled(dataset[name].values[i])}" for name, i in view.fixed.items()]
    notes = [f"At {', '.join(notes)}."] if notes else []
    if cut := [dim for dim in dims if small.sizes[dim] < chosen.sizes[dim]]:
        shares = ", ".join(f"{small.sizes[d]:,} of {chosen.sizes[d]:,} {d}" for d in cut)
        notes.append(f"Thinned to {shares} values: narrow peaks may be missed.")
    if summary:
        most_missing, samples = int(arrays[MISSING].max()), chosen.sizes[SAMPLE]
        notes.append(summary.caption(counted(samples, "sample"), most_missing > 0, has_band))
        if most_missing:
            notes.append(f"Up to {most_missing:,} of the {samples:,} have no value at one point.")
    ordered = [dim for dim in dims if dim not in named]
    return small.sortby(ordered) if ordered else small, notes + _failures(chosen["status"])


def _spread(size: int, most: int) -> Indices:
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(np.intp))


def _failures(status: xr.DataArray) -> list[str]:
    """Count over every point, since thinning may have dropped the failed ones."""
    words = {Status.NOT_CONVERGED: "did not converge", Status.NOT_COMPUTED: "are not computed yet"}
    counts = dict.fromkeys(words, 0)
    everything = [np.arange(size) for size in status.shape]
    for part in _pieces(status, everything):
        values = status[part].values
        for flag in counts:
            counts[flag] += int((values == flag).sum())
    return [f"{n:,} of {status.size:,} points {words[flag]}." for flag, n in counts.items() if n]


def _gather(array: xr.DataArray, kept: Sequence[Indices]) -> NDArray[Any]:
    result = np.empty([len(indices) for indices in kept], array.dtype)
    for part in _pieces(array, kept):
        result[part] = _read(array, kept, part)
    return result


def _read(array: xr.DataArray, kept: Sequence[Indices], part: tuple[slice, ...]) -> NDArray[Any]:
    wanted = [indices[span] for indices, span in zip(kept, part, strict=True)]
    # Every backend reads plain slices quickly, which is not so for lists of indices.
    box = array[tuple(slice(indices[0], indices[-1] + 1) for indices in wanted)].values
    return box[np.ix_(*(indices - indices[0] for indices in wanted))]


def _summarised(
    data: xr.Dataset, names: Sequence[str], kept: Sequence[Indices], summary: Summary
) -> dict[str, NDArray[Any]]:
    """A point has the worst status of its samples if the first variable has no summary there."""
    place, samples = data["status"].dims.index(SAMPLE), data.sizes[SAMPLE]
    every, arrays = [*kept[:place], np.arange(samples), *kept[place:]], dict[str, NDArray[Any]]()
    for part in _pieces(data["status"].isel({SAMPLE: 0}), kept, max(PIECE // samples, 1)):
        whole = (*part[:place], slice(None), *part[place:])
        status, *columns = (
            np.moveaxis(_read(data[x], every, whole), place, -1) for x in ("status", *names)
        )
        columns = [np.where(status == Status.SOLVED, values, math.nan) for values in columns]
        found: dict[str, NDArray[Any]] = {MISSING: np.isnan(columns[0]).sum(axis=-1)}
        for name, values in zip(names, columns, strict=True):
            found |= dict(zip((name, *ends_of(name)), summary(values), strict=True))
        is_blank = np.isnan(found[names[0]]).reshape(*status.shape[:-1], -1).all(axis=-1)
        worst = np.where(
            status.max(axis=-1) == Status.NOT_CONVERGED, Status.NOT_CONVERGED, status.min(axis=-1)
        )
        found["status"] = np.where(is_blank, worst, Status.SOLVED)
        for name, values in found.items():
            shape = (*map(len, kept), *values.shape[len(kept) :])
            arrays.setdefault(name, np.empty(shape, values.dtype))[part] = values
    return arrays


def _pieces(
    array: xr.DataArray, kept: Sequence[Indices], most: int | None = None
) -> Iterator[tuple[slice, ...]]:
    """Slices into `kept`, cut across few chunks. A bounding box holds `most` points, or PIECE."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(dim, 1) for dim in array.dims]
    pending = [tuple(slice(0, len(indices)) for indices in kept)]
    while pending:
        part = pending.pop()
        spans = [int(i[s.stop - 1] - i[s.start]) + 1 for i, s in zip(kept, part, strict=True)]
        if math.prod(spans) <= (most or PIECE):
            yield part
            continue
        axis = max(range(len(spans)), key=lambda i: (spans[i] > 1) * spans[i] / chunks[i])
        start, stop = part[axis].start, part[axis].stop
        for half in slice(start, (start + stop) // 2), slice((start + stop) // 2, stop):
            pending.append((*part[:axis], half, *part[axis + 1 :]))
