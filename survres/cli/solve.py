"""`survres solve`."""

import inspect
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from survres.cli.options import Changes, Counting, Extrapolate, parameters_of
from survres.console import note, print_json
from survres.datasets.precision import error_of
from survres.datasets.variables import (
    AT_A_TIME,
    COUNTING,
    ERRORS,
    GROWTH_AFTER,
    SAMPLE,
    UNDER_RTOL,
    VARIABLES,
)
from survres.evaluation.measures import error_key
from survres.model.errors import InputError, RefusedError
from survres.model.parameters import PARAMETERS
from survres.words import to_its_error

if TYPE_CHECKING:
    from survres.evaluation.problem import Problem
    from survres.specs.spec import Spec


def solve(
    spec: Annotated[
        Path | None, Argument(help="A spec or a fitted model. Options add to it or replace.")
    ] = None,
    tol: Annotated[float | None, Option(help="The absolute tolerance. Default: 1e-6.")] = None,
    growth_rate: Annotated[
        bool, Option("--growth-rate", help="Compute a schedule's growth rate too.")
    ] = False,
    json: Annotated[bool, Option("--json", help="Print JSON, with all the digits.")] = False,
    changes: Changes = None,
    rtol: Annotated[
        float | None, Option(help="A relative tolerance as well, for tiny probabilities.")
    ] = None,
    counting: Counting = None,
    type: Annotated[
        str | None, Option(metavar="NAME", help="In a general model, the ancestor's type.")
    ] = None,
    sample: Annotated[
        int | None, Option(metavar="N", help="In a spec with samples, one of them, counted from 0.")
    ] = None,
    extrapolate: Extrapolate = False,
    **parameters: str | None,
) -> None:
    """Compute the survival probability of one lineage. With --cycles or --cells, eradication too.

    Give every age and window in one unit of time, such as hours. With --time it also gives the
    chance of a living cell then, and the mean number of cells. A spec's measures get a line each.
    Each result has the digits that its error supports.

    Example:

        survres solve --mean-division 1.8 --cv2-division 1 --mean-death 2 --cv2-death 1e-3 --t-on 1.8
        survres solve model.yaml --t-on 24 --t-off 48 --cycles 6 --cells 1e6
        survres solve examples/dormancy.yaml --set period=24 --set sleep=100
    """  # noqa: E501
    given = {
        name: x
        for name, x in (parameters | {"type": type, "sample": sample}).items()
        if x is not None
    }
    keys = {
        "tol": tol,
        "rtol": rtol,
        "counting": counting or None,
        "extrapolate": extrapolate or None,
    }
    keys = {name: value for name, value in keys.items() if value is not None}
    if spec is None and not changes and keys.keys() <= {"tol"} and (point := _plain(given)):
        results, asked = _from_numbers(point, 1e-6 if tol is None else tol, growth_rate)
    else:
        results, asked = _from_spec(spec, given, changes, keys, growth_rate)
    if math.isnan(results.get("growth_rate", 0.0)):
        note(
            "The growth rate is undefined: the Euler-Lotka equation has no root. No cell divides, "
            "or the oldest cells outlast any exponential decline, as under log-normal laws."
        )
    if (end := results.get(GROWTH_AFTER)) is not None:
        note(
            f"The growth rate is that after the treatment, whose last dose or change of level is "
            f"over at time {end:g}. For the rate under a schedule, leave out its count or cycles."
        )
    errors = {key: results.pop(key) for key in map(error_key, asked.get("measures", ()))}
    if json:
        return print_json(results)
    accepted = results.pop("extrapolations", ())
    width = max(20, *(len(label) for label, _, _ in _lines(results)))
    for label, name, value in _lines(results):
        text = value if isinstance(value, str) else _digits(name, value, results | errors, asked)
        print(f"{label:<{width}} {text}")
    for text in accepted:
        print(f"{'extrapolation':<{width}} {text}")


def _lines(results: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each result's label, name and value. A named counting has a line of its own."""
    for name, value in results.items():
        if isinstance(value, dict):
            yield from ((f"{name}({counting})", name, x) for counting, x in value.items())
        else:
            yield name, name, value


def _digits(name: str, value: float, results: dict[str, Any], spec: dict[str, Any]) -> str:
    """A result with the digits that its error supports. `spec` is resolved, for one point."""
    if error_key(name) in results:
        return to_its_error(value, results[error_key(name)])
    if name == GROWTH_AFTER:
        return f"{value:.12g}"
    if name in ERRORS.values():
        return f"{value:.2g}"
    own = ERRORS.get("p_surv" if name == "p_eradicate_lineage" else name, "")
    return to_its_error(value, results.get(own, error_of(name, value, spec)))


def _plain(given: dict[str, Any]) -> dict[str, float] | None:
    """The point, if it is of plain numbers. Those need no schema, which is slow to load."""
    with suppress(ValueError):
        return None if "time" in given else {name: float(text) for name, text in given.items()}
    return None


def _from_numbers(
    point: dict[str, float], tol: float, wants_rate: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The results in the paper's model, and as much of a resolved spec as sets their digits."""
    from survres.evaluation.problem import Problem
    from survres.evaluation.templates import PAPER

    PAPER.build(point)  # which checks every value
    outputs = ("p_surv", "growth_rate") if wants_rate else ("p_surv",)
    return _results(Problem(PAPER, outputs, tol), point), {"tol": tol, "parameters": point}


def _from_spec(
    path: Path | None,
    given: dict[str, Any],
    changes: list[str] | None,
    keys: dict[str, Any],
    wants_rate: bool,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The results, and the resolved spec of their point."""
    from survres.model.refusals import settle
    from survres.specs.measures import without_measures
    from survres.specs.questions import asking, with_counting
    from survres.specs.refusals import objections_at
    from survres.specs.samples import at_the_estimates
    from survres.specs.spec import spec_document, spec_of

    for name in (changed := parameters_of(changes)).keys() & given.keys():
        raise InputError(f"{name} is given both by its own option and by --set. Keep one.")
    written = spec_document(path or {"parameters": {}})
    if (counting := keys.pop("counting", None)) and written.get("measures"):
        written = without_measures(written)
        note("The spec's measures are left out, since --counting replaces its countings.")
    if SAMPLE not in given | changed and (estimated := at_the_estimates(written)):
        written = estimated
        note("These are the results for the fit's estimates. For one of its draws, add --sample 0.")
    document = asking(with_counting(written, counting) | keys, given | changed)
    document["outputs"] += ["growth_rate"] * wants_rate
    spec = spec_of(document, given | changed, source=path)
    point = spec.single_point()
    if "time" in point and not wants_rate:
        spec = _within_reach(spec, written.get("outputs") or ())
    accepted = settle(objections_at(spec, [{}]), spec.extrapolate)
    results = _results(spec.problem, point)
    tiny = [
        label for label, x, value in _lines(results) if x in UNDER_RTOL and 0 < value < spec.tol
    ]
    if tiny and spec.rtol is None:
        note(f"{tiny[0]} is below the tolerance. For digits that can be trusted, add --rtol 1e-6.")
    results |= {"extrapolations": list(accepted)} if accepted else {}
    return results, spec.resolved() | {"parameters": point}


def _within_reach(spec: "Spec", listed: Collection[str]) -> "Spec":
    """A question about a time, without its unlisted outputs for ever if those are refused."""
    from survres.model.refusals import settle
    from survres.specs.refusals import objections_at

    timed = tuple(x for x in spec.outputs if x in AT_A_TIME)
    try:
        settle(objections_at(spec, [{}]), spec.extrapolate)
    except RefusedError:
        if not any(x in listed for x in spec.outputs if x not in timed):
            spec = spec.model_copy(update={"outputs": timed})
            settle(objections_at(spec, [{}]), spec.extrapolate)
            note("Survival for ever is left out. To see why, run this without a time.")
    return spec


def _results(problem: "Problem", point: dict[str, Any]) -> dict[str, Any]:
    """The values that a sweep gives the point, and two that follow from them."""
    import numpy as np

    from survres.evaluation.exact import under_the_drug
    from survres.evaluation.points import evaluate
    from survres.solver.threads import solving

    printed = problem.template.printed_outputs(point, problem.outputs)
    problem = replace(problem, outputs=tuple(name for name in printed if name in VARIABLES))
    countings = list(problem.countings)
    points = point | ({COUNTING: np.array(countings)} if countings else {})
    with solving():
        found = evaluate(problem, points, only_asked=True, strict=True, with_errors=True)
    results: dict[str, Any] = {}
    for output in printed:
        if output == "regime":
            results[output] = under_the_drug(
                problem.template.build(problem.of_the_model(point)), problem.tol
            ).regime
        elif output == "p_eradicate_lineage":
            results[output] = 1 - results["p_surv"]
        elif countings and output in AT_A_TIME:
            results[output] = dict(zip(countings, found[output].tolist(), strict=True))
        else:
            names = [
                x for x in found if x in VARIABLES and (VARIABLES[x].comes_with or x) == output
            ]
            results |= {name: found[name][0].item() for name in names if name != "status"}
        if output == "growth_rate_error":
            end = problem.template.end_of_treatment(problem.of_the_model(point))
            results |= {} if end is None else {GROWTH_AFTER: end}
    for name in problem.measures.texts:
        values = found[name].tolist()
        by_counting = countings and problem.measures.reads_counting(name)
        results[name] = dict(zip(countings, values, strict=True)) if by_counting else values[0]
        results[error_key(name)] = found[error_key(name)].max().item()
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
