"""A film in a calibration: each cell's life under the model of its condition and its type."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from survres.lab.calibration.settings import FormulaReader, Values, check_conditions, condition_name
from survres.lab.calibration.tables import Differences, Likelihood, Pulls, Table
from survres.lab.fitting.relatives import Sisters, sisters_of
from survres.lab.likelihood.climbing import Slope, slope_of_scores
from survres.lab.likelihood.film import STEP, Film
from survres.lab.likelihood.founders import NO_AGE, founder_ages
from survres.lab.likelihood.risks import SWITCHED, numbered, risks_of, shape_of
from survres.lab.tables.cells import Cells, check_events, some_of
from survres.lab.tables.founders import SAME_MOMENT
from survres.lab.tables.reading import Reading, read_cells, split_options
from survres.lab.tables.table import Table as CellTable
from survres.lab.tables.table import open_table
from survres.lab.tables.trackmate import is_xml, open_xml
from survres.model.errors import InputError
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.refusals import Question
from survres.sheets.columns import Indices
from survres.sheets.decimals import amounts
from survres.sheets.headings import SECONDS, key, listing, named, time_unit
from survres.specs.calibration import MOST_ESTIMATES, CalibrationSpec
from survres.specs.data_tables import Tracked
from survres.words import counted

_SWITCH_WORDS = (SWITCHED, "switch", "switches")
_TIMES = ("ages", "entries", "births", "frame", "uneven_frames")


class Group(NamedTuple):
    """The cells of one type in one condition."""

    rows: Indices
    type: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FilmTable(Table):
    """Tracked cells, each with the name of its type."""

    cells: Cells
    types: np.ndarray
    sisters: Sisters | None

    @property
    def groups(self) -> list[Group]:
        conditions = self.settings.conditions(self.columns, len(self.cells))[1]
        examples, numbers = numbered(conditions, np.unique(self.types, return_inverse=True)[1])
        return [
            Group(np.flatnonzero(numbers == k), str(self.types[x])) for k, x in enumerate(examples)
        ]

    def points(self, values: Values, groups: list[Group]) -> list[dict[str, Any]]:
        """The model's parameters in each group."""
        return self.settings.points(values, self.columns, np.array([x.rows[0] for x in groups]))

    def group_name(self, row: int | np.integer) -> str:
        """The condition of a row, with its type if those differ."""
        type = str(self.types[row]) * bool(np.any(self.types != self.types[0]))
        return ", ".join(filter(None, [condition_name(self.columns, row), type]))

    def question(self, values: Values, rows: Any) -> Question:
        return Question(float(np.max((np.nan_to_num(self.cells.births) + self.cells.ages)[rows])))

    def likelihood(self, fineness: int = 1) -> "FilmLikelihood":
        return FilmLikelihood(self, fineness)


def read_film(spec: CalibrationSpec, entry: Tracked, place: str) -> FilmTable:
    """Read and check one entry of a spec's `data`."""
    names = spec.template.types or ("cell",)
    is_switch = {
        *_SWITCH_WORDS,
        *(x for x, y in entry.fate_codes.items() if key(y) in _SWITCH_WORDS),
    }
    # The reader knows three fates. A life that ends in a switch is marked again afterwards.
    codes = entry.fate_codes | dict.fromkeys(is_switch if len(names) > 1 else (), "censored")
    layout, selection = split_options(dict(entry) | {"fate_codes": codes, "counts_founders": True})
    sheet = (open_xml if is_xml(entry.file) else open_table)(entry.file, layout).sheet
    hint = f"{sheet.name} has {listing(sheet.headings)}."
    settings = FormulaReader(spec, lambda x: bool(named(sheet.headings, x)), hint).settings(
        entry.set
    )
    used = list(dict.fromkeys(x for formula in settings.changes.values() for x in formula.columns))
    of_types = _type_column(entry, names, sheet.headings)
    reading = read_cells(
        entry.file, layout, replace(selection, by=used + [of_types] * bool(of_types))
    )
    cells, unit = _in_the_specs_unit(reading, spec.time_unit)
    if len(names) > 1 and (fate := reading.table.guess("fate")):
        switched = fate.by_row([key(x) in map(key, is_switch) for x in fate.texts])
        cells = replace(cells, fates=np.where(switched, SWITCHED, cells.fates))
    check_events(cells)
    columns = {name: _numbers(reading.table, name) for name in used}
    examples, conditions = settings.conditions(columns, len(cells))
    check_conditions(sheet.name, len(examples))
    types = (
        _types(reading.table, of_types, names)
        if of_types
        else np.full(len(cells), entry.type or names[0])
    )
    is_treated = np.any([np.zeros(len(cells)), *columns.values()], axis=0) | (not columns)
    groups = (1 + numbered(conditions, np.unique(types, return_inverse=True)[1])[1]) * is_treated
    return FilmTable(
        place=place,
        name=entry.file.name,
        kind=entry.kind,
        is_held_out=entry.hold_out,
        template=spec.template,
        settings=settings,
        columns=columns,
        replicates=np.arange(len(cells)) if cells.lineages is None else cells.lineages,
        replicated_by=place if cells.lineages is None else repr([entry.paths, entry.sheet]),
        has_replicates=cells.lineages is not None,
        unit=unit,
        notes=tuple(x for x in reading.notes if "pooled over" not in x),
        warnings=tuple(reading.warnings),
        cells=cells,
        types=types,
        sisters=sisters_of(cells, reading.mothers, groups),
    )


def _type_column(entry: Tracked, names: tuple[str, ...], headings: list[str]) -> str:
    """The column that names each cell's type, or "" if all have one."""
    if entry.type in names or (entry.type is None and len(names) == 1):
        return ""
    for name in [entry.type] if entry.type else ["type", "cell_type"]:
        if named(headings, name):
            return name
    raise InputError(
        f"type must be one of the model's types, {listing(names)}, or the column that names each "
        f"cell's. The table has {listing(headings)}."
    )


def _types(table: CellTable, heading: str, names: tuple[str, ...]) -> np.ndarray:
    column, known = table.column(heading), {key(name): name for name in names}
    found = [text if text in names else known.get(key(text)) for text in column.texts]
    for text in (text for text, name in zip(column.texts, found, strict=True) if name is None):
        raise InputError(
            f"{table.sheet.place(column.first_row(text))}: {column.name} is {text[:40]!r}, which "
            f"is none of the model's types: {listing(names)}. Correct it, or leave it out with "
            "`where`."
        )
    return column.by_row(found)


def _numbers(table: CellTable, heading: str) -> Floats:
    column = table.column(heading)
    numbers = column.by_row(amounts(table.sheet, column))
    for row in np.flatnonzero(np.isnan(numbers)):
        raise InputError(
            f"{table.sheet.place(row)}: {column.name} is {column[row][:40]!r}, which is not a "
            "number. Correct it, or leave such rows out with `where`."
        )
    return numbers


def _in_the_specs_unit(reading: Reading, wanted: str | None) -> tuple[Cells, str | None]:
    cells, unit = reading.cells, None if " " in reading.unit else time_unit(reading.unit)
    if wanted is None or unit is None:
        return cells, unit
    scale, times = SECONDS[unit] / SECONDS[wanted], {x: getattr(cells, x) for x in _TIMES}
    return replace(cells, **{x: y * scale for x, y in times.items() if y is not None}), unit


def checked_against(table: FilmTable, values: Values) -> FilmTable:
    """Refuse a film that the model cannot describe, and drop founders whose ages it cannot give."""
    cells, is_late = table.cells, np.zeros(len(table.cells), bool)
    groups, end = table.groups, table.question(values, slice(None)).until
    for (rows, type), point in zip(groups, table.points(values, groups), strict=True):
        risks = risks_of(table.template.as_model(point), type)
        own = some_of(cells, rows)
        for fate in {*cells.fates[table.types == type].tolist()} - {
            "censored",
            *(x.fate for x in risks),
        }:
            raise InputError(
                f"Some cells of the type {type} {fate}, but the model gives that type no such "
                "event. Add one, or leave those rows out with `where`."
            )
        if any(x.fate == SWITCHED for x in risks) and SWITCHED not in cells.fates:
            raise InputError(
                f"Cells of the type {type} can switch, but no row has the fate switched. A film "
                "can fit only switches that it saw. Give each stay in a type a row of its own, "
                "or fit counts or shares."
            )
        if any(isinstance(x.hazard, Hazard) and x.hazard.law.cv2 == 0 for x in risks):
            raise InputError(
                "A fixed age (cv2: 0) gives a life no likelihood. Give it a small cv2."
            )
        shapes = [shape_of(x.drugs, x.sources, end) for x in risks]
        if np.isnan(own.births).any() and any(x.varies or x.breaks for x in shapes):
            raise InputError(
                "The model's levels change in time, so the film needs each cell's time of birth. "
                "Name that column with `birth:`. If all were born at time 0, fill it with 0."
            )
        start = float(np.nan_to_num(own.births)[own.is_founder].max(initial=0.0))
        before = np.linspace(0, start - max(cells.frame, SAME_MOMENT * end), 100)
        if before[-1] > 0 and any(drug.level_at(before).any() for x in risks for drug in x.drugs):
            is_late[rows] = own.is_founder
    if not is_late.any():
        return table
    note = (
        f"Left out {counted(int(is_late.sum()), 'founder')}, since the drug came before the film "
        "began, and their ages are not those of an untreated population."
    )
    rows = np.flatnonzero(~is_late)
    return replace(
        table,
        cells=some_of(cells, rows),
        types=table.types[rows],
        replicates=table.replicates[rows],
        columns={name: x[rows] for name, x in table.columns.items()},
        notes=(*table.notes, note),
    )


def life_terms(film: Film, model: Model, type: str) -> Floats:
    """The log-likelihood of each life, for cells of one type."""
    risks = risks_of(model, type)
    founders = founder_ages(model, type, risks, film.fineness) if film.has_founders else NO_AGE
    return film.terms(risks, founders)


class FilmLikelihood(Likelihood):
    """The lives of all the groups are numbered one after another."""

    def __init__(self, table: FilmTable, fineness: int) -> None:
        self.table, self._groups = table, table.groups
        self._films = [Film(some_of(table.cells, x.rows), fineness) for x in self._groups]
        self._life_of_cell, self._size = np.empty(len(table.cells), np.intp), 0
        for group, film in zip(self._groups, self._films, strict=True):
            self._life_of_cell[group.rows] = self._size + film.life_of_cell
            self._size += len(film.lives)
        self._of_group = lru_cache((MOST_ESTIMATES + 2) * len(self._groups))(self._terms_of_group)

    def _terms_of_group(self, number: int, point: tuple[tuple[str, Any], ...]) -> Floats:
        model = self.table.template.as_model(dict(point))
        return life_terms(self._films[number], model, self._groups[number].type)

    def _terms(self, values: Values) -> Floats:
        points = self.table.points(values, self._groups)
        return np.concatenate([self._of_group(k, tuple(x.items())) for k, x in enumerate(points)])

    def cell_terms(self, values: Values) -> Floats:
        """The log-likelihood of each cell."""
        return self._terms(values)[self._life_of_cell]

    def total(self, values: Values, weights: Floats) -> float:
        return float(self.cell_terms(values) @ weights)

    def slope(self, values: Values, weights: Floats, differences: Differences) -> Slope:
        terms = self._terms(values)
        parts = np.split(terms, np.cumsum([len(film.lives) for film in self._films])[:-1])
        surprises = np.concatenate(
            [x.surprises(y) for x, y in zip(self._films, parts, strict=True)]
        )
        weights = np.bincount(self._life_of_cell, weights).astype(float)
        return slope_of_scores(differences(self._terms, terms, STEP), weights, surprises)

    def pulls(self, values: Values, groups: Indices, count: int, differences: Differences) -> Pulls:
        """A condition's information is shared among its lineages by their time in view.

        By their own scores, all would go to a lineage that happened to have a rare event.
        """
        scores = differences(self._terms, self._terms(values), STEP)[self._life_of_cell]
        size, cells = scores.shape[1], self.table.cells
        gradients, informations = np.zeros((count, size)), np.zeros((count, size, size))
        np.add.at(gradients, groups, scores)
        for rows, _ in self._groups:
            times = np.bincount(groups[rows], (cells.ages - cells.entries)[rows], count)
            informations += (times / (times.sum() or 1.0))[:, None, None] * (
                scores[rows].T @ scores[rows]
            )
        return Pulls(gradients, informations)
