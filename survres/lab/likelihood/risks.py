"""The hazard of one event, summed along the lives of many cells.

A cell that was born at the time b has, by the age x, the cumulative hazard

    H(x) = ∫ f(b + y) dΛ(a(y)),  with the clock  a(y) = ∫ g(b + z) dz,

where f is the event's factor and g its pace. Cells with one birth and one dose share that integral,
so it is summed once for each such cohort, over steps that end at every age that is asked for and at
every cut in time. Where the levels hold from cut to cut, that is exact. Where they vary, f and Λ
are taken as parabolas within a step, which is Simpson's rule for a Stieltjes integral.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate

from survres.model.errors import InputError
from survres.model.events import Death, Division, Event, Kill
from survres.model.hazards import Hazard
from survres.model.laws import Floats, Law
from survres.model.levels import Drug
from survres.model.models import Model, with_sources
from survres.model.responses import TRACE, Response
from survres.sheets.columns import Indices

#: The fate of a life that ends in a `Switch`.
SWITCHED = "switched"
#: Each takes about 150 bytes while it is sorted, and so these fit into 4 GB of memory.
MOST_STEPS = 20_000_000
_INSIDE = 1e-9  # of the film's length: how far within a step its ends' levels are read
_DIGITS = 12  # of the film's length, within which two ages or times are the same
_HALVINGS = 6  # of the first step after a break, where a level may change much faster
#: A slope changes each of a law's numbers once, and then asks for the first law again.
_KEPT = 8
_WORTH_A_TABLE = 1000  # ages
_NODES_A_SPREAD = 12  # of a table, within a standard deviation of its law
_TABLE_SPAN = 1e4  # the oldest age in a table over the youngest


@dataclass(frozen=True)
class Risk:
    """An event that can end a life.

    Attributes:
        fate: What a film records if it does.
        hazard: Its hazard, or for a kill its chance at each instant.
        drugs: The level that each of the hazard's `influences` follows, or a kill's instants.
        sources: The levels that those follow in turn. They only tell two risks apart.
    """

    fate: str
    hazard: Hazard | float
    drugs: tuple[Drug, ...] = ()
    sources: tuple[Drug, ...] = ()


def risks_of(model: Model, type: str) -> list[Risk]:
    """The events that can happen to a cell of one type."""

    def risk(event: Event | Kill) -> Risk:
        if isinstance(event, Kill):
            return Risk("died", event.chance, (model.drugs[model.instants_of(event)],))
        names = [model.drug_of(x) for x in event.hazard.influences]
        drugs, sources = ([model.drugs[x] for x in y] for y in (names, with_sources(model, names)))
        fate = {Division: "divided", Death: "died"}.get(event.__class__, SWITCHED)
        return Risk(fate, event.hazard, tuple(drugs), tuple(sources))

    return [risk(x) for x in model.types[type] if isinstance(x, Kill) or x.hazard.is_possible]


class Shape(NamedTuple):
    """The times within a film at which levels jump or kink, and whether they vary in between."""

    breaks: tuple[float, ...]
    varies: bool


@lru_cache(maxsize=256)
def shape_of(drugs: tuple[Drug, ...], sources: tuple[Drug, ...], end: float) -> Shape:
    """That of some levels from time 0 to the `end`. `sources` only complete the cache's key."""
    breaks = np.unique(np.concatenate([[0.0], *(x.breaks_between(0.0, end) for x in drugs)]))
    edges = np.append(breaks, end)
    inside = edges[:-1] + np.diff(edges) * np.array([[1 / 3], [2 / 3]])
    varies = any(
        x.half_lives or x.needs_scan or np.ptp(x.level_at(inside), axis=0).any() for x in drugs
    )
    return Shape(tuple(breaks[1:].tolist()), bool(varies))


def cuts_of(shape: Shape, end: float, step: float, fineness: int) -> Floats:
    """The times at which lives are cut. Levels that vary get a cut after every `step`."""
    breaks = np.array([0.0, *shape.breaks])
    if not shape.varies:
        return breaks
    early = breaks[:, None] + step * 2.0 ** -np.arange(1, _HALVINGS + 1)
    edges = np.unique(np.concatenate([breaks, early.ravel(), np.arange(0, end + step, step)]))
    return np.linspace(edges[:-1], edges[1:], fineness, endpoint=False, axis=1).ravel()


def numbered(*columns: NDArray[Any]) -> tuple[Indices, Indices]:
    """One row of each distinct combination of values, in their order, and each row's number."""
    order = np.lexsort(columns[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= column[order][1:] != column[order][:-1]
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


class Cohorts:
    """The steps of some lives, for hazards whose levels have these `cuts`.

    Args:
        births: For each age that is asked for, the cell's time of birth. Before 0, levels are 0.
        doses: The cell's factor on every level.
        ages: Those ages, in an array of any shape. The other two are broadcast to it.
        cuts: The times at which lives are cut, from 0 on.
        varies: Whether the levels vary between those.
    """

    def __init__(
        self, births: Floats, doses: Floats, ages: Floats, cuts: Floats, varies: bool
    ) -> None:
        shape, span = ages.shape, float(np.max(np.abs(births) + ages)) or 1.0
        if len(cuts) == 1 and births.min() >= 0:  # then every time of birth has the same life
            births = np.zeros(1)
        births, doses, ages = (np.broadcast_to(x, shape).ravel() for x in (births, doses, ages))

        def rounded(times: Floats) -> Floats:
            return np.round(times / span, _DIGITS)

        examples, cohort = numbered(doses, rounded(births))
        births, doses, oldest = births[examples], doses[examples], np.zeros(len(examples))
        np.maximum.at(oldest, cohort, ages)
        cut_cohorts, cut_times = _cuts_within(cuts, births, births + oldest)
        owners = np.concatenate([cohort, np.arange(len(births)), cut_cohorts])
        ages = np.concatenate([ages, 0 * births, cut_times - births[cut_cohorts]])
        # A step has the number of the age at its end. A cohort's first has no length.
        ends, places = numbered(owners, rounded(ages))
        owners, ages = owners[ends], ages[ends]
        self._places = places[: len(cohort)].reshape(shape)
        self._firsts = np.searchsorted(owners, owners)
        self._widths = np.diff(ages, prepend=0.0) * (self._firsts != np.arange(len(ages)))
        self._ages = np.stack([ages - self._widths / 2, ages]) if varies else ages[None]
        distinct, numbers = numbered(rounded(self._ages.ravel()))
        self._distinct_ages = self._ages.ravel()[distinct]
        self._age_numbers = numbers.reshape(self._ages.shape)
        self._ends, self._margin = births[owners] + ages, _INSIDE * span
        times = self._moments(cuts, varies)
        doses = np.broadcast_to(doses[owners], times.shape).ravel()
        distinct, numbers = numbered(doses, rounded(times.ravel()))
        self._times, self._doses = times.ravel()[distinct], doses[distinct]
        self._moment_numbers = numbers.reshape(times.shape)
        self._levels = lru_cache(_KEPT)(self._levels_of)
        self._law_sums = lru_cache(2)(self._law_sums_of)

    def _moments(self, cuts: Floats, varies: bool) -> Floats:
        """The times at which each step's levels are read: its start, middle and end, or just one.

        A step includes its end, so an event at the very time of a change comes before the change.
        """
        ends = self._ends - self._margin
        if varies:
            starts = np.minimum(self._ends - self._widths + self._margin, ends)
            return np.stack([starts, self._ends - self._widths / 2, ends])
        inside = np.concatenate([[-1.0], cuts + self._margin])
        return inside[np.searchsorted(cuts, ends)][None]

    def _levels_of(self, drug: Drug, sources: tuple[Drug, ...]) -> Floats:
        return drug.level_at(np.maximum(self._times, 0.0)) * self._doses * (self._times >= 0)

    def _product(
        self, responses: tuple[Response, ...], drugs: tuple[Drug, ...], sources: tuple[Drug, ...]
    ) -> Floats:
        """The product of some factors, at each moment of each step."""
        factors = [
            x.factor(self._levels(y, sources)) for x, y in zip(responses, drugs, strict=True)
        ]
        return math.prod(factors, start=np.ones(len(self._times)))[self._moment_numbers]

    def _summed(self, rises: Floats) -> Floats:
        """From the rise in each step, the sum since each cohort's birth."""
        sums = np.cumsum(rises, axis=-1)
        return sums - sums[..., self._firsts]

    def _law_sums_of(
        self,
        law: Law,
        paces: tuple[Response, ...],
        drugs: tuple[Drug, ...],
        sources: tuple[Drug, ...],
        first_ages: tuple[float, ...],
    ) -> tuple[Floats, Floats, Floats]:
        """Λ in the middle and at the end of each step, and the clock and the pace at its end.

        The first two have an axis for the `first_ages`, which the cell had at its "birth".
        """
        first = np.array((0.0,) if law.is_constant_rate else first_ages)[:, None]
        if not paces:
            sums = self._cumulative(law, first + self._distinct_ages)[:, self._age_numbers]
            return sums.swapaxes(0, 1), first + self._ages[-1], np.ones(len(self._widths))
        pace = self._product(paces, drugs, sources)
        if len(pace) == 1:
            clocks = self._summed(pace[0] * self._widths)[None]
        else:
            ends = self._summed(np.array([1, 4, 1]) @ pace * self._widths / 6)
            clocks = np.stack([ends - np.array([-1, 8, 5]) @ pace * self._widths / 24, ends])
        clocks = clocks[:, None] + first * math.prod(float(x.factor(0.0)) for x in paces)
        return self._cumulative(law, clocks), clocks[-1], pace[-1]

    def _cumulative(self, law: Law, ages: Floats) -> Floats:
        """Λ. The many ages within an integral take it from a table, which is ten times as fast."""
        is_integral = len(self._ages) > 1 or ages.shape[-2] > 1
        if is_integral and ages.size > _WORTH_A_TABLE and not law.is_constant_rate:
            return _from_a_table(law, ages)
        return law.cumulative_hazard(ages)

    def hazards(
        self, risk: Risk, first_ages: tuple[float, ...]
    ) -> tuple[Floats, Callable[[Indices], Floats]]:
        """H at each age that was asked for, and what gives the log of the rate at some of them.

        Both have a first axis for the `first_ages`, of length 1 if the hazard ignores them. The
        second takes places along the last axis of the last row of ages. For a kill, the chance
        stands in place of a rate.
        """
        if not isinstance(hazard := risk.hazard, Hazard):
            return self._kills(hazard, risk.drugs[0])
        law, count = hazard.law, len(hazard.responses)
        paced = hazard.paces, risk.drugs[count:], risk.sources * bool(hazard.paces)
        sums, clocks, pace = self._law_sums(law, *paced, first_ages)
        factor = self._product(hazard.responses, risk.drugs[:count], risk.sources)
        before = np.roll(sums[-1], 1, axis=-1)
        rises = factor[len(factor) // 2] * (whole := sums[-1] - before)
        if len(factor) > 1:
            bulge = 4 * (sums[0] - before) - 2 * whole  # of Λ, over a straight line
            rises += ((factor[0] - 2 * factor[1] + factor[2]) * whole) / 6
            rises += (factor[0] - factor[2]) * bulge / 6
        rises = np.where(self._widths > 0, np.maximum(rises, 0.0), 0.0)

        def log_rates(lives: Indices) -> Floats:
            at = self._places[-1][..., lives]
            scale = np.log(np.maximum(factor[-1][at] * pace[at], TRACE))
            clock = np.maximum(clocks[:, at], TRACE * law.mean)  # one that was stopped at birth
            return scale + law.log_density(clock) + sums[-1][:, at]

        return self._summed(rises)[:, self._places], log_rates

    def _kills(self, chance: float, instants: Drug) -> tuple[Floats, Callable[[Indices], Floats]]:
        """A life that ends at the very instant has not yet lived through that kill."""
        times = instants.breaks_between(0.0, self._ends.max() + self._margin)
        passed = np.searchsorted(times, self._ends - self._margin)
        is_due = np.searchsorted(times, self._ends + self._margin) > passed
        sums = -math.log(max(1 - chance, TRACE)) * (passed - passed[self._firsts])
        logs = np.where(is_due, math.log(max(chance, TRACE)), -math.inf)[self._places[-1]]
        return sums[None, self._places], lambda lives: logs[None, ..., lives]


def _from_a_table(law: Law, ages: Floats) -> Floats:
    """Λ from a cubic spline of log Λ over the logarithm of the age. It is right to about 1e-7.

    The nodes follow the law only in steps, so that a slope sees the same nodes on both sides.
    """
    step = 2.0 ** math.floor(math.log2(min(math.sqrt(law.cv2), 1.0) / _NODES_A_SPREAD))
    places = np.log(np.maximum(ages, TRACE)) / step
    last = math.ceil(places.max()) + 1
    if (count := math.ceil(math.log(_TABLE_SPAN) / step)) > ages.size / 2:
        return law.cumulative_hazard(ages)
    nodes = np.arange(last - count, last + 1)
    logs = np.log(np.maximum(law.cumulative_hazard(np.exp(nodes * step)), TRACE))
    # The spline's own call would search for each age's piece, which here is a rounding.
    pieces = np.maximum((places - nodes[0]).astype(np.intp), 0)
    offsets, sums = np.maximum(places - nodes[pieces], 0.0), np.zeros(ages.shape)
    for coefficients in interpolate.CubicSpline(nodes, logs).c:
        sums = sums * offsets + coefficients[pieces]
    sums, is_young = np.exp(sums), places < nodes[0]
    sums[is_young] = law.cumulative_hazard(ages[is_young])
    return sums


def _cuts_within(cuts: Floats, starts: Floats, ends: Floats) -> tuple[Indices, Floats]:
    """Each cut that lies within one of some spans, with the number of that span."""
    first = np.searchsorted(cuts, starts, "right")
    counts = np.maximum(np.searchsorted(cuts, ends) - first, 0)
    if counts.sum() > MOST_STEPS:
        raise InputError(
            f"Following these cells through a level that changes takes {counts.sum():,} steps, and "
            f"the limit is {MOST_STEPS:,}. Fit fewer cells, or round their births to the frame."
        )
    spans = np.repeat(np.arange(len(starts)), counts)
    return spans, cuts[np.arange(len(spans)) + (first - (np.cumsum(counts) - counts))[spans]]
