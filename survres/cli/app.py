"""The `survres` command and its subcommands."""

import inspect
import io
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from survres import __version__
from survres.console import short_errors, trim_overheads
from survres.model.errors import InputError, RefusedError

#: Each is the function NAME in the module cli/NAME.py.
COMMANDS = (
    *("init", "show", "solve", "sweep", "status", "clean", "plot", "export", "verify"),
    *("fit", "calibrate", "sensitivity", "optimize", "figure", "claims"),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"survres {__version__}")
        raise typer.Exit


def _survres(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    """Survival of cell lineages under periodic treatment.

    Example:

        survres solve --mean-division 1.8 --cv2-division 1 --mean-death 2 --cv2-death 1e-3 --t-on 1.8
    """  # noqa: E501


def _help(function: object) -> str:
    """A docstring, with its indented paragraphs marked so that they are not wrapped."""
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    return "\n\n".join(
        f"\b\n{text}" if "\n  " in f"\n{text}" and "\b" not in text else text for text in paragraphs
    )


def build_app() -> typer.Typer:
    """The application. Its help is plain text, since rich takes longer to load than all else."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(help=_help(_survres))(_survres)
    for name in COMMANDS:
        command = getattr(import_module(f"survres.cli.{name}"), name)
        app.command(name, help=_help(command))(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a `survres` command, and end the program with its exit code.

    The code is 0 for success, 2 for bad input, 1 for a failure, and 130 after Ctrl-C.

    Args:
        arguments: The words after `survres`. By default they are the program's own arguments.

    Examples:
        >>> from contextlib import suppress
        >>> from survres.cli import main
        >>> with suppress(SystemExit):
        ...     main(["--version"])  # doctest: +ELLIPSIS
        survres ...
    """
    if arguments is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks is no failure
            sys.stdout.reconfigure(errors="backslashreplace")
        trim_overheads()
    with short_errors():
        try:
            build_app()(args=arguments, prog_name="survres")
        except RefusedError as error:
            if not error.options:
                raise
            words = list(sys.argv[1:] if arguments is None else arguments)
            place = words.index("--") if "--" in words else len(words)
            words[place:place] = error.options
            command = shlex.join(["survres", *words])
            raise InputError(f"{error}\nThis command does so:\n  {command}") from None
