"""What a plot shows of a dataset's samples, in place of an axis of their numbers.

A summary takes values with the samples along the last axis, and NaN for a sample without a value.
Nothing here reads data, so the workflow checks a plot's options before its sweep has run.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from survres.datasets.variables import SAMPLE
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import FINITE

SUMMARIES = ("median", "mean")
#: The array that counts the samples without a value at each point.
MISSING = "samples without a value"
BAND = (0.05, 0.95)  # quantiles: nine samples in ten lie between them


class Summarised(NamedTuple):
    """A value for each point, and the two ends of its band."""

    value: Floats
    low: Floats
    high: Floats


class Summary(Protocol):
    def __call__(self, values: Floats) -> Summarised: ...

    def caption(self, samples: str, has_missing: bool, has_band: bool) -> str: ...


def ends_of(name: str) -> tuple[str, str]:
    """The names of the arrays that hold a variable's band. No variable can have such a name."""
    return f"{name}, low end", f"{name}, high end"


def has_samples(dims: Collection[Any], spec: Mapping[str, Any]) -> bool:
    """Whether these dimensions, of a dataset with this resolved spec, include that of samples."""
    return SAMPLE in dims and "samples" in spec


def quantiles(values: Floats, *shares: float) -> list[Floats]:
    """NumPy's, along the last axis and without NaN, where a value may also be infinite."""
    ordered, last = np.sort(values), (~np.isnan(values)).sum(axis=-1, keepdims=True) - 1

    def quantile(share: float) -> Floats:
        rank = share * last.clip(0)
        low, high = (
            np.take_along_axis(ordered, x(rank).astype(int), -1) for x in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low * (1 - rank % 1) + high * (rank % 1))[..., 0]

    return list(map(quantile, shares))


class Median:
    """With a band between two quantiles. Either may be infinite, as a time that never comes is."""

    def __call__(self, values: Floats) -> Summarised:
        return Summarised(*quantiles(values, 0.5, *BAND))

    def caption(self, samples: str, has_missing: bool, has_band: bool) -> str:
        text = f"Median of {samples}."
        text += f" A band holds the middle {BAND[1] - BAND[0]:.0%}." * has_band
        return (
            text
            + " Where some have no value, these are of the others, and may be biased." * has_missing
        )


class Mean:
    """There is none where a sample has no value."""

    def __call__(self, values: Floats) -> Summarised:
        with np.errstate(invalid="ignore"):
            return Summarised(*[values.mean(axis=-1)] * 3)

    def caption(self, samples: str, has_missing: bool, has_band: bool) -> str:
        text = f"Mean of {samples}."
        return (
            text
            + " Where some have no value, it is left out, since it would be biased." * has_missing
        )


@dataclass(frozen=True)
class Share:
    """The share of all samples that are above a threshold, or below it.

    Several `thresholds` add a last axis. The band reaches up to the share if every sample without
    a value passed too.
    """

    thresholds: float | Floats
    is_above: bool = True

    def __call__(self, values: Floats) -> Summarised:
        passes = np.greater if self.is_above else np.less
        shares = [passes(values, x).mean(axis=-1) for x in np.atleast_1d(self.thresholds)]
        share, unknown = np.stack(shares, axis=-1), np.isnan(values).mean(axis=-1, keepdims=True)
        share = np.where(unknown < 1, share, math.nan)
        kept = slice(None) if np.ndim(self.thresholds) else 0
        return Summarised(share[..., kept], share[..., kept], (share + unknown)[..., kept])

    def label(self, variable: str) -> str:
        return f"share with {variable} {'above' if self.is_above else 'below'} {self.thresholds:g}"

    def caption(self, samples: str, has_missing: bool, has_band: bool) -> str:
        lacking = (
            " Those without a value do not count towards it." + " A band adds them." * has_band
        )
        return f"Share of {samples}." + lacking * has_missing


def choose_summary(
    is_sampled: bool, summary: str | None = None, above: object = None, below: object = None
) -> Summary | None:
    """The one that the options of a plot ask for, if they ask for any."""
    given = {"summary": summary, "above": above, "below": below}
    given = {name: value for name, value in given.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"Both {' and '.join(given)} are given. Keep one of them.")
    for name in given if not is_sampled else ():
        raise InputError(f"{name} sums up samples, but there are none to sum up here. Remove it.")
    if summary is not None:
        if summary not in SUMMARIES:
            raise InputError(f"summary must be {' or '.join(SUMMARIES)}, but got {summary!r}.")
        return Median() if summary == "median" else Mean()
    return next((Share(FINITE.check(x, y), x == "above") for x, y in given.items()), None)
