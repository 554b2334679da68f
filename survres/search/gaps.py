"""When a search may name no best: failed regimens could hide it, or no regimen is allowed."""

from collections.abc import Sequence

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.search.assessing import Assessor
from survres.search.bounds import Bounds
from survres.search.constraints import InfeasibleError
from survres.search.landscape import Landscape
from survres.stages import Stage
from survres.words import counted

_MOST_NAMED = 6  # parameters in one message
_MOST_PROBED = 16  # failures, of which more are no longer lone ones
_PROBE = 1e-3  # in a parameter's logarithm: far less than any step of a scan


def could_be_better(landscape: Landscape, failed: Floats, best_cost: float) -> Floats:
    """The failed regimens, but for those that the objective's own arithmetic rules out."""
    aims = landscape.aims
    if aims.is_solved(aims.objective) or not len(failed):
        return failed
    costs = landscape.cost_of(landscape.sides([aims.objective], list(failed.T))[0])
    return np.asarray(failed[costs < best_cost])


def check_lone(assessor: Assessor, bounds: Sequence[Bounds], failed: Floats) -> Floats:
    """Refuse failures that may hide a better regimen. Returns regimens just beside the others.

    A failure is harmless if these can be solved, since they stand in for it. A whole number has no
    such neighbour.
    """
    if not len(failed):
        return failed
    by_name = {x.name: x for x in bounds}
    own = [by_name[name] for name in assessor.landscape.names]
    # Just where lineages start to survive, a sliver of regimens may fail. It counts as one.
    with np.errstate(all="ignore"):  # a window may be held at one length, or be 0
        places = [x.place(y) for x, y in zip(own, failed.T, strict=True)]
        cells = np.nan_to_num(np.array(places).T // (_PROBE / 4))
    failed = failed[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    if len(failed) > _MOST_PROBED or all(x.whole or x.low == x.high for x in own):
        raise unsolved(assessor.landscape, failed)
    steps = np.array([-_PROBE, _PROBE])
    probes = np.array(
        [
            [[y, y] if x.whole else x.moved(y, steps) for x, y in zip(own, regimen, strict=True)]
            for regimen in failed
        ]
    ).transpose(0, 2, 1)
    is_new = (probes != failed[:, None]).any(axis=2)
    has_failed = assessor.has_failed(assessor.of(probes.reshape(-1, len(own))))
    has_failed = has_failed.reshape(is_new.shape)
    # Beyond a limit on the parameters, a model need not be valid.
    is_allowed = assessor.steady_violation(probes.reshape(-1, len(own))).reshape(is_new.shape) == 0
    hides = (has_failed & is_new & is_allowed).any(axis=1) | has_failed.all(axis=1)
    if hides.any():
        raise unsolved(assessor.landscape, failed[hides])
    return np.asarray(probes[~has_failed & is_allowed])


def check_failures(assessor: Assessor, bounds: Sequence[Bounds], best: Floats) -> None:
    """Refuse the `best` of all that was assessed, if a failure may hide a better regimen."""
    cost = assessor.of(best[None]).cost[0] if assessor.is_feasible(best) else np.inf
    check_lone(assessor, bounds, could_be_better(assessor.landscape, assessor.failures(), cost))


def unsolved(landscape: Landscape, failed: Floats) -> ConvergenceError:
    """The error for failed regimens among which the best may be."""
    spans = zip(landscape.names[:_MOST_NAMED], failed.min(0), failed.max(0), strict=False)
    where = " and ".join(
        f"{x} from {low:.4g} to {high:.4g}" if low < high else f"{x} = {low:.4g}"
        for x, low, high in spans
    )
    return ConvergenceError(
        f"{counted(len(failed), 'schedule')} with {where} could not be solved, and the best or the "
        "worst may be among them. Choose bounds that leave them out, or mend the cause. The first "
        f"gives {landscape.failure_at(failed[0].tolist())}"
    )


def infeasible(assessor: Assessor, stage: Stage) -> InfeasibleError:
    """The error that names a constraint which nothing met, or else those that clash."""
    tried, aims = assessor.tried, assessor.landscape.aims
    outcomes = assessor.of(tried)
    holds, misses = (
        assessor.holds(outcomes),
        np.nan_to_num(abs(assessor.slack(outcomes)), nan=np.inf),
    )
    misses[holds] = 0.0
    owned = {x: [y == x for y in assessor.comparisons] for x in aims.constraints}
    is_allowed = holds[:, ~assessor.is_solved].all(axis=1)
    met = {x: holds[:, columns].all(axis=1) for x, columns in owned.items()}
    if is_allowed.any():  # so that a limit on a result is judged within those on the parameters
        met = {x: is_met & is_allowed for x, is_met in met.items()}
    hurried = " It was stopped early, so first raise --max-seconds." * stage.is_over
    share = assessor.landscape.samples.over
    whom = "" if isinstance(share, str) else f" in {100 * share:g}% of the samples"
    for constraint in (x for x, is_met in met.items() if not is_met.any()):
        columns = np.flatnonzero(owned[constraint])
        worst = np.where(is_allowed | ~is_allowed.any(), misses[:, columns].max(axis=1), np.inf)
        row = int(worst.argmin())
        column = columns[misses[row, columns].argmax()]
        sides = zip(constraint.sides, outcomes[1:3], strict=True)
        nearest = " and ".join(f"{x.text} = {y[row, column]:.4g}" for x, y in sides if x.names)
        others = [repr(x.text) for x in aims.on_parameters if is_allowed.any()]
        under = f" and under {' and '.join(others)}" * bool(others)
        return InfeasibleError(
            f"The search has found no regimen within the bounds{under} that meets "
            f"{constraint.text!r}{whom}. The nearest has {nearest}. Relax that constraint, or "
            f"widen the bounds.{hurried}"
        )
    clashing = list(met)
    for constraint in list(met):  # one that the clash does not need is not named
        rest = [x for x in clashing if x != constraint]
        clashing = clashing if np.all([met[x] for x in rest], axis=0).any() else rest
    listed = " and ".join(repr(x.text) for x in clashing)
    return InfeasibleError(
        f"The search has found no regimen that meets {listed} together{whom}, though each can be "
        f"met. Relax one of them, or widen the bounds.{hurried}"
    )
