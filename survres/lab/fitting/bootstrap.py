"""The spread of fitted laws over cells or whole lineages that are drawn again."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from survres.lab.fitting.climbing import one_thread
from survres.lab.fitting.estimates import Flat, estimates_of, laws_of
from survres.lab.fitting.evidence import evidence_of
from survres.lab.fitting.laws import refit, winners
from survres.lab.fitting.results import DoseFit, FilmFit
from survres.lab.stages import Stage
from survres.lab.tables.cells import Cells
from survres.model.laws import Floats
from survres.sheets.columns import Indices
from survres.words import counted

#: A candidate this far behind in AIC would win too few resamples to move an interval.
_IN_CONTENTION = 8.0
#: A bin of ages is this share of the narrowest law's spread, and hides 0.02% of its variance.
_BIN = 1 / 20
_FEWEST_LINEAGES = 5  # of a group. Fewer can be drawn in too few ways to show a spread.
_FEW_LINEAGES = 20
_MOST_GROUPS = 24  # Cells at more doses than this were not assigned to them in groups.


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
    """Up to `count` refits, to cells or lineages drawn with replacement within each dose.

    Where AIC chose the law it chooses again, so doubt about the family or about persistence
    is in the draws too.
    """
    laws, (resampled, groups, warnings) = laws_of(fit), _units(fit.cells)
    contest = {
        role: [x for x in fitted.candidates if x.aic < fitted.aic + _IN_CONTENTION]
        for role, fitted in laws.items()
    }
    # Bins keep a refit's cost from growing with the table.
    spread = min(1.0, *(math.sqrt(fitted.law.cv2) for fitted in laws.values()))
    evidence, draws = evidence_of(fit.cells).binned(_BIN * spread), []
    weights = _weights(groups, len(fit.cells), count, seed)
    with one_thread(), Stage(f"Bootstrap of {resampled}", seconds) as stage:
        for _ in stage.each(range(count), "refit"):
            drawn = replace(evidence, weights=next(weights))
            found = {role: rivals for role, rivals in contest.items() if drawn.events(role)}
            for _ in range(2 if fit.cells.frame and len(found) > 1 else 1):  # rivals move too
                found = refit(found, drawn)
            draws.append(estimates_of(fit, winners(found)))
    return Bootstrap(seed, resampled, draws, warnings + stage.warnings)


def _units(cells: Cells) -> tuple[str, list[tuple[Indices, Indices]], list[str]]:
    """What is drawn, for each group its cells and the unit of each, and any warning."""
    doses = np.unique(cells.doses)[::-1]
    members = [np.flatnonzero(cells.doses == x) for x in doses[: _MOST_GROUPS + 1]]
    members = members if len(doses) <= _MOST_GROUPS else [np.arange(len(cells))]
    singly = [(rows, np.arange(len(rows))) for rows in members]
    if cells.lineages is None:
        return "cells", singly, []
    groups = [(rows, np.unique(cells.lineages[rows], return_inverse=True)[1]) for rows in members]
    fewest = min(units.max() + 1 for _, units in groups)
    said = f"A group of cells has only {counted(int(fewest), 'lineage')}"
    if fewest < _FEWEST_LINEAGES:
        doubt = (
            f"{said}, so the bootstrap draws single cells. Sisters are alike, so it is too narrow."
        )
        return "cells", singly, [doubt]
    doubt = f"{said}, and the bootstrap shows the spread between so few only roughly."
    return "lineages", groups, [doubt] if fewest < _FEW_LINEAGES else []


def _weights(
    groups: list[tuple[Indices, Indices]], cells: int, count: int, seed: int
) -> Iterator[Floats]:
    """How often each cell is drawn. The groups take all their draws from one stream, in turn."""
    stream, streams = np.random.default_rng(seed), []
    for _, units in groups:
        streams.append(copy.deepcopy(stream))
        for _ in range(count):
            _times_drawn(units, stream)
    while True:
        weights = np.zeros(cells)
        for (rows, units), own in zip(groups, streams, strict=True):
            weights[rows] = _times_drawn(units, own)[units]
        yield weights


def _times_drawn(units: Indices, stream: np.random.Generator) -> Indices:
    size = units.max() + 1
    return np.bincount(stream.integers(size, size=size), minlength=size)
