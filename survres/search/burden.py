"""The burden: the mean number of cells at one time, which a search gives beside survival for ever.

A lineage that is sure to die out in the end may first grow for a long time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from survres.evaluation.problem import Counting
from survres.evaluation.templates import Point, Template
from survres.model.events import Division, with_laws
from survres.search.bounds import values_in

_CYCLES = 10  # untreated cells multiply a thousandfold in so many
_MOST_CYCLES = 200  # of a course, since the cost of a count grows with its time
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


def burden_time(template: Template, point: Point) -> float:
    """A round time, by which ten cell cycles, three periods and any course are over."""
    model = template.as_model(template.endless(point))
    events = [x for own in model.types.values() for x in with_laws(own) if x.hazard.is_possible]
    cycles = [x.law.mean for x in events if isinstance(x, Division)]
    cycle = min(cycles or [x.law.mean for x in events] or [1.0])
    period = max((x.period or 0.0 for drug in model.drugs.values() for x in drug.parts), default=0)
    course = min(template.end_of_treatment(point) or 0.0, _MOST_CYCLES * cycle)
    time = max(_CYCLES * cycle, _PERIODS * period, course)
    unit = 10.0 ** math.floor(math.log10(time))
    return float(f"{math.ceil(round(time / unit, 9)) * unit:.2g}")
