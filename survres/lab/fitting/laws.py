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
    """Fit laws of division and death to tracked cells, by maximum likelihood.

    The two fates compete. For each law, a cell that had the other fate, or was lost from view,
    counts as one that had not had this event by that age.

    Args:
        durations: Each cell's age when it divided, died or was last seen, in your unit of time.
            Leave out the cells whose birth was not seen, since their ages are unknown.
        fates: For each cell, `"divided"`, `"died"` or `"censored"`, a usual word for one of
            these, or a key of `codes`.
        family: `"gamma"` or `"lognormal"`. With `"auto"`, AIC chooses one for each law.
        persistence: True fits each law's weight too, so that some cells may never have the event.
            With `"auto"`, AIC decides that for each law.
        level: The level of the confidence intervals, from 0.5 to 0.9999.
        codes: What your own fates mean, as in `{0: "censored", 1: "divided", 2: "died"}`.

    Warns:
        FitWarning: The data cannot tell a fitted number. The texts are in the result's
            `warnings` too.

    Examples:
        These simulated cells would divide at 24 h and die at 30 h on average. The fit finds both
        again, though each cell shows only the event that came first:

        >>> import numpy as np
        >>> import survres as sr
        >>> random = np.random.default_rng(1)
        >>> divides, dies = random.gamma(10, 2.4, size=5000), random.gamma(10, 3.0, size=5000)
        >>> result = sr.fit(np.minimum(divides, dies), np.where(divides < dies, "divided", "died"))
        >>> round(result.environment.division.mean), round(result.environment.death.mean)
        (24, 30)

        These would divide at 20 h, and the film ends at 25 h. None died, so the fit warns of
        that, and has no death law:

        >>> import warnings
        >>> ages = np.random.default_rng(1).gamma(shape=10, scale=2, size=2000)
        >>> with warnings.catch_warnings(action="ignore"):
        ...     result = sr.fit(np.minimum(ages, 25), np.where(ages < 25, "divided", "censored"))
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
