"""Gauss rules of eight points, and the transforms between values and coefficients."""

import numpy as np
from numpy.polynomial import legendre

from survres.model.laws import Floats

NODES, WEIGHTS = (np.ascontiguousarray(part) for part in legendre.leggauss(8))

#: Row k holds the Legendre polynomial P_k at the nodes.
LEGENDRE = np.ascontiguousarray(legendre.legvander(NODES, 7).T)
#: Row k, times the values at the nodes, is the coefficient of P_k.
TO_LEGENDRE = LEGENDRE * WEIGHTS * (np.arange(8)[:, None] + 0.5)
#: Row k holds the coefficient of t^k in each node's Lagrange polynomial.
TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(NODES, increasing=True)))
#: Rows that give the interpolant's value at −1 and at 1.
TO_ENDS = np.ascontiguousarray(legendre.legvander(np.array([-1.0, 1.0]), 7) @ TO_LEGENDRE)
#: The same for a density, from its integrals against the Lagrange polynomials.
TO_END_DENSITIES = TO_ENDS / WEIGHTS
#: Row k holds the integral of node k's Lagrange polynomial, from −1 to each node.
INTEGRATION = np.ascontiguousarray(legendre.legval(NODES, legendre.legint(TO_LEGENDRE, lbnd=-1)))
IDENTITY = np.eye(8)


def _summation_rule(terms: int) -> tuple[Floats, Floats, Floats]:
    """The Gauss rule for the sum of a smooth f(n) over n = 0 … terms − 1.

    The nodes and weights, each of shape (8,), come from the Golub–Welsch method. The third result,
    of shape (8, 8), gives the partial sums F with F(0) = 0 and F(n + 1) − F(n) = f(n). Its row k is
    the contribution of f at node k to F at each node.
    """
    k = np.arange(1, 8)
    couplings = np.sqrt(k**2 * (1 - (k / terms) ** 2) / (4 * k**2 - 1))  # Gram's polynomials
    t, vectors = np.linalg.eigh(np.diag(couplings, 1), "U")
    step, start = 2 / terms, 1 / terms - 1
    # Differences as integrals of the derivative, which do not cancel when the step is tiny.
    slopes = legendre.legder(np.eye(9)[:, 1:])
    inside = t[:, None] + step * (NODES + 1) / 2
    differences = (legendre.legval(inside, slopes) @ WEIGHTS).T * step / 2
    sums = (legendre.legvander(t, 8) - legendre.legvander(start, 8))[:, 1:]
    return (t - start) / step, terms * vectors[0] ** 2, np.linalg.solve(differences.T, sums.T)


#: How many terms each summation rule covers: from twice its own cost, in steps of √2, to 1e9.
SUM_TERMS = np.unique(np.round(16 * 2 ** np.arange(0, 26, 0.5)))
SUM_NODES, SUM_WEIGHTS, SUM_BEFORE = (
    np.array(part) for part in zip(*(_summation_rule(int(n)) for n in SUM_TERMS), strict=True)
)
