"""Cumulative incidence: the probability that a cell has divided, or died, by a given age."""

from typing import NamedTuple

import numpy as np

from survres.lab.tables.cells import Cells
from survres.model.laws import Floats
from survres.model.schedules import Environment


class Incidence(NamedTuple):
    """A step function: `value` holds from each of `ages` on."""

    ages: Floats
    value: Floats
    stderr: Floats
    at_risk: Floats


def aalen_johansen(cells: Cells, event: str) -> Incidence:
    """The estimate that assumes no law: F(x) = Σ S(a−)·events(a)/at_risk(a) over ages a ≤ x.

    S is the Kaplan-Meier probability of neither event. The error is by the delta method.
    """
    ages, index = np.unique(cells.ages, return_inverse=True)
    at_risk = np.bincount(index)[::-1].cumsum()[::-1].astype(float)
    these = np.bincount(index, cells.had(event))
    either = np.bincount(index, cells.fates != "censored")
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
    return Incidence(ages, value, np.sqrt(np.maximum(variance, 0)), at_risk)


def fitted_incidence(environment: Environment, event: str, ages: Floats) -> Floats:
    """F(x) = ∫₀ˣ S_other dF_event, for an environment at dose 1."""
    law, other = environment.division, environment.death
    if event == "death":
        if other is None:
            return np.zeros(len(ages))
        law, other = other, law
    # The geometric part resolves hazards that are infinite at age 0.
    steps = np.append(np.linspace(0, 1, 2000), np.geomspace(1e-12, 1, 500))
    grid = np.union1d(steps * ages.max(), ages)
    spared = np.ones(len(grid)) if other is None else other.survival(grid)
    rises = -np.diff(law.survival(grid)) * (spared[1:] + spared[:-1]) / 2
    return np.interp(ages, grid, np.append(0.0, rises.cumsum()))
