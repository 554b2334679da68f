"""A spec bound to a path: its blocks, its work store and its tasks."""

import hashlib
import json
import shutil
from functools import cached_property, partial
from pathlib import Path

from survres.datasets.dimensions import coordinates_of, parameters_in
from survres.datasets.store import Layout, Store
from survres.datasets.tiles import tile_shape
from survres.datasets.variables import FAILURE, SAMPLE, coordinate_attributes
from survres.datasets.work import Work, work_folder
from survres.evaluation.points import Values
from survres.model.fingerprint import fingerprint
from survres.specs.spec import Spec
from survres.sweeps.failures import Failure, count_failures, write_reasons
from survres.sweeps.grid import Grid, pace_of
from survres.sweeps.saving import SavedBlocks
from survres.sweeps.tasks import CODE, Task


class Plan:
    """All that can change a chunk's bytes is in the work store's name, so runs cannot mix."""

    def __init__(self, spec: Spec, path: Path, block_points: int | None = None) -> None:
        self.spec = spec
        self.path = path
        self.dimensions, self.axes, self.problem = spec.dimensions, spec.axes, spec.problem
        self.grid = Grid.of(spec, block_points)
        dtypes = {name: variable.dtype for name, variable in self.problem.variables.items()}
        identity = [spec.resolved(), {**CODE, "survres": fingerprint()}, self.grid.chunks, dtypes]
        key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        self.work = Work(work_folder(path) / key)
        self.store = Store(self.work.data, self.grid.chunks, dtypes)
        self.saved = SavedBlocks(self.store)
        self.pace = pace_of(spec, self.grid.chunks, were_asked_for=block_points is not None)
        self._shared = (spec.constants, self.problem, self.saved, self.pace)

    @cached_property
    def _layout(self) -> Layout:
        registry, constants = self.spec.registry, self.spec.constants
        owned = {*parameters_in(self.dimensions), *constants}
        described = {name: x.attributes for name, x in self.problem.variables.items()}
        for name in (*coordinates_of(self.dimensions), *constants):
            if name in owned:
                described[name] = coordinate_attributes(registry[name])
            else:
                described[name] = {
                    "long_name": f"{'number' if name == SAMPLE else 'id'} of the sample"
                }
        return Layout(self.dimensions, constants, described)

    def failures(self) -> list[Failure]:
        """Why the points that are saved so far failed."""
        return count_failures(self.saved.reasons(), self.axes)

    def write_reasons(self, scratch: Path) -> None:
        """Give a store whose points are all done the variable that says why each one failed."""
        name, taken = FAILURE, {x.casefold() for x in self._layout.attributes}
        while name in taken:
            name += "_"
        shutil.rmtree(self.work.data / name, ignore_errors=True)  # left by a run that was killed
        tile = tile_shape(self.grid.shape, self.grid.chunks)
        boxes = partial(self.saved.reasons, tile)
        write_reasons(self.work.data, name, self.grid.shape, tile, boxes, scratch)

    def write_metadata(self, scratch: Path) -> None:
        self.store.write_metadata(self._layout, self.spec.attributes(), scratch)

    def task(self, block: int, scratch: Path, known: Values | None = None) -> Task:
        box = self.grid.box(self.dimensions, block)
        return Task(self.grid.position(block), box, *self._shared, scratch, known)
