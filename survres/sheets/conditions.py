"""Conditions on a table's rows, such as dose=10 or drug=a|b."""

import math
import operator
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet, is_missing
from survres.sheets.decimals import column_numbers, read_number
from survres.sheets.headings import named

#: A row meets a condition or fails it, or its value is missing. "And" is then the minimum.
NO, UNKNOWN, YES = 0.0, 0.5, 1.0

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS = re.compile("==|!=|<=|>=|=|<|>")
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

Value = float | str


def column_values(sheet: Sheet, column: Column) -> list[Value]:
    """Each of a column's texts in one spelling, so that 10 is 10.0 and Drug is drug."""
    numbers = column_numbers(sheet, column)
    return list(map(_value, column.texts, numbers.tolist()))


def _value(text: str, number: float) -> Value:
    if not math.isnan(number):
        return number
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    # "None" is a missing id, but among drugs it is a value.
    return "" if is_missing(plain) and plain != "none" else _TRUTH.get(plain, plain)


def parse(condition: str, sheet: Sheet) -> tuple[Column, str, list[Value]]:
    """A condition's column, operator and values."""
    sign = _operator(condition, sheet.headings)
    targets = []
    for text in (text.strip().strip("\"'") for text in condition[sign.end() :].split("|")):
        targets.append(_value(text, read_number(text, "." if "." in text else ",")))
    if sign[0] in _ORDERS and (len(targets) > 1 or isinstance(targets[0], str)):
        raise InputError(f"The condition {condition!r} needs one number after {sign[0]}.")
    return sheet.column(sheet.index(condition[: sign.start()].strip())), sign[0], targets


def heading_of(condition: str, headings: list[str]) -> str:
    """The name of the column that a condition is about."""
    return condition[: _operator(condition, headings).start()].strip()


def _operator(condition: str, headings: list[str]) -> re.Match[str]:
    """A heading may hold signs too, so it is the last sign that has a whole heading before it."""
    signs = list(_SIGNS.finditer(condition, 1))
    if not signs:
        raise InputError(
            f"Cannot read the condition {condition!r}. Write COLUMN=VALUE, or use != < <= > >=."
        )
    for sign in reversed(signs):
        name = condition[: sign.start()].strip()
        own = _SIGNS.findall(name)
        if any(_SIGNS.findall(headings[index]) == own for index in named(headings, name)):
            return sign
    return signs[0]


def meets(conditions: Sequence[str], sheet: Sheet) -> Floats:
    """For each row, whether it meets every condition: YES, NO or UNKNOWN."""
    result = np.full(len(sheet), YES)
    for condition in conditions:
        column, sign, targets = parse(condition, sheet)
        verdicts = [_verdict(value, sign, targets) for value in column_values(sheet, column)]
        result = np.minimum(result, column.by_row(verdicts))
    return result


def _verdict(value: Value, sign: str, targets: list[Value]) -> float:
    if sign in _ORDERS:
        return UNKNOWN if isinstance(value, str) else float(_ORDERS[sign](value, float(targets[0])))
    if value not in targets and isinstance(value, str):
        spoilt_number = value[:1].isdigit() and all(isinstance(t, float) for t in targets)
        if value == "" or spoilt_number:
            return UNKNOWN
    return float((value in targets) != (sign == "!="))
