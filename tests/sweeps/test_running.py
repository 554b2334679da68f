import json
import math
import os
import pty
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import survres as sr
from survres.clusters.errors import SweepError
from survres.datasets.variables import ALL_OUTPUTS, AT_A_TIME
from survres.model.cases import build_case
from survres.sweeps.tasks import one_thread
from tests.cli.helpers import survres
from tests.sweeps.processes import (
    LAWS,
    SIMULATED,
    assert_same_dataset,
    save,
    small_spec,
    sweep_command,
)


def test_every_parameter_reaches_the_solver_as_it_does_from_python(tmp_path):
    parameters = {
        "family_death": ["gamma", "lognormal"],
        "on_off_ratio": [0.5, 2],
        "cv2_division": [0, 0.2],
        **{"t_on": 0.9, "mean_division": 1.5, "mean_ratio": 0.8, "cv2_death": 0.1, "dose": 0.7},
        **{"weight_death": 0.9, "age": 0.3, "phase": 0.2, "off_mean_division": 1.2},
        **{"off_mean_death": 6, "off_cv2_death": 1},
    }
    data = sr.run_sweep({"parameters": parameters}, tmp_path / "out.zarr")
    assert data["p_surv"].dims == ("family_death", "on_off_ratio", "cv2_division")
    for (family, ratio, cv2), value in data["p_surv"].to_series().items():
        death = {"gamma": sr.Gamma, "lognormal": sr.LogNormal}[family](1.2, 0.1, 0.9)
        drug = sr.Environment(sr.Gamma(1.5, cv2), death, 0.7)
        off = sr.Environment(sr.Gamma(1.2, cv2), sr.Gamma(6, 1))
        exact = sr.solve(sr.on_off(drug, 0.9, 0.9 / ratio, off)).survival(0.3, 0.2)
        assert value == pytest.approx(exact, abs=1e-6)


def test_every_output_is_available_by_name(tmp_path):
    parameters = {**LAWS, "cv2_death": 1, "t_on": 1.5, "cells": 3}
    outputs = [name for name in ALL_OUTPUTS if name not in AT_A_TIME]
    data = sr.run_sweep({"parameters": parameters, "outputs": outputs}, tmp_path / "out.zarr")
    p, schedule = data["p_surv"].item(), build_case(parameters).treatment
    expected = {
        "growth_rate": 1 / 1.8 - 1 / 4,
        "drug_growth_rate": 1 / 1.8 - 1 / 2,
        "nu_division": 2 / 3.8,
        "p_eradicate": (1 - p) ** 3,
        "p_constant_rates": p,
        "p_two_generations": sr.p_generations(schedule, 2),
        "p_first_generation": sr.theory.p_first_generation(schedule),
        "jump": math.exp(-1.5 / 1.8) - math.exp(-3 / 1.8),
    }
    assert {name: data[name].item() for name in expected} == pytest.approx(expected, abs=3e-6)
    assert data["p_simulated"].item() == pytest.approx(p, abs=4 * data["p_simulated_stderr"].item())


def test_a_point_that_fails_is_marked_and_counted_and_the_rest_go_on(tmp_path):
    spec = save({"parameters": {**LAWS, "t_on": 1, "cv2_death": [0.1, 900]}}, tmp_path / "s.yaml")
    outcome = survres("sweep", spec, "-o", tmp_path / "out.zarr")
    data = sr.open_dataset(tmp_path / "out.zarr")
    assert (outcome.code, "2 points, 1 failed" in outcome.err) == (0, True)
    assert data["status"].values.tolist() == [1, 2]
    assert np.isnan(data["p_surv"].values).tolist() == [False, True]


def test_a_points_numbers_do_not_depend_on_its_grid(alone, tmp_path):
    one = {**SIMULATED, "parameters": {**LAWS, "t_on": 1.5, "dose": 2}}
    xr.testing.assert_equal(
        sr.run_sweep(one, tmp_path / "out.zarr"), sr.open_dataset(alone).sel(t_on=1.5, dose=2)
    )


def test_a_worker_that_cannot_see_the_store_says_so(tmp_path, monkeypatch):
    from survres.sweeps import tasks

    monkeypatch.setattr(tasks, "_SIGHT_SECONDS", 0)
    with pytest.raises(SweepError, match="cannot see"):
        tasks.check_worker(tasks.CODE, tmp_path / "elsewhere" / "key" / "run")


def test_plain_xarray_opens_a_labelled_dataset_that_names_no_machine(alone):
    data = xr.open_zarr(alone, consolidated=True, chunks=None)
    assert json.loads((alone / ".zgroup").read_text()) == {"zarr_format": 2}
    assert (data["mean_division"].item(), data.attrs["survres_format"]) == (1.8, 1)
    assert all({"long_name", "units"} <= x.attrs.keys() for x in data.variables.values())
    assert data["status"].attrs["flag_meanings"] == "not_computed solved not_converged"
    text = (alone / ".zmetadata").read_text()
    assert str(alone.parent) not in text
    assert f'"{socket.gethostname()}"' not in text


def test_the_stored_spec_is_enough_to_redo_a_sweep(alone, tmp_path):
    sr.run_sweep(json.loads(sr.open_dataset(alone).attrs["spec"]), tmp_path / "out.zarr")
    xr.testing.assert_equal(sr.open_dataset(tmp_path / "out.zarr"), sr.open_dataset(alone))


def test_another_dataset_or_folder_is_replaced_only_when_told(tmp_path):
    out, mine = tmp_path / "out.zarr", tmp_path / "mine"
    sr.run_sweep(small_spec(), out)
    (mine / "notes").mkdir(parents=True)
    with pytest.raises(sr.InputError, match="different spec"):
        sr.run_sweep(small_spec(tol=1e-4), out)
    with pytest.raises(sr.InputError, match="did not write"):
        sr.run_sweep(small_spec(), mine, overwrite=True)
    assert '"tol": 0.0001' in sr.run_sweep(small_spec(tol=1e-4), out, overwrite=True).attrs["spec"]
    assert (mine / "notes").is_dir()


def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    axes = {name: {"linear": [0.5, 2], "num": 1000} for name in ("t_on", "t_off", "dose")}
    spec = save({"parameters": {**LAWS, **axes}}, tmp_path / "s.yaml")
    estimate = json.loads(
        survres("sweep", spec, "-o", tmp_path / "o.zarr", "--dry-run", "--json").out
    )
    assert (estimate["points"], estimate["core_hours"] > 0) == (10**9, True)
    assert 1e9 < estimate["bytes"] < 18e9
    assert list(tmp_path.iterdir()) == [spec]


def test_a_terminal_gets_a_bar_and_a_log_gets_plain_lines(tmp_path):
    spec, log = save(small_spec(), tmp_path / "s.yaml"), tmp_path / "log"
    screen, terminal = pty.openpty()
    command = sweep_command(spec, "-o", tmp_path / "out.zarr", "--log", log)
    subprocess.run(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "━" in shown
    assert "24 points, 0 failed" in log.read_text()
    assert "\x1b" not in log.read_text()


def test_sweeps_in_threads_of_one_process_give_the_numbers_of_one_alone(alone, tmp_path):
    paths = [tmp_path / f"{number}.zarr" for number in range(3)]
    with ThreadPoolExecutor(len(paths)) as threads:
        list(threads.map(partial(sr.run_sweep, SIMULATED, block_points=4, cores=1), paths))
    for path in paths:
        assert_same_dataset(path, alone)


def test_the_limit_on_blas_threads_holds_until_the_last_block_is_done():
    def limits():
        return {library["num_threads"] for library in threadpool_info()}

    with one_thread(["p_surv"]), threadpool_limits(2):
        first, second = one_thread(["p_surv"]), one_thread(["p_surv"])
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert limits() == {1}
        second.__exit__(None, None, None)
        assert limits() == {2}
