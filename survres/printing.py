"""Plain text for a terminal or a log: tables, remarks and numbers with their intervals."""

import io
import textwrap
from collections.abc import Sequence
from itertools import compress

from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNWRAPPED = 100_000  # a width that no row reaches, so that no number or path is cut


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines in which the rows' fields are aligned. Columns that are empty throughout vanish."""
    table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True, collapse_padding=False)
    filled = [any(column) for column in zip(*rows, strict=True)]
    for row in rows:  # in a plain string, rich would take [x] for a style
        table.add_row(*map(Text, compress(row, filled)))
    text = io.StringIO()
    Console(file=text, width=_UNWRAPPED, color_system=None, force_jupyter=False).print(table)
    return [line.rstrip() for line in text.getvalue().splitlines()]


def wrapped(text: str) -> str:
    """A remark over as many lines as it needs."""
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def with_interval(value: float, interval: Sequence[float] | None, digits: int = 4) -> str:
    """A number and, in brackets, its interval."""
    ends = "" if interval is None else " [{:.{n}g}, {:.{n}g}]".format(*interval, n=digits)
    return f"{value:.{digits}g}{ends}".replace("nan, nan", "nan").replace("nan", "undefined")
