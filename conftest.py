"""The examples in docstrings run where a user would run them: in a new project."""

import pytest

from tests.cli.helpers import survres


@pytest.fixture(autouse=True)
def project_for_examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch, folder = map(request.getfixturevalue, ("monkeypatch", "tmp_path"))
        assert survres("init", folder).code == 0
        monkeypatch.chdir(folder)
        # A job takes over its process, and this one belongs to the tests.
        monkeypatch.setattr("survres.workflow.jobs.trim_overheads", lambda: None)
        monkeypatch.setattr("survres.clusters.signals.stop_with_caller", lambda: None)
