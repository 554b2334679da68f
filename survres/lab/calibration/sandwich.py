"""By how much each estimate's variance exceeds the likelihood's, if a replicate's rows are alike.

This is the sandwich estimate with Bell and McCaffrey's correction (CR2). A fit bends towards each
replicate, and so hides a part of its pull. The correction gives that part back.
"""

import numpy as np

from survres.lab.calibration.objective import Objective
from survres.lab.likelihood.climbing import FLAT
from survres.lab.likelihood.replicates import DesignEffect, design_effect
from survres.model.laws import Floats

#: More replicates are joined into so many groups. Those are independent too, and are enough to give
#: a standard error to 2%.
_MOST_GROUPS = 2000
#: Of the information in some direction. Where a replicate leaves less to the others, the fit
#: follows it so closely that what remains of its pull is rounding.
_LEAST_REST = 0.01
_INFORMED = 1e-6  # the share of an estimate's variance that must be owed to data, and not to FLAT


def design_effects(objective: Objective, top: Floats, level: float) -> list[DesignEffect]:
    """That of each coordinate at the maximum. One that a bound holds gets the others' largest."""
    count = min(objective.study.replicate_count, _MOST_GROUPS)
    gradients, informations = objective.pulls(top, count)
    free = np.flatnonzero(~objective.is_held(top, gradients.sum(axis=0)))
    gradients, informations = gradients[:, free], informations[:, free][:, :, free]
    gradients = gradients - gradients.mean(axis=0)  # what is left of the climb
    # In the coordinates that `whiten` leads to, the information of all the replicates is 1.
    sizes, axes = np.linalg.eigh(informations.sum(axis=0))
    whiten = axes / np.sqrt(np.maximum(sizes, 0.0) + FLAT)
    pulls, shares = gradients @ whiten, whiten.T @ informations @ whiten
    leverages, turns = np.linalg.eigh(shares)
    along = np.einsum("gij,gi->gj", turns, pulls) / np.sqrt(np.maximum(1 - leverages, _LEAST_REST))
    corrected = np.einsum("gij,gj->gi", turns, along)
    effects = {}
    for index, direction in zip(free.tolist(), whiten, strict=True):
        own = np.einsum("i,gij,j->g", direction, shares, direction)
        if own.sum() > _INFORMED * (direction @ direction):
            scale = 1 / np.sqrt(own.sum())
            unbiased = float(np.sum((corrected @ direction * scale) ** 2))
            effects[index] = design_effect(
                pulls @ direction * scale, unbiased, own / own.sum(), level
            )
    widest = max(effects.values(), key=lambda effect: effect.factor, default=DesignEffect())
    return [effects.get(index, widest) for index in range(len(top))]
