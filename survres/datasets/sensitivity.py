"""Sobol indices, from a dataset whose samples are Saltelli's design. Nothing is solved here."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from survres.datasets.dimensions import is_draw
from survres.datasets.precision import promised
from survres.datasets.variables import COUNTING, ERRORS, SAMPLE, Status, measures_in, unread_by
from survres.model.adherence import DOSE_SEED
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.words import counted

LEVEL = 0.95  # of the intervals
_RESAMPLES = 999  # which leaves 25 beyond each end of an interval
_LEAST_SPREAD = 10.0  # errors: an output that varies less would get the indices of its noise


class Indices(NamedTuple):
    """Of one output, for each factor in the order of the total index.

    `reason` says why an output has none. Each index is then NaN.
    """

    first: dict[str, float]
    total: dict[str, float]
    first_intervals: dict[str, list[float]]
    total_intervals: dict[str, list[float]]
    reason: str | None = None


def is_design(spec: Mapping[str, Any]) -> bool:
    """Whether the samples of a resolved spec are those of a sensitivity analysis."""
    return isinstance(samples := spec.get("samples"), Mapping) and "sensitivity" in samples


def indices_of(dataset: xr.Dataset) -> dict[str, Indices]:
    """For each output and measure. One that has named countings has an entry for each."""
    spec = json.loads(dataset.attrs.get("spec", "{}"))
    if not is_design(spec):
        raise InputError(
            "This dataset is not of a sensitivity analysis. Give survres sensitivity its spec."
        )
    drawn = [x for x, y in spec["parameters"].items() if is_draw(y)]
    has_patterns = DOSE_SEED in dataset.coords and SAMPLE in dataset[DOSE_SEED].dims
    factors = sorted(drawn) + [DOSE_SEED] * (has_patterns and DOSE_SEED not in drawn)
    size = spec["samples"]["sensitivity"] * (len(factors) + 2)
    if SAMPLE not in dataset.dims or not np.array_equal(dataset[SAMPLE], np.arange(size)):
        raise InputError(
            "Sobol indices need all the samples, in their order. Use the whole dataset."
        )
    if unsolved := int((dataset["status"].values != Status.SOLVED).sum()):
        raise ConvergenceError(
            f"{counted(unsolved, 'point')} of {dataset['status'].size:,} could not be solved, and "
            "indices without them would be biased. `survres status` says why."
        )
    return {
        label: _indices(values.reshape(-1, len(factors) + 2).T, factors, name, spec)
        for label, name, values in _outputs(dataset, spec)
    }


def _outputs(dataset: xr.Dataset, spec: Mapping[str, Any]) -> Iterator[tuple[str, str, Floats]]:
    for name in (x for x in (*spec["outputs"], *measures_in(spec)) if x not in ERRORS.values()):
        array, is_counted = dataset[name], isinstance(spec.get(COUNTING), Mapping)
        if is_counted and COUNTING in array.dims and COUNTING not in unread_by(name, spec):
            for place, counting in enumerate(array[COUNTING].values.tolist()):
                yield f"{name}({counting})", name, array.isel({COUNTING: place}).values.ravel()
        else:
            yield name, name, array.isel({x: 0 for x in array.dims if x != SAMPLE}).values


def _lack_of_indices(values: Floats, name: str, spec: Mapping[str, Any]) -> str | None:
    if count := int(np.isnan(values).sum()):
        return f"It is undefined in {counted(count, 'sample')}."
    if count := int(np.isinf(values).sum()):
        return (
            f"It is infinite in {counted(count, 'sample')}, so it has no variance. Give a longer "
            f"time, or a measure with a limit, such as min({name}, time)."
        )
    if np.ptp(values) <= _LEAST_SPREAD * promised(name, spec).at(np.abs(values).max()):
        return "It is the same in all samples, within the tolerance."
    return None


def _indices(values: Floats, factors: list[str], name: str, spec: Mapping[str, Any]) -> Indices:
    """`values` has a row for A, one for B, and one for each factor's mix of the two."""
    from scipy.stats import bootstrap, sobol_indices

    if reason := _lack_of_indices(values, name, spec):
        none, open_ends = dict.fromkeys(factors, math.nan), {x: [math.nan] * 2 for x in factors}
        return Indices(none, none, open_ends, open_ends, reason)
    values = values / np.abs(values).max()  # whose squares then neither overflow nor vanish

    def both(points: np.ndarray) -> Floats:
        own = values[:, None, points]
        mixed = own[2:] if len(factors) > 1 else own[[2, 2]]  # SciPy fails on a single index
        found = sobol_indices(func={"f_A": own[0], "f_B": own[1], "f_AB": mixed}, n=len(points))
        return np.reshape([found.first_order, found.total_order], (2, -1))[:, : len(factors)]

    # The result's own bootstrap takes no seed, and its cost grows as the square of the points.
    points, settings = np.arange(values.shape[1]), {"method": "percentile", "vectorized": False}
    spread = bootstrap(
        (points,),
        both,
        n_resamples=_RESAMPLES,
        confidence_level=LEVEL,
        batch=1,
        rng=spec["seed"],
        **settings,
    )
    indices, ends = both(points), np.stack(spread.confidence_interval, axis=-1)
    order = np.argsort(-indices[1], kind="stable").tolist()
    return Indices(*({factors[k]: row[k].tolist() for k in order} for row in (*indices, *ends)))  # type: ignore[arg-type]
