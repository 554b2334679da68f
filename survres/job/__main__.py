"""The command that the rules give."""

import sys

from survres.job.client import served
from survres.job.work import run

if __name__ == "__main__":
    if (code := served(sys.argv[1:])) is not None:
        sys.exit(code)
    run(sys.argv[1:])
