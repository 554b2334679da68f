"""A grid, cut into blocks of about a second's work.

The cut follows from the spec alone, never from timings or the number of workers, so that a sweep
can resume on another machine. A block that proves dearer than was guessed is solved in parts.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survres.datasets.dimensions import Dimension, Dimensions, owners_of
from survres.datasets.variables import COUNTING
from survres.model.parameters import QUESTIONS
from survres.specs.spec import Spec
from survres.sweeps.costs import Cost, cost_of
from survres.sweeps.pacing import PART_SECONDS, Pace

BLOCK_SECONDS = 1.0
#: Past about this many, blocks grow instead: each is a file a variable, and clusters ration files.
MANY_BLOCKS = 100_000

#: The dimensions whose points share work, with those that share most first.
_MOST_SHARED_FIRST = (COUNTING, "cells", "age", "time", "type", "phase")
# Points that share work are kept together, so that parting them costs at most this factor.
_PARTING_FACTOR = 1.5
# Saving a part costs the driver about a microsecond for each point of its block. With parts of
# this length for each such point, it keeps up with a few hundred workers.
_PART_SECONDS_A_POINT = 2e-4


def varies_in_cost(spec: Spec) -> bool:
    """Whether a point's cost depends much on its values, and on the others in its block."""
    return spec.model is not None or any(name in spec.names for name in QUESTIONS)


def _shared_axes(spec: Spec) -> list[str]:
    """The spec's dimensions whose points share a model, with those that share most first."""
    sizes, questions = spec.sizes, spec.problem.questions
    return [name for name in _MOST_SHARED_FIRST if name in sizes and name in questions]


def _box(
    sizes: Mapping[str, int], points: int, shared: list[str], last: Collection[str] = ()
) -> dict[str, int]:
    """A box that spans the `shared` dimensions first, in their order, and those in `last` last."""

    def rank(name: str) -> int:
        return shared.index(name) - len(shared) if name in shared else name in last

    return dict(zip(sizes, chunk_shape(sizes, points, rank), strict=True))


def chunks_of(spec: Spec, points: int) -> tuple[int, ...]:
    """The shape of a spec's blocks of at most so many points."""
    shaping = owners_of(spec.dimensions, spec.template.law_shapers)
    return tuple(_box(spec.sizes, points, _shared_axes(spec), shaping).values())


def _least_points(cost: Cost, spec: Spec) -> int:
    """The points of a box that is just large enough to share most of the work that can be.

    It has all the named countings, which one pass gives.
    """
    shared = _shared_axes(spec)
    sizes = {name: size for name, size in spec.sizes.items() if name in shared}
    points, allowed = len(spec.countings) or 1, _PARTING_FACTOR * cost.of_a_point(sizes)
    while cost.of_a_point(box := _box(sizes, points, shared)) > allowed:
        points = math.ceil(_PARTING_FACTOR * points)
    return math.prod(box.values())


def pace_of(spec: Spec, chunks: tuple[int, ...], were_asked_for: bool) -> Pace:
    """How a spec's blocks are worked through. A user who asks for long blocks gets long parts."""
    sizes, cost = spec.sizes, cost_of(spec)
    each = _PART_SECONDS_A_POINT
    if were_asked_for:
        each = PART_SECONDS / BLOCK_SECONDS * cost.of_a_point(dict(zip(sizes, chunks, strict=True)))
    least = _least_points(cost, spec)
    shared = [list(sizes).index(name) for name in _shared_axes(spec) if least > 1]
    seconds = max(PART_SECONDS, each * math.prod(chunks))
    return Pace(seconds, tuple(shared), least, len(spec.countings) or 1)


def chunk_shape(
    sizes: Mapping[str, int], points: int, rank: Callable[[str], int]
) -> tuple[int, ...]:
    """A box of at most `points` points, which spans the dimensions of the least rank first."""
    chunks = {}
    fastest_first = list(reversed(list(sizes)))
    for name in sorted(fastest_first, key=rank):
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
            sizes, cost = spec.sizes, cost_of(spec)
            block_points = max(
                round(BLOCK_SECONDS / cost.of_a_point(sizes)),
                _least_points(cost, spec),
                math.ceil(spec.points / MANY_BLOCKS),
            )
        return cls(spec.shape, chunks_of(spec, block_points))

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

    def box(self, dimensions: Dimensions, block: int) -> dict[str, Dimension]:
        """A block's part of each dimension."""
        parts = zip(dimensions.items(), self.region(block), strict=True)
        return {name: dimension[part] for (name, dimension), part in parts}

    def block_shape(self, block: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(block))
