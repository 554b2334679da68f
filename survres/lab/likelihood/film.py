"""The likelihood of tracked cells, under any events, paces and levels.

Let H be the hazard of all events, summed over a cell's life, and r the rate of those that give its
fate. A cell that came into view at the age e has the likelihood

    exp(H(e) − H(x))                 if it was last seen alive at the age x,
    r(x)·exp(H(e) − H(x))            if it had its event at the age x, and
    ∫ r(x)·exp(H(e) − H(x)) dx       if it had it within a frame.

Where a birth is known only to a frame, both exp(−H(e)) and the rest are means over the times of
birth. For a founder they are means over the ages of an untreated population.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from survres.lab.likelihood.founders import NO_AGE, AgeRule
from survres.lab.likelihood.risks import Cohorts, Risk, Shape, cuts_of, numbered, shape_of
from survres.lab.tables.cells import Cells, some_of
from survres.model.errors import InputError
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.model.responses import TRACE
from survres.sheets.columns import Indices

#: With frames, each different life takes about 5 kB, and so these fit into 4 GB of memory.
MAX_FRAMED_LIVES = 250_000
#: The term of a life that the model cannot give.
IMPOSSIBLE = math.log(TRACE)
#: log L is right to about the square of this, so it is the step of a finite difference.
STEP = 1e-6
_STEPS_A_SPREAD = 4  # pairs of steps, in a frame as long as the spread of the events' ages
_MOST_PAIRS = 8
_STEPS_A_LIFE, _MOST_STEPS = 8, 512  # of a level that varies: in a usual life, and in the film
_JUMPS_A_FRAME = 2  # a pulse may both come and go within one


def middle_ages(cells: Cells) -> Floats:
    """The age at which each cell left the record, with an event in the middle of its frame."""
    earliest = np.maximum(cells.ages - cells.widths, cells.entries)
    return np.where(cells.fates == "censored", cells.ages, (earliest + cells.ages) / 2)


class Film:
    """Cells whose `births` are on the drugs' clock, and whose `doses` multiply every level.

    A birth that is unknown counts as time 0. Cells that are the same in all of that are one life.
    A `fineness` of 2 halves every step.

    Attributes:
        life_of_cell: The number of each cell's life.
        lives: One cell for each life.
        has_founders: Whether `terms` needs their ages.
    """

    def __init__(self, cells: Cells, fineness: int = 1) -> None:
        births, fates = np.nan_to_num(cells.births), np.unique(cells.fates, return_inverse=True)[1]
        numbers = cells.doses, cells.ages, cells.entries, cells.widths, cells.is_founder
        examples, self.life_of_cell = numbered(births, fates, *numbers)
        self.lives = lives = some_of(cells, examples)
        self.has_founders, self.fineness = bool(lives.is_founder.any()), fineness
        is_framed = (lives.fates != "censored") & (lives.widths > 0)
        if (count := np.sum(is_framed | lives.has_framed_births)) > MAX_FRAMED_LIVES:
            raise InputError(
                f"{count:,} of the cells differ in their times, and with frames the limit is "
                f"{MAX_FRAMED_LIVES:,}. Fit fewer cells, or take the times as exact with --frame 0."
            )
        end = float(np.max(births + cells.ages + cells.frame)) or 1.0
        step = max(float(np.median(cells.ages)) / _STEPS_A_LIFE, end / _MOST_STEPS)
        step = 2.0 ** round(math.log2(step))  # which falls on the frames of most films
        pairs = _pairs_of_steps(cells) * fineness
        self._end, self._batches = end, []
        for kind in np.unique(kinds := 2 * lives.is_founder + is_framed):
            rows = np.flatnonzero(kinds == kind)
            batch = _Batch(some_of(lives, rows), bool(kind % 2), pairs, end, step, fineness)
            self._batches.append((rows, batch))

    def terms(self, risks: Sequence[Risk], founders: AgeRule = NO_AGE) -> Floats:
        """The logarithm of each life's likelihood."""
        terms = np.where(self.lives.fates == "censored", 0.0, IMPOSSIBLE)  # so without any risk
        shapes = [shape_of(x.drugs, x.sources, self._end) for x in risks]
        with np.errstate(all="ignore"):
            for rows, batch in self._batches if risks else ():
                terms[rows] = batch.terms(risks, shapes, founders)
        return terms

    def surprises(self, terms: Floats) -> Floats:
        """How far each term lies below that of a life that is sure, in any unit of time."""
        lives = self.lives
        scales = np.where(
            lives.widths > 0, np.maximum(lives.ages / (lives.frame or 1), 1), lives.ages
        )
        return -terms - np.log(np.where(lives.fates == "censored", 1.0, scales))


def _pairs_of_steps(cells: Cells) -> int:
    """Into how many pairs of steps a frame that holds an event is cut."""
    middles, fates = middle_ages(cells), set(cells.fates[cells.widths > 0]) - {"censored"}
    spread = min((np.std(middles[cells.fates == fate]) for fate in fates), default=1.0)
    return math.ceil(np.clip(_STEPS_A_SPREAD * cells.frame / max(spread, TRACE), 1, _MOST_PAIRS))


class _Batch:
    """Lives that are all founders or none, and that all end within a frame or none.

    Its arrays have axes for the ages at which H is needed, the times of birth, and the lives. H has
    one more in front, for the ages of founders.
    """

    def __init__(
        self, lives: Cells, is_framed: bool, pairs: int, end: float, step: float, fineness: int
    ) -> None:
        self._lives, self._is_framed, self._pairs = lives, is_framed, pairs
        self._are_founders = bool(lives.is_founder[0])
        is_unsure = lives.has_framed_births and not self._are_founders
        nodes, weights = np.polynomial.legendre.leggauss(2 + pairs // 2 if is_unsure else 1)
        earlier = nodes[:, None] / 2 * lives.widths
        self._births, self._birth_weights = np.nan_to_num(lives.births - earlier), weights / 2
        self._ends = np.maximum(lives.ages + earlier, lives.entries)
        self._mesh = end, step, fineness
        self._cohorts = lru_cache(4)(self._cohorts_for)
        self._hazards = lru_cache(8)(self._hazards_of)  # rivals stay while one risk changes

    def _ages(self, jumps: tuple[float, ...]) -> Floats:
        """The age of entry, and then the end, or else the edges of the steps within its frame."""
        entries = np.broadcast_to(self._lives.entries, self._ends.shape)
        if not self._is_framed:
            return np.stack([entries, self._ends])
        opens = np.maximum(self._ends - self._lives.widths, entries)
        edges = [*np.linspace(opens, self._ends, self._pairs + 1)]
        times, first = np.array([*jumps, math.inf]), np.searchsorted(jumps, self._births + opens)
        for later in range(min(len(jumps), _JUMPS_A_FRAME)):
            ages = times[np.minimum(first + later, len(jumps))] - self._births
            edges += [np.clip(ages, opens, self._ends)] * bool(np.any(ages < self._ends))
        outer = np.sort(edges, axis=0)
        halves = np.stack([outer[:-1], (outer[:-1] + outer[1:]) / 2], axis=1)
        return np.concatenate([entries[None], halves.reshape(-1, *opens.shape), outer[-1:]])

    def _cohorts_for(self, shape: Shape, jumps: tuple[float, ...]) -> Cohorts:
        cuts = cuts_of(shape, *self._mesh)
        return Cohorts(self._births, self._lives.doses, self._ages(jumps), cuts, shape.varies)

    def _hazards_of(
        self, risk: Risk, shape: Shape, jumps: tuple[float, ...], first_ages: tuple[float, ...]
    ) -> tuple[Floats, Indices, Floats]:
        """A risk's H, the lives that had its fate, and for exact times the log of their rates."""
        sums, log_rates = self._cohorts(shape, jumps).hazards(risk, first_ages)
        own = np.flatnonzero(self._lives.fates == risk.fate)
        return sums, own, log_rates(own[:0] if self._is_framed else own)

    def terms(self, risks: Sequence[Risk], shapes: Sequence[Shape], founders: AgeRule) -> Floats:
        ages, shares = founders if self._are_founders else NO_AGE
        jumps = tuple(sorted({x for shape in shapes for x in shape.breaks})) * self._is_framed
        found = [self._hazards(*pair, jumps, ages) for pair in zip(risks, shapes, strict=True)]
        total = reduce(np.add, (sums for sums, _, _ in found))
        if self._is_framed:
            own = np.zeros(total.shape)
            for sums, lives, _ in found:
                own[..., lives] += sums[..., lives]
            rises = (np.maximum(np.diff(x[:, 1:], axis=1), 0.0) for x in (total, own))
            logs = _log_chances(*rises) - total[:, 1]
        else:
            logs = self._log_rates(risks, found, total[:, 1].shape) - total[:, 1]
        if logs.shape[:2] == (1, 1):
            return np.asarray(logs[0, 0] + total[0, 0, 0])
        log_weights = np.log(shares[:, None] * self._birth_weights)[..., None]
        return _log_sum(logs + log_weights) - _log_sum(log_weights - total[:, 0])

    def _log_rates(
        self,
        risks: Sequence[Risk],
        found: Sequence[tuple[Floats, Indices, Floats]],
        shape: tuple[int, ...],
    ) -> Floats:
        """log r, or 0 for a censored cell. A death at the instant of a kill is that kill's."""
        rates, kills = np.full((2, *shape), -math.inf)
        for risk, (_, lives, logs) in zip(risks, found, strict=True):
            if isinstance(risk.hazard, Hazard):
                rates[..., lives] = np.logaddexp(rates[..., lives], logs)
            else:  # the chance that either of two kills takes the cell
                spared = np.expm1(kills[..., lives]) * np.expm1(logs)
                kills[..., lives] = np.log1p(-spared)
        rates = np.where(kills > -math.inf, kills, np.where(rates == -math.inf, IMPOSSIBLE, rates))
        return np.where(self._lives.fates == "censored", 0.0, rates)


def _log_sum(logs: Floats) -> Floats:
    """The logarithm of a sum over the first two axes. SciPy's own takes five times as long."""
    top = logs.max(axis=(0, 1))
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=(0, 1))))


def _log_chances(total: Floats, own: Floats) -> Floats:
    """The log of the chance of a fate within a frame, from the rises of H along the second axis.

    Within a step, the events share the chance in proportion to their hazards. That is exact without
    a rival. With one, its error falls with the square of the step, which Richardson's extrapolation
    from steps twice as long removes.
    """

    def log_chance(total: Floats, own: Floats) -> Floats:
        passed, chance = np.zeros((2, *total[:, 0].shape))
        for step in range(total.shape[1]):
            rise = total[:, step] + TRACE  # which averts 0/0
            chance -= np.exp(-passed) * np.expm1(-rise) * (own[:, step] / rise)
            passed += rise
        return np.log(np.maximum(chance, TRACE))

    fine = log_chance(total, own)
    return fine + (fine - log_chance(*(x[:, ::2] + x[:, 1::2] for x in (total, own)))) / 3
