"""Options that several commands share."""

from typing import Annotated, Any

from typer import Option

from survres.model.errors import InputError

Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Add or change a parameter, as in the spec."),
]
Counting = Annotated[
    list[str] | None,
    Option(metavar="TYPE", help="A type that counts at a time. Repeatable. Default: the spec's."),
]
Extrapolate = Annotated[
    bool,
    Option("--extrapolate", help="Accept a question that goes beyond the data of a fitted model."),
]
MaxSeconds = Annotated[
    float,
    Option(
        min=0,
        metavar="N",
        help="Stop a bootstrap or a refinement after N seconds, and keep what it has.",
    ),
]
MAX_SECONDS = 300.0
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite", help="Replace an output that you changed, or that survres did not write."
    ),
]


def parameters_of(changes: list[str] | None) -> dict[str, Any]:
    """The parameters that `--set` gives."""
    from survres.specs.reading import parse_document

    lines = []
    for change in changes or ():
        name, _, value = change.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"--set takes NAME=VALUE, as in t_off=24, but got {change!r}.")
        lines.append(f"{name.strip().replace('-', '_')}: {value}")
    return parse_document("\n".join(lines), "--set") if lines else {}
