"""Tracked cells: an age and a fate for each, and how each was watched."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from survres.lab.tables.fates import FATE_OF, FATES, Fates, standard_fates, unknown_fate
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import LARGEST, NON_NEGATIVE
from survres.sheets.columns import Indices, Mask

_NUMBERS = ("entries", "doses", "drug_from", "drug_until", "births", "is_founder")


def _for_all(value: float) -> Any:
    """A default that `Cells` repeats for each cell."""
    return value


@dataclass(frozen=True, eq=False)
class Cells:
    """Tracked cells, with one entry in each array for each cell.

    Attributes:
        ages: The cell's age when it left the record, in your unit of time.
        fates: `"divided"`, `"died"` or `"censored"`.
        entries: Its age when it came into view.
        doses: The drug's level while the drug was there. Where no doses are fitted, it is 1 for a
            treated cell and 0 for a control.
        drug_from: Its age when the drug came.
        drug_until: Its age when the drug went.
        lineages: A number that the cells of one lineage share, or None if those are unknown.
        frame: An event fell within this time before the recorded age. With 0 the age is exact.
        has_framed_births: Whether births are known only to a frame too. Ages then count from the
            middle of that frame.
        uneven_frames: Each cell's own `frame`, if those differ. `frame` is then the longest.
        births: The time of its birth on the film's clock, or NaN if the table has no clock.
        is_founder: Whether it was there when the film began. Its "birth" is then the film's start,
            and its ages count from that.
    """

    ages: Floats
    fates: Fates
    entries: Floats = _for_all(0.0)  # noqa: RUF009
    doses: Floats = _for_all(1.0)  # noqa: RUF009
    drug_from: Floats = _for_all(-math.inf)  # noqa: RUF009
    drug_until: Floats = _for_all(math.inf)  # noqa: RUF009
    lineages: Indices | None = None
    frame: float = 0.0
    has_framed_births: bool = False
    uneven_frames: Floats | None = None
    births: Floats = _for_all(math.nan)  # noqa: RUF009
    is_founder: Mask = _for_all(False)  # noqa: RUF009

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), self.ages.shape))

    def __len__(self) -> int:
        return len(self.ages)

    @property
    def widths(self) -> Floats:
        """For each cell, the time before its recorded age within which its event fell."""
        return np.full(len(self), self.frame) if self.uneven_frames is None else self.uneven_frames

    def had(self, event: str) -> Mask:
        """Whether each cell's life ended in an event.

        Args:
            event: `"division"` or `"death"`.
        """
        return self.fates == FATE_OF[event]

    def counts(self) -> dict[str, int]:
        """The number of cells with each fate."""
        return {fate: int(np.sum(self.fates == fate)) for fate in FATES}


def some_of(cells: Cells, chosen: Mask | Indices) -> Cells:
    """Some of the cells."""
    names = ("ages", "fates", "lineages", "uneven_frames", *_NUMBERS)
    arrays = {name: getattr(cells, name) for name in names}
    return replace(cells, **{name: x[chosen] for name, x in arrays.items() if x is not None})


def born(cells: Cells) -> Cells:
    """The cells whose ages are known, which are all but the founders."""
    return some_of(cells, ~cells.is_founder) if cells.is_founder.any() else cells


def born_earlier(cells: Cells, earlier: Floats) -> Cells:
    """The cells, with each birth moved back and all else at its time on the film's clock."""
    later = {name: getattr(cells, name) + earlier for name in ("ages", "drug_from", "drug_until")}
    return replace(cells, births=cells.births - earlier, **later)


def with_widths(cells: Cells, widths: Floats) -> Cells:
    """The cells, each with its own time within which its event fell."""
    is_even = np.ptp(widths) == 0
    return replace(cells, frame=float(widths.max()), uneven_frames=None if is_even else widths)


class Fault(NamedTuple):
    """The cells that have one thing wrong with them, and what to say of one of them."""

    cells: Mask
    describe: Callable[[int], str]

    def of_rows(self, rows: Indices) -> "Fault":
        """The fault among some of the cells."""
        return Fault(self.cells[rows], lambda n: self.describe(rows[n]))


def faults_of(cells: Cells) -> list[Fault]:
    """Numbers that no life can have."""
    ages, entries, happened = cells.ages, cells.entries, cells.fates != "censored"
    numbers = {"duration": ages, "entry age": entries, "dose": cells.doses}
    too_early = (ages < entries) | (happened & (ages == entries) & (cells.widths > 0))
    return [
        *(_negative(name, values) for name, values in numbers.items()),
        Fault(
            happened & (ages == 0),
            lambda n: (
                f"the cell {cells.fates[n]} at age 0, where no law has a finite density. If that "
                "was within its first frame, give it half a frame's time."
            ),
        ),
        Fault(
            too_early,
            lambda n: (
                f"the cell came into view at age {entries[n]:g}, and left at age {ages[n]:g}. "
                "Count both from its birth."
            ),
        ),
    ]


def _negative(name: str, values: Floats) -> Fault:
    return Fault(
        ~((values >= 0) & (values < LARGEST)),
        lambda n: f"the {name} must be a finite number, 0 or more, but got {values[n]:g}.",
    )


def refuse_faults(faults: list[Fault]) -> None:
    """Raise the error of the first faulty cell of a Python sequence."""
    for index in np.flatnonzero(np.any([fault.cells for fault in faults], axis=0)):
        text = next(fault.describe(int(index)) for fault in faults if fault.cells[index])
        raise InputError(f"The cell at index {index}: {text}")


def check_events(cells: Cells) -> None:
    """Refuse cells of which none had an event."""
    if np.all(cells.fates == "censored"):
        raise InputError(
            f"All {len(cells)} cells are censored, so there is nothing to fit. "
            "Check the fates, add controls that divide, or film for longer."
        )


def numbers_from(name: str, given: Any, count: int | None = None) -> Floats:
    """A sequence with a number for each cell. None and masked values become NaN."""
    try:
        if np.asarray(given).dtype.kind in "bcmM":
            raise TypeError
        numbers: Floats = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a sequence of plain numbers, one a cell.") from None
    if count is not None and numbers.shape != (count,):
        raise InputError(
            f"{name} must have one number for each of the {count} cells, "
            f"but its shape is {numbers.shape}."
        )
    return numbers


def unchecked_cells(
    durations: Any, fates: Any, codes: Mapping[Any, str] | None, entry: Any, frame: Any
) -> Cells:
    """Cells from sequences with one item a cell. Their numbers may still have faults."""
    ages, given = numbers_from("durations", durations), np.asarray(fates, dtype=object)
    if ages.ndim != 1 or given.shape != ages.shape:
        raise InputError(
            "durations and fates must be flat sequences of one length, "
            f"but their shapes are {ages.shape} and {given.shape}."
        )
    if not len(ages):
        raise InputError("durations and fates are empty. Give at least one cell.")
    known = standard_fates(given, codes)
    example = "codes={0: 'censored', 1: 'divided', 2: 'died'}"
    refuse_faults([Fault(known == "", lambda n: unknown_fate(given[n], example))])
    entries = np.zeros(len(ages)) if entry is None else numbers_from("entry", entry, len(ages))
    cells = Cells(ages, known, entries)
    if np.ndim(frame) == 0:
        return replace(cells, frame=0.0 if frame is None else NON_NEGATIVE.check("frame", frame))
    widths, happened = numbers_from("frame", frame, len(ages)), known != "censored"
    widths = np.where(happened, widths, np.nanmax(widths[happened], initial=0))
    refuse_faults([_negative("frame", widths)])
    return with_widths(cells, widths)


def make_cells(
    durations: Any,
    fates: Any,
    codes: Mapping[Any, str] | None = None,
    entry: Any = None,
    frame: Any = None,
) -> Cells:
    """Validate sequences with one item a cell."""
    cells = unchecked_cells(durations, fates, codes, entry, frame)
    refuse_faults(faults_of(cells))
    return cells
