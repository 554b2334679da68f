"""The paper's closed forms and approximations. docs/paper.md maps its equations to them."""

from collections.abc import Callable

from survres.model.cases import Case
from survres.model.errors import InputError
from survres.model.schedules import Treatment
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


def _for_a_newborn(function: Callable[[Treatment], float]) -> Callable[[Case], float]:
    def evaluate(case: Case) -> float:
        if case.age or case.phase:
            raise InputError("The approximations hold for a newborn at phase 0.")
        return function(case.treatment)

    return evaluate


#: Sweep outputs by name. Each raises InputError where it does not apply.
APPROXIMATIONS: dict[str, Callable[[Case], float]] = {
    "p_first_generation": _for_a_newborn(p_first_generation),
    "p_second_generation_printed": _for_a_newborn(p_second_generation_printed),
    "p_first_cell": _for_a_newborn(p_first_cell),
    "jump": _for_a_newborn(jump),
    "p_constant_rates": lambda case: p_constant_rates(case.treatment, case.phase),
}
