"""The objective and the constraints of a search, from their text.

Whatever takes a solve becomes a measure of the spec, so that the one evaluator computes it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from survres.datasets.variables import AT_A_TIME, VARIABLES, Work
from survres.evaluation.measures import Measures
from survres.evaluation.problem import Counting
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.names import check_known
from survres.search.constraints import Constraint, parse_constraints
from survres.search.entries import Entries, unused_name
from survres.specs.expressions import Expression, parse_expression
from survres.specs.measures import measures_of
from survres.specs.search import SearchSettings
from survres.specs.validation import nearest_hint

#: The survival of one cell whose type and age follow the untreated population's distribution.
#: Eradicating N cells has probability (1 − p_surv_stable)^N: the same ranking for any N, but
#: one that does not vanish into rounding when N is large.
STABLE = "p_surv_stable"
#: The same for the chance of a living cell at a time.
ALIVE_STABLE = "p_alive_stable"
#: The outputs that are minimised unless the user names an objective.
USUAL = ("p_surv", "p_relapse", "p_alive", "mean_cells")
#: As an objective, these are asked of the evaluator as they are, and by its fastest path.
PLAIN = (*USUAL, "growth_rate")


def named(name: str, text: str | None = None) -> Expression:
    """The expression that is one name, and is shown as `text`."""
    return Expression(text or name, (name,), name)


@dataclass(frozen=True)
class Aims:
    """Each expression is arithmetic on parameters, or else the one name of something `solved`.

    Attributes:
        sign: 1 to minimise the objective, and -1 to maximise it.
        solved: The names that need the evaluator. They are measures, or the objective's output.
    """

    objective: Expression
    sign: int = 1
    constraints: Sequence[Constraint] = ()
    solved: Collection[str] = field(default_factory=frozenset)

    @classmethod
    def least(cls, output: str) -> "Aims":
        """One output, with no constraint."""
        return cls(named(output), solved={output})

    def is_solved(self, part: Expression | Constraint) -> bool:
        """Whether it takes a solve, or differs between samples or times."""
        return any(name in self.solved for name in part.names)

    @property
    def expressions(self) -> list[Expression]:
        """The objective, and then each constraint's lesser and greater side."""
        return [self.objective, *(side for x in self.constraints for side in x.sides)]

    @property
    def on_results(self) -> list[Constraint]:
        """The constraints that take a solve."""
        return [x for x in self.constraints if self.is_solved(x)]

    @property
    def on_parameters(self) -> list[Constraint]:
        """The others."""
        return [x for x in self.constraints if not self.is_solved(x)]

    def ranking_by(self, quantity: str) -> "Aims":
        """The same constraints, with the least of a quantity of the landscape as the objective."""
        return replace(self, objective=named(quantity), sign=1, solved={*self.solved, quantity})


def usual_objective(document: Mapping[str, Any], settings: SearchSettings) -> str:
    """The first of the spec's outputs that can be minimised. Some options call for a time."""
    listed = document.get("outputs") or ()
    listed = listed if isinstance(listed, list | tuple) else [listed]
    names = [str(name).strip().lower() for name in listed]
    names = ["p_relapse" if name == "p_eradicate" else name for name in names]
    if settings.parameters.get("time") is not None or settings.counting:
        names = [name for name in names if name in AT_A_TIME] or ["p_alive"]
    return next((name for name in names if name in USUAL), "p_surv")


class AimParser:
    """Reads the expressions of one search.

    Args:
        measures: The texts of the spec's own.
        steady: The parameters that have one value for each regimen.
        others: Any that differ between the samples or the times, or that have only a default.

    Attributes:
        measures: The spec's own, and one more for each expression that has any name.
        used: Those of them that the expressions are.
    """

    def __init__(
        self,
        template: Template,
        counting: Counting,
        measures: Mapping[str, str],
        entries: Entries,
        steady: Collection[str],
        others: Collection[str],
    ) -> None:
        self._template, self._counting, self._entries = template, counting, entries
        self._own, self.measures = dict(measures), dict(measures)
        self._steady, self._known = steady, [*steady, *others]
        self._solved, self.used = set[str](), list[str]()

    def aims(self, text: str, sign: int, constraints: Sequence[str]) -> Aims:
        """The aims for an objective's text and those of some constraints."""
        output = text.strip().lower().replace("-", "_")
        if (output, sign) == ("p_eradicate", -1):  # whose complement keeps more digits
            output, sign = "p_relapse", 1
        if output in PLAIN and sign == 1 and text.strip() not in self._known:
            objective = named(output)
            self._solved.add(output)
        else:
            try:
                objective = self._expression(text, "objective")
            except InputError as error:
                raise InputError(f"The objective {text!r}: {error}") from None
        side = partial(self._expression, stem="constraint")
        found = [x for constraint in constraints for x in parse_constraints(constraint, side)]
        return Aims(objective, sign, found, frozenset(self._solved))

    def _expression(self, written: str, stem: str) -> Expression:
        text = " ".join(self._entries.with_totals(written := written.strip()).split())
        name = next((x for x, y in self.measures.items() if text in (x, y)), None)
        stem += f"_{1 + sum(x.startswith(stem) for x in self.measures)}" * (stem == "constraint")
        name = name or unused_name(stem, {*self.measures, *self._known, *self._template.registry})
        texts = self.measures if name in self.measures else self.measures | {name: text}
        try:
            used = measures_of(texts, self._template, self._counting).needed_for([name])
        except InputError as error:
            raise InputError(str(error).removeprefix(f"measures.{name}: ")) from None
        self._check(used)
        is_steady = used.parameters.keys() <= {*self._steady}
        is_arithmetic = len(used.steps) == 1 and not used.outputs and is_steady
        if used.parameters or not is_arithmetic:  # so that the spec may have those parameters
            self.measures = texts
            self.used.append(name)
        if is_arithmetic:
            return replace(parse_expression(texts[name]), text=written)
        self._solved.add(name)
        return named(name, written)

    def _check(self, used: Measures) -> None:
        for output in used.outputs:
            if VARIABLES[output].work in (Work.SIMULATION, Work.APPROXIMATION):
                raise InputError(f"{output} is not exact, so no search can rest on it. Use p_surv.")
        for name in (x for x in used.parameters if x not in self._known):
            results = [*self._template.outputs, *self._own]
            if (hint := nearest_hint(name, results)).startswith("Did"):
                raise InputError(f"unknown name {name!r}. {hint}")
            try:
                check_known("", "parameter", name, self._known)
            except InputError as error:
                raise InputError(str(error).removeprefix(": ")) from None
