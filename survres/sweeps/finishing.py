"""Making a store ready for its path: one that was just computed, or one from an earlier run."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from survres.datasets.digest import DIGEST, digest
from survres.datasets.integrity import find_damage
from survres.datasets.kept import Kept, link_store, result_key, stored_key
from survres.datasets.opening import open_finished
from survres.datasets.store import read_attributes, write_attributes
from survres.model.errors import InputError
from survres.specs.spec import Spec
from survres.sweeps.plan import Plan

_HOW_MADE = ("versions", "commit", "source", DIGEST)


def seal(plan: Plan, scratch: Path) -> None:
    """Give the work store its digest, which marks it as finished."""
    plan.write_metadata(scratch)  # again, since a long run gives damage time to happen
    with xr.open_dataset(plan.work.data, engine="zarr", cache=False) as dataset:
        attributes = {**plan.spec.attributes(), DIGEST: digest(dataset)}
    write_attributes(plan.work.data, attributes, scratch)


def retitle(store: Path, spec: Spec, scratch: Path) -> None:
    """The numbers are there already. Only a title or a creator can have changed."""
    found = read_attributes(store)
    wanted = spec.attributes() | {name: found[name] for name in _HOW_MADE if name in found}
    if wanted != found:
        write_attributes(store, wanted, scratch)


def restore(kept: Kept, spec: Spec, scratch: Path, say: Callable[[str], None]) -> Path | None:
    """A store in `scratch` that is this very sweep's result, if one is kept and whole."""
    key = result_key(spec.resolved())
    for number, copy in enumerate(kept.copies(key)):
        store = scratch / f"restored-{number}"
        try:
            link_store(copy, store)
        except (FileNotFoundError, PermissionError):
            say(f"{copy} cannot be read, and is not restored.")
            continue
        if is_sound(store, key):
            retitle(store, spec, scratch)
            say(f"Restoring {copy}.")
            return store
        say(f"{copy} has been changed or damaged, and is not restored.")
    return None


def is_sound(store: Path, key: str) -> bool:
    """Whether a store is the result with this key, in every value and file."""
    try:
        with open_finished(store) as dataset:
            return stored_key(store) == key and not find_damage(dataset, store)
    except InputError:
        return False
