"""The burden: the mean number of cells at one time, which a search gives beside survival for ever.

A lineage that is sure to die out in the end may first grow for a long time.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from survres.evaluation.problem import Counting
from survres.model.events import Division, with_laws
from survres.model.models import Model, end_of_courses
from survres.search.bounds import values_in

_CYCLES = 10  # untreated cells multiply a thousandfold in so many
_PERIODS = 3  # so that it is not the first dose alone that counts


@dataclass(frozen=True)
class Burden:
    """`question` has its time and its number of cells, unless those are searched or sampled."""

    question: Mapping[str, float] = field(default_factory=dict)
    counting: Counting = None

    @classmethod
    def of(
        cls, time: float | None, parameters: Mapping[str, Any], counting: Counting = None
    ) -> "Burden":
        """For the population in a spec's `parameters`, or else for its one ancestor."""
        cells = () if parameters.get("age") else values_in("cells", parameters.get("cells"))
        question = {"time": time, "cells": cells[0] if len(cells) == 1 else None}
        return cls({name: x for name, x in question.items() if x is not None}, counting)


def burden_time(models: Iterable[Model]) -> float:
    """A round time, by which in each model ten cell cycles and every course are over."""
    time = 0.0
    for model in models:
        events = [x for own in model.types.values() for x in with_laws(own) if x.hazard.is_possible]
        cycles = [x.law.mean for x in events if isinstance(x, Division)]
        cycle = min(cycles or [x.law.mean for x in events] or [1.0])
        periods = [x.period or 0.0 for drug in model.drugs.values() for x in drug.parts]
        time = max(
            time, _CYCLES * cycle, _PERIODS * max(periods, default=0), end_of_courses(model) or 0
        )
    unit = 10.0 ** math.floor(math.log10(time))
    return float(f"{math.ceil(round(time / unit, 9)) * unit:.2g}")
