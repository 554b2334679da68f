"""What a run of a sweep did."""

from dataclasses import dataclass
from pathlib import Path

from survres.sweeps.failures import Failure, failure_lines
from survres.words import counted, duration


@dataclass(frozen=True)
class Summary:
    """`points_computed` are the points that this run solved, in `blocks_computed` blocks.

    `compute_seconds` and `write_seconds` are summed over its workers. `points_failed` and
    `failures` are those of the whole dataset, whichever run computed it. `caveats` are the warnings
    of the model's fit, and any extrapolation that was accepted.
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
    failures: list[Failure]
    caveats: list[str]

    @property
    def error(self) -> str | None:
        """The message with which a command or a job fails, if no point was solved."""
        if self.points_failed < self.points:
            return None
        cause = f" {self.failures[0]}" if self.failures else ""
        return f"Every point of {self.path} failed.{cause}"

    def __str__(self) -> str:
        points = f"{counted(self.points, 'point')}, {self.points_failed:,} failed"
        blocks = f"{self.blocks_computed:,} of {counted(self.blocks, 'block')}"
        text = f"{self.path}: {points}. Computed {blocks} in {duration(self.seconds)}."
        if self.points_computed < self.points:
            text += f" Solved {counted(self.points_computed, 'point')}; the rest were known."
        if self.points_failed:
            text += (
                " Failed points are marked in the variable status, and the variable failure says"
                " why. To try them again, as with more memory, add --overwrite, or for Snakemake"
                " --force."
            )
        return "\n".join([text, *failure_lines(self.failures, self.points_failed)])
