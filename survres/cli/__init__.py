"""The command line: parse, call, print."""

from survres.cli.app import main

__all__ = ["main"]
