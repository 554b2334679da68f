"""What `survres fit` prints."""

from collections.abc import Iterator, Mapping

from survres.lab.fitting.likelihood import FIELDS
from survres.lab.fitting.results import Candidate, Fit, LawFit
from survres.lab.text_table import columns, with_interval, wrapped

_HEADINGS = {"treated": "Treated (drug on)", "control": "Controls (drug off)"}
_HEADER = ["law", "family", *FIELDS, "log-lik.", "AIC"]


def fit_report(fits: Mapping[str, Fit]) -> str:
    """For each group its laws with their intervals, their rivals, and what cannot be told."""
    lines = []
    for group, fit in fits.items():
        counts = ", ".join(f"{count} {fate}" for fate, count in fit.cells.counts().items())
        lines.append(f"{_HEADINGS[group]}: {len(fit.cells)} cells; {counts}")
        lines += columns([_HEADER, *(row for pair in fit.laws.items() for row in _rows(*pair))])
        lines += [*(wrapped(f"Warning: {text}") for text in fit.warnings), ""]
    legend = f"Brackets hold {100 * fits['treated'].level:g}% profile-likelihood intervals."
    if any(len(law.candidates) > 1 for fit in fits.values() for law in fit.laws.values()):
        legend += " Under each law are the rivals that it beat by AIC."
    return "\n".join([*lines, wrapped(legend)])


def _rows(event: str, fitted: LawFit) -> Iterator[list[str]]:
    yield [event, *_fields(fitted, fitted.intervals), f"{fitted.aic:.1f}"]
    for rival in fitted.candidates[1:]:
        yield ["", *_fields(rival, {}), f"{rival.aic - fitted.aic:+.1f}"]


def _fields(candidate: Candidate, intervals: Mapping[str, tuple[float, float]]) -> list[str]:
    law = candidate.law
    values = [with_interval(getattr(law, field), intervals.get(field)) for field in FIELDS]
    if not candidate.persistence:
        values[-1] = "fixed at 1"
    return [law.family, *values, f"{candidate.log_likelihood:.3f}"]
