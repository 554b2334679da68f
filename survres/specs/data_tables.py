"""The entries under a calibration's `data:`, which name tables and say how to read them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from survres.model.errors import InputError
from survres.model.ranges import FINITE, NON_NEGATIVE, POSITIVE
from survres.specs.model_values import as_word, mapping_at, plain, word_at
from survres.specs.validation import Block, Words, as_number, validated

#: The keys that hold the path of a file.
FILE_KEYS = ("file", "plate", "edges")
NOISES = ("lognormal", "normal", "poisson", "negative_binomial")
_IN_THE_MODEL = "The model says when the drug is there, as with `kind: pulses` and `start`."
#: Options of `survres fit` that the spec says in another way.
_ELSEWHERE = {
    "dose": "Give the column to a parameter of the model, as in `set: {level: dose_nM}`.",
    **dict.fromkeys(("treated", "control"), "Choose rows with `where`, and levels with `set`."),
    **dict.fromkeys(("drug_start", "drug_end", "half_life"), _IN_THE_MODEL),
    **dict.fromkeys(("family", "persistence"), "The model gives each law's family and weight."),
}


class DataTable(Block):
    """What every kind of table has."""

    kind: str = Field(description="`counts`, `shares`, `wells` or `film`.")
    file: Path = Field(
        description="The table, as text or xlsx. It is found from the spec's folder."
    )
    where: Words = Field((), description="Conditions that a row must meet, such as `drug=a`.")
    set: dict[str, float | str] = Field(
        {}, description="For some parameters, a column, a number, or arithmetic on those."
    )
    time: str | None = Field(None, description="The column of times. A usual name needs no key.")
    type: str | None = Field(
        None, description="The type of the first cells. For a film, it may be a column."
    )
    hold_out: bool = Field(False, description="Draw and score this table, and do not fit it.")
    pool: Words = Field((), description="Columns whose different values may be fitted as one.")
    ignore: Words = Field((), description="Columns to ignore.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    encoding: str | None = Field(
        None, description="The text encoding, such as `cp1251`, if it is not Unicode or cp1252."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="`point` or `comma`, where the numbers could have either."
    )

    @field_validator("set", mode="before")
    @classmethod
    def _check_set(cls, given: object) -> dict[str, float | str]:
        named = mapping_at("set", given, "{level: dose_nM}")
        return {name: _number_or_text(f"set.{name}", x) for name, x in named.items()}

    @property
    def paths(self) -> dict[str, Path]:
        """The files that it reads, by their keys."""
        return {key: path for key in FILE_KEYS if (path := getattr(self, key, None))}


def _number_or_text(name: str, value: object) -> float | str:
    value = plain(value)
    return value.strip() if isinstance(value, str) else FINITE.check(name, as_number(name, value))


class Cultures(DataTable):
    """A table whose rows are whole cultures."""

    value: str | None = Field(None, description="The column of values. A usual name needs no key.")
    cells: float | str = Field(1.0, description="How many cells start, as an expression.")
    counting: Words | None = Field(None, description="The types that count. By default all do.")
    replicate: Words | None = Field(None, description="The columns that together name a culture.")
    plate: Path | None = Field(
        None, description="For a table with a column for each well, a file with a row for each."
    )

    @field_validator("cells", "sd", "below", "of", mode="before", check_fields=False)
    @classmethod
    def _check_amount(cls, value: object, info: Any) -> float | str | None:
        name, valid = info.field_name, NON_NEGATIVE if info.field_name == "below" else POSITIVE
        if value is None or (isinstance(value, str) and re.search(r"(?![eE])[^\W\d]|[*/]", value)):
            return value  # a column or an expression
        return valid.check(name, as_number(name, plain(value)))


class Counts(Cultures):
    """Numbers of cells, CFU or fold changes."""

    noise: str = Field("lognormal", description=f"One of {', '.join(f'`{x}`' for x in NOISES)}.")
    sd: float | str | None = Field(
        None, description="The noise's size, as an expression. By default it is estimated."
    )
    below: float | str | None = Field(
        None, description="The limit of detection, as a number or a column."
    )

    @field_validator("noise", mode="before")
    @classmethod
    def _check_noise(cls, value: object) -> str:
        words = {as_word(name): name for name in NOISES}
        return words[word_at("noise", value, words)]


class Shares(Cultures):
    """The shares of the cells that are of some types."""

    sd: float | str | None = Counts.model_fields["sd"]  # type: ignore[assignment]
    percent: bool | None = Field(None, description="Whether the values are percentages.")


class Wells(Cultures):
    """How many wells grew."""

    of: float | str | None = Field(None, description="How many were seeded: a column or a number.")
    seeding: Literal["poisson", "exact"] = Field(
        "poisson", description="Whether a well gets a `poisson` number of cells, or an `exact` one."
    )


class Tracked(DataTable):
    """A film. Its own keys are the options of `survres fit`."""

    duration: str | None = None
    fate: str | None = None
    fate_codes: dict[str, str] = Field({})
    count: str | None = None
    birth: str | None = None
    end: str | None = None
    entry: str | None = None
    frame: float | None = Field(None, ge=0, allow_inf_nan=False)
    last_seen: str | None = None
    track: str | None = None
    parent: str | None = None
    daughter: Words = ()
    edges: Path | None = None
    ends_are: Literal["died", "censored"] | None = None
    one_daughter: Literal["divided", "same"] | None = None
    shortest_life: float | None = Field(None, ge=0, allow_inf_nan=False)
    film_end: float | None = Field(None, allow_inf_nan=False)
    frame_time: float | None = Field(None, gt=0, allow_inf_nan=False)
    film: Words = ()
    lineage: str | None = None
    keep_founders: bool = False
    late_births: bool = False

    @field_validator("fate_codes", mode="before")
    @classmethod
    def _check_codes(cls, given: object) -> object:
        return codes_of(given) if isinstance(given, str) else given


KINDS: dict[str, type[DataTable]] = {
    "counts": Counts,
    "shares": Shares,
    "wells": Wells,
    "film": Tracked,
}


def codes_of(given: str) -> dict[str, str]:
    """The pairs of `--fate-codes`."""
    codes: dict[str, str] = {}
    for pair in filter(str.strip, given.replace(";", ",").split(",")):
        code, equals, meaning = (part.strip() for part in pair.rpartition("="))
        if not equals or code in codes:
            raise InputError(
                "--fate-codes takes each code once, as in 0=censored,1=divided,2=died, "
                f"but got {given!r}."
            )
        codes[code] = meaning
    return codes


def data_table(place: str, entry: object) -> DataTable:
    """One checked entry, which is at this `place` in the spec."""
    named = mapping_at(place, entry, "{kind: counts, file: counts.csv}")
    given = {name.replace("-", "_"): x for name, x in named.items() if x is not None}
    if "kind" not in given:
        raise InputError(f"{place}: kind is missing. Set it to one of: {', '.join(KINDS)}.")
    kind = word_at(f"{place}.kind", given["kind"], KINDS)
    for key in (key for key in given if key not in KINDS[kind].model_fields):
        if key in _ELSEWHERE:
            raise InputError(f"{place}: a calibration has no key {key}. {_ELSEWHERE[key]}")
        if owners := [name for name, other in KINDS.items() if key in other.model_fields]:
            raise InputError(
                f"{place}: the key {key} goes with `kind: {owners[0]}`, and not with {kind}. "
                "Remove it, or change the kind."
            )
    return validated(KINDS[kind], given | {"kind": kind}, place)


def with_tables_in(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """An unchecked spec whose tables' paths start at `folder`."""

    def moved(entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry  # its own check says what is wrong with it
        keys = (key for key in FILE_KEYS if isinstance(entry.get(key), str | Path))
        return {**entry, **{key: str(folder / Path(entry[key]).expanduser()) for key in keys}}

    data = document.get("data")
    entries = data if isinstance(data, list | tuple) else [data]
    return {**document, "data": list(map(moved, entries))} if data else dict(document)
