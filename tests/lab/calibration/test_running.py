"""A calibration on real workers, and one that is killed."""

import re
import sys

import numpy as np
import pytest

from tests.lab.calibration.experiments import SEEDED, calibrated, plate, spec_for
from tests.sweeps.processes import running, save, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("calibration_runs")]


def small_calibration(folder):
    table = plate(np.random.default_rng(1))
    spec = spec_for(table, folder / "counts.csv", SEEDED, cells="seeded")
    return spec | {"starts": 3, "bootstrap": 12, "seed": 5}


def command(folder, *options):
    spec = save(small_calibration(folder), folder / "spec.yaml")
    return [
        sys.executable,
        "-m",
        "survres",
        "calibrate",
        str(spec),
        "-o",
        str(folder / "fitted.yaml"),
        *options,
    ]


def in_this_process(folder):
    """The text of the fitted file."""
    (folder := folder / "alone").mkdir()
    calibrated(small_calibration(folder), folder / "fitted.yaml", starts=None, workers=None)
    return (folder / "fitted.yaml").read_text("utf-8")


def test_a_killed_calibration_resumes_on_other_workers_and_gives_the_same_file(tmp_path):
    journal = tmp_path / "fitted.yaml.unfinished"
    with running(command(tmp_path, "--workers", "1"), tmp_path / "log") as run:
        wait_for(lambda: list(journal.glob("*-profile-*.json")), "a profile")
        run.process.kill()
        run.wait(60)
    assert not (tmp_path / "fitted.yaml").exists()
    with running(command(tmp_path, "--workers", "2"), tmp_path / "log") as run:
        assert run.wait(180) == 0, run.output
    assert "Starts: resuming, with 3 of 3 starts done" in run.output
    assert re.search(r"Intervals: resuming, with \d of 8", run.output)
    assert (tmp_path / "fitted.yaml").read_text("utf-8") == in_this_process(tmp_path)
    assert not journal.exists()


def test_a_stopped_calibration_takes_up_nothing_once_its_data_have_changed(tmp_path, monkeypatch):
    from survres.lab.calibration import tasks

    def interrupt(*_):
        raise KeyboardInterrupt

    spec = small_calibration(tmp_path) | {"bootstrap": 0}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(tasks.Profile, "_run", interrupt)
        calibrated(spec, tmp_path / "fitted.yaml")
    assert list((tmp_path / "fitted.yaml.unfinished").glob("*-start-*.json"))
    table = plate(np.random.default_rng(1))
    table.assign(count=2 * table["count"]).to_csv(tmp_path / "counts.csv", index=False)
    result = calibrated(spec, tmp_path / "fitted.yaml")
    assert result.spec == calibrated(spec).spec
    assert result.estimates["seeded"] == pytest.approx(1000, rel=0.15)
