"""Cumulative incidence: the probability that a cell has divided, or died, by a given age."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.evidence import middle_ages
from survres.lab.fitting.results import Candidate
from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.exposure import watched_parts
from survres.model.laws import Floats

_ENOUGH_AT_RISK = 10  # with fewer, one early event would move the whole curve
_MOST_CURVES = 8


class Incidence(NamedTuple):
    """A step function among the cells alive at the age `since`. `value` holds from each age on."""

    ages: Floats
    value: Floats
    stderr: Floats
    at_risk: Floats
    since: float


def aalen_johansen(cells: Cells, event: str) -> Incidence:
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
    these = np.bincount(index, cells.had(event)[counts])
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
    laws: Mapping[str, Candidate], event: str, ages: Floats, since: float, doses: Floats
) -> Floats:
    """F(x) = ∫ S_other dF_event from the age `since`, averaged over cells at these doses."""
    if event not in laws:
        return np.zeros(len(ages))
    # The geometric part resolves hazards that are infinite at age 0.
    steps = np.append(np.linspace(0, 1, 2000), np.geomspace(1e-12, 1, 500))
    grid = np.union1d(since + steps * (ages.max() - since), np.maximum(ages, since))
    levels, shares = np.unique(doses, return_counts=True)
    if len(levels) > _MOST_CURVES:
        levels = np.quantile(doses, (np.arange(_MOST_CURVES) + 0.5) / _MOST_CURVES)
        shares = np.ones(_MOST_CURVES, int)
    own, spared = np.ones((2, len(levels), len(grid)))
    for name, fitted in laws.items():
        survival = np.exp(-fitted.hazard.cumulative(grid, levels[:, None], since=grid[0]))
        own, spared = (survival, spared) if name == event else (own, survival)
    rises = np.average(-np.diff(own) * (spared[:, 1:] + spared[:, :-1]) / 2, 0, shares)
    return np.interp(ages, grid, np.append(0.0, rises.cumsum()))


def by_dose(cells: Cells) -> dict[str, Cells]:
    """The parts of lives at each dose, or in a few ranges if the doses are many."""
    parts = watched_parts(cells, np.isfinite)
    levels, groups = np.unique(parts.doses), {}
    for some in np.array_split(levels, min(len(levels), _MOST_CURVES)):
        name = f"{some[0]:g}" if len(some) == 1 else f"{some[0]:.3g} to {some[-1]:.3g}"
        groups[name] = some_of(parts, (parts.doses >= some[0]) & (parts.doses <= some[-1]))
    return groups
