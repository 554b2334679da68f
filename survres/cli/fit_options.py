"""The words that the options of `survres fit` take, and the command that it proposes."""

import shlex
from collections.abc import Mapping
from typing import Any, TypeVar

from typer import Context

from survres.model.errors import InputError

T = TypeVar("T")


def choice(option: str, given: str, choices: Mapping[str, T]) -> T:
    """What one of a few words means."""
    if (word := given.strip().lower()) not in choices:
        raise InputError(f"{option} must be one of {' '.join(choices)}, but got {given!r}.")
    return choices[word]


def as_command(context: Context, changes: Mapping[str, Any]) -> str:
    """The user's command with some options changed, or removed by None, quoted for a shell."""
    from survres.lab.tables.layout import changed

    words, options = ["survres", "fit"], changed(context.params, changes)
    for parameter in context.command.params:
        name = str(parameter.name)
        value = options[name]
        if isinstance(value, Mapping):
            value = ",".join(f"{code}={meaning}" for code, meaning in value.items())
        if parameter.param_type_name == "argument":
            words.append(f"./{value}" if str(value).startswith("-") else str(value))
        elif value is True:
            words.append(parameter.opts[0])
        elif value is not None and value != parameter.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                text = repr(item).removesuffix(".0") if isinstance(item, float) else str(item)
                words += [parameter.opts[0], text]
    return shlex.join(words)
