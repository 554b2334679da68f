"""Whether a schedule takes a fitted model's cells to ages or levels that the fit never saw.

A cell's age runs on under the drug. If the drug delays division, a cell may leave it at an age at
which untreated cells have all divided, but for those that never do. The model then gives it the
outlook of those few, although no such cell was ever watched.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.model.cases import as_model, build_case
from survres.model.errors import InputError
from survres.model.events import Division, Event
from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.ranges import NON_NEGATIVE
from survres.model.responses import Hill
from survres.specs.spec import Spec

#: The share of cells from which an extrapolation is worth a warning.
NOTABLE = 0.05
#: How each warning about washout starts.
WASHOUT = "Washout: "
_EXPERIMENT = (
    "To find out, wash the drug out during a film, follow the cells on, and fit that film with "
    "--drug-start and --drug-end."
)
_AGES, _BIRTHS = 1600, 16  # in the grids on which a life is followed
_VALUES_AN_AXIS, _MOST_POINTS = 5, 40  # of a sweep, at which it is checked


@dataclass(frozen=True)
class Watched:
    """The oldest ages seen under the drug, without it and at its washout, and its highest level."""

    oldest_on: float
    oldest_off: float
    oldest_at_washout: float
    highest_level: float


def watched_in(block: Mapping[str, Any] | None) -> Watched | None:
    """What a `fit` block records of that, or None if it is absent or damaged."""
    try:
        if "watched" in (block := block or {}):
            given = block["watched"]
        else:  # 0.1.0 had only groups of cells that were watched from birth
            on, off = (block.get(x, block["treated"])["longest"] for x in ("treated", "control"))
            given = vars(Watched(on, off, 0.0, 1.0))
        return Watched(**{name: NON_NEGATIVE.check(name, x) for name, x in given.items()})
    except (AttributeError, InputError, KeyError, TypeError):
        return None


def spec_warnings(spec: Spec) -> list[str]:
    """The first warning of each kind, among points that are spread over a spec's grid."""
    if watched_in(spec.fit) is None:
        return []
    names = spec.template.parameters if spec.template else spec.parameters
    axes = {x: values for x, values in spec.axes.items() if x in names and x != "time"}
    picks = [
        np.unique(x[np.linspace(0, len(x) - 1, _VALUES_AN_AXIS).astype(int)])[::-1].tolist()
        for x in axes.values()
    ]
    while np.prod([float(len(x)) for x in picks]) > _MOST_POINTS:
        longest = max(picks, key=len)
        del longest[len(longest) // 2]
    found: dict[str, str] = {}
    for values in itertools.product(*picks):
        found = point_warnings(spec, dict(zip(axes, values, strict=True))) | found
    return list(found.values())


def point_warnings(spec: Spec, point: Mapping[str, Any]) -> dict[str, str]:
    """The warnings, by their kind, for a spec's constants with some of them changed."""
    watched, values = watched_in(spec.fit), {**spec.constants, **point}
    if watched is None:
        return {}
    try:
        model = spec.template.build(values) if spec.template else _paper_model(values)
    except InputError:  # a sweep marks such a point
        return {}
    if len(model.types) != 1 or len(model.drugs) != 1:  # it is no longer the model that was fitted
        return {}
    return dict(_Life(model, watched).warnings())


def _paper_model(values: dict[str, Any]) -> Model:
    values.pop("time", None)
    if values.get("cycles", 0) > 2:  # later cycles bring no new ages
        del values["cycles"]
    return as_model(build_case(values))


def after_any_washout(model: Model, watched: Watched) -> Iterator[str]:
    """The warning for a washout after a long time at the highest level, if that deserves one."""
    life = _Life(model, watched)
    ages = np.linspace(life.informed, max(watched.oldest_on, life.informed), _AGES)
    excess = life.survival(ages, watched.highest_level) - life.survival(ages, 0.0)
    if excess.max() > NOTABLE:
        yield life.washout("Under a long dose of the drug,", excess.max(), _typical(ages, excess))


def _typical(ages: Floats, shares: Floats) -> float:
    """The oldest age that still has a good part of the greatest share."""
    return float(ages[np.flatnonzero(shares >= max(shares.max() / 2, NOTABLE))[-1]])


class _Life:
    """One cell of a fitted model, which has one type and one drug."""

    def __init__(self, model: Model, watched: Watched) -> None:
        (self._events,), (self._drug,) = model.types.values(), model.drugs.values()
        self._watched = watched
        self._divisions = [x for x in self._events if isinstance(x, Division) and _factor(x, 0.0)]
        ages = np.linspace(0, watched.oldest_off, _AGES)
        chances = self._chance_to_divide(ages)
        #: Beyond this age, most of the untreated cells that are left will never divide.
        self.informed = max(float(ages[chances >= chances[0] / 2][-1]), watched.oldest_at_washout)

    def _chance_to_divide(self, ages: Floats) -> Floats:
        """Ever, for a cell that is without the drug from each of these ages on."""
        left = np.zeros(ages.shape)
        for event in self._divisions:
            total = event.law.cumulative_hazard(np.append(ages, np.inf))
            with np.errstate(invalid="ignore"):  # a fixed age that has passed
                left += _factor(event, 0.0) * np.nan_to_num(total[-1] - total[:-1], nan=np.inf)
        return -np.expm1(-left)

    def survival(self, ages: Floats, levels: Floats | float) -> Floats:
        """Up to each age, under the levels that hold from the age before it."""
        hazard = np.zeros(np.broadcast_shapes(ages.shape, np.shape(levels)))
        for event in self._events:
            total = np.nan_to_num(event.law.cumulative_hazard(ages), posinf=1e6)
            hazard += _factor(event, levels) * np.diff(total, prepend=0.0)
        return np.exp(-hazard.cumsum(axis=-1))

    def warnings(self) -> Iterator[tuple[str, str]]:
        """For births all through the drug's cycle, what becomes of the cells."""
        watched, drug = self._watched, self._drug
        horizon = 2 * max(watched.oldest_on, watched.oldest_off, self.informed)
        edges, births = np.linspace(0, horizon, _AGES + 1), self._births(horizon)
        ages, levels = edges[1:], drug.level_at(births[:, None] + (edges[1:] + edges[:-1]) / 2)
        alive, is_on = self.survival(ages, levels), levels > self._least_level_that_acts()
        leaves = is_on[:, :-1] & ~is_on[:, 1:] & (ages[:-1] > self.informed)
        excess = np.where(leaves, (alive - self.survival(ages, 0.0))[:, :-1], 0.0)
        if excess.max() > NOTABLE:
            # The example is the cell that is born as the drug comes, if it is one of them.
            shown = excess[0] if excess[0].max() > NOTABLE else excess.max(axis=0)
            yield "washout", self.washout("In this schedule,", excess.max(), _typical(ages, shown))
        for where, holds, limit in (
            ("under", is_on, watched.oldest_on),
            ("without", ~is_on, watched.oldest_off),
        ):
            share = np.where(holds & (ages > limit), alive, 0.0)[:_BIRTHS].max(axis=1).mean()
            if share > 2 * NOTABLE and (where == "under" or excess.max() <= NOTABLE):
                yield where, _beyond_the_film(where, share, limit)
        if levels.max() > watched.highest_level * (1 + NOTABLE):
            yield "level", _beyond_the_doses(levels.max(), watched.highest_level)

    def _births(self, horizon: float) -> Floats:
        """_BIRTHS times all through the drug's cycle, and then more before its first washout."""
        drug = self._drug
        cycle = drug.period or max(drug.last_break - drug.start, 0.0) + horizon
        times = drug.start + np.linspace(0, cycle, _AGES + 1)
        is_on = drug.level_at(times) > self._least_level_that_acts()
        washouts = times[1:][is_on[:-1] & ~is_on[1:]][:1]
        before = (washouts[:, None] - np.linspace(self.informed, horizon, _BIRTHS)).ravel()
        return np.append(times[: -1 : _AGES // _BIRTHS], before[before > drug.start])

    def _least_level_that_acts(self) -> float:
        """A drug that decays never leaves, so it counts as gone well below its effect."""
        ec50s = [x.ec50 for event in self._events for x in event.responses if isinstance(x, Hill)]
        return min([self._watched.highest_level, *ec50s]) / 2

    def washout(self, when: str, share: float, age: float) -> str:
        """The warning, with the outlook of a cell that leaves the drug at this age."""
        chance, newborn = self._chance_to_divide(np.array([age, 0.0]))
        outlook = "divides by that law's far tail, as if the drug had left no trace"
        if chance <= newborn / 2:
            percent = f"{100 * chance:.1g}%" if chance < 0.095 else f"{chance:.0%}"
            outlook = (
                f"has a chance of {'under 0.01%' if chance < 1e-4 else percent} ever to divide. "
                "So the model's cells do not recover after washout"
            )
        return (
            f"{WASHOUT}{when} up to {share:.0%} of cells are held past age {self.informed:.3g}, "
            "beyond which no data inform the law of division without the drug. In the model, one "
            f"that leaves the drug at age {age:.3g} {outlook}. No observation supports that, and "
            f"survival depends on it. {_EXPERIMENT}"
        )


def _factor(event: Event, levels: Floats | float) -> Floats:
    factor = np.ones(np.shape(levels))
    for response in event.responses:
        factor = factor * response.factor(levels)
    return factor


def _beyond_the_film(where: str, share: float, limit: float) -> str:
    late = ", or add the drug during the film, so that older cells meet it" * (where == "under")
    return (
        f"In this schedule, {share:.0%} of cells live {where} the drug beyond age {limit:.3g}, "
        "where the data for those laws end. To find out what such cells do, film for "
        f"longer{late}."
    )


def _beyond_the_doses(level: float, highest: float) -> str:
    return (
        f"The drug's level reaches {level:.3g}, above the highest dose that was fitted, "
        f"{highest:g}. The responses there are extrapolated. To find out, film a higher dose."
    )
