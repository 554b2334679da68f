"""Counts, durations, sizes and results, as a person would say them."""

import math
import re

_MOST_DIGITS = 12  # sums of many floats keep no more
_NEARLY_A_POWER = 1e-9  # an error of 1e-6 leaves six decimals, however its logarithm is rounded


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "block"), counted(1200, "block")
    ('1 block', '1,200 blocks')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """
    >>> duration(4.26), duration(200), duration(9000)
    ('4.3 s', '3.3 min', '2.5 h')
    """
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def size(count: float) -> str:
    """
    >>> size(800), size(2.5e9)
    ('0.8 kB', '2.5 GB')
    """
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{count / length:.1f} {unit}"
    return f"{count / 1e3:.1f} kB"


def to_its_error(value: float, error: float) -> str:
    """A number whose last digit is the last one that its error leaves.

    >>> to_its_error(0.754100751, 1.3e-6), to_its_error(0.99999999, 1e-6), to_its_error(1.0, 0.0)
    ('0.75410', '1.000000', '1')
    >>> to_its_error(1.234567e-15, 1e-18), to_its_error(31415926.5, 300), to_its_error(-1e-9, 1e-4)
    ('1.235e-15', '3.1416e+07', '0.0000')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.{_MOST_DIGITS}g}"
    decimals = math.floor(-math.log10(error) + _NEARLY_A_POWER)
    if (rounded := round(value, decimals)) == 0:
        return f"{0:.{decimals}f}" if 0 < decimals <= _MOST_DIGITS else "0"
    digits = min(decimals + math.floor(math.log10(abs(rounded))) + 1, _MOST_DIGITS)
    return f"{rounded:#.{digits}g}".replace(".e", "e").removesuffix(".")


def markdown_text(words: object) -> str:
    """Text on one line, which Markdown shows as it is. An underscore within a word is no markup."""
    markup = r"[\\`*\[\]<>|#$&~]|(?<![^\W_])_|_(?![^\W_]|∅)"
    return re.sub(markup, r"\\\g<0>", " ".join(str(words).split()))
