"""Numbers as spreadsheets write them: with decimal points or commas, and grouped thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet
from survres.sheets.errors import UnsureError

#: The words with which users name a decimal mark.
MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is two different numbers
_DECIMAL_MARK = {",": ".", ";": ",", "": "."}  # by delimiter. A workbook stores points.
_PLAIN = re.compile(r"(-?[0-9]{1,99}(\.[0-9]+)?)?")
_WITH_UNIT = re.compile(r"([\d.,]+)\s*([^\W\d][\w/]*)")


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


def column_numbers(sheet: Sheet, column: Column) -> Floats:
    """The number that each of a column's texts stands for, NaN for what is not a number."""
    texts, mark = column.texts, sheet.decimal
    is_plain = mark != "," and all(map(_PLAIN.fullmatch, texts))
    doubtful = None if mark else next(filter(_EITHER_WAY.fullmatch, texts), None)
    if doubtful is not None and not (is_plain and _has_points(sheet, texts)):
        mark = _decimal_mark(sheet, texts, doubtful[-4])
        if mark is None:
            # Grouped thousands leave the smaller values whole, as fixed decimals never do.
            is_grouped = any(map(str.isdecimal, texts))
            words = sorted(MARKS, key=lambda word: (MARKS[word] == doubtful[-4]) == is_grouped)
            raise UnsureError(
                f"{sheet.place(column.first_row(doubtful))}: {column.name} {doubtful!r} may have "
                "a decimal mark or a thousands mark. Say which is this file's decimal mark, with "
                f"{sheet.decimal_option} point or {sheet.decimal_option} comma.",
                *({"decimal": word} for word in words),
            )
    if is_plain and mark != ",":
        return np.array([float(text or "nan") for text in texts])  # twenty times as fast
    if mark is not None:
        return np.array([read_number(text, mark) for text in texts])
    with_points, with_commas = (np.array([read_number(x, mark) for x in texts]) for mark in ".,")
    return np.where(np.isnan(with_points), with_commas, with_points)


def amounts(sheet: Sheet, column: Column) -> Floats:
    """`column_numbers` for texts that may all have one unit, as in "10 nM"."""
    found, texts = [_WITH_UNIT.fullmatch(text) for text in column.texts], column.texts
    if len({amount[2] for amount in found if amount}) == 1:  # several would need converting
        texts = [amount[1] if amount else text for amount, text in zip(found, texts, strict=True)]
    return column_numbers(sheet, replace(column, texts=texts))


def _has_points(sheet: Sheet, texts: list[str]) -> bool:
    """Whether plain numbers have decimal points, in the two usual cases that are quickly seen."""
    if _DECIMAL_MARK.get(sheet.delimiter) == "." and not any(map(str.isdecimal, texts)):
        return True
    return any("." in text and not _EITHER_WAY.fullmatch(text) for text in texts)


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of the numbers that can be read in only one way."""
    marked = (x for x in texts if ("." in x or "," in x) and not _EITHER_WAY.fullmatch(x))
    return {mark for x in marked for mark in ".," if not math.isnan(read_number(x, mark))}


def _decimal_mark(sheet: Sheet, texts: list[str], mark: str) -> str | None:
    """The decimal mark of a column with numbers such as 1.234 or 1,234, or None if it is in doubt.

    The column's other numbers decide first, and then the file's, together with its delimiter.
    """
    if shown := _marks_shown(texts):
        return shown.pop() if len(shown) == 1 else None
    doubtful = list(filter(_EITHER_WAY.fullmatch, texts))
    if any(text[-4] != mark for text in doubtful):
        return None
    shown, usual = _marks_shown(sheet.first_fields()), _DECIMAL_MARK.get(sheet.delimiter)
    # Grouped thousands leave the smaller values whole, as fixed decimals never do.
    wholes = [float(text) for text in texts if text.isdecimal()]
    if shown == {mark} or (mark == "." and not sheet.delimiter):
        return mark
    if mark == usual:
        sizes = [abs(float(text.replace(mark, "."))) for text in doubtful]
        top = max(wholes, default=0.0)  # 863 lies nearer to 1217 than to 1.217
        return None if top * top > 1000 * min(sizes) * max(sizes) else mark
    looks_grouped = any(wholes) or bool(wholes and any(x.endswith("0") for x in doubtful))
    if shown == {_OTHER[mark]} and (usual or looks_grouped):
        return _OTHER[mark]
    return None if usual or looks_grouped or shown == {_OTHER[mark]} else mark
