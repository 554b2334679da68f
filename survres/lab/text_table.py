"""Plain text for a terminal or a log: aligned columns and wrapped remarks."""

import textwrap
from collections.abc import Sequence


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines in which the rows' fields are aligned. Columns that are empty throughout vanish."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ([f.ljust(w) for f, w in zip(row, widths, strict=True) if w] for row in rows)
    return ["  " + "  ".join(fields).rstrip() for fields in padded]


def wrapped(text: str) -> str:
    """A remark over as many lines as it needs."""
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def with_interval(value: float, interval: Sequence[float] | None, digits: int = 4) -> str:
    """A number and, in brackets, its interval."""
    ends = "" if interval is None else " [{:.{n}g}, {:.{n}g}]".format(*interval, n=digits)
    return f"{value:.{digits}g}{ends}".replace("nan, nan", "nan").replace("nan", "undefined")
