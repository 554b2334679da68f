"""Why a sweep's points failed, as a dataset stores it: each one's reason, and the commonest."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from survres.datasets.store import Store
from survres.datasets.tiles import tile_at, tile_shape, tiles
from survres.datasets.variables import MESSAGES, Status, failure_variable
from survres.model.errors import ConvergenceError, InputError
from survres.words import counted

#: The attribute of a dataset that holds them. A dataset without a failed point lacks it.
FAILURES = "survres_failures"
MOST_LISTED = 10  # reasons; with an example each, they fill a screen
#: Messages that hold numbers may differ at every point, and every reader loads all that are kept.
MOST_MESSAGES = 1000
_TOO_VARIED = "This reason was not kept. `survres solve` at this point gives it."
_NOT_KEPT = "Unknown: This dataset is older than the variable failure, or has lost it."
_NUMBER = re.compile(r"(?<![A-Za-z_])[-+]?\d[\d,.]*(e[-+]?\d+)?( [KMGTPE]iB)?")

#: The reasons of a box of points, with the grid's index of its first point.
Box = tuple[tuple[int, ...], np.ndarray]


@dataclass(frozen=True)
class Failure:
    """So many `points` failed with an exception of this `type`.

    Their messages differ at most in their numbers. `message` is that of the `example`, which gives
    the swept parameters of the first such point in the grid.
    """

    type: str
    message: str
    points: int
    example: dict[str, float | str]

    @property
    def is_unexpected(self) -> bool:
        """Whether it is an accident or a bug, and not a refusal that survres made on purpose."""
        return self.type not in (ConvergenceError.__name__, InputError.__name__)

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.example.items())
        place = f"{', such as' if self.points > 1 else ', at'} {where}" if where else ""
        reason = f"{self.type}: {self.message}" if self.message else self.type
        return f"{counted(self.points, 'point')}{place}: {reason}"


def _distinct(
    origin: tuple[int, ...], reasons: np.ndarray
) -> Iterator[tuple[str, tuple[int, ...], int]]:
    """Each reason in a box, with the grid's index of its first point, and its number of points."""
    failed = np.flatnonzero(reasons != "")
    found = np.unique(reasons.ravel()[failed], return_index=True, return_counts=True)
    for reason, first, count in zip(*found, strict=True):
        index = np.add(origin, np.unravel_index(failed[first], reasons.shape))
        yield reason, tuple(index.tolist()), int(count)


def count_failures(boxes: Iterable[Box], axes: Mapping[str, np.ndarray]) -> list[Failure]:
    """The commonest reasons, with the unexpected ones first. The cut into boxes changes nothing."""
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[tuple[int, ...], str]] = {}
    for origin, reasons in boxes:
        for reason, index, count in _distinct(origin, reasons):
            kind = _without_numbers(reason)
            counts[kind] += count
            examples[kind] = min(examples.get(kind, (index, reason)), (index, reason))
    failures = []
    for kind in sorted(examples, key=examples.__getitem__):
        index, reason = examples[kind]
        point = {name: axes[name][at].item() for name, at in zip(axes, index, strict=True)}
        type, _, message = reason.partition(": ")
        failures.append(Failure(type, message, counts[kind], point))
    return sorted(failures, key=lambda x: (not x.is_unexpected, -x.points))[:MOST_LISTED]


def _earliest(boxes: Iterable[Box], spelt: Callable[[str], str]) -> list[str]:
    """The first distinct reasons in the grid's order, up to one more than `MOST_MESSAGES`."""
    firsts: dict[str, tuple[int, ...]] = {}
    for box in boxes:
        for reason, index, _ in _distinct(*box):
            firsts[spelt(reason)] = min(firsts.get(spelt(reason), index), index)
        firsts = dict(sorted(firsts.items(), key=lambda item: item[1])[: MOST_MESSAGES + 1])
    return list(firsts)


def _without_numbers(reason: str) -> str:
    return _NUMBER.sub("#", reason)


def write_reasons(
    path: Path,
    name: str,
    shape: tuple[int, ...],
    tile: tuple[int, ...],
    boxes: Callable[[], Iterable[Box]],
    scratch: Path,
) -> None:
    """Add the variable that gives each point the number of its message, if any point has failed.

    Each call of `boxes` gives the reasons again, with those in one `tile` in a row.
    """
    if not (messages := _earliest(boxes(), str)):
        return
    if len(messages) > MOST_MESSAGES:
        kinds = _earliest(boxes(), _without_numbers)
        messages = [*messages[:MOST_MESSAGES], *kinds[:MOST_MESSAGES], _TOO_VARIED]
    codes = {message: code for code, message in enumerate(dict.fromkeys(["", *messages]))}

    def code_of(reason: str) -> int:
        if reason in codes:
            return codes[reason]
        return codes.get(_without_numbers(reason), len(codes) - 1)

    store = Store(path, tile, {name: "int16"})
    attributes = {
        "long_name": "reason why the point failed",
        "comment": f"An index into the attribute {MESSAGES}. It is 0 where a point was solved.",
        MESSAGES: list(codes),
    }
    store.add_variable(name, attributes, scratch)
    sound = {tile_at([part.start for part in index], tile) for index in tiles(shape, tile)}
    for position, inside in itertools.groupby(boxes(), lambda box: tile_at(box[0], tile)):
        chunk = np.zeros(tile, store.dtypes[name])
        for origin, reasons in inside:
            start = np.mod(origin, tile)
            part = tuple(map(slice, start, start + reasons.shape))
            chunk[part] = np.reshape(list(map(code_of, reasons.ravel())), reasons.shape)
        store.write_block(position, {name: chunk}, scratch)
        sound.remove(position)
    for position in sound:
        store.write_block(position, {name: np.zeros(tile, store.dtypes[name])}, scratch)


def stored_reasons(dataset: Any, region: tuple[slice, ...]) -> Iterator[Box]:
    """The reasons of a finished dataset's points within a region, a tile at a time."""
    name, corner = failure_variable(dataset), [part.start for part in region]
    stored = dataset.variables[name or "status"][region]
    messages = np.array(stored.attrs[MESSAGES] if name else ["", _NOT_KEPT], object)
    for index in tiles(stored.shape, tile_shape(stored.shape)):
        values = stored[index].values
        codes = values if name else (values == Status.NOT_CONVERGED).astype(int)
        yield tuple(np.add(corner, [part.start for part in index]).tolist()), messages[codes]


def boxes_within(boxes: Iterable[Box], region: tuple[slice, ...]) -> Iterator[Box]:
    """The parts of these boxes that lie in a region of the grid."""
    for origin, reasons in boxes:
        pairs = list(zip(origin, region, strict=True))
        inside = tuple(slice(max(x.start - at, 0), max(x.stop - at, 0)) for at, x in pairs)
        if reasons[inside].size:
            yield tuple(max(at, x.start) for at, x in pairs), reasons[inside]


def as_attributes(failures: Sequence[Failure]) -> dict[str, str]:
    """What a dataset's attributes gain from these failures."""
    return {FAILURES: json.dumps([asdict(x) for x in failures])} if failures else {}


def stored_failures(attributes: Mapping[Any, Any]) -> list[Failure]:
    """The failures that a dataset's attributes list, if they can be read."""
    try:
        return [
            Failure(str(x["type"]), str(x["message"]), int(x["points"]), dict(x["example"]))
            for x in json.loads(attributes[FAILURES])[:MOST_LISTED]
        ]
    except (KeyError, TypeError, ValueError, OverflowError):
        return []


def failure_lines(failures: Sequence[Failure], points_failed: int) -> list[str]:
    """An indented line for each reason, and one for the failed points that they leave out."""
    others = points_failed - sum(x.points for x in failures)
    rest = [f"{counted(others, 'point')} for other reasons"] if failures and others > 0 else []
    return [f"  {line}" for line in (*failures, *rest)]
