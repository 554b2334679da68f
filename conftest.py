"""What holds for the tests and for the examples in docstrings alike."""

import math
from importlib.util import find_spec

import pytest

from tests.cli.helpers import survres

# This module cannot be imported without the extra `slurm`.
collect_ignore = [] if find_spec("dask_jobqueue") else ["survres/clusters/job_classes.py"]


@pytest.fixture(autouse=True, scope="session")
def workers_only_when_asked_for():
    """On a busy machine, work would move to workers, which a test's patches do not reach."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("survres.clusters.placement.SMALL_SECONDS", math.inf)
        yield


@pytest.fixture(autouse=True)
def project_for_examples(request):
    """An example runs where a user would run it: in a new project."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch, folder = map(request.getfixturevalue, ("monkeypatch", "tmp_path"))
        assert survres("init", folder).code == 0
        monkeypatch.chdir(folder)
        # A job takes over its process, and this one belongs to the tests.
        monkeypatch.setattr("survres.workflow.jobs.take_over_process", lambda: None)
