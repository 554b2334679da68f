"""Fitted laws as flat names and numbers, such as mean_division, and as the events of a model."""

import math
from collections.abc import Mapping

from survres.lab.fitting.evidence import CONTROL, DOSES, TREATED, Evidence, Role, on_drugs_clock
from survres.lab.fitting.laws import never
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit, Fit, LawFit
from survres.lab.tables.fates import FATE_OF
from survres.specs.fit_block import FIELDS

Flat = dict[str, float | str]

_PREFIX = {TREATED: "", CONTROL: "off_", DOSES: ""}
#: A bin of ages is this share of the narrowest law's spread, and hides 0.02% of its variance.
_BIN = 1 / 20


def groups_of(fit: FilmFit | DoseFit) -> Mapping[str, Fit | DoseFit]:
    """The pairs of laws that a fit has, by the name of their group."""
    return fit.groups if isinstance(fit, FilmFit) else {DOSES: fit}


def level_of(fit: FilmFit | DoseFit) -> float:
    """The level of a fit's intervals."""
    return fit.treated.level if isinstance(fit, FilmFit) else fit.level


def laws_of(fit: FilmFit | DoseFit) -> dict[Role, LawFit]:
    """The laws that were fitted."""
    groups = groups_of(fit)
    return {Role(event, x): law for x, own in groups.items() for event, law in own.laws.items()}


def binned_evidence(fit: FilmFit | DoseFit) -> Evidence:
    """A fit's evidence with its ages in bins, so that log L costs no more for a large table."""
    spread = min(1.0, *(math.sqrt(fitted.law.cv2) for fitted in laws_of(fit).values()))
    has_delay = any(x.delay for x in laws_of(fit).values())
    fineness = fit.fineness if isinstance(fit, DoseFit) else 1
    return Evidence(on_drugs_clock(fit.cells), has_delay, fineness, _BIN * spread)


def estimates_of(fit: FilmFit | DoseFit, drawn: Mapping[Role, Candidate] | None = None) -> Flat:
    """A fit's numbers, or under the same names those of the laws of a refit."""
    laws, flat = laws_of(fit) if drawn is None else drawn, Flat()
    for group, own in groups_of(fit).items():
        # The paper's model must name both laws under the drug, and division without it.
        needed = {TREATED: tuple(FATE_OF), CONTROL: ("division",), DOSES: ()}[group]
        for role in (Role(x, group) for x in FATE_OF if x in needed or x in own.laws):
            found = laws.get(role)
            law = found.law if found else never(own.cells)
            flat[f"{_PREFIX[group]}family_{role.event}"] = law.family
            numbers = found.numbers if found else {field: getattr(law, field) for field in FIELDS}
            if group == DOSES and found and found.pace:
                flat["action_division"] = "pace"
            for field, number in numbers.items():
                flat[f"{_PREFIX[group]}{field}_{role.event}"] = float(f"{number:.7g}")
    return flat
