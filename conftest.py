"""The examples in docstrings run where a user would run them: in a new project."""

from importlib.util import find_spec

import pytest

from tests.cli.helpers import survres

# This module cannot be imported without the extra `slurm`.
collect_ignore = [] if find_spec("dask_jobqueue") else ["survres/clusters/job_classes.py"]


@pytest.fixture(autouse=True)
def project_for_examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch, folder = map(request.getfixturevalue, ("monkeypatch", "tmp_path"))
        assert survres("init", folder).code == 0
        monkeypatch.chdir(folder)
        # A job takes over its process, and this one belongs to the tests.
        monkeypatch.setattr("survres.workflow.jobs.take_over_process", lambda: None)
