"""The number of living cells at later times, estimated from the lineages of single cells.

Cells are independent, so N founders leave N times the mean and the variance that one leaves, and
none with the N-th power of its probability. The founders are sampled type by type, since a type
that is too rare for a plain sample may still decide the answer.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model.errors import InputError
from survres.model.laws import TIE, Floats
from survres.model.models import Model, counted_types, type_names
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import check_question
from survres.model.schedules import Treatment
from survres.simulator.founders import Start, Stratum, strata
from survres.simulator.grown import past_of
from survres.simulator.grown_counts import BREADTHS, estimate_grown
from survres.simulator.rules import build_rules, rulebook
from survres.simulator.survival import MOST_LIVES, generator
from survres.simulator.thinning import Rules
from survres.simulator.trees import first_cells, generations
from survres.simulator.weighted import Census

_FIRST_BATCH, _GROWTH = 10, 10  # lineages, and the most by which one batch exceeds the last
_BATCH_SIZE = 1_000_000  # cells, or counts, that a batch aims at, which bounds the memory


@dataclass(frozen=True, eq=False)
class Counts:
    """Estimates for the number of living cells, each with the shape of the times.

    `simulate_counts` makes it. A standard error of a mean or a variance comes from the sample
    itself, so it knows nothing of what is too rare to have happened in it.

    Attributes:
        p_alive: The probability that there is a living cell.
        p_alive_stderr: Its standard error. It is half the width of Wilson's interval, so it is
            above 0 even if no lineage was left.
        mean_cells: The mean number of cells.
        mean_cells_stderr: Its standard error.
        variance_cells: The unbiased sample variance of the number of cells.
        variance_cells_stderr: Its standard error.

    Examples:
        Cells that divide and die at the rate 1 keep their mean, while the variance grows as 2t:

        >>> import survres as sr
        >>> critical = sr.Environment(sr.Exponential(1), sr.Exponential(1))
        >>> counts = sr.simulate_counts(critical, times=3, seed=1)
        >>> bool(abs(counts.variance_cells - 6) < 3 * counts.variance_cells_stderr)
        True
    """

    p_alive: Any
    p_alive_stderr: Any
    mean_cells: Any
    mean_cells_stderr: Any
    variance_cells: Any
    variance_cells_stderr: Any


class _Sample:
    """The counts that one type's founders leave, as sums of powers for each time.

    They are taken about the first lineage's count, so that a small variance keeps its digits.
    """

    def __init__(self, share: float, times: int) -> None:
        self.share, self.size = share, 0
        self.alive, self._origin = np.zeros((2, times))
        self._sums = np.zeros((5, times))

    def add(self, counts: Floats) -> None:
        """Take in a row for each lineage."""
        self._origin = self._origin if self.size else counts[0].copy()
        self.size += len(counts)
        self.alive += (counts > 0).sum(axis=0)
        powers, deviations = np.ones(counts.shape), counts - self._origin
        for sums in self._sums:
            sums += powers.sum(axis=0)
            powers *= deviations

    def moment(self, order: int, centre: Floats | float) -> Floats:
        """The mean of (count − centre) to this power."""
        shift = self._origin - centre
        terms = (
            math.comb(order, k) * self._sums[k] * shift ** (order - k) for k in range(order + 1)
        )
        return np.asarray(sum(terms) / self.size)

    def error(self, order: int, centre: Floats) -> Floats:
        """The variance of that mean as an estimate."""
        spread = self.moment(2 * order, centre) - self.moment(order, centre) ** 2
        return np.maximum(spread, 0.0) / (self.size - 1)


def _estimates(samples: Sequence[_Sample], cells: float) -> list[Floats]:
    """The fields of `Counts`."""
    mean = np.sum([x.share * x.moment(1, 0.0) for x in samples], axis=0)
    mean_error, variance_error = (
        np.sum([x.share**2 * x.error(order, mean) for x in samples], axis=0) for order in (1, 2)
    )
    # Squares about the sample's own mean fall short by the variance of that mean. Its square
    # scatters too, which is all the scatter where the count takes two values equally often.
    variance = sum(x.share * x.moment(2, mean) for x in samples) + mean_error
    variance_error = variance_error + 2 * mean_error**2
    moments: list[Floats] = [mean, np.sqrt(mean_error), variance, np.sqrt(variance_error)]
    return [*_p_alive(samples, cells), *(cells * x for x in moments)]


def _p_alive(samples: Sequence[_Sample], cells: float) -> tuple[Floats, Floats]:
    """1 − (1 − p)^N, and half its change over Wilson's interval of one standard error for p."""
    p, below, above = np.zeros((3, len(samples[0].alive)))
    for x in samples:
        own, centre = x.alive / x.size, (x.alive + 0.5) / (x.size + 1)
        half = np.sqrt(x.alive * (1 - own) + 0.25) / (x.size + 1)
        p += x.share * own
        below = np.hypot(below, x.share * (centre - half - own))
        above = np.hypot(above, x.share * (centre + half - own))
    with np.errstate(divide="ignore"):
        low, middle, high = 0.0 - np.expm1(
            cells * np.log1p(-np.clip([p - below, p, p + above], 0, 1))
        )
    return middle, (high - low) / 2


def _just_before(times: Floats, phase: float) -> Floats:
    """As for the solver, an event at one of the times has not yet happened, within rounding."""
    return np.maximum(times - TIE * (phase + times), 0.0)


def _count(
    rules: Rules,
    random: Any,
    founders: NDArray[Any],
    lineages: int,
    phase: float,
    times: Floats,
    is_counted: NDArray[np.bool_],
) -> tuple[Floats, int]:
    """The cells of each lineage at some ascending times, and the number of lives that it took."""
    changes, lives = np.zeros((lineages, len(times) + 1)), 0
    first = np.arange(lineages), *first_cells(founders, random, lineages)
    earlier = _just_before(times, phase)
    for cells in generations(rules, random, first, phase, times[-1]):
        counted = is_counted[cells.types]
        born = np.searchsorted(earlier, cells.birth[counted], "right") if lives else 0
        ended = np.searchsorted(earlier, cells.end[counted], "right")
        np.add.at(changes, (cells.lineage[counted], born), 1.0)
        np.add.at(changes, (cells.lineage[counted], ended), -1.0)
        lives += len(counted)
    return changes.cumsum(axis=1)[:, :-1], lives


def simulate_counts(
    treatment: Treatment | Model,
    times: ArrayLike,
    lineages: int = 100_000,
    seed: int | None = None,
    *,
    age: float = 0.0,
    phase: float = 0.0,
    type: str | None = None,
    counting: str | Iterable[str] | None = None,
    cells: float | None = None,
    extrapolate: bool = False,
) -> Counts:
    """Estimate `p_alive`, and the mean and the variance of the number of cells, by simulation.

    It follows the lineages of single cells, whose statistics give those of a population. So the
    time that it takes does not depend on `cells`. Under `mix: grown` it also follows clones of
    mutants, with weights, so that the rare early ones and rare new mutations are seen.

    Args:
        treatment: An `Environment`, a `Schedule`, a `Course` or a `Model`.
        times: One time or an array of them, counted from the start, in your unit of time. An
            event at exactly such a time has not yet happened.
        lineages: The number of single cells to follow. Half of them are spread evenly over a
            population's types, so that a rare type is seen too.
        seed: A whole number that makes the result repeatable. By default each call differs.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.
        type: The name of the first cell's type. By default it is a model's first.
        counting: The names of the types that count. By default all do.
        cells: If given, so many independent cells start in place of one. They have the types and
            ages of an untreated population, or the model's `mix`, or are all of `type`.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Raises:
        InputError: The lineages would hold more than 500 million cells in all.

    Examples:
        A population that doubles each day grows evenly, even if every cell divides at 24 h:

        >>> import survres as sr
        >>> medium = sr.Environment(sr.Gamma(24, 0))
        >>> sr.simulate_counts(medium, [0, 12, 24], seed=1, cells=100).mean_cells.round(-1)
        array([100., 140., 200.])
    """
    start, random = Start.checked(treatment, age, phase, type, cells), generator(seed)
    asked, counted = NON_NEGATIVE.check_array("times", times), counted_types(treatment, counting)
    lineages = int(COUNT.check("lineages", lineages))
    if lineages < 2:
        raise InputError("A variance needs at least 2 lineages, but lineages is 1.")
    check_question(treatment, start.question(asked.max(initial=0.0)), extrapolate)
    distinct, places = np.unique(np.append(asked, 0.0), return_inverse=True)
    is_counted = np.array(
        [counted is None or k in counted for k in range(len(type_names(treatment)))]
    )
    book = rulebook(treatment, start.phase + distinct[-1])
    rules, past = build_rules(treatment, book), past_of(treatment, start)
    parts = strata(treatment, book, start)
    if past:
        census = Census(start.phase, _just_before(distinct, start.phase), is_counted, BREADTHS[0])
        estimates = estimate_grown(rules, book, past, random, parts, census, lineages)
    else:
        samples = _samples(rules, random, parts, lineages, start.phase, distinct, is_counted)
        estimates = _estimates(samples, start.size)
    return Counts(*(x[places[:-1]].reshape(asked.shape)[()] for x in estimates))


def _samples(
    rules: Rules,
    random: Any,
    parts: Sequence[Stratum],
    lineages: int,
    phase: float,
    times: Floats,
    is_counted: NDArray[np.bool_],
) -> list[_Sample]:
    """A sample of each type's founders."""
    samples = []
    for share, founders in parts:
        samples.append(sample := _Sample(share, len(times)))
        size, batch = max(round(lineages * (share + 1 / len(parts)) / 2), 2), _FIRST_BATCH
        spent = 0
        while (batch := min(batch, size - sample.size)) > 0:
            counts, lives = _count(rules, random, founders, batch, phase, times, is_counted)
            sample.add(counts)
            spent += lives
            each = spent / sample.size
            if spent > _BATCH_SIZE and each * size > MOST_LIVES:
                raise InputError(
                    f"A lineage has about {each:.2g} cells by the time {times[-1]:g}, which is "
                    f"too many to follow {lineages:,} times. Ask about an earlier time, or for at "
                    f"most {MOST_LIVES / each / 2:.0f} lineages."
                )
            batch = min(_GROWTH * batch, math.ceil(_BATCH_SIZE / max(each, len(times))))
    return samples
