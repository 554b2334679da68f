"""Walk a grid in pieces of bounded size, so that memory does not grow with the dataset."""

import itertools
import math
from collections.abc import Iterator, Sequence

TILE_POINTS = 2**20


def tile_shape(
    shape: Sequence[int], chunks: Sequence[int] | None = None, points: int = TILE_POINTS
) -> tuple[int, ...]:
    """Whole chunks, joined from the last axis backwards up to about `points`.

    Without chunks, the tiles follow one another in row-major order.

    >>> tile_shape((100, 10, 3), points=70), tile_shape((100, 10, 3), (50, 1, 1), points=400)
    ((2, 10, 3), (50, 2, 3))
    """
    tile = [min(pair) for pair in zip(shape, chunks or [1] * len(shape), strict=True)]
    for axis in reversed(range(len(shape))):
        tile[axis] = min(shape[axis], tile[axis] * max(1, points // math.prod(tile)))
    return tuple(tile)


def tiles(shape: Sequence[int], tile: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """The index of each tile, in row-major order."""
    edges = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, tile, strict=True)
    ]
    return itertools.product(*edges)


def tile_at(index: Sequence[int], tile: Sequence[int]) -> tuple[int, ...]:
    """The position, in the grid of tiles, of the one that holds a point."""
    return tuple(at // step for at, step in zip(index, tile, strict=True))


def tile_count(shape: Sequence[int], tile: Sequence[int]) -> int:
    """How many tiles cover the grid.

    >>> tile_count((100, 10), (30, 5))
    8
    """
    return math.prod(-(-size // step) for size, step in zip(shape, tile, strict=True) if size)
