import shutil

import pytest

import survres as sr
from tests.sweeps.processes import small_spec

TITLE = '=1+1 "quoted" $x^{ <script>alert(1)</script> µ'


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    spec = small_spec(title=TITLE, metadata={"creator": "The test suite", "license": "CC0-1.0"})
    spec["parameters"]["family_death"] = ["gamma", "lognormal"]
    path = tmp_path_factory.mktemp("original") / "a dataset.zarr"
    sr.run_sweep(spec, path, block_points=16)
    return path


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy.zarr")
