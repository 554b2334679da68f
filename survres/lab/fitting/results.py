"""What a fit returns."""

from dataclasses import dataclass, field

from survres.lab.tables.cells import Cells
from survres.model.laws import Law
from survres.model.schedules import Environment


class FitWarning(UserWarning):
    """The data do not determine a fitted number, or the fitted law does not follow them."""


@dataclass(frozen=True)
class Candidate:
    """The best law of one family, with a free weight or with a weight of 1."""

    law: Law
    persistence: bool
    log_likelihood: float

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2·parameters − 2·log L. Less is better."""
        return 2 * (2 + self.persistence) - 2 * self.log_likelihood


@dataclass(frozen=True)
class LawFit(Candidate):
    """The candidate of least AIC, its intervals by field, and every candidate, best first."""

    events: int
    intervals: dict[str, tuple[float, float]]
    candidates: tuple[Candidate, ...] = field(repr=False)


@dataclass(frozen=True)
class Fit:
    """The laws of one group of cells. `division` or `death` is None if no cell had that fate."""

    environment: Environment
    division: LawFit | None
    death: LawFit | None
    level: float
    warnings: tuple[str, ...]
    cells: Cells = field(repr=False, compare=False)

    @property
    def laws(self) -> dict[str, LawFit]:
        """The laws that were fitted, by event."""
        both = {"division": self.division, "death": self.death}
        return {event: law for event, law in both.items() if law is not None}

    @property
    def log_likelihood(self) -> float:
        """The sum over both laws."""
        return sum(law.log_likelihood for law in self.laws.values())

    @property
    def aic(self) -> float:
        """The sum over both laws."""
        return sum(law.aic for law in self.laws.values())

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals at `level`, under names such as "mean_division"."""
        return {
            f"{name}_{event}": interval
            for event, law in self.laws.items()
            for name, interval in law.intervals.items()
        }
