"""A verdict follows the data: one sweep is measured as it is, and then with faults put in."""

import pytest

import survres as sr
from survres.claims.table import measure
from survres.datasets.variables import Status
from tests.sweeps.processes import CONSTANT_RATES


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return sr.run_sweep(CONSTANT_RATES, tmp_path_factory.mktemp("claims") / "figS1.zarr").load()


def measured(dataset):
    """The one row that a dataset named figS1 gives."""
    [(claim, words, verdict)] = measure({"figS1": dataset})
    assert claim == "Constant rates give no resonances."
    return words, verdict


def test_a_claim_that_the_data_bear_out_holds(swept):
    words, verdict = measured(swept)
    assert (words.split(".")[0], verdict) == ("0 peaks on 2 curves", "holds")


def test_a_claim_that_the_data_contradict_does_not_hold(swept):
    bumped = swept.copy(deep=True)
    bumped["p_surv"][4, 1] += 0.1
    words, verdict = measured(bumped)
    assert (words.split()[0], verdict) == ("1", "does not hold")


def test_a_claim_is_not_measured_on_points_that_failed(swept):
    failed = swept.copy(deep=True)
    failed["status"][:2, 0] = Status.NOT_CONVERGED
    assert measured(failed) == ("2 points of figS1 did not converge.", "not measured")
