"""m(s), the chance that a cell born at the phase s divides at its fixed age, over a whole cycle."""

import math
from typing import NamedTuple

import numpy as np

from survres.model.laws import TIE, Floats
from survres.solver.kernels.adaptive import HAZARD_ROUNDING, ROW_ERROR
from survres.solver.kernels.gauss import NODES, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.records import ANCESTOR, Records, Timeline
from survres.solver.kernels.single import LOG_LEAST_MASS, lives
from survres.solver.kernels.tilted import LOG_NOTHING

_PHASE_GRID = 64  # Gauss rules in a cycle, besides those between its breaks
_LEAST_WIDTH = 10 * TIE  # of the period: a narrower range of phases is a tie
_MOST_RULES = 100_000  # Gauss rules at a time
_SLIVER = 1e-4  # of the period: a shorter rule may be less exact, so that halving ends at a cusp


class LogMass(NamedTuple):
    """The mean of log m(s) over all phases, the error of that, and its total variation."""

    mean: float
    error: float
    variation: float


def lives_from(
    line: Timeline, times: Floats, age: float, generations: int, log_least: float = LOG_LEAST_MASS
) -> tuple[Records, Floats]:
    """As `lives`, for cells of one age."""
    cells = np.zeros(len(times), ANCESTOR)
    cells["time"], cells["age"] = times, age
    found, masses = lives(line, cells, 0.0, generations, log_least)
    return found, masses[..., 0]


def breaks(line: Timeline) -> Floats:
    """The phases at which m(s) may change abruptly, and a grid between them."""
    ages = np.unique([0.0, *line.events["mean"]])
    marks = ((line.bounds[:-1, None] - ages) % line.period).ravel()
    return np.unique(np.concatenate([marks, np.linspace(0, line.period, _PHASE_GRID + 1)]))


def mean_log_mass(line: Timeline, tol: float) -> LogMass:
    """Rules are halved until they are smooth. The mean is −∞ if no cell divides at some phase."""
    edges = breaks(line)
    wide = np.diff(edges) > _LEAST_WIDTH * line.period
    starts, lengths, total, error, seen = edges[:-1][wide], np.diff(edges)[wide], 0.0, 0.0, []
    while len(starts):
        phases = starts[:, None] + lengths[:, None] * (1 + NODES) / 2
        found = lives_from(line, phases.ravel() % line.period, 0.0, 1, LOG_NOTHING)[0]
        if (found["wait"] == 0).any():
            return LogMass(-math.inf, 0.0, math.inf)
        logs, shares = found["log_fixed_mass"].reshape(phases.shape), lengths / line.period
        tails = np.abs((logs - logs[:, :1]) @ TO_LEGENDRE[-2:].T).sum(axis=1)
        noise = HAZARD_ROUNDING * np.abs(logs).max(axis=1, initial=0.0) + ROW_ERROR * line.accuracy
        done = tails <= np.maximum(tol * np.maximum(_SLIVER / shares, 1), len(NODES) * noise)
        done |= (shares < _LEAST_WIDTH) | (len(starts) > _MOST_RULES)
        total += float((shares * (logs @ WEIGHTS) / 2)[done].sum())
        error += float((shares * tails)[done].sum())
        seen.append([phases[done].ravel(), logs[done].ravel()])
        lengths = np.tile(lengths[~done] / 2, 2)
        starts = np.concatenate([starts[~done], starts[~done] + lengths[: len(lengths) // 2]])
    phases, logs = np.hstack(seen)
    logs = logs[phases.argsort()]
    return LogMass(total, error, float(np.abs(logs - np.roll(logs, 1)).sum()))
