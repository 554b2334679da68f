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


def _summation_rule(terms: int) -> Floats:
    """Gauss's rule for the sum of a smooth f(n) over n = 0 … terms − 1.

    Row 0 holds the nodes and row 1 the weights. Row 2 + i, times f at the nodes, is the sum of the
    terms before node i: the F with F(0) = 0 and F(n + 1) − F(n) = f(n), at that node.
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
    partial = np.linalg.solve(differences.T, sums.T).T
    return np.vstack([(t - start) / step, terms * vectors[0] ** 2, partial])


#: How many terms each summation rule covers.
TERMS = np.unique(np.round(16 * 2 ** np.arange(0, 26, 0.5)))
SUMMATION = np.array([_summation_rule(int(terms)) for terms in TERMS])
