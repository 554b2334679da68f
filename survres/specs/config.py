"""The workflow's config: named sweeps and figures, beside `cluster:` and `metadata:`."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator, model_validator

from survres.model.errors import InputError
from survres.model.parameters import check_names
from survres.specs.axes import SCALES
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.level_files import with_files_in, with_level_files, without_level_files
from survres.specs.metadata import Metadata
from survres.specs.model_block import model_template
from survres.specs.reading import read_document
from survres.specs.spec import Spec, overlaid
from survres.specs.validation import Block, shown, validated

BASE_CONFIG = "config/config.yaml"
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}"
_SPEC_ENDINGS = (".yaml", ".yml", ".json")
_SPELLINGS = {"licence": "license", "creators": "creator"}


class Config(Block):
    """All that a run of the workflow needs to know."""

    sweeps: dict[str, Spec] = Field({}, description="Specs, by the name of their dataset.")
    figures: dict[str, dict[str, Any]] = Field({}, description="Figures' settings, by name.")
    cluster: ClusterSettings = Field(
        default_factory=lambda: ClusterSettings.model_validate({}),
        description="Where sweeps run, unless they say otherwise.",
    )
    metadata: Metadata = Field(
        default_factory=lambda: Metadata.model_validate({}),
        description="Creator, licence and so on, for sweeps that give none.",
    )

    @field_validator("sweeps", "figures", mode="before")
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
        return self

    def document(self) -> dict[str, Any]:
        """The resolved config, fit for JSON. It loads again as the same config."""
        shared = self.model_dump(mode="json", exclude={"sweeps"}, exclude_defaults=True)
        sweeps = {name: spec.document() for name, spec in self.sweeps.items()}
        for sweep in sweeps.values():
            for key in ("cluster", "metadata"):
                if sweep.get(key, {}) == shared.get(key, {}):
                    sweep.pop(key, None)
        return {"sweeps": sweeps, **shared}


def load_config(*sources: Mapping[str, Any] | str | os.PathLike[str]) -> Config:
    """Validate a config, given as files or mappings that each amend those before them.

    Mappings merge by key, and null removes a key. A list or a range is replaced whole, but `num`
    alone resamples a range. A sweep with a complete set of parameters replaces its namesake, so
    that it inherits nothing unseen. A sweep may also be the path of a spec.
    """
    merged: dict[str, Any] = {}
    for source in sources:
        merged = _merge(merged, _layer(source), ())
    files = " + ".join(dict.fromkeys(str(x) for x in sources if not isinstance(x, Mapping)))
    # Tables of levels are read last, since any source may give their sweep's unit of time.
    merged = _with_sweeps(merged, lambda sweep: with_level_files(sweep, Path()), files)
    return validated(Config, merged, files)


def base_config(working: str | Path, project: str | Path) -> Path:
    """The config that a run amends: that of its working folder, or else that of its project."""
    own = Path(working, BASE_CONFIG)
    return own if own.exists() else Path(project, BASE_CONFIG)


def _layer(source: Mapping[str, Any] | str | os.PathLike[str]) -> Mapping[str, Any]:
    """One source, with the specs that it names written out. Its paths start at its own folder."""
    layer = source if isinstance(source, Mapping) else read_document(source)
    folder = Path() if isinstance(source, Mapping) else Path(source).parent

    def placed(sweep: Any) -> Any:
        if not (isinstance(sweep, str) and sweep.lower().endswith(_SPEC_ENDINGS)):
            return with_files_in(sweep, folder)
        path = folder / Path(sweep).expanduser()
        return _Whole(with_files_in(read_document(path), path.parent))

    return _with_sweeps(layer, placed, "" if isinstance(source, Mapping) else str(source))


def _with_sweeps(
    config: Mapping[str, Any], change: Callable[[Any], Any], source: str
) -> dict[str, Any]:
    if not isinstance(config.get("sweeps"), Mapping):
        return dict(config)
    sweeps = {}
    for name, sweep in config["sweeps"].items():
        try:
            sweeps[name] = change(sweep)
        except InputError as error:
            raise InputError(f"{source}{': ' if source else ''}sweeps.{name}: {error}") from None
    return {**config, "sweeps": sweeps}


class _Whole(dict[str, Any]):
    """A sweep from a file of its own, which amends nothing."""


def _merge(old: Any, new: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(new, Mapping) or len(keys) > 3:
        return new
    in_sweep = keys[:1] == ("sweeps",)
    if not isinstance(old, Mapping) or (in_sweep and len(keys) == 2 and _is_complete(new, old)):
        old = {}
    merged = dict(old)
    for key, value in new.items():
        name = _SPELLINGS.get(str(key), str(key)) if keys[-1:] == ("metadata",) else str(key)
        if value is None and (name in old or not keys):
            merged.pop(name, None)
        elif in_sweep and len(keys) == 2 and name == "parameters" and isinstance(value, Mapping):
            has_model = new.get("model", old.get("model")) is not None
            merged[name] = _amended(old.get(name), value, has_model)
        else:
            merged[name] = _merge(old.get(name), value, (*keys, name))
    return merged


def _amended(old: Any, new: Mapping[str, Any], has_model: bool) -> dict[str, Any]:
    old = old if isinstance(old, Mapping) else {}
    return overlaid(old, {name: _resampled(old.get(name), x) for name, x in new.items()}, has_model)


def _is_complete(sweep: Mapping[str, Any], namesake: Mapping[str, Any]) -> bool:
    if isinstance(sweep, _Whole):
        return True
    parameters = sweep.get("parameters")
    names = parameters if isinstance(parameters, Mapping) else {}
    try:
        if sweep.get("model") is not None:
            template = model_template(without_level_files(sweep)["model"])
            return all(name in names for name in template.parameters)
        check_names(names)
    except InputError:
        return False
    return "model" in sweep or "model" not in namesake  # a model may use the paper's names too


def _resampled(old: Any, new: Any) -> Any:
    """A range may take its ends, or its num, from the one that it amends."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    has_ends = any(scale in new for scale in SCALES)
    return {key: x for key, x in old.items() if not (has_ends and key in SCALES)} | dict(new)
