"""What a calibration returns, and the files that it is written to."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from survres.datasets.caveats import GROSS
from survres.datasets.own_files import write_output
from survres.lab.calibration.report import report_of
from survres.lab.calibration.settings import Values
from survres.lab.calibration.tables import Table
from survres.lab.fitting.model_file import plot_path
from survres.model.errors import RefusedError
from survres.model.models import Model
from survres.model.refusals import EXTRAPOLATE
from survres.specs.model_files import load_model
from survres.specs.writing import dumped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Interval = tuple[float | None, float | None]

_PREAMBLE = "# Written by survres calibrate. It is a spec that needs the data files no more.\n"
_RECORD = "# A record of the fit, for warnings and for the uncertainty of what follows from it.\n"


@dataclass(frozen=True)
class Calibration:
    """A model that was fitted to some tables. `calibrate` makes it, and printing it gives a report.

    Attributes:
        spec: The fitted spec, as its file has it. `run_sweep` and `load_model` take it. The record
            of the fit is under its key `"fit"`.

    Examples:
        >>> import survres as sr
        >>> from pathlib import Path
        >>> rows = ["hours,count", "0,98", "12,145", "24,196", "36,290", "48,395"]
        >>> _ = Path("growth.csv").write_text("\\n".join(rows))
        >>> spec = {
        ...     "parameters": {"rate": {"estimate": [0.001, 1]}},
        ...     "model": {"types": {"cell": [{"event": "division", "rate": "rate"}]}},
        ...     "data": [{"kind": "counts", "file": "growth.csv", "cells": 100}],
        ... }
        >>> result = sr.calibrate(spec, progress=False)
        >>> low, high = result.robust_intervals["rate"]
        >>> low < result.estimates["rate"] < high
        True
        >>> round(sr.mean_cells(result.model(), 24, cells=100))
        200
    """

    spec: dict[str, Any] = field(repr=False)
    _tables: tuple[tuple[Table, Values], ...] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return report_of(self.spec)

    def __repr__(self) -> str:
        return f"Calibration(estimates={self.estimates}, log_likelihood={self.log_likelihood:.3f})"

    @property
    def estimates(self) -> dict[str, float]:
        """The most likely value of each estimated parameter."""
        return dict(self.spec["fit"]["estimates"])

    @property
    def log_likelihood(self) -> float:
        """That of the recorded values in all the fitted tables, with every constant."""
        return float(self.spec["fit"]["log_likelihood"])

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of two models for the same data, the one with less is better."""
        return float(self.spec["fit"]["aic"])

    @property
    def intervals(self) -> dict[str, Interval]:
        """The 95% profile-likelihood intervals, which take all rows as independent.

        An end is None where the data set no limit within the bounds.
        """
        return {name: tuple(x) for name, x in self.spec["fit"]["intervals"].items()}

    @property
    def robust_intervals(self) -> dict[str, Interval]:
        """The intervals to quote, which allow for rows of one culture or lineage that are alike."""
        return {name: tuple(x) for name, x in self.spec["fit"]["robust_intervals"].items()}

    @property
    def draws(self) -> dict[str, list[float]]:
        """For each estimated parameter, its value in each refit of the bootstrap."""
        return dict(self.spec["fit"]["draws"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the data cannot tell, and where the model does not follow them, in sentences."""
        return tuple(self.spec["fit"]["warnings"])

    @property
    def misfits(self) -> tuple[str, ...]:
        """How the model misses its data grossly, if it does. A question is then refused."""
        return tuple(text for text in self.warnings if GROSS in text)

    def model(self, **parameters: float) -> Model:
        """The fitted model, ready for `solve`, which refuses levels far beyond the data.

        Args:
            **parameters: A number for any of the parameters, in place of the spec's.
        """
        return load_model(self.spec, **parameters)

    def figures(self) -> list["Figure"]:
        """For each table, a matplotlib figure of the fit over the data, and of the residuals."""
        from survres.figures import style
        from survres.lab.calibration.plot import table_figure

        with style.styled():
            return [table_figure(*pair) for pair in self._tables]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the fitted spec. A gross misfit is refused, unless the spec accepts it.

        Args:
            path: The file, whose name ends in `.yaml`.
            overwrite: Replace a file that you changed, or that survres did not write.
        """
        plot_path(path := Path(path), None)
        if self.misfits and not self.spec.get("extrapolate"):
            raise no_model(self, path)
        write_output(model_text(self.spec).encode(), path, overwrite)


def no_model(result: Calibration, path: Path) -> RefusedError:
    """The refusal to write a model that misses its data grossly."""
    earlier = f", and {path} is still that of an earlier fit" * path.exists()
    remedy = (
        f"So no model is written{earlier}. Look at the picture, and change the model or leave "
        "those rows out. To accept the misfit on purpose, give --extrapolate, or `extrapolate: "
        "true` in the spec."
    )
    return RefusedError("\n".join([*result.misfits, remedy]), EXTRAPOLATE)


def model_text(spec: Mapping[str, Any]) -> str:
    """A line for each parameter, and the rest more densely."""
    head = dumped(spec, *(key for key in spec if key not in ("model", "fit")), flow=False)
    return f"{_PREAMBLE}{head}{dumped(spec, 'model')}\n{_RECORD}{dumped(spec, 'fit')}"


def picture_paths(plot: Path | None, count: int) -> list[Path]:
    """Where the pictures of so many tables go. Several get their numbers in `data`."""
    if plot is None:
        return []
    return [plot] if count == 1 else [plot.with_stem(f"{plot.stem}-{k}") for k in range(count)]


def save_pictures(result: Calibration, paths: list[Path], overwrite: bool) -> None:
    """Write a picture of each table."""
    if paths:
        from survres.figures import style

        with style.styled():
            for figure, path in zip(result.figures(), paths, strict=True):
                style.save(figure, [path], overwrite)
