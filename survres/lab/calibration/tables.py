"""What a calibration asks of any kind of table.

A `Table` is plain data, which goes to workers. Its `Likelihood` holds what is kept to save time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from survres.evaluation.templates import Template
from survres.lab.calibration.settings import Settings, Values
from survres.lab.likelihood.climbing import Slope
from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.refusals import Question
from survres.sheets.columns import Indices

#: From a function of the parameters, its values here and a relative step, to its slopes: a row for
#: each value, and a column for each of the calibration's coordinates.
Differences = Callable[[Callable[[Values], Floats], Floats, float], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(ABC):
    """One entry of `data`, with its rows.

    Attributes:
        place: Such as data[0].
        name: Its file's name, without the folder.
        columns: For each row, the numbers of the columns that its expressions name.
        replicates: For each row, a number that those of one culture or lineage share.
        replicated_by: Tables with the same text here share those numbers.
        has_replicates: False if nothing tells which rows are alike, so that each stands alone.
        unit: That of its times, if it states one.
    """

    place: str
    name: str
    kind: str
    is_held_out: bool
    template: Template
    settings: Settings
    columns: Mapping[str, Floats]
    replicates: Indices
    replicated_by: str
    has_replicates: bool
    unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"{self.place} ({self.name})"

    @property
    def uses(self) -> set[str]:
        """The spec's parameters on which it depends."""
        return self.settings.behind(self.settings.of_model)[0]

    @property
    def own_sd(self) -> tuple[str, tuple[float, float]] | None:
        """The name and the bounds of an `sd` that is estimated for this table alone."""
        return None

    def models(self, values: Values) -> Iterator[tuple[Model, Question]]:
        """The model in each condition, and the most that the table asks of it."""
        examples, numbers = self.settings.conditions(self.columns, len(self.replicates))
        for number, point in enumerate(self.settings.points(values, self.columns, examples)):
            yield self.template.as_model(point), self.question(values, numbers == number)

    @abstractmethod
    def question(self, values: Values, rows: Any) -> Question:
        """The most that some rows ask."""

    @abstractmethod
    def likelihood(self, fineness: int) -> "Likelihood":
        """With this `fineness` of any integral that is not the solver's."""


class Pulls(NamedTuple):
    """What each of some groups of rows adds to the gradient of log L, and to its information."""

    gradients: Floats
    informations: Floats


class Likelihood(ABC):
    """A table's part of log L. Each method raises what the model or the solver does.

    `weights` say how often each row counts.
    """

    @abstractmethod
    def total(self, values: Values, weights: Floats) -> float:
        """log L."""

    @abstractmethod
    def slope(self, values: Values, weights: Floats, differences: Differences) -> Slope:
        """Its gradient and its information."""

    @abstractmethod
    def pulls(self, values: Values, groups: Indices, count: int, differences: Differences) -> Pulls:
        """Those of so many groups, of which `groups` has each row's number."""
