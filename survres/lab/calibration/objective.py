"""log L of a study: the sum over its tables, as a surface to climb."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from survres.lab.calibration.settings import Values
from survres.lab.calibration.study import Study
from survres.lab.calibration.tables import Differences, Pulls
from survres.lab.likelihood.climbing import Slope, Surface, differences
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Mask

#: What a model with impossible numbers raises, or a solver that cannot reach its tolerance.
REFUSALS = (InputError, ArithmeticError, np.linalg.LinAlgError)


class Objective(Surface):
    """With `weights`, each replicate counts that many times.

    Attributes:
        refusal: Why the latest point that had no value had none.
    """

    tolerance = 2e-3  # a thousandth of the fall at an interval's end

    def __init__(self, study: Study, weights: Floats | None = None) -> None:
        self.study, self.bounds, self.refusal = study, study.bounds, ""
        self.parts = [table.likelihood(study.fineness) for table in study.fitted]
        self.weigh(np.ones(study.replicate_count) if weights is None else weights)

    def weigh(self, weights: Floats) -> None:
        """Change the weights, and keep the solves."""
        self._weights = [weights[numbers] for numbers in self.study.replicates]
        self.size, self._last = float(sum(x.sum() for x in self._weights)), None

    def totals(self, point: Floats) -> list[float]:
        """Each table's part. A refusal is raised."""
        values = self.study.values(point)
        with np.errstate(all="ignore"):
            return [x.total(values, y) for x, y in zip(self.parts, self._weights, strict=True)]

    def __call__(self, point: Floats) -> float:
        try:
            total = sum(self.totals(point))
        except REFUSALS as error:
            self.refusal = str(error)
            return -math.inf
        return total if math.isfinite(total) else -math.inf

    def _differences(self, point: Floats, wanted: Mask, uses: set[str]) -> Differences:
        study = self.study
        sizes = study.sizes(point) * wanted * [name in uses for name in study.names]

        def at(function: Callable[[Values], Floats], point: Floats) -> Floats | None:
            try:
                return function(study.values(point))
            except REFUSALS:
                return None

        return lambda function, here, step: differences(
            partial(at, function), here, point, step * sizes, self.bounds
        )

    def _each_table(self, point: Floats, wanted: Mask) -> list[Differences]:
        tables = self.study.fitted
        return [self._differences(point, wanted, {*x.uses, f"{x.place}.sd"}) for x in tables]

    def differentiate(self, point: Floats, wanted: Mask) -> Slope:
        values, each = self.study.values(point), self._each_table(point, wanted)
        with np.errstate(all="ignore"):
            slopes = [
                x.slope(values, y, z)
                for x, y, z in zip(self.parts, self._weights, each, strict=True)
            ]
        gradient, information = (
            np.nan_to_num(np.sum(x, axis=0), posinf=1e150, neginf=-1e150)
            for x in zip(*slopes, strict=True)
        )
        return Slope(gradient, information)

    def pulls(self, point: Floats, count: int) -> Pulls:
        """Those of `count` groups, among which the replicates are dealt out."""
        values, each = self.study.values(point), self._each_table(point, np.ones(len(point), bool))
        tables = zip(self.parts, self.study.replicates, each, strict=True)
        with np.errstate(all="ignore"):
            pulls = [
                part.pulls(values, numbers % count, count, own) for part, numbers, own in tables
            ]
        return Pulls(*(np.sum(x, axis=0) for x in zip(*pulls, strict=True)))
