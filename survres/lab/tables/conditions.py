"""Conditions on a table's rows, such as dose=10 or drug=a|b."""

import math
import operator
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.specs.decimals import column_numbers, read_number

#: A row meets a condition or fails it, or its value is missing. "And" is then the minimum.
NO, UNKNOWN, YES = 0.0, 0.5, 1.0

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

Value = float | str


def column_values(table: Table, column: int, decimal: str | None) -> list[Value]:
    """A column's values in one spelling each, so that 10 is 10.0 and Drug is drug."""
    numbers = column_numbers(table, column, decimal)
    values = {text: _value(text, number) for text, number in numbers.items()}
    return [values[row.fields[column]] for row in table.rows]


def _value(text: str, number: float) -> Value:
    if not math.isnan(number):
        return number
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return "" if plain in _MISSING else _TRUTH.get(plain, plain)


def parse(condition: str, table: Table) -> tuple[int, str, list[Value]]:
    """A condition's column, operator and values."""
    parts = re.fullmatch(r"(.+?)(==|!=|<=|>=|=|<|>)(.*)", condition, re.DOTALL)
    if parts is None:
        raise InputError(
            f"Cannot read the condition {condition!r}. Write COLUMN=VALUE, or use != < <= > >=."
        )
    targets = []
    for text in (text.strip().strip("\"'") for text in parts[3].split("|")):
        targets.append(_value(text, read_number(text, "." if "." in text else ",")))
    if parts[2] in _ORDERS and (len(targets) > 1 or isinstance(targets[0], str)):
        raise InputError(f"The condition {condition!r} needs one number after {parts[2]}.")
    return table.column(parts[1].strip()), parts[2], targets


def meets(conditions: Sequence[str], table: Table, decimal: str | None) -> Floats:
    """For each row, whether it meets every condition: YES, NO or UNKNOWN."""
    result = np.full(len(table.rows), YES)
    for condition in conditions:
        column, sign, targets = parse(condition, table)
        values = column_values(table, column, decimal)
        verdicts = {value: _verdict(value, sign, targets) for value in set(values)}
        result = np.minimum(result, [verdicts[value] for value in values])
    return result


def _verdict(value: Value, sign: str, targets: list[Value]) -> float:
    if sign in _ORDERS:
        return UNKNOWN if isinstance(value, str) else float(_ORDERS[sign](value, float(targets[0])))
    if value not in targets and isinstance(value, str):
        spoilt_number = value[:1].isdigit() and all(isinstance(t, float) for t in targets)
        if value == "" or spoilt_number:
            return UNKNOWN
    return float((value in targets) != (sign == "!="))
