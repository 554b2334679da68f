"""What a run of a sweep did."""

from dataclasses import dataclass
from pathlib import Path

from survres.words import counted, duration


@dataclass(frozen=True)
class Summary:
    """`points_computed` are the points that this run solved, in `blocks_computed` blocks.

    `compute_seconds` and `write_seconds` are summed over its workers.
    """

    path: Path
    points: int
    points_failed: int
    blocks: int
    blocks_computed: int
    seconds: float
    compute_seconds: float
    write_seconds: float
    hosts: list[str]
    points_computed: int

    def __str__(self) -> str:
        points = f"{counted(self.points, 'point')}, {self.points_failed:,} failed"
        blocks = f"{self.blocks_computed:,} of {counted(self.blocks, 'block')}"
        text = f"{self.path}: {points}. Computed {blocks} in {duration(self.seconds)}."
        if self.points_computed < self.points:
            text += f" Solved {counted(self.points_computed, 'point')}; the rest were known."
        if self.points_failed:
            text += " Failed points are marked in the variable status."
            text += " `survres solve` at such a point says why."
        return text
