"""Outputs that are mounted, as a container's volumes are. Each test has mounts of its own."""

import subprocess
import sys

import pytest

from tests.sweeps.processes import save, small_spec

UNSHARE = ["unshare", "--map-root-user", "--mount"]


def survres_with_mount(source, target, *arguments):
    if subprocess.run(["sh", "-c", " ".join([*UNSHARE, "true"])], check=False).returncode:
        pytest.skip("this user may not make a mount namespace")
    mount = ["sh", "-c", 'mount --bind "$0" "$1" && shift && exec "$@"', source, target]
    command = [*UNSHARE, *mount, sys.executable, "-m", "survres", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_sweep_onto_a_mount_point_is_refused_at_once_with_a_remedy_that_works(tmp_path):
    volume, output = tmp_path / "volume", tmp_path / "the output.zarr"
    volume.mkdir()
    output.mkdir()
    sweep = ["sweep", save(small_spec(), tmp_path / "spec.yaml"), "-o"]
    refused = survres_with_mount(volume, output, *sweep, output)
    assert (refused.returncode, "24 points" in refused.stderr) == (2, False)
    assert "is a mount point" in refused.stderr
    advised = refused.stderr.split("as in ")[1].strip().removesuffix(".")
    assert survres_with_mount(volume, output, *sweep, advised).returncode == 0
    assert (volume / "out.zarr" / ".zmetadata").exists()


def test_an_export_onto_a_mounted_file_is_refused(alone, tmp_path):
    for name in ("volume", "out.nc"):
        (tmp_path / name).write_text("earlier")
    output = tmp_path / "out.nc"
    done = survres_with_mount(tmp_path / "volume", output, "export", alone, output, "--overwrite")
    assert (done.returncode, "is a mount point" in done.stderr) == (2, True)
