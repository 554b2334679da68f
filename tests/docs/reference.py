"""The reference of every command and every public name, as Markdown."""

import inspect
import textwrap
from collections import defaultdict
from functools import cache

import typer

from survres.cli.app import build_app
from survres.search.calls import Regimen
from tests.release.interface import public_names, returned_objects

PUBLIC_NAMES = public_names()
# Readers look for load_model beside Model, and for solve_points beside solve.
_LISTED_WITH = {"specs": "model", "evaluation": "solver"}
# These only share code among some kinds of drug, and `Drug` has all that a user calls.
_INTERNAL_BASES = ("Timetable", "Follower", "_Composite")


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def commands():
    group = typer.main.get_command(build_app())
    return "\n\n".join(_command(name, command) for name, command in group.commands.items())


def _command(name, command):
    words, _, example = command.help.replace("\b\n", "").partition("\n\nExample:\n\n")
    rows = [(_usage(x), _meaning(x)) for x in command.params]
    example = f"```sh\n{textwrap.dedent(example)}\n```"
    return "\n\n".join([f"## survres {name}", words, example, table(("Give", "Meaning"), rows)])


def _usage(parameter):
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return f"`{value}{' ...' * (parameter.nargs == -1)}`"
    value = "" if parameter.is_flag else f" {value}"
    return ", ".join(f"`{name}{value}`" for name in parameter.opts)


def _meaning(parameter):
    if parameter.required:
        return f"{parameter.help} Required."
    silent = parameter.default is None or parameter.default is False
    return parameter.help if silent else f"{parameter.help} Default: `{parameter.default}`."


@cache
def documented():
    """Each public object under its shortest path, and the classes that users meet through those.

    They are the classes of what public calls return, and the bases that hold shared methods.
    """
    found = {}
    for path, value in sorted(PUBLIC_NAMES.items(), key=lambda item: item[0].count(".")):
        if not any(value is earlier for earlier in found.values()):
            found[path] = value
    bases = [base for x in found.values() if inspect.isclass(x) for base in x.__mro__[1:]]
    ours = [base for base in bases if base.__module__.startswith("survres.")]
    ours = [base for base in ours if base.__name__ not in _INTERNAL_BASES]
    for kind in [*map(type, returned_objects().values()), Regimen, *ours]:
        if kind not in found.values() and not _adds_nothing_public(kind):
            found[f"{kind.__module__}.{kind.__name__}"] = kind
    return found


def _adds_nothing_public(kind):
    """Whether its base's reference says it all, as for the solution of a schedule."""
    own = {name for name in vars(kind) if not name.startswith("_")} | {*kind.__annotations__}
    return own <= set(dir(kind.__base__))


def python_sections():
    """For each folder of the package, a table of its names, and mkdocstrings' line for each."""
    folders = defaultdict(dict)
    for path, value in documented().items():
        folder = getattr(value, "__module__", path).split(".")[1]
        folders[_LISTED_WITH.get(folder, folder)][path] = value
    return {f"python_{folder}": _names(names) for folder, names in folders.items()}


def _names(names):
    order = sorted(names, key=lambda x: (not inspect.isfunction(names[x]), x.rpartition(".")[2]))
    # A class that is only returned or inherited from has no public path, so its label shows none.
    labels = {x: x if x in PUBLIC_NAMES else x.rpartition(".")[2] for x in order}
    rows = [(f"[`{labels[x]}`](#{anchor(x, names[x])})", _summary(names[x])) for x in order]
    lines = [f"::: {anchor(path, names[path])}" for path in order]
    return "\n\n".join([table(("Name", "Summary"), rows), *lines])


def anchor(path, value):
    """The path by which mkdocstrings finds an object. It would take a module of the same name."""
    return f"{path}.{value.__name__}" if getattr(value, "__module__", None) == path else path


def _summary(value):
    if callable(value):
        return inspect.getdoc(value).splitlines()[0]
    return f"{', '.join(f'`{item}`' for item in value)}."
