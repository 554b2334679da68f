"""The headings of a table: their spellings, the row that holds them, and the rows under it."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from survres.sheets.files import Row

_UNITS = {
    "h": "h|hrs?|hours?",
    "min": "m|mins?|minutes?",
    "s": "s|secs?|seconds?",
    "days": "d|days?",
    "weeks": "wks?|weeks?",
    "months": "months?",
    "years": "yrs?|years?",
    "ms": "msecs?|milliseconds?|ms",
    "frames": "frames?",
}
#: The length of each unit but the frame. A year is the Julian one, and a month a twelfth of it.
SECONDS = {
    "ms": 0.001,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "days": 86_400.0,
    "weeks": 604_800.0,
    "months": 2_629_800.0,
    "years": 31_557_600.0,
}
_ANY_UNIT = "|".join(_UNITS.values())
#: What may follow the name of a column of times, once `key` has spelt it.
TIME_UNIT = rf"(_in)?(_({_ANY_UNIT}))?"
#: A unit of concentration, in a heading as it is spelt, since µm is none.
CONCENTRATION = re.compile(
    r"(?<![^\W_])([fpnµμum]M|(?i:(mc|[pnµμum])?(g|mol)[\s_]*(/|per|_|[.·])[\s_]*[dmµμu]?l))"
    r"(?![^\W_])"
)
_NUMBER = re.compile(rf"(?i)[-+−']?[.,]?\d(?:[-+\d.,:'’\se]|(?:{_ANY_UNIT})(?![a-z]))*+")
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]|-")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """One spelling for a column's name: "Duration (h)" and "duration_h" agree."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def listing(values: Sequence[str], most: int = 15) -> str:
    """The first few values, quoted."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(repr(value[:40]) for value in values[:most]) + more


def named(headings: Sequence[str], name: str) -> list[int]:
    """The headings with a name. One that is spelt just so comes before one with the same `key`."""
    same = [index for index, heading in enumerate(headings) if key(heading) == key(name)]
    exact = [index for index in same if headings[index].strip() == name.strip()]
    return exact or same


def time_unit(text: str) -> str | None:
    """The unit of time in which a text ends.

    >>> time_unit("Birth (mins)"), time_unit("[hours]"), time_unit("birth")
    ('min', 'h', None)
    """
    last = key(text).rpartition("_")[2]
    return next((unit for unit, words in _UNITS.items() if re.fullmatch(words, last)), None)


@dataclass(frozen=True)
class Wanted:
    """The table that is looked for.

    Attributes:
        usual: For each role of a column, patterns of its usual names, the most telling first.
        named: For some roles, the column that the user has named.
        noun: What one row stands for.
        option: From a role, `sheet` or `encoding` to the words with which the user sets it.
        layouts: The sets of roles that make a header, the likeliest first.
        bare: The headings of a file without any, whose rows hold that many whole numbers.
    """

    usual: Mapping[str, Sequence[str]]
    named: Mapping[str, str | None]
    noun: str
    option: Callable[[str], str]
    layouts: Sequence[Sequence[str]]
    bare: Sequence[str] = ()

    def matches(self, fields: Sequence[str], role: str) -> list[int]:
        """The fields that name the column for a role."""
        if (name := self.named.get(role)) is not None:
            return named(fields, name)
        keys = [key(field) for field in fields]
        for pattern in map(re.compile, self.usual[role]):
            if found := [index for index, text in enumerate(keys) if pattern.fullmatch(text)]:
                return found
        return []

    def header(self, rows: Sequence[Row]) -> tuple[int, int] | None:
        """The likeliest layout that any of these rows heads, and the first row that does."""
        for rank, roles in enumerate(self.layouts):
            for index in range(len(rows)):
                if all(self._heads(rows, index, role) for role in roles):
                    return rank, index
        return None

    def _heads(self, rows: Sequence[Row], index: int, role: str) -> bool:
        """Whether a row names a role's column. A word such as Hours in every row is a value."""
        fields = rows[index][1]
        found = self.matches(fields, role)
        if not found or not has_numbers(fields):
            return bool(found)
        beside = [row[1] for row in (*rows[max(index - 1, 0) : index], *rows[index + 1 :][:1])]
        return any(all(other[n : n + 1] != [fields[n]] for other in beside) for n in found)


def has_numbers(fields: Sequence[str]) -> bool:
    """Whether any field is a number, a clock time or a time such as 12 h."""
    return any(_NUMBER.fullmatch(field.strip()) for field in fields)


def continues_header(fields: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row of words gives units, or names the columns again as TrackMate's do."""
    filled = [field.strip() for field in fields if field.strip()]
    repeats = any(key(x) == key(y) != "" for x, y in zip(fields, header, strict=False))
    has_unit = any(time_unit(x) or re.fullmatch(r"(hh?_)?mm(_ss)?", key(x)) for x in filled)
    return repeats or has_unit or all(map(_IN_BRACKETS.fullmatch, filled))
