"""A table of tracked cells, which has a column of durations and one of fates."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from survres.model.errors import InputError
from survres.specs.sheets import MAX_BYTES as MAX_BYTES
from survres.specs.sheets import TIME_UNIT, Wanted, read_sheet
from survres.specs.sheets import Row as Row
from survres.specs.sheets import key as key
from survres.specs.sheets import listing as listing

#: Names that mark the two columns, the most telling first.
_USUAL = {
    "duration": [
        f"(cell_)?{word}s?{TIME_UNIT}" for word in ("duration", "life_?time", "age", "time")
    ],
    "fate": [f"(cell_)?{word}s?" for word in ("fate", "outcome", "event", "status")],
}


@dataclass(frozen=True)
class Table:
    """The rows under the header, each as wide as it. `delimiter` is "" for a workbook."""

    name: str
    columns: list[str]
    rows: list[Row]
    duration: int
    fate: int
    delimiter: str
    notes: tuple[str, ...]

    def column(self, name: str) -> int:
        """The index of a column, whatever its letter case and spacing."""
        found = [index for index, column in enumerate(self.columns) if key(column) == key(name)]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        if not found:
            near = get_close_matches(name, self.columns, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {listing(self.columns)}."
            raise InputError(f"{self.name} has no column {name!r}. {hint}")
        return found[0]


def read_table(
    path: Path,
    duration: str | None = None,
    fate: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a table. Its header is the first row that names a duration and a fate column."""
    wanted = Wanted(_USUAL, {"duration": duration, "fate": fate}, "cell", "--{}".format)
    found = read_sheet(path, wanted, sheet, encoding)
    roles = found.roles["duration"], found.roles["fate"]
    return Table(found.name, found.columns, found.rows, *roles, found.delimiter, found.notes)
