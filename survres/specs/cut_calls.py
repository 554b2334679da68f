"""Mend `min(a, b)` inside YAML's braces and square brackets, where its comma cuts it in two."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import yaml

_CALL = re.compile(r"\b(min|max|exp|log|sqrt) *\(", re.IGNORECASE)
_MOST_PIECES = 1_000  # more than the longest expression has, so that a stray bracket costs little


def with_whole_calls(events: Iterable[Any]) -> Iterator[Any]:
    """The events of YAML's parser, with the pieces of each cut call joined into one text."""
    around: list[Any] = []  # the starts of the lists and mappings that are open
    held: list[Any] = []  # the pieces of a call whose brackets are still open
    unclosed = 0
    for event in events:
        if held:
            # In a mapping, each further piece arrives as a key, followed by an empty value.
            in_mapping = isinstance(around[-1], yaml.MappingStartEvent)
            is_value = in_mapping and len(held) % 2 == 0
            if _is_plain(event) and not (is_value and event.value) and len(held) < _MOST_PIECES:
                held.append(event)
                unclosed += _unclosed(event.value)
                if unclosed <= 0 and (is_value or not in_mapping):
                    yield _joined(held)
                    held = []
                continue
            # A bracket that never closes is left for the expression's parser to report.
            yield from [_joined(held[:-1]), held[-1]] if is_value else [_joined(held)]
            held = []
        if isinstance(event, yaml.CollectionStartEvent):
            around.append(event)
        elif isinstance(event, yaml.CollectionEndEvent):
            around.pop()
        elif around and around[-1].flow_style and _opens_call(event):
            held, unclosed = [event], _unclosed(event.value)
            continue
        yield event


def _is_plain(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not event.style


def _unclosed(text: str) -> int:
    return text.count("(") - text.count(")")


def _opens_call(event: Any) -> bool:
    return _is_plain(event) and _unclosed(event.value) > 0 and bool(_CALL.search(event.value))


def _joined(pieces: list[Any]) -> Any:
    """The first piece with the text of all. A comma keeps its space, which tells 1, 5 from 1,5."""
    first, *others = (piece for piece in pieces if piece.value)
    for piece in others:
        touches = piece.start_mark.index == first.end_mark.index + 1
        first.value += ("," if touches else ", ") + piece.value
        first.end_mark = piece.end_mark
    return first
