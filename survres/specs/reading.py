"""Read a YAML or JSON file as people save it, or say what is wrong with it and where.

PyYAML parses it and builds the values. What is added here guards against a quietly wrong spec:
YAML 1.2's plain values, limits, and the refusal of duplicate keys and decimal commas. ruamel.yaml
knows duplicates and YAML 1.2, but it reads `010` as a number and `2024-01-01` as a date, has no
limits, and is many times slower on a fitted model's thousands of numbers.
"""

import itertools
import json
import os
import re
from typing import Any, NoReturn

import yaml
from yaml.constructor import SafeConstructor

from survres.model.errors import InputError
from survres.sheets.text import UNICODE, encoding_of
from survres.specs.cut_calls import is_plain, touch, whole_items, whole_pairs

MAX_BYTES = 2_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with every alias written out

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})\Z")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?\Z")
_FRACTION = re.compile(r"[0-9]+([eE][-+]?[0-9]+)?")
_TAG = "tag:yaml.org,2002:"
_TEXT, _NULL = f"{_TAG}str", f"{_TAG}null"
#: The plain values that are not text. `1e-3` is a number, while `no`, `010` and `1:30` stay text.
_NOT_TEXT = {
    _NULL: re.compile(r"(~|null|)\Z", re.IGNORECASE | re.ASCII),
    f"{_TAG}bool": re.compile(r"(true|false)\Z", re.IGNORECASE | re.ASCII),
    f"{_TAG}int": _INTEGER,
    f"{_TAG}float": _DECIMAL,
}
_TEXT_KEYS = {"title", "description", "version"}  # where 1.10 is not 1.1
_BaseLoader: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

Keys = tuple[str, ...]


class _Loader(_BaseLoader):
    """PyYAML's loader without YAML 1.1's rules for plain values."""


for _tag, _pattern in _NOT_TEXT.items():
    _Loader.add_implicit_resolver(_tag, _pattern, None)


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The mapping that a YAML or JSON file holds."""
    data = _read_bytes(path)
    if (encoding := encoding_of(data, UNICODE)) is None:
        raise InputError(f"{path} is not a text file. Save it as YAML or JSON, in UTF-8.")
    # Bytes that are not Unicode become U+FFFD, which only a comment may hold.
    return parse_document(data.decode(encoding, errors="replace"), path)


def parse_document(text: str, path: object) -> dict[str, Any]:
    """The mapping that YAML or JSON text holds. `path` names its source in messages."""
    text, checks = _tidy(text), _Checks(path)
    try:
        checks.limits(text)
        roots = [root for root in yaml.compose_all(text, _Loader) if root.tag != _NULL]
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    if len(roots) > 1:
        checks.refuse(roots[1], (), "a second document starts here. Remove the `---`.")
    if not roots or not isinstance(roots[0], yaml.MappingNode):
        found = "does not hold keys and values" if roots else "is empty"
        raise InputError(f"{path} {found}. Write it as `key: value` lines, such as `tol: 1e-6`.")
    checks.node(roots[0], ())
    document: dict[Any, Any] = SafeConstructor().construct_mapping(roots[0], deep=True)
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


def _tidy(text: str) -> str:
    """Undo what editors and web pages do to white space, and make JSON valid YAML."""
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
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
    if "duplicate anchor" in str(getattr(error, "context", "")):
        return f"{where}: an earlier anchor has the same name. Give each &anchor its own."
    return (
        f"{where}: not valid YAML or JSON: {getattr(error, 'problem', '')}. Check the indentation "
        "and the brackets, and put text that holds a colon or a quote in quotes."
    )


class _Checks:
    """Refuses what PyYAML would misread or choke on, and names the line."""

    def __init__(self, path: object) -> None:
        self._path = path
        self._seen: set[yaml.Node] = set()  # since an alias leads to a node again

    def refuse(self, where: Any, keys: Keys, problem: str) -> NoReturn:
        key = ".".join(filter(None, keys))[:200]
        line = where.start_mark.line + 1
        raise InputError(f"{self._path}, line {line}: {key + ': ' if key else ''}{problem}")

    def limits(self, text: str) -> None:
        """Count before anything is built, since deep nesting overflows the stack of PyYAML's C."""
        values = 0
        sizes: dict[str | None, int] = {}  # by anchor
        around: list[tuple[str | None, int]] = []  # each open collection's anchor and first value
        for event in yaml.parse(text, _Loader):
            if isinstance(event, yaml.AliasEvent):
                if event.anchor not in sizes:
                    problem = f"*{event.anchor} has no &{event.anchor} before it."
                    self.refuse(event, (), f"{problem} Put text in quotes.")
                values += sizes[event.anchor]
            elif isinstance(event, yaml.ScalarEvent):
                values, sizes[event.anchor] = values + 1, 1
            elif isinstance(event, yaml.CollectionStartEvent):
                around.append((event.anchor, values))
                values += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, first = around.pop()
                sizes[anchor] = values - first
            if len(around) > MAX_DEPTH:
                self.refuse(event, (), f"nested deeper than the limit of {MAX_DEPTH}. Flatten it.")
            if values > MAX_VALUES:
                problem = (
                    f"past the limit of {MAX_VALUES:,} values and keys, with aliases written out."
                )
                self.refuse(event, (), f"{problem} Use ranges, and fewer aliases.")

    def node(self, node: yaml.Node, keys: Keys) -> None:
        """Check a node and all below it, and mend them in place."""
        if node in self._seen:
            return
        self._seen.add(node)
        if isinstance(node, yaml.SequenceNode) and node.tag == f"{_TAG}seq":
            self._sequence(node, keys)
        elif isinstance(node, yaml.MappingNode) and node.tag == f"{_TAG}map":
            self._mapping(node, keys)
        elif not (isinstance(node, yaml.ScalarNode) and _fits_its_tag(node)):
            self.refuse(node, keys, f"the tag {node.tag} is not allowed. Write a plain value.")
        elif "\ufffd" in node.value:
            self.refuse(node, keys, f"{node.value[:60]!r} is not UTF-8. Save the file as UTF-8.")

    def _sequence(self, node: yaml.SequenceNode, keys: Keys) -> None:
        if node.flow_style:
            node.value = whole_items(node.value)
            if pair := _decimal_comma(node.value):
                self.refuse(node, keys, _comma_problem(*pair))
        for item in node.value:
            self.node(item, (*keys, ""))

    def _mapping(self, node: yaml.MappingNode, keys: Keys) -> None:
        own: dict[str, yaml.Node] = {}
        for key, value in whole_pairs(node.value) if node.flow_style else node.value:
            if not isinstance(key, yaml.ScalarNode):
                self.refuse(key, keys, "a key must be a plain name. Put text in quotes.")
            self.node(key, keys)
            if (name := key.value.strip()) in own:
                self.refuse(key, (*keys, name), "duplicate key. Keep one of the two.")
            self.node(value, (*keys, name))
            if node.flow_style and own and value.tag == _NULL and _FRACTION.fullmatch(name):
                last = next(reversed(own))
                whole = own[last].value[:30] if is_plain(own[last]) else "…"
                self.refuse(key, (*keys, last), _comma_problem(whole, name))
            is_text = name in _TEXT_KEYS and is_plain(value) and value.tag != _NULL
            own[name] = yaml.ScalarNode(_TEXT, value.value) if is_text else value
        merged = self._merged(own.pop("<<"), keys) if "<<" in own else {}
        node.value = [(yaml.ScalarNode(_TEXT, name), x) for name, x in (merged | own).items()]

    def _merged(self, bases: yaml.Node, keys: Keys) -> dict[str, yaml.Node]:
        """What `<<` brings.

        PyYAML would put the last alias's keys first, but a model starts from its first type.
        """
        merged: dict[str, yaml.Node] = {}
        for base in bases.value if isinstance(bases, yaml.SequenceNode) else [bases]:
            if not isinstance(base, yaml.MappingNode):
                self.refuse(base, keys, "`<<` takes the alias of a mapping, such as *defaults.")
            for key, value in base.value:
                merged.setdefault(key.value, value)
        return merged


def _fits_its_tag(node: yaml.ScalarNode) -> bool:
    pattern = _NOT_TEXT.get(node.tag)
    return node.tag == _TEXT or bool(pattern and pattern.match(node.value))


def _decimal_comma(items: list[yaml.Node]) -> tuple[str, str] | None:
    """The halves of a number like 1,8. [1,8, 2] and [0,05] tell; [1,8] and [1,2,3] are lists."""
    runs: list[list[str]] = []  # items that only a comma separates, with no space
    for before, item in zip([None, *items], items, strict=False):
        if not (before and is_plain(before) and touch(before, item)):
            runs.append([])
        runs[-1].append(item.value if is_plain(item) else "")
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
