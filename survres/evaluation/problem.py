"""All that decides a point's values, besides its parameters."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from survres.datasets.variables import (
    COUNTING,
    VARIABLES,
    Variable,
    involves_a_population,
    measure_variable,
    stored_variables,
)
from survres.evaluation.measures import NO_MEASURES, Measures
from survres.evaluation.templates import Point, Points, Template
from survres.model.parameters import QUESTIONS
from survres.model.ranges import TOLERANCE

#: The types that count at a time: all if None, or those listed, or several such lists by name.
Counting = tuple[str, ...] | Mapping[str, tuple[str, ...]] | None


@dataclass(frozen=True)
class Problem:
    """A model, and the outputs that are asked of it. The fields are the spec's of those names.

    Only a search gives `cuts`. They are times that cut the span of the measures into stretches, and
    each measure is then also given with its extremes taken in each stretch alone.
    """

    template: Template
    outputs: tuple[str, ...]
    tol: float = 1e-6
    rtol: float | None = None
    counting: Counting = None
    seed: int = 0
    lineages: int = 100_000
    measures: Measures = NO_MEASURES
    cuts: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        TOLERANCE.check("tol", self.tol)

    @property
    def variables(self) -> dict[str, Variable]:
        """What a dataset stores of each point."""
        measured = {name: measure_variable(text) for name, text in self.measures.texts.items()}
        return {name: VARIABLES[name] for name in stored_variables(self.outputs)} | measured

    @property
    def computed(self) -> tuple[str, ...]:
        """The outputs, and those that the measures need."""
        return tuple(dict.fromkeys([*self.outputs, *self.measures.outputs, *self.measures.counts]))

    def of_the_model(self, points: Points) -> dict[str, Any]:
        """The points without the parameters that only measures use."""
        own = self.measures.parameters.keys() - self.template.registry.keys()
        return {name: column for name, column in points.items() if name not in own}

    @property
    def countings(self) -> Mapping[str, tuple[str, ...]]:
        """The named countings. If there are any, each point names its own as `counting`."""
        return self.counting if isinstance(self.counting, Mapping) else {}

    @property
    def questions(self) -> tuple[str, ...]:
        """The parameters that change only what is asked of a model, and not the model."""
        return (*QUESTIONS, COUNTING) if self.countings else tuple(QUESTIONS)

    def unread_by(self, output: str) -> set[str]:
        """The parameters of the question on which an output does not depend."""
        return set(self.questions) - set(VARIABLES[output].reads)

    def seed_at(self, point: Point) -> int:
        """A seed from a point's values, so that it is the same in any grid that holds the point."""
        unread = self.unread_by("p_simulated")
        values = {
            name: value if isinstance(value, str) else (float(value) + 0.0).hex()
            for name, value in self.template.with_defaults(self.of_the_model(point)).items()
            if name not in unread
        }
        digest = hashlib.sha256(json.dumps([self.seed, values], sort_keys=True).encode()).digest()
        return int.from_bytes(digest[:8], "little") >> 1

    def kernels(self, parameters: Collection[str]) -> tuple[str, ...]:
        """The outputs for which `warm_up` loads all the compiled code that such points need."""
        outputs = set(self.computed)
        if not {"age", "phase", "type"}.isdisjoint(parameters):
            outputs.add("p_eradicate")  # whose cells share a mesh, as such ancestors do
        if involves_a_population(parameters, self.computed):
            outputs |= {"p_eradicate", "growth_rate"}  # the untreated rate sets the cells' ages
        return tuple(sorted(outputs))
