"""The paper's approximations from the first one or two generations.

They hold for a newborn at the start of an on window, at dose 1, with one division law throughout
and no death in the off window. φ_γ is the probability of not having divided by an age.
"""

from dataclasses import replace

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import TIE
from survres.model.ranges import PROBABILITY
from survres.model.schedules import Treatment
from survres.theory.first_cell import OnOff, first_cell, first_generation, survival_from_fates
from survres.theory.quadrature import law_cuts, masses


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
    return survival_from_fates(np.array([divides]), np.array([dies])).item()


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
    return first_cell(OnOff.of(treatment)).item()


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
    return first_generation(OnOff.of(treatment)).item()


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
    model = OnOff.of(treatment)
    division, death, due = model.division, model.death, model.mean_death
    scale, limit = model.mean_division.item(), model.lethal_from(due)
    first, cuts = model.dies(limit).item(), scale * law_cuts(division)
    (switches,) = model.switches(np.minimum(cuts[-1], limit), due.item())
    ages, shares = masses(replace(division, mean=scale), switches, cuts - due, limit)
    shares = shares * (ages <= limit * (1 + TIE))
    both_die = model.dies(model.lethal_from(due + ages)) ** 2
    second = shares @ both_die / shares.sum() if shares.any() else 0.0
    divides = 1 - first
    if death.weight < 1:
        in_time = 1 - model.undivided(limit * (1 + TIE)).item()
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
    model = OnOff.of(treatment)
    if not 0 < model.t_on.item() < model.period.item():
        raise InputError("The jump needs both an on window and an off window.")
    later = model.undivided(model.period) * (model.death.weight == 1)
    return (model.death.weight * model.undivided(model.t_on) - later).item()
