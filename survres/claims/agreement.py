"""Claims that two methods agree. Each check's docstring is its claim."""

import json

import numpy as np
import xarray as xr

from survres.claims.verdicts import Finding, graded
from survres.datasets.selecting import each


def first_generation(fig3c: xr.Dataset) -> Finding:
    """The first-generation approximation agrees with the exact map in its shape."""
    parts = each(fig3c, "cv2_death")
    approximate, exact = parts[0]["p_first_generation"].values, parts[-1]["p_surv"].values
    gap, correlation = np.abs(exact - approximate), np.corrcoef(exact.ravel(), approximate.ravel())
    words = (
        f"The maps correlate by {correlation[0, 1]:.2f}. They differ by {gap.mean():.2f} on "
        f"average, and by up to {gap.max():.2f}."
    )
    return Finding(words, graded(float(gap.mean()), 0.02, 0.15))


def simulation(*datasets: xr.Dataset) -> Finding:
    """The solver agrees with exact simulation."""

    scores, undecided = [], 0
    for data in datasets:
        lineages, exact = json.loads(data.attrs["spec"])["lineages"], data["p_surv"].values
        # The spread that the exact value predicts, since the sample's own is 0 where none survives.
        spread = np.hypot(np.sqrt(exact * (1 - exact) / lineages), 1 / lineages)
        spread = np.maximum(spread, data["p_simulated_stderr"].values)
        scores.extend(((data["p_simulated"].values - exact) / spread).ravel())
        undecided += int(data["p_simulated_undecided"].sum())
    sizes = np.abs(scores)
    words = (
        f"Over {len(sizes)} points, {np.mean(sizes <= 2):.0%} lie within 2 standard errors, and "
        f"the farthest at {sizes.max():.1f}. Lineages left undecided: {undecided:,}."
    )
    return Finding(words, graded(float(sizes.max()), 4.0, 5.0))
