"""Numbers as spreadsheets write them: with decimal points or commas, and grouped thousands."""

import math
import re
from collections.abc import Callable

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet

_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is two different numbers
_PLAIN = re.compile(r"(-?[0-9]{1,99}(\.[0-9]+)?)?")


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


def column_numbers(sheet: Sheet, column: Column, option: str = "--decimal") -> Floats:
    """The number that each of a column's texts stands for, NaN for what is not a number.

    `option` is the word with which the user sets the decimal mark.
    """
    texts, decimal = column.texts, sheet.decimal
    if (decimal or _usual_mark(sheet)) == "." and all(map(_PLAIN.fullmatch, texts)):
        return np.array([float(text or "nan") for text in texts])  # twenty times as fast
    if decimal is not None:
        return np.array([read_number(text, decimal) for text in texts])
    readings = [{mark: read_number(text, mark) for mark in ".,"} for text in texts]
    valid = [[mark for mark in both if not math.isnan(both[mark])] for both in readings]
    shown = {marks[0] for marks in valid if len(marks) == 1}
    decide = _decider(sheet, shown, has_whole=any(t.isdigit() and t != "0" for t in texts))
    numbers = np.empty(len(texts))
    for code, text in enumerate(texts):
        doubt = _EITHER_WAY.fullmatch(text)
        mark = decide(doubt[1]) if doubt else next(iter(valid[code]), ".")
        if mark is None:
            raise InputError(
                f"{sheet.place(np.argmax(column.codes == code))}: {column.name} {text!r} may have "
                f"a decimal mark or a thousands mark. Say which with {option} point or "
                f"{option} comma."
            )
        numbers[code] = readings[code][mark]
    return numbers


def _usual_mark(sheet: Sheet) -> str:
    return "," if sheet.delimiter == ";" else "."


def _decider(sheet: Sheet, shown: set[str], has_whole: bool) -> Callable[[str], str | None]:
    """How to read 1,234 or 1.234, given the marks that the column's other values show."""

    def decide(mark: str) -> str | None:
        if shown:
            return next(iter(shown)) if len(shown) == 1 else None
        # Grouped thousands leave the smaller values whole, as fixed decimals never do.
        if mark == _usual_mark(sheet) or (sheet.delimiter != "," and not has_whole):
            return mark
        return None

    return decide
