"""Cumulative incidence: the probability that a cell has divided, or died, by a given age."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.evidence import DOSES, Role, filmed_drug, life_terms
from survres.lab.fitting.results import Candidate
from survres.lab.likelihood.film import Film, middle_ages
from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.exposure import as_cells, stretches_of
from survres.model.laws import Floats
from survres.sheets.columns import Indices

#: What gives the log-likelihood of each life of a film.
Predictor = Callable[[Film], Floats]

_ENOUGH_AT_RISK = 10  # with fewer, one early event would move the whole curve
_MOST_CURVES = 8
_STEPS = 150  # of a fitted curve: so many even ones, and as many that follow the cells' ends
_AT_RISK, _DRAWN_FROM = 12, 2000  # cells that stand for those at risk in a step, and their pool


class Incidence(NamedTuple):
    """A step function among the cells alive at the age `since`. `value` holds from each age on."""

    ages: Floats
    value: Floats
    stderr: Floats
    at_risk: Floats
    since: float


def aalen_johansen(cells: Cells, fate: str) -> Incidence:
    """The estimate that assumes no law: F(x) = Σ S(a−)·events(a)/at_risk(a) over ages a ≤ x.

    S is the Kaplan-Meier probability of neither event. A cell is at risk from its entry on, and an
    event within a frame counts in its middle. The error is by the delta method.
    """
    ends = middle_ages(cells)
    # A cell whose entry and end are rounded to one age was at risk for its own event.
    entries = np.sort(np.minimum(cells.entries, np.nextafter(ends, -np.inf)))
    since = _first_well_watched(entries, np.sort(ends))
    counts = ends >= since
    ages, index = np.unique(ends[counts], return_inverse=True)
    at_risk = (np.searchsorted(entries, ages) - np.searchsorted(np.sort(ends), ages)).astype(float)
    these = np.bincount(index, cells.fates[counts] == fate)
    either = np.bincount(index, cells.fates[counts] != "censored")
    before = np.append(1.0, np.cumprod(1 - either / at_risk)[:-1])
    value = np.cumsum(before * these / at_risk)
    greenwood = either / (at_risk * np.maximum(at_risk - either, 1))
    cross = before * these / at_risk**2
    variance = (
        value**2 * greenwood.cumsum()
        - 2 * value * (value * greenwood + cross).cumsum()
        + (
            value**2 * greenwood + 2 * value * cross + before * cross * (1 - these / at_risk)
        ).cumsum()
    )
    return Incidence(ages, value, np.sqrt(np.maximum(variance, 0)), at_risk, since)


def _first_well_watched(entries: Floats, ends: Floats) -> float:
    """The first age at which enough cells are in view, or half as many as ever are."""
    in_view = np.searchsorted(entries, entries, "right") - np.searchsorted(ends, entries, "right")
    enough = min(_ENOUGH_AT_RISK, in_view.max() / 2)
    return max(float(entries[np.argmax(in_view >= enough)]), 0.0)


def fitted_incidence(
    predict: Predictor, cells: Cells, fate: str, since: float
) -> tuple[Floats, Floats]:
    """Ages from `since` on, and what `aalen_johansen` should give there if the model is right.

    Where cells differ in their doses or births, a step has the mean hazards of those at risk in it.
    """
    last = float(cells.ages.max()) + cells.frame
    # The geometric part resolves hazards that are infinite at age 0.
    shares = np.append(np.linspace(0, 1, _STEPS), np.geomspace(1e-6, 1e-2, 10))
    ends = np.quantile(cells.ages, np.linspace(0, 1, _STEPS))
    ages = np.union1d(since + shares * (last - since), ends[ends > since])
    ages = ages[np.append(True, np.diff(ages) > 1e-9 * last)]
    if len(ages) == 1:
        return ages, np.zeros(1)
    chosen = _at_risk(cells, ages[:-1])
    entries, stops = (np.repeat(x, _AT_RISK) for x in (ages[:-1], ages[1:]))
    steps = replace(
        some_of(cells, chosen),
        ages=stops,
        entries=entries,
        frame=float(np.diff(ages).max()),
        has_framed_births=False,
        uneven_frames=stops - entries,
    )
    chances = []
    for end in ("censored", fate):
        film = Film(replace(steps, fates=np.full(len(steps), end)))
        chances.append(np.exp(predict(film)[film.life_of_cell]).reshape(-1, _AT_RISK).mean(axis=1))
    alive = np.append(1.0, np.cumprod(chances[0])[:-1])
    return ages, np.append(0.0, np.cumsum(alive * chances[1]))


def _at_risk(cells: Cells, ages: Floats) -> Indices:
    """For each age, `_AT_RISK` of the cells that were in view then, evenly by dose and birth."""
    by_age = np.argsort(cells.ages, kind="stable")
    pool = np.union1d(by_age[:: len(cells) // _DRAWN_FROM + 1], by_age[-_AT_RISK:])
    pool = pool[np.lexsort((cells.births[pool], cells.doses[pool]))]
    entries, ends, chosen = cells.entries[pool], cells.ages[pool], []
    for age in ages:
        in_view = pool[(entries <= age) & (ends > age)]
        in_view = in_view if len(in_view) else by_age[-1:]
        chosen.append(in_view[(np.arange(0.5, _AT_RISK) * len(in_view) / _AT_RISK).astype(int)])
    return np.concatenate(chosen)


def predictor(laws: Mapping[str, Candidate | None], cells: Cells) -> Predictor:
    """That of one pair of laws from `survres fit`, for the drug that these cells had."""
    known, drug = {Role(x, DOSES): law for x, law in laws.items() if law}, filmed_drug(cells)
    return lambda film: life_terms(film, known, drug)


class DoseGroup(NamedTuple):
    """The parts of lives at one level of the drug, or around it. Each keeps its cell's dose."""

    level: float
    cells: Cells


def by_dose(cells: Cells) -> dict[str, DoseGroup]:
    """The parts of lives at each dose, or in a few ranges if the doses are many."""
    parts = as_cells(cells, seen := stretches_of(cells))
    levels, groups = np.unique(seen.levels), {}
    for some in np.array_split(levels, min(len(levels), _MOST_CURVES)):
        name = f"{some[0]:g}" if len(some) == 1 else f"{some[0]:.3g} to {some[-1]:.3g}"
        chosen = (seen.levels >= some[0]) & (seen.levels <= some[-1])
        middle = np.sort(seen.levels[chosen])[chosen.sum() // 2]
        groups[name] = DoseGroup(float(middle), some_of(parts, chosen))
    return groups


def by_origin(cells: Cells) -> dict[bool, Cells]:
    """Under False the cells that were born in the film, and under True the founders, if any."""
    masks = {False: ~cells.is_founder, True: cells.is_founder}
    return {are_founders: some_of(cells, x) for are_founders, x in masks.items() if x.any()}
