"""From a table's lives to the cells that are fitted, with every row accounted for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from survres.lab.tables.cells import Cells, Fault, faults_of, some_of
from survres.lab.tables.false_divisions import check_short_lives
from survres.lab.tables.founders import Founders, present_at_start
from survres.lab.tables.grids import CoarseError, with_exact_starts, with_frame
from survres.lab.tables.lives import Lives
from survres.lab.tables.outcomes import check_other_fates
from survres.lab.tables.pooling import check_marks, check_pooling
from survres.lab.tables.table import Table, no_number
from survres.lab.tables.tracks import STOPPED
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Indices, Mask
from survres.sheets.conditions import NO, UNKNOWN, YES, meets, parse
from survres.sheets.decimals import amounts
from survres.sheets.errors import UnsureError
from survres.sheets.headings import listing
from survres.words import counted

_MOST_SHOWN = 5


@dataclass(frozen=True)
class Selection:
    """Which rows to use. Within each list of conditions, a row must meet all.

    `by` names the columns that a model accounts for, so that a group may mix their values.
    """

    where: Sequence[str] = ()
    treated: Sequence[str] = ()
    control: Sequence[str] = ()
    pool: Sequence[str] = ()
    by: Sequence[str] = ()

    @property
    def conditions(self) -> list[str]:
        return [*self.where, *self.treated, *self.control]


def select_cells(lives: Lives, selection: Selection) -> tuple[Cells, Indices, int]:
    """The chosen cells with their doses, their rows, and how many founders are left out."""
    table, groups = lives.table, _groups(lives.table, selection)
    wanted = np.any(list(groups.values()), axis=0)
    founders = _founders(lives, wanted, selection)
    for name in (name for name, rows in groups.items() if not (rows & ~founders).any()):
        raise _only_founders(lives, name)
    chosen = wanted & ~founders
    doses, faults = _doses(table, groups)
    cells = replace(lives.cells, doses=doses, is_founder=founders)
    _refuse_faults(table, chosen, lives.faults + faults)
    kept = chosen | _counted_founders(lives, cells, lives.faults + faults)
    check_marks(table, kept)
    if lives.tree is not None and table.layout.shortest_life is None:
        check_short_lives(table.name, some_of(cells, chosen & lives.tree.has_mother))
    cells = _with_stops_explained(table, cells, kept)
    check_other_fates(table, cells.fates, kept)
    cells = with_exact_starts(_framed(lives, cells, chosen))
    _refuse_faults(table, chosen, faults_of(cells))
    kept &= chosen | ~np.any([x.cells for x in faults_of(cells)], axis=0)
    for name, rows in {"treated": kept & (doses > 0), "control": kept & (doses == 0)}.items():
        if rows.any():
            check_pooling(table, cells, name, rows, selection.pool, selection.by)
    _note_founders(lives, founders & kept, founders & ~kept)
    return some_of(cells, kept), np.flatnonzero(kept), int(np.sum(founders & ~kept))


def _groups(table: Table, selection: Selection) -> dict[str, Mask]:
    where, treated, control = (
        meets(conditions, table.sheet)
        for conditions in (selection.where, selection.treated, selection.control)
    )
    verdicts = {"treated": treated}
    if selection.control:
        verdicts = {"treated": treated if selection.treated else YES - control, "control": control}
    wanted = np.minimum(where, np.max(list(verdicts.values()), axis=0))
    _refuse_undecided(table, wanted == UNKNOWN, selection.conditions)
    if left := int(np.sum(wanted == NO)):
        rows = "tracks" if table.layout.is_by_frame else "rows"
        table.notes.append(f"Left out {left} of {len(table)} {rows} that the conditions exclude.")
    groups = {name: np.minimum(verdict, where) == YES for name, verdict in verdicts.items()}
    for name in (name for name, rows in groups.items() if not rows.any()):
        columns = dict.fromkeys(parse(text, table.sheet)[0] for text in selection.conditions)
        held = "; ".join(f"{column.name} holds {listing(column.texts)}" for column in columns)
        raise InputError(f"No row of {table.name} is {name}. Check the conditions: {held}.")
    if len(groups) == 2 and (both := groups["treated"] & groups["control"]).any():
        raise InputError(
            f"{table.sheet.place(both.argmax())}: it meets both --treated and --control, as "
            f"{both.sum()} rows do. Narrow one of them."
        )
    return groups


def _refuse_undecided(table: Table, undecided: Mask, conditions: Sequence[str]) -> None:
    if not undecided.any():
        return
    row = int(undecided.argmax())
    text = next(text for text in conditions if meets([text], table.sheet)[row] == UNKNOWN)
    column = parse(text, table.sheet)[0]
    raise InputError(
        f"{table.sheet.place(row)}: {column.name} is {column[row]!r}, so {text!r} cannot be "
        f"decided ({undecided.sum()} such rows). Correct it, or leave such rows out with "
        f"--where {f'{column.name}!={column[row]}'!r}."
    )


def _founders(lives: Lives, wanted: Mask, selection: Selection) -> Mask:
    table, found = lives.table, [Founders(lives.unborn, "no birth")]
    # A condition on the column that marks them is the user's own choice of founders.
    is_chosen = any(parse(x, table.sheet)[0] in table.every("birth_seen") for x in selection.where)
    if not (table.layout.keep_founders or is_chosen):
        found += lives.founders
        _refuse_faults(table, wanted, [x.unclear for x in found if x.unclear])
        for doubt in (x.doubt for x in found if x.doubt and (x.cells & wanted).any()):
            raise doubt
    return np.asarray(wanted & np.any([x.cells for x in found], axis=0))


def _counted_founders(lives: Lives, cells: Cells, faults: list[Fault]) -> Mask:
    layout = lives.table.layout
    if not layout.counts_founders:
        return np.zeros(len(cells), bool)
    is_faulty = np.any([~np.isfinite(cells.ages), *(x.cells for x in faults)], axis=0)
    until = math.inf if layout.drug_start is None else layout.drug_start
    return present_at_start(cells, cells.is_founder & ~is_faulty, lives.unborn, until)


def _note_founders(lives: Lives, kept: Mask, left_out: Mask) -> None:
    def named(rows: Mask) -> str:
        found = [Founders(lives.unborn, "no birth"), *lives.founders]
        reasons = ", ".join(dict.fromkeys(x.reason for x in found if (x.cells & rows).any()))
        return f"{counted(int(rows.sum()), 'founder')} ({reasons})"

    def if_seen(rows: Mask) -> str:
        return " If their births were seen, add --keep-founders." * bool(
            (rows & ~lives.unborn).any()
        )

    notes = lives.table.notes
    if kept.any():
        notes.append(f"{named(kept)} have the ages of an untreated population.{if_seen(kept)}")
    if left_out.any():
        why = "their births were not seen, so their durations are not ages."
        if lives.table.layout.counts_founders:
            why = "they were not seen when the film and the drug began, so their ages are unknown."
        notes.append(f"Left out {named(left_out)}: {why}{if_seen(left_out)}")


def _only_founders(lives: Lives, group: str) -> InputError:
    table = lives.table
    reasons = ", ".join(dict.fromkeys(x.reason for x in lives.founders if x.cells.any()))
    text = f"Every {group} cell of {table.name} is a founder, whose birth was not seen"
    if not reasons or table.layout.keep_founders:
        return InputError(f"{text}. Check the column of births.")
    births = lives.births
    is_staggered = births is not None and np.nanmax(births) > np.nanmin(births)
    late = " If those that appear after the film's start were born then, add --late-births."
    return UnsureError(
        f"{text} ({reasons}). Name the column of mothers with --parent.{late * bool(is_staggered)} "
        "If each cell was followed from its birth, say that with --keep-founders.",
        *[{"late_births": True}] * bool(is_staggered and not table.layout.late_births),
        {"keep_founders": True},
    )


def _framed(lives: Lives, cells: Cells, chosen: Mask) -> Cells:
    """The cells with the frame that the user gives, or else that the chosen ones show."""
    table, frame = lives.table, lives.table.layout.frame
    cells = replace(cells, frame=cells.frame or frame or 0.0)
    try:
        return with_frame(cells, frame is not None, lives.births, chosen)
    except CoarseError as error:
        text = f"{table.name}: {error.problem}"
        exact = "If the times are exact, or rounded to the nearest, give --frame 0."
        if error.step is None:
            raise InputError(
                f"{text} Give each cell's last look before its event in a column, and name that "
                f"with --last-seen. {exact}"
            ) from None
        raise UnsureError(
            f"{text} If each event fell between two looks and is recorded at the later one, say "
            f"that with --frame. {exact}",
            {"frame": error.step},
        ) from None


def _doses(table: Table, groups: dict[str, Mask]) -> tuple[Floats, list[Fault]]:
    if table.layout.dose is None:
        return groups["treated"].astype(float), []
    column = table.need("dose")
    numbers = amounts(table.sheet, column)
    doses = np.where(groups["treated"], column.by_row(numbers), 0.0)
    dosed = ~groups["treated"] & (column.by_row(numbers) > 0)
    return doses, [
        no_number(column, doses, "dose"),
        Fault(dosed, lambda n: f"it meets --control, but its dose is {column[n]}."),
    ]


def _refuse_faults(table: Table, chosen: Mask, faults: list[Fault]) -> None:
    """Name the first few faulty rows, with one of each kind among them."""
    rows = np.flatnonzero(chosen & np.any([np.zeros_like(chosen), *(x.cells for x in faults)], 0))
    if not len(rows):
        return
    kinds = [int(np.argmax(chosen & x.cells)) for x in faults if (chosen & x.cells).any()]
    shown = list(dict.fromkeys(kinds + rows[:_MOST_SHOWN].tolist()))[:_MOST_SHOWN]
    lines = [
        f"{table.sheet.place(row)}: {next(x.describe(row) for x in faults if x.cells[row])}"
        for row in sorted(shown)
    ]
    more = [f"... and {len(rows) - _MOST_SHOWN} more rows."] * (len(rows) > _MOST_SHOWN)
    raise InputError("\n".join([*lines, *more, "Correct each row, or leave it out with --where."]))


def _with_stops_explained(table: Table, cells: Cells, chosen: Mask) -> Cells:
    stops, meaning = chosen & (cells.fates == STOPPED), table.layout.ends_are
    if not stops.any():
        return cells
    count = counted(int(stops.sum()), "track")
    if meaning is None:
        raise UnsureError(
            f"In {table.name}, {count} of {chosen.sum()} stopped before the film's end and without "
            f"daughters, the first on line {table.sheet.lines[stops].min()}. Such a cell may have "
            "died or been lost from view. Say which with --ends-are died or --ends-are censored.",
            {"ends_are": "died"},
            {"ends_are": "censored"},
        )
    table.notes.append(f"{count} stopped before the film's end, and counted as {meaning}.")
    return replace(cells, fates=np.where(stops, meaning, cells.fates))
