"""The workflow's config: named calibrations, sweeps, searches and figures, and what they share."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr, field_validator, model_validator

from survres.datasets.caveats import FIT_WARNINGS
from survres.datasets.dimensions import is_draw
from survres.datasets.kept import KEPT
from survres.datasets.kept_folders import CALIBRATIONS
from survres.model.adherence import DOSE_SEED
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint
from survres.model.parameters import check_names
from survres.specs.axes import SCALES
from survres.specs.calibration import CalibrationSpec, calibration_document
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.level_files import with_files_in, with_level_files, without_level_files
from survres.specs.metadata import Metadata
from survres.specs.model_block import model_template
from survres.specs.reading import read_document
from survres.specs.samples import with_table_in
from survres.specs.search import CODE, Search
from survres.specs.spec import Spec, overlaid
from survres.specs.validation import Block, nearest_hint, shown, validated

BASE_CONFIG = "config/config.yaml"
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}"
_SPEC_ENDINGS = (".yaml", ".yml", ".json")
DATA_CHANGED = "The data or the code of the calibration {} changed during this run. Run it again."
_FITTED = "fitted"  # in place of "sweeps" among the keys, where a sweep amends a fitted spec
_SPELLINGS = {"licence": "license", "creators": "creator"}


class Config(Block):
    """All that a run of the workflow needs to know."""

    calibrations: dict[str, CalibrationSpec] = Field(
        {}, description="Specs to calibrate, by name. A sweep takes one with `calibration: NAME`."
    )
    sweeps: dict[str, Spec] = Field({}, description="Specs, by the name of their dataset.")
    searches: dict[str, Search] = Field(
        {}, description="Searches for a regimen by name, each in the spec of one of the sweeps."
    )
    figures: dict[str, dict[str, Any]] = Field({}, description="Figures' settings, by name.")
    cluster: ClusterSettings = Field(
        default_factory=lambda: ClusterSettings.model_validate({}),
        description="Where sweeps, calibrations and searches run, unless they say otherwise.",
    )
    metadata: Metadata = Field(
        default_factory=lambda: Metadata.model_validate({}),
        description="Creator, licence and so on, for sweeps that give none.",
    )

    #: The sweeps that take a calibration, as they were written.
    _calibrated: dict[str, dict[str, Any]] = PrivateAttr({})
    #: Those of them whose calibration is not kept yet, so that guesses stand for its estimates.
    _waiting: set[str] = PrivateAttr(set())

    @field_validator("calibrations", "sweeps", "searches", "figures", mode="before")
    @classmethod
    def _check_file_names(cls, entries: Any) -> Any:
        seen: dict[str, str] = {}
        for name in entries if isinstance(entries, Mapping) else ():
            if not re.fullmatch(NAME_PATTERN, name) or ".." in name:
                raise InputError(
                    f"The name {shown(name)} is not a plain file name. Start with a letter or a "
                    "digit, and use up to 100 letters, digits, _, - and single dots."
                )
            if seen.setdefault(name.lower(), name) != name:
                raise InputError(
                    f"{seen[name.lower()]} and {name} are one file name on some systems. "
                    "Rename one of them."
                )
        return entries

    @model_validator(mode="after")
    def _hand_down(self) -> "Config":
        for name, spec in self.sweeps.items():
            own = spec.metadata.model_dump(exclude_unset=True) if spec.metadata else {}
            metadata = Metadata.model_validate(self.metadata.model_dump() | own)
            update = {"cluster": spec.cluster or self.cluster, "metadata": metadata}
            self.sweeps[name] = spec.model_copy(update=update)
        for name, calibration in self.calibrations.items():
            cluster = calibration.cluster or self.cluster
            self.calibrations[name] = calibration.model_copy(update={"cluster": cluster})
        for name, search in self.searches.items():
            if search.sweep not in self.sweeps:
                hint = nearest_hint(search.sweep, self.sweeps) if self.sweeps else "Add it."
                raise InputError(
                    f"searches.{name}: There is no sweep {shown(search.sweep)}. {hint}"
                )
        return self

    def searched(self, search: str) -> dict[str, Any]:
        """The spec that a search takes, with its fit, and without what only its sweep needs."""
        spec = self.sweeps[self.searches[search].sweep]
        keys = "title", "fit" if spec.fit else FIT_WARNINGS
        return spec.resolved() | {x: y for x in keys if (y := getattr(spec, x))}

    def search_key(self, search: str) -> str:
        """A digest of all that decides a search's result."""
        settings = self.searches[search].model_dump(mode="json", exclude={"sweep", "cluster"})
        parts = [self.searched(search), settings, fingerprint(*CODE)]
        return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]

    def calibration_of(self, sweep: str) -> str | None:
        """The name of the calibration that a sweep takes, if it takes one."""
        return self._calibrated.get(sweep, {}).get("calibration")

    def is_waiting(self, sweep: str) -> bool:
        """Whether a sweep's calibration is still to be fitted. Its spec must not be solved."""
        return sweep in self._waiting

    def ready(self, sweep: str) -> Spec:
        """A sweep's spec, for a job that comes after its calibration's."""
        if self.is_waiting(sweep):
            raise InputError(DATA_CHANGED.format(self.calibration_of(sweep)))
        return self.sweeps[sweep]

    def document(self, as_asked: bool = False) -> dict[str, Any]:
        """The resolved config, fit for JSON. It loads again as the same sweeps.

        A sweep names its calibration only while it waits for that, or `as_asked`. Only then are
        the searches there too, with the fits of their sweeps.
        """
        shared = self.model_dump(
            mode="json",
            exclude={"calibrations", "sweeps", *["searches"] * (not as_asked)},
            exclude_defaults=True,
        )
        sweeps = {name: spec.document() for name, spec in self.sweeps.items()}
        for sweep in sweeps.values():
            for key in ("cluster", "metadata"):
                if sweep.get(key, {}) == shared.get(key, {}):
                    sweep.pop(key, None)
        for search in self.searches.values() if as_asked else ():
            fit = self.sweeps[search.sweep].fit
            sweeps[search.sweep] |= {"fit": fit} if fit else {}
        sweeps |= {
            name: x for name, x in self._calibrated.items() if as_asked or name in self._waiting
        }
        if self.calibrations and (as_asked or self._waiting):
            shared["calibrations"] = {name: x.document() for name, x in self.calibrations.items()}
        return {"sweeps": sweeps, **shared}


def load_config(
    *sources: Mapping[str, Any] | str | os.PathLike[str], kept: Path | None = KEPT
) -> Config:
    """Validate a config, given as files or mappings that each amend those before them.

    Mappings merge by key, and null removes a key. A list or a range is replaced whole, but `num`
    alone resamples a range. A sweep with a complete set of parameters replaces its namesake, so
    that it inherits nothing unseen. A sweep or a calibration may also be the path of a spec.

    A sweep with the key `calibration` amends that one's fitted spec, which is looked for in `kept`.
    """
    merged: dict[str, Any] = {}
    for source in sources:
        merged = _merge(merged, _layer(source), ())
    files = " + ".join(dict.fromkeys(str(x) for x in sources if not isinstance(x, Mapping)))
    merged = _with_each("calibrations", merged, lambda _, x: with_level_files(x, Path()), files)
    calibrations = validated(
        Config, {"calibrations": merged.get("calibrations", {})}, files
    ).calibrations
    calibrated, waiting = dict[str, dict[str, Any]](), set[str]()

    def completed(name: str, sweep: Any) -> Any:
        """Tables of levels are read last, since any source may give their sweep's unit of time."""
        if not (isinstance(sweep, Mapping) and "calibration" in sweep):
            return with_level_files(sweep, Path())
        if (own := calibrations.get(taken := str(sweep["calibration"]))) is None:
            hint = (
                nearest_hint(taken, calibrations)
                if calibrations
                else "Add it under `calibrations:`."
            )
            raise InputError(f"There is no calibration {shown(taken)}. {hint}")
        unit = {"time_unit": own.time_unit} if own.time_unit else {}
        calibrated[name] = with_level_files({**sweep, **unit, "calibration": taken}, Path())
        folder = kept and CALIBRATIONS.finished(kept, own.key())
        waiting.update([] if folder else [name])
        fitted = read_document(folder / CALIBRATIONS.spec) if folder else own.stand_in()
        changes = {key: x for key, x in calibrated[name].items() if key != "calibration"}
        return _merge(fitted, changes, (_FITTED, name))

    config = validated(Config, _with_each("sweeps", merged, completed, files), files)
    config._calibrated, config._waiting = calibrated, waiting
    return config


def base_config(working: str | Path, project: str | Path) -> Path:
    """The config that a run amends: that of its working folder, or else that of its project."""
    own = Path(working, BASE_CONFIG)
    return own if own.exists() else Path(project, BASE_CONFIG)


def _layer(source: Mapping[str, Any] | str | os.PathLike[str]) -> Mapping[str, Any]:
    """One source, with the specs that it names written out. Its paths start at its own folder."""
    layer = source if isinstance(source, Mapping) else read_document(source)
    folder = Path() if isinstance(source, Mapping) else Path(source).parent

    def placed(_: str, sweep: Any) -> Any:
        if not _is_path(sweep):
            return with_table_in(with_files_in(sweep, folder), folder)
        path = folder / Path(sweep).expanduser()
        return _Whole(with_table_in(with_files_in(read_document(path), path.parent), path.parent))

    def placed_calibration(_: str, spec: Any) -> Any:
        if _is_path(spec):
            return _Whole(calibration_document(Path(spec).expanduser(), folder))
        return calibration_document(spec, folder) if isinstance(spec, Mapping) else spec

    name = "" if isinstance(source, Mapping) else str(source)
    return _with_each(
        "calibrations", _with_each("sweeps", layer, placed, name), placed_calibration, name
    )


def _is_path(spec: Any) -> bool:
    return isinstance(spec, str) and spec.lower().endswith(_SPEC_ENDINGS)


def _with_each(
    block: str, config: Mapping[str, Any], change: Callable[[str, Any], Any], source: str
) -> dict[str, Any]:
    """The config with each of its sweeps, or each of its calibrations, changed."""
    if not isinstance(config.get(block), Mapping):
        return dict(config)
    changed = {}
    for name, spec in config[block].items():
        try:
            changed[name] = change(name, spec)
        except InputError as error:
            raise InputError(f"{source}{': ' if source else ''}{block}.{name}: {error}") from None
    return {**config, block: changed}


class _Whole(dict[str, Any]):
    """A spec from a file of its own, which amends nothing."""


def _merge(old: Any, new: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(new, Mapping) or len(keys) > 3:
        return new
    in_sweep = keys[:1] in (("sweeps",), (_FITTED,))
    is_new_sweep = keys[:1] == ("sweeps",) and len(keys) == 2
    if (
        not isinstance(old, Mapping)
        or isinstance(new, _Whole)
        or (is_new_sweep and _is_complete(new, old))
    ):
        old = {}
    merged = dict(old)
    for key, value in new.items():
        name = _SPELLINGS.get(str(key), str(key)) if keys[-1:] == ("metadata",) else str(key)
        if value is None and (name in old or not keys):
            merged.pop(name, None)
        elif in_sweep and len(keys) == 2 and name == "parameters" and isinstance(value, Mapping):
            has_model = new.get("model", old.get("model")) is not None
            merged[name] = _amended(old.get(name), value, has_model or "calibration" in old)
        elif in_sweep and len(keys) == 2 and name == "samples":
            merged[name] = value
        else:
            merged[name] = _merge(old.get(name), value, (*keys, name))
    return merged


def _amended(old: Any, new: Mapping[str, Any], has_model: bool) -> dict[str, Any]:
    old = old if isinstance(old, Mapping) else {}
    return overlaid(old, {name: _resampled(old.get(name), x) for name, x in new.items()}, has_model)


def _is_complete(sweep: Mapping[str, Any], namesake: Mapping[str, Any]) -> bool:
    if "calibration" in sweep:
        return "calibration" not in namesake
    parameters = sweep.get("parameters")
    names = parameters if isinstance(parameters, Mapping) else {}
    try:
        if sweep.get("model") is not None:
            template = model_template(without_level_files(sweep)["model"])
            return all(name in (*names, DOSE_SEED) for name in template.parameters)
        check_names(names)
    except InputError:
        return False
    return "model" in sweep or "model" not in namesake  # a model may use the paper's names too


def _resampled(old: Any, new: Any) -> Any:
    """A range may take its ends or its num from the one that it amends, and a draw its kind."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)) or is_draw(new):
        return new
    if is_draw(old):
        return new if new.keys() & {*SCALES, "num"} else {**old, **new}
    has_ends = any(scale in new for scale in SCALES)
    return {key: x for key, x in old.items() if not (has_ends and key in SCALES)} | dict(new)
