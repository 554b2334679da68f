"""A spec's `time_unit:`."""

from survres.model.errors import InputError
from survres.sheets.headings import SECONDS, time_unit
from survres.specs.validation import shown


def checked_time_unit(value: object) -> str | None:
    """The unit's one spelling.

    >>> checked_time_unit("Hours"), checked_time_unit("d")
    ('h', 'days')
    """
    if value is None:
        return None
    word = value.strip().casefold() if isinstance(value, str) else ""
    unit = time_unit(word) if word.isalpha() and word != "m" else None  # minutes, or months?
    if unit not in SECONDS:
        raise InputError(f"time_unit must be one of {', '.join(SECONDS)}, but is {shown(value)}.")
    return unit
