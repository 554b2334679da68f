"""The spread of fitted laws over refits in which cells or whole lineages count at random.

This is the Bayesian bootstrap: a lineage's weight is exponential, where the ordinary bootstrap
would draw it a whole number of times. So no refit loses a law's few events.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from survres.lab.fitting.estimates import Flat, binned_evidence, estimates_of, laws_of, level_of
from survres.lab.fitting.evidence import Evidence, Role, Terms
from survres.lab.fitting.likelihood import Form, Likelihood
from survres.lab.fitting.relatives import design_effects
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit, LawFit
from survres.lab.likelihood.climbing import one_thread
from survres.lab.likelihood.profiles import profile
from survres.lab.likelihood.replicates import DesignEffect
from survres.model.laws import Floats
from survres.stages import Stage
from survres.words import counted

#: A candidate this far behind in AIC would win too few refits to move an interval.
_IN_CONTENTION = 8.0
#: Of freedom. With fewer, no weights make the refits spread as widely as new lineages would.
_FEWEST_DEGREES = 3.5
#: Even the whole range of fewer refits would hold a further one in less than 95% of cases.
_FEWEST_REFITS = 40
#: Over the number of events, the share of variance that refits lack for a 95% interval. Of it, 2 is
#: because weights spread less than new samples would, and the rest is for Student's quantile.
_MARGIN_OF_FEW_EVENTS = 5.0
#: The 95% range of the 100 refits that `optimize` takes holds only 93% of all. This share more
#: variance makes up for it.
_MARGIN_OF_FEW_REFITS = 0.16
_ROUGH = 0.01  # in log L: a refit that is this near its maximum is a seventh of an error from it
_SLIGHT_BIAS = 0.01  # of cv2, which is not worth another climb


@dataclass(frozen=True)
class Bootstrap:
    """The estimates of each refit, and whether "cells" or "lineages" were `resampled`."""

    seed: int
    resampled: str = "cells"
    draws: list[Flat] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def bootstrap(
    fit: FilmFit | DoseFit, count: int, seed: int, seconds: float = math.inf
) -> Bootstrap:
    """Up to `count` refits, or none if their spread would mislead."""
    laws, cells = laws_of(fit), fit.cells
    resampled = "cells" if cells.lineages is None else "lineages"
    units = np.arange(len(cells)) if cells.lineages is None else cells.lineages
    units, evidence = np.unique(units, return_inverse=True)[1], binned_evidence(fit)
    effects = {}
    for role, law in laws.items():
        likelihood = Likelihood.like(law, Terms(evidence, role, laws))
        effects[role] = design_effects(likelihood, likelihood.point(law), cells, level_of(fit))
    degrees = min(x.degrees for own in effects.values() for x in own.values())
    if degrees < _FEWEST_DEGREES:
        return Bootstrap(seed, resampled, warnings=[_too_few_lineages(degrees)])
    random, draws = np.random.default_rng(seed), []
    with one_thread(), Stage(f"Bootstrap of {resampled}", seconds) as stage:
        for _ in stage.each(range(count), "refit"):
            weights = random.exponential(size=units.max() + 1)[units]
            has_persister, drawn = random.random() < 1 / 2, {}
            for role, law in laws.items():
                own = weights * _cell_weights(effects[role], law.events, len(cells), random)
                weighted = evidence.weighted(own)
                persister = has_persister * random.exponential()
                drawn[role] = _refit(role, laws, weighted, effects[role], persister)
            draws.append(estimates_of(fit, drawn))
    if len(draws) < min(count, _FEWEST_REFITS):
        text = (
            f"The bootstrap was stopped with {len(draws)} of {counted(count, 'refit')}. So few "
            "give no interval, and none is stored. For all, raise --max-seconds."
        )
        return Bootstrap(seed, resampled, warnings=[text])
    return Bootstrap(seed, resampled, draws, stage.warnings)


def _too_few_lineages(degrees: float) -> str:
    return (
        f"A law rests on about {counted(round(degrees + 1), 'lineage')}, if each counts by its "
        "size. A bootstrap needs five, so no refits are stored, and survres optimize will give no "
        "intervals. For those, film more lineages."
    )


def _cell_weights(
    effects: Mapping[str, DesignEffect], events: int, size: int, random: np.random.Generator
) -> Floats:
    """Gamma factors of mean 1, which add the margins for few lineages, events and refits."""
    effect = max(effects.values(), key=lambda x: x.margin)
    # A number with a wider margin than the mean's has room for few refits in it.
    of_mean = effects["mean"].margin + _MARGIN_OF_FEW_REFITS * effects["mean"].factor
    margin = max(effect.margin, of_mean, 0.0) + min(_MARGIN_OF_FEW_EVENTS / events, 1.0)
    # Only ratios of weights matter, so the few that are large lose a part of their effect.
    lost = (1 + 1 / (effect.degrees + 1)) * (1 + effect.factor / events)
    variance = margin * lost / 2  # the lineages' weights have a mean square of 2
    return random.gamma(1 / variance, variance, size)


def _refit(
    role: Role,
    laws: Mapping[Role, LawFit],
    evidence: Evidence,
    effects: Mapping[str, DesignEffect],
    persister: float,
) -> Candidate:
    """The law that AIC chooses again, among the candidates in contention.

    No weighting shows persisters that a film missed by chance. So half of the refits get one more
    cell, with the weight `persister`, that never has the event. For a plain count of persisters,
    that gives the mid-p interval.
    """
    fitted, terms = laws[role], Terms(evidence, role, laws)
    factor = max(effect.factor for effect in effects.values())
    rivals = [x for x in fitted.candidates if x.aic < fitted.aic + _IN_CONTENTION * factor]
    rivals = [x for x in rivals if Form.of(x).acts_like(Form.of(fitted))]
    persisters = persister * effects["weight"].factor * ("weight" in fitted.intervals)
    if persisters:  # every law then has a free weight, so one start for each family will do
        rivals = list({x.law.family: x for x in reversed(rivals)}.values())
    found = []
    for rival in rivals:
        form = Form.of(rival)._replace(persistence=rival.persistence or persisters > 0)
        likelihood = Likelihood(terms, form, persisters)
        found.append((likelihood, likelihood.climb(likelihood.point(rival), tolerance=_ROUGH)))
    # Relatives inflate what a weight gains by chance, so log L is scaled down, as in quasi-AIC.
    likelihood, peak = min(found, key=lambda x: len(x[0].names) - x[1].log_likelihood / factor)
    bias = _cv2_bias(effects, fitted.events, len(evidence.weights))
    if bias > _SLIGHT_BIAS:
        index = likelihood.names.index("cv2")
        peak = profile(likelihood, peak.point, index, peak.point[index] + math.log1p(bias))
    return likelihood.candidate(peak)


def _cv2_bias(effects: Mapping[str, DesignEffect], events: int, cells: int) -> float:
    """The share by which a refit's cv2 is too small.

    With n independent events, the logarithm of a variance loses 1/n through the error of the mean,
    and 1/n through its own error. The first part fades as fewer cells have the event, since the
    shape of a law's early tail is estimated apart from its scale. Relatives add their design
    effects. A refit has the bias twice: its own, and the fit's.
    """
    through_mean = effects["mean"].factor - 1 + events / cells
    return 2 * (through_mean + max(effects["cv2"].seen, 1.0)) / events
