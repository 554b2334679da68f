"""The logarithm of a newborn's reproductive value on a mesh, and its image under one generation.

For a cell of type i that is born at time s, that logarithm is yᵢ(s). For an event, ψ is the
logarithm of the summed values of its offspring. `kernels/growth_rows` gives F, which must equal y.

y has the shape (types, panels, 10) and ψ the shape (channels, panels, 10). A panel's ten points are
its eight nodes and a probe just inside each end. ψ is the interpolant through the nodes, except on
a slot that is marked as `rough`. A polynomial could overshoot there by thousands, so ψ is the
straight line between the probes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from survres.model.laws import TIE, Floats
from survres.solver.driver import cells_of
from survres.solver.kernels.base.gauss import NODES, TO_ENDS, TO_LEGENDRE, TO_POWERS
from survres.solver.kernels.base.polynomials import LOG_NEVER
from survres.solver.kernels.base.records import (
    FIXED_AGE,
    Indices,
    Network,
    Timeline,
)
from survres.solver.kernels.base.simd import WIDTH
from survres.solver.kernels.growth_rows import tilted_rows
from survres.solver.problem.timeline import Problem

Flags = NDArray[np.bool_]

POINTS = WIDTH + 2
#: These map a slot's ten values to ψ at the nodes: for the polynomial, and for the straight line.
_CURVED = np.eye(WIDTH, POINTS)
_STRAIGHT = np.column_stack([np.zeros((WIDTH, WIDTH)), (1 - NODES) / 2, (1 + NODES) / 2])
_MOST_DENSE = 300  # rows or columns: for more, sparse matrices are quicker
_INSET = 8 * TIE  # of a probe, so that no fixed age takes it for the edge
_MOST_INSET = 0.005  # of the panel, which keeps a probe outside the nodes
#: Rows that give a polynomial's slope at each end, inwards, over the length of its panel.
_INWARD_SLOPES = (
    np.array([[2], [-2]]) * polynomial.polyval([-1, 1], polynomial.polyder(TO_POWERS)).T
)
#: The powers of the places at which a polynomial's largest value is sought.
_SAMPLED_POWERS = polynomial.polyvander(np.cos(np.linspace(0, np.pi, 4 * WIDTH)), WIDTH - 1).T


class Image(NamedTuple):
    """F(y, λ) and its derivatives.

    `logs` is F and `ages` is −∂F/∂λ, both shaped like y. `shares` is the matrix ∂F/∂ψ, for ψ at the
    nodes. A point whose value is 0, on a panel where others are not, is `borrowed`: it takes the
    row of the largest of them. `reach` is the largest magnitude of the rows' logarithms, which sets
    their rounding error, and `work` counts their quadrature pieces.
    """

    logs: Floats
    ages: Floats
    shares: Any
    borrowed: Flags
    reach: float
    work: int


def log_offspring_values(network: Network, logs: Floats) -> Floats:
    """ψ for each channel, from y for each type."""
    channels, targets = network.channels, network.targets
    terms = logs[targets["type"]] + np.log(targets["share"])[:, None, None]
    is_mixed = len(targets) > len(channels)
    sums = np.logaddexp.reduceat(terms, channels["first_target"]) if is_mixed else terms
    return sums + np.log(channels["cells"])[:, None, None]


def _matrix(blocks: Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    """The matrix with these blocks, at distinct positions that are counted in blocks.

    It is dense if it is small, since SciPy's sparse arrays then take longer to make than to use.
    """
    _, height, width = blocks.shape
    if max(shape) <= _MOST_DENSE:
        dense = np.zeros((shape[0] // height, height, shape[1] // width, width))
        dense[rows, :, columns] = blocks
        return dense.reshape(shape)
    from scipy.sparse import bsr_array

    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(shape[0] // height + 1))
    return bsr_array((blocks[order], columns[order], starts), shape=shape).tocsr()


def offspring_jacobian(network: Network, logs: Floats, rough: Flags) -> Any:
    """The matrix of ∂ψ/∂y, for ψ at the nodes."""
    channels, targets, panels = network.channels, network.targets, logs.shape[1]
    owners = np.repeat(np.arange(len(channels)), channels["end_target"] - channels["first_target"])
    sums = np.maximum(log_offspring_values(network, logs), LOG_NEVER)[owners]
    ratios = np.exp(logs[targets["type"]] - sums)
    ratios *= (targets["share"] * channels["cells"][owners])[:, None, None]
    blocks = np.where(rough[owners, :, None, None], _STRAIGHT, _CURVED) * ratios[:, :, None]
    slots, columns = (
        (x[:, None] * panels + np.arange(panels)).ravel() for x in (owners, targets["type"])
    )
    shape = WIDTH * rough.size, logs.size
    return _matrix(blocks.reshape(-1, WIDTH, POINTS), slots, columns, shape)


def _centred(logs: Floats) -> tuple[Floats, Floats]:
    """Each panel's largest value, and the differences from it, whose sums keep their digits.

    A panel without any value has LOG_NEVER, and differences of 0.
    """
    tops = np.maximum(logs.max(axis=-1, keepdims=True), LOG_NEVER)
    return tops, np.where(logs > -math.inf, logs - tops, 0.0)


def _at_nodes(differences: Floats, rough: Flags) -> Floats:
    return np.where(rough[..., None], differences @ _STRAIGHT.T, differences[..., :WIDTH])


def lengths_of(edges: Floats) -> Floats:
    """The panels' lengths. An infinite one has 0, since y is constant there."""
    return np.where(edges[1:] < math.inf, edges[1:] - edges[:-1], 0.0)


def _insets(line: Timeline, edges: Floats) -> Floats:
    """How far each panel's probes are from its ends, as a share of its length."""
    oldest = line.events["mean"][line.events["table"] == FIXED_AGE].max(initial=line.period)
    return np.minimum(_INSET * oldest / np.diff(edges), _MOST_INSET)[:, None]


def times_of(line: Timeline, edges: Floats) -> Floats:
    """The times of each panel's points. On an infinite panel all are at its start."""
    lengths, insets = lengths_of(edges)[:, None], _insets(line, edges)
    nodes = np.broadcast_to((NODES + 1) / 2, (len(insets), WIDTH))
    return edges[:-1, None] + lengths * np.hstack([nodes, insets, 1 - insets])


def prolonged(line: Timeline, edges: Floats, finer: Floats, logs: Floats, rough: Flags) -> Floats:
    """Interpolate y on to the `finer` edges. Here `rough` has the shape (types, panels)."""
    parents = np.searchsorted(edges, finer[:-1], "right") - 1
    t = 2 * (times_of(line, finer) - edges[parents, None]) / np.diff(edges)[parents, None] - 1
    kept, is_whole = logs[:, parents], np.diff(finer) == np.diff(edges)[parents]
    tops, differences = _centred(kept)
    powers = _at_nodes(differences, rough[:, parents]) @ TO_POWERS.T
    values = tops + polynomial.polyval(t, np.moveaxis(powers, 2, 0)[..., None], tensor=False)
    return np.where(is_whole[:, None] | (kept == -math.inf), kept, values)


def _log_weights(
    network: Network, logs: Floats, rough: Flags, margin: float
) -> tuple[Floats, float]:
    """The coefficients of ψ less a constant, and that constant.

    A row stops once even the largest ψ would leave its masses too small. The constant includes the
    `margin` by which they could grow again.
    """
    tops, differences = _centred(log_offspring_values(network, logs))
    log_weights = _at_nodes(differences, rough) @ TO_POWERS.T
    log_weights[..., 0] += tops[..., 0]
    highest = float((log_weights @ _SAMPLED_POWERS).max() + margin)
    log_weights[..., 0] -= highest
    return log_weights, highest


def image_of(
    problem: Problem, edges: Floats, logs: Floats, rough: Flags, rate: float, margin: float
) -> Image | None:
    """F for these y and this λ, or None if the limits on work or age were met.

    `margin` is that of `regrowth`.
    """
    log_weights, highest = _log_weights(problem.network, logs, rough, margin)
    cells = cells_of(np.arange(len(logs))[:, None, None], times_of(problem.line, edges), 0.0)
    rows = tilted_rows(
        problem.line, edges, cells, logs.ravel() - highest, log_weights.ravel(), rate
    )
    if rows.work < 0:
        return None
    found, count = rows.logs.reshape(logs.shape), rows.starts[-1]
    points = np.repeat(np.arange(logs.size), np.diff(rows.starts))
    blocks = rows.shares[: WIDTH * count].reshape(count, 1, WIDTH)
    shares = _matrix(blocks, points, rows.slots[:count], (logs.size, log_weights.size))
    ages = rows.ages.reshape(logs.shape)
    live = found > -math.inf
    if (borrowed := ~live & live.any(axis=2, keepdims=True)).any():
        own = np.arange(logs.size).reshape(logs.shape)
        best = own[..., :1] + found.argmax(axis=2, keepdims=True)
        chosen = np.where(borrowed, best, own)
        found, ages, shares = rows.logs[chosen], rows.ages[chosen], shares[chosen.ravel()]
    reach = float(np.abs(found[live]).max(initial=0.0))
    return Image(found + highest, ages, shares, borrowed, reach, rows.work)


class Misfits(NamedTuple):
    """Error indicators for the interpolation of some logarithms, by slot.

    `shapes` holds their values at the nodes, up to a constant. `mismatches` is the larger error at
    the two probes, and `sizes` adds the last two Legendre coefficients to it.
    """

    shapes: Floats
    mismatches: Floats
    sizes: Floats


def misfits(line: Timeline, edges: Floats, logs: Floats) -> Misfits:
    """The error indicators of y or of ψ."""
    differences = _centred(logs)[1]
    shapes = np.ascontiguousarray(differences[..., :WIDTH])
    at_probes = shapes @ TO_ENDS.T + shapes @ _INWARD_SLOPES.T * _insets(line, edges)
    mismatches = np.abs(differences[..., WIDTH:] - at_probes).max(axis=2)
    return Misfits(shapes, mismatches, mismatches + np.abs(shapes @ TO_LEGENDRE[-2:].T).sum(axis=2))
