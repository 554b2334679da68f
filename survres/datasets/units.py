"""The units of a sweep's times and rates, where its spec states a `time_unit`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from survres.datasets.variables import RATES, measures_in, sole_call
from survres.model.parameters import PARAMETERS, QUESTIONS

#: As UDUNITS spells them. xarray would turn numbers in "days" into time spans.
_SYMBOLS = {"days": "d", "weeks": "week", "months": "month", "years": "year"}
_TIME_KEYS = {"mean", "t_on", "t_off", "every", "half_life", "absorption_half_life"}
_TIME_KEYS |= {"start", "times", "at", "duration"}


def units_of(spec: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each parameter, output and measure of a resolved spec that is a time or a rate.

    A model's own parameter is one if it stands in the place of one, alone or in a sum.

    >>> events = [{"event": "death", "rate": "k"}, {"event": "division", "mean": "g1 + 2 * x"}]
    >>> units = units_of({"time_unit": "h", "model": {"types": {"cell": events}}})
    >>> units["k"], units["g1"], units["time"], units["growth_rate"], "x" in units
    ('1/h', 'h', 'h', '1/h', False)
    """
    if not isinstance(unit := spec.get("time_unit"), str):
        return {}
    time = _SYMBOLS.get(unit, unit)
    known = QUESTIONS if "model" in spec else PARAMETERS
    units = {name: time for name, parameter in known.items() if parameter.is_time}
    for key, name in _terms(spec.get("model", {})):
        if key in _TIME_KEYS or key == "rate":
            units[name] = f"1/{time}" if key == "rate" else time
    measures = measures_in(spec).items()
    units |= {name: time for name, x in measures if sole_call(x) in ("time_to", "time_above")}
    return units | dict.fromkeys(RATES, f"1/{time}")


def _terms(model: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each key of an event or a drug, with the parameters that are whole terms of its value."""
    events = (event for own in model.get("types", {}).values() for event in own)
    for part in (*events, *model.get("drugs", {}).values()):
        for key, value in part.items():
            for text in value if isinstance(value, list) else [value]:
                if isinstance(text, str) and "(" not in text:
                    terms = map(str.strip, re.split(r"(?<![*/^])(?<![*/^] )[+-]", text))
                    yield from ((key, term) for term in terms if term.isidentifier())
