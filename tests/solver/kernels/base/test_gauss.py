import numpy as np
import pytest

from survres.solver.kernels.base import gauss


@pytest.mark.parametrize("power", range(8))
def test_the_integration_matrix_is_exact_for_the_polynomials_of_a_panel(power):
    exact = (gauss.NODES ** (power + 1) - (-1) ** (power + 1)) / (power + 1)
    assert gauss.NODES**power @ gauss.INTEGRATION == pytest.approx(exact, abs=1e-14)


@pytest.mark.parametrize("rule", [0, 7, len(gauss.SUM_TERMS) - 1])
def test_a_summation_rule_gives_a_geometric_series_and_its_partial_sums(rule):
    terms, nodes = gauss.SUM_TERMS[rule], gauss.SUM_NODES[rule]
    values, first = np.exp(-nodes / terms), -np.expm1(-1 / terms)
    assert values @ gauss.SUM_WEIGHTS[rule] == pytest.approx(-np.expm1(-1) / first, rel=1e-13)
    partial = -np.expm1(-nodes / terms) / first
    assert values @ gauss.SUM_BEFORE[rule] == pytest.approx(partial, abs=1e-9 * terms)
