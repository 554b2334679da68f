"""The best regimen as the limit of one constraint moves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.search.aims import Aims
from survres.search.assessing import Assessor
from survres.search.box import Point
from survres.search.constraints import Constraint, InfeasibleError
from survres.search.descent import Descent
from survres.search.extremes import LEAST, extreme
from survres.search.gaps import check_failures
from survres.search.scanning import Search
from survres.search.setting_up import Setup
from survres.specs.expressions import parse_expression
from survres.stages import Stage


class TradeOff(NamedTuple):
    """A constraint, its `side` that is no number, its own limit, and the `limits` to try."""

    constraint: Constraint
    side: str
    stated: float
    limits: Sequence[float]

    @classmethod
    def of(cls, setting: Mapping[str, Any], aims: Aims) -> "TradeOff | None":
        """For the setting of a search, which is empty or names one side."""
        for written, limits in setting.items():
            found = [
                cls(constraint, side.text, limit.value({}), limits)
                for constraint in aims.constraints
                for side, limit in (constraint.sides, constraint.sides[::-1])
                if "".join(side.text.split()) == "".join(written.split()) and not limit.names
            ]
            if len(found) != 1:
                raise InputError(
                    f"A trade-off moves the limit of one constraint, but {len(found) or 'none'} "
                    f"compare {written} with a number. Give just one, as in '{written} <= "
                    f"{limits[0]:g}'."
                )
            return found[0]
        return None

    def at(self, limit: float, constraints: Sequence[Constraint]) -> list[Constraint]:
        """The constraints, with this limit in place of the stated one."""
        key = "lesser" if self.constraint.greater.names else "greater"
        moved = replace(self.constraint, **{key: parse_expression(repr(limit))})  # type: ignore[arg-type]
        return [moved if x is self.constraint else x for x in constraints]


def follow(
    trade_off: TradeOff, setup: Setup, assessor: Assessor, best: Point, stage: Stage
) -> tuple[list[Point | None], bool]:
    """The best regimen at each limit, or None, and whether any search was cut short.

    Each search also starts from the regimens at the limits beside it.
    """
    found: dict[float, Point] = {trade_off.stated: best}
    assessors, was_cut_short = {}, False
    for limit in sorted(trade_off.limits, key=lambda x: abs(x - trade_off.stated)):
        stage.announce(f"searching with the limit {limit:g} on {trade_off.side}.")
        constraints = trade_off.at(limit, assessor.landscape.aims.constraints)
        assessors[limit] = own = assessor.with_limits(constraints)
        nearest = found[min(found, key=lambda x: abs(x - limit))]
        if limit in found:
            continue
        try:
            if setup.region is None:
                descent = Descent(own, setup.bounds, stage)
                starts = dict.fromkeys([nearest, tuple(own.ranked(own.tried)[0])])
                point = own.ranked(np.array([descent.best_near(x, 1.0) for x in starts]))[0]
                check_failures(own, setup.bounds, point)
                found[limit], was_cut_short = (
                    tuple(point.tolist()),
                    was_cut_short or descent.was_cut_short,
                )
            else:
                search = Search(own, setup.region.under(own.landscape.aims.on_parameters), stage)
                found[limit] = extreme(search, LEAST, [nearest]).point
                was_cut_short |= search.was_cut_short
        except InfeasibleError:
            continue
    points: list[Point | None] = []
    for limit in trade_off.limits:  # what is allowed at one limit may be the best at another too
        candidates = [*([found[limit]] if limit in found else []), *found.values()]
        point = assessors[limit].ranked(np.array(candidates))[0]
        points.append(tuple(point.tolist()) if assessors[limit].is_feasible(point) else None)
    return points, was_cut_short
