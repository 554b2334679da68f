"""The registry of a dataset's variables, which drives validation, attributes and the docs."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from survres.model.parameters import QUESTIONS, Parameter


class Status(IntEnum):
    """What became of a point. An unwritten chunk reads as 0, so 0 has to mean "not computed"."""

    NOT_COMPUTED = 0
    SOLVED = 1
    NOT_CONVERGED = 2


@dataclass(frozen=True)
class Variable:
    """One data variable. It is asked for by name, unless it `comes_with` another."""

    long_name: str
    comment: str = ""
    comes_with: str | None = None
    units: str = "1"
    dtype: str = "float64"
    ancillary: str = ""

    @property
    def attributes(self) -> dict[str, Any]:
        """The variable's CF attributes."""
        attributes: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.comment:
            attributes["comment"] = self.comment
        if self.ancillary:
            attributes["ancillary_variables"] = self.ancillary
        if self.dtype == "int8":
            attributes["flag_values"] = [int(status) for status in Status]
            attributes["flag_meanings"] = " ".join(status.name.lower() for status in Status)
        return attributes


_RATE = "Per unit of time. NaN where the Euler-Lotka equation has no root."
_HELD = "For a newborn cell under the drug held for ever."
_APPROXIMATE = "An approximation from the paper, not the exact answer."
_COUNTED = (
    "At the parameter time, among the types in the spec's counting, or else all. "
    "The start is one ancestor, or with the parameter cells a population."
)

VARIABLES: dict[str, Variable] = {
    "p_surv": Variable("survival probability of the lineage", ancillary="error status"),
    "error": Variable("estimated absolute error of p_surv", comes_with="p_surv"),
    "status": Variable("outcome of the computation", comes_with="p_surv", dtype="int8"),
    "growth_rate": Variable("long-term growth rate of the mean population", _RATE),
    "growth_rate_error": Variable("estimated absolute error of growth_rate", _RATE),
    "drug_growth_rate": Variable("growth rate under the drug held for ever", _RATE),
    "nu_division": Variable("probability that a cell divides", _HELD),
    "nu_death": Variable("probability that a cell dies", _HELD),
    "nu_persistence": Variable("probability that a cell persists", _HELD),
    "p_eradicate": Variable(
        "probability of eradicating all cells",
        "Their number is the parameter cells; their ages follow the untreated stable distribution.",
    ),
    "p_relapse": Variable(
        "probability that some lineage survives",
        "One minus p_eradicate, with the digits that the subtraction would lose.",
    ),
    "p_alive": Variable("probability of a living cell", _COUNTED),
    "mean_cells": Variable("mean number of living cells", _COUNTED),
    "p_first_generation": Variable("first-generation approximation of survival", _APPROXIMATE),
    "p_second_generation_printed": Variable(
        "second-generation approximation of survival, as printed", _APPROXIMATE
    ),
    "p_first_cell": Variable("probability that the first cell escapes death", _APPROXIMATE),
    "p_two_generations": Variable("exact probability of surviving two generations"),
    "p_constant_rates": Variable(
        "survival probability for constant rates", "Closed form for exponential laws."
    ),
    "jump": Variable("jump in survival at the first resonance", _APPROXIMATE),
    "p_simulated": Variable(
        "simulated survival probability", ancillary="p_simulated_stderr p_simulated_undecided"
    ),
    "p_simulated_stderr": Variable("standard error of p_simulated", comes_with="p_simulated"),
    "p_simulated_undecided": Variable(
        "simulated lineages left undecided", comes_with="p_simulated"
    ),
}

#: The names that a spec's `outputs` may hold.
ALL_OUTPUTS = tuple(name for name, variable in VARIABLES.items() if variable.comes_with is None)
#: Those that need the parameter `time`, and those that are about all of `cells` for ever.
AT_A_TIME, OF_A_POPULATION = ("p_alive", "mean_cells"), ("p_eradicate", "p_relapse")
#: Those that one solve for the growth rate gives.
OF_GROWTH = ("growth_rate", "growth_rate_error")
#: Those that are per unit of time.
RATES = (*OF_GROWTH, "drug_growth_rate")
#: Those that any model has. The others are about the paper's model.
GENERAL_OUTPUTS = ("p_surv", *OF_GROWTH, *OF_A_POPULATION, *AT_A_TIME, "p_simulated")
#: The variable that holds another's error.
ERRORS = {
    "p_surv": "error",
    "growth_rate": "growth_rate_error",
    "p_simulated": "p_simulated_stderr",
}
#: The probabilities that may be far below `tol`, and that `rtol` holds for.
UNDER_RTOL = ("p_surv", "p_alive", "p_relapse")


def stored_variables(outputs: Collection[str]) -> tuple[str, ...]:
    """The data variables of a sweep with these outputs."""
    asked = {"p_surv", *outputs}
    return tuple(name for name, x in VARIABLES.items() if (x.comes_with or name) in asked)


def involves_a_population(parameters: Collection[str], outputs: Collection[str]) -> bool:
    """Whether a general model's sweep starts from a population, for any of these outputs."""
    return "cells" in parameters or any(name in OF_A_POPULATION for name in outputs)


def unread_by(variable: str) -> tuple[str, ...]:
    """The parameters of the question on which a general model's variable does not depend."""
    if variable in OF_GROWTH:
        return tuple(QUESTIONS)
    if variable in AT_A_TIME:
        return ()
    return ("age", "time") if variable in OF_A_POPULATION else ("time", "cells")


def coordinate_attributes(parameter: Parameter) -> dict[str, Any]:
    """The CF attributes of a dimension or a constant."""
    attributes = {"long_name": parameter.description}
    if parameter.range is not None:
        attributes["units"] = "1"
    if parameter.is_time:
        attributes["comment"] = "In the one unit of time that all times in this dataset share."
    return attributes
