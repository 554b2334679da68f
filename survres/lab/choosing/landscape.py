"""Survival and growth rate as functions of the two windows, for one model."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.cases import build_case
from survres.model.laws import Floats
from survres.solver import solve_points
from survres.sweeps import run_sweep

#: The survival of one cell whose age follows the untreated population's stable distribution.
#: Eradicating N cells has probability (1 − p_surv_stable)^N: the same ranking for any N, but
#: one that does not vanish into rounding when N is large.
STABLE = "p_surv_stable"


@dataclass(frozen=True)
class Landscape:
    """A model's parameters other than its windows. Values that did not converge are NaN."""

    parameters: Mapping[str, Any]
    tol: float
    workers: int | None = None

    @property
    def objective(self) -> str:
        """The survival by which schedules are ranked."""
        return STABLE if "cells" in self.parameters else "p_surv"

    @property
    def least_cv(self) -> float:
        """The least coefficient of variation of any law that acts."""
        case = build_case({**self.parameters, "t_on": 1.0})
        laws = [law for each in (case.drug, case.off) for law in (each.division, each.death)]
        return min((law.cv2**0.5 for law in laws if law and law.weight > 0), default=1.0)

    def at(self, quantity: str, t_on: ArrayLike, t_off: ArrayLike) -> Floats:
        """A quantity at loose points."""
        on, off = (np.array(window, dtype=float, ndmin=1) for window in (t_on, t_off))
        if not on.size:
            return on
        parameters, output = self._request(quantity)
        solved = solve_points({**parameters, "t_on": on, "t_off": off}, self.tol, [output])
        values = np.where(solved["converged"], solved[output], np.nan)
        return 1 - values if quantity == STABLE else values

    def over(self, quantity: str, t_on: Floats, t_off: Floats) -> Floats:
        """A quantity over a grid, by a sweep."""
        parameters, output = self._request(quantity)
        axes = {"t_on": t_on.tolist(), "t_off": t_off.tolist()}
        spec = {"parameters": {**parameters, **axes}, "outputs": [output], "tol": self.tol}
        with tempfile.TemporaryDirectory(prefix="survres-") as folder:
            dataset = run_sweep(spec, Path(folder, "scan.zarr"), workers=self.workers)
            values = dataset[output].transpose("t_on", "t_off").to_numpy()
        return 1 - values if quantity == STABLE else values

    def _request(self, quantity: str) -> tuple[dict[str, Any], str]:
        parameters = dict(self.parameters)
        if quantity == STABLE:
            return {**parameters, "cells": 1.0}, "p_eradicate"
        if quantity == "growth_rate":  # the rate while the cycles last, not after them
            parameters.pop("cycles", None)
        return parameters, quantity
