"""Run the command line in this process."""

import io
import shlex
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from survres.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def survres(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, out.getvalue(), err.getvalue())


def as_printed(refusal):
    """The outcome of the command that a refusal prints last, which must succeed."""
    assert refusal.code == 2
    outcome = survres(*shlex.split(refusal.err.splitlines()[-1])[1:])
    assert outcome.code == 0, outcome.err
    return outcome
