"""What `survres fit` prints."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survres.lab.fitting.estimates import groups_of, level_of
from survres.lab.fitting.likelihood import FIELDS, RESPONSE_FIELDS
from survres.lab.fitting.relatives import lacks_intervals, without_intervals
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit, Fit, LawFit
from survres.lab.fitting.survival import Survival
from survres.lab.tables.reading import Reading
from survres.printing import columns, with_interval, wrapped
from survres.words import counted

_HEADINGS = {"treated": "Treated (drug on)", "control": "Controls (drug off)", "doses": "All doses"}
_HEADER = ["law", "family", *FIELDS, "log-lik.", "AIC"]


def fit_report(fit: FilmFit | DoseFit, survivals: Sequence[Survival], reading: Reading) -> str:
    """For each group its laws with their intervals, their rivals, and what cannot be told."""
    groups = groups_of(fit)
    lines = [line for group, own in groups.items() for line in _group(group, own)]
    lines += [*_survivals(survivals), ""] if survivals else []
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
        legend += " Under each law are the rivals that it beat by AIC. The brackets span them."
    if np.isfinite([fit.cells.drug_from, fit.cells.drug_until]).any() and len(groups) > 1:
        legend += " A life that the drug's start or end cuts is counted on both sides."
    if reading.founders:
        legend += f" Left out: {counted(reading.founders, 'founder')}."
    return "\n".join([*lines, wrapped(legend)])


def _survivals(survivals: Sequence[Survival]) -> list[str]:
    heading = "Survival of a newborn's lineage under the constant drug:"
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
    if shown:
        lines += columns([_HEADER, *(row for pair in shown.items() for row in _rows(*pair))])
    if isinstance(fit, DoseFit):
        responses = ([event, *_response(law)] for event, law in shown.items())
        lines += ["", *columns([["response", *RESPONSE_FIELDS], *responses])]
    return [*lines, *_warnings(fit.warnings), ""]


def _rows(event: str, fitted: LawFit) -> Iterator[list[str]]:
    yield [event, *_fields(fitted, fitted.intervals), f"{fitted.aic:.1f}"]
    for rival in fitted.candidates[1:]:
        yield ["", *_fields(rival, {}), f"{rival.aic - fitted.aic:+.1f}"]


def _fields(candidate: Candidate, intervals: Mapping[str, tuple[float, float]]) -> list[str]:
    law = candidate.law
    values = [with_interval(getattr(law, field), intervals.get(field)) for field in FIELDS]
    if not candidate.persistence and "weight" not in intervals:
        values[-1] = "fixed at 1"
    return [law.family, *values, f"{candidate.log_likelihood:.3f}"]


def _response(fitted: LawFit) -> Iterator[str]:
    for field in RESPONSE_FIELDS:
        value, interval = getattr(fitted.response, field), fitted.intervals.get(field)
        yield with_interval(value, interval) if field in fitted.free else f"fixed at {value:g}"
