"""Describe the interface that the manual shows as plain data, and find what a later one has broken.

To pin a new release, check it out and run: ./run python -m tests.release.interface
"""

import inspect
import json
import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import typer

import survres as sr
from survres.cli.app import build_app
from survres.datasets.variables import ALL_OUTPUTS
from survres.model.parameters import PARAMETERS
from survres.specs.config import Config

PINS = Path(__file__).with_name("interfaces")
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def public_names():
    """Every name in the `__all__` of the package or of a subpackage, by its dotted path."""
    inner = pkgutil.walk_packages(sr.__path__, "survres.")
    packages = [sr, *(import_module(found.name) for found in inner if found.ispkg)]
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in packages
        for name in getattr(package, "__all__", ())
    }


def returned_objects():
    """One of each kind of object that public calls return, whether or not its class is exported."""
    drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(2, 1))
    schedule = sr.on_off(drug, 1)
    fit = sr.fit([1 + n / 40 for n in range(60)], ["divided", "died"] * 30)
    return {
        "Gamma()": drug.division,
        "Environment()": drug,
        "on_off()": schedule,
        "on_off().segments[0]": schedule.segments[0],
        "Course()": (course := sr.Course(schedule, 2, drug)),
        "solve(environment)": sr.solve(drug),
        "solve(schedule)": sr.solve(schedule),
        "solve(course)": sr.solve(course),
        "simulate()": sr.simulate(drug, 10, seed=1),
        "simulate_trees()": sr.simulate_trees(drug, 1, seed=1),
        "theory.mean_field()": sr.theory.mean_field(drug, [0]),
        "fit()": fit,
        "fit().division": fit.division,
        "fit().division.candidates[0]": fit.division.candidates[0],
        "fit().cells": fit.cells,
    }


def describe_name(value):
    """A function's arguments, a class's bases and members, or a constant's items."""
    if inspect.isclass(value):
        own = {} if issubclass(value, BaseException) else {"arguments": _arguments(value)}
        bases = [base.__name__ for base in value.__mro__[1:] if base.__name__ != "ABC"]
        return {**own, "bases": bases, "members": _members(value)}
    return {"arguments": _arguments(value)} if callable(value) else {"items": list(value)}


def _members(value):
    """The members that survres defines and the manual shows. They are not evaluated."""
    inherited = {*dir(tuple), *dir(Exception)}
    names = [name for name in dir(value) if not name.startswith("_") and name not in inherited]
    found = {name: inspect.getattr_static(value, name) for name in names}
    return {
        name: {"arguments": _arguments(member)} if inspect.isfunction(member) else {}
        for name, member in found.items()
        if _is_shown(value if inspect.isclass(value) else type(value), name)
    }


def _is_shown(kind, name):
    """Whether a member has a docstring, is listed in its class's, or is used on a written page."""
    members = [vars(base)[name] for base in kind.__mro__ if name in vars(base)]
    coded = [x for x in members if inspect.isroutine(x) or isinstance(x, property)]
    listed = "\n".join(base.__doc__ or "" for base in kind.__mro__)
    return (
        any(member.__doc__ for member in coded)
        or bool(re.search(rf"(?m)^ +{name}: |`{name}`|\.{name}\b", listed))
        or name in _names_on_pages()
    )


@cache
def _names_on_pages():
    pages = (Path(__file__).parents[2] / "docs").rglob("*.md")
    return {name for page in pages for name in re.findall(r"[.`](\w+)", page.read_text("utf-8"))}


def _arguments(function):
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def _describe_command(command):
    arguments, options = [], {}
    for x in command.params:
        default = None if x.required else json.dumps(x.default, default=str)
        if x.param_type_name == "argument":
            kind = "POSITIONAL_ONLY" if x.nargs == 1 else "VAR_POSITIONAL"
            arguments.append([x.name, kind, default])
            continue
        takes = "no value" if x.is_flag else f"{x.nargs} value" + ", repeated" * x.multiple
        options |= {name: {"takes": takes, "default": default} for name in x.opts}
    required = [name for name, option in options.items() if option["default"] is None]
    return {"arguments": arguments, "options": options, "required": required}


def _describe_config():
    blocks = Config.model_json_schema()
    blocks = {"Config": blocks, **blocks["$defs"]}
    return {
        **{
            f"{name} block": {
                "keys": {key: x.get("default") for key, x in block["properties"].items()},
                "required": block.get("required", []),
            }
            for name, block in blocks.items()
        },
        "spec": {"parameters": list(PARAMETERS), "outputs": list(ALL_OUTPUTS)},
    }


def describe():
    """All that a program, a config or a command line can rely on."""
    app = typer.main.get_command(build_app())
    commands = {"survres": app} | {f"survres {name}": x for name, x in app.commands.items()}
    return {
        **{name: describe_name(value) for name, value in public_names().items()},
        **{name: {"members": _members(value)} for name, value in returned_objects().items()},
        **{name: _describe_command(command) for name, command in commands.items()},
        **_describe_config(),
    }


def breaks(old, new, where=""):
    """What worked under the description `old` and would not under `new`. Additions are free."""
    for key, pinned in old.items():
        here = f"{where} {key}".strip()
        if key not in new:
            yield f"{here} is gone"
        elif key == "arguments":
            yield from (f"{where}: {text}" for text in _argument_breaks(pinned, new[key]))
        elif key == "required":
            yield from (f"{where} now needs {name}" for name in new[key] if name not in pinned)
        elif isinstance(pinned, dict):
            yield from breaks(pinned, new[key], here)
        elif isinstance(pinned, list):
            yield from (f"{here} lacks {item}" for item in pinned if item not in new[key])
        elif pinned is not None and pinned != new[key]:
            yield f"{here} was {pinned} and is {new[key]}"


def _argument_breaks(old, new):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"the argument {name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind in _BY_POSITION and new_place != place
        ):
            yield f"the argument {name} has moved"
        if default not in (None, new_default):
            yield f"the default of {name} was {default} and is {new_default}"
    for name, (_, kind, default) in now.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"the new argument {name} has no default"


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(x)}" for name, x in describe().items()]
    with (PINS / f"{sr.__version__}.json").open("x") as file:  # a pin is never rewritten
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
