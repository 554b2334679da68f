"""Claims that two methods agree. Each check's docstring is its claim."""

import json

import numpy as np
import xarray as xr

from survres.claims.verdicts import Finding, Limits, claim
from survres.datasets.selecting import each

# The paper gives no limit, so these are the shares that are allowed for the position of a peak.
_MEAN_GAP = Limits("the average difference between the two survival probabilities", 0.02, 0.15)
# By chance alone, one of 300 points passes the first limit in 2% of runs, and the second in 0.02%.
_FARTHEST = Limits("the largest distance of any point, in standard errors", 4.0, 5.0)


@claim(
    "Fig. 3c maps the approximation, which is Eq. (8) put into Eq. (3). It gives every cell the "
    "first cell's chances to divide and to die. The paper claims only qualitative agreement.",
    f"{_MEAN_GAP.rule} The correlation and the largest difference do not enter the verdict.",
)
def first_generation(fig3c: xr.Dataset) -> Finding:
    """The first-generation approximation has the same shape as the exact map of survival."""
    parts = each(fig3c, "cv2_death")
    approximate, exact = parts[0]["p_first_generation"].values, parts[-1]["p_surv"].values
    gap, correlation = np.abs(exact - approximate), np.corrcoef(exact.ravel(), approximate.ravel())
    words = (
        f"Over the {gap.size:,} points of the map, the measured survival probability differs from "
        f"the approximation's prediction by {gap.mean():.2f} on average, and by up to "
        f"{gap.max():.2f}. The correlation between the two is {correlation[0, 1]:.2f}."
    )
    return Finding([words], _MEAN_GAP.verdict(float(gap.mean())))


@claim(
    "Figs. 3a and 3b compare simulations with the solution of Eqs. (4) and (6).",
    f"{_FARTHEST.rule} A standard error is the simulation's sampling error at that point.",
)
def simulation(*datasets: xr.Dataset) -> Finding:
    """The survival probability from the equations agrees with that of simulated lineages."""
    scores, undecided = [], 0
    for data in datasets:
        lineages, exact = json.loads(data.attrs["spec"])["lineages"], data["p_surv"].values
        # The spread that the exact value predicts, since the sample's own is 0 where none survives.
        spread = np.hypot(np.sqrt(exact * (1 - exact) / lineages), 1 / lineages)
        spread = np.maximum(spread, data["p_simulated_stderr"].values)
        scores.extend(((data["p_simulated"].values - exact) / spread).ravel())
        undecided += int(data["p_simulated_undecided"].sum())
    sizes = np.abs(scores)
    words = [
        f"At {np.mean(sizes <= 2):.0%} of {len(sizes)} points, the survival measured in the "
        "simulation is within 2 standard errors of the equations' prediction. The largest "
        f"distance is {sizes.max():.1f} standard errors.",
        f"Simulated lineages that were too costly to follow to their end: {undecided:,}.",
    ]
    return Finding(words, _FARTHEST.verdict(float(sizes.max())))
