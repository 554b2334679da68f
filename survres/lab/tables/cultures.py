"""From a table of counts, shares or wells to checked rows, with every row accounted for."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from survres.lab.tables.films import combined
from survres.lab.tables.mixing import check_mixing
from survres.lab.tables.names import OF_CULTURES
from survres.lab.tables.outcomes import yes_rows
from survres.lab.tables.plates import open_cultures, wanted_of
from survres.lab.tables.pooling import check_marks
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask, Sheet
from survres.sheets.conditions import UNKNOWN, YES, column_values
from survres.sheets.decimals import amounts, column_numbers
from survres.sheets.headings import SECONDS, key, listing
from survres.sheets.times import column_times, stated_unit
from survres.specs.data_tables import Counts, Cultures, Shares, Wells
from survres.specs.level_columns import BELOW_LIMIT, LIMIT, in_yaml
from survres.specs.level_rows import says_below_limit
from survres.words import counted

_LOGARITHM = re.compile(r"(^|_)(log|ln|lg)(_?(10|2))?(_|$|cfu)")
_PERCENT = re.compile(r"%|percent|pct|per_cent")
_MOST_SHARE = 1.25  # with noise. A greater value is a percentage.
#: So many rows at the least value, and this many times as many as at any other, mark a limit.
_PILE, _PILE_RATIO = 5, 3


@dataclass(frozen=True, eq=False)
class Rows:
    """The values of a table of cultures. Each array has one entry for each.

    Attributes:
        values: What was recorded. Where it `is_below`, that is the limit.
        times: When, in the spec's unit. It is ∞ for wells that were left for good.
        trials: For wells, how many there were.
        replicates: A number that the values of one culture share.
        lines: The line of the file.
        columns: The numbers of the columns that the spec's expressions name.
    """

    values: Floats
    is_below: Mask
    times: Floats
    trials: Floats
    replicates: Indices
    lines: Indices
    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Indices | Mask) -> "Rows":
        arrays = {x.name: getattr(self, x.name)[rows] for x in fields(self)[:-1]}
        return Rows(**arrays, columns={name: x[rows] for name, x in self.columns.items()})


class CultureReader:
    """Reads one table. The caller first asks it which columns there are.

    Attributes:
        notes: What was assumed or left out.
        time, value: The headings of those columns.
        unit: That of the table's times, if it states one.
        time_scale: What they were multiplied by.
        whole: For shares, the value that stands for all the cells: 1 or 100.
        replicate: The columns that name a culture.
    """

    def __init__(self, entry: Cultures, time_unit: str | None) -> None:
        self._entry, self._time_unit = entry, time_unit
        self.long, self.notes = open_cultures(entry)
        self.unit: str | None = None
        self.time_scale = self.whole = 1.0
        self.time = self._heading("time", entry.time, is_needed=entry.kind != "wells")
        self.value = self._heading("value", entry.value or (entry.plate and "value")) or ""  # type: ignore[arg-type]
        self.replicate: list[str] = []

    def _heading(self, role: str, given: str | None, is_needed: bool = True) -> str | None:
        if given:
            return self.long.find(given)[1].name
        headings, wanted = self.long.headings, wanted_of(self._entry, [])
        found = [headings[n] for n in wanted.matches(headings, role)]
        if len(found) == 1 or not (found or is_needed):
            return found[0] if found else None
        problem = f"several {role} columns: {listing(found)}" if found else f"no {role} column"
        has = "" if found else f" It has {listing(headings)}."
        plate = " If each well has a column, give `plate:`." * (role == "value" and not found)
        raise InputError(f"{self.long.name} has {problem}.{has} Name it with `{role}:`.{plate}")

    def read(self, columns: Collection[str]) -> Rows:
        """The chosen rows that have a value, with the numbers of these `columns`."""
        entry, whole = self._entry, self.long
        replicates, chosen = self._replicates(columns), self._chosen()
        self.long = whole.take(chosen)
        has_value = ~self.long.find(self.value)[1].blanks() | self._flagged()
        if not has_value.any():
            raise InputError(
                f"{whole.name}: {self.value} is empty in every chosen row. Check `value`."
            )
        if empty := int(np.sum(~has_value)):
            self.notes.append(f"Left out {counted(empty, 'row')} without a value.")
        self.long = whole.take(chosen := chosen[has_value])
        for table in self.long.tables():
            check_marks(table, np.ones(len(chosen), bool))
        values, is_below, trials = self._values()
        rows = Rows(
            values,
            is_below,
            self._times(),
            trials,
            replicates[chosen],
            self.long.sheets[0].lines,
            {name: self._numbers(name) for name in columns},
        )
        used = [self.value, self.time, *(getattr(entry, x, None) for x in ("of", "below"))]
        names = [x for x in used if isinstance(x, str)]
        even = (
            np.log(np.maximum(values, 1e-6 * values.max()))
            if entry.kind == "counts" and values.max() > 0
            else values / np.maximum(trials, 1)
        )
        settings = [rows.times, *rows.columns.values()]
        self.notes += check_mixing(self.long, entry, even, settings, list(columns), names)
        if isinstance(entry, Counts):
            self._check_counts(entry, rows)
        return rows

    def _chosen(self) -> Indices:
        verdicts = [(text, *self.long.condition(text)) for text in self._entry.where]
        meets = np.min([np.full(len(self.long), YES), *(x[1] for x in verdicts)], axis=0)
        for text, own, sheet, column in verdicts:
            for row in np.flatnonzero((meets == UNKNOWN) & (own == UNKNOWN)):
                raise InputError(
                    f"{sheet.place(row)}: {column.name} is {column[row]!r}, so {text!r} cannot be "
                    f"decided. Correct it, or add {in_yaml(f'{column.name}!={column[row]}')} to "
                    "`where`."
                )
        if not (meets == YES).any():
            held = "; ".join(f"{x.name} holds {listing(x.texts)}" for *_, x in verdicts)
            raise InputError(f"No row of {self.long.name} meets `where`. Check it: {held}.")
        if left := int(np.sum(meets != YES)):
            self.notes.append(f"Left out {left:,} of {len(meets):,} rows that `where` excludes.")
        return np.flatnonzero(meets == YES)

    def _replicates(self, columns: Collection[str]) -> Indices:
        """Without a column that names a culture, each row is one."""
        entry, headings = self._entry, self.long.headings
        names = list(entry.replicate or ())
        if entry.replicate is None:
            usual = OF_CULTURES["well" if entry.plate else "replicate"]
            names = [x for x in headings if any(re.fullmatch(y, key(x)) for y in usual)]
            names = [x for x in names if x not in (self.value, getattr(entry, "of", None))]
            names += [x for x in columns if names and not entry.plate]
        found = [self.long.find(name) for name in names]
        self.replicate = list(dict.fromkeys(column.name for _, column in found))
        if not found:
            return np.arange(len(self.long))
        spelt = (Column.of("", map(str, column_values(*pair))) for pair in found)
        codes = (column.by_row(x.codes) for (_, column), x in zip(found, spelt, strict=True))
        return combined(len(self.long), *codes)

    def _refuse(self, name: str, is_wrong: Mask, problem: str) -> None:
        sheet, column = self.long.find(name)
        for row in np.flatnonzero(is_wrong):
            more = f" {counted(int(is_wrong.sum()), 'row')} are so." * bool(is_wrong.sum() > 1)
            raise InputError(
                f"{sheet.place(row)}: {column.name} is {column[row][:40]!r}{problem}{more}"
            )

    def _numbers(self, name: str) -> Floats:
        sheet, column = self.long.find(name)
        numbers = column.by_row(amounts(sheet, column))
        remedy = ", which is not a number. Correct it, or leave such rows out with `where`."
        self._refuse(name, np.isnan(numbers), remedy)
        return numbers

    def _amount(self, given: float | str) -> Floats:
        return self._numbers(given) if isinstance(given, str) else np.full(len(self.long), given)

    def _times(self) -> Floats:
        if self.time is None:
            return np.full(len(self.long), math.inf)
        sheet, column = self.long.find(self.time)
        found = column_times(sheet, column, self.notes)
        times, self.unit = column.by_row(found.values), found.unit or stated_unit(sheet, column)
        remedy = ". Give the time since the experiment began, which is a number from 0 up."
        self._refuse(self.time, ~(times >= 0), remedy)
        if self._time_unit and self.unit:
            if self.unit not in SECONDS:
                raise InputError(f"{sheet.name}: {column.name} counts frames. Give times instead.")
            self.time_scale = SECONDS[self.unit] / SECONDS[self._time_unit]
        return times * self.time_scale

    def _values(self) -> tuple[Floats, Mask, Floats]:
        entry, (sheet, column) = self._entry, self.long.find(self.value)
        none, ones = np.zeros(len(self.long), bool), np.ones(len(self.long))
        if isinstance(entry, Counts):
            return *self._counts(entry, sheet, column), ones
        if isinstance(entry, Shares):
            return self._shares(entry, sheet, column), none, ones
        assert isinstance(entry, Wells)
        grew = yes_rows(self.long.tables()[0], column) if sheet is self.long.sheets[0] else None
        values = self._numbers(self.value) if grew is None else grew.astype(float)
        of = entry.of or self._heading("of", None, is_needed=grew is None) or 1.0
        trials = self._amount(of)
        for name, numbers in ((self.value, values), (of, trials)):
            is_wrong = (numbers < 0) | (numbers != np.rint(numbers))
            if isinstance(name, str):
                self._refuse(name, is_wrong, ". Give a whole number of wells.")
            elif is_wrong.any():
                raise InputError(f"of must be a whole number of wells, but got {of:g}.")
        self._refuse(self.value, values > trials, ", which is more than there were. Check `of`.")
        return values, none, trials

    def _shares(self, entry: Shares, sheet: Sheet, column: Column) -> Floats:
        bare = replace(column, texts=[text.removesuffix("%").strip() for text in column.texts])
        values = column.by_row(column_numbers(sheet, bare))
        self._refuse(
            self.value, np.isnan(values), ", which is not a number. Correct it, or empty it."
        )
        unit = sheet.units[sheet.index(column.name)]
        is_stated = bare.texts != column.texts or _PERCENT.search(f"{column.name} {unit}".lower())
        is_percent = entry.percent
        if is_percent is None:
            is_percent = bool(is_stated) or bool(np.quantile(values, 0.9) > _MOST_SHARE)
        self.whole = 100.0 if is_percent else 1.0
        self.notes.append(
            f"The values are read as {'percentages' if is_percent else 'shares of 1'}."
        )
        is_wrong = np.abs(values / self.whole - 1 / 2) > _MOST_SHARE - 1 / 2
        remedy = f", which is far outside 0 to {self.whole:g}. Correct it, or set `percent:`."
        self._refuse(self.value, is_wrong, remedy)
        return values

    def _flagged(self) -> Mask:
        """The rows that a column of yes and no marks as under the limit."""
        marks = np.zeros(len(self.long), bool)
        for table in self.long.tables() if isinstance(self._entry, Counts) else ():
            for name in (x for x in table.sheet.headings if re.fullmatch(BELOW_LIMIT, key(x))):
                column = table.column(name)
                rows = yes_rows(table, column)
                marks |= says_below_limit(column) if rows is None else rows
        return marks

    def _counts(self, entry: Counts, sheet: Sheet, column: Column) -> tuple[Floats, Mask]:
        if _LOGARITHM.search(key(column.name)):
            raise InputError(
                f"{sheet.name}: {column.name!r} seems to hold logarithms. Give a column of the "
                "counts themselves, and name it with `value:`."
            )
        bare = replace(column, texts=[text.lstrip("<≤= ") for text in column.texts])
        values = column.by_row(column_numbers(sheet, bare))
        is_marked = says_below_limit(column) | self._flagged()
        remedy = ", which is not a number. Correct it, or leave such rows out with `where`."
        self._refuse(self.value, np.isnan(values) & ~is_marked, remedy)
        # For whole counts, <50 means 49 or fewer.
        is_less = column.by_row([x[:1] == "<" and x[:2] != "<=" for x in column.texts])
        values = np.where(is_less, np.nextafter(values, 0), values)
        limits = self._limits(entry, values[is_marked & (values > 0)])
        is_below = is_marked | (values <= limits)
        values = np.where(is_below, np.fmax(values, limits), values)
        remedy = ", but no limit is known. Give the limit of detection, as in `below: 50`."
        self._refuse(self.value, is_below & ~(values > 0), remedy)
        if is_below.any():
            self.notes.append(f"{counted(int(is_below.sum()), 'value')} count as under the limit.")
        return values, is_below

    def _limits(self, entry: Counts, stated: Floats) -> Floats:
        """Each row's limit, or NaN. `stated` are those that the values give, as in <50."""
        usual = [x for x in self.long.headings if re.fullmatch(LIMIT, key(x)) and x != self.value]
        if entry.below is None and len(usual) == 1:
            self.notes.append(f"The limit of detection is read from {usual[0]!r}.")
            return self._numbers(usual[0])
        if entry.below is None and len(set(stated.tolist())) == 1:
            says = says_below_limit(self.long.find(self.value)[1]) | self._flagged()
            return np.where(says, stated[0], math.nan)
        return self._amount(entry.below or math.nan)

    def _check_counts(self, entry: Counts, rows: Rows) -> None:
        values, is_seen = rows.values, ~rows.is_below
        if not is_seen.any():
            raise InputError(f"Every value of {self.long.name} is under the limit. Check `below`.")
        if entry.noise == "lognormal":
            remedy = (
                ", and log-normal noise has no count of 0 or less. Give the limit of detection, "
                "as in `below: 50`, or for small counts choose `noise: poisson` or "
                "`noise: negative_binomial`."
            )
            self._refuse(self.value, is_seen & (values <= 0), remedy)
            self._check_pile(entry, values[is_seen & (rows.times > 0)])
        elif entry.noise != "normal":
            remedy = (
                f", and {entry.noise} noise needs whole counts. Give those, or another `noise`."
            )
            self._refuse(self.value, is_seen & ((values < 0) | (values != np.rint(values))), remedy)

    def _check_pile(self, entry: Counts, values: Floats) -> None:
        """Labs often write the limit itself, or 1, where they found no cell."""
        distinct, counts = np.unique(values, return_counts=True)
        if (
            entry.below is None
            and len(counts) > 1
            and counts[0] >= max(_PILE, _PILE_RATIO * counts[1:].max())
        ):
            raise InputError(
                f"{self.long.name}: {counts[0]} rows have the least value, {distinct[0]:g}, as if "
                "that stood for a limit of detection. If so, give that limit, as in "
                f"`below: {distinct[0]:g}`. If they were counted, give `below: 0`."
            )
