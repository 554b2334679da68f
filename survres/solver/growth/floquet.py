"""One group's Floquet exponent, by Newton's method on the logarithms of its reproductive values.

Under a lethal drug those values span far more than floating point holds. Their logarithms y do not,
and they solve y = F(y, λ), which `log_values` evaluates. F is convex, so Newton's λ rises to the
root. The mesh is first refined until polynomials roughly resolve y everywhere, since the dominant
line of descent might run anywhere. Then it is refined by the dual-weighted residual, with the
Perron vector from `eigenvector` as the weight.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.model.laws import Floats
from survres.solver.growth import log_values
from survres.solver.growth.eigenvector import PerronVector, perron_vector
from survres.solver.growth.log_values import Flags, Image
from survres.solver.growth.rate import FAILED, NO_RATE, Rate, allowed
from survres.solver.growth.regrowth import Regrowth
from survres.solver.kernels.adaptive import HAZARD_ROUNDING, ROW_ERROR
from survres.solver.kernels.base.records import Indices
from survres.solver.kernels.base.simd import WIDTH
from survres.solver.kernels.growth_rows import cut_edges, mesh_error
from survres.solver.problem.timeline import Problem

_MOST_STEPS, _MOST_POINTS = 400, 400_000
_MOST_WORK = 200_000_000  # pieces of quadrature in all, which take about a quarter of a minute

# A slot is rough if its interpolation error is above this. Above the second number, it is cut in 4.
_ROUGH, _VERY_ROUGH = 0.5, 4.0
_MOST_GENERATIONS = 20  # on one panel: with more, it would be decoupled from the next panel
_SHORTEST_PANEL = 1e-7  # of the period: where a value falls to 0, its log is rough on any panel
_STEPS_A_MESH = 8  # after which a mesh is refined, even if Newton's method has not converged
# Synchronous divisions carry oscillations back through a long segment, and each refinement reveals
# only the next few. So after this many steps, refinement extends further back, by this share of the
# marked panel's distance from the segment's end.
_STEPS_TO_EXTEND, _EXTENSION = 20, 0.25

_MESH_SHARE, _NEWTON_SHARE = 0.25, 0.1  # of the error that is aimed for
_FAST = 100.0  # up to this rate per cell cycle, the error aimed for does not grow with the rate
_LOG_ROUNDING = 1e-15  # relative, in the few sums that make a row's logarithms
_HORIZON = 10.0  # times the longest mean age: a bound on the curvature of F in λ, over its slope
_LEAST_RADIUS, _RADIUS = 100.0, 10.0  # the trust region: this much, plus this many times y's range

_SHARE_LEFT = 1 / 16  # towards the abscissa of convergence, a step goes all but this of the way
# Rates per cell cycle. Where the abscissa is 0, lives at that rate may be too long to integrate. So
# the search starts at the first rate, and goes to 0 only from below the second.
_FIRST_RATE, _NEARLY_ZERO = 0.3, 1e-3


class _Step(NamedTuple):
    """A Newton step: the next `rate`, its `change`, and the change in y (`logs`).

    `shortfall` is how far the lower limits on λ have kept the rate above Newton's own.
    """

    rate: float
    change: float
    shortfall: float
    logs: Floats


class _Errors(NamedTuple):
    """The parts of λ's error after a step, their `goal`, and the `cuts` that the mesh needs."""

    rows: float
    newton: float
    mesh: float
    goal: float
    cuts: Indices


class _Search:
    """The state of the iteration: the latest y and λ, on the latest mesh."""

    def __init__(
        self,
        problem: Problem,
        regrowth: Regrowth,
        life: float,
        lowest: float,
        floor: float,
        tol: float,
    ):
        self._problem, self._line, self._network = problem, problem.line, problem.network
        self._regrowth, self._life, self._lowest, self._tol = regrowth, life, lowest, tol
        self._floor, self._rate = floor, max(floor, 0.0 if lowest else _FIRST_RATE / life)
        self._interpolated = ~self._network.channels["restarts"][:, None]
        edges = cut_edges(self._line, np.zeros(0), np.zeros(0, np.int64))
        self._use(edges, np.zeros((len(self._line.types), len(edges) - 1, log_values.POINTS)))

    def _use(self, edges: Floats, logs: Floats) -> None:
        self._edges, self._logs, self._steps_here = edges, logs, 0
        self._lengths = log_values.lengths_of(edges)
        self._rough = np.zeros((len(self._network.channels), len(edges) - 1), bool)

    def _misfits(self, logs: Floats) -> log_values.Misfits:
        """The error indicators of ψ. Restart channels read it only at a node, and so have none."""
        values = log_values.log_offspring_values(self._network, logs)
        return log_values.misfits(
            self._line, self._edges, np.where(self._interpolated[..., None], values, 0.0)
        )

    def run(self) -> Rate:
        """Iterate to the rate. If a limit is met, the last rate within the tolerance serves."""
        work, best = 0, FAILED
        for count in range(_MOST_STEPS):
            if work > _MOST_WORK or self._logs.size > _MOST_POINTS:
                break
            self._rough |= self._misfits(self._logs).sizes > _ROUGH
            margin = self._regrowth.margin(self._rate)
            image = log_values.image_of(
                self._problem, self._edges, self._logs, self._rough, self._rate, margin
            )
            if image is None:
                break
            work, is_zero = work + image.work, image.logs == -math.inf
            if is_zero.all():
                return NO_RATE
            if (self._logs[is_zero] > -math.inf).any():
                self._logs[is_zero] = -math.inf
                continue
            found, is_final = self._advance(image, extends=count > _STEPS_TO_EXTEND)
            if is_final:
                return found
            best = found if found.error <= allowed(self._tol, self._life, found.value) else best
        return best

    def _advance(self, image: Image, extends: bool) -> tuple[Rate, bool]:
        """Take a step, and refine the mesh if due. Returns the rate, and whether to stop."""
        live, misfits = self._logs > -math.inf, self._misfits(image.logs)
        gains = np.subtract(image.logs, self._logs, out=np.zeros(live.shape), where=live)
        ages = image.ages.max(axis=(0, 2))
        too_long = (self._lengths > _MOST_GENERATIONS * ages) & (ages > 0)
        worst = float(misfits.sizes.max())
        self._rough |= (misfits.sizes > _ROUGH) | (too_long & self._interpolated)
        all_decline = gains[live].max() + 2 * worst + self._tol < 0  # whatever the mesh hides
        if self._rate == self._floor and all_decline and not too_long.any():
            return NO_RATE, True
        chain = image.shares @ log_values.offspring_jacobian(self._network, self._logs, self._rough)
        if (perron := perron_vector(chain, gains, image.ages, live)) is None:
            return FAILED, True
        perron = perron._replace(age=max(perron.age, float(image.ages[live].min())))
        step = self._step(perron)
        errors = self._errors(image, misfits, perron, step)
        unresolved = self._rough.any(axis=0) & (self._lengths > _SHORTEST_PANEL * self._line.period)
        # Where y would still rise by much, another line of descent may be about to dominate.
        is_near_root = not unresolved.any() and step.logs.max() < 1
        found, is_final = self._result(step, errors) if is_near_root else (FAILED, False)
        residual = float(np.abs(gains - perron.gain)[live].max())
        self._take(step, residual)
        if unresolved.any():
            pieces = np.where(misfits.sizes.max(axis=0) > _VERY_ROUGH, 4, 2)
            cuts, is_ready = np.where(unresolved, pieces, 1), residual < max(worst, 1.0)
        else:
            cuts, is_ready = errors.cuts, errors.newton < errors.mesh
        if not is_final and (is_ready or self._steps_here >= _STEPS_A_MESH):
            self._cut(self._extended(cuts, ages) if extends else cuts, too_long)
        return found, is_final

    def _step(self, perron: PerronVector) -> _Step:
        wanted = self._rate + perron.gain / perron.age
        least = self._rate - (self._rate - self._lowest) * (1 - _SHARE_LEFT)
        if self._lowest == 0 and least * self._life < _NEARLY_ZERO:
            least = 0.0
        rate = max(wanted, least, self._floor)
        change = rate - self._rate
        return _Step(rate, change, rate - wanted, perron.for_gain - change * perron.for_age)

    def _errors(
        self, image: Image, misfits: log_values.Misfits, perron: PerronVector, step: _Step
    ) -> _Errors:
        """An error in F, averaged with the Perron vector, changes λ by that over the mean age."""
        visits, age = np.abs(perron.visits), perron.age
        noise = ROW_ERROR * self._line.accuracy + _LOG_ROUNDING * image.reach
        rows = visits.sum() * (noise / age + HAZARD_ROUNDING * abs(self._rate))
        distance = self._rate - self._lowest
        horizon = _HORIZON * (image.ages.max() + (1 / distance if distance else 0.0))
        newton = abs(step.change) * min(abs(step.change) * horizon, 1.0)
        newton += (visits * step.logs**2).sum() / age
        goal = allowed(self._tol, self._life, step.rate / _FAST)
        goal = max(goal, rows / _MESH_SHARE, _NEWTON_SHARE * step.shortfall)
        events = perron.visits.ravel() @ image.shares
        extra = np.abs(events).reshape(*self._rough.shape, WIDTH).sum(axis=2) * self._rough
        extra = extra.sum(axis=0) + (visits.sum(axis=2) * image.borrowed.any(axis=2)).sum(axis=0)
        known = misfits.shapes.ravel(), misfits.mismatches.ravel(), events, extra
        mesh, cuts = mesh_error(self._line, self._edges, *known, _MESH_SHARE * goal * age)
        cuts = cuts if mesh / age > _MESH_SHARE * goal else np.ones_like(cuts)
        return _Errors(float(rows), float(newton), mesh / age, float(goal), cuts)

    def _result(self, step: _Step, errors: _Errors) -> tuple[Rate, bool]:
        error = errors.rows + errors.newton + errors.mesh
        is_final = errors.mesh <= _MESH_SHARE * errors.goal
        is_final &= errors.newton <= _NEWTON_SHARE * errors.goal
        if step.shortfall <= _NEWTON_SHARE * errors.goal:
            return Rate(float(step.rate), float(error + step.shortfall)), is_final
        return (NO_RATE, True) if is_final and self._rate == self._floor else (FAILED, False)

    def _take(self, step: _Step, residual: float) -> None:
        """Apply a step within the trust region, since it is unbounded for a reducible chain."""
        radius = _LEAST_RADIUS + _RADIUS * (np.ptp(self._logs[self._logs > -math.inf]) + residual)
        self._logs = self._logs + np.clip(step.logs, -radius, radius)
        self._logs -= self._logs.max()
        self._rate, self._steps_here = step.rate, self._steps_here + 1

    def _extended(self, cuts: Indices, ages: Floats) -> Indices:
        """The cuts, and more in the longer panels before them that could hide an oscillation."""
        edges, lengths, bounds = self._edges, self._lengths, self._line.bounds
        if not len(marked := np.flatnonzero(cuts != 1)):
            return cuts
        following = marked[np.searchsorted(marked[:-1], np.arange(len(cuts)))]
        gaps, starts = edges[following] - edges[1:], edges[following]
        to_bound = bounds[np.searchsorted(bounds, starts, "right")] - starts
        is_near = (cuts == 1) & (gaps >= 0) & (gaps < _EXTENSION * to_bound)
        return np.where(is_near & (lengths > np.maximum(lengths[following], ages / 2)), 2, cuts)

    def _cut(self, cuts: Indices, too_long: Flags) -> None:
        line, edges, logs = self._line, self._edges, self._logs
        if (cuts != 1).any() and len(finer := cut_edges(line, edges, cuts)) > len(edges):
            rough = (log_values.misfits(line, edges, logs).sizes > _ROUGH) | too_long
            self._use(finer, log_values.prolonged(line, edges, finer, logs, rough))


def rate_of(
    problem: Problem, regrowth: Regrowth, life: float, lowest: float, floor: float, tol: float
) -> Rate:
    """The rate of a problem whose types are one group, and whose cell cycle is `life`.

    It is NO_RATE if there is none above `floor`, which is no less than the abscissa `lowest`.
    """
    return _Search(problem, regrowth, life, lowest, floor, tol).run()
