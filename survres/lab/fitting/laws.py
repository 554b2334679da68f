"""Maximum-likelihood laws of division and death from tracked cells."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.lab.fitting.cautions import FEW_EVENTS, cautions
from survres.lab.fitting.likelihood import Likelihood, one_thread
from survres.lab.fitting.results import Candidate, Fit, FitWarning, LawFit
from survres.lab.tables.cells import FATE_OF, Cells, make_cells
from survres.model.errors import InputError
from survres.model.laws import Gamma, Law
from survres.model.parameters import FAMILY_NAMES, check_value
from survres.model.ranges import Range
from survres.model.schedules import Environment

_LEVEL = Range("a number from 0.5 to 0.9999", low=0.5, high=0.9999)


def fit(
    durations: ArrayLike,
    fates: ArrayLike,
    family: str = "gamma",
    persistence: bool | str = False,
    *,
    level: float = 0.95,
    codes: Mapping[Any, str] | None = None,
) -> Fit:
    """Fit division and death as competing risks under right censoring.

    `durations` are ages, so leave out cells whose birth was not seen. `fates` are "divided",
    "died" and "censored", their usual synonyms, or keys of `codes`. `family` is "gamma" or
    "lognormal", and `persistence` frees the weights; "auto" for either lets AIC choose, for each
    law. What the data cannot tell is in `.warnings`, and is issued as a `FitWarning` too.

    >>> ages = np.random.default_rng(1).gamma(shape=10, scale=2, size=2000)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = fit(np.minimum(ages, 25), np.where(ages < 25, "divided", "censored"))
    >>> round(result.environment.division.mean), result.environment.death
    (20, None)
    """
    result = fit_cells(make_cells(durations, fates, codes), family, persistence, level)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def fit_cells(
    cells: Cells, family: str, persistence: bool | str, level: float, called: str = "cells"
) -> Fit:
    """`fit`, for cells that are already validated."""
    families, weights = _families(family), _weights(persistence)
    level = _LEVEL.check("level", level)
    if np.all(cells.fates == "censored"):
        raise InputError(
            f"All {len(cells)} {called} are censored, so there is nothing to fit. "
            "Check the fates, or film for longer."
        )
    with one_thread():
        division, death = (_fit_law(cells, event, families, weights, level) for event in FATE_OF)
    environment = Environment(
        division.law if division else never(cells), death.law if death else None
    )
    notes = cautions(cells, environment, {"division": division, "death": death})
    return Fit(environment, division, death, level, notes, cells)


def never(cells: Cells) -> Law:
    """The law of an event that no cell had. Its weight is 0, so its other fields do nothing."""
    return Gamma(mean=float(cells.ages.max()), cv2=1.0, weight=0.0)


def _families(family: object) -> tuple[str, ...]:
    if isinstance(family, str) and family.strip().lower() == "auto":
        return FAMILY_NAMES
    try:
        return (str(check_value("family_division", family)),)
    except InputError:
        raise InputError(f"family must be gamma, lognormal or auto, but got {family!r}.") from None


def _weights(persistence: object) -> tuple[bool, ...]:
    if isinstance(persistence, bool | np.bool_):
        return (bool(persistence),)
    if isinstance(persistence, str) and persistence == "auto":
        return (False, True)
    raise InputError(f"persistence must be True, False or 'auto', but got {persistence!r}.")


def _fit_law(
    cells: Cells, event: str, families: tuple[str, ...], weights: tuple[bool, ...], level: float
) -> LawFit | None:
    happened = cells.had(event)
    events = int(happened.sum())
    if not events:
        return None
    if events < FEW_EVENTS:
        # A free weight lets a spike sit on a few close events, which AIC would reward.
        weights = weights[:1]
    tried = []
    for persistence in weights:
        for family in families:
            likelihood = Likelihood(cells.ages, happened, family, persistence)
            peaks = likelihood.peaks()
            law = likelihood.law(peaks[0].point)
            tried.append((Candidate(law, persistence, peaks[0].log_likelihood), likelihood, peaks))
    tried.sort(key=lambda entry: entry[0].aic)
    best, likelihood, peaks = tried[0]
    intervals = likelihood.intervals(peaks, level)
    candidates = tuple(entry[0] for entry in tried)
    return LawFit(best.law, best.persistence, best.log_likelihood, events, intervals, candidates)
