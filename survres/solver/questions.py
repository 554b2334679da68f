"""Questions as records, and the reasons for which some of them fail."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.solver.driver import OUT_OF_MEMORY, cells_of
from survres.solver.kernels.base.records import Indices, Records, record

#: A lineage of some `type` and `age` starts at a `phase` of the treatment. A count follows after
#: the time `wait`, of the types in the `counting` with that number. `row` numbers the questions.
QUESTION = record(row=int, type=int, age=float, phase=float, wait=float, counting=int)
#: The types that count, where None stands for all.
Counting = frozenset[int] | None


def questions_of(size: int, **fields: ArrayLike) -> Records:
    """So many QUESTION records. A field that is not given is 0."""
    questions = np.zeros(size, QUESTION)
    for name, values in {"row": np.arange(size), **fields}.items():
        questions[name] = values
    return questions


def ancestors_of(questions: Records) -> Records:
    """The one ANCESTOR of each question."""
    ancestors = cells_of(questions["type"], questions["phase"], questions["age"])
    ancestors["question"] = questions["row"]
    return ancestors


def groups(*columns: NDArray[Any]) -> Iterator[tuple[tuple[Any, ...], Indices]]:
    """Each distinct combination of the columns' values, with the rows that have it."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        found.setdefault(key, []).append(row)
    return ((key, np.array(rows)) for key, rows in found.items())


class Refusals:
    """For each of `size` questions, the first exception that it met, or None.

    If it is `strict`, the first failure is raised instead, so that no more work is done.
    """

    def __init__(self, size: int, strict: bool = False) -> None:
        self.reasons, self._strict = np.full(size, None, object), strict

    @contextmanager
    def of(self, rows: ArrayLike) -> Iterator[None]:
        """A context in which these questions may fail without ending the others."""
        try:
            try:
                yield
            except MemoryError:
                raise ConvergenceError(OUT_OF_MEMORY) from None
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            if self._strict:
                raise
            for row in np.ravel(rows).tolist():
                self.reasons[row] = self.reasons[row] or error.with_traceback(None)

    def once_each(self, compute: Callable[[Records], Floats], questions: Records) -> Floats:
        """Values along the last axis, computed once for questions that differ only in `row`."""
        if len(questions) <= 1:
            return compute(questions)
        firsts: dict[tuple[Any, ...], int] = {}
        places = np.array([firsts.setdefault(x[1:], k) for k, x in enumerate(questions.tolist())])
        distinct = np.array(list(firsts.values()))
        values = compute(questions[distinct])[..., np.searchsorted(distinct, places)]
        for row, first in zip(*(questions["row"][x].tolist() for x in (..., places)), strict=True):
            self.reasons[row] = self.reasons[row] or self.reasons[first]
        return values
