"""What a sweep would cost, from a small sample of its points. Nothing is written."""

import math
import time
import zlib
from dataclasses import dataclass

import numpy as np

from survres.datasets.variables import VARIABLES, Status, stored_variables
from survres.model.parameters import QUESTIONS
from survres.specs.spec import Spec
from survres.sweeps.grid import Grid, chunks_of, point_seconds, varies_in_cost
from survres.sweeps.outputs import evaluate_box
from survres.sweeps.plan import evaluation_settings
from survres.sweeps.tasks import needing_kernels, warm_up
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

    def __str__(self) -> str:
        seconds = 3600 * self.core_hours
        failures = (
            f"failures      {self.points_failed:,} in that sample; "
            "`survres solve` at such a point says why"
        )
        return "\n".join(
            [
                f"points        {self.points:,} in {counted(self.blocks, 'block')}",
                f"size on disk  about {size(self.bytes)} ({size(self.bytes_uncompressed)} "
                f"uncompressed), in {counted(self.files, 'chunk file')}",
                f"core-hours    about {self.core_hours:,.3g} ({duration(seconds)} on one core), "
                f"from a sample of {counted(self.points_sampled, 'point')}",
                *([failures] if self.points_failed else []),
            ]
        )


def preview(spec: Spec, block_points: int | None = None) -> Preview:
    """Time small patches of the grid at random places."""
    warm_up(needing_kernels(spec.parameters, evaluation_settings(spec)), lambda _: None)
    grid, names = Grid.of(spec, block_points), stored_variables(spec.outputs)
    seconds, patches = _sample(spec, grid)
    sample = {name: np.concatenate([patch[name].ravel() for patch in patches]) for name in names}
    sampled = len(sample["status"])
    plain = sum(np.dtype(VARIABLES[name].dtype).itemsize for name in names)
    packed = sum(len(zlib.compress(values.tobytes(), 1)) for values in sample.values()) / sampled
    fixed = _METADATA_BYTES + sum(values.nbytes for values in spec.axes.values())
    return Preview(
        points=grid.points,
        blocks=grid.blocks,
        files=grid.blocks * len(names),
        bytes=fixed + math.ceil(min(packed, plain) * grid.points),
        bytes_uncompressed=fixed + plain * grid.points,
        core_hours=seconds / sampled * grid.points / 3600,
        points_sampled=sampled,
        points_failed=int(np.count_nonzero(sample["status"] != Status.SOLVED)),
    )


def _sample(spec: Spec, grid: Grid) -> tuple[float, list[dict[str, np.ndarray]]]:
    """The seconds that some patches take, and their values."""
    axes, settings = spec.axes, evaluation_settings(spec)
    points = max(1, round(_SAMPLE_SECONDS / _PATCHES / point_seconds(spec)))
    if varies_in_cost(spec):  # a smaller patch would share less than a block
        shared = (size for name, size in zip(axes, grid.chunks, strict=True) if name in QUESTIONS)
        points = max(points, math.prod(shared))
    patch = Grid(grid.shape, chunks_of(spec, points))
    chosen = np.random.default_rng(0).choice(patch.blocks, min(patch.blocks, _PATCHES), False)
    # The simulator's cost is in proportion to its lineages, so a few stand for them all.
    share = min(1.0, _SAMPLE_LINEAGES / spec.lineages) if "p_simulated" in spec.outputs else 1.0
    few = settings | {"lineages": round(share * spec.lineages)}
    rest = settings | {"outputs": [name for name in spec.outputs if name != "p_simulated"]}
    began, seconds, patches = time.monotonic(), 0.0, []
    for block in chosen:
        box = {name: axes[name][at] for name, at in zip(axes, patch.region(block), strict=True)}
        start = time.thread_time()
        if share < 1:
            evaluate_box(box, spec.constants, None, **rest)
        middle = time.thread_time()
        patches.append(evaluate_box(box, spec.constants, None, **few))
        unscaled, whole = middle - start, time.thread_time() - middle
        seconds += unscaled + max(whole - unscaled, 0) / share
        if time.monotonic() - began > 2 * _SAMPLE_SECONDS:
            break
    return seconds, patches
