"""The solver and the simulator must be right on models that the public calls refuse, too.

Stored datasets with such models are still verified, and the audits draw them at random.
"""

from contextlib import contextmanager
from unittest import mock


@contextmanager
def unchecked():
    """Let a fixed age meet a decaying drug, and a population lack mutants. Also a decorator."""
    with mock.patch("survres.model.refusals.objections", return_value=()):
        yield
