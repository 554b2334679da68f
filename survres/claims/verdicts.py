"""What a claim is, and the rule that turns a measurement into its verdict."""

from collections.abc import Callable
from typing import Literal, NamedTuple

HOLDS, ROUGHLY, FAILS, UNKNOWN = "holds", "holds roughly", "does not hold", "not measured"


class Finding(NamedTuple):
    """What was measured, as a sentence or two for each curve, and the verdict."""

    measured: list[str]
    verdict: str


class Claim(NamedTuple):
    """A claim, where the paper makes it, the rule of its verdict, and the check that applies it."""

    statement: str
    source: str
    rule: str
    check: Callable[..., Finding]


def claim(source: str, rule: str) -> Callable[[Callable[..., Finding]], Claim]:
    """Make a claim of a check. Its docstring is the statement, and is to need no symbol."""
    return lambda check: Claim(str(check.__doc__), source, rule, check)


class Limits(NamedTuple):
    """How large a misfit may be. The verdict and the page's words for it both come from here.

    Attributes:
        misfit: What is compared with the limits, in words.
        close: The largest misfit at which a claim holds.
        rough: The largest misfit at which it holds roughly.
        unit: "%" if the page is to show the limits as percentages.
    """

    misfit: str
    close: float
    rough: float
    unit: Literal["", "%"] = ""

    def verdict(self, misfit: float) -> str:
        """The verdict on a misfit. NaN fails."""
        return HOLDS if misfit <= self.close else ROUGHLY if misfit <= self.rough else FAILS

    @property
    def rule(self) -> str:
        scale = 100 if self.unit else 1
        close, rough = (f"{scale * x:g}{self.unit}" for x in (self.close, self.rough))
        return (
            f"The verdict depends on {self.misfit}. The claim {HOLDS} if that is at most "
            f"{close}, {ROUGHLY} if it is at most {rough}, and otherwise {FAILS}."
        )
