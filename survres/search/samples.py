"""The samples for which a search chooses one regimen, and how their values become one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survres.datasets.dimensions import Dimension
from survres.datasets.variables import SAMPLE
from survres.figures.summaries import quantiles
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.search.constraints import ROUNDING
from survres.specs.samples import at_the_estimates, one_sample
from survres.specs.search import MEAN
from survres.specs.spec import Spec


@dataclass(frozen=True)
class Samples:
    """Values have the axes [regimen, sample, time]. A regimen with any NaN has no summary.

    Attributes:
        columns: The parameters of each sample. Without any, there is one: the spec itself.
        over: MEAN, or the share of the samples that a regimen must serve.
        extremes: The samples at which to check that the model can answer.
    """

    columns: Mapping[str, np.ndarray]
    over: float | str = MEAN
    extremes: Sequence[Mapping[str, Any]] = ({},)

    def __len__(self) -> int:
        return max(map(len, self.columns.values()), default=1)

    def __getitem__(self, rows: slice | np.ndarray) -> "Samples":
        return replace(self, columns={name: x[rows] for name, x in self.columns.items()})

    def summary(self, values: Floats, sign: int = 1) -> Floats:
        """At the last time, the mean or the value that the share does not exceed.

        With a `sign` of -1, it is the value that the share reaches.
        """
        last = values[..., -1]
        if isinstance(self.over, str):
            with np.errstate(invalid="ignore", over="ignore"):
                return np.asarray(last.mean(axis=-1))
        (quantile,) = quantiles(sign * last, self.over)
        return np.where(np.isnan(last).any(axis=-1), math.nan, sign * quantile)

    @property
    def needed(self) -> int:
        """How many of them a share is."""
        return max(1, math.ceil(float(self.over) * len(self) - ROUNDING))

    def deciding(self, lesser: Floats, greater: Floats) -> tuple[Floats, Floats]:
        """A constraint holds if the first result is at most the second, as [regimen, comparison].

        Those are the means at each time. For a share, each sample is taken at its worst time, and
        the comparison is that of the last sample which the share needs.
        """
        if isinstance(self.over, str):
            with np.errstate(invalid="ignore", over="ignore"):
                return lesser.mean(axis=1), greater.mean(axis=1)
        lesser, greater = at_the_worst_time(lesser, greater)
        order = _order(lesser, greater)
        sample = order.argsort(axis=1, kind="stable")[:, [self.needed - 1]]
        has_gap = np.isnan(order).any(axis=1, keepdims=True)
        first, second = (np.take_along_axis(x, sample, 1) for x in (lesser, greater))
        return np.where(has_gap, math.nan, first), np.where(has_gap, math.nan, second)


ONE_MODEL = Samples({})


def excess(lesser: Floats, greater: Floats) -> Floats:
    """The one side less the other. Two times that never come are equal."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(lesser == greater, 0.0, lesser - greater)


def is_at_most(lesser: Floats, greater: Floats) -> np.ndarray:
    """Where the one side is not above the other, but for rounding."""
    return np.asarray(excess(lesser, greater) <= ROUNDING * np.minimum(abs(lesser), abs(greater)))


def _order(lesser: Floats, greater: Floats) -> Floats:
    """It grows with the `excess`. Subtracting a fixed limit would round tiny values away."""
    if (greater == greater.flat[0]).all():
        return lesser
    return -greater if (lesser == lesser.flat[0]).all() else excess(lesser, greater)


def at_the_worst_time(lesser: Floats, greater: Floats) -> tuple[Floats, Floats]:
    """A constraint's sides as [regimen, sample]. A time without a value is the worst."""
    time = _order(lesser, greater).argmax(axis=2)[..., None]
    return np.take_along_axis(lesser, time, 2)[..., 0], np.take_along_axis(greater, time, 2)[..., 0]


def with_samples_for(
    document: Mapping[str, Any], over: float | str | None, changes: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """An unchecked spec as the result keeps it, and as it is searched.

    A sample that `changes` has chosen is taken out of them.
    """
    has_samples = document.get("samples") is not None
    if has_samples and SAMPLE in changes:
        if over is not None:
            raise InputError("--over is for all the samples, and one is set. Keep one of the two.")
        document = one_sample(document, changes.pop(SAMPLE))
    elif over is not None and not has_samples:
        if not document.get("fit"):
            raise InputError(
                "--over needs samples, and the spec has none. Draw a parameter and add `samples: "
                "256`, or search a fitted model that has a bootstrap."
            )
        document = {**document, "samples": "fit"}
    elif over is None and has_samples:
        if (estimated := at_the_estimates(document)) is None:
            raise InputError(
                "The spec has samples. Search for their mean with --over mean, for nine in ten "
                "with --over 0.9, or for one of them with --set sample=0."
            )
        return dict(document), estimated
    return dict(document), dict(document)


def samples_of(spec: Spec, over: float | str | None) -> tuple[Spec, Samples]:
    """A spec's samples, and the spec for one model: a fit's estimates, or else the first sample."""
    if over is None:
        return spec, ONE_MODEL
    if not spec.samples:
        raise InputError("--over needs samples, and every draw is set or searched. Leave it out.")
    dimension = spec.dimensions[SAMPLE]
    estimates = spec.samples.get("estimates", {}) if isinstance(spec.samples, dict) else {}
    first = {name: x[0].item() for name, x in dimension.parameters.items()} | estimates
    one = spec.model_copy(update={"samples": None, "parameters": spec.parameters | first})
    # Refits have seen the same data as their fit, which speaks for them all.
    others = {name: x for name, x in dimension.parameters.items() if name not in estimates}
    ends = Dimension(dimension.labels, others).ends().parameters if others else {}
    extremes = [
        dict(zip(ends, x, strict=True))
        for x in zip(*(x.tolist() for x in ends.values()), strict=True)
    ]
    return one, Samples(dimension.parameters, over, extremes or [{}])
