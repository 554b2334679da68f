"""What `survres fit` prints."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survres.lab.fitting.cautions import action_of
from survres.lab.fitting.estimates import groups_of, level_of
from survres.lab.fitting.relatives import lacks_intervals, sisters_of, without_intervals
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit, Fit, LawFit
from survres.lab.fitting.survival import Survival
from survres.lab.tables.reading import Reading
from survres.printing import columns, with_interval, wrapped
from survres.specs.fit_block import FIELDS, RESPONSE_FIELDS
from survres.words import counted

_HEADINGS = {"treated": "Treated (drug on)", "control": "Controls (drug off)", "doses": "All doses"}
_HEADER = ["law", "family", *FIELDS, "log-lik.", "AIC"]
_BESIDE_DEATH = {
    "delay": "half-life of the effect that death follows",
    "background_mean": "mean age at a death that needs no drug",
    "background_cv2": "cv2 of that age",
}


def fit_report(fit: FilmFit | DoseFit, survivals: Sequence[Survival], reading: Reading) -> str:
    """For each group its laws with their intervals, their rivals, and what cannot be told."""
    groups = groups_of(fit)
    lines = [line for group, own in groups.items() for line in _group(group, own)]
    is_delayed = any(law.delay for own in groups.values() for law in own.laws.values())
    lines += [*_survivals(survivals, is_delayed), ""] if survivals else []
    if sisters := sisters_of(reading.cells, reading.mothers, reading.cells.doses):
        lines += [wrapped(str(sisters)), ""]
    washout = fit.washout if isinstance(fit, FilmFit) else ()
    if warnings := [*without_intervals(groups), *washout, *reading.warnings]:
        lines += [*_warnings(warnings), ""]
    legend = f"Ages are in {reading.unit}. "
    legend += f"Brackets hold {100 * level_of(fit):g}% profile-likelihood intervals"
    if fit.cells.lineages is None:
        legend += " for unrelated cells, as no lineages are known."
    else:
        legend += ", which allow for relatives."
    if any(len(law.candidates) > 1 for own in groups.values() for law in own.laws.values()):
        legend += " Under each law are the rivals that it beat by AIC. The brackets span "
        legend += "those on which the drug acts alike." if isinstance(fit, DoseFit) else "them."
    if np.isfinite([fit.cells.drug_from, fit.cells.drug_until]).any() and len(groups) > 1:
        legend += " A life that the drug's start or end cuts is counted on both sides."
    if reading.founders:
        legend += f" Left out: {counted(reading.founders, 'founder')}."
    return "\n".join([*lines, wrapped(legend)])


def _survivals(survivals: Sequence[Survival], is_delayed: bool) -> list[str]:
    when = ", once its effect is full" * is_delayed
    heading = f"Survival of a newborn's lineage under the constant drug{when}:"
    texts = [
        with_interval(x.value, x.interval, digits=3) + ("" if x.interval else " (no interval)")
        for x in survivals
    ]
    if survivals[0].dose is None:
        return [f"{heading} {texts[0]}"]
    rows = ([f"dose {x.dose:g}", text] for x, text in zip(survivals, texts, strict=True))
    return [heading, *columns(list(rows))]


def _warnings(texts: Sequence[str]) -> list[str]:
    return [wrapped(f"Warning: {text}") for text in texts]


def _group(group: str, fit: Fit | DoseFit) -> list[str]:
    counts = ", ".join(f"{count} {fate}" for fate, count in fit.cells.counts().items())
    lines = [f"{_HEADINGS[group]}: {len(fit.cells)} cells; {counts}"]
    shown = {
        event: replace(law, intervals={}) if lacks_intervals(law, fit.cells) else law
        for event, law in fit.laws.items()
    }
    if founders := int(fit.cells.is_founder.sum()):
        lines[0] += f". {founders} are founders"
    if shown:
        header = [*_HEADER, "the drug's action" * isinstance(fit, DoseFit)]
        lines += columns([header, *(row for pair in shown.items() for row in _rows(*pair))])
    if isinstance(fit, DoseFit):
        responses = ([event, *_response(law)] for event, law in shown.items())
        lines += ["", *columns([["Hill curve", "acts as", *RESPONSE_FIELDS], *responses])]
        if rest := [row for law in shown.values() for row in _beside_death(law)]:
            lines += ["", *columns(rest)]
    return [*lines, *_warnings(fit.warnings), ""]


def _rows(event: str, fitted: LawFit) -> Iterator[list[str]]:
    yield [event, *_fields(fitted, fitted.intervals), f"{fitted.aic:.1f}", _action(fitted)]
    # Of each other way for the drug to act, only the best is shown.
    best = {_action(x): x for x in reversed(fitted.candidates)}
    for rival in fitted.candidates[1:]:
        if _action(rival) == _action(fitted) or rival is best[_action(rival)]:
            yield ["", *_fields(rival, {}), f"{rival.aic - fitted.aic:+.1f}", _action(rival)]


def _action(candidate: Candidate) -> str:
    return action_of(candidate) if candidate.free else ""


def _fields(candidate: Candidate, intervals: Mapping[str, tuple[float, float]]) -> list[str]:
    law = candidate.law
    values = [with_interval(getattr(law, field), intervals.get(field)) for field in FIELDS]
    if not candidate.persistence and "weight" not in intervals:
        values[-1] = "fixed at 1"
    return [law.family, *values, f"{candidate.log_likelihood:.3f}"]


def _response(fitted: LawFit) -> Iterator[str]:
    yield "a pace" if fitted.pace else "a factor"
    for field in RESPONSE_FIELDS:
        value, interval = fitted.numbers[field], fitted.intervals.get(field)
        yield with_interval(value, interval) if field in fitted.free else f"fixed at {value:g}"


def _beside_death(fitted: LawFit) -> Iterator[list[str]]:
    for field in (x for x in _BESIDE_DEATH if x in fitted.free):
        yield [
            _BESIDE_DEATH[field],
            with_interval(fitted.numbers[field], fitted.intervals.get(field)),
        ]
