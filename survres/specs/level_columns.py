"""The columns of a file of drug levels: the times, the levels, and what the others may mean."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from survres.model.drugs import MOST_ROWS
from survres.model.errors import InputError
from survres.sheets.columns import Column, Sheet, is_missing
from survres.sheets.conditions import column_values
from survres.sheets.decimals import MARKS, read_number
from survres.sheets.headings import (
    CONCENTRATION,
    SECONDS,
    TIME_UNIT,
    Wanted,
    key,
    listing,
    time_unit,
)
from survres.sheets.reading import NoHeaderError, only_column, read_sheet
from survres.sheets.times import stated_unit

_MAX_BYTES = 1000 * MOST_ROWS  # room for a hundred other columns
_ROLES = ("time", "level")


def _with_word(words: str) -> str:
    """The pattern of a heading that has one of these words, once `key` has spelt it."""
    return rf"(.*_)?({words})(_.*)?"


#: What NONMEM and Monolix call the flags of rows without a sample, and the amount of a dose.
NO_SAMPLE, DOSE = "evid|mdv", "(doses?|amt|amounts?)(_.*)?"
#: A flag of the samples below the assay's limit, and a column that holds either that or the limit.
BELOW_LIMIT = _with_word("cens|censored|censoring|blq|bql|bloq|blloq|blod|below")
LIMIT = _with_word("(pc|a)?lloq|loq|lod")
_SPREAD = "n|" + _with_word("sd|se|sem|std|stdev|err|error|cv|ci(95)?|min|max|lower|upper")
_UNIT = _with_word("units?")
TIME = f"(times?|t){TIME_UNIT}|hours?|hrs?|days?|minutes?"
_SECOND_TIME = _with_word("[an]?times?|ta[fl]?d|[an][fr]rlt|hours|minutes|date(time)?") + f"|{TIME}"
_NO_LEVEL = rf"(?!({_SPREAD}|{_UNIT}|{BELOW_LIMIT}|{LIMIT}|{_with_word('doses?|amt|flag')})$)"
_LEVEL = r"((drug|plasma|serum)_)?(levels?|concentrations?|conc)(_.*)?"
_OBSERVED = "dv|aval|pcstresn"  # the measured value, in NONMEM's and CDISC's tables
_ANY_NAME = rf"{_NO_LEVEL}(?!({TIME}|{DOSE})$).*[^\W\d].*"
_LIKE_A_LEVEL = _with_word(r"\w*conc\w*|levels?|plasma|serum|blood|dv") + "|cp?|drug|mean|median"
_LOGARITHM = _with_word("(ln|lg|log(2|10|e)?)(c|cp|conc|concentration|dv|level)?")
_BRACKETED = re.compile(r"[(\[]\s*(\w+)[^)\]\d]*[)\]]|^(?i:(seconds|minutes|hours|days|weeks))\b")


@dataclass(frozen=True)
class LevelFile:
    """A file of one drug's levels or doses, the spec's `time_unit`, and the keys for reading it."""

    path: Path
    drug: str
    time_unit: str | None
    time_column: str | None = None
    level_column: str | None = None
    amount_column: str | None = None
    duration_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    time_scale: float | None = None
    below_limit: float | None = None
    repeated_times: str | None = None


@dataclass(frozen=True)
class LevelSheet:
    """A file's rows, and the places of its times, its levels and the columns not yet explained."""

    file: LevelFile
    sheet: Sheet
    time: int
    level: int
    rest: tuple[int, ...]

    def others(self, pattern: str = ".*") -> list[int]:
        """The unexplained columns whose headings fit a pattern."""
        return [n for n in self.rest if re.fullmatch(pattern, key(self.sheet.headings[n]))]

    def without(self, columns: list[int]) -> "LevelSheet":
        """The same, once these columns have been used."""
        return replace(self, rest=tuple(n for n in self.rest if n not in columns))


def open_sheet(file: LevelFile, wanted: Wanted) -> tuple[Sheet, Sheet, list[int]]:
    """The file's table, the same without the headings under `ignore:`, and the other columns."""
    sheet = read_sheet(file.path, wanted, file.sheet, file.encoding, _MAX_BYTES)
    sheet = replace(sheet, decimal=MARKS.get(file.decimal or ""), decimal_option="decimal:")
    ignored = set(map(sheet.index, file.ignore))
    headings = ["" if n in ignored else x for n, x in enumerate(sheet.headings)]
    rest = [n for n in range(len(headings)) if n not in ignored]
    return sheet, replace(sheet, headings=headings), rest


def option_for(name: str) -> str:
    """The key with which a spec names a column, the sheet or the encoding."""
    return f"`{name}:`" if name in ("sheet", "encoding") else f"`{name}_column:`"


def open_levels(file: LevelFile) -> LevelSheet:
    """Read the file, and find its columns of times and of levels."""
    names = _LEVEL if key(file.drug) in ("", "drug") else f"{_LEVEL}|{key(file.drug)}(_.*)?"
    usual = _wanted(file, [f"{_NO_LEVEL}({names})", _OBSERVED])
    try:
        sheet, free, rest = open_sheet(file, usual)
    except NoHeaderError:
        sheet, free, rest = open_sheet(file, _wanted(file, [_ANY_NAME]))
    if (time := only_column(free, usual, "time")) is None:
        raise InputError(f"`ignore:` lists the times of {sheet.name}. Take them out of it.")
    rest = [n for n in rest if n != time]
    if (level := only_column(free, usual, "level")) is None:
        level = _only_other(sheet, rest, file.drug)
    if level == time:
        raise InputError(f"{sheet.name} has one column for both time and level. Name two.")
    for said in (sheet.headings[level], sheet.units[level]):
        if re.fullmatch(_LOGARITHM, key(said)):
            raise InputError(
                f"{sheet.name}: {said!r} says that the column holds logarithms. Add a column of "
                "the levels themselves, and name it with `level_column:`."
            )
    return LevelSheet(file, sheet, time, level, tuple(n for n in rest if n != level))


def _wanted(file: LevelFile, levels: list[str]) -> Wanted:
    named = {"time": file.time_column, "level": file.level_column}
    return Wanted({"time": [TIME], "level": levels}, named, "level", option_for, [_ROLES])


def _only_other(sheet: Sheet, rest: list[int], drug: str) -> int:
    """The one column that may hold levels, if its heading or its unit says that it does."""
    found = [n for n in rest if re.fullmatch(_ANY_NAME, key(sheet.headings[n]))]
    if len(found) > 1:
        found = [n for n in found if _is_measured(sheet.column(n))] or found
    if len(found) > 1:
        raise InputError(
            f"{sheet.name} has several columns that may hold the levels: "
            f"{listing([sheet.headings[n] for n in found])}. Please choose one with "
            "`level_column:`."
        )
    for index in found:
        heading = sheet.headings[index]
        has_unit = CONCENTRATION.search(f"{heading} {sheet.units[index]}")
        words = f"{_LIKE_A_LEVEL}|{_LOGARITHM}|{_with_word(key(drug) or 'drug')}"
        if has_unit or re.fullmatch(words, key(heading)):
            return index
        raise InputError(
            f"{sheet.name} has no level column: nothing says that {heading!r} is a concentration. "
            f"If it is, add `level_column: {in_yaml(heading)}`."
        )
    raise InputError(f"{sheet.name} has no level column that `ignore:` leaves. Shorten that list.")


def _is_measured(column: Column) -> bool:
    """Whether a column has numbers that differ, and does not merely count the rows."""
    numbers = [x for x in column.texts if any(read_number(x, mark) >= 0 for mark in ".,")]
    return len(numbers) > 1 and column.texts != [str(n + 1) for n in range(len(column.codes))]


def check_other_columns(table: LevelSheet) -> None:
    """Refuse a column that could make these rows anything but one course of levels.

    A column with one value is harmless, and so are measurements and the names of samples.
    """
    sheet, second_times = table.sheet, []
    for index in table.rest:
        column, name = sheet.column(index), key(sheet.headings[index])
        distinct = set(column_values(sheet, column))
        if len(distinct) == 1:
            continue
        if not name:
            if index > 0 and _is_measured(column):  # the first may hold R's or pandas' row names
                raise InputError(
                    f"{sheet.name}: column {index + 1} has numbers, but no heading. Give it one. "
                    "If it holds replicates, give each of them a row of its own."
                )
        elif re.fullmatch(_UNIT, name):
            raise InputError(
                f"{sheet.name}: the column {column.name!r} gives several units "
                f"({listing(column.texts, 6)}). Convert the rows to one. "
                f"{_or_ignore(table, column)}"
            )
        elif re.fullmatch(_SECOND_TIME, name) and _all_have_digits(column):
            second_times.append(column)
        elif not re.fullmatch(_SPREAD, name) and _has_groups(column, distinct):
            first = f"{column.name}={next(filter(None, column.texts))}"
            raise InputError(
                f"{sheet.name}: the column {column.name!r} sorts the rows into groups "
                f"({listing(column.texts, 6)}), which may not be one course of levels. Choose "
                f"rows, as in `where: {in_yaml([*table.file.where, first])}`. "
                f"{_or_ignore(table, column)}"
            )
    for column in second_times:  # last, since several subjects repeat every kind of time
        _check_second_time(table, column)


def _or_ignore(table: LevelSheet, column: Column) -> str:
    names = in_yaml([*table.file.ignore, column.name])
    return f"If {column.name!r} does not matter, add `ignore: {names}`."


def _check_second_time(table: LevelSheet, other: Column) -> None:
    """It is harmless once the user has named the times, unless it tells rows of one time apart."""
    times = table.sheet.column(table.time)
    moments = len(set(zip(times.codes.tolist(), other.codes.tolist(), strict=True)))
    whole = [column.name for column in (times, other) if len(column.texts) == moments]
    if table.file.time_column is not None and times.name in whole:
        return
    problem = f"{table.sheet.name} has two kinds of time, {times.name!r} and {other.name!r}"
    if whole:
        raise InputError(
            f"{problem}. Name the one that counts from the start of the course, as in "
            f"`time_column: {in_yaml(whole[0])}`. If neither does, add a column that does. "
            f"{_or_ignore(table, other)}"
        )
    raise InputError(
        f"{problem}, and several rows share each value of either, as with a day and the hours of "
        "that day. Add a column of the time since the start of the course, and name it with "
        "`time_column:`."
    )


def _all_have_digits(column: Column) -> bool:
    return all(is_missing(text) or text == "." or re.search(r"\d", text) for text in column.texts)


def _has_groups(column: Column, distinct: set[float | str]) -> bool:
    rows, given = len(column.codes), distinct - {""}
    if all(isinstance(value, float) for value in given):
        filled = rows - int(column.blanks().sum())
        if all(float(value).is_integer() for value in given):  # codes, or a flag in a few rows
            return len(given) < filled or len(given) == 1
        return 2 * len(given) <= filled  # measurements repeat only by chance
    # The names of samples differ from row to row, and have numbers in them.
    return len(distinct) < rows or not _all_have_digits(column)


def unit_of_times(table: LevelSheet) -> tuple[str, str] | None:
    """The unit of time that the file states, and the heading of the column that states it."""
    column = table.sheet.column(table.time)
    inside = (time_unit(x[1] or x[2]) for x in _BRACKETED.finditer(column.name))
    if unit := stated_unit(table.sheet, column) or next(filter(None, inside), None):
        return unit, column.name
    found = dict(_unit_columns(table))
    if len(found) > 1:
        raise InputError(
            f"{table.sheet.name}: {listing(list(found.values()))} give different units of time. "
            f"List those that are not about {column.name!r} under `ignore:`."
        )
    return next(iter(found.items()), None)


def _unit_columns(table: LevelSheet) -> Iterator[tuple[str, str]]:
    """Each column that has a unit of time in every row, unless it is another column's unit."""
    headings = table.sheet.headings
    others = {key(headings[n]) for n in table.rest}
    for column in map(table.sheet.column, table.rest):
        texts = {key(text) for text in column.texts if not is_missing(text)}
        owner = re.fullmatch(r"(.*?)_?(u|units?)", key(column.name))
        if len(texts) != 1 or (owner and owner[1] in others - {""}):
            continue
        text = texts.pop()
        # A short word may be anything else, as M is a sex.
        if text.isalpha() and (owner or len(text) > 2) and (unit := time_unit(text)) in SECONDS:
            yield str(unit), column.name


def in_yaml(text: str | list[str]) -> str:
    """A text, or a list of them, as it can be typed into a spec."""
    if isinstance(text, list):
        return f"[{', '.join(map(in_yaml, text))}]"
    is_plain = re.fullmatch(r"(?!(?i:true|false|null)$)[^\W\d][\w=.+-]*", text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)
