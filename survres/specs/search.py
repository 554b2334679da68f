"""What a search is asked for, in the same words from the command line, Python and a config."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from survres.model.errors import InputError
from survres.model.fingerprint import NUMERICAL
from survres.model.parameters import Parameter
from survres.model.ranges import FINITE, Range
from survres.specs.axes import axis_values, checked_setting
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.model_values import is_list, mapping_at, plain
from survres.specs.validation import Block, Words, as_number, shown, whole_number

#: The code that decides a search's result.
CODE = (*NUMERICAL, "search", "specs/search.py", "specs/fit_draws.py")
MEAN = "mean"
_SHARE = Range("mean, or a share above 0 and at most 1, such as 0.9", low=1e-9, high=1.0)
_MOST_LIMITS = 50  # of a trade-off, each of which is a search
_LIMITS = 7  # between two ends: enough to show the bend of a curve
_EXAMPLES = {
    "vary": "{period: [6, 96]}",
    "vary_each": "{drug: [0, 10]}",
    "trade_off": "{auc(drug): {linear: [100, 400], num: 7}}",
}

Ends = tuple[float, float]


class SearchSettings(Block):
    """The aim of a search, and what it may vary."""

    vary: dict[str, Ends | None] = Field(
        {}, description="Parameters with their bounds, or with null for those of the spec's range."
    )
    vary_each: dict[str, Ends] = Field(
        {}, description="Drugs, each of whose amounts or levels is free within these bounds."
    )
    minimise: str | None = Field(
        None, description="An expression of parameters, outputs and measures. Default: an output."
    )
    maximise: str | None = Field(None, description="The same, to be made greatest.")
    constraints: Words = Field((), description="Comparisons such as `auc(drug) <= 400`.")
    over: float | str | None = Field(
        None, description="`mean`, or the share of the samples that the regimen is to serve."
    )
    trade_off: dict[str, Any] = Field(
        {}, description="One side of a constraint, with a list or a range of other limits on it."
    )
    parameters: dict[str, Any] = Field({}, description="Values that replace the spec's.")
    counting: Words = Field((), description="The types, or a named counting, that count at a time.")
    t_on: Ends | None = Field(None, description="Bounds on the on window.")
    t_off: Ends | None = Field(None, description="Bounds on the off window.")
    max_share: float = Field(1.0, description="The largest share of time under the drug.")
    max_points: int = Field(10_000, description="The size of the scan.")
    bootstrap: int = Field(100, description="How many of a fit's draws give the intervals.")
    max_seconds: float | None = Field(
        None, ge=0, description="Stop the refinement, and each later stage, after so many seconds."
    )

    @field_validator("vary", mode="before")
    @classmethod
    def _allow_names(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str) else given
        return _bounds_by_name("vary", dict.fromkeys(names) if is_list(names) else names)

    @field_validator("vary_each", mode="before")
    @classmethod
    def _check_drugs(cls, given: Any) -> Any:
        for name in (x for x, y in _bounds_by_name("vary_each", given).items() if y is None):
            raise InputError(f"Give the bounds on each entry of {name}, as in {name}=0:10.")
        return _bounds_by_name("vary_each", given)

    @field_validator("t_on", "t_off", mode="before")
    @classmethod
    def _check_window(cls, given: Any, info: ValidationInfo) -> Ends | None:
        return _ends(str(info.field_name), given)

    @field_validator("over", mode="before")
    @classmethod
    def _check_over(cls, given: Any) -> float | str | None:
        if given is None or str(given).strip().lower() == MEAN:
            return given and MEAN
        return _SHARE.check("over", as_number("over", given))

    @field_validator("trade_off", mode="before")
    @classmethod
    def _check_trade_off(cls, given: Any) -> dict[str, list[float]]:
        sides = mapping_at("trade_off", given or {}, _EXAMPLES["trade_off"])
        if len(sides) > 1:
            raise InputError("A trade-off moves the limit of one constraint. Name only one.")
        return {side: _limits(x) for side, x in sides.items()}

    @field_validator("max_points", "bootstrap", mode="before")
    @classmethod
    def _check_count(cls, given: Any, info: ValidationInfo) -> int:
        name = str(info.field_name)
        return whole_number(name, given, 4 if name == "max_points" else 0, 10**7)

    @model_validator(mode="after")
    def _check_together(self) -> "SearchSettings":
        if self.minimise is not None and self.maximise is not None:
            raise InputError(
                "A search has one objective. Minimise or maximise one aim, and make the other a "
                "constraint, whose limit a trade-off can move."
            )
        for window in (x for x in ("t_on", "t_off") if x in self.vary and getattr(self, x)):
            raise InputError(f"{window} has bounds twice. Keep one pair.")
        for name in self.vary.keys() & self.parameters.keys():
            raise InputError(f"{name} is both searched and set. Keep one of the two.")
        return self


class Search(SearchSettings):
    """A search in the workflow's config."""

    sweep: str = Field(description="The sweep whose spec is searched.")
    cluster: ClusterSettings | None = Field(None, description="Where this search runs.")


def _bounds_by_name(key: str, given: Any) -> dict[str, Ends | None]:
    return {x: _ends(x, y) for x, y in mapping_at(key, given or {}, _EXAMPLES[key]).items()}


def _ends(name: str, given: Any) -> Ends | None:
    if (given := plain(given)) is None:
        return None
    if not (is_list(given) and len(given) == 2):
        raise InputError(
            f"The bounds on {name} are two numbers, as in [6, 96], not {shown(given)}."
        )
    place = f"A bound on {name}"
    low, high = (FINITE.check(place, as_number(place, x)) for x in given)
    return low, high


def _limits(given: Any) -> list[float]:
    """A list, or a range as that of a sweep's parameter."""
    if isinstance(given, Mapping):
        given = {"num": _LIMITS, **given}
        whole_number("The number of a trade-off's limits", given["num"], 2, _MOST_LIMITS)
    elif not (is_list(given) and 2 <= len(given) <= _MOST_LIMITS):
        raise InputError(f"A trade-off takes from 2 to {_MOST_LIMITS} limits, not {shown(given)}.")
    limit = Parameter("limit", FINITE, "required")
    return list(
        axis_values("trade_off", checked_setting("trade_off", given, limit), limit).tolist()
    )


def parse_range(option: str, text: str) -> tuple[str, list[str] | None]:
    """The name and the bounds in the text of `--vary` or `--vary-each`.

    >>> parse_range("--vary", "period=6:96"), parse_range("--vary", "dose=[0, 1e3]")
    (('period', ['6', '96']), ('dose', ['0', ' 1e3']))
    """
    name, sign, ends = (part.strip() for part in text.partition("="))
    ends = ends.strip("[]")
    parts = re.split(r":|\.\.", ends) if re.search(r":|\.\.", ends) else ends.split(",")
    if option == "--vary":  # a drug's name may hold a hyphen, as 5-FU does
        name = name.replace("-", "_")
    if not (name.isidentifier() if option == "--vary" else name) or (sign and len(parts) != 2):
        example = "period=6:96" if option == "--vary" else "drug=0:10"
        raise InputError(
            f"{option} takes NAME=LOW:HIGH, as in {option} {example}, but got {text!r}."
        )
    return name, parts if sign else None


def parse_trade_off(text: str) -> dict[str, Any]:
    """The setting for the text of `--trade-off`.

    >>> parse_trade_off("auc(drug)=100:400"), parse_trade_off("p_relapse=0.01,0.1")
    ({'auc(drug)': {'linear': ['100', '400']}}, {'p_relapse': ['0.01', '0.1']})
    """
    side, _, limits = (part.strip() for part in text.rpartition("="))
    ends = limits.strip("[]").split(":")
    if not side or side[-1] in "<>=" or len(ends) > 3:
        raise InputError(
            "--trade-off takes one side of a constraint with LOW:HIGH, LOW:HIGH:COUNT or a list, "
            f"as in 'auc(drug)=100:400', but got {text!r}."
        )
    if len(ends) == 1:
        return {side: ends[0].split(",")}
    return {side: {"linear": ends[:2], **({"num": ends[2]} if ends[2:] else {})}}
