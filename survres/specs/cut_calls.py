"""Mend `min(a, b)` inside YAML's braces and square brackets, where its comma cuts it in two.

A bracket that never closes is left for the expression's parser to report.
"""

import re
from typing import Any

import yaml

_CALL = re.compile(r"\b(min|max|exp|log|sqrt|time_to|time_above) *\(", re.IGNORECASE)
_LONGEST = 5_000  # characters, more than an expression may have, so a stray bracket costs little


def whole_items(items: list[yaml.Node]) -> list[yaml.Node]:
    """The items of a list, in which a call's further pieces arrive as items."""
    whole: list[yaml.Node] = []
    for item in items:
        if whole and _is_open_call(whole[-1]) and is_plain(item):
            whole[-1] = _joined(whole[-1], item)
        else:
            whole.append(item)
    return whole


def whole_pairs(pairs: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
    """The pairs of a mapping, in which a call's further pieces arrive as keys without values."""
    whole: list[tuple[yaml.Node, yaml.Node]] = []
    for key, value in pairs:
        is_piece = is_plain(key) and is_plain(value) and not value.value
        if whole and is_piece and _is_open_call(whole[-1][1]):
            whole[-1] = whole[-1][0], _joined(whole[-1][1], key)
        else:
            whole.append((key, value))
    return whole


def is_plain(node: yaml.Node) -> bool:
    """Whether a node is one value without quotes."""
    return isinstance(node, yaml.ScalarNode) and not node.style


def touch(first: Any, second: Any) -> bool:
    """Whether a comma without a space is all that stands between two nodes."""
    return bool(second.start_mark.index == first.end_mark.index + 1)


def _is_open_call(node: yaml.Node) -> bool:
    if not is_plain(node) or len(text := node.value) > _LONGEST:
        return False
    return text.count("(") > text.count(")") and bool(_CALL.search(text))


def _joined(first: yaml.Node, piece: yaml.Node) -> yaml.Node:
    """A comma keeps its space, which tells 1, 5 from 1,5."""
    text = first.value + ("," if touch(first, piece) else ", ") + piece.value
    return yaml.ScalarNode(first.tag, text, first.start_mark, piece.end_mark)
