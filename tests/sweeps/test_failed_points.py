"""An exception at one point marks that point alone, and its reason is never lost."""

import csv
import errno
import getpass
import json
import shutil
import socket
from importlib import import_module

import numpy as np
import pyarrow.parquet
import pytest
import xarray as xr

import survres as sr
from survres.datasets.work import partial_path
from survres.evaluation.isolation import reason_for
from survres.solver.batch.queries import QueryBatch
from survres.sweeps.failures import FAILURES, MOST_LISTED
from tests.cli.helpers import survres
from tests.specs.models import birth_and_death, dormancy
from tests.sweeps.processes import LAWS, assert_same_dataset, save

WINDOWS = {"parameters": {"t_on": {"linear": [1, 20], "num": 20}, **LAWS}}
COUNTS = birth_and_death(["mean_cells", "p_relapse"], d=[0.2, 0.5], time=[1, 2, 3], cells=[1, 5])
HOPELESS = {"parameters": {**LAWS, "t_on": [1, 2], "cv2_death": 900}}


def inject(monkeypatch, target, fault):
    """Have a function raise whatever `fault` makes of its arguments. Returns its calls."""
    owner, name = target
    owner, calls = import_module(owner) if isinstance(owner, str) else owner, []
    real = getattr(owner, name)

    def faulty(*arguments, **options):
        calls.append(arguments)
        if error := fault(*arguments):
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, faulty)
    return calls


def at_windows(errors):
    def fault(*arguments):
        columns = next(x for x in arguments if isinstance(x, dict))
        return next(filter(None, map(errors.get, np.ravel(columns["t_on"]))), None)

    return fault


SOLVER = ("survres.solver.batch.on_off", "solve_together")


def failures(data):
    return json.loads(data.attrs[FAILURES])


def assert_only_these_fail(data, sound, failed):
    failed = failed.broadcast_like(data["status"]).transpose(*data["status"].dims)
    assert np.array_equal(data["status"], 1 + failed)
    assert np.array_equal(data["failure"] > 0, failed)
    xr.testing.assert_equal(data.drop_vars("failure").where(~failed), sound.where(~failed))


@pytest.mark.parametrize(
    "target",
    [
        SOLVER,
        ("survres.theory.points", "approximate"),
        ("survres.evaluation.points", "simulate_point"),
    ],
    ids=lambda target: target[1],
)
def test_an_exception_in_the_papers_model_marks_its_point_alone(target, tmp_path, monkeypatch):
    spec = WINDOWS | {"outputs": ["p_first_cell", "p_simulated"], "lineages": 20}
    sound = sr.run_sweep(spec, tmp_path / "sound.zarr")
    inject(monkeypatch, target, at_windows({7: IndexError("index 7"), 12: IndexError("index 12")}))
    data = sr.run_sweep(spec, tmp_path / "out.zarr")
    assert_only_these_fail(data, sound, data["t_on"].isin([7, 12]))
    assert failures(data) == [
        {"type": "IndexError", "message": "index 7", "points": 2, "example": {"t_on": 7}}
    ]
    assert (FAILURES in sound.attrs, "failure" in sound) == (False, False)


@pytest.mark.parametrize("error", [MemoryError(), ZeroDivisionError("x")], ids=repr)
def test_points_that_share_a_model_do_not_share_an_exception(error, tmp_path, monkeypatch):
    sound = sr.run_sweep(COUNTS, tmp_path / "sound.zarr")
    inject(
        monkeypatch, (QueryBatch, "mean_cells"), lambda self: 3 in self._columns["time"] and error
    )
    data = sr.run_sweep(COUNTS, tmp_path / "out.zarr")
    assert_only_these_fail(data, sound, data["time"] == 3)
    xr.testing.assert_equal(data["p_relapse"], sound["p_relapse"])
    sr.run_sweep(COUNTS, tmp_path / "cut.zarr", block_points=4)
    assert_same_dataset(tmp_path / "cut.zarr", tmp_path / "out.zarr")


def test_many_failures_cost_few_more_calls_than_there_are_distinct_questions(tmp_path, monkeypatch):
    calls = inject(monkeypatch, SOLVER, lambda *_: IndexError())
    sr.run_sweep({"parameters": {"t_on": list(range(1, 513)), **LAWS}}, tmp_path / "a.zarr")
    assert 512 < len(calls) < 1.25 * 512
    calls = inject(monkeypatch, (QueryBatch, "survival"), lambda _: MemoryError())
    spec = birth_and_death(["p_surv", "p_alive"], time=list(range(1, 21)))
    assert (sr.run_sweep(spec, tmp_path / "b.zarr")["status"] == 2).all()
    assert len(calls) <= 3  # one for each batch, since survival does not depend on the time


def signal_in_compiled_code():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOSPC, "full"), KeyboardInterrupt(), signal_in_compiled_code()],
    ids=repr,
)
def test_a_full_disk_or_a_signal_stops_the_sweep_and_marks_no_point(error, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        inject(patch, SOLVER, at_windows({12: error}))
        with pytest.raises(type(error)):
            sr.run_sweep(WINDOWS, tmp_path / "out.zarr", block_points=5)
    assert (sr.run_sweep(WINDOWS, tmp_path / "out.zarr", block_points=5)["status"] == 1).all()


def interrupt_after_a_failure(path, monkeypatch):
    with monkeypatch.context() as patch:
        inject(patch, SOLVER, at_windows({2: MemoryError("no room"), 12: KeyboardInterrupt()}))
        with pytest.raises(KeyboardInterrupt):
            sr.run_sweep(WINDOWS, path, block_points=5)


def test_a_reason_survives_a_resume_and_reaches_the_user_everywhere(tmp_path, monkeypatch):
    out, log, told = tmp_path / "out.zarr", tmp_path / "log", "at t_on = 2.0: MemoryError: no room"
    command = ["sweep", save(WINDOWS, tmp_path / "s.yaml"), "-o", out, "--block-points", 5]
    interrupt_after_a_failure(out, monkeypatch)
    assert told in survres("status", out).out
    resumed = survres(*command, "--log", log, "--json")
    assert (resumed.code, told in resumed.err, told in log.read_text()) == (0, True, True)
    assert json.loads(resumed.out)["failures"] == failures(sr.open_dataset(out))
    assert not out.with_suffix(".zarr.work").exists()
    save(WINDOWS | {"title": "Another"}, tmp_path / "s.yaml")
    assert told in survres(*command).err
    for copy in (out, tmp_path / "a.nc", tmp_path / "a.zarr.zip"):
        assert copy == out or survres("export", out, copy).code == 0
        assert told in survres("status", copy).out
        assert survres("verify", copy, "--sample", 1).code == 0


def test_a_block_that_has_lost_its_reasons_is_solved_again(tmp_path, monkeypatch):
    interrupt_after_a_failure(out := tmp_path / "out.zarr", monkeypatch)
    (partial_path(out).with_name("reasons") / "0").write_bytes(b"damaged")
    data = sr.run_sweep(WINDOWS, out, block_points=5)
    assert (data.encoding["points_computed"], FAILURES in data.attrs) == (15, False)


def test_a_point_that_failed_is_not_taken_from_an_earlier_dataset(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        inject(patch, SOLVER, at_windows({2: MemoryError(), 9: MemoryError()}))
        sr.run_sweep(WINDOWS, tmp_path / "out.zarr")
    again = sr.run_sweep(WINDOWS, tmp_path / "out.zarr", overwrite=True)
    assert again.encoding["points_computed"] == 2
    sr.run_sweep(WINDOWS, tmp_path / "sound.zarr")
    assert_same_dataset(tmp_path / "out.zarr", tmp_path / "sound.zarr")


def test_the_reasons_are_bounded_in_number_and_length(tmp_path, monkeypatch, capsys):
    errors = {k: RuntimeError(chr(ord("a") + k) * 10**5) for k in range(1, 20)}
    inject(monkeypatch, SOLVER, at_windows(errors))
    data = sr.run_sweep(WINDOWS, tmp_path / "out.zarr")
    assert (len(failures(data)), len(data.attrs[FAILURES]) < 6000) == (MOST_LISTED, True)
    assert "9 points for other reasons" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("message", "kept"),
    [
        ("cannot load /home/ada/my lab/x.so: bad", "cannot load <path> bad"),
        (r"C:\Users\ada\x.py or ~/x.py or ../ada/x", "<path> or <path> or <path>"),
        ("from tcp://10.1.2.3:8786 to /2024/ada", "from <path> to <path>"),
        ("ada on node7.lab.org,\n\x1bthen node7", "<name> on <name>, then <name>"),
        ("adaptive 1/2 and/or a / b", "adaptive 1/2 and/or a / b"),
    ],
)
def test_a_reason_names_no_user_host_or_path(message, kept, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "ada")
    monkeypatch.setattr(socket, "gethostname", lambda: "node7.lab.org")
    assert reason_for(RuntimeError(message)) == f"RuntimeError: {kept}"


def test_a_refusal_has_the_reason_that_solve_gives(tmp_path):
    spec = dormancy(age=[0, 1e12])
    (failure,) = failures(sr.run_sweep(spec, tmp_path / "out.zarr"))
    assert (failure["type"], failure["example"]) == ("ConvergenceError", {"age": 1e12})
    file = save(spec, tmp_path / "s.yaml")
    assert failure["message"] in survres("solve", file, "--age", 1e12).err
    assert failure["message"] in survres("sweep", file, "--dry-run").out


def test_a_sweep_whose_points_all_fail_exits_1_and_so_does_its_verify(tmp_path):
    out, spec = tmp_path / "out.zarr", save(HOPELESS, tmp_path / "s.yaml")
    first, again = (survres("sweep", spec, "-o", out) for _ in range(2))
    assert (first.code, again.code, "up to date" in again.err) == (1, 1, True)
    assert "Error: Every point" in again.err
    assert sr.run_sweep(HOPELESS, out)["status"].values.tolist() == [2, 2]
    checked = survres("verify", out, "--json")
    assert (checked.code, json.loads(checked.out)["ok"]) == (1, False)
    assert survres("verify", out, "--sample", 0).code == 0


def reasons_in(data, name="failure"):
    return np.array(data[name].attrs["messages"])[data[name].values].tolist()


def test_each_point_keeps_its_own_reason_in_the_dataset_and_every_export(tmp_path):
    spec = {"parameters": {"t_on": [1, 2], **LAWS, "cv2_death": [0.1, 700, 900]}}
    sr.run_sweep(spec, out := tmp_path / "out.zarr", block_points=2)
    data = xr.open_zarr(out)
    told = data.failure.messages[int(data.failure.sel(t_on=2, cv2_death=700))]
    assert told.startswith("ConvergenceError: A gamma law with cv2 = 700 is beyond")
    wanted = ["", told, told.replace("700", "900")]
    assert reasons_in(data) == [wanted, wanted]
    for ending in ("nc", "zarr.zip", "csv", "parquet"):
        assert survres("export", out, tmp_path / f"copy.{ending}").code == 0
    for copy in (tmp_path / "copy.nc", tmp_path / "copy.zarr.zip"):
        assert reasons_in(sr.open_dataset(copy)) == [wanted, wanted]
        assert survres("verify", copy).code == 0
    with (tmp_path / "copy.csv").open() as file:
        assert [row["failure"] for row in csv.DictReader(file)] == 2 * wanted
    column = pyarrow.parquet.read_table(tmp_path / "copy.parquet")["failure"].to_pylist()
    assert column == 2 * [None, *wanted[1:]]
    sr.open_dataset(out).sel(t_on=2).to_netcdf(tmp_path / "part.nc")
    assert reasons_in(xr.open_dataset(tmp_path / "part.nc")) == wanted
    assert survres("plot", out, "-o", tmp_path / "a.html").code == 0
    assert '"failure":' not in (tmp_path / "a.html").read_text("utf-8").rpartition("heatMap")[2]


def test_status_tells_why_chosen_points_failed(tmp_path, monkeypatch):
    interrupt_after_a_failure(out := tmp_path / "out.zarr", monkeypatch)
    for _ in ("unfinished", "finished"):
        failed, sound = (survres("status", out, "--sel", f"t_on={x}").out for x in (2.1, 3))
        assert "at t_on = 2.0, 1 point failed.\n  1 point, at t_on = 2.0: MemoryError" in failed
        assert sound.endswith("at t_on = 3.0, 0 points failed.\n")
        sr.run_sweep(WINDOWS, out, block_points=5)
    wrong = survres("status", out, "--sel", "ton=2")
    assert (wrong.code, "Did you mean t_on?" in wrong.err) == (2, True)


def test_a_dataset_without_the_reasons_of_its_failed_points_says_so(tmp_path):
    sr.run_sweep(HOPELESS, tmp_path / "out.zarr").drop_vars("failure").to_netcdf(tmp_path / "a.nc")
    shutil.rmtree(tmp_path / "out.zarr")
    assert "older than the variable" in survres("status", tmp_path / "a.nc", "--sel", "t_on=1").out


def test_past_a_limit_the_messages_lose_their_numbers_whatever_the_blocks(tmp_path, monkeypatch):
    errors = {k: IndexError(f"{word} {k}") for k, word in enumerate("aaabbca", start=3)}
    inject(monkeypatch, SOLVER, at_windows(errors))
    monkeypatch.setattr("survres.sweeps.failures.MOST_MESSAGES", 2)
    monkeypatch.setattr("survres.sweeps.plan.tile_shape", lambda _, chunks: (2 * chunks[0],))
    for size in (2, 5):
        found = reasons_in(sr.run_sweep(WINDOWS, tmp_path / f"{size}.zarr", block_points=size))
        told = [x.removeprefix("IndexError: ")[:15] for x in found]
        assert told == [
            "",
            "",
            "a 3",
            "a 4",
            "a #",
            "b #",
            "b #",
            "This reason was",
            "a #",
        ] + 11 * [""]
        assert survres("verify", tmp_path / f"{size}.zarr", "--sample", 0).code == 0


def test_a_parameter_called_failure_keeps_its_name_in_a_sweep_of_one_point(tmp_path):
    events = [{"event": "death", "mean": 1, "cv2": "failure"}]
    spec = {"model": {"types": {"cell": events}}, "parameters": {"failure": 900}}
    data = sr.run_sweep(spec, tmp_path / "out.zarr")
    assert (data["failure"].item(), "cv2 = 900" in reasons_in(data, "failure_")) == (900, True)


def test_verify_finds_the_few_points_that_were_solved(tmp_path, monkeypatch):
    out, errors = tmp_path / "out.zarr", dict.fromkeys({*range(21)} - {4, 17}, IndexError("x"))
    inject(monkeypatch, SOLVER, at_windows(errors))
    sr.run_sweep(WINDOWS, out)
    monkeypatch.setattr("survres.sweeps.verify.tile_shape", lambda _: (3,))
    checked = survres("verify", out, "--sample", 2, "--json")
    assert (checked.code, json.loads(checked.out)["points_recomputed"]) == (0, 2)
    errors[4] = errors[17] = MemoryError()
    checked = survres("verify", out)
    assert (checked.code, "at t_on = 17.0, MemoryError" in checked.out) == (1, True)
