"""What a fit's data cannot tell, in plain words."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from survres.lab.fitting.incidence import aalen_johansen, fitted_incidence
from survres.lab.fitting.likelihood import LEAST_CV2
from survres.lab.fitting.results import LawFit
from survres.lab.tables.cells import FATE_OF, Cells
from survres.model.schedules import Environment

FEW_EVENTS = 20
_FAR = 1.5  # times the longest observation
_CLOSE_AIC = 2.0


def cautions(
    cells: Cells, environment: Environment, laws: Mapping[str, LawFit | None]
) -> tuple[str, ...]:
    """Every reason to distrust the laws of one group of cells."""
    found: list[str] = []
    for event, fitted in laws.items():
        if fitted is None:
            found.append(
                f"No cell {FATE_OF[event]}, so there is no {event} law: in the model, {event} "
                f"never comes. {len(cells)} cells cannot rule out a rare or a late {event}."
            )
        else:
            found += _undetermined(event, fitted, float(cells.ages.max()))
            found += _weight(event, fitted)
            found += _misfit(event, cells, environment)
    return tuple(found)


def _undetermined(event: str, fitted: LawFit, longest: float) -> Iterator[str]:
    law = fitted.law
    if fitted.events < FEW_EVENTS:
        yield (
            f"Too few events for the {event} law: only {fitted.events} {FATE_OF[event]}. "
            f"Below {FEW_EVENTS}, neither the law nor its intervals can be trusted."
        )
    if law.mean > longest:
        beyond = "far beyond" if law.mean > _FAR * longest else "beyond"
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
                    f"{question}: a {rival.law.family} law of weight {rival.law.weight:.3g} "
                    f"fits about as well (AIC +{rival.aic - fitted.aic:.1f})."
                )
                break


def _misfit(event: str, cells: Cells, environment: Environment) -> Iterator[str]:
    """A gap from the Aalen-Johansen estimate that is both large and beyond sampling error."""
    seen = aalen_johansen(cells, event)
    fitted = fitted_incidence(environment, event, seen.ages)
    # Between frames the estimate only says that the curve lies between two of its steps.
    gap = np.maximum(np.append(0.0, seen.value[:-1]) - fitted, fitted - seen.value)
    noise = np.maximum(seen.stderr, np.sqrt(np.abs(fitted * (1 - fitted)) / len(cells)))
    gap = np.where((gap > 3 * noise) & (seen.at_risk >= FEW_EVENTS), gap, 0.0)
    worst = int(gap.argmax())
    if gap[worst] > 0.04:
        yield (
            f"The fit does not follow the data: by age {seen.ages[worst]:.4g}, "
            f"{seen.value[worst]:.0%} of cells had {FATE_OF[event]}, and the model gives "
            f"{fitted[worst]:.0%}."
        )
