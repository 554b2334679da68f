"""Claims about a constant environment. Each check's docstring is its claim."""

import numpy as np
import xarray as xr

from survres.claims.verdicts import FAILS, UNKNOWN, Finding, graded
from survres.datasets.selecting import equal_weights, parameter


def _trend(data: xr.Dataset, name: str, sign: int) -> Finding:
    words, worst, right_way = [], 0.0, True
    for curve in equal_weights(data):
        p, cv2 = curve["p_surv"].values, curve[name].values
        against = np.maximum.accumulate(sign * p) - sign * p
        text = (
            f"w = {parameter(curve, 'weight_death'):g}: from {p[0]:.3f} to {p[-1]:.3f} as CV² goes "
            f"from {cv2[0]:g} to {cv2[-1]:g}"
        )
        if against.max() > 1e-9:
            text += (
                f", with {against.max():.2g} the other way up to CV² = {cv2[against.argmax()]:.2g}"
            )
        words.append(f"{text}.")
        worst = float(np.maximum(worst, against.max()))
        right_way = right_way and sign * (p[-1] - p[0]) > 0
    return Finding(" ".join(words), graded(worst, 1e-9, 0.05) if right_way else FAILS)


def division_noise_helps(fig2_division: xr.Dataset) -> Finding:
    """In a constant environment, survival rises with the noise in division."""
    return _trend(fig2_division, "cv2_division", 1)


def death_noise_harms(fig2_death: xr.Dataset) -> Finding:
    """In a constant environment, survival falls with the noise in death."""
    return _trend(fig2_death, "cv2_death", -1)


def type_changes(fig2_division: xr.Dataset, fig2_death: xr.Dataset) -> Finding:
    """With persistence, the growth rate changes sign where survival crosses √(2ν_∅)."""
    from scipy.interpolate import CubicSpline

    words, misfits = [], []
    for data, name in ((fig2_division, "cv2_division"), (fig2_death, "cv2_death")):
        curve = equal_weights(data)[-1].dropna(name)
        along, predicted = np.log(curve[name]), np.sqrt(2 * float(curve["nu_persistence"][0]))
        for root in CubicSpline(along, curve["drug_growth_rate"]).roots(extrapolate=False):
            p = float(CubicSpline(along, curve["p_surv"])(root))
            words.append(
                f"At {name} = {np.exp(root):.3g}, survival is {p:.4f} for {predicted:.4f}."
            )
            misfits.append(abs(p - predicted))
    if not misfits:
        return Finding("The growth rate keeps its sign over these ranges.", UNKNOWN)
    return Finding(" ".join(words), graded(max(misfits), 1e-3, 0.02))
