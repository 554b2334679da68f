"""How a regimen does in samples that its search did not see.

A regimen is fitted to its samples as a model is to its data, and so looks better in those.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from survres.datasets.variables import SAMPLE
from survres.model.laws import Floats
from survres.search.assessing import Assessor
from survres.search.box import Point
from survres.search.descent import Descent
from survres.search.readout import shares_met, sides_at, summarised
from survres.search.setting_up import Setup
from survres.specs.sampling import columns_in
from survres.specs.validation import LARGEST_SEED
from survres.stages import Stage

FRESH, CROSS_VALIDATED = "fresh draws", "cross-validation"
_FOLDS = 5  # each search then sees four fifths of the samples, and so is much like the real one
_RADIUS = 0.05  # of the ranges: where a search without some samples starts to look


def on_unseen_samples(setup: Setup, point: Point, stage: Stage) -> dict[str, Any] | None:
    """The aims' values, and the shares of such samples that meet each constraint.

    Drawn samples are drawn anew. A table or a fit has no more rows, and the search needs them all.
    So each part of them is judged under the regimen that the others choose. None if there was only
    one row, or no time.
    """
    landscape, spec = setup.landscape, setup.sampled
    assert spec is not None
    if columns_in(spec.samples):
        method, sides = CROSS_VALIDATED, _cross_validated(setup, point, stage)
    else:
        stage.announce(f"trying the best in {len(landscape.samples):,} new samples.")
        fresh = spec.model_copy(update={"seed": (spec.seed + 1) % LARGEST_SEED}).dimensions[SAMPLE]
        samples = replace(landscape.samples, columns=fresh.parameters)
        method, sides = FRESH, sides_at(replace(landscape, samples=samples), point)
    if sides is None:
        return None
    return {
        "method": method,
        "samples": len(landscape.samples),
        "failed": int(np.isnan(sides).any(axis=(0, 1, 3)).sum()),
        "values": summarised(landscape.aims, landscape.samples, sides),
        "shares_met": shares_met(landscape.aims, sides),
    }


def _cross_validated(setup: Setup, point: Point, stage: Stage) -> list[Floats] | None:
    landscape, samples = setup.landscape, setup.landscape.samples
    if (folds := min(_FOLDS, len(samples))) < 2:
        return None
    stage.announce(f"searching again without each of {folds} parts of the samples.")
    # At random, since a table's rows are often in the order of some group.
    parts = np.random.default_rng(0).permutation(len(samples)) % folds
    found = []
    for part in range(folds):
        others = Assessor(replace(landscape, samples=samples[parts != part]))
        descent = Descent(others, setup.bounds, stage)
        chosen = descent.best_near(point, _RADIUS)
        if stage.is_over:
            return None
        found.append(sides_at(replace(landscape, samples=samples[parts == part]), chosen.tolist()))
    return [np.concatenate(own, axis=1) for own in zip(*found, strict=True)]


def shortfalls(unseen: dict[str, Any], over: float | str) -> list[str]:
    """A warning for each share that is below the one asked for by over two standard errors."""
    found = []
    if unseen["failed"]:
        found.append(
            f"{unseen['failed']:,} of the unseen samples could not be solved. They count as not "
            "meeting the constraints."
        )
    for text, share in unseen["shares_met"].items() if not isinstance(over, str) else ():
        if share < float(over) - 2 * math.sqrt(float(over) * (1 - float(over)) / unseen["samples"]):
            found.append(
                f"{text!r} holds in only {share:.1%} of the unseen samples, so the regimen is "
                "fitted to the ones that the search saw. Give it more samples."
            )
    return found
