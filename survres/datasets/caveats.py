"""What a reader must know of the fit behind a dataset: its warnings, and any extrapolation.

Both are attributes of plain text, with a line for each caveat, so that they can be read without us.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

FIT_WARNINGS, EXTRAPOLATIONS = "fit_warnings", "extrapolations"
#: The words by which a gross misfit is known among a fit's warnings.
GROSS = "misses its data grossly"


@dataclass(frozen=True)
class Caveats:
    """The reasons to doubt a result of a fitted or calibrated model.

    Attributes:
        warnings: The warnings of the fit.
        extrapolations: The ways in which the result goes beyond the fit's data, which the user
            accepted. A gross misfit must be accepted too, so it is listed here as well.
    """

    warnings: tuple[str, ...] = ()
    extrapolations: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.warnings or self.extrapolations)

    def lines(self) -> list[str]:
        """Every caveat once, in whole sentences, with the gravest first."""
        return [
            *(f"Warning from the model's fit: {text}" for text in self._misfits),
            *(
                f"Extrapolation beyond the fit's data{_as_an_example(text)}"
                for text in self._beyond
            ),
            *(f"Warning from the model's fit: {text}" for text in self._doubts),
        ]

    def note(self, details: str = "run survres show on the dataset") -> str:
        """The caveats in two short sentences for a figure, or nothing if there are none.

        `details` tells the reader how to get the full text.

        >>> Caveats(("Few cells died.",)).note("see the report")
        "Caution: the model's fit gave a warning. For details, see the report."
        """
        if not self:
            return ""
        clauses = []
        if self._misfits:
            clauses.append(f"the model's fit {GROSS}")
        elif count := len(self._doubts):
            clauses.append(f"the model's fit gave {'warnings' if count > 1 else 'a warning'}")
        if self._beyond:
            clauses.append("these results extrapolate beyond the fitted data")
        return f"Caution: {', and '.join(clauses)}. For details, {details}."

    def about(self, name: object) -> str:
        """The `lines` as one message, under the name of the result. It is empty without any."""
        return "\n  ".join([f"{name} has caveats:", *self.lines()]) if self else ""

    def attributes(self) -> dict[str, str]:
        """The attributes that `caveats_of` reads. One that would be empty is left out."""
        texts = {FIT_WARNINGS: self.warnings, EXTRAPOLATIONS: self.extrapolations}
        return {name: "\n".join(own) for name, own in texts.items() if own}

    @property
    def _misfits(self) -> list[str]:
        """A dataset from before `fit_warnings` has its gross misfit among the extrapolations."""
        found = [text for text in self.warnings if GROSS in text]
        return found or [text for text in self.extrapolations if GROSS in text]

    @property
    def _beyond(self) -> list[str]:
        return [text for text in self.extrapolations if GROSS not in text]

    @property
    def _doubts(self) -> list[str]:
        return [text for text in self.warnings if GROSS not in text]


def caveats_of(attributes: Mapping[Any, Any]) -> Caveats:
    """The caveats in a dataset's attributes. A dataset without those attributes has none.

    >>> caveats_of({"fit_warnings": "Few cells died."}).lines(), caveats_of({}).note()
    (["Warning from the model's fit: Few cells died."], '')
    """
    return Caveats(*(_lines_of(attributes.get(name)) for name in (FIT_WARNINGS, EXTRAPOLATIONS)))


def _as_an_example(text: str) -> str:
    """An extrapolation names the first point that has it, and any others may have it too."""
    return f", for example at {text[3:]}" if text.startswith("At ") else f": {text}"


def _lines_of(attribute: object) -> tuple[str, ...]:
    texts = attribute if isinstance(attribute, list | tuple) else [attribute or ""]
    return one_line_each(line for text in texts for line in str(text).splitlines())


def one_line_each(texts: Iterable[str]) -> tuple[str, ...]:
    """Texts without line breaks or control characters. Empty and repeated ones are left out."""
    printable = ("".join(x if x.isprintable() else " " for x in text) for text in texts)
    return tuple(dict.fromkeys(line for text in printable if (line := " ".join(text.split()))))
