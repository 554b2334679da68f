"""Making a store ready for its path: one that was just computed, or one from an earlier run."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import xarray as xr

from survres.datasets.digest import DIGEST, digest
from survres.datasets.integrity import find_damage
from survres.datasets.kept import Kept, copy_store, result_key, stored_key
from survres.datasets.opening import open_finished
from survres.datasets.store import read_attributes, write_attributes
from survres.datasets.work import Work, real_path, recover, replace_dataset, work_folder
from survres.datasets.work_lock import WorkLock
from survres.model.errors import InputError
from survres.specs.spec import Spec
from survres.sweeps import target
from survres.sweeps.failures import FAILURES, as_attributes
from survres.sweeps.plan import Plan

_HOW_MADE = ("versions", "commit", "source", DIGEST, FAILURES)


def seal(plan: Plan, scratch: Path) -> None:
    """Give the work store its digest, which marks it as finished."""
    plan.write_metadata(scratch)  # again, since a long run gives damage time to happen
    plan.write_reasons(scratch)
    with xr.open_dataset(plan.work.data, engine="zarr", cache=False) as dataset:
        attributes = {**plan.spec.attributes(), DIGEST: digest(dataset)}
    write_attributes(plan.work.data, attributes | as_attributes(plan.failures()), scratch)


def retitle(store: Path, spec: Spec, scratch: Path) -> None:
    """The numbers are there already. Only a title, a creator or the caveats can have changed."""
    found = read_attributes(store)
    wanted = spec.attributes() | {name: found[name] for name in _HOW_MADE if name in found}
    if wanted != found:
        write_attributes(store, wanted, scratch)


def is_kept(kept: Kept, spec: Spec) -> bool:
    """Whether this very sweep's result is kept, and whole."""
    key = result_key(spec.resolved())
    return any(is_sound(copy, key) for copy in kept.copies(key))


def restore(kept: Kept, spec: Spec, path: Path, say: Callable[[str], None]) -> None:
    """Put a copy of a sweep's kept result at `path`, in place of the dataset there."""
    key, path = result_key(spec.resolved()), real_path(path)
    target.already_done(path, spec.attributes(), overwrite=True)
    work = Work(work_folder(path) / key)
    with WorkLock(work_folder(path), say), ExitStack() as stack:
        recover(path)
        stack.callback(work.remove)
        scratch = stack.enter_context(work.scratch())
        for number, copy in enumerate(kept.copies(key)):
            store = scratch / f"restored-{number}"
            with suppress(FileNotFoundError, PermissionError):
                copy_store(copy, store)
            if is_sound(store, key):
                say(f"Restoring {copy}.")
                retitle(store, spec, scratch)
                return replace_dataset(path, store)
            say(f"{copy} has been changed or cannot be read, and is not restored.")
    raise InputError(f"{kept.folder} no longer holds {path.name} whole. Run the workflow again.")


def is_sound(store: Path, key: str) -> bool:
    """Whether a store is the result with this key, in every value and file."""
    try:
        with open_finished(store) as dataset:
            return stored_key(store) == key and not find_damage(dataset, store)
    except InputError:
        return False
