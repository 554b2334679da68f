import json

import pytest
from distributed import Client, LocalCluster

import survres as sr
from survres.clusters.errors import SweepError
from survres.clusters.local_workers import local_pool
from tests.cli.helpers import survres
from tests.search.searching import gunnarsson
from tests.sweeps.processes import LAWS, SIMULATED, assert_same_dataset, save

pytestmark = pytest.mark.slow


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


def search(folder, client=None):
    cluster = ["--cluster", json.dumps({"address": client.scheduler.address})] if client else []
    spec = save({"parameters": LAWS}, folder / "spec.yaml")
    return survres("optimize", spec, "--t-on", 1, 1.1, "--t-off", 1, 1, "--json", *cluster)


def test_a_search_refines_on_workers_only_where_that_pays_and_finds_the_same(
    client, tmp_path, monkeypatch
):
    def tasks_done():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1]

    here, before = json.loads(search(tmp_path).out), tasks_done()
    monkeypatch.setattr("survres.sweeps.loose._WORTH_SENDING_SECONDS", 1e9)
    assert json.loads(search(tmp_path, client).out) == here
    for_the_scan = tasks_done() - before
    monkeypatch.setattr("survres.sweeps.loose._WORTH_SENDING_SECONDS", 1e-9)
    assert json.loads(search(tmp_path, client).out) == here
    assert 0 < 2 * for_the_scan < tasks_done() - before


def test_a_search_without_a_scan_starts_workers_once_it_proves_long(monkeypatch):
    def best():
        settings = {"vary_each": {"drug": (0, 10)}, "max_points": 100, "progress": False}
        return sr.optimize(gunnarsson(60, 30), **settings).best

    def recorded(*arguments):
        pools.append(arguments)
        return local_pool(*arguments)

    here, pools = best(), []
    monkeypatch.setattr("survres.clusters.local_workers.local_pool", recorded)
    monkeypatch.setattr("survres.clusters.placement.usable_cores", lambda: 2)
    for name in ("clusters.placement.SMALL_SECONDS", "sweeps.loose.SMALL_SECONDS"):
        monkeypatch.setattr(f"survres.{name}", 1e-9)
    monkeypatch.setattr("survres.sweeps.loose._WORTH_SENDING_SECONDS", 1e-9)
    assert (best(), len(pools)) == (here, 1)


def test_a_search_refuses_workers_with_other_code(client, tmp_path, monkeypatch):
    monkeypatch.setattr("survres.sweeps.loose.CODE", {"survres": "an older one"})
    outcome = search(tmp_path, client)
    assert (outcome.code, "other code" in outcome.err) == (1, True)


def test_workers_with_other_code_are_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr("survres.sweeps.run.CODE", {"survres": "an older one"})
    with pytest.raises(SweepError, match="other code"):
        sr.run_sweep(SIMULATED, tmp_path / "out.zarr", client=client)
