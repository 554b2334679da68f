"""What the user says about how a table is laid out, and about the rows to use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from survres.model.errors import InputError

#: The options whose proposed values join those that the user gave.
ADDED_TO = ("where", "treated", "control", "pool", "ignore")


@dataclass(frozen=True)
class Layout:
    """Each field is the option of `survres fit` that has its name.

    But `counts_founders` is set by a fit that can use the cells whose ages are unknown.
    """

    duration: str | None = None
    fate: str | None = None
    count: str | None = None
    entry: str | None = None
    last_seen: str | None = None
    birth: str | None = None
    end: str | None = None
    track: str | None = None
    time: str | None = None
    parent: str | None = None
    lineage: str | None = None
    dose: str | None = None
    daughter: Sequence[str] = ()
    film: Sequence[str] = ()
    ignore: Sequence[str] = ()
    edges: Path | None = None
    frame: float | None = None
    frame_time: float | None = None
    drug_start: float | None = None
    drug_end: float | None = None
    film_end: float | None = None
    shortest_life: float | None = None
    ends_are: str | None = None
    one_daughter: str | None = None
    keep_founders: bool = False
    late_births: bool = False
    fate_codes: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    counts_founders: bool = False

    @property
    def is_by_frame(self) -> bool:
        """Whether a row is one frame of a track."""
        return self.time is not None or self.edges is not None

    @property
    def is_on_clock(self) -> bool:
        """Whether a row is one cell, with times on the film's clock."""
        given = (self.birth, self.end, self.drug_start, self.drug_end)
        return not self.is_by_frame and any(value is not None for value in given)

    def __post_init__(self) -> None:
        for name in ("duration", "birth", "end", "entry", "last_seen", "count"):
            if self.is_by_frame and getattr(self, name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} is for a table with one row a cell, and --time "
                    "and --edges are for one with a row for each frame. Keep what fits your table."
                )
        if self.duration is not None and self.end is not None:
            raise InputError("--duration and --end both say when a life ended. Keep one.")


def changed(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Options with a reading's changes, of which None removes an option."""
    joined = {x: [*(options.get(x) or ()), *changes[x]] for x in ADDED_TO if x in changes}
    return {**options, **changes, **joined}
