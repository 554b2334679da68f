"""Numbers as spreadsheets write them: with decimal points or commas, and grouped thousands."""

import math
import re
from collections.abc import Callable
from typing import Protocol

from survres.model.errors import InputError
from survres.specs.sheets import Row

_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is two different numbers


class Table(Protocol):
    """What is needed of a table."""

    @property
    def name(self) -> str: ...
    @property
    def columns(self) -> list[str]: ...
    @property
    def rows(self) -> list[Row]: ...
    @property
    def delimiter(self) -> str: ...


def read_number(text: str, mark: str) -> float:
    """`text` as a finite number with the decimal mark `mark`, or else NaN."""
    text = text.replace("−", "-").removeprefix("'")
    groups = rf"[{_OTHER[mark]}'’\s]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|\d*)"
    if not re.fullmatch(rf"[+-]?{whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", text):
        return math.nan
    try:
        number = float(re.sub(groups, "", text).replace(mark, "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def column_numbers(
    table: Table, column: int, decimal: str | None, option: str = "--decimal"
) -> dict[str, float]:
    """The number that each text of a column stands for, NaN for what is not a number.

    `option` is the word with which the user sets `decimal`.
    """
    texts = {row.fields[column]: row.line for row in reversed(table.rows)}
    if decimal is not None:
        return {text: read_number(text, decimal) for text in texts}
    readings = {text: {mark: read_number(text, mark) for mark in ".,"} for text in texts}
    valid = {
        text: [mark for mark, number in both.items() if not math.isnan(number)]
        for text, both in readings.items()
    }
    shown = {marks[0] for marks in valid.values() if len(marks) == 1}
    decide = _decider(table, shown, has_whole=any(t.isdigit() and t != "0" for t in texts))
    numbers = {}
    for text, line in sorted(texts.items(), key=lambda item: item[1]):
        doubt = _EITHER_WAY.fullmatch(text)
        mark = decide(doubt[1]) if doubt else next(iter(valid[text]), ".")
        if mark is None:
            raise InputError(
                f"{table.name}, line {line}: {table.columns[column]} {text!r} may have a decimal "
                f"mark or a thousands mark. Say which with {option} point or {option} comma."
            )
        numbers[text] = readings[text][mark]
    return numbers


def _decider(table: Table, shown: set[str], has_whole: bool) -> Callable[[str], str | None]:
    """How to read 1,234 or 1.234, given the marks that the column's other values show."""
    usual = "," if table.delimiter == ";" else "."

    def decide(mark: str) -> str | None:
        if shown:
            return next(iter(shown)) if len(shown) == 1 else None
        # Grouped thousands leave the smaller values whole, as fixed decimals never do.
        if mark == usual or (table.delimiter != "," and not has_whole):
            return mark
        return None

    return decide
