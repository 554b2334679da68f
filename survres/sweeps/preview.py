"""What a sweep would cost, from a small sample of its points. Nothing is written."""

import math
import time
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from survres.datasets.dimensions import coordinates_of
from survres.datasets.variables import Status, Work, outputs_needing
from survres.evaluation.isolation import REASON
from survres.evaluation.points import Values
from survres.specs.spec import Spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.failures import Failure, count_failures, failure_lines
from survres.sweeps.grid import Grid, chunks_of, varies_in_cost
from survres.sweeps.outputs import evaluate_box
from survres.sweeps.tasks import warm_up
from survres.words import counted, duration, size

_SAMPLE_SECONDS = 3.0
_PATCHES = 48
_SAMPLE_LINEAGES = 5000
_METADATA_BYTES = 20_000


@dataclass(frozen=True)
class Preview:
    """`bytes` is after compression as the sample suggests; `bytes_uncompressed` bounds it."""

    points: int
    blocks: int
    files: int
    bytes: int
    bytes_uncompressed: int
    core_hours: float
    points_sampled: int
    points_failed: int = 0
    failures: list[Failure] = field(default_factory=list)

    def __str__(self) -> str:
        seconds = 3600 * self.core_hours
        failed = f"failures      {self.points_failed:,} in that sample"
        return "\n".join(
            [
                f"points        {self.points:,} in {counted(self.blocks, 'block')}",
                f"size on disk  about {size(self.bytes)} ({size(self.bytes_uncompressed)} "
                f"uncompressed), in {counted(self.files, 'chunk file')}",
                f"core-hours    about {self.core_hours:,.3g} ({duration(seconds)} on one core), "
                f"from a sample of {counted(self.points_sampled, 'point')}",
                *([failed] if self.points_failed else []),
                *failure_lines(self.failures, self.points_failed),
            ]
        )


def preview(spec: Spec, block_points: int | None = None) -> Preview:
    """Time small patches of the grid at random places."""
    warm_up(spec.problem.kernels(spec.names), lambda _: None)
    grid, names = Grid.of(spec, block_points), spec.problem.variables
    seconds, patches = _sample(spec, grid)
    sample = {name: np.concatenate([x[name].ravel() for x in patches.values()]) for name in names}
    sampled = len(sample["status"])
    plain = sum(np.dtype(x.dtype).itemsize for x in names.values())
    packed = sum(len(zlib.compress(values.tobytes(), 1)) for values in sample.values()) / sampled
    fixed = _METADATA_BYTES + sum(x.nbytes for _, x in coordinates_of(spec.dimensions).values())
    return Preview(
        points=grid.points,
        blocks=grid.blocks,
        files=grid.blocks * len(names),
        bytes=fixed + math.ceil(min(packed, plain) * grid.points),
        bytes_uncompressed=fixed + plain * grid.points,
        core_hours=seconds / sampled * grid.points / 3600,
        points_sampled=sampled,
        points_failed=int(np.count_nonzero(sample["status"] != Status.SOLVED)),
        failures=count_failures(((at, x[REASON]) for at, x in patches.items()), spec.axes),
    )


def _sample(spec: Spec, grid: Grid) -> tuple[float, dict[tuple[int, ...], Values]]:
    """The seconds that some patches take, and their values by the index of their first point."""
    dimensions, problem = spec.dimensions, spec.problem
    points = max(1, round(_SAMPLE_SECONDS / _PATCHES / point_seconds(spec)))
    if varies_in_cost(spec):  # a smaller patch would share less than a block
        block = dict(zip(dimensions, grid.chunks, strict=True))
        points = max(points, math.prod(block.get(name, 1) for name in problem.questions))
    patch = Grid(grid.shape, chunks_of(spec, points))
    chosen = np.random.default_rng(0).choice(patch.blocks, min(patch.blocks, _PATCHES), False)
    # The simulator's cost is in proportion to its lineages, so a few stand for them all.
    simulated = outputs_needing(Work.SIMULATION, spec.outputs)
    share = min(1.0, _SAMPLE_LINEAGES / spec.lineages) if simulated else 1.0
    few = replace(problem, lineages=round(share * spec.lineages))
    rest = replace(problem, outputs=tuple(x for x in spec.outputs if x not in simulated))
    began, seconds, patches = time.monotonic(), 0.0, {}
    for block in chosen:
        region, box = patch.region(block), patch.box(dimensions, block)
        start = time.thread_time()
        if share < 1:
            evaluate_box(rest, box, spec.constants)
        middle = time.thread_time()
        patches[tuple(at.start for at in region)] = evaluate_box(few, box, spec.constants)
        unscaled, whole = middle - start, time.thread_time() - middle
        seconds += unscaled + max(whole - unscaled, 0) / share
        if time.monotonic() - began > 2 * _SAMPLE_SECONDS:
            break
    return seconds, patches
