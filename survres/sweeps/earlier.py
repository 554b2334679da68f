"""Taking points from earlier datasets, so that a sweep solves only those that are new.

A point that failed is never taken, since it may have failed by accident, as for lack of memory.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from survres.datasets.dimensions import coordinates_of
from survres.datasets.integrity import is_whole
from survres.datasets.kept import copy_store
from survres.datasets.opening import open_finished
from survres.datasets.variables import Status
from survres.evaluation.points import Values
from survres.specs.spec import Spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.outputs import not_computed
from survres.sweeps.overlap import ABSENT, Overlap, overlap, spec_of_same_code
from survres.sweeps.plan import Plan
from survres.sweeps.target import count_points
from survres.words import counted

# A dataset can only be checked whole. So a vast one is passed over where solving the few shared
# points again is quicker than that, by enough to notice.
_CHECK_SECONDS_A_POINT = 2e-6
_NOTICED_SECONDS = 10.0


@dataclass(frozen=True)
class _Source:
    dataset: xr.Dataset
    shared: Overlap
    has_failures: bool


class EarlierPoints:
    """The points of a plan that earlier datasets hold."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sources: list[_Source] = []

    def gather(self, paths: Iterable[Path], scratch: Path, say: Callable[[str], None]) -> None:
        """Use those datasets that add points and are whole.

        Each is read from a private copy, which stays as it was checked however long a run takes.
        """
        candidates = sorted(self._candidates(paths), key=lambda each: -each[2].points)
        for number, (path, spec, shared) in enumerate(candidates):
            complete = (source.shared for source in self._sources if not source.has_failures)
            if any(other.includes(shared, self._plan.axes) for other in complete):
                continue
            dataset = _checked_copy(path, spec, scratch / f"earlier-{number}")
            if dataset is None:
                say(f"{path} is damaged or cannot be read, so no point is taken from it.")
                continue
            has_failures = count_points(dataset)[Status.NOT_CONVERGED] > 0
            self._sources.append(_Source(dataset, shared, has_failures))
            again = " Any that failed are tried again." * has_failures
            say(f"{path} already holds {counted(shared.points, 'point')} of this sweep.{again}")

    def _candidates(self, paths: Iterable[Path]) -> Iterator[tuple[Path, Spec, Overlap]]:
        wanted = self._plan.spec
        for path in paths:
            if (held := spec_of_same_code(path)) and (shared := overlap(wanted, held)):
                saved = shared.points * point_seconds(wanted)
                if held.points * _CHECK_SECONDS_A_POINT < saved + _NOTICED_SECONDS:
                    yield path, held, shared

    def points_left(self, block: int) -> int:
        """How many points of a block have to be solved."""
        shape = self._plan.grid.block_shape(block)
        if not self._sources:
            return math.prod(shape)
        left = np.ones(shape, bool)
        for source, there, here in self._parts(block):
            left[here] &= source.has_failures and ~self._is_solved(source, there)
        return int(np.count_nonzero(left))

    def read(self, block: int) -> Values | None:
        """A block's values as far as they are known, or None if none is."""
        parts = list(self._parts(block))
        if not parts:
            return None
        known = not_computed(self._plan.grid.block_shape(block), self._plan.problem)
        for source, there, here in parts:
            solved = not source.has_failures or self._is_solved(source, there)
            for name in self._plan.store.dtypes:
                found = self._values(source, name, there)
                known[name][here] = np.where(solved, found, known[name][here])
        return known

    def _values(self, source: _Source, name: str, there: dict[str, np.ndarray]) -> np.ndarray:
        found = source.dataset.variables[name].isel(there, missing_dims="ignore").load()
        return found.set_dims(list(self._plan.axes)).values

    def _is_solved(self, source: _Source, there: dict[str, np.ndarray]) -> np.ndarray:
        return np.asarray(self._values(source, "status", there) == Status.SOLVED)

    def _parts(self, block: int) -> Iterator[tuple[_Source, dict[str, np.ndarray], tuple]]:
        """Each dataset with points of a block, and their indices there and in the block."""
        region = dict(zip(self._plan.axes, self._plan.grid.region(block), strict=True))
        for source in self._sources:
            places = source.shared.places
            found = {name: places[name][part] != ABSENT for name, part in region.items()}
            if all(mask.any() for mask in found.values()):
                there = {name: at[0] for name, at in places.items()}  # for those that are fixed
                there |= {name: places[name][region[name]][mask] for name, mask in found.items()}
                yield source, there, np.ix_(*found.values())


def _checked_copy(path: Path, spec: Spec, copy: Path) -> xr.Dataset | None:
    """A copy of the dataset, if it is whole and has the very grid of `spec`."""
    try:
        copy_store(path, copy)
    except (FileNotFoundError, PermissionError):
        return None
    if not is_whole(copy):
        return None
    dataset = open_finished(copy)
    grid = {name: x for name, (_, x) in coordinates_of(spec.dimensions).items()} | spec.constants
    same = all(
        name in dataset.coords and np.array_equal(dataset[name], grid[name]) for name in grid
    )
    return dataset if same and dataset.attrs["spec"] == json.dumps(spec.resolved()) else None
