"""A grid, cut into blocks of about a second's work.

The cut follows from the spec alone, never from timings or the number of workers, so that a sweep
can resume on another machine.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survres.datasets.variables import AT_A_TIME, OF_A_POPULATION
from survres.model.parameters import QUESTIONS
from survres.specs.model_documents import template_of
from survres.specs.spec import Spec

BLOCK_SECONDS = 1.0
#: Past about this many, blocks grow instead: each is a file a variable, and clusters ration files.
MANY_BLOCKS = 100_000

# Rough costs on one core. They size blocks and job requests; no value depends on them.
_POINT_SECONDS = 2.5e-4
_SHAPE_SECONDS = 5e-3
_LINEAGE_SECONDS = 5e-6
_OTHER_OUTPUT_SECONDS = 1.5e-4
_DEAR_OUTPUT_SECONDS = 1e-2
_DEAR_OUTPUTS = {"growth_rate", "p_eradicate"}
_FREE_OUTPUTS = {"p_surv", "error", "status", "p_simulated"}
_TYPE_SECONDS = 1e-3  # to solve a general model, for each of its types
# In such solves: a growth rate, one more ancestor, a mean over ages, a first time, and one more.
_GROWTH_SOLVES, _ANCESTOR_SOLVES, _POPULATION_SOLVES = 6.0, 0.03, 30.0
_STOCK_SOLVES, _TIME_SOLVES = 10.0, 0.5

#: The dimensions whose points share work, with those that save most first.
_MOST_SHARED_FIRST = ("time", "cells", "age", "type", "phase")


def shapes_a_law(name: str) -> bool:
    """In the paper's model, whether a new value of this makes the solver tabulate a law again."""
    return name.removeprefix("off_").startswith(("cv2_", "weight_", "family_"))


def law_shapers(names: Collection[str], model: str | None) -> set[str]:
    """Those of the parameters that do so. `model` is a `model:` block as JSON, if there is one."""
    if model is None:
        return set(filter(shapes_a_law, names))
    return template_of(model).names_under("cv2", "weight") & set(names)


def varies_in_cost(spec: Spec) -> bool:
    """Whether a point's cost depends much on its values, and on the others in its block."""
    return spec.model is not None or "time" in spec.parameters


def point_seconds(spec: Spec) -> float:
    """A guess at one point's cost, made without computing anything."""
    sizes = {name: len(values) for name, values in spec.axes.items()}
    shaping, outputs = law_shapers(sizes, spec.model_text), set(spec.outputs)
    points_a_shape = math.prod(size for name, size in sizes.items() if name not in shaping)
    if "growth_rate_error" in outputs:  # which comes with the rate
        outputs = outputs - {"growth_rate_error"} | {"growth_rate"}
    seconds = _SHAPE_SECONDS / points_a_shape
    if spec.model is None:
        seconds = (
            _POINT_SECONDS
            + seconds
            + _OTHER_OUTPUT_SECONDS * len(outputs - _FREE_OUTPUTS)
            + _DEAR_OUTPUT_SECONDS * len(outputs & _DEAR_OUTPUTS)
        )
        outputs &= {*AT_A_TIME, "p_relapse"}
    if spec.model is not None or outputs:
        seconds += _TYPE_SECONDS * _solves(spec, sizes, outputs)
    simulated = _LINEAGE_SECONDS * spec.lineages * ("p_simulated" in spec.outputs)
    return seconds + simulated / (
        sizes.get("time", 1) * (sizes.get("cells", 1) if spec.model else 1)
    )


def _solves(spec: Spec, sizes: Mapping[str, int], outputs: Collection[str]) -> float:
    """A point's share of its model's questions, in solves of one type."""

    def each(*ignored: str) -> float:
        return 1 / math.prod(sizes.get(name, 1) for name in ignored)

    types = spec.model["types"].values() if spec.model else [[{"cv2": None}]]
    population = _POPULATION_SOLVES if any("cv2" in x for own in types for x in own) else 1.0
    solves = (1 + _GROWTH_SOLVES * ("growth_rate" in outputs)) * each(*QUESTIONS)
    solves += _ANCESTOR_SOLVES * each("time", "cells")
    solves += population * each("age", "time", "cells") * any(x in outputs for x in OF_A_POPULATION)
    counts = (_STOCK_SOLVES * each("time", "phase") + _TIME_SOLVES) * each("age", "cells")
    counts *= population / _STOCK_SOLVES + 1 if "cells" in spec.parameters else 1
    return len(types) * (solves + counts * sum(name in outputs for name in AT_A_TIME))


def chunks_of(spec: Spec, points: int) -> tuple[int, ...]:
    """`chunk_shape` for a spec, whose blocks span as many questions of one model as they can."""
    sizes = {name: len(values) for name, values in spec.axes.items()}
    shared = _MOST_SHARED_FIRST if spec.model is not None else _MOST_SHARED_FIRST[:1]
    shaping = law_shapers(sizes, spec.model_text)

    def rank(name: str) -> int:
        return shared.index(name) - len(shared) if name in shared else name in shaping

    return chunk_shape(sizes, points, rank)


def chunk_shape(
    sizes: Mapping[str, int], points: int, rank: Callable[[str], int] = shapes_a_law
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
            block_points = max(
                round(BLOCK_SECONDS / point_seconds(spec)), math.ceil(spec.points / MANY_BLOCKS)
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

    def block_shape(self, block: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(block))

    def points_in(self, blocks: Iterable[int]) -> int:
        return sum(math.prod(self.block_shape(block)) for block in blocks)
