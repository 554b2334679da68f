"""A film as one law of `survres fit` sees it, while the other laws are held fixed.

With exact times and no founders, log L is a sum of one part for each law. A law's film then holds
only its own event, and takes any other as the end of the watch. Frames and founders join the laws,
so that each must be fitted beside its rivals.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.results import Candidate
from survres.lab.likelihood.film import Film, middle_ages
from survres.lab.likelihood.founders import NO_AGE, founder_ages
from survres.lab.likelihood.risks import Risk
from survres.lab.tables.cells import Cells, born, some_of
from survres.lab.tables.exposure import Stretches, as_cells, stretches_of, watched_parts
from survres.lab.tables.fates import FATE_OF, FATES
from survres.model.drugs import Constant, LevelTable
from survres.model.effects import Effect, connected
from survres.model.errors import ConvergenceError, InputError
from survres.model.events import Death, Division
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.models import Model
from survres.model.responses import Linear
from survres.sheets.columns import Indices, Mask

TREATED, CONTROL, DOSES = "treated", "control", "doses"

#: Without doses, the level is 1 under the drug and else 0. These switch a group's laws on and off.
_SWITCHES = {TREATED: Linear(0.0, 1.0), CONTROL: Linear(1.0, -1.0)}
_WORTH_BINNING = 2000  # lives


class Role(NamedTuple):
    """A law's event, and where it acts: under the drug, without it, or at all `DOSES`."""

    event: str
    group: str

    def acts(self, levels: Floats) -> Mask:
        """Whether it does at each of these levels of the drug."""
        return np.full(levels.shape, self.group == DOSES) | (
            (levels > 0) == (self.group == TREATED)
        )


Laws = Mapping[Role, Candidate]


def is_timed(cells: Cells) -> bool:
    """Whether the drug came or went during the film."""
    return bool(np.isfinite([cells.drug_from, cells.drug_until]).any())


def on_drugs_clock(cells: Cells) -> Cells:
    """The cells on a clock that is 0 when the film begins, or when the drug came, if earlier.

    A film without founders is taken to begin at 0. If any birth is unknown, all are.
    """
    births = cells.births
    if not np.isfinite(births).all():
        return replace(cells, births=np.full(len(cells), math.nan))
    first_seen = births + cells.entries - cells.widths / 2 * cells.has_framed_births
    times = births + cells.drug_from, births + cells.drug_until
    starts = [
        first_seen[~cells.is_founder],
        births[cells.is_founder],
        *(x[np.isfinite(x)] for x in times),
    ]
    origin = np.concatenate(starts).min(initial=math.inf if cells.is_founder.any() else 0.0)
    return replace(cells, births=births - origin)


def filmed_drug(cells: Cells) -> Drug:
    """The level of a dose of 1, for cells that are `on_drugs_clock`."""
    start, end = (
        max(float(np.median(cells.births + x)), 0.0) for x in (cells.drug_from, cells.drug_until)
    )
    if not is_timed(cells):
        return Constant(1.0)
    times = [start, start, *[end, end] * (end < math.inf)]
    return LevelTable(times, [0.0, 1.0, 1.0, 0.0][: len(times)])


@lru_cache(maxsize=16)
def _effect_of(drug: Drug, delay: float) -> Drug:
    return connected({"drug": drug, "effect": Effect("drug", delay)})["effect"]


def _risks(role: Role, own: Candidate, drug: Drug) -> list[Risk]:
    fate, hazard = FATE_OF[role.event], own.hazard
    if role.group != DOSES:
        hazard = Hazard.of(own.law, _SWITCHES[role.group])
    level = _effect_of(drug, own.delay) if own.delay else drug
    risks = [Risk(fate, hazard, (level,) * len(hazard.influences), (drug,))]
    return risks + ([Risk(fate, Hazard.of(own.background, None))] if own.background else [])


def life_terms(film: Film, laws: Laws, drug: Drug) -> Floats:
    """The log-likelihood of each life under some laws."""
    risks = [risk for role, own in laws.items() for risk in _risks(role, own, drug)]
    if not film.has_founders:
        return film.terms(risks, NO_AGE)
    events = [
        (Division if x.fate == "divided" else Death)(x.hazard.law, response=Linear(factor, 0.0))
        for x in risks
        if isinstance(x.hazard, Hazard) and (factor := float(x.hazard.factor(0.0))) > 0
    ]
    untreated = Model({"cell": events}, {"drug": Constant(0.0)})
    return film.terms(risks, founder_ages(untreated, "cell", risks, film.fineness))


class Evidence:
    """Some cells, and how often each counts.

    Args:
        cells: They are `on_drugs_clock`, or else the drug neither came nor went.
        needs_clock: Whether a law may follow a delayed effect, so that every birth's time matters.
        fineness: As for a `Film`.
        bins: If above 0, the ages of a large table are moved to the means of bins of this
            relative width, so that few differ.
    """

    def __init__(
        self, cells: Cells, needs_clock: bool = False, fineness: int = 1, bins: float = 0.0
    ) -> None:
        self.cells, self.weights = cells, np.ones(len(cells))
        self.is_coupled = bool(cells.frame or cells.is_founder.any())
        self.drug, self.fineness = filmed_drug(cells), fineness
        self._needs_clock, self._bins = needs_clock, bins
        self._stretches = stretches_of(cells)
        self._films: dict[Role, tuple[Film, Indices]] = {}

    def weighted(self, weights: Floats) -> "Evidence":
        """With other weights, and the same films."""
        other = copy.copy(self)
        other.weights = weights
        return other

    def stretches(self, role: Role) -> Stretches:
        """The parts of lives in which a law acts."""
        return Stretches._make(x[role.acts(self._stretches.levels)] for x in self._stretches)

    def events(self, role: Role) -> float:
        """The number of events that a law has to explain."""
        seen = self._stretches
        is_own = (seen.fates == FATE_OF[role.event]) & role.acts(seen.levels)
        return float(self.weights[seen.cells[is_own]].sum())

    def film(self, role: Role) -> tuple[Film, Indices]:
        """A law's film, and for each of its cells the one of these from which it comes."""
        key = role._replace(event="") if self.is_coupled else role
        if key not in self._films:
            cells, owners = self._cells_of(role)
            if self._bins and len(cells) > _WORTH_BINNING:
                cells = _binned(cells, self._bins)
            self._films[key] = Film(cells, self.fineness), owners
        return self._films[key]

    def drug_for(self, role: Role) -> Drug:
        """The level that a law's film follows."""
        return self.drug if self.is_coupled or role.group == DOSES else Constant(1.0)

    def _cells_of(self, role: Role) -> tuple[Cells, Indices]:
        cells, owners = self.cells, np.arange(len(self.cells))
        if not self.is_coupled and role.group != DOSES:
            cells, owners = watched_parts(cells, role.acts), self.stretches(role).cells
        elif role.group != DOSES and (role.group == TREATED or not is_timed(cells)):
            cells = some_of(cells, owners := np.flatnonzero(role.acts(cells.doses)))
        if not self.is_coupled:
            cells = replace(cells, fates=np.where(cells.had(role.event), cells.fates, "censored"))
        return (cells if self._needs_clock else _off_the_clock(cells)), owners

    def shares_of(self, laws: Laws) -> dict[Role, float]:
        """log L in one part for each law.

        Where the laws are coupled, a life counts with the law of its event, or else with the first
        that acted at its end.
        """
        if not self.is_coupled:
            return {x: Terms(self, x).total(laws[x]) for x in laws}
        film, _ = self.film(Role("", DOSES))
        terms = life_terms(film, laws, self.drug)[film.life_of_cell]
        seen, roles = self._stretches, list(laws)
        levels = seen.levels[np.append(np.diff(seen.cells) > 0, True)]
        ranks = [x.acts(levels) * (1 + self.cells.had(x.event)) for x in roles]
        sums = np.bincount(np.argmax(ranks, axis=0), terms, len(roles))
        return dict(zip(roles, sums.tolist(), strict=True))


def _off_the_clock(cells: Cells) -> Cells:
    """Lives that no change of the drug touches get one time of birth, so that more are the same."""
    if not is_timed(cells):
        return replace(cells, births=np.full(len(cells), math.nan))
    margin = cells.frame
    is_off = (
        (cells.doses == 0) | (cells.drug_from > cells.ages + margin) | (cells.drug_until < -margin)
    )
    is_on = (cells.drug_from < -margin) & (cells.drug_until > cells.ages + margin)
    first = float(cells.births[is_on].min(initial=math.inf))
    births = np.select([is_off, is_on], [0.0, first], cells.births)
    return replace(cells, births=births, doses=cells.doses * ~is_off)


def _binned(cells: Cells, step: float) -> Cells:
    """Frames have binned the ages already, and no event may move across a change of the drug."""
    if cells.has_framed_births or is_timed(cells):
        return cells

    def means(ages: Floats, kinds: Indices | int) -> Floats:
        bins = np.round(np.log(np.maximum(ages, 1e-300)) / step)
        _, index = np.unique(len(FATES) * bins + kinds, return_inverse=True)
        return (np.bincount(index, ages) / np.bincount(index))[index]

    ages = means(cells.ages, cells.had("division") + 2 * cells.had("death"))
    return replace(cells, ages=ages, entries=means(cells.entries, 0), births=means(cells.births, 0))


def as_exact(cells: Cells) -> Evidence:
    """A rough picture, for first guesses: events in the middle of their frames, and no founders."""
    known = born(cells)
    if any(cells.had(event).any() and not known.had(event).any() for event in FATE_OF):
        known = replace(cells, is_founder=np.zeros(len(cells), bool))
    # An event stays on its side of a change of the drug, so that each law keeps its events.
    seen = stretches_of(known)
    last = as_cells(
        known, Stretches._make(x[np.append(np.diff(seen.cells) > 0, True)] for x in seen)
    )
    ages = np.maximum(middle_ages(known), (last.entries + last.ages) / 2)
    ages = np.where(known.widths > 0, ages, known.ages)
    return Evidence(
        replace(known, ages=ages, frame=0.0, has_framed_births=False, uneven_frames=None)
    )


class Terms:
    """The terms of log L that depend on one law.

    Attributes:
        weights: How often each life of the law's film counts.
        count: The number of the law's events.
        is_cheap: Whether an evaluation takes no sum over founders' ages.
    """

    def __init__(self, evidence: Evidence, role: Role, rivals: Laws | None = None) -> None:
        self.evidence, self.role = evidence, role
        self.film, self._owners = evidence.film(role)
        self.weights = np.bincount(self.film.life_of_cell, evidence.weights[self._owners])
        self.count, self.is_cheap = evidence.events(role), not self.film.has_founders
        self._rivals = dict(rivals or {}) if evidence.is_coupled else {}

    @cached_property
    def seen(self) -> Stretches:
        """The parts of lives in which the law acts."""
        return self.evidence.stretches(self.role)

    def of(self, own: Candidate) -> Floats | None:
        """Each life's term, or None if the untreated population has no stable ages."""
        drug = self.evidence.drug_for(self.role)
        try:
            return life_terms(self.film, self._rivals | {self.role: own}, drug)
        except (InputError, ConvergenceError):
            if self.is_cheap:
                raise
            return None

    def total(self, own: Candidate) -> float:
        """Their sum, or −∞."""
        terms = self.of(own)
        total = -math.inf if terms is None else float(terms @ self.weights)
        return total if math.isfinite(total) else -math.inf

    def by_cell(self, values: Floats) -> Floats:
        """From a row for each life, the sum for each of the evidence's cells."""
        sums = np.zeros((len(self.evidence.cells), values.shape[1]))
        np.add.at(sums, self._owners, values[self.film.life_of_cell])
        return sums

    def watched_by_cell(self) -> Floats:
        """The time for which each cell was seen while the law acted."""
        seen = self.seen
        return np.bincount(seen.cells, seen.stops - seen.starts, len(self.evidence.cells)).astype(
            float
        )
