"""A spec bound to a path: its blocks, its work store and its tasks."""

import hashlib
import json
import shutil
from functools import partial
from pathlib import Path

from survres.datasets.store import Store
from survres.datasets.tiles import tile_shape
from survres.datasets.variables import FAILURE, VARIABLES, stored_variables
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
        self.axes = spec.axes
        self.grid = Grid.of(spec, block_points)
        dtypes = {name: VARIABLES[name].dtype for name in stored_variables(spec.outputs)}
        identity = [spec.resolved(), {**CODE, "survres": fingerprint()}, self.grid.chunks, dtypes]
        key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        self.work = Work(work_folder(path) / key)
        self.store = Store(self.work.data, self.grid.chunks, dtypes)
        self.saved = SavedBlocks(self.store)
        self.pace = pace_of(spec, self.grid.chunks, were_asked_for=block_points is not None)
        self._shared = (spec.constants, spec.problem, self.saved, self.pace)

    def failures(self) -> list[Failure]:
        """Why the points that are saved so far failed."""
        return count_failures(self.saved.reasons(), self.axes)

    def write_reasons(self, scratch: Path) -> None:
        """Give a store whose points are all done the variable that says why each one failed."""
        name, taken = FAILURE, {x.casefold() for x in self.spec.parameters}
        while name in taken:
            name += "_"
        shutil.rmtree(self.work.data / name, ignore_errors=True)  # left by a run that was killed
        tile = tile_shape(self.grid.shape, self.grid.chunks)
        boxes = partial(self.saved.reasons, tile)
        write_reasons(self.work.data, name, self.grid.shape, tile, boxes, scratch)

    def write_metadata(self, scratch: Path) -> None:
        coordinates = {**self.axes, **self.spec.constants}
        self.store.write_metadata(coordinates, self.spec.attributes(), scratch, self.spec.registry)

    def task(self, block: int, scratch: Path, known: Values | None = None) -> Task:
        parts = zip(self.axes.items(), self.grid.region(block), strict=True)
        axes = {name: values[part] for (name, values), part in parts}
        return Task(self.grid.position(block), axes, *self._shared, scratch, known)
