"""Time and memory of large sweeps: ./run python -m tests.benchmarks.scale"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.sweeps.processes import save


def cheap(points):
    """Smooth laws and a loose tolerance, which the solver needs few panels for."""
    axes = {
        "t_on": {"linear": [1, 1.2], "num": 1000},
        "mean_death": {"linear": [1.9, 2.1], "num": points // 1000},
    }
    return {
        "parameters": {**axes, "mean_division": 1, "cv2_division": 0.1, "cv2_death": 0.1},
        "tol": 1e-3,
    }


def measured(*arguments, with_workers=False):
    """A command's output, its own peak memory in MB, and its own processor seconds."""
    command = [sys.executable, "-m", "survres", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    peak, busy = 0, 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *(process.children(recursive=True) if with_workers else ())]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            busy = sum(process.cpu_times()[:2])
        time.sleep(0.05)
    assert process.returncode == 0, command
    return process.stdout.read(), peak / 1e6, busy


def sweep(folder, points, workers, *options):
    spec, out = save(cheap(points), folder / "spec.yaml"), folder / "out.zarr"
    text, peak, busy = measured(
        "sweep", spec, "-o", out, "--workers", workers, "--json", "--overwrite", *options
    )
    run = json.loads(text) | {"driver_seconds": busy}
    print(
        f"{points:.0e} points, {run['blocks']} blocks, {workers} workers: {run['seconds']:.1f} s, "
        f"{1e6 * run['seconds'] / points:.1f} µs a point, driver {peak:.0f} MB, "
        f"{run['compute_seconds'] / workers / run['seconds']:.0%} of the workers' time solving",
        flush=True,
    )
    return run


def main(folder):
    few, many = (sweep(folder, 20_000, 2, "--block-points", size) for size in (100, 10))
    driver = (many["driver_seconds"] - few["driver_seconds"]) / (many["blocks"] - few["blocks"])
    print(f"a block costs the driver {1e3 * driver:.1f} ms: it keeps {1 / driver:.0f} workers busy")
    print(
        f"a block costs its worker {1e3 * many['write_seconds'] / many['blocks']:.1f} ms to write"
    )
    for points in (10**6, 10**7):
        one, two = (sweep(folder, points, workers) for workers in (1, 2))
        print(f"two workers are {one['seconds'] / two['seconds']:.2f} times as fast as one")
    for arguments in (["plot", "-o", "a.png"], ["export", "a.nc"], ["export", "a.parquet"]):
        peak = measured(
            arguments[0], folder / "out.zarr", *arguments[1:-1], folder / arguments[-1]
        )[1]
        print(f"{arguments[0]} to {arguments[-1]}: {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
