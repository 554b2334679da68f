"""By how much each estimate's variance exceeds the likelihood's, if a replicate's rows are alike.

This is the sandwich estimate with Bell and McCaffrey's correction (CR2). A fit bends towards each
replicate, and so hides a part of its pull. The correction gives that part back.
"""

import numpy as np

from survres.lab.calibration.objective import Objective
from survres.lab.calibration.tables import Pulls
from survres.lab.likelihood.climbing import FLAT
from survres.lab.likelihood.replicates import DesignEffect, design_effect
from survres.model.laws import Floats
from survres.sheets.columns import Indices

#: More replicates are joined into so many groups. Those are independent too, and are enough to give
#: a standard error to 2%.
_MOST_GROUPS = 2000
#: Of the information in some direction. Where a replicate leaves less to the others, the fit
#: follows it so closely that what remains of its pull is rounding.
_LEAST_REST = 0.01
_INFORMED = 1e-6  # the share of an estimate's variance that must be owed to data, and not to FLAT


def design_effects(objective: Objective, top: Floats, level: float) -> list[DesignEffect]:
    """That of each coordinate at the maximum. One that a bound holds is fixed for the others'."""
    pulls = objective.pulls(top, min(objective.study.replicate_count, _MOST_GROUPS))
    free = np.flatnonzero(~objective.is_held(top, pulls.gradients.sum(axis=0)))
    effects = _effects(pulls, np.arange(len(top)), level) | _effects(pulls, free, level)
    return [effects.get(index, DesignEffect()) for index in range(len(top))]


def _effects(pulls: Pulls, free: Indices, level: float) -> dict[int, DesignEffect]:
    gradients, informations = pulls.gradients[:, free], pulls.informations[:, free][:, :, free]
    gradients = gradients - gradients.mean(axis=0)  # what a bound or the climb's end has left
    # In the coordinates that `whiten` leads to, the information of all the replicates is 1.
    sizes, axes = np.linalg.eigh(informations.sum(axis=0))
    whiten = axes / np.sqrt(np.maximum(sizes, 0.0) + FLAT)
    scores, shares = gradients @ whiten, whiten.T @ informations @ whiten
    leverages, turns = np.linalg.eigh(shares)
    along = np.einsum("gij,gi->gj", turns, scores) / np.sqrt(np.maximum(1 - leverages, _LEAST_REST))
    corrected, effects = np.einsum("gij,gj->gi", turns, along), {}
    for index, direction in zip(free.tolist(), whiten, strict=True):
        own = np.einsum("i,gij,j->g", direction, shares, direction)
        if (variance := own.sum()) > _INFORMED * (direction @ direction):
            unbiased = float(np.sum((corrected @ direction) ** 2) / variance)
            influences = scores @ direction / np.sqrt(variance)
            effects[index] = design_effect(influences, unbiased, own / variance, level)
    return effects
