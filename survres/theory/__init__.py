"""The paper's closed forms and approximations. docs/paper.md maps its equations to them."""

from survres.theory.constant_rates import p_constant_rates
from survres.theory.generations import (
    jump,
    p_first_cell,
    p_first_generation,
    p_from_fates,
    p_second_generation_printed,
)
from survres.theory.mean_field import mean_field, mean_field_asymptotic
from survres.theory.peaks import find_peaks
from survres.theory.resonances import deterministic_resonances, noise_induced_resonances

__all__ = [
    "deterministic_resonances",
    "find_peaks",
    "jump",
    "mean_field",
    "mean_field_asymptotic",
    "noise_induced_resonances",
    "p_constant_rates",
    "p_first_cell",
    "p_first_generation",
    "p_from_fates",
    "p_second_generation_printed",
]
