"""A grid, cut into blocks of about a second's work.

The cut follows from the spec alone, never from timings or the number of workers, so that a sweep
can resume on another machine.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survres.specs.spec import Spec

BLOCK_SECONDS = 1.0
#: Past about this many, blocks grow instead: each is a file a variable, and clusters ration files.
MANY_BLOCKS = 100_000

# Rough costs on one core. They size blocks and job requests; no value depends on them.
_POINT_SECONDS = 2.5e-4
_SHAPE_SECONDS = 5e-3
_LINEAGE_SECONDS = 5e-6
_OTHER_OUTPUT_SECONDS = 5e-4
_DEAR_OUTPUT_SECONDS = 1e-2
_DEAR_OUTPUTS = {"growth_rate", "p_eradicate"}
_FREE_OUTPUTS = {"p_surv", "error", "status", "p_simulated"}


def shapes_a_law(name: str) -> bool:
    """Whether a new value of this parameter makes the solver tabulate a law again."""
    return name.removeprefix("off_").startswith(("cv2_", "weight_", "family_"))


def point_seconds(spec: Spec) -> float:
    """A guess at one point's cost, made without computing anything."""
    points_a_shape = math.prod(len(v) for name, v in spec.axes.items() if not shapes_a_law(name))
    return (
        _POINT_SECONDS
        + _SHAPE_SECONDS / points_a_shape
        + _OTHER_OUTPUT_SECONDS * len(set(spec.outputs) - _FREE_OUTPUTS)
        + _DEAR_OUTPUT_SECONDS * len(set(spec.outputs) & _DEAR_OUTPUTS)
        + _LINEAGE_SECONDS * spec.lineages * ("p_simulated" in spec.outputs)
    )


def chunk_shape(sizes: Mapping[str, int], points: int) -> tuple[int, ...]:
    """A box of at most `points` points that spans as few shapes of the laws as it can."""
    chunks = {}
    fastest_first = list(reversed(list(sizes)))
    for name in sorted(fastest_first, key=shapes_a_law):
        pieces = math.ceil(sizes[name] / points)
        chunks[name] = math.ceil(sizes[name] / pieces)
        points //= chunks[name]
    return tuple(chunks[name] for name in sizes)


@dataclass(frozen=True)
class Grid:
    """The blocks of a grid, numbered in C order. One block is one chunk of every variable."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, spec: Spec, block_points: int | None = None) -> "Grid":
        if block_points is None:
            block_points = max(
                round(BLOCK_SECONDS / point_seconds(spec)), math.ceil(spec.points / MANY_BLOCKS)
            )
        sizes = {name: len(values) for name, values in spec.axes.items()}
        return cls(tuple(sizes.values()), chunk_shape(sizes, block_points))

    @cached_property
    def _counts(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def blocks(self) -> int:
        return math.prod(self._counts)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def position(self, block: int) -> tuple[int, ...]:
        """Where a block lies in the grid of chunks."""
        return tuple(map(int, np.unravel_index(block, self._counts)))

    def region(self, block: int) -> tuple[slice, ...]:
        """The indices of a block's points along each axis."""
        edges = zip(self.position(block), self.chunks, self.shape, strict=True)
        return tuple(slice(at * chunk, min((at + 1) * chunk, size)) for at, chunk, size in edges)

    def block_shape(self, block: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(block))

    def points_in(self, blocks: Iterable[int]) -> int:
        return sum(math.prod(self.block_shape(block)) for block in blocks)
