"""The fates that a table states, in a column of words or codes, or in columns of yes and no."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.fates import FATES, Fates, standard_fates, unknown_fate
from survres.lab.tables.names import ALIVE, FLAGS, HINTS_AT_A_MEASUREMENT
from survres.lab.tables.table import FEW_VALUES, Table
from survres.sheets.columns import Column, Mask, is_missing
from survres.sheets.conditions import column_values
from survres.sheets.errors import UnsureError
from survres.sheets.headings import key

CODES_OPTION = "--fate-codes 0=censored,1=divided,2=died"
_YES, _NO = {1.0, "y", "t", "x", "+"}, {0.0, "n", "f", "", "none"}
#: Of a mother or of a cell's past, and not of the cell's own end.
_OF_ANOTHER = re.compile("mother|parent|sister|sibling|daughter|birth|born|since|after|num|count")
_NUMBERED = re.compile(r"(id)?[\W_]*\d+[\W_]*", re.IGNORECASE)


class Flag(NamedTuple):
    """A column of yes and no, the fate that it marks, and the rows in which it does."""

    column: Column
    fate: str
    rows: Mask


def yes_rows(table: Table, column: Column) -> Mask | None:
    """The rows in which a column says yes, if it says nothing but yes and no."""
    if len(column.texts) > len(_YES | _NO):
        return None
    values = column_values(table.sheet, column)
    return column.by_row([x in _YES for x in values]) if set(values) <= _YES | _NO else None


def _named_for_fates(table: Table) -> Iterator[tuple[Column, str]]:
    """The other columns whose names speak of a fate, or of being "alive"."""
    for place in table.others("fate", "last_seen"):
        name = key(table.free_headings[place])
        if not (HINTS_AT_A_MEASUREMENT.search(name) or _OF_ANOTHER.search(name)):
            found = [x for x, hint in (FLAGS | {"alive": ALIVE}).items() if hint.search(name)]
            if len(found) == 1 and not re.search("(^|_)(not?|non|un)(_|dead|div|cens)", name):
                yield table.sheet.column(place), found[0]


def fate_flags(table: Table) -> list[Flag]:
    """The columns of yes and no that mark a fate."""
    flags = []
    for column, fate in _named_for_fates(table):
        if (rows := yes_rows(table, column)) is None:
            continue
        if fate != "alive":
            flags.append(Flag(column, fate, rows))
        elif (
            table.layout.is_by_frame
        ):  # in a cell's only row, it would be "no" after a division too
            flags.append(Flag(column, "died", ~rows & ~column.blanks()))
    return flags


def _spot_names(table: Table) -> Column | None:
    """TrackMate calls a spot ID123, and users mark a cell's end by renaming it."""
    places = [n for n, name in enumerate(table.sheet.headings) if key(name) == "label"]
    is_spots = table.layout.edges is not None or table.edges is not None
    return table.sheet.column(places[0]) if is_spots and places else None


def _without_numbers(table: Table, names: Column) -> Column:
    """Spots' names, with "" for the numbered ones that state no fate."""
    is_renamed = ~np.fromiter(map(bool, map(_NUMBERED.fullmatch, names.texts)), bool)
    texts = [names.texts[code] for code in np.flatnonzero(is_renamed)]
    for code, text in enumerate(texts):
        if (word := _NUMBERED.sub("", text)) != text:
            texts[code] = word * bool(standard_fates([word], table.layout.fate_codes)[0])
    words = Column.of(names.name, ["", *texts])
    return Column(
        names.name, words.texts, names.by_row(words.codes[is_renamed.cumsum() * is_renamed])
    )


def with_fate_column(table: Table) -> Table:
    """The table with its column of fates, if only its words show which that is."""
    if table.places("fate") or table.layout.edges is not None or table.edges is not None:
        return table
    for column in table.with_few_values(table.others("film", "dose", "treatment")):
        words = [text for text in column.texts if not is_missing(text)]
        if words and all(standard_fates(words, None)):
            return table.read_as(fate=column.name)
    return table


def stated_fates(table: Table) -> tuple[Fates, list[Fault]]:
    """Each row's fate, with "" for none, and the rows whose fate is not understood."""
    column, faults = table.find("fate"), []
    if (names := _spot_names(table)) is not None and column in (None, names):
        words = _without_numbers(table, names)
        if column or (table.sheet.index(names.name) in table.others()):
            fates = standard_fates(words.texts, table.layout.fate_codes)
            column = words if column or any(fates) else None
    if column is None:
        fates = np.full(len(table), "", dtype="U8")
        for flag in sorted(fate_flags(table), key=lambda flag: flag.fate != "censored"):
            if flag.fate == "divided" and table.layout.is_by_frame and table.places("parent"):
                continue  # trackers flag the daughters' first frames too, and the tree tells
            faults.append(_flagged_twice(flag, fates.copy()))
            fates[flag.rows] = flag.fate
            table.notes.append(f"{flag.column.name!r} marks the cells that {_did(flag.fate)}.")
        return fates, faults
    fates, known = column.by_row(standard_fates(column.texts, table.layout.fate_codes)), column
    return fates, [
        Fault((fates == "") & ~column.blanks(), lambda n: unknown_fate(known[n], CODES_OPTION))
    ]


def _did(fate: str, were: str = "were") -> str:
    return f"{were} censored" if fate == "censored" else fate


def _flagged_twice(flag: Flag, before: Fates) -> Fault:
    """An event in the last frame may be flagged as the film's end too, but not as another event."""
    clash = flag.rows & ~np.isin(before, ("", "censored", flag.fate))
    return Fault(clash, lambda _: "its flags say both that it divided and that it died.")


def all_fates(table: Table) -> tuple[Fates, list[Fault]]:
    """`stated_fates` where no tree can give any, so that each row needs one."""
    fates, faults = stated_fates(table)
    flags = [] if table.places("fate") else fate_flags(table)
    left = [fate for fate in FATES if fate not in {flag.fate for flag in flags}]
    if flags and len(left) < 2:
        fates[fates == ""] = (left or ["censored"])[0]
    elif flags and (fates == "").any():
        column, fate, rows = flags[0]
        codes = [
            dict.fromkeys(column.distinct(rows), fate) | dict.fromkeys(column.distinct(~rows), x)
            for x in left
        ]
        raise UnsureError(
            f"In {table.name}, {column.name!r} marks the cells that {_did(fate)}, but nothing says "
            f"whether the others {_did(left[0])} or {_did(left[1])}. Say which with --fate-codes.",
            *({"fate": column.name, "fate_codes": x} for x in codes),
        )
    elif not flags:
        stated = table.need("fate")
        faults = [Fault(fates == "", lambda n: unknown_fate(stated[n], CODES_OPTION))]
    return fates, faults


def check_other_fates(table: Table, fates: Fates, chosen: Mask) -> None:
    """Refuse a column that marks a death or a loss where the fate that was read is another."""
    by_frame, is_stated = table.layout.is_by_frame, bool(table.places("fate"))
    # Without a column of fates the flags gave them, or the tree overruled one at a mother's end.
    flags = [x for x in fate_flags(table) if is_stated and not (by_frame and x.fate == "divided")]
    for column, fate in _named_for_fates(table):
        if fate == "died" and yes_rows(table, column) is None:  # such as the time of a death
            is_given = ~column.blanks() & column.by_row(
                [x not in ("0", "-1") for x in column.texts]
            )
            flags += [Flag(column, fate, is_given)] * (not is_given[chosen].all())
    for column in table.with_few_values(table.others("fate", "film", "dose", "treatment")):
        is_dead = column.by_row(standard_fates(column.texts, None) == "died")
        flags.append(Flag(column, "died", is_dead))
    for column, fate, rows in flags:
        for row in np.flatnonzero(chosen & rows & (fates != fate)):
            marks = column.distinct(rows)
            codes = {
                x: fate if x in marks else "censored" for x in column.texts if not is_missing(x)
            }
            # In a track's rows, all else means that the cell is still there.
            can_replace = by_frame and len(codes) <= FEW_VALUES
            raise UnsureError(
                f"{table.sheet.place(row)}: {column.name} is {column[row]!r}, which says that the "
                f"cell {_did(fate, 'was')}, but its fate was read as {fates[row]}. Take the fates "
                f"from that column with --fate, or else add --ignore {column.name!r}.",
                *[{"fate": column.name, "fate_codes": codes}] * can_replace,
                {"ignore": [column.name]},
            )
