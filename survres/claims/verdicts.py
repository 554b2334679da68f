"""What a check returns."""

from typing import NamedTuple

HOLDS, ROUGHLY, FAILS, UNKNOWN = "holds", "holds roughly", "does not hold", "not measured"


class Finding(NamedTuple):
    """What was measured, in words, and the verdict. The claim is the check's docstring."""

    measured: str
    verdict: str


def graded(misfit: float, close: float, rough: float) -> str:
    """The verdict on a misfit. NaN fails."""
    return HOLDS if misfit <= close else ROUGHLY if misfit <= rough else FAILS
