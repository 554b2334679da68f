"""The kernels' algorithm in plain NumPy, with dense matrices and no fast path.

It is collocation at Gauss nodes with product integration, as in docs/method.md, for the Volterra
equation of a cell that enters type i at time s:

    pᵢ(s) = πᵢ(s) + Σₑ ∫ kₑ(x; s) · gₑ(s + x) dx        kₑ = fₑ · paceₑ · hₑ(clockₑ) · exp(−H)

It takes smooth laws only, and either drugs that repeat or a count at a finite time. The instants of
kills must be among the edges.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq

import survres as sr
from survres.model.events import kills_among, with_laws

ORDER = 8
NODES, WEIGHTS = legendre.leggauss(ORDER)
#: From a function's values at the nodes to its Legendre coefficients.
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
#: From the same values to the function's integrals from −1 to each node.
INTEGRATION = legendre.legval(NODES, legendre.legint(TO_LEGENDRE, lbnd=-1)).T
#: Pieces halve in length towards birth, where a hazard may be infinite.
NEAR_BIRTH = 2.0 ** -np.arange(50)
NEWTON_STEPS, NEWTON_TOL = 60, 1e-13


@dataclass(frozen=True)
class Equation:
    """A model on a mesh. Panel j runs from `edges[j]` to `edges[j + 1]`.

    If the mesh `repeats`, it is one period. If not, the types in `counting` are counted at its end.
    No life is followed past the age `oldest`, and no piece of one is longer than `piece`.
    """

    model: sr.Model
    edges: np.ndarray
    repeats: bool
    counting: tuple = ()
    counts_cells: bool = False
    oldest: float = 12.0
    piece: float = 0.05

    @property
    def types(self):
        return list(self.model.types)

    @property
    def channels(self):
        """Each event that leaves cells, with its type."""
        types = self.model.types.items()
        return [(name, x) for name, own in types for x in with_laws(own) if x.cells]

    @property
    def times(self):
        """The nodes of every panel, at which p is unknown."""
        return nodes_between(self.edges).ravel()


def nodes_between(edges):
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + NODES) / 2


def integral(rates, half):
    """From rates at the nodes of consecutive pieces, their integral up to each node, and in all."""
    in_each = rates @ WEIGHTS * half[:, 0]
    return (np.cumsum(in_each) - in_each)[:, None] + rates @ INTEGRATION.T * half, in_each.sum()


def hazard(model, event, age, times, half):
    """fₑ·paceₑ·hₑ(clockₑ), for a cell that has lived to `age` without drugs."""

    def levels(response):
        return model.level_of(model.drug_of(response), times)

    pace = event.hazard.pace(levels) * np.ones(times.shape)
    clock = age * event.hazard.pace(0.0) + integral(pace, half)[0]
    return event.hazard.factor(levels) * pace * event.law.hazard(clock)


def killed(model, type, start, ends):
    """The jumps in H from the kills from the time `start` on, and before each of the `ends`."""
    jumps = np.zeros(np.shape(ends))
    for kill in kills_among(model.types[type]):
        instants = model.drugs[model.instants_of(kill)].breaks_between(start, np.max(ends))
        jumps -= np.log1p(-kill.chance) * np.searchsorted(instants, ends)
    return jumps


def cuts(equation, time, age):
    """The ages that cut a life into quadrature pieces, each short and within one panel."""
    edges, period = equation.edges, np.ptp(equation.edges)
    if equation.repeats:
        edges = (edges + period * np.arange(equation.oldest / period + 2)[:, None]).ravel()
    last = equation.oldest if equation.repeats else age + edges[-1] - time
    even, graded = np.arange(age, last, equation.piece), equation.piece * NEAR_BIRTH
    ages = np.concatenate([edges - time + age, even, graded, [age, last]])
    return np.unique(ages[(ages >= age) & (ages <= last)])


def lagrange(equation, times):
    """The panel of each time, and the values there of that panel's eight Lagrange polynomials."""
    edges = equation.edges
    if equation.repeats:
        times = edges[0] + (times - edges[0]) % np.ptp(edges)
    panels = np.clip(np.searchsorted(edges, times, "right") - 1, 0, len(edges) - 2)
    within = 2 * (times - edges[panels]) / np.diff(edges)[panels] - 1
    return panels, legendre.legvander(within, ORDER - 1) @ TO_LEGENDRE


def row(equation, type, time, age=0.0, tilt=0.0):
    """One cell's π, and its product-integration weights on g, by channel and node."""
    bounds, model = cuts(equation, time, age), equation.model
    ages, half = nodes_between(bounds), np.diff(bounds)[:, None] / 2
    times = time + ages - age
    hazards = (hazard(model, x, age, times, half) for x in with_laws(model.types[type]))
    H, whole = integral(sum(hazards, np.zeros(ages.shape)), half)
    H += killed(model, type, time, times)
    whole += killed(model, type, time, times[-1, -1])
    panels, polynomials = lagrange(equation, times.ravel())
    weights = np.zeros((len(equation.channels), len(equation.edges) - 1, ORDER))
    for own, (mother, event) in zip(weights, equation.channels, strict=True):
        if mother == type:
            k = hazard(model, event, age, times, half) * np.exp(-H - tilt * ages)
            np.add.at(own, panels, (k * WEIGHTS * half).reshape(-1, 1) * polynomials)
    counts = equation.repeats or type in equation.counting
    return np.exp(-whole) * counts, weights.ravel()


def assemble(equation, tilt=0.0):
    """The source and the matrix K of p = source + K·g(p): a row for each type at each node."""
    rows = [row(equation, x, time, 0.0, tilt) for x in equation.types for time in equation.times]
    return np.array([source for source, _ in rows]), np.array([weights for _, weights in rows])


def mixing(equation):
    """The matrix that turns p into q: for each channel, the mixture of the types that it leaves."""
    shares = [
        [event.offspring(mother).get(name, 0.0) for name in equation.types]
        for mother, event in equation.channels
    ]
    return np.kron(shares, np.eye(len(equation.times)))


def generating_function(equation, p):
    """The offspring generating function g(p), and its Jacobian matrix."""
    mix = mixing(equation)
    q, cells = mix @ p, np.repeat([x.cells for _, x in equation.channels], len(equation.times))
    overlap = (cells == 2) * (not equation.counts_cells)
    return cells * q - overlap * q**2, (cells - 2 * overlap * q)[:, None] * mix


def groups(equation):
    """Masks of the strongly connected groups of types. Each comes after all that it leads to."""
    names = equation.types
    leads = np.eye(len(names), dtype=bool)
    for mother, event in equation.channels:
        leads[names.index(mother), [names.index(x) for x in event.offspring(mother)]] = True
    leads = np.linalg.matrix_power(leads, len(names))
    fewest_first = np.argsort(leads.sum(axis=1))
    return dict.fromkeys(tuple(leads[type] & leads[:, type]) for type in fewest_first)


def newton(equation, source, matrix):
    """The largest root, by Newton's method from p = 1, one group of types at a time."""
    p = np.ones(len(source))
    for group in groups(equation):
        own = np.repeat(group, len(equation.times))
        for _ in range(NEWTON_STEPS):
            g, slopes = generating_function(equation, p)
            jacobian = np.eye(own.sum()) - matrix[own] @ slopes[:, own]
            step = np.linalg.solve(jacobian, (source + matrix @ g - p)[own])
            p[own] += step
            if np.abs(step).max() <= NEWTON_TOL * np.abs(p[own]).max():
                break
    return p


def panel_errors(equation, matrix, p, weights):
    """Each panel's share of the error in weights·g(p), by the dual-weighted residual.

    The adjoint equation gives the weight of every descendant's events on g. A panel's interpolation
    error is about the size of its last two Legendre coefficients.
    """
    g, slopes = generating_function(equation, p)
    cells = np.linalg.solve(np.eye(len(p)) - (matrix @ slopes).T, slopes.T @ weights)
    events = weights + matrix.T @ cells
    by_panel = (len(equation.channels), -1, ORDER)
    tails = np.abs(g.reshape(by_panel) @ TO_LEGENDRE[-2:].T).sum(axis=2)
    return (tails * np.abs(events).reshape(by_panel).sum(axis=2)).sum(axis=0)


def answer(equation, type, time, age, rtol):
    """One ancestor's value. The costliest panels are halved until its error is below `rtol`."""
    while True:
        source, matrix = assemble(equation)
        p = newton(equation, source, matrix)
        pi, weights = row(equation, type, time, age)
        value = pi + weights @ generating_function(equation, p)[0]
        errors, edges = panel_errors(equation, matrix, p, weights), equation.edges
        if errors.sum() <= rtol * value:
            return value
        costly = errors > rtol * value / len(errors)
        equation = replace(equation, edges=np.union1d(edges, (edges[:-1] + edges[1:])[costly] / 2))


def after_generations(equation, type, time, age, generations):
    """The ancestor's value after this many fixed-point iterations from p = 1."""
    source, matrix = assemble(equation)
    p = np.ones(len(source))
    for _ in range(generations - 1):
        p = source + matrix @ generating_function(equation, p)[0]
    pi, weights = row(equation, type, time, age)
    return pi + weights @ generating_function(equation, p)[0]


def growth_rate(equation, low, high):
    """The λ between two bounds at which K·g′(0), with kₑ·exp(−λx) for kₑ, has spectral radius 1."""
    slopes = generating_function(equation, np.zeros(len(equation.types) * len(equation.times)))[1]

    def log_radius(rate):
        return np.log(np.abs(np.linalg.eigvals(assemble(equation, rate)[1] @ slopes)).max())

    return brentq(log_radius, low, high, xtol=1e-9)
