"""The numbers that a search reports of one regimen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME, OF_A_POPULATION
from survres.model.laws import Floats
from survres.search.aims import ALIVE_STABLE, STABLE, Aims
from survres.search.entries import unused_name
from survres.search.landscape import BURDEN, Landscape
from survres.search.samples import Samples, excess, is_at_most
from survres.search.scanning import GROWTH, Found

_FOR_EVER = ("p_surv", STABLE, *OF_A_POPULATION, GROWTH)


def sides_at(landscape: Landscape, point: Sequence[float]) -> list[Floats]:
    """The values of the aims' expressions for one regimen, each as [1, sample, time]."""
    return landscape.sides(landscape.aims.expressions, list(np.array(point, float)[:, None]))


def summarised(aims: Aims, samples: Samples, sides: Sequence[Floats]) -> dict[str, float]:
    """The objective, and each constraint's sides where they are nearest to their limit."""
    found = {aims.objective.text: float(samples.summary(sides[0], aims.sign)[0])}
    for constraint, *own in zip(aims.constraints, sides[1::2], sides[2::2], strict=True):
        lesser, greater = (x[0] for x in samples.deciding(*own))
        nearest = excess(lesser, greater).argmax()
        for side, values in zip(constraint.sides, (lesser, greater), strict=True):
            if side.names:
                found.setdefault(side.text, float(values[nearest]))
    return found


def shares_met(aims: Aims, sides: Sequence[Floats]) -> dict[str, float]:
    """For each limit on a result, the share of the samples that keep it at every time."""
    shares = {}
    for constraint, lesser, greater in zip(aims.constraints, sides[1::2], sides[2::2], strict=True):
        if aims.is_solved(constraint) and not constraint.is_equation:
            shares[constraint.text] = float(is_at_most(lesser, greater).all(axis=2).mean())
    return shares


def own_key(key: str, landscape: Landscape) -> str:
    """A key of a row that is no value, and that no parameter or expression has taken."""
    taken = (
        *landscape.names,
        *landscape.entries.names,
        *(x.text for x in landscape.aims.expressions),
    )
    return unused_name(key, taken)


def regimen_of(landscape: Landscape, point: Sequence[float]) -> dict[str, Any]:
    """The searched parameters, with a list for each drug whose entries are free."""
    return landscape.entries.gathered(dict(zip(landscape.names, map(float, point), strict=True)))


def values_of(landscape: Landscape, point: Sequence[float]) -> dict[str, float]:
    """The objective and the constraints' sides by their text, unless they are searched."""
    values = summarised(landscape.aims, landscape.samples, sides_at(landscape, point))
    return {text: x for text, x in values.items() if text not in landscape.names}


def companions(landscape: Landscape, shown: Sequence[Found], of_windows: bool) -> dict[str, str]:
    """The further quantities that help to judge a regimen, by the name of their column."""
    objective, is_sampled = landscape.objective, bool(landscape.samples.columns)
    names = ["p_surv"] * of_windows
    names += ["p_eradicate", *["p_relapse"] * (not of_windows)] * (objective == STABLE)
    names += ["p_alive"] * (objective == ALIVE_STABLE)
    measured = landscape.spec.problem.measures.outputs
    is_for_ever = objective in _FOR_EVER or any(x not in AT_A_TIME for x in measured)
    rankings = {found.ranked_by for found in shown}
    found = {name: name for name in names}
    if is_for_ever or "burden" in rankings:
        found["mean_cells"] = BURDEN
    if (objective in _FOR_EVER and not is_sampled) or GROWTH in rankings:
        found[GROWTH] = GROWTH
    taken = (*landscape.names, *(x.text for x in landscape.aims.expressions))
    return {name: quantity for name, quantity in found.items() if name not in taken}
