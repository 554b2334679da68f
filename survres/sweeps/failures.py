"""Why a sweep's points failed: the reasons with their counts, as a dataset stores them."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.words import counted

#: The attribute of a dataset that holds them. A dataset without a failed point lacks it.
FAILURES = "survres_failures"
MOST_LISTED = 10  # reasons; with an example each, they fill a screen
_NUMBER = re.compile(r"[-+]?\d[\d,.]*(e[-+]?\d+)?( [KMGTPE]iB)?")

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


def count_failures(boxes: Iterable[Box], axes: Mapping[str, np.ndarray]) -> list[Failure]:
    """The commonest reasons, with the unexpected ones first. The cut into boxes changes nothing."""
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[tuple[int, ...], str]] = {}
    for origin, reasons in boxes:
        failed = np.flatnonzero(reasons != "")
        found = np.unique(reasons.ravel()[failed], return_index=True, return_counts=True)
        for reason, first, count in zip(*found, strict=True):
            index = tuple(np.add(origin, np.unravel_index(failed[first], reasons.shape)).tolist())
            kind = _NUMBER.sub("#", reason)
            counts[kind] += int(count)
            examples[kind] = min(examples.get(kind, (index, reason)), (index, reason))
    failures = []
    for kind in sorted(examples, key=examples.__getitem__):
        index, reason = examples[kind]
        point = {name: axes[name][at].item() for name, at in zip(axes, index, strict=True)}
        type, _, message = reason.partition(": ")
        failures.append(Failure(type, message, counts[kind], point))
    return sorted(failures, key=lambda x: (not x.is_unexpected, -x.points))[:MOST_LISTED]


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
