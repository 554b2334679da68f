"""The spec of a calibration: a model, the parameters to estimate, and the tables to fit."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator

from survres.datasets.checksums import file_sha256
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.fingerprint import NUMERICAL, fingerprint
from survres.model.parameters import QUESTIONS
from survres.model.ranges import FINITE, TOLERANCE
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.data_tables import DataTable, data_table, with_tables_in
from survres.specs.level_files import with_files_in, with_level_files
from survres.specs.metadata import Metadata
from survres.specs.model_documents import canonical_model, template_of
from survres.specs.model_values import check_keys, is_list, mapping_at, plain
from survres.specs.reading import read_document
from survres.specs.time_units import checked_time_unit
from survres.specs.validation import LARGEST_SEED, Block, as_number, shown, validated, whole_number

#: Each costs one more evaluation in every slope, and two more profiles.
MOST_ESTIMATES = 40
MOST_TABLES, MOST_STARTS, MOST_REFITS = 50, 10_000, 2000
#: The keys of a sweep's spec that pass to the fitted file as they are.
_PASSED_ON = ("title", "time_unit", "outputs", "counting", "tol", "rtol", "metadata")
#: Everything that decides a calibration's numbers.
CODE = (*NUMERICAL, "lab", "sheets", "specs/calibration.py", "specs/data_tables.py")


class Estimate(NamedTuple):
    """A parameter's bounds, and where the first climb starts if the spec says."""

    low: float
    high: float
    start: float | None = None

    @property
    def guess(self) -> float:
        """The start, or else the middle of the bounds on the scale that is searched."""
        if self.start is not None:
            return self.start
        return (
            math.sqrt(self.low) * math.sqrt(self.high)
            if self.low > 0
            else (self.low + self.high) / 2
        )


def _estimate(name: str, setting: Mapping[str, Any]) -> Estimate:
    given = mapping_at(name, setting, "{estimate: [1, 100]}")
    check_keys(name, given, ("estimate", "start"))
    bounds = given.get("estimate")
    if not is_list(bounds) or len(bounds) != 2:  # type: ignore[arg-type]
        raise InputError(
            f"{name}.estimate needs a lower and an upper bound, as in [0.1, 10], but got "
            f"{shown(bounds)}."
        )
    low, high = (FINITE.check(f"{name}.estimate", as_number(name, plain(x))) for x in bounds or ())
    if low > high:
        raise InputError(
            f"{name}.estimate has its bounds the wrong way round. Give the lower one first, as in "
            f"[{high:g}, {low:g}]."
        )
    if math.isclose(low, high, rel_tol=0.01):
        raise InputError(
            f"{name}.estimate has bounds that leave no room. Widen them, or fix it with {name}: "
            f"{low:g}."
        )
    if given.get("start") is None:
        return Estimate(low, high)
    if not low <= (start := FINITE.check(f"{name}.start", as_number(name, given["start"]))) <= high:
        raise InputError(
            f"{name}.start is {start:g}. Give one within the bounds, {low:g} to {high:g}."
        )
    return Estimate(low, high, start)


def _is_estimated(setting: object) -> bool:
    return isinstance(setting, Mapping) and not {"log", "linear", "num"} & setting.keys()


class CalibrationSpec(Block):
    """One calibration. `title`, `outputs` and the like pass on to the fitted spec."""

    model: dict[str, Any] | None = Field(None, description="As in a sweep's spec.")
    parameters: dict[str, Any] = Field(
        description="A number, or `{estimate: [low, high]}` with an optional `start`."
    )
    data: tuple[SerializeAsAny[DataTable], ...] = Field(description="The tables to fit together.")
    starts: int | None = Field(
        None,
        description="The optimiser's starts. By default, more are added until several agree.",
    )
    bootstrap: int = Field(0, description="The number of refits whose estimates are stored.")
    seed: int = Field(0, description="The seed of the starts and of the bootstrap.")
    extrapolate: bool = Field(False, description="Accept a gross misfit, and write the model.")
    cluster: ClusterSettings | None = Field(None, description="Where this calibration runs.")
    time_unit: str | None = Field(None, description="The tables' times are converted to it.")
    tol: float | None = Field(None, description="As in a sweep's spec. A fit uses 1e-7 or less.")
    rtol: float | None = Field(None, description="As in a sweep's spec.")
    outputs: Any = Field(None, description="As in a sweep's spec.")
    counting: Any = Field(None, description="As in a sweep's spec.")
    title: str | None = Field(None, description="As in a sweep's spec.")
    metadata: Metadata | None = Field(None, description="As in a sweep's spec.")

    @field_validator("model", mode="before")
    @classmethod
    def _check_model(cls, block: object) -> dict[str, Any] | None:
        return None if block is None else canonical_model(block)

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        settings = {name: plain(x) for name, x in given.items()}
        estimated = [name for name, x in settings.items() if _is_estimated(x)]
        for name in estimated:
            if name in QUESTIONS:
                raise InputError(
                    f"{name} describes a question, so it cannot be estimated. Give the parameter "
                    "another name, such as seeded."
                )
            low, high, start = _estimate(name, settings[name])
            settings[name] = {"estimate": [low, high]} | ({} if start is None else {"start": start})
        if not 0 < len(estimated) <= MOST_ESTIMATES:
            raise InputError(
                f"{len(estimated)} are to be estimated. Give from 1 to {MOST_ESTIMATES} of them "
                "bounds, as in kill: {estimate: [0.01, 10]}, and the others a number."
            )
        return settings

    @field_validator("data", mode="before")
    @classmethod
    def _check_data(cls, given: Any) -> tuple[DataTable, ...]:
        entries = given if is_list(given) else [given]
        if not 0 < len(entries) <= MOST_TABLES:
            raise InputError(f"data must list from 1 to {MOST_TABLES} tables.")
        tables = tuple(data_table(f"data[{k}]", x) for k, x in enumerate(entries))
        if all(table.hold_out for table in tables):
            raise InputError("data has no table to fit. Remove hold_out from one of them.")
        return tables

    @field_validator("starts", "bootstrap", "seed", mode="before")
    @classmethod
    def _check_count(cls, value: object, info: ValidationInfo) -> int | None:
        limits = {
            "starts": (1, MOST_STARTS),
            "bootstrap": (0, MOST_REFITS),
            "seed": (0, LARGEST_SEED),
        }
        name = str(info.field_name)
        return None if value is None else whole_number(name, value, *limits[name])

    @field_validator("time_unit", mode="before")
    @classmethod
    def _check_time_unit(cls, value: object) -> str | None:
        return checked_time_unit(value)

    @field_validator("tol", "rtol", mode="before")
    @classmethod
    def _check_tol(cls, value: object, info: ValidationInfo) -> float | None:
        name = str(info.field_name)
        return None if value is None else TOLERANCE.check(name, as_number(name, value))

    @property
    def template(self) -> Template:
        """The model with blanks for its parameters."""
        return template_of(self.model)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The parameters to estimate."""
        found = {name: x for name, x in self.parameters.items() if _is_estimated(x)}
        return {name: _estimate(name, x) for name, x in found.items()}

    def document(self) -> dict[str, Any]:
        """As plain values, which load again as the same spec."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def fitted(self, estimates: Mapping[str, float], fit: Mapping[str, Any]) -> dict[str, Any]:
        """The sweep's spec that has these numbers and this `fit` block."""
        own = self.document()
        passed = {key: own[key] for key in (*_PASSED_ON, "extrapolate") if key in own}
        model = {} if self.model is None else {"model": self.model}
        return {
            **passed,
            "parameters": own["parameters"] | dict(estimates),
            **model,
            "fit": dict(fit),
        }

    def stand_in(self) -> dict[str, Any]:
        """A `fitted` spec with a guess for each estimate, to check all but the numbers on."""
        guesses = {name: x.guess for name, x in self.estimates.items()}
        draws = {name: [guess] * self.bootstrap for name, guess in guesses.items()}
        block = {"tables": [], "levels": {}, "data_parameters": self.of_the_data}
        return self.fitted(guesses, block | {"estimates": guesses, "draws": draws})

    @property
    def of_the_data(self) -> list[str]:
        """The parameters that a sweep's spec would not know, such as the number of cells seeded."""
        return [name for name in self.parameters if name not in self.template.registry]

    def key(self, *leaving_out: str) -> str:
        """A digest of the spec, of its tables' contents and of the code, but for some keys."""
        document = self.model_dump(mode="json", exclude={"cluster", *leaving_out})
        for entry, table in zip(document["data"], self.data, strict=True):
            entry |= {key: [path.name, _digest_of(path)] for key, path in table.paths.items()}
        return hashlib.sha256(json.dumps([document, fingerprint(*CODE)]).encode()).hexdigest()[:16]


def _digest_of(path: Path) -> str:
    try:
        if path.is_file():  # a pipe could be read only once
            return file_sha256(path)
        reason = "it is no file" if path.exists() else "No such file or directory"
    except OSError as error:
        reason = str(error.strerror)
    raise InputError(f"Cannot read {path}: {reason}. Give its path from the spec's folder.")


Source = Mapping[str, Any] | str | os.PathLike[str]


def calibration_document(source: Source, folder: Path = Path()) -> dict[str, Any]:
    """An unchecked spec. Its paths start at its file's folder, or for a mapping at `folder`."""
    if isinstance(source, str | os.PathLike):
        path = folder / source
        source, folder = read_document(path), path.parent
    if not isinstance(source, Mapping):
        raise InputError(
            f"A spec is a mapping or the path of a YAML file, but got {shown(source)}."
        )
    return with_tables_in(with_files_in(source, folder), folder)


def load_calibration(source: Source, **changes: object) -> CalibrationSpec:
    """Validate a mapping or a file, with those of `changes` that are not None over its own keys."""
    name = str(source) if isinstance(source, str | os.PathLike) else ""
    document = calibration_document(source) | {x: y for x, y in changes.items() if y is not None}
    document.pop("fit", None)  # that of an earlier fit, whose file was edited into this spec
    try:
        document = with_level_files(document, Path())
    except InputError as error:
        raise InputError(f"{name}{': ' * bool(name)}{error}") from None
    return validated(CalibrationSpec, document, name)
