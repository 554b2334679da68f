"""How commands and workflow jobs print and end.

Results go to standard output, and all else to standard error.
"""

import atexit
import gc
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from survres.model.errors import ConvergenceError, InputError


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(text, file=sys.stderr, flush=True)


def trim_overheads() -> None:
    """For a process of our own, most of whose time would go to loading and unloading libraries."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def print_json(result: object) -> None:
    """Print strict JSON, in which NaN and the infinities are null."""
    print(json.dumps(plain_data(result), indent=2, allow_nan=False))


@contextmanager
def short_errors() -> Iterator[None]:
    """End with one message and no traceback: exit code 2 for bad input, and 1 for a failure."""
    try:
        yield
    except (InputError, ConvergenceError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def plain_data(value: Any) -> Any:
    """Only lists, mappings, text and finite numbers, with None for any other number."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
