"""Fitted laws as a spec's parameters, and their spread over resampled cells."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from survres.lab.fitting.laws import never
from survres.lab.fitting.likelihood import FIELDS, Likelihood, one_thread
from survres.lab.fitting.results import Candidate, Fit, LawFit
from survres.lab.tables.cells import Cells
from survres.model.laws import Floats, Law
from survres.model.schedules import Environment

PREFIX = {"treated": "", "control": "off_"}

#: A candidate this far behind in AIC would win too few resamples to move an interval.
_IN_CONTENTION = 8.0


def parameters(
    fits: Mapping[str, Fit], environments: Mapping[str, Environment] | None = None
) -> dict[str, float | str]:
    """The parameters of the fits, or of other environments with the same laws present."""
    flat: dict[str, float | str] = {}
    for group, fit in fits.items():
        environment = environments[group] if environments else fit.environment
        laws = {"division": environment.division, "death": environment.death}
        if group == "treated" and environment.death is None:
            laws["death"] = never(fit.cells)  # a spec must name a law of death under the drug
        for event, law in laws.items():
            if law is not None:
                flat[f"{PREFIX[group]}family_{event}"] = law.family
                for field in FIELDS:
                    flat[f"{PREFIX[group]}{field}_{event}"] = float(f"{getattr(law, field):.7g}")
    return flat


def draw_parameters(fits: Mapping[str, Fit], count: int, seed: int) -> list[dict[str, float | str]]:
    """The parameters of `count` refits, to cells drawn with replacement within each group.

    Where AIC chose the law it chooses again, so doubt about the family or about persistence
    is in the draws too.
    """
    generator = np.random.default_rng(seed)
    with one_thread():
        drawn = {group: _environments(fit, count, generator) for group, fit in fits.items()}
    return [parameters(fits, {group: drawn[group][n] for group in fits}) for n in range(count)]


def _environments(fit: Fit, count: int, generator: np.random.Generator) -> list[Environment]:
    ages = {event: _binned(fit.cells, event, law.law) for event, law in fit.laws.items()}
    environments = []
    for _ in range(count):
        picks = generator.integers(len(fit.cells), size=len(fit.cells))
        laws = {}
        for event, fitted in fit.laws.items():
            happened = fit.cells.had(event)[picks]
            some = happened.any()
            laws[event] = _refit(fitted, ages[event][picks], happened) if some else never(fit.cells)
        division = laws.get("division", fit.environment.division)
        environments.append(Environment(division, laws.get("death")))
    return environments


def _binned(cells: Cells, event: str, law: Law) -> Floats:
    """Each age as the mean of its bin, so that a refit's cost does not grow with the table.

    A bin is a twentieth of the law's spread, which hides 0.02% of its variance.
    """
    step = min(law.cv2**0.5, 1.0) / 20
    bins = np.round(np.log(np.maximum(cells.ages, 1e-300)) / step)
    _, index = np.unique(2 * bins + cells.had(event), return_inverse=True)
    return (np.bincount(index, cells.ages) / np.bincount(index))[index]


def _refit(fitted: LawFit, ages: Floats, happened: NDArray[np.bool_]) -> Law:
    refits = []
    for candidate in fitted.candidates:
        if candidate.aic < fitted.aic + _IN_CONTENTION:
            likelihood = Likelihood(ages, happened, candidate.law.family, candidate.persistence)
            peak = likelihood.climb(likelihood.point(candidate.law))
            law = likelihood.law(peak.point)
            refits.append(Candidate(law, candidate.persistence, peak.log_likelihood))
    return min(refits, key=lambda refit: refit.aic).law
