"""What a calibration's data cannot tell, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from survres.lab.calibration.estimation import FEWEST_REPLICATES, Optimum, Side, Uncertainty
from survres.lab.calibration.objective import Objective
from survres.model.laws import Floats
from survres.words import counted

_WIDE = 100.0  # an interval's upper end over its lower, beyond which it says little
_AT_A_BOUND = 1e-3  # in a coordinate
#: Another parameter moves along with one if it changes by 10%, and by so many of the standard
#: errors that it would have if all the others were known.
_MOVED, _MOVED_ERRORS = 0.1, 10.0
_WORDS = {-1: ("lower", "lower"), +1: ("upper", "higher")}


def listed(words: list[str]) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def about_the_starts(optimum: Optimum) -> Iterator[str]:
    """Whether the best that was found can be trusted as the best."""
    if optimum.reached < 2:
        yield (
            f"Only {optimum.reached} of {counted(optimum.starts, 'start')} reached this optimum, "
            "so a better one may have been missed. Give more --starts, or narrow the bounds."
        )


def about_the_estimates(optimum: Optimum, found: Uncertainty) -> Iterator[str]:
    """Parameters at a bound, without a limit, or of which only a combination is fixed."""
    study, top = optimum.study, optimum.top.point
    errors = 1 / np.sqrt(np.diag(Objective(study).slope(top).information) + 1e-12)
    told: set[frozenset[int]] = set()
    for index, (low, high) in enumerate(found.sides):
        name, open_sides = (
            study.names[index],
            {k: x for k, x in ((-1, low), (1, high)) if math.isinf(x.robust_end)},
        )
        yield from _limits(optimum, index, open_sides)
        if (
            not open_sides
            and study.estimates[name].low > 0
            and high.robust_end - low.robust_end > math.log(_WIDE)
        ):
            yield f"The data fix {name} only roughly: its interval is over {_WIDE:g}-fold."
        ends = [open_sides[k].path[-1].point if k in open_sides else top for k in (-1, +1)]
        moves = np.abs(ends[1] - ends[0])[: len(found.sides)]
        partners = np.flatnonzero(moves > np.maximum(_MOVED, _MOVED_ERRORS * errors[: len(moves)]))
        if len(group := frozenset({index, *partners.tolist()})) > 1 and not any(
            group <= x for x in told
        ):
            told.add(group)
            yield _combination(optimum, index, sorted(group - {index}), ends)


def _limits(optimum: Optimum, index: int, open_sides: dict[int, Side]) -> Iterator[str]:
    study, name = optimum.study, optimum.study.names[index]
    low, high, _ = study.estimates[name]
    if len(open_sides) == 2 and not any(side.was_refused for side in open_sides.values()):
        yield (
            f"The data do not fix {name}: any value from {low:g} to {high:g} fits about as well. "
            "Do not quote its estimate."
        )
        return
    for side, own in open_sides.items():
        which, further = _WORDS[side]
        bound = study.bounds[index, int(side > 0)]
        if own.was_refused:
            yield (
                f"The data set no {which} limit on {name} up to "
                f"{study.numbers(own.path[-1].point)[index]:.4g}, beyond which the model cannot "
                "be evaluated."
            )
        elif abs(optimum.top.point[index] - bound) < _AT_A_BOUND:
            yield (
                f"{name} is at its {which} bound, {high if side > 0 else low:g}, so the data do "
                f"not fix it: a {further} value might fit better. Widen the bound, or give it a "
                "number."
            )
        else:
            yield f"The data set no {which} limit on {name} within its bounds."


def _combination(optimum: Optimum, index: int, partners: list[int], ends: list[Floats]) -> str:
    names, (first, last) = optimum.study.names, map(optimum.study.numbers, ends)

    def course(k: int) -> str:
        return f"{names[k]} from {first[k]:.3g} to {last[k]:.3g}"

    return (
        f"The data fix only a combination of {listed([names[k] for k in (index, *partners)])}. The "
        f"fit is about as good with {course(index)}, and along with it "
        f"{listed(list(map(course, partners)))}. So the bounds of {names[index]} also limit the "
        "others' intervals. To tell them apart, fix one, or add another kind of data."
    )


def about_the_replicates(optimum: Optimum, found: Uncertainty, wants_refits: bool) -> Iterator[str]:
    """Where they are too few to show how much they differ."""
    study = optimum.study
    if names := [study.names[k] for k, x in enumerate(found.effects) if math.isinf(x.factor)]:
        yield (
            f"Too few replicates inform {listed(names)} to show how much they differ. So the "
            "intervals count each replicate as a single row, and may still be too narrow. Add "
            "replicates."
        )
    if wants_refits and study.replicate_count < FEWEST_REPLICATES:
        yield (
            f"The data have {counted(study.replicate_count, 'replicate')}, and a bootstrap needs "
            f"{FEWEST_REPLICATES}, so no refits are stored."
        )
