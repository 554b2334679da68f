"""Widening the default bounds of a scan, for as long as the best schedule lies on one of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from survres.model.errors import ConvergenceError, InputError
from survres.search.assessing import Assessor
from survres.search.box import Box
from survres.search.extremes import LEAST, extreme
from survres.search.landscape import COST
from survres.search.scanning import Found, Search
from survres.search.support import check_region
from survres.stages import Stage

_FACTOR = 4.0
_MOST_WIDENINGS = 3  # from 3 division ages to 192, beyond which a window is hardly a schedule's
_WORTH_IT = 0.01  # of the objective: after a smaller gain, the search widens no further


class Scanned(NamedTuple):
    """The last scan, its best schedule, its extrapolations, and a warning if it was widened."""

    search: Search
    best: Found
    accepted: tuple[str, ...]
    warnings: list[str]


def scan_widely(assessor: Assessor, region: Box, unbounded: Sequence[str], stage: Stage) -> Scanned:
    """Scan a region. If the parameters in `unbounded` gain without end, ask for their bounds."""
    landscape, first, earlier = assessor.landscape, region, math.inf
    accepted = check_region(landscape, region)
    best = extreme(search := Search(assessor, region, stage), LEAST)
    for widenings in range(_MOST_WIDENINGS + 1):
        if not (wider := _wider(region, best, unbounded)):
            break
        cost = float(landscape.at(COST, *best.point)[0])
        if earlier - cost <= max(_WORTH_IT * abs(cost), landscape.noise(cost)):
            break
        where = " and ".join(f"{x} = {best.point[region.names.index(x)]:.4g}" for x in wider)
        options = " and ".join(f"--{name.replace('_', '-')} LOW HIGH" for name in unbounded)
        asking = f"The best schedule so far has {where}, at the end of the search's own bounds."
        remedy = f"Say which windows you allow, with {options}."
        if widenings == _MOST_WIDENINGS:
            raise InputError(f"{asking} It gains with each widening of them. {remedy}")
        stage.announce(f"the best has {where}, at a default bound, so the bounds are widened.")
        try:
            region = region.within(wider)
            accepted = check_region(landscape, region)
            # A wider scan may be a coarser one, and step over the best so far.
            best = extreme(search := Search(assessor, region, stage), LEAST, [best.point])
        except (InputError, ConvergenceError) as error:
            raise InputError(f"{asking} {remedy} Wider ones cannot be searched: {error}") from None
        earlier = cost
    if region is first:
        return Scanned(search, best, accepted, [])
    spans = " and ".join("{} from {:.4g} to {:.4g}".format(x, *region.ends[x]) for x in unbounded)
    text = f"The best lay on a default bound, so the search was widened to {spans}."
    if _wider(region, best, unbounded):
        text += (
            f" It lies on a bound again, but that widening gained less than {_WORTH_IT:.0%} in "
            f"{landscape.objective}."
        )
    return Scanned(search, best, accepted, [f"{text} Give the bounds that you allow."])


def _wider(region: Box, best: Found, unbounded: Sequence[str]) -> dict[str, tuple[float, float]]:
    """New ends for each of these parameters whose best value lies on a bound."""
    values, found = dict(zip(region.names, best.point, strict=True)), {}
    for bounds in (
        x for x in region.bounds if x.name in unbounded and x.touched_by(values[x.name])
    ):
        if values[bounds.name] - bounds.low < bounds.high - values[bounds.name]:
            found[bounds.name] = bounds.low / _FACTOR, bounds.high
        else:
            found[bounds.name] = bounds.low, bounds.high * _FACTOR
    # The largest share of drug time may be what holds the bound.
    return found if found and region.within(found).ends != region.ends else {}
