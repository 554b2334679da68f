"""Claims about on/off treatment. Each check's docstring is its claim."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from survres import theory
from survres.claims.verdicts import FAILS, HOLDS, Finding, Limits, claim
from survres.datasets.selecting import each, equal_weights, parameter
from survres.model.laws import Floats
from survres.words import counted

# The first limit is a few steps of the grids, and the second is well short of the next peak.
_SHIFT = Limits("the largest difference, as a share of the predicted window", 0.02, 0.15, "%")
_ORDERS = 3  # noise flattens the peaks at shorter windows
_ERRORS = 2  # a peak and its foot may each be off by the solver's error
_PEAK_RULE = (
    f"Each of the {_ORDERS} longest predicted windows is compared with the nearest measured peak, "
    f"which is a local maximum of survival on the sweep's grid. {_SHIFT.rule}"
)
_NOISE_RULE = (
    f"{_PEAK_RULE} These peaks are expected a little below their predictions, because the drop "
    "after each peak is as wide as the spread of the ages at death."
)

#: The end of a sentence about one curve's peaks, and their largest relative shift.
_Match = tuple[str, float]


def _listed(numbers: Iterable[float], style: str) -> str:
    *others, last = (format(number, style) for number in numbers)
    return f"{', '.join(others)} and {last}" if others else last


def _match(curve: xr.Dataset, predicted: Floats) -> _Match:
    """Compare the first few predictions with the peaks that are nearest to them."""
    found, predicted = theory.find_peaks(curve)["t_on"].to_numpy(), predicted[:_ORDERS]
    if not len(found) or not len(predicted):
        counts = counted(len(found), "measured peak"), counted(len(predicted), "predicted peak")
        return f"the curve has {' and '.join(counts)}.", np.inf
    nearest = found[np.abs(found[:, None] - predicted).argmin(axis=0)]
    shifts = nearest / predicted - 1
    words = (
        f"the measured survival peaks at T_on = {_listed(nearest, '.3g')}. "
        f"It is predicted to peak at T_on = {_listed(predicted, '.3g')}. "
        f"The measured windows differ from the predicted ones by {_listed(shifts, '+.1%')}."
    )
    return words, float(np.abs(shifts).max())


def _match_noise(curve: xr.Dataset) -> _Match:
    ratio = np.mean(parameter(curve, "t_on") / parameter(curve, "t_off")).item()
    mean, shortest = parameter(curve, "mean_death"), curve["t_on"].min().item()
    return _match(curve, theory.noise_induced_resonances(mean, shortest, ratio))


def _together(matches: dict[str, _Match]) -> Finding:
    words = [f"For {name}, {text}" for name, (text, _) in matches.items()]
    return Finding(words, _SHIFT.verdict(max(shift for _, shift in matches.values())))


@claim(
    "Fig. 3a and Eq. (7), which predicts these deterministic resonances where μγ = n × P.",
    _PEAK_RULE,
)
def deterministic_peaks(fig3a: xr.Dataset) -> Finding:
    """With regular division, survival peaks when a cell cycle lasts a whole number of periods."""
    curve = each(fig3a, "cv2_division")[0]
    means = parameter(curve, "mean_division"), parameter(curve, "mean_death")
    predicted = theory.deterministic_resonances(*means, curve["t_on"].min().item())
    return _together({f"CV²γ = {parameter(curve, 'cv2_division'):g}": _match(curve, predicted)})


@claim(
    "Fig. 3b and Eq. (9), which predicts these noise-induced peaks where μd = T_on + n × P.",
    _NOISE_RULE,
)
def noise_induced_peaks(fig3b: xr.Dataset) -> Finding:
    """With irregular division, survival peaks when the drug stops just as a cell is due to die."""
    curve = each(equal_weights(fig3b)[0], "cv2_death")[0]
    return _together({f"CV²d = {parameter(curve, 'cv2_death'):g}": _match_noise(curve)})


@claim("Fig. S4a and Eq. (9), which predicts peaks where μd = T_on + n × P.", _NOISE_RULE)
def unequal_windows(figs4a: xr.Dataset) -> Finding:
    """Noise-induced peaks lie where predicted, also when the on and off windows are unequal."""
    curves = each(figs4a, "on_off_ratio")
    return _together(
        {f"T_on/T_off = {parameter(x, 'on_off_ratio'):g}": _match_noise(x) for x in curves}
    )


@claim("Fig. S4b and Eq. (9), which predicts peaks where μd = T_on + n × P.", _NOISE_RULE)
def either_sign_of_growth(figs4b: xr.Dataset) -> Finding:
    """Noise-induced peaks occur whether the population grows or shrinks under the drug."""
    curves = each(equal_weights(figs4b)[0], "mean_division")
    return _together(
        {f"λ = {float(x['drug_growth_rate'][0]):+.3g}": _match_noise(x) for x in curves}
    )


@claim(
    "Fig. S1, and supplement C, which gives a formula for survival under constant rates.",
    f"The claim {HOLDS} if no curve has a peak whose prominence is at least {_ERRORS} times the "
    f"solver's largest error, and otherwise {FAILS}. The formula does not enter the verdict.",
)
def no_peaks_for_constant_rates(figs1: xr.Dataset) -> Finding:
    """Survival has no peaks if the rates of division and death do not depend on a cell's age."""
    noise = _ERRORS * float(figs1["error"].max())
    peaks = len(theory.find_peaks(figs1, prominence=noise))
    gap = float(abs(figs1["p_surv"] - figs1["p_constant_rates"]).max())
    curves = figs1["p_surv"].size // figs1.sizes["t_on"]
    words = [
        f"The measured survival has {counted(peaks, 'peak')} on {counted(curves, 'curve')} "
        "against T_on. No peak is predicted.",
        f"Survival is within {gap:.0e} of the paper's formula, with its misprinted sign corrected.",
    ]
    return Finding(words, FAILS if peaks else HOLDS)


@claim(
    "Fig. 3b, and the text after Eq. (9).",
    f"The claim {HOLDS} if persistence raises both the height and the prominence of the highest "
    f"peak, and otherwise {FAILS}.",
)
def persistence_amplifies(fig3b: xr.Dataset) -> Finding:
    """The peaks of survival are stronger if some cells persist, neither dividing nor dying."""
    plain, persistent, *_ = (each(part, "cv2_death")[0] for part in equal_weights(fig3b))
    low, high = (theory.find_peaks(x).nlargest(1, "height").iloc[0] for x in (plain, persistent))
    words = [
        f"For w = {parameter(curve, 'weight_death'):g}, the highest measured peak has a survival "
        f"of {peak.height:.3f} and a prominence of {peak.prominence:.3f}."
        for curve, peak in ((plain, low), (persistent, high))
    ]
    amplified = high.height > low.height and high.prominence > low.prominence
    return Finding(words, HOLDS if amplified else FAILS)


@claim(
    "Fig. S3, from the formula for Δ in supplement D. The paper predicts a maximum for some "
    "values of μγ below μd.",
    f"The claim {HOLDS} if Δ has a maximum inside the range of CV²γ for at least one μγ below μd, "
    f"and otherwise {FAILS}.",
)
def jump_has_a_maximum(figs3: xr.Dataset) -> Finding:
    """The first noise-induced peak can be strongest at an intermediate variability of division."""
    words, found = [], False
    for curve in each(equal_weights(figs3)[0], "mean_division"):
        life, death = parameter(curve, "mean_division"), parameter(curve, "mean_death")
        peaks = theory.find_peaks(curve["jump"], "cv2_division")
        tops = " and ".join(
            f"a maximum of {x.height:.3f} at CV²γ = {x.cv2_division:.2g}"
            for x in peaks.itertuples()
        )
        words.append(
            f"For μγ = {life:g} and μd = {death:g}, "
            f"the measured Δ has {tops or 'no maximum inside the range'}."
        )
        found = found or (bool(tops) and life < death)
    return Finding(words, HOLDS if found else FAILS)
