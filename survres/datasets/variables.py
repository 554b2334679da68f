"""The registry of outputs: what each one needs, how well it is known, and how it is stored.

It drives validation, the evaluator, the guess of a cost, printing, plots and the docs.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import partial
from typing import Any

from survres.model.parameters import QUESTIONS, Parameter

#: The dimension of a spec's named countings.
COUNTING = "counting"
#: The dimension of a spec's `samples`. In a spec without them, it is a name like any other.
SAMPLE = "sample"
#: Beside the growth rate of a course, the time at which that ends. The rate is the one afterwards.
GROWTH_AFTER = "growth_rate_after_time"
#: The variable that only a dataset with failed points has, and the attribute that its values index.
FAILURE, MESSAGES = "failure", "messages"


class Status(IntEnum):
    """What became of a point. An unwritten chunk reads as 0, so 0 has to mean "not computed"."""

    NOT_COMPUTED = 0
    SOLVED = 1
    NOT_CONVERGED = 2


class Work(Enum):
    """The kind of computation behind an output, which sets its cost and the kernels it needs."""

    SURVIVAL = auto()  # one solve for ever
    GROWTH = auto()  # a search for a growth rate
    POPULATION = auto()  # survival averaged over the types and ages of a population
    COUNT = auto()  # a solve up to a time
    FEW_GENERATIONS = auto()  # a few integrals, which cost less than a solve
    APPROXIMATION = auto()  # a formula in `theory`
    SIMULATION = auto()


class Accuracy(Enum):
    """What the tolerances promise of a variable. `precision` turns that into numbers."""

    ABSOLUTE = auto()  # within tol
    PROBABILITY = auto()  # within tol, and within rtol of itself if that is given
    RELATIVE = auto()  # within rtol of itself, or else within tol of itself
    RATE = auto()  # within tol over a cell cycle
    ERADICATION = auto()  # a power of one cell's chance, which has a relative accuracy
    FATE = auto()  # as fine as the solver gets, whatever the tolerance
    NONE = auto()  # a simulation, or an estimate of an error


@dataclass(frozen=True)
class Variable:
    """One data variable. It is asked for by name, unless it `comes_with` another.

    Attributes:
        reads: The parameters of the question on which it depends.
        error: The variable that holds its error.
        cost: For a count, its cost over that of `p_alive`.
        paper_only: Whether a general model lacks it.
        is_usual: Whether `survres solve --time` gives this count unasked.
    """

    long_name: str
    comment: str = ""
    work: Work = Work.SURVIVAL
    reads: tuple[str, ...] = ("age", "phase", "type")
    accuracy: Accuracy = Accuracy.NONE
    error: str | None = None
    cost: float = 1.0
    paper_only: bool = False
    is_usual: bool = False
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

_rate = partial(Variable, comment=_RATE, work=Work.GROWTH, reads=(), accuracy=Accuracy.RATE)
_fate = partial(
    Variable,
    comment=_HELD,
    work=Work.FEW_GENERATIONS,
    reads=(),
    accuracy=Accuracy.FATE,
    paper_only=True,
)
_of_a_population = partial(Variable, work=Work.POPULATION, reads=("phase", "type", "cells"))
_count = partial(Variable, comment=_COUNTED, work=Work.COUNT, reads=(*QUESTIONS, COUNTING))
_approximation = partial(
    Variable,
    comment=_APPROXIMATE,
    work=Work.APPROXIMATION,
    accuracy=Accuracy.ABSOLUTE,
    paper_only=True,
)
_simulated = partial(Variable, work=Work.SIMULATION)

VARIABLES: dict[str, Variable] = {
    "p_surv": Variable(
        "survival probability of the lineage",
        accuracy=Accuracy.PROBABILITY,
        error="error",
        ancillary="error status",
    ),
    "error": Variable("estimated absolute error of p_surv", comes_with="p_surv"),
    "status": Variable("outcome of the computation", comes_with="p_surv", dtype="int8"),
    "growth_rate": _rate("long-term growth rate of the mean population", error="growth_rate_error"),
    "growth_rate_error": _rate("estimated absolute error of growth_rate", accuracy=Accuracy.NONE),
    "drug_growth_rate": _rate(
        "growth rate under the drug held for ever", work=Work.FEW_GENERATIONS, paper_only=True
    ),
    "nu_division": _fate("probability that a cell divides"),
    "nu_death": _fate("probability that a cell dies"),
    "nu_persistence": _fate("probability that a cell persists"),
    "p_eradicate": _of_a_population(
        "probability of eradicating all cells",
        "Their number is the parameter cells; their ages follow the untreated stable distribution.",
        accuracy=Accuracy.ERADICATION,
    ),
    "p_relapse": _of_a_population(
        "probability that some lineage survives",
        "One minus p_eradicate, with the digits that the subtraction would lose.",
        accuracy=Accuracy.PROBABILITY,
    ),
    "p_alive": _count("probability of a living cell", accuracy=Accuracy.PROBABILITY, is_usual=True),
    "mean_cells": _count("mean number of living cells", accuracy=Accuracy.RELATIVE, is_usual=True),
    "variance_cells": _count(
        "variance of the number of living cells", accuracy=Accuracy.RELATIVE, cost=8.0
    ),
    "p_first_generation": _approximation("first-generation approximation of survival"),
    "p_second_generation_printed": _approximation(
        "second-generation approximation of survival, as printed"
    ),
    "p_first_cell": _approximation("probability that the first cell escapes death"),
    "p_two_generations": Variable(
        "exact probability of surviving two generations",
        work=Work.FEW_GENERATIONS,
        accuracy=Accuracy.ABSOLUTE,
        paper_only=True,
    ),
    "p_constant_rates": _approximation(
        "survival probability for constant rates", comment="Closed form for exponential laws."
    ),
    "jump": _approximation("jump in survival at the first resonance"),
    "p_simulated": _simulated(
        "simulated survival probability",
        error="p_simulated_stderr",
        ancillary="p_simulated_stderr p_simulated_undecided",
    ),
    "p_simulated_stderr": _simulated("standard error of p_simulated", comes_with="p_simulated"),
    "p_simulated_undecided": _simulated(
        "simulated lineages left undecided", comes_with="p_simulated"
    ),
}

#: The names that a spec's `outputs` may hold, and those of them that any model has.
ALL_OUTPUTS = tuple(name for name, variable in VARIABLES.items() if variable.comes_with is None)
GENERAL_OUTPUTS = tuple(name for name in ALL_OUTPUTS if not VARIABLES[name].paper_only)


def outputs_needing(work: Work, outputs: Collection[str] = ALL_OUTPUTS) -> tuple[str, ...]:
    """Those of the outputs that take this kind of work."""
    return tuple(name for name in outputs if VARIABLES[name].work is work)


def _with_accuracy(accuracy: Accuracy) -> tuple[str, ...]:
    return tuple(name for name, variable in VARIABLES.items() if variable.accuracy is accuracy)


#: Those that need the parameter `time`, and those that are about all of `cells` for ever.
AT_A_TIME, OF_A_POPULATION = outputs_needing(Work.COUNT), outputs_needing(Work.POPULATION)
#: Those that one solve for the growth rate gives, and a newborn's fates.
OF_GROWTH, OF_FATES = outputs_needing(Work.GROWTH), _with_accuracy(Accuracy.FATE)
#: Those that are per unit of time. They are NaN where a population has no such rate.
RATES = tuple(dict.fromkeys([*OF_GROWTH, *_with_accuracy(Accuracy.RATE)]))
#: The variable that holds another's error.
ERRORS = {name: variable.error for name, variable in VARIABLES.items() if variable.error}
#: The probabilities that may be far below `tol`, and that `rtol` holds for.
UNDER_RTOL = _with_accuracy(Accuracy.PROBABILITY)


def stored_variables(outputs: Collection[str]) -> tuple[str, ...]:
    """The data variables of a sweep with these outputs."""
    asked = {"p_surv", *outputs}
    return tuple(name for name, x in VARIABLES.items() if (x.comes_with or name) in asked)


def measure_variable(text: str) -> Variable:
    """The variable of a measure that is written so."""
    comment = "A measure, over the span from 0 to the parameter time."
    if sole_call(text) == "time_to":
        comment += " It is infinite if that has not come by then."
    return Variable(text, comment)


def sole_call(text: str) -> str | None:
    """The function, if a measure is one call and nothing else.

    >>> sole_call("time_to(all, 1 / (2 * x))"), sole_call("auc(a) / auc(b)")
    ('time_to', None)
    """
    call = re.fullmatch(r"(\w+) ?\((.*)\)", text)
    inside, count = (call[2], 1) if call else ("", 0)
    while count:
        inside, count = re.subn(r"\([^()]*\)", "", inside)
    return call[1].lower() if call and ")" not in inside else None


def measures_in(spec: Mapping[str, Any]) -> Mapping[str, str]:
    """The text of each measure of a resolved spec."""
    return spec.get("measures") or {}


def involves_a_population(parameters: Collection[str], outputs: Collection[str]) -> bool:
    """Whether a sweep starts from a population, for any of these outputs."""
    return "cells" in parameters or any(name in OF_A_POPULATION for name in outputs)


def unread_by(variable: str, spec: Mapping[str, Any]) -> set[str]:
    """The parameters of a resolved spec's question on which a variable does not depend."""
    questions = {*QUESTIONS, COUNTING} if isinstance(spec.get(COUNTING), Mapping) else {*QUESTIONS}
    if variable in (measures := measures_in(spec)):  # only an output without a counting reads that
        is_read = re.search(rf"\b({'|'.join(AT_A_TIME)})\b(?! ?\()", " ".join(measures.values()))
        return set() if is_read else questions & {COUNTING}
    return questions - set(VARIABLES[variable].reads) if variable in VARIABLES else set()


def failure_variable(dataset: Any) -> str | None:
    """The name of the variable that says why a dataset's points failed, if it has one."""
    return next((str(x) for x in dataset.data_vars if MESSAGES in dataset[x].attrs), None)


def coordinate_attributes(parameter: Parameter) -> dict[str, Any]:
    """The CF attributes of a dimension or a constant."""
    attributes = {"long_name": parameter.description}
    if parameter.range is not None:
        attributes["units"] = "1"
    if parameter.is_time:
        attributes["comment"] = "In the one unit of time that all times in this dataset share."
    return attributes
