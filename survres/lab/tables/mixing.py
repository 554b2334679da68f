"""Columns that tell a table's cultures apart, and that the spec does not account for."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import special

from survres.lab.tables.films import combined, count_of
from survres.lab.tables.names import OF_CULTURES
from survres.lab.tables.plates import Long
from survres.lab.tables.pooling import restates, treatment_columns
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices
from survres.sheets.conditions import column_values
from survres.sheets.headings import key, listing
from survres.specs.data_tables import Cultures
from survres.specs.level_columns import BELOW_LIMIT, LIMIT, in_yaml

_BY_CHANCE = 1e-4  # since a table may have many columns
_LARGE = 0.75  # of the variance among cultures that the model takes as alike


def check_mixing(
    long: Long,
    entry: Cultures,
    values: Floats,
    settings: Sequence[Floats],
    explained: Sequence[str],
    used: Sequence[str],
) -> list[str]:
    """Refuse rows that mix treatments or clearly different groups, and note what else they mix.

    Args:
        long: The chosen rows.
        entry: What the spec says of them.
        values: Theirs, on a scale on which noise has about one size.
        settings: Their times, and the numbers of the `explained` columns.
        explained: The columns that the model accounts for.
        used: Those of the values, the times and the like.
    """
    by = [long.find(name)[1] for name in explained]
    pooled = [long.find(name)[1] for name in entry.pool]
    codes = [np.unique(x, return_inverse=True)[1] for x in settings]
    alike = combined(len(long), *codes, *(column.codes for column in pooled))
    taken, mixed = {long.find(x)[1].name for x in (*used, *explained)}, []
    everyone = np.ones(len(long), bool)
    for table in long.tables():
        treatments = {column.name for column in treatment_columns(table)}
        places = [n for n, name in enumerate(table.sheet.headings) if name and name not in taken]
        labels = {x.name: x for x in table.with_few_values(places)}
        labels |= {name: table.column(name) for name in treatments - taken}
        for name, column in labels.items():
            spelt = column.by_row(Column.of("", map(str, column_values(table.sheet, column))).codes)
            if spelt.max() == 0 or re.fullmatch(f"{BELOW_LIMIT}|{LIMIT}", key(name)):
                continue
            if name in {x.name for x in pooled}:
                mixed.append(f"{name} ({spelt.max() + 1} values)")
            elif name in treatments and not _is_explained(column, spelt, by, everyone):
                raise _mixed(table.name, column, "")
            elif not _names_a_culture(name) and _separates(values, alike, spelt):
                raise _mixed(table.name, column, ", whose values clearly differ")
    return [f"The rows are pooled over {', '.join(mixed)}."] if mixed else []


def _is_explained(column: Column, codes: Indices, by: Sequence[Column], rows: np.ndarray) -> bool:
    """Whether a treatment only says again what some columns do: a dose, or whether one is 0."""
    if any(restates(column, other, rows) for other in by):
        return True
    is_zero = [
        x.by_row([bool(re.fullmatch(r"0*[.,]?0*(\s*\D.*)?", y)) for y in x.texts]) for x in by
    ]
    patterns = combined(len(codes), *(x.astype(np.intp) for x in is_zero))
    return bool(by) and count_of(patterns, codes) == count_of(patterns)


def _names_a_culture(name: str) -> bool:
    return any(re.fullmatch(pattern, key(name)) for pattern in OF_CULTURES["replicate"])


def _separates(values: Floats, alike: Indices, labels: Indices) -> bool:
    """Whether labels explain most of the variance within groups, by an F test."""

    def squares(groups: Indices) -> tuple[float, int]:
        means = np.bincount(groups, values) / np.bincount(groups)
        return float(np.sum((values - means[groups]) ** 2)), len(values) - len(means)

    (before, freedom), (after, left) = squares(alike), squares(combined(len(values), alike, labels))
    if left == 0 or left == freedom or after > (1 - _LARGE) * before:
        return False
    ratio = (before - after) / (freedom - left) / max(after / left, 1e-300)
    return bool(special.fdtrc(freedom - left, left, ratio) < _BY_CHANCE)


def _mixed(table: str, column: Column, why: str) -> InputError:
    name = column.name
    return InputError(
        f"The rows of {table} mix {len(column.texts)} values of {name}{why}: "
        f"{listing(column.texts)}. Give the column to a parameter with `set`, or choose one, as in "
        f"`where: {in_yaml([f'{name}={column.texts[0]}'])}`, or fit them as one with "
        f"`pool: {in_yaml([name])}`."
    )
