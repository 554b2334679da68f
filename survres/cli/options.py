"""Options that several commands share."""

from typing import Annotated, Any

from typer import Option

from survres.model.errors import InputError

Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Add or change a parameter, as in the spec."),
]
Cluster = Annotated[
    str | None,
    Option(metavar="FILE", help="A cluster block: a file, or inline as '{kind: slurm}'."),
]
Workers = Annotated[int | None, Option(help="Start this many workers.")]
Cores = Annotated[int | None, Option(help="Use at most this many cores here. Default: all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Counting = Annotated[
    list[str] | None,
    Option(
        metavar="TYPE",
        help="A type that counts at a time, or one of the spec's named countings. Repeatable. "
        "Default: the spec's.",
    ),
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


def cluster_block(given: str) -> Any:
    """The block that `--cluster` gives: alone, or within a spec or a config."""
    from survres.specs.reading import parse_document, read_document

    inline = given.lstrip().startswith("{")
    document = parse_document(given, "--cluster") if inline else read_document(given)
    return document.get("cluster", document)


Selection = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Hold a dimension at its nearest value. Repeatable."),
]


def selection_of(items: list[str] | None) -> dict[str, str]:
    """The values that `--sel` gives."""
    selection: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not name or not value:
            raise InputError(f"--sel takes NAME=VALUE, as in cv2_death=1e-3, but got {item!r}.")
        if name in selection:
            raise InputError(f"--sel gives {name} twice. Keep one value.")
        selection[name] = value
    return selection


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
