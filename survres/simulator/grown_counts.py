"""The counts of a grown population, from weighted lineages of its founders and of its clones.

The clones are a Poisson process, so they add ∫A to the mean and ∫B to the variance, and leave no
counted cell with the chance exp(−∫P). The integrals run over the clones' ages, at the rate of their
arrival. Each e-fold of the growth adds about as much to the mean, and the first adds most of the
variance. So for those two the ages are drawn evenly, and for P as they come.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.simulator.founders import Stratum
from survres.simulator.grown import Clones, Past
from survres.simulator.outlook import leading_to
from survres.simulator.rules import Rulebook
from survres.simulator.survival import MOST_LIVES
from survres.simulator.thinning import Rules
from survres.simulator.trees import first_cells
from survres.simulator.weighted import HIGH, LOW, MEAN, RARE, SQUARE, Census, weigh_lineages

#: The shares of `lineages` for the founders, the clones' P and their moments. The last cost most.
_FOUNDERS, _CHANCES, _MOMENTS = 0.5, 0.4, 0.1
#: A sample is made again with the next breadth while the bounds on P outweigh its sampling error.
BREADTHS = 4.0, 16.0, 64.0, 256.0
_FIRST_BATCH, _GROWTH = 10, 4  # lineages, and the most by which one batch exceeds the last
_BATCH_SIZE = 250_000  # lineages times the times asked, which bounds the memory
_TRIAL_LIVES = 1e7  # after so many, the cost of the rest is known well enough to refuse it

#: For so many lineages: their first cells' types, their ages, and their weights.
_Draw = Callable[[Any, int], tuple[NDArray[Any], Floats, Floats]]


class _Sample(NamedTuple):
    """The means of the estimates by kind and time, and the covariances of those means."""

    means: Floats
    covariances: Floats
    size: int

    @property
    def chance(self) -> Floats:
        return np.asarray(self.means[LOW] + self.means[HIGH]) / 2

    @property
    def doubt(self) -> Floats:
        return np.asarray(np.abs(self.means[HIGH] - self.means[LOW]) / 2)

    def chance_error(self, unseen: float) -> Floats:
        """The standard error of `chance`, if one more lineage might have had the P `unseen`."""
        sampling = np.maximum(self.covariances[LOW, LOW], self.covariances[HIGH, HIGH])
        return np.asarray(np.sqrt(sampling.clip(min=0) + (unseen / self.size) ** 2 + self.doubt**2))


def _founders(rows: NDArray[Any], random: Any, count: int) -> tuple[NDArray[Any], Floats, Floats]:
    types, ages = first_cells(rows, random, count)
    return types, ages, np.ones(count)


def _as_they_come(clones: Clones, random: Any, count: int) -> tuple[NDArray[Any], Floats, Floats]:
    types, _, weights = _founders(clones.founders, random, count)
    sizes = random.uniform(1, clones.cells, count)
    return types, np.log(clones.cells / sizes) / clones.rate, weights


def _evenly(clones: Clones, random: Any, count: int) -> tuple[NDArray[Any], Floats, Floats]:
    types = _founders(clones.founders, random, count)[0]
    folds = random.uniform(0, most := math.log(clones.cells), count)
    return types, folds / clones.rate, most * np.exp(-folds) / (1 - 1 / clones.cells)


def _sample(
    weigh: Callable[..., Any], random: Any, census: Census, draw: _Draw, size: int, budget: float
) -> _Sample | None:
    """A sample of so many lineages, unless it would take more lives than the budget."""
    sums, products = np.zeros((4, len(census.times))), np.zeros((4, 4, len(census.times)))
    done, spent, batch = 0, 0.0, _FIRST_BATCH
    while (batch := min(batch, size - done, math.ceil(_BATCH_SIZE / len(census.times)))) > 0:
        types, ages, weights = draw(random, batch)
        found, lives = weigh(census, types, ages)
        found *= weights[:, None, None]
        sums += found.sum(axis=0)
        products += np.einsum("nit,njt->ijt", found, found)
        done, spent, batch = done + batch, spent + lives, _GROWTH * batch
        if spent > _TRIAL_LIVES and spent / done * size > budget:
            return None
    means = sums / size
    return _Sample(means, (products / size - means * means[:, None]) / (size - 1), size)


def _unseen(book: Rulebook, is_counted: NDArray[np.bool_]) -> Floats:
    """For each type, about the greatest P that one of its weighted lineages could have."""
    shares = [x for rules in book for rule in rules for cell in rule.cells for x in cell.values()]
    # A type with less than this is rare whatever the others have.
    rare = RARE / max(len(rule.children) or 1 for rules in book for rule in rules)

    def common(cell: dict[int, float]) -> dict[int, float]:
        return {type: share for type, share in cell.items() if share >= rare}

    plain = [[replace(x, cells=tuple(map(common, x.cells))) for x in rules] for rules in book]
    reached = [leading_to(is_counted.tolist(), x) for x in (plain, book)]
    return np.select(reached, [1.0, max((x for x in shares if x < rare), default=0.0) / rare], 0.0)


def estimate_grown(
    rules: Rules,
    book: Rulebook,
    past: Past,
    random: Any,
    founders: Sequence[Stratum],
    census: Census,
    lineages: int,
) -> list[Floats]:
    """The fields of `Counts`."""
    budget = MOST_LIVES / (len(founders) + len(past.by_type))

    def sample(draw: _Draw, share: float, is_clone: bool, breadths: Sequence[float]) -> _Sample:
        def weigh(census: Census, types: NDArray[Any], ages: Floats) -> Any:
            return weigh_lineages(rules, past.rules, random, census, types, ages, is_clone)

        size, best = max(round(lineages * share), 2), None
        for breadth in breadths:
            allowed = budget if best is None else budget / 10
            found = _sample(weigh, random, census._replace(breadth=breadth), draw, size, allowed)
            best = found or best
            if not found or (found.doubt <= found.chance_error(0.0) / 2).all():
                break
        if best is None:
            raise InputError(
                f"With mix: grown, {lineages:,} lineages have too many cells to follow, from the "
                f"first mutants to the time {census.times[-1]:g}. Ask for fewer lineages or cells, "
                "or about an earlier time. Or ask mean_cells, variance_cells and p_alive."
            )
        return best

    shares = [_FOUNDERS * (x.share + 1 / len(founders)) / 2 for x in founders]
    own = [
        sample(partial(_founders, x.rows), share, False, BREADTHS)
        for x, share in zip(founders, shares, strict=True)
    ]
    chances, moments = (
        [sample(partial(draw, x), share / len(past.by_type), True, breadths) for x in past.by_type]
        for draw, share, breadths in (
            (_as_they_come, _CHANCES, BREADTHS),
            (_evenly, _MOMENTS, BREADTHS[:1]),
        )
    )
    both = [[*before, *after] for before, after in zip(past.book, book, strict=True)]
    unseen, cells = _unseen(both, census.is_counted), past.clones.cells
    p, p_error = _chance([(x.share, unseen[x.rows["type"][0]]) for x in founders], own)
    clones = [(x.expected, unseen[x.founders["type"][0]]) for x in past.by_type]
    alive, alive_error = _chance(clones, chances)
    signs = np.array([[-1.0], [0.0], [1.0]])
    with np.errstate(divide="ignore"):
        logs = cells * np.log1p(-np.clip(p + signs * p_error, 0, 1))
    low, middle, high = 0.0 - np.expm1(logs - np.maximum(alive + signs * alive_error, 0.0))
    numbers = [cells * x.share for x in founders] + [x.expected for x in past.by_type]
    return [middle, (high - low) / 2, *_moments(numbers, own, moments, cells)]


def _chance(
    parts: Sequence[tuple[float, float]], samples: Sequence[_Sample]
) -> tuple[Floats, Floats]:
    """The sum of some samples' P and its standard error. Each has a weight, and a P `unseen`."""
    pairs = list(zip(parts, samples, strict=True))
    total = np.sum([weight * x.chance for (weight, _), x in pairs], axis=0)
    errors = [weight * x.chance_error(unseen) for (weight, unseen), x in pairs]
    return total, np.hypot.reduce(errors, axis=0)


def _moments(
    numbers: Sequence[float], own: Sequence[_Sample], clones: Sequence[_Sample], cells: float
) -> list[Floats]:
    """The mean, the variance and their errors, from so many lineages like those of each sample."""
    weights = np.array(numbers)
    means = np.einsum("s,sit->sit", weights, [x.means for x in (*own, *clones)])
    errors = np.einsum("s,sijt->sijt", weights**2, [x.covariances for x in (*own, *clones)])
    total, error = means.sum(axis=0), errors.sum(axis=0)
    # The founders' number is fixed, which takes their squared mean off the variance.
    each, own_error = means[: len(own), MEAN].sum(axis=0) / cells, errors[: len(own)].sum(axis=0)
    variance = total[SQUARE] - cells * each**2 + own_error[MEAN, MEAN] / cells
    shared = 4 * each * (each * own_error[MEAN, MEAN] - own_error[MEAN, SQUARE])
    mean_error, variance_error = np.sqrt(
        np.maximum([error[MEAN, MEAN], error[SQUARE, SQUARE] + shared], 0)
    )
    return [total[MEAN], mean_error, np.maximum(variance, 0.0), variance_error]
