"""Read a YAML or JSON file as people save it, or say what is wrong with it and where.

Plain values follow YAML 1.2: `1e-3` is a number, while `no`, `010` and `1:30` stay text.
"""

import codecs
import itertools
import json
import os
import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from survres.model.errors import InputError
from survres.specs.cut_calls import with_whole_calls

MAX_BYTES = 2_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with every alias written out

_MARKS = [  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"[0-9]+([eE][-+]?[0-9]+)?")
_TEXT_KEYS = {"title", "description", "version"}  # where 1.10 is not 1.1
_TEXT_TAG = "tag:yaml.org,2002:str"
_HARMLESS_TAGS = {None, *(f"tag:yaml.org,2002:{x}" for x in ("str", "int", "float", "seq", "map"))}


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The mapping that a YAML or JSON file holds."""
    return parse_document(_decode(_read_bytes(path), path), path)


def parse_document(text: str, path: object) -> dict[str, Any]:
    """The mapping that YAML or JSON text holds. `path` names its source in messages."""
    text = _tidy(text)
    try:
        document = _Builder(text, path).document()
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    if not isinstance(document, dict):
        found = "is empty" if document is None else "does not hold keys and values"
        raise InputError(f"{path} {found}. Write it as `key: value` lines, such as `tol: 1e-6`.")
    return document


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the path of a YAML or JSON file."
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Write long axes as ranges, such as {linear: [0, 1], num: 100}."
        )
    return raw


def _decode(raw: bytes, path: object) -> str:
    """Bytes that are not Unicode become U+FFFD, which only a comment may hold."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding or "utf-8", errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as YAML or JSON, in UTF-8.")
    return text


def _tidy(text: str) -> str:
    """Undo what editors and web pages do to white space, and make JSON valid YAML."""
    text = re.sub(r"\r\n?", "\n", text)
    text = re.sub(r"(?m)(^|[:,-])[ \xa0]+", lambda run: run[0].replace("\xa0", " "), text)
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", lambda run: run[0].replace("\t", " "), text)
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return text
    escapes = r"(?i)\\ud[89ab]..\\ud[c-f]..|\\."
    return re.sub(
        escapes, lambda x: json.loads(f'"{x[0]}"') if len(x[0]) > 2 else x[0], text
    ).replace("\t", " ")


def _syntax_message(error: yaml.YAMLError, text: str, path: object) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} holds a control character. Save it as plain text, in UTF-8."
    lines = text.split("\n")
    number = min(mark.line, len(lines) - 1)
    where = f"{path}, line {number + 1} ({lines[number].strip()[:60]!r})"
    if "\t" in lines[number]:
        return f"{where}: YAML does not allow a tab here. Indent with spaces."
    return (
        f"{where}: not valid YAML or JSON: {getattr(error, 'problem', '')}. Check the indentation "
        "and the brackets, and put text that holds a colon or a quote in quotes."
    )


class _Builder:
    """Builds values from the parser's events, so that limits hold before anything grows."""

    def __init__(self, text: str, path: object) -> None:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self.events: Iterator[Any] = with_whole_calls(yaml.parse(text, loader))
        self.path = path
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if found is not None and value is not None:
                    self.refuse(event, (), "a second document starts here. Remove the `---`.")
                found = found if value is None else value
        return found

    def refuse(self, event: Any, keys: tuple[str, ...], problem: str) -> NoReturn:
        key = ".".join(filter(None, keys))[:200]
        line = event.start_mark.line + 1
        raise InputError(f"{self.path}, line {line}: {key + ': ' if key else ''}{problem}")

    def value(self, event: Any, keys: tuple[str, ...]) -> Any:
        before = self.values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                problem = f"*{event.anchor} has no &{event.anchor} before it. Put text in quotes."
                self.refuse(event, keys, problem)
            value, size = self.anchors[str(event.anchor)]
            self.count(event, keys, size)
            return value
        self.count(event, keys, 1)
        if event.tag not in _HARMLESS_TAGS:
            self.refuse(event, keys, f"the tag {event.tag} is not allowed. Write a plain value.")
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, keys)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, keys)
        else:
            value = self.mapping(event, keys)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def count(self, event: Any, keys: tuple[str, ...], size: int) -> None:
        self.values += size
        if len(keys) > MAX_DEPTH:
            self.refuse(event, keys, f"nested deeper than the limit of {MAX_DEPTH}. Flatten it.")
        if self.values > MAX_VALUES:
            problem = f"past the limit of {MAX_VALUES:,} values, with aliases written out."
            self.refuse(event, keys, f"{problem} Use ranges, and fewer aliases.")

    def text(self, event: Any, keys: tuple[str, ...]) -> str:
        if "\ufffd" in event.value:
            self.refuse(event, keys, f"{event.value[:60]!r} is not UTF-8. Save the file as UTF-8.")
        return str(event.value)

    def scalar(self, event: Any, keys: tuple[str, ...]) -> Any:
        text = self.text(event, keys)
        if event.style or event.tag == _TEXT_TAG:
            return text
        is_text = bool(keys) and keys[-1] in _TEXT_KEYS
        if text.lower() in _WORDS and not (is_text and _WORDS[text.lower()] is not None):
            return _WORDS[text.lower()]
        if is_text or not _DECIMAL.fullmatch(text):
            return text
        return int(text) if _INTEGER.fullmatch(text) else float(text)

    def sequence(self, start: Any, keys: tuple[str, ...]) -> list[Any]:
        items: list[Any] = []
        runs: list[list[str]] = []  # items that only a comma separates, with no space
        end = -2
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, (*keys, "")))
            if event.start_mark.index != end + 1:
                runs.append([])
            plain = isinstance(event, yaml.ScalarEvent) and not event.style
            runs[-1].append(event.value if plain else "")
            end = event.end_mark.index if plain else -2
        if start.flow_style and (pair := _decimal_comma(runs)):
            self.refuse(start, keys, _comma_problem(*pair))
        return items

    def mapping(self, start: Any, keys: tuple[str, ...]) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse(event, keys, "a key must be a plain name. Put text in quotes.")
            key = self.text(event, keys).strip()
            if key in own:
                self.refuse(event, (*keys, key), "duplicate key. Keep one of the two.")
            value = self.value(next(self.events), (*keys, key))
            if start.flow_style and own and value is None and _FRACTION.fullmatch(key):
                last = next(reversed(own))
                self.refuse(event, (*keys, last), _comma_problem(str(own[last])[:30], key))
            own[key] = value
        bases = own.pop("<<", [])
        merged: dict[str, Any] = {}
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                self.refuse(start, keys, "`<<` takes the alias of a mapping, such as *defaults.")
            merged |= {key: value for key, value in base.items() if key not in merged}
        return merged | own


def _decimal_comma(runs: list[list[str]]) -> tuple[str, str] | None:
    """The halves of a number like 1,8. [1,8, 2] and [0,05] tell; [1,8] and [1,2,3] are lists."""
    spaced = len(runs) > 1 and all(len(run) <= 2 for run in runs)
    for run in runs:
        for left, right in itertools.pairwise(run):
            halves = _INTEGER.fullmatch(left) and _FRACTION.fullmatch(right)
            if halves and (spaced or re.match("0[0-9]", right)):
                return left, right
    return None


def _comma_problem(left: str, right: str) -> str:
    return (
        f"{left},{right} looks like one number with a comma in it. Write decimals with a point "
        f"({left}.{right}), and put a space after each comma that separates values."
    )
