"""What tests in several folders share: compiled kernels, one small dataset, and a browser."""

import subprocess
import sys
from shutil import which

import pytest

import survres as sr
from tests.sweeps.processes import SIMULATED

SET_UP = """
import survres as sr
drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(2, 1))
schedule = sr.on_off(drug, 1)
"""
HALVES = (
    "sr.solve(schedule).eradication(2); sr.p_generations(schedule, 2); sr.mean_cells(drug, 1)",
    "from survres.solver.solution import prepare; sr.solve(drug); sr.p_alive(schedule, 1)\n"
    "prepare(schedule, 1e-6).growth_rate; sr.simulate(drug, 10); sr.simulate_trees(drug, 1)",
)


def compile_kernels():
    """Once and on two cores, before any test or worker needs them."""
    for process in [subprocess.Popen([sys.executable, "-c", SET_UP + x]) for x in HALVES]:
        process.wait()


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput") and not session.config.option.collectonly:
        compile_kernels()


@pytest.fixture(scope="session")
def alone(tmp_path_factory):
    """The dataset of SIMULATED, computed without any worker."""
    path = tmp_path_factory.mktemp("alone") / "out.zarr"
    sr.run_sweep(SIMULATED, path, block_points=4)
    return path


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, which can look up no host.

    It ends with its module, since Playwright's event loop would be in the way of Dask's.
    """
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1", "--disable-gpu"]
        yield playwright.chromium.launch(executable_path=which("chromium"), args=flags)
