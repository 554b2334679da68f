"""Which rows come from one film. A tracker numbers its tracks afresh in each."""

from typing import NamedTuple

import numpy as np

from survres.lab.tables.table import Table
from survres.sheets.columns import Column, Indices
from survres.sheets.headings import listing

_ROWS_A_LABEL = 2  # on average. A column with fewer holds measurements, such as a position.


class Films(NamedTuple):
    """For each row, a number for its film, and one for the rows among which its id is unique."""

    films: Indices
    scopes: Indices


def combined(count: int, *codes: Indices) -> Indices:
    """A number from 0 up for each combination of codes that any of `count` rows has."""
    result = np.zeros(count, np.intp)
    for more in codes:
        _, result = np.unique(result * (int(more.max()) + 1) + more, return_inverse=True)
    return result


def count_of(*codes: Indices) -> int:
    """The number of combinations of codes that occur."""
    return int(combined(len(codes[0]), *codes).max()) + 1


def labels(table: Table, *roles: str) -> list[Column]:
    """The columns for some roles that sort the rows into groups."""
    found = (column for role in roles for column in table.every(role))
    return [x for x in found if 1 < len(x.texts) <= len(table) / _ROWS_A_LABEL]


def find_films(table: Table, ids: Indices, times: Indices | None = None) -> Films | None:
    """The films, such that no id comes twice at one time in any. None if no columns tell them."""
    count, moments = len(table), [ids] if times is None else [ids, times]
    places = table.every("film") if table.layout.film else labels(table, "film")
    if times is not None:  # the name of each frame's image file is no film's name
        places = [x for x in places if count_of(x.codes, times) > len(x.texts)]
    treatments = labels(table, "dose", "treatment")
    if not table.layout.film and count_of(*moments) == count:
        tracks = count_of(ids)
        steady = [x.codes for x in places + treatments if count_of(ids, x.codes) == tracks]
        return Films(combined(count, *steady), combined(count))
    lineages = table.every("lineage")
    for columns, within in (
        (places, []),
        (places + treatments, []),
        (places + treatments, lineages),
    ):
        films = combined(count, *(column.codes for column in columns))
        scopes = combined(count, films, *(column.codes for column in within))
        if count_of(scopes, *moments) == count:
            if names := [column.name for column in columns + within]:
                table.notes.append(f"Ids count afresh for each {listing(names)}.")
            return Films(films, scopes)
    return None
