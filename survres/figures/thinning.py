"""Reading as much of a dataset as a picture can show, a bounded piece at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.variables import Status, failure_variable
from survres.figures.labels import spelled
from survres.figures.scales import spec_in
from survres.figures.view import View, choose_view, named_axes

#: The most points in memory at once, besides those that are kept.
PIECE = 1_000_000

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
    dataset: xr.Dataset, view: View, names: Iterable[str], most: Mapping[str, int]
) -> tuple[xr.Dataset, list[str]]:
    """Load `names` and the status at up to `most[dim]` evenly spread values of each free dimension.

    The axes come back sorted, but for the named ones. The notes say what was left out or failed.
    """
    chosen = dataset.isel(view.fixed)
    dims = [str(dim) for dim in chosen["status"].dims]
    kept, named = [], named_axes(chosen.coords)
    for dim in dims:
        values = chosen[dim].values
        order = np.arange(len(values)) if dim in named else np.argsort(values, kind="stable")
        kept.append(np.sort(order[_spread(len(order), most[dim])]))
    small = xr.Dataset(
        {name: (dims, _gather(chosen[name], kept)) for name in {*names, "status"}},
        {dim: chosen[dim].values[indices] for dim, indices in zip(dims, kept, strict=True)},
    )
    notes = [f"{name} = {spelled(dataset[name].values[i])}" for name, i in view.fixed.items()]
    notes = [f"At {', '.join(notes)}."] if notes else []
    if cut := [dim for dim in dims if small.sizes[dim] < chosen.sizes[dim]]:
        shares = ", ".join(f"{small.sizes[d]:,} of {chosen.sizes[d]:,} {d}" for d in cut)
        notes.append(f"Thinned to {shares} values: narrow peaks may be missed.")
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
        wanted = [indices[span] for indices, span in zip(kept, part, strict=True)]
        # Every backend reads plain slices quickly, which is not so for lists of indices.
        box = array[tuple(slice(indices[0], indices[-1] + 1) for indices in wanted)].values
        result[part] = box[np.ix_(*(indices - indices[0] for indices in wanted))]
    return result


def _pieces(array: xr.DataArray, kept: Sequence[Indices]) -> Iterator[tuple[slice, ...]]:
    """Slices into `kept` whose bounding boxes hold at most PIECE points, cut across few chunks."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(dim, 1) for dim in array.dims]
    pending = [tuple(slice(0, len(indices)) for indices in kept)]
    while pending:
        part = pending.pop()
        spans = [int(i[s.stop - 1] - i[s.start]) + 1 for i, s in zip(kept, part, strict=True)]
        if math.prod(spans) <= PIECE:
            yield part
            continue
        axis = max(range(len(spans)), key=lambda i: (spans[i] > 1) * spans[i] / chunks[i])
        start, stop = part[axis].start, part[axis].stop
        for half in slice(start, (start + stop) // 2), slice((start + stop) // 2, stop):
            pending.append((*part[:axis], half, *part[axis + 1 :]))
