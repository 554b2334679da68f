"""A parameter that is drawn for each sample, as in `{draw: lognormal, median: 6, cv: 0.4}`."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range
from survres.specs.model_values import check_keys, filled, is_list, mapping_at, plain, word_at
from survres.specs.validation import as_number, shown

#: For each distribution, the keys that give its centre, and those that give its spread.
_KEYS: dict[str, tuple[tuple[str, ...], ...]] = {
    "normal": (("mean", "median"), ("sd", "cv")),
    "lognormal": (("median", "mean"), ("cv",)),
    "uniform": (),
    "loguniform": (),
}
_EXAMPLES = {
    "normal": "mean: 24, sd: 2",
    "lognormal": "median: 6, cv: 0.4",
    "uniform": "between: [1, 3]",
    "loguniform": "between: [0.1, 10]",
}
#: A draw counts as reaching the values that leave this share beyond them. For a normal one they lie
#: 4.75 standard deviations out, which the largest number of samples is likely to meet.
RAREST = 1e-6


def checked_draw(name: str, setting: Mapping[str, Any], valid: Range | None) -> dict[str, Any]:
    """The canonical form of a draw, which must stay within the parameter's `valid` range."""
    if valid is None:
        raise InputError(f"{name} takes a name, so it cannot be drawn. Give it a table's column.")
    given = filled(mapping_at(name, setting, ""))
    kind = word_at(f"{name}.draw", given.pop("draw", None), _KEYS)
    check_keys(name, given, [*(key for keys in _KEYS[kind] for key in keys), "between"])
    draw: dict[str, Any] = {"draw": kind}
    for keys in _KEYS[kind] or [("between",)]:
        if len(found := [key for key in keys if key in given]) != 1:
            raise InputError(
                f"{name}: a {kind} draw needs {'either ' * (len(keys) > 1)}{' or '.join(keys)}, "
                f"as in {{draw: {kind}, {_EXAMPLES[kind]}}}."
            )
        if (key := found[0]) != "between":
            own = NON_NEGATIVE if key in ("sd", "cv") else FINITE if kind == "normal" else POSITIVE
            draw[key] = own.check(f"{name}.{key}", as_number(f"{name}.{key}", given[key]))
    if "between" in given:
        draw["between"] = _checked_ends(f"{name}.between", kind, given["between"])
        _check_overlap(name, draw)
    for value in reach_of(draw, valid).tolist():
        try:
            valid.check(name, value)
        except InputError:
            raise InputError(
                f"{name} must be {valid.text}, but its draw can give {value:.3g}. {CUT_IT_OFF}"
            ) from None
    return draw


CUT_IT_OFF = "Keep the draw within the valid values with `between: [low, high]`."


def _checked_ends(place: str, kind: str, ends: Any) -> list[float | None]:
    """An end that is open is None."""
    if not is_list(ends) or len(ends) != 2:
        raise InputError(f"{place} needs two ends, as in [1, 3], but got {shown(ends)}.")
    valid = POSITIVE if kind == "loguniform" else NON_NEGATIVE if kind == "lognormal" else FINITE
    low, high = (
        None
        if _KEYS[kind] and re.fullmatch(rf"(?i)none|{sign}\.?inf(inity)?", str(end))
        else valid.check(place, as_number(place, plain(end)))
        for sign, end in zip(("-", r"\+?"), ends, strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"{place} needs a lower end and then a higher one, but got {shown(ends)}.")
    return [low, high]


def _check_overlap(name: str, draw: Mapping[str, Any]) -> None:
    if _KEYS[draw["draw"]]:
        least, most = reach_of({**draw, "between": (None, None)}, FINITE)
        low, high = _ends(draw)
        if high < least or low > most:
            raise InputError(
                f"{name}.between leaves next to nothing of a draw that lies from {least:.3g} to "
                f"{most:.3g}. Give the ends in the parameter's own unit."
            )


def _ends(draw: Mapping[str, Any]) -> tuple[float, float]:
    low, high = draw.get("between", (None, None))
    return -math.inf if low is None else low, math.inf if high is None else high


def reach_of(draw: Mapping[str, Any], valid: Range) -> Floats:
    """The least and the greatest value that a draw is taken to give."""
    return quantiles(draw, np.array([RAREST, 1 - RAREST]), valid)


def quantiles(draw: Mapping[str, Any], shares: Floats, valid: Range) -> Floats:
    """The values below which these shares of the draws lie. A count is rounded.

    `between` truncates the distribution, and does not pile values up at its ends.

    >>> quantiles({"draw": "loguniform", "between": [1, 100]}, np.array([0.25, 0.5]), FINITE)
    array([ 3.16227766, 10.        ])
    """
    from scipy.stats import truncnorm

    kind, ends = draw["draw"], np.array(_ends(draw))
    with np.errstate(divide="ignore", over="ignore"):
        low, high = np.log(ends.clip(0)) if kind.startswith("log") else ends
        if kind.endswith("uniform"):
            values = low + shares * (high - low)
        else:
            centre, sd = _normal_of(draw)
            limits = ((low - centre) / sd, (high - centre) / sd) if sd else (-1, 1)
            values = centre + sd * truncnorm.ppf(shares, *limits)
        values = np.clip(np.exp(values) if kind.startswith("log") else values, *ends)
    return np.asarray(np.rint(values) if valid.whole else values)


def _normal_of(draw: Mapping[str, Any]) -> tuple[float, float]:
    """The mean and the standard deviation of a normal draw, or of a lognormal one's logarithm."""
    centre = draw.get("mean", draw.get("median"))
    if draw["draw"] == "normal":
        return centre, draw["sd"] if "sd" in draw else draw["cv"] * abs(centre)
    variance = math.log1p(draw["cv"] * draw["cv"])
    return math.log(centre) - ("mean" in draw) * variance / 2, math.sqrt(variance)
