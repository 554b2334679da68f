"""`survres solve`."""

import inspect
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from survres.console import note, print_json
from survres.model.parameters import PARAMETERS


def solve(
    spec: Annotated[
        Path | None, Argument(help="A spec or a fitted model. Options add to it or replace.")
    ] = None,
    tol: Annotated[float | None, Option(help="The absolute tolerance. Default: 1e-6.")] = None,
    growth_rate: Annotated[
        bool, Option("--growth-rate", help="Compute a schedule's growth rate too.")
    ] = False,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    **parameters: str | None,
) -> None:
    """Compute the survival probability of one lineage. With --cycles or --cells, eradication too.

    Give every age and window in one unit of time, such as hours.

    Example:

        survres solve --mean-division 1.8 --cv2-division 1 --mean-death 2 --cv2-death 1e-3 --t-on 1.8
        survres solve model.yaml --t-on 24 --t-off 48 --cycles 6 --cells 1e6
    """  # noqa: E501
    given = {name: value for name, value in parameters.items() if value is not None}
    point, own_tol, outputs = _read(spec, given)
    results = _results(
        point, own_tol if tol is None else tol, growth_rate or "growth_rate" in outputs
    )
    if math.isnan(results.get("growth_rate", 0.0)):
        note(
            "The growth rate is undefined: the Euler-Lotka equation has no root. No cell divides, "
            "or the oldest cells outlast any exponential decline, as under log-normal laws."
        )
    if json:
        return print_json(results)
    for name, value in results.items():
        digits = 2 if name == "error" else 9
        print(f"{name:<21}{value if isinstance(value, str) else format(value, f'.{digits}g')}")


def _read(spec: Path | None, given: dict[str, str]) -> tuple[dict[str, Any], float, Sequence[str]]:
    """The point, the tolerance and the outputs."""
    if spec is None:
        with suppress(ValueError):  # plain numbers need no schema, which is slow to load
            return {name: float(text) for name, text in given.items()}, 1e-6, ()
    from survres.specs.spec import load_spec

    loaded = load_spec(spec or {"parameters": {}}, given)
    return loaded.single_point(), loaded.tol, loaded.outputs


def _results(point: dict[str, Any], tol: float, wants_rate: bool) -> dict[str, Any]:
    from survres.model.cases import build_case
    from survres.solver.solutions import prepare

    case = build_case(point)
    solution = prepare(case.treatment, tol)
    p_surv, error = solution.survival_and_error(case.age, case.phase)
    results = {"p_surv": p_surv, "error": error}
    if case.t_on is None:
        names = ("nu_division", "nu_death", "nu_persistence", "regime")
        results |= {name: getattr(solution, name) for name in names}
    if wants_rate or case.t_on is None:
        results["growth_rate"] = solution.growth_rate
    if "cycles" in point or "cells" in point:
        results["p_eradicate_lineage"] = 1 - p_surv
        results["p_eradicate"] = solution.eradication(case.cells, case.off, case.phase)
    return results


def _option(name: str) -> inspect.Parameter:
    parameter = PARAMETERS[name]
    text = f"{parameter.description.capitalize()}. Default: {parameter.default}."
    option = Option(metavar="X", help=text.replace("Default: required", "Required"))
    kind = Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


# One option for each parameter of a sweep, from the same registry.
_OWN = list(inspect.signature(solve).parameters.values())[:-1]
solve.__signature__ = inspect.Signature([*_OWN, *map(_option, PARAMETERS)])  # type: ignore[attr-defined]
