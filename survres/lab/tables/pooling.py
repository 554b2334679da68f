"""Groups of cells that mix treatments, which is refused unless it is asked for."""

import re
from collections.abc import Sequence

import numpy as np

from survres.lab.tables.films import count_of
from survres.lab.tables.layout import Layout
from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.sheets.columns import Column, Mask
from survres.sheets.conditions import column_values
from survres.sheets.headings import key, listing

_FEW_VALUES = 12  # a column with more is a measurement, and no label
_FIRST_ROWS = 1000  # which show most measurements, so that those need not be unpacked whole
_NAMES_A_DRUG = re.compile("drug|compound|agent|inhib|antib")
_USED_ROLES = (
    *("duration", "fate", "birth", "end", "time", "entry", "last_seen", "parent", "daughter"),
    "birth_seen",
)


def treatment_columns(table: Table) -> list[Column]:
    """The columns that seem to say how a cell was treated."""
    unnamed = Table(table.sheet, Layout(ignore=table.layout.ignore))
    return list(
        dict.fromkeys(unnamed.every("dose") + unnamed.every("treatment") + table.every("dose"))
    )


def check_pooling(table: Table, group: str, rows: Mask, pool: Sequence[str]) -> None:
    """Refuse a group that mixes treatments unasked, and note the other labels that it mixes."""
    treatments = {column: _values(table, column, rows) for column in treatment_columns(table)}
    allowed, doses = set(map(table.column, pool)), table.every("dose")
    if doses and all(treatments[column] == {0.0} for column in doses):
        # At dose 0 it does not matter which drug's plate a cell was on.
        allowed |= {column for column in treatments if _NAMES_A_DRUG.search(key(column.name))}
    used = {column for role in _USED_ROLES for column in table.every(role)}
    if table.layout.dose:
        used |= {column for column in treatments if _restates(column, doses[0], rows)}
    mixed, first = [], table.sheet.take(np.flatnonzero(rows)[:_FIRST_ROWS])
    treated_by = {column.name for column in treatments}
    for index in (index for index, name in enumerate(table.sheet.headings) if name):
        start = first.passing_column(index)
        if start.name not in treated_by and len(set(map(str.casefold, start.texts))) > _FEW_VALUES:
            continue
        if (column := table.sheet.passing_column(index)) in used:
            continue
        texts = column.distinct(rows)
        count = len(treatments.get(column) or {text.casefold() for text in texts})
        if count > 1 and column in treatments and column not in allowed:
            raise _mixed(table, group, column, texts, count)
        if count > 1 and (column in treatments or count <= min(_FEW_VALUES, rows.sum() / 2)):
            mixed.append(f"{column.name} ({count} values)")
    if mixed:
        table.notes.append(f"The {group} cells are pooled over {', '.join(mixed)}.")


def _values(table: Table, column: Column, rows: Mask) -> set[float | str]:
    values = column_values(table.sheet, column)
    return {values[code] for code in np.unique(column.codes[rows])}


def _restates(column: Column, dose: Column, rows: Mask) -> bool:
    """Whether a column gives the dose again, in another unit or in a label such as "10 nM"."""
    codes, doses = column.codes[rows], dose.codes[rows]
    is_paired = count_of(codes) == count_of(doses) == count_of(codes, doses)
    words = {re.sub(r"[\d.,]+", "0", text) for text in column.distinct(rows)}
    return column is dose or (is_paired and len(words) == 1)


def _mixed(table: Table, group: str, column: Column, texts: list[str], count: int) -> InputError:
    name, layout = column.name, table.layout
    choose = "--where" if layout.dose else f"--treated and --control, as in --{group}"
    is_dose = column in table.every("dose") and not layout.dose
    response = f" To fit a response to the dose, give --dose {name!r}." if is_dose else ""
    return InputError(
        f"The {group} rows of {table.name} mix {count} values of {name}: {listing(texts)}. "
        f"Choose with {choose} {f'{name}={texts[0]}'!r}, or fit them as one with "
        f"--pool {name!r}.{response}"
    )
