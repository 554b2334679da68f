"""Claims about a constant environment. Each check's docstring is its claim."""

import numpy as np
import xarray as xr

from survres.claims.symbols import NOISES
from survres.claims.verdicts import FAILS, UNKNOWN, Finding, Limits, claim
from survres.datasets.selecting import equal_weights, parameter

# The first limit allows only for rounding.
_REVERSAL = Limits("the most by which survival moves the other way along any curve", 1e-9, 0.05)
# The first limit allows for the interpolation between the points of the grid.
_CROSSING = Limits("the largest difference between measured and predicted survival", 1e-3, 0.02)


def _trend_rule(end: str) -> str:
    return f"Every curve must end {end} than it starts, or the claim {FAILS}. {_REVERSAL.rule}"


def _trend(data: xr.Dataset, name: str, sign: int) -> Finding:
    words, worst, right_way = [], 0.0, True
    for curve in equal_weights(data):
        p, cv2 = curve["p_surv"].values, curve[name].values
        against = np.maximum.accumulate(sign * p) - sign * p
        text = (
            f"For w = {parameter(curve, 'weight_death'):g}, the measured survival goes from "
            f"{p[0]:.3f} to {p[-1]:.3f} as {NOISES[name]} goes from {cv2[0]:g} to {cv2[-1]:g}."
        )
        if against.max() > _REVERSAL.close:
            text += (
                f" It moves against the claim by {against.max():.2g}, up to "
                f"{NOISES[name]} = {cv2[against.argmax()]:.2g}."
            )
        words.append(text)
        worst = float(np.maximum(worst, against.max()))
        right_way = right_way and sign * (p[-1] - p[0]) > 0
    return Finding(words, _REVERSAL.verdict(worst) if right_way else FAILS)


@claim("Fig. 2b, from Eq. (3).", _trend_rule("higher"))
def division_noise_helps(fig2_division: xr.Dataset) -> Finding:
    """Under a constant drug, survival rises as the age at division becomes more variable."""
    return _trend(fig2_division, "cv2_division", 1)


@claim("Fig. 2b, from Eq. (3).", _trend_rule("lower"))
def death_noise_harms(fig2_death: xr.Dataset) -> Finding:
    """Under a constant drug, survival falls as the age at death becomes more variable."""
    return _trend(fig2_death, "cv2_death", -1)


@claim(
    "Fig. 2b, and the text after Eq. (3), which predicts that λ is 0 where survival is "
    "√(2 × ν_∅). The paper calls this the change from type I to type II fractional killing.",
    _CROSSING.rule,
)
def type_changes(fig2_division: xr.Dataset, fig2_death: xr.Dataset) -> Finding:
    """Under a constant drug, growth turns to decline at a survival that persistence alone sets."""
    from scipy.interpolate import CubicSpline

    words, misfits = [], []
    for data, name in ((fig2_division, "cv2_division"), (fig2_death, "cv2_death")):
        curve = equal_weights(data)[-1].dropna(name)
        along, predicted = np.log(curve[name]), np.sqrt(2 * float(curve["nu_persistence"][0]))
        for root in CubicSpline(along, curve["drug_growth_rate"]).roots(extrapolate=False):
            p = float(CubicSpline(along, curve["p_surv"])(root))
            words.append(
                f"λ changes sign at {NOISES[name]} = {np.exp(root):.3g}. The measured survival "
                f"there is {p:.4f}, and the predicted survival is {predicted:.4f}."
            )
            misfits.append(abs(p - predicted))
    if not misfits:
        return Finding(["The growth rate keeps its sign over these ranges."], UNKNOWN)
    return Finding(words, _CROSSING.verdict(max(misfits)))
