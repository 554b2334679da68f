"""Labels that a group of cells mixes. One that could change the fit is refused, unless pooled."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.fates import FATE_OF
from survres.lab.tables.films import combined, count_of
from survres.lab.tables.layout import Layout
from survres.lab.tables.names import (
    HINTS_AT_A_MEASUREMENT,
    HINTS_AT_AN_OUTCOME,
    HINTS_AT_THE_CYCLE,
)
from survres.lab.tables.outcomes import fate_flags, yes_rows
from survres.lab.tables.table import FEW_VALUES, Table
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask, is_missing
from survres.sheets.conditions import column_values
from survres.sheets.errors import UnsureError
from survres.sheets.headings import CONCENTRATION, key, listing

_NAMES_A_DRUG = re.compile("drug|compound|agent|inhib|antib")
#: The columns that describe a life or its place in the tree, and so are no labels.
_OF_A_LIFE = (
    *("duration", "fate", "birth", "end", "time", "entry", "last_seen", "frame_number", "track"),
    *("parent", "daughter", "lineage", "generation", "birth_seen", "founder", "parent_image"),
)
_BY_CHANCE = 1e-4  # since a table has many labels, and relatives make chance look smaller
#: The log-rank statistic for each event, if two equal groups' rates differ by a factor of 3.
_LARGE = 0.25
_SAME_THING = 0.99  # the correlation of ages with their own coarse bins
_INHERITED = 1.2  # values of a label in each lineage, on average
_LEAST_DOSES = 3  # for a response


def treatment_columns(table: Table) -> list[Column]:
    """The columns whose names say that they hold how a cell was treated."""
    unnamed = Table(table.sheet, Layout(ignore=table.layout.ignore))
    places = [*unnamed.places("dose"), *unnamed.places("treatment")]
    places += [n for n in table.others() if CONCENTRATION.search(table.free_headings[n])]
    names = {n: key(table.sheet.headings[n]) for n in places}
    places = [n for n in places if not HINTS_AT_A_MEASUREMENT.search(names[n])]
    places = [n for n in places if n not in table.places("unit") and names[n] != "group_index"]
    return list(map(table.sheet.column, dict.fromkeys([*places, *table.places("dose")[:1]])))


def check_marks(table: Table, chosen: Mask) -> None:
    """Refuse rows that are in different units, or that a column marks as not to be used."""
    for column in table.every("unit"):
        if len(units := [x for x in column.distinct(chosen) if not is_missing(x)]) > 1:
            raise UnsureError(
                f"In {table.name}, {column.name!r} gives several units: {listing(units)}. Convert "
                "the rows to one, or choose one with --where.",
                {"where": [f"{column.name}={units[0]}"]},
            )
    for role in ("excluded", "included"):
        for column in table.every(role):
            if (marks := yes_rows(table, column)) is None:
                continue
            if (bad := chosen & (marks == (role == "excluded"))).any():
                raise UnsureError(
                    f"In {table.name}, {column.name!r} seems to mark {bad.sum()} cells as not to "
                    f"be used. Leave them out with --where, or else add --ignore {column.name!r}.",
                    {"where": [f"{column.name}!={text}" for text in column.distinct(bad)]},
                    {"ignore": [column.name]},
                )


def check_pooling(
    table: Table, cells: Cells, group: str, rows: Mask, pool: Sequence[str], by: Sequence[str]
) -> None:
    """Refuse a group that mixes treatments unasked, and note the other labels that it mixes."""
    treatments = {column: _values(table, column, rows) for column in treatment_columns(table)}
    allowed, doses = set(map(table.column, pool)), table.every("dose")
    if doses and all(treatments.get(column) == {0.0} for column in doses):
        # At dose 0 it does not matter which drug's plate a cell was on.
        allowed |= {column for column in treatments if _NAMES_A_DRUG.search(key(column.name))}
    explained = [*map(table.column, by), *doses[: bool(table.layout.dose)]]
    for column in explained:
        treatments = {x: y for x, y in treatments.items() if not restates(x, column, rows)}
    for column, values in treatments.items():
        if len(values) > 1 and column not in allowed:
            raise _mixed(table, group, column, rows, "")
    if not (rows := rows & ~cells.is_founder).any():  # only cells of known ages can be compared
        return
    own, apart = some_of(cells, rows), [*allowed, *explained]
    strata = [np.unique(own.doses, return_inverse=True)[1], *(x.codes[rows] for x in apart)]
    events = cache(lambda: list(_seen_and_expected(own, combined(len(own), *strata))))
    mixed = [
        f"{x.name} ({len(values)} values)" for x, values in treatments.items() if len(values) > 1
    ]
    stated = {x.name for x in treatment_columns(table)}
    for column, codes in _labels(table, rows, stated | {x.name for x in explained}):
        mixed.append(f"{column.name} ({codes.max() + 1} values)")
        if stated and column.name in {x.name for x in table.every("film")}:
            continue  # films of one stated treatment are replicates
        if _may_be_a_cause(table, column, rows, codes, own) and _separates(codes, events()):
            raise _mixed(table, group, column, rows, ", whose cells clearly differ in their fates")
    if mixed:
        table.notes.append(f"The {group} cells are pooled over {', '.join(mixed)}.")


def _values(table: Table, column: Column, rows: Mask) -> set[float | str]:
    values = column_values(table.sheet, column)
    return {values[code] for code in np.unique(column.codes[rows])}


def restates(column: Column, dose: Column, rows: Mask) -> bool:
    """Whether a column gives the dose again, in another unit or in a label such as "10 nM"."""
    codes, doses = column.codes[rows], dose.codes[rows]
    is_paired = count_of(codes) == count_of(doses) == count_of(codes, doses)
    words = {re.sub(r"[\d.,]+", "0", text) for text in column.distinct(rows)}
    return column is dose or (is_paired and len(words) == 1)


def _labels(table: Table, rows: Mask, known: set[str]) -> Iterator[tuple[Column, Indices]]:
    """The other columns that sort some rows into groups, and the group of each of those rows."""
    known = known | {flag.column.name for flag in fate_flags(table)}
    places = [*table.others(*_OF_A_LIFE), *map(table.sheet.index, table.layout.film)]
    for column in table.with_few_values(
        [n for n in places if table.sheet.headings[n] not in known]
    ):
        spellings = Column.of(column.name, map(str.casefold, column.texts))
        codes = combined(int(rows.sum()), column.by_row(spellings.codes)[rows])
        if 1 < codes.max() + 1 <= len(codes) / 2:
            yield column, codes


def _may_be_a_cause(table: Table, column: Column, rows: Mask, codes: Indices, cells: Cells) -> bool:
    """Whether a label may stand for a treatment or a death, and not just describe the life."""
    name, count, lineages = key(column.name), codes.max() + 1, cells.lineages
    if HINTS_AT_AN_OUTCOME.search(name) or HINTS_AT_THE_CYCLE.search(name):
        return False
    numbers = table.glance(column)[rows]
    is_scale = count > 2 and np.isfinite(numbers).all() and numbers.std() and cells.ages.std()
    if is_scale and abs(np.corrcoef(numbers, cells.ages)[0, 1]) > _SAME_THING:
        return False
    if lineages is None or count_of(lineages, codes) < _INHERITED * count_of(lineages):
        return True
    # What differs among relatives is no treatment. A flag may still mark the dead.
    fates = np.unique(cells.fates, return_inverse=True)[1]
    return bool(count == 2 and count_of(fates, codes) > count_of(fates))


def _seen_and_expected(cells: Cells, strata: Indices) -> Iterator[tuple[Mask, Floats]]:
    """For each event, the cells that had it, and each cell's cumulative hazard by Nelson-Aalen.

    Each stratum is moved to ages of its own, so that its cells are compared only with each other.
    """
    shifts = strata * 2 * (cells.ages.max() or 1.0)
    ends = cells.ages + shifts
    entries = np.minimum(cells.entries + shifts, np.nextafter(ends, -np.inf))
    for event in FATE_OF:
        ages, events = np.unique(ends[cells.had(event)], return_counts=True)
        at_risk = np.searchsorted(np.sort(entries), ages) - np.searchsorted(np.sort(ends), ages)
        hazard = np.append(0.0, np.cumsum(events / at_risk))
        rises = np.diff(hazard[np.searchsorted(ages, [entries, ends], "right")], axis=0)[0]
        yield cells.had(event), rises


def _separates(codes: Indices, events: list[tuple[Mask, Floats]]) -> bool:
    """Whether the log-rank test finds a large difference between some groups, for either event."""
    for happened, hazards in events:
        seen, expected = np.bincount(codes, happened), np.bincount(codes, hazards)
        # The deviance, which unlike Pearson's statistic is not fooled by one unexpected event.
        deviance = 2 * np.sum(special.xlogy(seen, seen / np.maximum(expected, 1e-300)))
        freedom = np.count_nonzero(expected) - 1
        is_large = deviance - freedom > _LARGE * seen.sum()
        if freedom > 0 and is_large and special.chdtrc(freedom, deviance) < _BY_CHANCE:
            return True
    return False


def _mixed(table: Table, group: str, column: Column, rows: Mask, why: str) -> UnsureError:
    name, layout, texts = column.name, table.layout, column.distinct(rows)
    values = _values(table, column, rows)
    numbers = sorted(x for x in values if isinstance(x, float))
    readings: list[dict[str, Any]] = []
    if len(numbers) == len(values) and numbers[0] == 0 and group == "treated" and not layout.dose:
        if len(numbers) >= _LEAST_DOSES:
            readings.append({"dose": name})
        readings.append({"treated": [f"{name}={numbers[-1]:.12g}"], "control": [f"{name}=0"]})
    elif len(texts) <= FEW_VALUES:
        readings.append({"where" if layout.dose else group: [f"{name}={texts[0]}"]})
    choose = "--where" if layout.dose else "--treated and --control"
    response = "" if layout.dose or not numbers else " To fit a response to a dose, give --dose."
    return UnsureError(
        f"The {group} rows of {table.name} mix {len(values)} values of {name}{why}: "
        f"{listing(texts)}. Choose with {choose}, or fit them as one with "
        f"--pool {name!r}.{response}",
        *readings,
        {"pool": [name]},
    )
