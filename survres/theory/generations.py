"""The paper's approximations from the first one or two generations.

They hold for a newborn at the start of an on window, at dose 1, with one division law throughout
and no death in the off window. φ_γ is the probability of not having divided by an age.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.laws import TIE, Floats, Law
from survres.model.ranges import PROBABILITY
from survres.model.schedules import Environment, Schedule, Treatment
from survres.theory.quadrature import law_cuts, masses

_MOST_CYCLES = 20_000  # past these, the windows are sampled by the quadrature and not resolved


class _OnOff(NamedTuple):
    division: Law
    death: Law
    t_on: float
    period: float

    def switches(self, last: float, shift: float = 0.0) -> Floats:
        """The times of switches, less `shift`, up to `last`."""
        first = shift // self.period
        count = min(last / self.period + 2, _MOST_CYCLES)
        starts = self.period * (first + np.arange(count)) - shift
        return np.concatenate([starts, starts + self.t_on])

    def is_on(self, times: Floats) -> NDArray[np.bool_]:
        return (times + TIE * np.maximum(times, self.period)) % self.period < self.t_on

    def lethal_from(self, times: Floats) -> Floats:
        """When a cell that is due to die at these times does die, if it has not divided."""
        cycles = np.floor(times / self.period)
        later = (cycles + 1) * self.period if self.death.weight == 1 and self.t_on else math.inf
        return np.where(self.is_on(times), times, later)

    def dies(self, times: Floats) -> Floats:
        """p^I_ext(τ) = 1_on(τ)·w_d·φ_γ(τ) + 1_off(τ)·δ(w_d, 1)·φ_γ(⌊τ/P + 1⌋·P)."""
        lethal = self.lethal_from(times)
        undivided = self.division.survival(lethal * (1 + TIE))
        return np.where(np.isfinite(lethal), self.death.weight * undivided, 0.0)


def _on_off(treatment: Treatment) -> _OnOff:
    segments = treatment.segments if isinstance(treatment, Schedule) else ()
    if len(segments) == 2:
        (t_on, drug), (t_off, off) = segments
        usual = off.division == drug.division and not off.lethal
        if usual and drug.death is not None and drug.dose == 1:
            return _OnOff(drug.division, drug.death, t_on, t_on + t_off)
    if isinstance(treatment, Environment) and treatment.death and treatment.dose == 1:
        return _OnOff(treatment.division, treatment.death, *[treatment.death.mean * 1e4] * 2)
    raise InputError(
        "The paper's approximations need on_off(drug, t_on, t_off) with a death law, dose 1, and "
        "the same division without death in the off window. Use survres.solve for other cases."
    )


def _first_fates(model: _OnOff) -> tuple[float, float]:
    """ν_d and ν_∅ of the first cell, as expectations over its age at death."""
    switches = model.switches(law_cuts(model.death)[-1])
    ages, shares = masses(model.death, law_cuts(model.division), switches)
    spared = 1 - model.death.weight * np.isfinite(model.lethal_from(ages))
    total = shares.sum()
    dies, persists = shares @ model.dies(ages), (1 - model.division.weight) * shares @ spared
    return min(float(dies / total), 1.0), min(float(persists / total), 1.0)


def p_from_fates(nu_division: float, nu_death: float) -> float:
    r"""Survival if every cell divides, dies or persists with the same probabilities.

    $$p = 1 - \frac{1 - \sqrt{1 - 4\,\nu_d\,\nu_\gamma}}{2\,\nu_\gamma}$$

    Args:
        nu_division: The probability $\nu_\gamma$ that a cell divides.
        nu_death: The probability $\nu_d$ that it dies. The remaining cells persist.

    Examples:
        >>> import survres as sr
        >>> sr.theory.p_from_fates(nu_division=0.8, nu_death=0.2)
        0.75
    """
    divides = PROBABILITY.check("nu_division", nu_division)
    dies = PROBABILITY.check("nu_death", nu_death)
    if divides + dies > 1 + 1e-12:
        raise InputError(f"nu_division and nu_death add up to {divides + dies:g}, more than 1.")
    persists = 1 - divides - dies
    root = math.sqrt((1 - 2 * divides) ** 2 + 4 * divides * persists * (persists > 1e-15))
    p = 1 - 2 * dies / (1 + root)
    return round(p, 15) if p > 1e-15 else 0.0


def p_first_cell(treatment: Treatment) -> float:
    r"""The probability that the first cell escapes death, in the paper's approximation.

    It is the supplement's $1 - p^I_\mathrm{ext}$, averaged over the age at which the cell is due
    to die. That is $1 - \nu_d$, with $\nu_d$ as in `p_first_generation`.

    Args:
        treatment: `on_off(drug, t_on, t_off)`, for a drug with a death law and a dose of 1.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 0))
        >>> round(sr.theory.p_first_cell(sr.on_off(drug, 1.8)), 4)  # 1 − exp(−3.6/1.8)
        0.8647
    """
    return 1 - _first_fates(_on_off(treatment))[0]


def p_first_generation(treatment: Treatment) -> float:
    r"""The paper's approximation of survival, in which every cell has the first one's fates.

    It puts these two into `p_from_fates`. The mean is over the age τ at which the cell is due to
    die, P is the period, $w$ is a law's weight, and $\varphi_\gamma$ is the probability of not
    having divided by an age. A cell that is due to die in an off window meets the drug again at
    $\tau_+ = \lfloor \tau/P + 1 \rfloor P$.

    $$\nu_d = E[1_\mathrm{on}(\tau)\,w_d\,\varphi_\gamma(\tau)
    + 1_\mathrm{off}(\tau)\,\delta_{w_d, 1}\,\varphi_\gamma(\tau_+)]$$

    $$\nu_\emptyset = (1 - w_\gamma)\,E[1_\mathrm{on}(\tau)\,(1 - w_d)
    + 1_\mathrm{off}(\tau)\,(1 - \delta_{w_d, 1})]$$

    Args:
        treatment: `on_off(drug, t_on, t_off)`, for a drug with a death law and a dose of 1.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 0))
        >>> schedule = sr.on_off(drug, 1.8)
        >>> round(sr.theory.p_first_generation(schedule), 3), round(sr.solve(schedule).p_surv, 3)
        (0.843, 0.753)
    """
    dies, persists = _first_fates(_on_off(treatment))
    return p_from_fates(max(1 - dies - persists, 0.0), dies)


def p_second_generation_printed(treatment: Treatment) -> float:
    r"""The supplement's approximation of surviving two generations, exactly as it is printed.

    $$1 - p^I_\mathrm{ext} - p^I_\mathrm{div}\,
    E[p^I_\mathrm{ext}(\mu_d + x)^2 \mid x < \tau_d]$$

    The mean is over the age x at division. As printed, it takes death at its mean age, and the
    chance of not having divided at the daughters' clock time $\mu_d + x$ rather than at their
    age. `survres.p_generations(treatment, 2)` is the exact probability.

    Args:
        treatment: `on_off(drug, t_on, t_off)`, for a drug with a death law and a dose of 1.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 0))
        >>> round(sr.theory.p_second_generation_printed(sr.on_off(drug, 1.8)), 3)
        0.851
    """
    model = _on_off(treatment)
    division, death = model.division, model.death
    due = np.array([death.mean])
    first, limit = float(model.dies(due)[0]), model.lethal_from(due)
    cuts = law_cuts(division)
    switches = model.switches(min(cuts[-1], limit[0]), death.mean)
    ages, shares = masses(division, switches, cuts - death.mean, limit)
    shares = shares * (ages <= limit[0] * (1 + TIE))
    second = shares @ model.dies(death.mean + ages) ** 2 / shares.sum() if shares.any() else 0.0
    divides = 1 - first
    if death.weight < 1:
        in_time = 1 - float(division.survival(limit[0] * (1 + TIE)))
        divides = death.weight * in_time + (1 - death.weight) * division.weight
    return float(1 - first - divides * second)


def jump(treatment: Treatment) -> float:
    r"""The first cell's gain at the resonance where the on window ends as it is due to die.

    $$\Delta = w_d\,\varphi_\gamma(T_\mathrm{on}) - \delta_{w_d, 1}\,\varphi_\gamma(P)$$

    The symbols are those of `p_first_generation`.

    Args:
        treatment: `on_off(drug, t_on, t_off)`, for a drug with a death law and a dose of 1.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 0))
        >>> round(sr.theory.jump(sr.on_off(drug, 2)), 4)  # exp(−2/1.8) − exp(−4/1.8)
        0.2208
    """
    division, death, t_on, period = _on_off(treatment)
    if not 0 < t_on < period:
        raise InputError("The jump needs both an on window and an off window.")
    later = division.survival(period) * (death.weight == 1)
    return float(death.weight * division.survival(t_on) - later)
