"""Family trees: each cell's mother, from a column of parents or from columns of daughters."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survres.lab.tables.films import Films, combined, labels
from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.sheets.columns import Column, Indices, Mask, is_missing
from survres.sheets.decimals import column_numbers

NO_MOTHER = -1
_PLAIN_IDS = re.compile(r"(?:(?:[1-9][0-9]*|0) )*+")
_FEWEST_GROUPS = 3  # two values are a flag, or tell the first sister from the second
_EXACT_UP_TO = 2**53  # floats hold every whole number below this


class Tree(NamedTuple):
    """For each cell, its mother's row or NO_MOTHER.

    A mother who is named but has no row gets a number past the last row, which sisters share.
    """

    mothers: Indices

    @property
    def has_mother(self) -> Mask:
        return self.mothers != NO_MOTHER

    @property
    def is_linked(self) -> Mask:
        """Whether the cell's mother has a row."""
        return self.has_mother & (self.mothers < len(self.mothers))

    @property
    def daughters(self) -> Indices:
        """How many each cell has."""
        return np.bincount(self.mothers[self.is_linked], minlength=len(self.mothers))

    def daughters_of(self, mothers: Mask) -> Mask:
        """Which cells are daughters of some."""
        return self.is_linked & mothers[np.where(self.is_linked, self.mothers, 0)]

    def mothers_of(self, daughters: Mask) -> Mask:
        """Which cells are mothers of some."""
        return np.bincount(self.mothers[daughters & self.is_linked], minlength=len(daughters)) > 0

    def lineages(self) -> Indices | None:
        """A number that the descendants of one cell share. None if a cell descends from itself."""
        tops = first_ancestors(np.where(self.is_linked, self.mothers, NO_MOTHER))
        if tops is None:
            return None
        return combined(len(tops), np.where(self.has_mother[tops], self.mothers[tops], tops))


def first_ancestors(before: Indices) -> Indices | None:
    """Where each chain of predecessors starts, or None if one runs in a circle."""
    tops = np.where(before == NO_MOTHER, np.arange(len(before)), before)
    for _ in range(len(before).bit_length()):  # each round doubles the steps taken
        if np.array_equal(higher := tops[tops], tops):
            break
        tops = higher
    return None if (before[tops] != NO_MOTHER).any() else tops


def plain_ids(table: Table, column: Column) -> Column:
    """A column of ids in one spelling each, with "" for none.

    pandas writes 2 as 2.0 in a column that has gaps, and NumPy writes it as 2.0e+00.
    """
    if _PLAIN_IDS.fullmatch(" ".join([*column.texts, ""])):
        return column
    texts = [unicodedata.normalize("NFKC", text) for text in column.texts]
    numbers = column_numbers(table.sheet, replace(column, texts=texts))
    distinct = Column.of(column.name, list(map(_plain_id, texts, numbers.tolist())))
    return Column(column.name, distinct.texts, column.by_row(distinct.codes))


def _plain_id(text: str, number: float) -> str:
    if is_missing(text) or number == -1:
        return ""
    return f"{number:.0f}" if number.is_integer() and abs(number) < _EXACT_UP_TO else text


def without_zero(relatives: Column, ids: Column | None) -> Column:
    """Relatives' ids, in which 0 means none, unless a cell has it and another mark is in use."""
    if ids is not None and "0" in ids.texts and "" in relatives.texts:
        return relatives
    texts = ["" if text == "0" else text for text in relatives.texts]
    return Column(relatives.name, texts, relatives.codes)


def read_tree(
    table: Table, ids: Column | None, films: Films, parents: Column | None
) -> Tree | None:
    """The tree of a table with one row a cell, if it names parents or daughters."""
    scopes = films.scopes.tolist()
    own = _keys(scopes, ids) if ids else []
    rows = {key: row for row, key in enumerate(own) if key[1]}
    mothers = np.full(len(table), NO_MOTHER)
    if parents is not None:
        absent: dict[tuple[int, str], int] = {}
        for row, key in enumerate(_keys(scopes, parents)):
            if key[1] and rows.get(key) != row:  # btrack makes a founder its own parent
                mothers[row] = rows[key] if key in rows else _number_of(key, absent, len(table))
        return Tree(mothers)
    if ids is None or not (daughters := table.every("daughter")):
        return None
    for column in daughters:
        for row, key in enumerate(_keys(scopes, without_zero(plain_ids(table, column), ids))):
            if key in rows:
                if mothers[rows[key]] not in (NO_MOTHER, row):
                    raise InputError(
                        f"{table.sheet.place(row)}: its daughter {key[1]!r} has another mother on "
                        f"line {table.sheet.lines[mothers[rows[key]]]}. Correct one of them."
                    )
                mothers[rows[key]] = row
    return Tree(mothers)


def _keys(scopes: list[int], column: Column) -> list[tuple[int, str]]:
    return list(zip(scopes, map(column.texts.__getitem__, column.codes.tolist()), strict=True))


def _number_of(key: tuple[int, str], known: dict[tuple[int, str], int], first: int) -> int:
    return known.setdefault(key, first + len(known))


def lineages_of(table: Table, tree: Tree | None) -> Indices | None:
    """Each cell's lineage: by a column of lineages, by the tree, or by one of relatives."""
    if column := table.guess("lineage"):
        names = plain_ids(table, column)
    elif tree is not None and tree.has_mother.any():
        return tree.lineages()
    elif (relatives := _relatives(table)) is not None:
        names = relatives
    else:
        return None
    codes = np.where(names.blanks(), len(names.texts) + np.arange(len(table)), names.codes)
    places = [x.codes for x in labels(table, "film")]
    return combined(len(table), codes, *places)


def _relatives(table: Table) -> Column | None:
    """A label that relatives share, from a column of their groups or of each cell's sister."""
    for column in (plain_ids(table, x) for x in table.every("relatives")):
        named = column.codes[~column.blanks()]
        if len(np.unique(named)) < _FEWEST_GROUPS:
            continue
        if track := table.guess("track"):
            ids = plain_ids(table, track)
            pairs = [(ids.texts[x], column.texts[y]) for x, y in np.c_[ids.codes, column.codes]]
            known = {pair for pair in pairs if pair[1]}
            if 2 * sum(pair[::-1] in known for pair in known) > len(known):  # they name each other
                return Column.of(column.name, map(min, pairs))
        if len(np.unique(named)) < len(named):
            return column
    return None
