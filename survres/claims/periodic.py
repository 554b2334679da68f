"""Claims about on/off treatment. Each check's docstring is its claim."""

import numpy as np
import xarray as xr

from survres import theory
from survres.claims.verdicts import FAILS, HOLDS, Finding, graded
from survres.datasets.selecting import each, equal_weights, parameter
from survres.model.laws import Floats

_CLOSE, _ROUGH = 0.02, 0.15  # of a peak's predicted position
_ORDERS = 3


def _match(curve: xr.Dataset, predicted: Floats) -> tuple[str, float]:
    """The peaks nearest to the first few predictions, in words, and the largest relative shift."""
    found, predicted = theory.find_peaks(curve)["t_on"].to_numpy(), predicted[:_ORDERS]
    if not len(found) or not len(predicted):
        return f"{len(found)} peaks for {len(predicted)} predicted", np.inf
    nearest = found[np.abs(found[:, None] - predicted).argmin(axis=0)]
    pairs = zip(nearest, predicted, strict=True)
    words = ", ".join(f"{x:.3g} for {y:.3g} ({x / y - 1:+.1%})" for x, y in pairs)
    return words, float(np.abs(nearest / predicted - 1).max())


def _match_noise(curve: xr.Dataset) -> tuple[str, float]:
    ratio = np.mean(parameter(curve, "t_on") / parameter(curve, "t_off")).item()
    mean, shortest = parameter(curve, "mean_death"), curve["t_on"].min().item()
    return _match(curve, theory.noise_induced_resonances(mean, shortest, ratio))


def _together(matches: dict[str, tuple[str, float]]) -> Finding:
    words = " ".join(f"{name}: peaks at {text}." for name, (text, _) in matches.items())
    return Finding(words, graded(max(shift for _, shift in matches.values()), _CLOSE, _ROUGH))


def deterministic_peaks(fig3a: xr.Dataset) -> Finding:
    """With little noise in division, survival peaks where μγ = nP."""
    curve = each(fig3a, "cv2_division")[0]
    means = parameter(curve, "mean_division"), parameter(curve, "mean_death")
    predicted = theory.deterministic_resonances(*means, curve["t_on"].min().item())
    return _together({f"CV²γ = {parameter(curve, 'cv2_division'):g}": _match(curve, predicted)})


def noise_induced_peaks(fig3b: xr.Dataset) -> Finding:
    """With noisy division and sharp death, survival peaks where μd = T_on + nP."""
    curve = each(equal_weights(fig3b)[0], "cv2_death")[0]
    return _together({f"CV²d = {parameter(curve, 'cv2_death'):g}": _match_noise(curve)})


def unequal_windows(figs4a: xr.Dataset) -> Finding:
    """The peaks stay at μd = T_on + nP for other ratios of T_on to T_off."""
    curves = each(figs4a, "on_off_ratio")
    return _together({f"Ratio {parameter(x, 'on_off_ratio'):g}": _match_noise(x) for x in curves})


def either_sign_of_growth(figs4b: xr.Dataset) -> Finding:
    """The peaks are there whether the population grows or shrinks under the drug."""
    curves = each(equal_weights(figs4b)[0], "mean_division")
    return _together(
        {f"λ = {float(x['drug_growth_rate'][0]):+.3g}": _match_noise(x) for x in curves}
    )


def no_peaks_for_constant_rates(figs1: xr.Dataset) -> Finding:
    """Constant rates give no resonances."""
    noise = 2 * float(figs1["error"].max())
    peaks = len(theory.find_peaks(figs1, prominence=noise))
    gap = float(abs(figs1["p_surv"] - figs1["p_constant_rates"]).max())
    curves = figs1["p_surv"].size // figs1.sizes["t_on"]
    words = f"{peaks} peaks on {curves} curves. The solver is within {gap:.0e} of the closed form."
    return Finding(words, FAILS if peaks else HOLDS)


def persistence_amplifies(fig3b: xr.Dataset) -> Finding:
    """Persistence amplifies the resonances."""
    plain, persistent, *_ = (each(part, "cv2_death")[0] for part in equal_weights(fig3b))
    low, high = (theory.find_peaks(x).nlargest(1, "height").iloc[0] for x in (plain, persistent))
    before, after = (parameter(x, "weight_death") for x in (plain, persistent))
    words = (
        f"From w = {before:g} to {after:g}, "
        f"the highest peak goes from {low.height:.3f} to {high.height:.3f}, and its prominence "
        f"from {low.prominence:.3f} to {high.prominence:.3f}."
    )
    amplified = high.height > low.height and high.prominence > low.prominence
    return Finding(words, HOLDS if amplified else FAILS)


def jump_has_a_maximum(figs3: xr.Dataset) -> Finding:
    """For some μγ < μd, the jump Δ is largest at an intermediate noise in division."""
    words, found = [], False
    for curve in each(equal_weights(figs3)[0], "mean_division"):
        life = parameter(curve, "mean_division")
        peaks = theory.find_peaks(curve["jump"], "cv2_division")
        tops = [f"{x.height:.3f} at CV²γ = {x.cv2_division:.2g}" for x in peaks.itertuples()]
        words.append(f"μγ = {life:g}: {', '.join(tops) or 'no maximum'}.")
        found = found or (bool(tops) and life < parameter(curve, "mean_death"))
    return Finding(" ".join(words), HOLDS if found else FAILS)
