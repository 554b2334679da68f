"""A whole search, for Python, the command line and the workflow alike."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from survres.clusters.executor import Executor
from survres.clusters.placement import Placement
from survres.datasets.own_files import check_outputs, write_output
from survres.figures.files import IMAGE_ENDINGS, check_endings
from survres.search.effort import Effort
from survres.search.optimizing import Choice, choose
from survres.search.report import choice_report
from survres.search.result_spec import result_spec, spec_text
from survres.search.setting_up import set_up
from survres.search.trade_off import TradeOff
from survres.specs.search import SearchSettings
from survres.specs.spec import spec_document
from survres.specs.validation import validated
from survres.sweeps.loose import LoosePoints, loose_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPEC_ENDINGS = (".yaml", ".yml")


class Regimen:
    """The result of `survres.optimize`. `print` gives the report of `survres optimize`."""

    def __init__(self, choice: Choice) -> None:
        self._choice = choice

    def __str__(self) -> str:
        return choice_report(self._choice)

    def __repr__(self) -> str:
        return f"Regimen(best={self.best})"

    @property
    def results(self) -> dict[str, Any]:
        """All that `survres optimize --json` prints."""
        return self._choice.results

    @property
    def best(self) -> dict[str, Any]:
        """The searched parameters, a list for each drug, and the aims' values by their text."""
        return dict(self.results["best"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What qualifies the result, in sentences."""
        return tuple(self.results["warnings"])

    @cached_property
    def spec(self) -> dict[str, Any]:
        """The spec with the best regimen, for `load_model` and `run_sweep`."""
        return result_spec(self._choice.setup, self._choice.best)

    def figure(self) -> "Figure":
        """A matplotlib figure of the scan or of the best doses, and of any trade-off."""
        from survres.figures import style
        from survres.search.pictures import choice_figure

        with style.styled():
            return choice_figure(self._choice)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the spec with the best regimen, or the picture.

        Args:
            path: A file whose name ends in `.yaml`, or in `.png`, `.pdf` or `.svg`.
            overwrite: Replace a file that you changed, or that survres did not write.
        """
        (path,) = check_endings([Path(path)], (*SPEC_ENDINGS, *IMAGE_ENDINGS))
        if path.suffix.lower() in SPEC_ENDINGS:
            return write_output(spec_text(self.spec, str(self)).encode(), path, overwrite)
        from survres.figures import style

        with style.styled():
            style.save(self.figure(), [path], overwrite)


def optimize(
    spec: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Sequence[float] | None] | Sequence[str] | None = None,
    vary_each: Mapping[str, Sequence[float]] | None = None,
    minimise: str | None = None,
    maximise: str | None = None,
    constraints: Sequence[str] | str = (),
    over: float | str | None = None,
    trade_off: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    counting: Sequence[str] | str = (),
    max_points: int = 10_000,
    bootstrap: int = 100,
    max_seconds: float | None = None,
    workers: int | None = None,
    cluster: Mapping[str, Any] | None = None,
    client: Any = None,
    progress: bool = True,
    overwrite: bool = False,
    extrapolate: bool = False,
) -> Regimen:
    """Search for the best regimen within bounds and constraints. Where it runs changes no number.

    Args:
        spec: A spec or a fitted model, as a mapping or the path of a YAML or JSON file.
        output: Where to write the spec with the best regimen.
        vary: The lower and upper bound of each parameter to search. By default, and for a name
            alone, they are those of the spec's ranges.
        vary_each: For some drugs, the bounds within which each amount or level is free.
        minimise: An expression of parameters, outputs and measures. By default it is an output.
        maximise: Such an expression, to be made greatest.
        constraints: Comparisons of such expressions, as in `"auc(drug) <= 400"`.
        over: `"mean"`, or the share of the spec's samples or of a fit's draws to serve.
        trade_off: One side of a constraint, with a list or a range of other limits to try.
        parameters: Values that replace the spec's.
        counting: The types, or a named counting, that count at a time.
        max_points: The size of the scan.
        bootstrap: How many of a fit's draws give the intervals.
        max_seconds: Stop the refinement, and each later stage, after so long.
        workers: Start this many workers. By default they start only if the work repays that.
        cluster: A `cluster:` block. The spec's own is not used.
        client: A running `distributed.Client`, or the address of a Dask scheduler.
        progress: Whether to show the progress.
        overwrite: Replace an output that you changed, or that survres did not write.
        extrapolate: Accept regimens that go beyond the data of a fitted model.

    Raises:
        InputError: The spec or an argument is wrong, or no regimen meets the constraints.
        ConvergenceError: Regimens could not be solved, and the best may be among them.

    Warns:
        UserWarning: Each of the result's `warnings`.

    Examples:
        The least level at which a lineage survives with a chance of one in ten:

        >>> import survres as sr
        >>> events = [{"event": "division", "rate": 1}, {"event": "death", "rate": "level / 10"}]
        >>> spec = {"model": {"types": {"cell": events}}}
        >>> aims = {"minimise": "level", "constraints": ["p_surv <= 0.1"]}
        >>> found = sr.optimize(spec, vary={"level": (1, 20)}, **aims, progress=False)
        >>> round(found.best["level"], 4)
        9.0
    """
    given = {name: x for name, x in locals().items() if name in SearchSettings.model_fields}
    settings = validated(SearchSettings, {x: y for x, y in given.items() if y is not None}, "")
    placement = Placement.of(cluster, client, workers, None)

    def warn(result: Regimen) -> None:
        for text in result.warnings:
            warnings.warn(text, stacklevel=4)

    outputs = check_endings([] if output is None else [Path(output)], SPEC_ENDINGS)
    check_outputs(outputs, overwrite, [] if isinstance(spec, Mapping) else [Path(spec)])
    document = spec_document(spec) | ({"extrapolate": True} if extrapolate else {})
    return execute(document, settings, placement, warn, outputs, spec, overwrite, progress)


def check_search(document: Mapping[str, Any], settings: SearchSettings) -> None:
    """Refuse a search that is wrongly put. Nothing is solved."""
    executor = Executor(Placement.of(None, None, None, None), lambda: None, Path(), Path())
    setup = set_up(document, settings, None, LoosePoints(executor), Effort())
    TradeOff.of(settings.trade_off, setup.landscape.aims)


def execute(
    document: Mapping[str, Any],
    settings: SearchSettings,
    placement: Placement,
    tell: Callable[[Regimen], None],
    outputs: Sequence[Path],
    source: object = None,
    overwrite: bool = False,
    shown: bool = True,
    log: Path | None = None,
) -> Regimen:
    """Search an unchecked spec, `tell` of the result, and write it to each of the `outputs`."""
    seconds = math.inf if settings.max_seconds is None else settings.max_seconds
    effort = Effort(settings.max_points, settings.bootstrap, seconds, shown, log)
    with loose_points(placement, outputs[0].parent if outputs else Path()) as loose:
        setup = set_up(document, settings, source, loose, effort)
        result = Regimen(choose(setup, TradeOff.of(settings.trade_off, setup.landscape.aims)))
    tell(result)
    for path in outputs:
        result.save(path, overwrite)
        effort.reporter("").say(f"Wrote {path}.")
    return result
