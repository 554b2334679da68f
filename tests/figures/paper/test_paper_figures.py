"""One figure from a small dataset. The workflow's tests draw them all."""

import numpy as np
import pytest

import survres as sr
from survres.figures.paper import figs1
from tests.cli.helpers import survres
from tests.sweeps.processes import CONSTANT_RATES


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    sr.run_sweep(CONSTANT_RATES, folder / "figS1.zarr")
    return folder


def test_a_map_shows_the_datasets_values_with_the_ratio_along_x(data):
    dataset = sr.open_dataset(data / "figS1.zarr").load()
    mesh = figs1.draw({"figS1": dataset}, {}).axes[0].collections[0]
    expected = dataset["p_constant_rates"].transpose("t_on", "mean_ratio")
    np.testing.assert_array_equal(mesh.get_array(), expected)


def test_a_dataset_that_lacks_what_its_figure_shows_is_refused(tmp_path):
    sr.run_sweep({**CONSTANT_RATES, "outputs": ["p_surv"]}, tmp_path / "figS1.zarr")
    outcome = survres("figure", "figS1", "--data", tmp_path, "-o", tmp_path / "out.png")
    assert (outcome.code, (tmp_path / "out.png").exists()) == (2, False)
    assert "p_constant_rates" in outcome.err
