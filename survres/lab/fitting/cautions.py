"""What a fit's data cannot tell, in plain words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survres.datasets.caveats import GROSS
from survres.lab.fitting.incidence import (
    Predictor,
    aalen_johansen,
    by_dose,
    by_origin,
    fitted_incidence,
    predictor,
)
from survres.lab.fitting.likelihood import LEAST_CV2, Form
from survres.lab.fitting.results import Candidate, LawFit
from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.exposure import washout_ages, watched_parts
from survres.lab.tables.fates import FATE_OF
from survres.model.exposures import of_model
from survres.model.extrapolation import FAR_AGE, FAR_LEVEL, NOTABLE, after_any_washout
from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.observed import Observed, Watched
from survres.sheets.columns import Mask

FEW_EVENTS = 20
_CLOSE_AIC = 2.0
_MISFIT = 0.04  # of the cells: a smaller gap between model and data is not worth a warning
_GROSS_MISFIT = 0.1  # of the cells, beyond sampling error. Sound fits of real films stay below it
#: A drug that blocks one phase lets the founders that are past it finish their cycle, which no
#: model of one type can follow. It shifts a population's growth, but does not change its rate.
_GROSS_FOR_FOUNDERS = 0.25
_MOST_ALIKE = 8.0  # relatives that count as one cell: those within three generations
_FEW_AT_A_DOSE = 30  # cells: with fewer, the fates at two doses can look alike by chance
_FEW_LEVELS = 4  # a response and its law take this many to tell
_WASHED_OUT = 5  # cells: so many must have left the drug at an age, for it to count as seen

Laws = Mapping[str, LawFit | None]


class Misfit(NamedTuple):
    """The widest gap between the fitted and the observed share of cells that have had a fate."""

    is_gross: bool
    gap: float
    text: str

    @property
    def verdict(self) -> str:
        return f"The fit {GROSS if self.is_gross else 'does not follow the data'}"


def group_cautions(cells: Cells, laws: Laws) -> tuple[str, ...]:
    """Every reason to distrust the laws of one group of cells."""
    if not any(laws.values()):
        return (
            f"No cell divided or died, so in the model these cells are arrested for as long as "
            f"the conditions last. {len(cells)} cells up to age {cells.ages.max():.4g} cannot rule "
            "out a rare or a later event.",
        )
    found: list[str] = []
    predict = predictor(laws, cells)
    for event in laws:
        found += _about_law(event, cells, laws)
        found += [f"{x.verdict}: {x.text}" for x in misfits(predict, cells, FATE_OF[event])]
    return tuple(found)


def dose_cautions(cells: Cells, laws: Laws) -> tuple[str, ...]:
    """Every reason to distrust laws that respond to the dose."""
    groups, levels = by_dose(cells), np.unique(watched_parts(cells, np.isfinite).doses)
    found: list[str] = []
    if len(levels) < _FEW_LEVELS:
        found.append(f"{len(levels)} doses cannot tell a response's ec50 from its steepness.")
    if levels[0] > 0:
        found.append("No cell was watched without the drug, so the laws at 0 are extrapolated.")
    predict = predictor(laws, cells)
    for event, fitted in laws.items():
        found += _about_law(event, cells, laws)
        if fitted:
            found += _response(event, fitted, float(levels[-1]))
            found += _action(event, fitted, cells)
        gaps = [
            (x, name)
            for name in groups
            for x in misfits(predict, groups[name].cells, FATE_OF[event])
        ]
        if gaps:
            worst, dose = max(gaps)
            count = len({name for x, name in gaps if x.is_gross == worst.is_gross})
            found.append(
                f"{worst.verdict} at {count} of {len(groups)} doses. At {dose}, {worst.text} "
                "For a model of your own, use survres calibrate."
            )
    return tuple(found)


def observed(cells: Cells, cautions: Sequence[str]) -> Observed:
    """What a model that was fitted to these cells, with these cautions, may be asked about."""
    return Observed(watched(cells), tuple(text for text in cautions if GROSS in text))


def watched(cells: Cells) -> Watched:
    """The ages and levels at which cells were seen. A group that is absent takes the other's."""
    parts = watched_parts(cells, np.isfinite)
    on, off = (x if x.any() else ~x for x in (parts.doses > 0, parts.doses == 0))
    doses = np.sort(parts.doses)
    lowest, highest = float(doses[0]), float(doses[-1])
    return Watched(
        oldest_on=float(parts.ages[on].max()),
        oldest_off=float(parts.ages[off].max()),
        oldest_at_washout=_oldest_at_washout(cells),
        highest_level=highest,
        youngest_on=max(float(parts.entries[on].min()), 0.0),
        youngest_off=max(float(parts.entries[off].min()), 0.0),
        lowest_level=lowest,
        next_highest=_next_dose(doses[::-1], doses[::-1] <= highest / FAR_LEVEL),
        next_lowest=_next_dose(doses, doses >= lowest * FAR_LEVEL),
    )


def _next_dose(doses: Floats, is_apart: Mask) -> float:
    """The nearest dose that is apart from the first, if both have enough cells to compare them."""
    apart = doses[is_apart]
    has_enough = min(len(apart), len(doses) - len(apart)) >= _FEW_AT_A_DOSE
    return float(apart[_FEW_AT_A_DOSE - 1]) if has_enough else 0.0


def _oldest_at_washout(cells: Cells) -> float:
    """A cell shows its recovery only if it then had an event, or was followed for long enough."""
    divided = cells.ages[cells.had("division")]
    long_enough = np.median(divided) / 2 if len(divided) else math.inf
    was_followed = (cells.fates != "censored") | (cells.ages - long_enough >= cells.drug_until)
    ages = np.sort(washout_ages(some_of(cells, was_followed)))
    return float(ages[-_WASHED_OUT]) if len(ages) >= _WASHED_OUT else 0.0


def washout_cautions(cells: Cells, model: Model) -> tuple[str, ...]:
    """Whether the fitted model's drug keeps cells to ages at which none was seen to leave it."""
    return tuple(after_any_washout(of_model(model, "cell", "drug", watched(cells), model.drugs)))


def _about_law(event: str, cells: Cells, laws: Laws) -> Iterator[str]:
    if (fitted := laws[event]) is None:
        yield (
            f"No cell {FATE_OF[event]}, so there is no {event} law: in the model, {event} "
            f"never comes. {len(cells)} cells cannot rule out a rare or a late {event}."
        )
        return
    yield from _undetermined(event, fitted, float(cells.ages.max()))
    yield from _weight(event, fitted)
    if np.mean(cells.ages[cells.had(event)] <= cells.frame) > 1 / 2:
        yield (
            f"Most cells that {FATE_OF[event]} did so within their first frame, which lasts "
            f"{cells.frame:g}. Check that this is in the unit of the ages."
        )
    youngest = float(cells.entries.min())
    if (unseen := 1 - fitted.law.survival(youngest)) > NOTABLE:
        yield (
            f"No cell was watched before age {youngest:.4g}. By then {unseen:.0%} have "
            f"{FATE_OF[event]} in the model, which is an extrapolation from the law's shape."
        )


def _response(event: str, fitted: LawFit, highest: float) -> Iterator[str]:
    low, high = fitted.intervals["ec50"]
    if (ec50 := fitted.numbers["ec50"]) > highest:
        yield (
            f"The ec50 of {event}, {ec50:.4g}, lies beyond the highest dose, "
            f"{highest:g}. The data do not show where its response levels off, so only the "
            "hazards up to that dose are measured, and not the law and the response each alone."
        )
    elif low == 0 or high == math.inf:
        yield f"The data do not bound the ec50 of {event}: the doses show too little of its curve."
    if fitted.intervals["hill"][1] == math.inf:
        yield f"The data set no upper limit on the steepness of {event}'s response."


def action_of(own: Candidate) -> str:
    """How the drug acts on a candidate of a fit over doses, in a few words."""
    words = ["pace" if own.pace else "factor", *["delayed"] * bool(own.delay)]
    if own.background:
        words.append(f"{'ageing' if 'background_cv2' in own.free else 'constant'} background")
    return ", ".join(words + ["shared background"] * ("e0" in own.free))


def _action(event: str, fitted: LawFit, cells: Cells) -> Iterator[str]:
    form = Form.of(fitted)
    for rival in fitted.candidates:
        # One that only adds a number which gains nothing makes the same predictions.
        is_other = Form.of(rival).is_pace != form.is_pace or not {*form.free} <= {*rival.free}
        if is_other and rival.aic - fitted.aic < _CLOSE_AIC * _design_effect(cells):
            yield (
                f'The data cannot tell well how the drug acts on {event}: "{action_of(rival)}" '
                f'fits about as well as "{action_of(fitted)}" (AIC +{rival.aic - fitted.aic:.1f}). '
                "The two may differ under other schedules, and the intervals leave that out."
            )
            break
    if fitted.delay and fitted.delay > (end := float(np.max(cells.births + cells.ages))) / 2:
        yield (
            f"The effect on death has a half-life of {fitted.delay:.3g}, and so reached at most "
            f"{1 - 2 ** (-end / fitted.delay):.0%} of its final level in the film. What it does "
            "after a longer time is extrapolated."
        )


def _undetermined(event: str, fitted: LawFit, longest: float) -> Iterator[str]:
    law = fitted.law
    if fitted.events < FEW_EVENTS:
        yield (
            f"Too few events for the {event} law: only {fitted.events} {FATE_OF[event]}. "
            f"Below {FEW_EVENTS}, the law is poorly known: quote its intervals, not its values."
        )
    if law.mean > longest:
        beyond = "far beyond" if law.mean > FAR_AGE * longest else "beyond"
        yield (
            f"The mean age at {event}, {law.mean:.4g}, lies {beyond} the longest observation, "
            f"{longest:.4g}. It is an extrapolation from the law's shape, not a measurement."
        )
    elif fitted.intervals["mean"][1] == math.inf:
        yield f"The data set no upper limit on the mean age at {event}."
    if law.cv2 < LEAST_CV2 * 1.001:
        yield (
            f"The cv2 of {event} is at its lower bound, {LEAST_CV2:g}: "
            "the events' ages are too alike to show a spread."
        )
    elif fitted.intervals["cv2"][1] == math.inf:
        yield f"The data set no upper limit on the cv2 of {event}."


def _weight(event: str, fitted: LawFit) -> Iterator[str]:
    question = f"The data cannot tell whether some cells escape {event} for good"
    if fitted.persistence and fitted.law.weight > 1 - 1e-6:
        yield f"The weight of {event} is at its bound, 1: the data show no persistence."
    elif fitted.persistence and fitted.intervals["weight"][1] == 1:
        yield f"{question}: the interval of its weight reaches the bound, 1."
    else:
        for rival in fitted.candidates:
            differs = rival.persistence != fitted.persistence
            if differs and rival.aic - fitted.aic < _CLOSE_AIC - 0.01:
                yield (
                    f"{question}: a {rival.law.family} law of weight {rival.law.weight:.4g} "
                    f"fits about as well (AIC +{rival.aic - fitted.aic:.1f})."
                )
                break


def misfits(predict: Predictor, cells: Cells, fate: str) -> Iterator[Misfit]:
    """Gaps from the Aalen-Johansen estimate that are both large and beyond sampling error."""
    for are_founders, own in by_origin(cells).items():
        if len(own) >= FEW_EVENTS:
            yield from _misfit(predict, own, fate, are_founders)


def _misfit(predict: Predictor, cells: Cells, fate: str, are_founders: bool) -> Iterator[Misfit]:
    seen = aalen_johansen(cells, fate)
    curve = fitted_incidence(predict, cells, fate, seen.since)
    reach = cells.frame * (1 if cells.has_framed_births else 1 / 2)  # of an age from its middle
    earliest, fitted, latest = (np.interp(seen.ages + x, *curve) for x in (-reach, 0, reach))
    # Between frames the estimate only says that the curve lies between two of its steps.
    gap = np.maximum(np.append(0.0, seen.value[:-1]) - latest, earliest - seen.value)
    noise = np.maximum(seen.stderr, np.sqrt(np.abs(fitted * (1 - fitted)) / len(cells)))
    gap = np.where((gap > 3 * noise) & (seen.at_risk >= FEW_EVENTS), gap, 0.0)
    noise *= math.sqrt(_design_effect(cells))
    certain = np.where(gap > 3 * noise, gap - 2 * noise, 0.0)  # the least that the true gap can be
    is_gross = bool(certain.max() > (_GROSS_FOR_FOUNDERS if are_founders else _GROSS_MISFIT))
    worst = int((certain if is_gross else gap).argmax())
    if gap[worst] > _MISFIT:
        when, who = ("time", "founders") if are_founders else ("age", "cells")
        text = (
            f"by {when} {seen.ages[worst]:.4g}, {seen.value[worst]:.0%} of {who} had "
            f"{fate}, and the model gives {fitted[worst]:.0%}."
        )
        yield Misfit(is_gross, float(gap[worst]), text)


def _design_effect(cells: Cells) -> float:
    """Kish's factor by which relatives raise the variance of a share, taken on the safe side.

    Sisters count as identical, even where the table does not name them.
    """
    if cells.lineages is None:
        return 2.0
    sizes = np.unique(cells.lineages, return_counts=True)[1]
    return float(np.clip(sizes @ sizes / len(cells), 2.0, _MOST_ALIKE))
