"""What made a dataset: its spec at the values that it holds, and the dataset itself in words."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from survres.datasets.digest import spec_digest, stored_digest
from survres.datasets.dimensions import Dimension
from survres.datasets.opening import RESTORE, DamagedError, has_digest
from survres.datasets.provenance import DEFAULT_TITLE, NOT_STATED
from survres.datasets.variables import SAMPLE
from survres.specs.description import Example
from survres.specs.spec import Spec, spec_of
from survres.words import counted

_CREDITS = {"creator": "Creator", "license": "Licence", "doi": "DOI"}
_COMMIT_DIGITS = 12  # enough to find it in any repository


def spec_behind(dataset: xr.Dataset, path: Path) -> Spec:
    """The spec of the whole sweep, with its title. No value is compared with its checksum."""
    attributes, digest = dataset.attrs, stored_digest(dataset.attrs)
    try:
        document = json.loads(attributes["spec"])
    except (KeyError, TypeError, ValueError):
        document = None
    if not isinstance(document, dict) or (
        digest and digest[1].get("spec") != spec_digest(attributes)
    ):
        raise DamagedError(
            f"The attribute spec of {path} is lost or has been changed, so it does not say what "
            f"model made the dataset. {RESTORE}"
        )
    title = str(attributes.get("title", DEFAULT_TITLE))
    return spec_of(document | ({"title": title} if title != DEFAULT_TITLE else {}), source=path)


def example_in(dataset: xr.Dataset, whole: Spec, changes: Mapping[str, Any]) -> Example:
    """A point of the dataset, but for any `changes` to its parameters.

    Its values are the stored ones, since a saved part has only some of the spec's, and since a
    library may no longer repeat a draw.
    """
    held = {name: _as_held(own, name, dataset) for name, own in whole.dimensions.items()}
    if whole.samples and SAMPLE in changes:
        for row in np.flatnonzero(held[SAMPLE].labels.astype(str) == str(changes[SAMPLE]))[:1]:
            drawn = {name: x[row].item() for name, x in held[SAMPLE].parameters.items()}
            changes = {**drawn, **changes}
    spec = spec_of(dict(whole), changes)
    dimensions = spec.dimensions
    for name in dimensions.keys() & (held.keys() - changes.keys()):
        left = dimensions[name].parameters.keys()
        if left <= (own := held[name]).parameters.keys():
            dimensions[name] = Dimension(own.labels, {x: own.parameters[x] for x in left})
    return Example.of(spec, dimensions)


def _as_held(dimension: Dimension, name: str, dataset: xr.Dataset) -> Dimension:
    """A dimension by the dataset's coordinates, unless a part has dropped some or all values."""
    names = [name, *dimension.parameters]
    if not all(x in dataset.coords and dataset[x].size for x in names):
        return dimension
    values = {x: np.array(np.ravel(dataset[x].values).tolist()) for x in names}
    return Dimension(values[name], {x: values[x] for x in dimension.parameters})


def dataset_in_words(dataset: xr.Dataset, whole: Spec) -> Iterator[str]:
    """Its grid and variables, and who and what made it."""
    attributes = dataset.attrs
    places = {name: place for place, name in enumerate(whole.sizes)}
    sizes = sorted(dataset.sizes.items(), key=lambda each: places.get(str(each[0]), len(places)))
    points = int(np.prod([size for _, size in sizes], dtype=np.int64))
    grid = " × ".join(f"{name} ({counted(size, 'value')})" for name, size in sizes)
    yield f"It has {counted(points, 'point')}{f': {grid}' * bool(grid)}."
    if dict(sizes) != whole.sizes:
        yield f"It is a part of a sweep of {counted(whole.points, 'point')}."
    if not has_digest(attributes):
        yield "Its sweep is unfinished. survres status says how far it is."
    if "survres_failures" in attributes:
        yield "Some points of its sweep failed. survres status says why."
    yield f"Its variables are {', '.join(map(str, dataset.data_vars))}."
    commit, dash, state = str(attributes.get("commit", "unknown")).partition("-")
    version = f", commit {commit[:_COMMIT_DIGITS]}{dash}{state}" * (commit != "unknown")
    yield f"It was computed by {attributes.get('source', 'survres')}{version}."
    for name, label in _CREDITS.items():
        if attributes.get(name, NOT_STATED) != NOT_STATED:
            yield f"{label}: {attributes[name]}"
