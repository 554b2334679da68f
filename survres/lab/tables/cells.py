"""Tracked cells: an age and a fate for each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import NON_NEGATIVE

#: The fate that ends a life by each law.
FATE_OF = {"division": "divided", "death": "died"}

_WORDS = {
    "divided": "divided, division, divide, divides, div, mitosis, cell division, split",
    "died": "died, death, dead, die, dies, killed, cell death, apoptosis, apoptotic, necrosis",
    "censored": "censored, censor, right censored, lost, lost from view, lost to follow up, "
    "out of view, out of frame, alive, survived, end of movie, end of film, end of experiment",
}
_FATES = {word: fate for fate, words in _WORDS.items() for word in words.split(", ")}


@dataclass(frozen=True, eq=False)
class Cells:
    """Tracked cells, with one entry in each array for each cell.

    Attributes:
        ages: The cell's age when it left the record, in your unit of time.
        fates: `"divided"`, `"died"` or `"censored"`.
    """

    ages: Floats
    fates: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.ages)

    def had(self, event: str) -> NDArray[np.bool_]:
        """Whether each cell's life ended in an event.

        Args:
            event: `"division"` or `"death"`.
        """
        return self.fates == FATE_OF[event]

    def counts(self) -> dict[str, int]:
        """The number of cells with each fate."""
        return {fate: int(np.sum(self.fates == fate)) for fate in _WORDS}


def _plain(value: object) -> str:
    """One spelling for a word or a code, so that 1, 1.0 and "1,0" agree."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    try:
        return f"{float(text.replace(',', '.')):.15g}"
    except ValueError:
        return re.sub(r"[\s_-]+", " ", text.casefold())


def fate_words(codes: Mapping[Any, str] | None = None) -> dict[str, str]:
    """The usual words for fates, together with the user's own codes."""
    words = dict(_FATES)
    for code, meaning in (codes or {}).items():
        if _plain(meaning) not in _FATES:
            raise InputError(
                f"The fate code {code!r} must mean divided, died or censored, but got {meaning!r}."
            )
        words[_plain(code)] = _FATES[_plain(meaning)]
    return words


def check_cell(age: float, fate: object, words: Mapping[str, str], option: str) -> str:
    """Return one cell's fate in its standard word. `option` shows how to give fate codes."""
    NON_NEGATIVE.check("the duration", age)
    known = words.get(_plain(fate))
    if known is None:
        raise InputError(
            f"the fate {str(fate)!r} is not divided, died or censored. "
            f"Correct it, or say what your codes mean, as in {option}."
        )
    if age == 0 and known != "censored":
        raise InputError(
            f"the cell {known} at age 0, where no law has a finite density. "
            "If that was within its first frame, give it half a frame's time."
        )
    return known


def make_cells(durations: Any, fates: Any, codes: Mapping[Any, str] | None = None) -> Cells:
    """Validate two sequences with one item a cell."""
    try:
        if np.asarray(durations).dtype.kind in "bcmM":
            raise TypeError
        ages: Floats = np.ma.filled(np.ma.array(durations, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError("durations must be a sequence of plain numbers, one a cell.") from None
    given = np.asarray(fates, dtype=object)
    if ages.ndim != 1 or given.shape != ages.shape:
        raise InputError(
            "durations and fates must be flat sequences of one length, "
            f"but their shapes are {ages.shape} and {given.shape}."
        )
    if not len(ages):
        raise InputError("durations and fates are empty. Give at least one cell.")
    words, known = fate_words(codes), []
    example = "codes={0: 'censored', 1: 'divided', 2: 'died'}"
    for index, (age, fate) in enumerate(zip(ages.tolist(), given, strict=True)):
        try:
            known.append(check_cell(age, fate, words, example))
        except InputError as error:
            raise InputError(f"The cell at index {index}: {error}") from None
    return Cells(ages, np.array(known))
