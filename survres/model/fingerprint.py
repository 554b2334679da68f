"""Digests of source code, which key compiled kernels, work stores and kept results."""

import ast
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent.parent

#: Everything that decides the numbers in a dataset.
NUMERICAL = (
    "compiling",
    "model",
    "solver",
    "simulator",
    "theory",
    "evaluation",
    "datasets/dimensions.py",
    "sweeps/outputs.py",
    "specs/distributions.py",
    "specs/drug_block.py",
    "specs/expressions.py",
    "specs/measures.py",
    "specs/model_block.py",
    "specs/model_documents.py",
    "specs/model_values.py",
    "specs/sampling.py",
    "specs/templates.py",
)


@cache
def fingerprint(*parts: str) -> str:
    """Digest the given folders and files of the package; by default, all the numerical code."""
    return source_digest(*(parts or NUMERICAL))


def source_digest(*parts: str) -> str:
    """Digest the syntax trees of the modules in these folders and files, as they are on disk now.

    Comments, docstrings and layout do not count. Parsing would double the time that a command takes
    to start, so the result is noted on disk, with a checksum of it and of the text that gave it.
    """
    sources = _sources(parts)
    text = _digest(sources, Path(__file__).read_bytes())  # this file decides the result too
    notes = [root / f"digest-{_digest(PACKAGE, parts)}" for root in cache_roots()]
    for note in notes:
        with suppress(OSError, ValueError):
            digest, checksum = note.read_text("ascii").split()
            if checksum == _digest(text, digest):
                return digest
    digest = _digest({name: _outline(ast.parse(x, name)) for name, x in sources.items()})
    for note in notes:
        with suppress(OSError):
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_text(f"{digest} {_digest(text, digest)}", "ascii")
            break
    return digest


def text_digest(*parts: str) -> str:
    """Digest the whole text of these modules, for a result that may show their docstrings."""
    return _digest(_sources(parts))


def cache_roots() -> list[Path]:
    """The folders for what is kept only to save time, in the order in which to try them."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "survres")
    return [Path(root).absolute() for root in (chosen, PACKAGE / "__pycache__", user_cache) if root]


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]


def _sources(parts: tuple[str, ...]) -> dict[str, bytes]:
    sources = {}
    for part in parts:
        if not (PACKAGE / part).exists():  # else edits to a part that had moved would go unseen
            raise FileNotFoundError(f"{PACKAGE / part} is missing. Install survres again.")
        for file in _modules(PACKAGE / part):
            name = file.relative_to(PACKAGE).as_posix()
            sources[name] = file.read_bytes().replace(b"\r\n", b"\n")
    return sources


def _outline(node: Any) -> Any:
    """A syntax tree as nested lists, which unlike `ast.dump` are the same in every Python.

    Empty fields are left out, since new versions of Python add some.
    """
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = {name: _outline(value) for name, value in ast.iter_fields(node)}
    if isinstance(node, ast.JoinedStr):  # some versions put empty strings among an f-string's parts
        fields["values"] = [_outline(x) for x in node.values if getattr(x, "value", None) != ""]
    return [type(node).__name__, *sorted(x for x in fields.items() if x[1] not in (None, []))]


def _is_docstring(node: Any) -> bool:
    return (
        isinstance(node, ast.Expr)
        and isinstance(node.value, ast.Constant)
        and isinstance(node.value.value, str)
    )


def _modules(path: Path) -> Iterator[Path]:
    """What Python can import at or below `path`. That leaves out editors' and Macs' own files."""
    if not path.stem.isidentifier():
        return
    if path.suffix == ".py" and path.is_file():
        yield path
    elif not path.suffix and (path / "__init__.py").is_file():
        for child in sorted(path.iterdir()):
            yield from _modules(child)
