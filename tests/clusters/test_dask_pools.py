import pytest
from distributed import Client, LocalCluster

import survres as sr
from survres.clusters.errors import SweepError
from tests.sweeps.processes import SIMULATED, assert_same_dataset


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster, set_as_default=False) as c,
    ):
        yield c


def test_local_workers_give_the_numbers_of_one_process(alone, tmp_path):
    sr.run_sweep(SIMULATED, tmp_path / "out.zarr", workers=2, block_points=4)
    assert_same_dataset(tmp_path / "out.zarr", alone)


@pytest.mark.parametrize("by_address", [False, True])
def test_an_existing_scheduler_gives_the_same_numbers(alone, client, tmp_path, by_address):
    given = client.scheduler.address if by_address else client
    sr.run_sweep(SIMULATED, tmp_path / "out.zarr", client=given, block_points=4)
    assert_same_dataset(tmp_path / "out.zarr", alone)
    assert client.submit(abs, -1).result() == 1


def test_workers_with_other_code_are_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr("survres.sweeps.run.CODE", {"survres": "an older one"})
    with pytest.raises(SweepError, match="other code"):
        sr.run_sweep(SIMULATED, tmp_path / "out.zarr", client=client)
