"""From a table's rows to the treated cells and the controls, with every row accounted for."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from survres.lab.tables.cells import Cells, check_cell, fate_words
from survres.lab.tables.conditions import NO, UNKNOWN, YES, column_values, meets, parse
from survres.lab.tables.table import Row, Table, key, listing
from survres.model.errors import InputError
from survres.specs.decimals import column_numbers

Mask = NDArray[np.bool_]

_DOSE = re.compile(r"(^|_)(doses?|dosage|conc|concentrations?)(_|\d|$)|^dose")
_CONDITION = re.compile(
    r"(^|_)(drugs?|compounds?|agent|inhibitor|antibiotic|treatments?|treated|control|conditions?"
    r"|group|arm|cell_?line|strain|genotype)(_|\d|$)"
)
_BIRTH_SEEN = {"birth_seen", "birth_observed"}
_PARENT = re.compile(r"(parent|mother)(_?id)?")
_FEW_VALUES = 12
_MOST_SHOWN = 5


@dataclass(frozen=True)
class Selection:
    """Which rows to use. Within each list of conditions, a row must meet all."""

    where: Sequence[str] = ()
    treated: Sequence[str] = ()
    control: Sequence[str] = ()
    pool: Sequence[str] = ()
    codes: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None


def select_cells(table: Table, selection: Selection) -> tuple[dict[str, Cells], list[str]]:
    """The "treated" cells and any "control" cells, and notes on the rows left out or pooled."""
    ages, fates = table.columns[table.duration], table.columns[table.fate]
    notes = [
        f"Read {len(table.rows)} rows: ages from {ages!r}, fates from {fates!r}.",
        *table.notes,
    ]
    groups, cells = _groups(table, selection, notes), {}
    for name, mask in groups.items():
        rows = [row for row, chosen in zip(table.rows, mask, strict=True) if chosen]
        cells[name] = _cells(table, rows, selection)
        notes += _check_pooling(table, name, rows, mask, selection)
    notes += _founders(table, np.any(list(groups.values()), axis=0))
    return cells, notes


def _groups(table: Table, selection: Selection, notes: list[str]) -> dict[str, Mask]:
    named = {parse(text, table)[0] for text in selection.where}
    born = [
        f"{name}=1"
        for column, name in enumerate(table.columns)
        if key(name) in _BIRTH_SEEN and column not in named
    ]
    where, seen, treated, control = (
        meets(conditions, table, selection.decimal)
        for conditions in (selection.where, born, selection.treated, selection.control)
    )
    verdicts = {"treated": treated}
    if selection.control:
        verdicts = {"treated": treated if selection.treated else YES - control, "control": control}
    wanted = np.minimum(where, np.max(list(verdicts.values()), axis=0))
    conditions = [*selection.where, *born, *selection.treated, *selection.control]
    _refuse_undecided(table, np.minimum(wanted, seen) == UNKNOWN, conditions, selection.decimal)
    if left := int(np.sum(wanted == NO)):
        notes.append(f"Left out {left} of {len(table.rows)} rows that the conditions exclude.")
    if unborn := int(np.sum((wanted != NO) & (seen == NO))):
        notes.append(f"Left out {unborn} rows without {born[0]}: their durations are not ages.")
    groups = {name: np.min([v, where, seen], axis=0) == YES for name, v in verdicts.items()}
    for name, mask in groups.items():
        if not mask.any():
            raise InputError(f"No row of {table.name} is {name}. {_contents(table, conditions)}")
    if len(groups) == 2 and (both := groups["treated"] & groups["control"]).any():
        raise InputError(
            f"{table.name}, line {table.rows[both.argmax()].line}: it meets both --treated and "
            f"--control, as {both.sum()} rows do. Narrow one of them."
        )
    return groups


def _distinct(rows: Sequence[Row], column: int) -> list[str]:
    return list(dict.fromkeys(row.fields[column] for row in rows))


def _contents(table: Table, conditions: Sequence[str]) -> str:
    columns = dict.fromkeys(parse(text, table)[0] for text in conditions)
    held = [f"{table.columns[c]} holds {listing(_distinct(table.rows, c))}" for c in columns]
    return f"Check the conditions: {'; '.join(held)}."


def _refuse_undecided(
    table: Table, undecided: Mask, conditions: Sequence[str], decimal: str | None
) -> None:
    if not undecided.any():
        return
    index = int(undecided.argmax())
    text = next(text for text in conditions if meets([text], table, decimal)[index] == UNKNOWN)
    column, row = parse(text, table)[0], table.rows[index]
    name, value = table.columns[column], row.fields[column]
    raise InputError(
        f"{table.name}, line {row.line}: {name} is {value!r}, so {text!r} cannot be decided "
        f"({undecided.sum()} such rows). Correct it, or leave such rows out with "
        f"--where {f'{name}!={value}'!r}."
    )


def _cells(table: Table, rows: list[Row], selection: Selection) -> Cells:
    numbers = column_numbers(table, table.duration, selection.decimal)
    words = fate_words(selection.codes)
    example = "--fate-codes 0=censored,1=divided,2=died"
    ages, fates, faults = [], [], []
    for line, fields in rows:
        ages.append(numbers[fields[table.duration]])
        try:
            if math.isnan(ages[-1]):
                raise InputError(f"the duration {fields[table.duration][:40]!r} is not a number.")
            fates.append(check_cell(ages[-1], fields[table.fate], words, example))
        except InputError as error:
            faults.append(f"{table.name}, line {line}: {error}")
    if faults:
        more = [f"... and {len(faults) - _MOST_SHOWN} more rows."] * (len(faults) > _MOST_SHOWN)
        remedy = "Correct each row, or leave it out with --where."
        raise InputError("\n".join([*faults[:_MOST_SHOWN], *more, remedy]))
    return Cells(np.array(ages), np.array(fates))


def _check_pooling(
    table: Table, group: str, rows: list[Row], mask: Mask, selection: Selection
) -> list[str]:
    """Refuse a group that mixes treatments unasked, and name the other labels that it mixes."""
    allowed = {table.column(name) for name in selection.pool}
    keys = {c: key(name) for c, name in enumerate(table.columns) if name}
    keys = {c: name for c, name in keys.items() if c not in (table.duration, table.fate)}
    doses = [c for c, name in keys.items() if _DOSE.search(name)]
    labels = [c for c, name in keys.items() if _CONDITION.search(name)]
    values = {}
    for column in doses + labels:
        every = column_values(table, column, selection.decimal)
        values[column] = {value for value, chosen in zip(every, mask, strict=True) if chosen}
    if doses and all(values[column] == {0.0} for column in doses):
        # At dose 0 it does not matter which drug's plate a cell was on.
        allowed |= {c for c in labels if re.search("drug|compound|agent|inhib|antib", keys[c])}
    mixed = []
    for column in keys:
        name, texts = table.columns[column], _distinct(rows, column)
        count = len(values.get(column, {text.casefold() for text in texts}))
        if count > 1 and column in values and column not in allowed:
            raise InputError(
                f"The {group} rows of {table.name} mix {count} values of {name}: {listing(texts)}. "
                f"Choose with --treated and --control, as in --{group} {f'{name}={texts[0]}'!r}, "
                f"or fit them as one with --pool {name!r}."
            )
        if count > 1 and (column in values or count <= min(_FEW_VALUES, len(rows) / 2)):
            mixed.append(f"{name} ({count} values)")
    return [f"The {group} cells are pooled over {', '.join(mixed)}."] if mixed else []


def _founders(table: Table, used: Mask) -> list[str]:
    if _BIRTH_SEEN & set(map(key, table.columns)):
        return []
    for column, name in enumerate(table.columns):
        if _PARENT.fullmatch(key(name)):
            orphans = [row.fields[column].lower() in ("", "0", "-1", "na") for row in table.rows]
            if count := int(np.sum(used & orphans)):
                return [
                    f"{count} fitted cells have no {name}. If their birth was not seen, their "
                    "durations are not ages and bias the fit: leave them out with --where."
                ]
    return []
