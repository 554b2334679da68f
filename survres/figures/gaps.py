"""The reasons why a point has no value to draw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.datasets.variables import Status

#: Each reason, from the gravest, with a colour that no colour map of ours holds.
GAPS = {
    "not converged": "#ff00ff",
    "not computed": "#7f7f7f",
    "undefined": "#d9d9d9",
    "infinite": "#a0522d",
}
#: The kind of a point that has a value. Any other kind is a position in GAPS.
NO_GAP = -1
NOT_CONVERGED, NOT_COMPUTED, UNDEFINED, INFINITE = range(len(GAPS))


def gap_kinds(values: NDArray[Any], status: NDArray[Any] | int = Status.SOLVED) -> NDArray[np.int8]:
    """The kind of each point."""
    reasons = [status == Status.NOT_CONVERGED, status == Status.NOT_COMPUTED]
    reasons += [np.isnan(values), np.isinf(values)]
    return np.select(reasons, list(range(len(GAPS))), NO_GAP).astype(np.int8)
